//! The kernels of [the denoiser](crate::model::matching). `shaders/denoiser/` has the twins.

pub(crate) mod matching;
pub(crate) mod shrinking;
mod window;
