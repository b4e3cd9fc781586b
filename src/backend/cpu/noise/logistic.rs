//! Responses of 0 and 1. `shaders/noise/logistic.wgsl` is the twin.

use super::derivative::Derivative;
use crate::numerics::simd::*;

#[derive(Clone, Copy)]
pub(crate) struct Logistic;

impl Derivative for Logistic {
    #[inline(always)]
    fn derivative<S: Simd>(self, prediction: Vector<S>, datum: Vector<S>, weight: Vector<S>) -> Vector<S> {
        (splat(prediction.simd, 1.0) / (exp(-prediction) + 1.0) - datum) * weight
    }
}
