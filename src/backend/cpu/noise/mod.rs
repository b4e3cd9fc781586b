//! The losses, one file each.

pub(crate) mod bounded;
pub(crate) mod derivative;
mod huber;
mod logistic;
mod poisson;
mod squared;
pub(crate) mod value;

use bounded::Bounded;
use derivative::Derivative;

use crate::model::noise::DatumLoss;
use crate::model::noise::bounds::Bounds;
use crate::numerics::simd::*;

/// A kernel that is compiled for each loss, so that the choice is made once for a whole array.
pub(crate) trait WithLoss {
    fn run(self, loss: impl Derivative);
}

pub(crate) fn with_loss(loss: DatumLoss, bounds: Bounds, kernel: impl WithLoss) {
    match loss {
        DatumLoss::Squared if bounds == Bounds::default() => kernel.run(squared::Squared),
        // One kernel fewer to compile.
        DatumLoss::Squared => kernel.run(Bounded::new(huber::Huber { limit: f32::MAX }, bounds)),
        DatumLoss::Huber { limit } => kernel.run(Bounded::new(huber::Huber { limit }, bounds)),
        DatumLoss::Poisson(counts) => kernel.run(Bounded::new(counts, bounds)),
        DatumLoss::Logistic => kernel.run(logistic::Logistic),
    }
}

/// Replaces predictions by their [`Derivative::residual`].
pub(super) struct Residuals<'a> {
    pub level: Level,
    pub predictions: &'a mut [Lanes],
    pub values: &'a [Lanes],
    pub weights: &'a [Lanes],
    pub jitter: Option<&'a Floats>,
}

impl WithLoss for Residuals<'_> {
    fn run(self, loss: impl Derivative) {
        let Self { level, predictions, values, weights, jitter } = self;
        dispatch!(level, simd => {
            let data = values.iter().zip(weights);
            for (at, (value, (datum, weight))) in predictions.iter_mut().zip(data).enumerate() {
                value.set(loss.residual(value.get(simd), datum, weight, jitter.map(|noise| &noise.lanes()[at])));
            }
        });
    }
}
