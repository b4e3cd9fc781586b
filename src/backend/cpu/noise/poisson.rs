//! Photon counts. `shaders/noise/poisson.wgsl` is the twin.

use super::derivative::Derivative;
use crate::model::noise::counts::Counts;
use crate::numerics::simd::*;

impl Derivative for Counts {
    #[inline(always)]
    fn derivative<S: Simd>(self, prediction: Vector<S>, datum: Vector<S>, weight: Vector<S>) -> Vector<S> {
        let (rate, count) = (prediction - self.zero, datum - self.zero);
        let knee = (count.abs().max(self.least) * self.pull / weight.max(1e-20)).sqrt();
        let held = rate.max(knee);
        let derivative = ((held - count) / held).mul_add(self.pull, (rate - held) * weight);
        weight.simd_gt(0.0).select(derivative, weight)
    }
}
