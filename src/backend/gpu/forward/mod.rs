//! The forward operators on a whole grid, one file each.

mod blur;
mod fft;
mod matrix;
mod tile_blur;

use self::tile_blur::TileBlur;
use super::noise;
use super::stages::Stages;
use crate::api::failure::{Result, failure};
use crate::model::forward::Forward;

/// The gradient by the pixels, perhaps short of a last blur that the next kernel can do as it reads.
pub(super) enum PixelGradient {
    InPlane(u32),
    AfterBlur(TileBlur),
}

impl PixelGradient {
    /// Adds what is left to do, and returns the plane of the result.
    pub fn into_plane(self, stages: &mut Stages) -> u32 {
        match self {
            Self::InPlane(plane) => plane,
            Self::AfterBlur(blur) => blur.dispatch(stages, false),
        }
    }
}

pub(super) fn has_shaders(forward: &Forward) -> bool {
    match forward {
        Forward::Identity | Forward::Blur(_) | Forward::Matrix(_) => true,
        Forward::Custom(_) => false,
    }
}

/// Adds `Aᵀ residual(A pixels)` with the jitter. The result goes to plane `preferred`, or to a spare one.
pub(super) fn pixel_gradient(stages: &mut Stages, pixels: u32, preferred: u32) -> Result<PixelGradient> {
    match &stages.target.forward {
        Forward::Identity => noise::take_residuals(stages, pixels, preferred),
        Forward::Blur(blur) => return blur::pixel_gradient(stages, blur, pixels),
        Forward::Matrix(matrix) => matrix::pixel_gradient(stages, matrix, pixels, preferred),
        Forward::Custom(_) => return Err(failure!(Unsupported, "a custom likelihood has no shaders")),
    }
    Ok(PixelGradient::InPlane(preferred))
}
