//! The starting point of a chain, and the stiffness from which its step sizes follow.

use super::state::{State, Step};
use crate::numerics::simd::*;

/// The first guess, shrunk as the prior would shrink it, and dispersed by about the width of the posterior.
#[inline(always)]
pub(crate) fn disperse<S: Simd>(simd: S, step: &Step, x: &mut Floats) {
    let patch = step.patch;
    step.random.fill(simd, 0, 1.0, x.lanes_mut());
    for (at, x) in x.lanes_mut().iter_mut().enumerate() {
        let (scale, guess) = (patch.scale.lanes()[at].get(simd), patch.data.guess.lanes()[at].get(simd));
        let stiffness = patch.stiffness.lanes()[at].get(simd);
        let threshold = scale / stiffness.max(1e-12);
        let shrunk = guess - guess.max(-threshold).min(threshold);
        x.set(shrunk + x.get(simd) * scale / stiffness.mul_add(step.tick.tempering, 0.5).sqrt());
    }
}

/// `|x| / s`, or the norm of that over each group.
#[inline(always)]
pub(crate) fn norms<S: Simd>(simd: S, step: &Step, x: &Floats, norms: &mut Floats) {
    for ((norm, x), scale) in norms.lanes_mut().iter_mut().zip(x.lanes()).zip(step.patch.scale.lanes()) {
        let z = x.get(simd) / scale.get(simd);
        norm.set(if step.groups.is_some() { z * z } else { z.abs() });
    }
    if let Some(groups) = step.groups {
        groups.sum(norms);
        for norm in norms.lanes_mut() {
            norm.set(norm.get(simd).sqrt());
        }
    }
}

/// The number of coefficients in the group of each lane of vector `at`.
#[inline(always)]
pub(crate) fn group_size<S: Simd>(simd: S, step: &Step, at: usize) -> Vector<S> {
    match step.groups {
        Some(groups) => groups.size.lanes()[at].get(simd),
        None => splat(simd, 1.0),
    }
}

/// A typical `(u, v)` with `s u v = x`.
#[inline(always)]
pub(crate) fn lift<S: Simd>(simd: S, step: &Step, x: &Floats, norms: &Floats, at: usize) -> (Vector<S>, Vector<S>) {
    let u = (norms.lanes()[at].get(simd) + (group_size(simd, step, at) + 1.0) * 0.5).sqrt();
    (u, x.lanes()[at].get(simd) / (step.patch.scale.lanes()[at].get(simd) * u))
}

/// Takes the present norms into the running size of vector `at`, and returns the stiffness `k` of the lifted target.
#[inline(always)]
pub(crate) fn stiffness<S: Simd>(simd: S, step: &Step, state: &mut State, norms: &Floats, at: usize) -> Vector<S> {
    let old = state.size.lanes()[at].get(simd);
    let size = (norms.lanes()[at].get(simd) - old).mul_add(step.tick.tuning, old);
    state.size.lanes_mut()[at].set(size);
    let data = step.patch.stiffness.lanes()[at].get(simd) * step.tick.tempering;
    data.mul_add(size.mul_add(2.0, group_size(simd, step, at) + 2.0), 2.0)
}
