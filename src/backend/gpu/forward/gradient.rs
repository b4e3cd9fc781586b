//! What an operator hands to the basis.

use super::tile_blur::TileBlur;
use crate::backend::gpu::stages::Stages;

/// The gradient by the pixels, perhaps short of a last blur that the next kernel can do as it reads.
pub(in crate::backend::gpu) enum PixelGradient {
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
