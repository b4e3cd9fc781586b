//! What the kernel of a loss supplies, and the weighted residual made of it. `shaders/noise/derivative.wgsl` is the twin.

use crate::backend::cpu::simd::*;

pub(crate) trait Derivative: Copy {
    /// Of the loss, with respect to the prediction.
    fn derivative<S: Simd>(self, prediction: Vector<S>, datum: Vector<S>) -> Vector<S>;

    /// The derivative times the weight. Holes take the jitter in its place.
    #[inline(always)]
    fn residual<S: Simd>(
        self,
        prediction: Vector<S>,
        datum: &Lanes,
        weight: &Lanes,
        jitter: Option<&Lanes>,
    ) -> Vector<S> {
        let simd = prediction.simd;
        let weight = weight.get(simd);
        let residual = self.derivative(prediction, datum.get(simd)) * weight;
        match jitter {
            Some(jitter) => weight.simd_eq(0.0).select(jitter.get(simd), residual),
            None => residual,
        }
    }
}
