//! The CPU back end, as vector code. `shaders/` mirrors its kernels, file by file.
//!
//! It also prepares the patches and finds the mode, whichever back end samples.

pub(crate) mod basis;
pub(crate) mod curvature;
pub(crate) mod direct;
mod exposure;
pub(crate) mod forward;
mod groups;
pub(super) mod guide;
pub(crate) mod lowered;
mod metropolis;
pub(crate) mod mode;
mod noise;
pub(crate) mod patch;
pub(crate) mod prepare;
pub(crate) mod random;
pub(crate) mod record;
pub(crate) mod runner;
mod running;
pub(crate) mod scheme;
pub(crate) mod simd;
pub(crate) mod stepper;
mod surroundings;
#[cfg(test)]
mod tests;
mod tile;
