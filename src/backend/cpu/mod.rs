//! The CPU back end, as vector code. `shaders/` mirrors its kernels, file by file.

mod arrays;
pub(crate) mod basis;
mod denoiser;
pub(crate) mod device;
pub(crate) mod direct;
pub(crate) mod evaluator;
pub(crate) mod forward;
pub(super) mod groups;
mod metropolis;
pub(super) mod noise;
mod operator;
pub(crate) mod random;
pub(crate) mod record;
mod runner;
mod running;
pub(crate) mod scheme;
pub(crate) mod stepper;
mod term;
#[cfg(test)]
mod tests;
pub(super) mod tile;
