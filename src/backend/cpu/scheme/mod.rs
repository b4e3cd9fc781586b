//! The Markov chains, one file a scheme. `shaders/scheme/` has their twins.

pub(super) mod gibbs;
pub(super) mod hld;
pub(super) mod kinetic;
pub(super) mod proximal;
pub(super) mod skrock;
pub(crate) mod state;
pub(super) mod warm_up;
