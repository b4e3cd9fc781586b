//! Hadamard–Langevin dynamics in the published implicit-explicit scheme.

use super::state::{State, Step};
use super::warm_up;
use crate::numerics::simd::*;

/// `u`, `v`, the step `h`, and `sqrt(2h)` and `1 / (1 + h)`, which would cost more to recompute than to load.
pub(crate) const FIELDS: usize = 5;
/// The step of a coefficient that only the prior holds. The scheme's bias in its deviation is about `h / 2`.
const UNSEEN_STEP: f32 = 0.02;

#[inline(always)]
pub(crate) fn start<S: Simd>(simd: S, step: &Step, state: &mut State, norms: &Floats) {
    for (at, [u, v, ..]) in state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0.iter_mut().enumerate() {
        let lifted = warm_up::lift(simd, step, &state.x, norms, at);
        u.set(lifted.0);
        v.set(lifted.1);
    }
}

#[inline(always)]
pub(crate) fn tune<S: Simd>(simd: S, step: &Step, state: &mut State, norms: &Floats, fixed_step: Option<f32>) {
    for at in 0..norms.lanes().len() {
        let h = if let Some(fixed) = fixed_step {
            splat(simd, fixed) / step.patch.scale.lanes()[at].get(simd)
        } else {
            let seen = step.patch.stiffness.lanes()[at].get(simd).simd_gt(0.0);
            seen.select(splat(simd, 0.2) / warm_up::stiffness(simd, step, state, norms, at), splat(simd, UNSEEN_STEP))
        };
        let [_, _, size, spread, shrink] = &mut state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0[at];
        size.set(h);
        spread.set((h * 2.0).sqrt());
        shrink.set(splat(simd, 1.0) / (h + 1.0));
    }
}

#[inline(always)]
pub(crate) fn update<S: Simd>(simd: S, step: &Step, state: &mut State, gradient: &Floats) {
    let beta = step.beta * step.tick.tempering;
    let source = step.random;
    let fields = state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0.as_chunks_mut::<4>().0;
    let inputs = step.patch.scale.lanes().as_chunks::<4>().0.iter().zip(gradient.lanes().as_chunks::<4>().0);
    let outputs = fields.iter_mut().zip(state.x.lanes_mut().as_chunks_mut::<4>().0);
    for (chunk, ((fields, x), (scale, gradient))) in outputs.zip(inputs).enumerate() {
        let noise = [source.normals(simd, chunk, 0), source.normals(simd, chunk, 1)];
        for k in 0..4 {
            let scale = scale[k].get(simd);
            let g = gradient[k].get(simd) * scale * beta;
            let pull = g * fields[k][1].get(simd);
            let (u, v) = advance(&mut fields[k], g, pull, splat(simd, 1.0), [noise[0][k], noise[1][k]]);
            x[k].set(scale * u * v);
        }
    }
}

/// The members of a group share one `u`, which its leader moves.
#[inline(always)]
pub(crate) fn update_groups<S: Simd>(simd: S, step: &Step, state: &mut State, gradient: &Floats, shared: &mut Floats) {
    let Some(groups) = step.groups else { return };
    let beta = step.beta * step.tick.tempering;
    let scale = step.patch.scale.lanes();
    let fields = state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0;
    for (at, pull) in shared.lanes_mut().iter_mut().enumerate() {
        pull.set(gradient.lanes()[at].get(simd) * scale[at].get(simd) * beta * fields[at][1].get(simd));
    }
    groups.sum(shared);
    for chunk in 0..fields.len() / 4 {
        let noise = [step.random.normals(simd, chunk, 0), step.random.normals(simd, chunk, 1)];
        for (k, at) in (4 * chunk..4 * chunk + 4).enumerate() {
            let g = gradient.lanes()[at].get(simd) * scale[at].get(simd) * beta;
            let (pull, size) = (shared.lanes()[at].get(simd), groups.size.lanes()[at].get(simd));
            let (u, _) = advance(&mut fields[at], g, pull, size, [noise[0][k], noise[1][k]]);
            shared.lanes_mut()[at].set(u * groups.leader.lanes()[at].get(simd));
        }
    }
    groups.sum(shared);
    for (at, [u, v, ..]) in fields.iter_mut().enumerate() {
        *u = shared.lanes()[at];
        state.x.lanes_mut()[at].set(scale[at].get(simd) * u.get(simd) * v.get(simd));
    }
}

/// `pull` is the force of the data on `u`, and `members` the weight of its repulsion from 0.
#[inline(always)]
pub(crate) fn advance<S: Simd>(
    fields: &mut [Lanes; FIELDS],
    g: Vector<S>,
    pull: Vector<S>,
    members: Vector<S>,
    noise: [Vector<S>; 2],
) -> (Vector<S>, Vector<S>) {
    let simd = g.simd;
    let (u, v, h) = (fields[0].get(simd), fields[1].get(simd), fields[2].get(simd));
    let (spread, shrink) = (fields[3].get(simd), fields[4].get(simd));
    let w = spread.mul_add(noise[0], (-h).mul_add(pull, u));
    let v = spread.mul_add(noise[1], (-h).mul_add(u * g, v)) * shrink;
    let repulsion = h * members;
    let sum = w.mul_add(w, repulsion * h.mul_add(4.0, 4.0)).sqrt() + w.abs();
    // For w < 0 the usual root of the quadratic cancels, so take it from the product of the roots.
    let u = w.simd_lt(0.0).select(repulsion * 2.0 / sum, sum * shrink * 0.5);
    fields[0].set(u);
    fields[1].set(v);
    (u, v)
}
