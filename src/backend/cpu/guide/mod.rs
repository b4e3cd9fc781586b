//! The steps of the adaptive prior's fit. `shaders/guide/` has their twins.

pub(crate) mod average;
pub(crate) mod data_step;
pub(crate) mod filter;
mod neighbours;
