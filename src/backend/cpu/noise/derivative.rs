//! What the kernel of a loss supplies, and the residual made of it. `shaders/noise/derivative.wgsl` is the twin.

use crate::numerics::simd::*;

pub(crate) trait Derivative: Copy {
    /// Of the loss with respect to the prediction, times the weight.
    fn derivative<S: Simd>(self, prediction: Vector<S>, datum: Vector<S>, weight: Vector<S>) -> Vector<S>;

    /// The same with the jitter, which makes up what the weight lacks of 1.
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
        let residual = self.derivative(prediction, datum.get(simd), weight);
        match jitter {
            Some(jitter) => (-weight + 1.0).max(0.0).sqrt().mul_add(jitter.get(simd), residual),
            None => residual,
        }
    }
}
