//! The losses, one file each.

pub(super) mod derivative;
mod huber;
mod logistic;
mod squared;

use derivative::Derivative;

use super::simd::*;
use crate::model::noise::DatumLoss;

/// A kernel that is compiled for each loss, so that the choice is made once for a whole array.
pub(super) trait WithLoss {
    fn run(self, loss: impl Derivative);
}

pub(super) fn with_loss(loss: DatumLoss, kernel: impl WithLoss) {
    match loss {
        DatumLoss::Squared => kernel.run(squared::Squared),
        DatumLoss::Huber { limit } => kernel.run(huber::Huber { limit }),
        DatumLoss::Logistic => kernel.run(logistic::Logistic),
    }
}

/// Replaces predictions by their [`Derivative::residual`].
pub(super) struct Residuals<'a> {
    pub level: Level,
    pub predictions: &'a mut Floats,
    pub values: &'a Floats,
    pub weights: &'a Floats,
    pub jitter: Option<&'a Floats>,
}

impl WithLoss for Residuals<'_> {
    fn run(self, loss: impl Derivative) {
        let Self { level, predictions, values, weights, jitter } = self;
        dispatch!(level, simd => {
            let data = values.lanes().iter().zip(weights.lanes());
            for (at, (value, (datum, weight))) in predictions.lanes_mut().iter_mut().zip(data).enumerate() {
                value.set(loss.residual(value.get(simd), datum, weight, jitter.map(|noise| &noise.lanes()[at])));
            }
        });
    }
}
