//! The proximal baselines: MYULA (Durmus, Moulines and Pereyra 2018) and PGLD (Durmus, Majewski and Miasojedow 2019).

use super::Step;
use crate::Sampler;
use crate::simd::*;

/// `x - soft(x, lambda · time)`, for the coefficients of vector `at`.
#[inline(always)]
pub(super) fn shrinkage<S: Simd>(step: &Step, at: usize, x: Vector<S>, time: f32) -> Vector<S> {
    let threshold = splat(x.simd, time / step.scheme.beta) / step.patch.scale.lanes()[at].get(x.simd);
    x.max(-threshold).min(threshold)
}

#[inline(always)]
pub(super) fn update<S: Simd>(simd: S, step: &Step, x: &mut Floats, gradient: &Floats) {
    let (dt, gamma, noise, sampler) = (step.scheme.step, step.scheme.gamma, step.noise, step.scheme.sampler);
    let spread = (2.0 * dt / step.scheme.beta).sqrt();
    for chunk in 0..x.len() / CHUNK {
        for (at, normal) in (4 * chunk..).zip(noise.normals(simd, chunk, 0)) {
            let old = x.lanes()[at].get(simd);
            let moved = normal.mul_add(spread, gradient.lanes()[at].get(simd).mul_add(-dt, old));
            x.lanes_mut()[at].set(match sampler {
                Sampler::Myula => shrinkage(step, at, old, gamma).mul_add(-dt / gamma, moved),
                _ => moved - shrinkage(step, at, moved, dt),
            });
        }
    }
}
