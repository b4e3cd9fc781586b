//! The [direct draws](crate::scheme::direct) of a tile. `shaders/direct/` has their twins.

pub(crate) mod factor;
pub(super) mod holes;
pub(super) mod tree;
