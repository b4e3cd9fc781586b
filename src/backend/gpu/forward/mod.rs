//! The forward operators on a whole grid, one file each.

mod blur;
mod fft;
mod gradient;
mod linear;
mod matrix;
mod tile_blur;

pub(super) use self::gradient::PixelGradient;
pub(super) use self::matrix::unstandardise;
use super::noise;
use super::stages::Stages;
use crate::api::failure::{Result, failure};
use crate::model::forward::Forward;

pub(super) fn has_shaders(forward: &Forward) -> bool {
    match forward {
        Forward::Identity | Forward::Blur(_) | Forward::Matrix(_) => true,
        Forward::Linear(linear) => linear::has_shaders(linear),
        Forward::Custom(_) => false,
    }
}

/// Adds `Aᵀ residual(A pixels)` with the jitter. The result goes to plane `preferred`, or to a spare one.
pub(super) fn pixel_gradient(stages: &mut Stages, pixels: u32, preferred: u32) -> Result<PixelGradient> {
    match &stages.target.forward {
        Forward::Identity => noise::take_residuals(stages, pixels, preferred),
        Forward::Blur(blur) => return blur::pixel_gradient(stages, blur, pixels),
        Forward::Matrix(matrix) => matrix::pixel_gradient(stages, matrix, pixels, preferred),
        Forward::Linear(linear) => return linear::pixel_gradient(stages, linear, pixels).map(PixelGradient::InPlane),
        Forward::Custom(_) => return Err(failure!(Unsupported, "a custom likelihood has no shaders")),
    }
    Ok(PixelGradient::InPlane(preferred))
}
