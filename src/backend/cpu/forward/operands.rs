//! What the kernel of an operator supplies.

use std::cell::Cell;

use crate::backend::cpu::noise::{Residuals, value, with_loss};
use crate::backend::patch::{PatchData, Shortcut};
use crate::model::noise::bounds::Bounds;
use crate::model::noise::{DatumLoss, Noise};
use crate::model::space::PerAxis;
use crate::numerics::simd::{Floats, Lanes, Level};

/// An operator, planned for one target.
pub(crate) trait PlannedOperator: Send + Sync {
    /// With the working memory of one thread.
    fn worker(&self) -> Box<dyn PixelGradient + '_>;

    /// For the data of a patch at this `shift`.
    fn shortcut(&self, _noise: &Noise, _shift: PerAxis, _values: &Floats, _weights: &Floats) -> Shortcut {
        Shortcut::None
    }
}

pub(crate) trait PixelGradient: Send {
    /// Writes `Aᵀ residual(A pixels)` to `gradient`, with the noise that the jitter asks for.
    fn evaluate(&mut self, operands: Operands, gradient: &mut Floats);

    /// The same for several chains, whose results do not depend on each other.
    fn evaluate_together(&mut self, chains: &mut [(Operands, &mut Floats)]) {
        chains.iter_mut().for_each(|(operands, gradient)| self.evaluate(*operands, gradient));
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Operands<'a> {
    pub level: Level,
    pub loss: DatumLoss,
    pub bounds: Bounds,
    pub data: &'a PatchData,
    pub pixels: &'a Floats,
    pub jitter: Option<&'a Floats>,
    /// Where to add the sum of the losses, if it is wanted.
    pub term: Option<&'a Cell<f64>>,
}

impl Operands<'_> {
    /// Replaces predictions by the weighted derivative of the loss. They take the first plane of jitter.
    pub fn take_residuals(&self, predictions: &mut Floats) {
        self.take_residuals_of(self.data.values.lanes(), self.data.weights.lanes(), predictions.lanes_mut());
    }

    /// The same for a part of the data, in any layout.
    pub fn take_residuals_of(&self, values: &[Lanes], weights: &[Lanes], predictions: &mut [Lanes]) {
        if let Some(term) = self.term {
            let [predictions, values, weights] = [&*predictions, values, weights].map(bytemuck::cast_slice);
            term.set(term.get() + value::of_data(self.loss, self.bounds, predictions, [values, weights]));
        }
        with_loss(
            self.loss,
            self.bounds,
            Residuals { level: self.level, predictions, values, weights, jitter: self.jitter },
        );
    }
}
