//! Gaussian noise. `shaders/noise/squared.wgsl` is the twin.

use super::derivative::Derivative;
use crate::numerics::simd::*;

#[derive(Clone, Copy)]
pub(crate) struct Squared;

impl Derivative for Squared {
    #[inline(always)]
    fn derivative<S: Simd>(self, prediction: Vector<S>, datum: Vector<S>, weight: Vector<S>) -> Vector<S> {
        (prediction - datum) * weight
    }
}
