//! What the data tell of their own noise.

pub(crate) mod detect;
mod estimate;
mod rectified;
pub(super) mod refine;
mod roles;
