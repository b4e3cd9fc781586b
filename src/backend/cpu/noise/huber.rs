//! Gaussian noise with outliers. `shaders/noise/huber.wgsl` is the twin.

use super::derivative::Derivative;
use crate::numerics::simd::*;

#[derive(Clone, Copy)]
pub(crate) struct Huber {
    /// For a datum of weight 1.
    pub limit: f32,
}

impl Derivative for Huber {
    #[inline(always)]
    fn derivative<S: Simd>(self, prediction: Vector<S>, datum: Vector<S>, weight: Vector<S>) -> Vector<S> {
        // The limit is in deviations of the datum itself.
        let limit = weight.sqrt() * self.limit;
        ((prediction - datum) * weight).max(-limit).min(limit)
    }
}
