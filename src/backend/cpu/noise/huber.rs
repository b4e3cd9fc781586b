//! Gaussian noise with outliers. `shaders/noise/huber.wgsl` is the twin.

use super::derivative::Derivative;
use crate::backend::cpu::simd::*;

#[derive(Clone, Copy)]
pub(crate) struct Huber {
    pub limit: f32,
}

impl Derivative for Huber {
    #[inline(always)]
    fn derivative<S: Simd>(self, prediction: Vector<S>, datum: Vector<S>) -> Vector<S> {
        (prediction - datum).max(-self.limit).min(self.limit)
    }
}
