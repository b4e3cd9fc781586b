//! What the kernel of an operator supplies.

use crate::backend::cpu::noise::{Residuals, with_loss};
use crate::backend::cpu::patch::PatchData;
use crate::backend::cpu::simd::{Floats, Level};
use crate::model::noise::DatumLoss;

/// An operator, planned for one target.
pub(crate) trait Operator: Send + Sync {
    /// With the working memory of one thread.
    fn worker(&self) -> Box<dyn PixelGradient + '_>;

    /// [`PatchData::pulled_back`], if the operator would use it with these data.
    fn pull_back(&self, _loss: DatumLoss, _values: &Floats, _weights: &Floats) -> Option<Floats> {
        None
    }
}

pub(crate) trait PixelGradient: Send {
    /// Writes `Aᵀ residual(A pixels)` to `gradient`, with the noise that the jitter asks for.
    fn evaluate(&mut self, operands: Operands, gradient: &mut Floats);
}

#[derive(Clone, Copy)]
pub(crate) struct Operands<'a> {
    pub level: Level,
    pub loss: DatumLoss,
    pub data: &'a PatchData,
    pub pixels: &'a Floats,
    pub jitter: Option<&'a Floats>,
}

impl Operands<'_> {
    /// Replaces predictions by the weighted derivative of the loss. Holes take the first plane of jitter.
    pub fn take_residuals(&self, predictions: &mut Floats) {
        with_loss(self.loss, Residuals { level: self.level, predictions, data: self.data, jitter: self.jitter });
    }
}
