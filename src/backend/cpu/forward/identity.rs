//! The pixels themselves are observed. On the GPU this is `shaders/noise/derivative.wgsl` alone.

use super::operands::{Operands, PixelGradient, PlannedOperator};
use crate::numerics::simd::Floats;

pub(super) struct Identity;

impl PlannedOperator for Identity {
    fn worker(&self) -> Box<dyn PixelGradient + '_> {
        Box::new(Self)
    }
}

impl PixelGradient for Identity {
    fn evaluate(&mut self, operands: Operands, gradient: &mut Floats) {
        gradient.copy_from_slice(operands.pixels);
        operands.take_residuals(gradient);
    }
}
