//! The proximal baselines: MYULA (Durmus, Moulines and Pereyra 2018) and PGLD (Durmus, Majewski and Miasojedow 2019).

use super::state::Step;
use crate::numerics::simd::*;
use crate::scheme::Smoothed;

/// `x - soft(x, lambda · time)`, for the coefficients of vector `at`.
#[inline(always)]
pub(crate) fn shrinkage<S: Simd>(step: &Step, at: usize, x: Vector<S>, time: f32) -> Vector<S> {
    let threshold = splat(x.simd, time / step.beta) / step.patch.scale.lanes()[at].get(x.simd);
    x.max(-threshold).min(threshold)
}

#[inline(always)]
pub(crate) fn myula<S: Simd>(
    simd: S,
    step: &Step,
    x: &mut Floats,
    gradient: &Floats,
    Smoothed { step: dt, gamma }: Smoothed,
) {
    update(
        simd,
        step,
        x,
        gradient,
        dt,
        #[inline(always)]
        |at, old, moved| shrinkage(step, at, old, gamma).mul_add(-dt / gamma, moved),
    );
}

#[inline(always)]
pub(crate) fn pgld<S: Simd>(simd: S, step: &Step, x: &mut Floats, gradient: &Floats, dt: f32) {
    update(
        simd,
        step,
        x,
        gradient,
        dt,
        #[inline(always)]
        |at, _, moved| moved - shrinkage(step, at, moved, dt),
    );
}

/// A Langevin step on the data term. `apply_prior` then takes the vector's number, and its values before and after.
#[inline(always)]
fn update<S: Simd>(
    simd: S,
    step: &Step,
    x: &mut Floats,
    gradient: &Floats,
    dt: f32,
    apply_prior: impl Fn(usize, Vector<S>, Vector<S>) -> Vector<S>,
) {
    let spread = (2.0 * dt / step.beta).sqrt();
    let random = step.random;
    for chunk in 0..x.len() / CHUNK {
        for (at, normal) in (4 * chunk..).zip(random.normals(simd, chunk, 0)) {
            let old = x.lanes()[at].get(simd);
            let moved = normal.mul_add(spread, gradient.lanes()[at].get(simd).mul_add(-dt, old));
            x.lanes_mut()[at].set(apply_prior(at, old, moved));
        }
    }
}
