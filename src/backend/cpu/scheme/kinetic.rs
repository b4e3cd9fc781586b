//! Hadamard–Langevin dynamics with momentum, in Cartesian form (`u = |(a, b)|`), integrated by BAOAB.

use super::state::{State, Step, StepReport};
use super::warm_up;
use crate::backend::cpu::random::Random;
use crate::numerics::simd::*;
use crate::scheme::schedule::Transition;

/// `a`, `b`, `v`, their momenta, the step `h`, and the share `c` of the momentum that a step keeps.
pub(crate) const FIELDS: usize = 8;
pub(crate) const V: usize = 2;
pub(crate) const STEP: usize = 6;
pub(crate) const KEEP: usize = 7;
/// The friction of a coefficient that the data pin: it has no slow direction, and should forget its energy at once.
const PINNED_FRICTION: f32 = 0.4;

#[inline(always)]
pub(crate) fn start<S: Simd>(simd: S, step: &Step, state: &mut State, norms: &Floats) {
    for (at, fields) in state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0.iter_mut().enumerate() {
        let (u, v) = warm_up::lift(simd, step, &state.x, norms, at);
        fields[0].set(u / warm_up::group_size(simd, step, at).sqrt());
        fields[V].set(v);
    }
}

#[inline(always)]
pub(crate) fn tune<S: Simd>(simd: S, step: &Step, state: &mut State, norms: &Floats, fixed_step: Option<f32>) {
    for at in 0..norms.lanes().len() {
        let h = if let Some(fixed) = fixed_step {
            (splat(simd, fixed) / step.patch.scale.lanes()[at].get(simd)).sqrt()
        } else {
            splat(simd, 0.8) / warm_up::stiffness(simd, step, state, norms, at).sqrt()
        };
        let friction = h.max(step.tick.friction).max(step.patch.data.pinned.lanes()[at].get(simd) * PINNED_FRICTION);
        let fields = &mut state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0[at];
        fields[STEP].set(h);
        fields[KEEP].set(exp(-friction).min(1.0));
    }
}

/// Keeps `x` as it is when the scales of the prior are multiplied by `factors`.
pub(crate) fn rescale(state: &mut State, factors: &[f32]) {
    let fields = state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0;
    for (fields, factors) in fields.iter_mut().zip(factors.as_chunks::<LANES>().0) {
        fields[V].0.iter_mut().zip(factors).for_each(|(v, factor)| *v /= factor);
    }
}

#[inline(always)]
pub(crate) fn update<S: Simd>(simd: S, step: &Step, state: &mut State, gradient: &Floats) -> StepReport {
    let tempering = step.tick.tempering;
    let source = step.random;
    let mut guarded = 0;
    let beta = step.beta * tempering;
    let fields = state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0.as_chunks_mut::<4>().0;
    let [scale, stiffness, gradient] =
        [&step.patch.scale, &step.patch.stiffness, gradient].map(|f| f.lanes().as_chunks::<4>().0);
    let inputs = scale.iter().zip(stiffness).zip(gradient);
    let outputs = fields.iter_mut().zip(state.x.lanes_mut().as_chunks_mut::<4>().0);
    for (chunk, ((fields, x), ((scale, stiffness), gradient))) in outputs.zip(inputs).enumerate() {
        let noise = noise(simd, &source, step.transition, chunk);
        for k in 0..4 {
            let fields = &mut fields[k];
            let scale = scale[k].get(simd);
            let g = gradient[k].get(simd) * scale * beta;
            let v = fields[V].get(simd);
            let u_squared = radius_squared(simd, fields);
            let curvature = stiffness[k].get(simd) * tempering * v.mul_add(v, u_squared);
            let forces = Forces { g, u: u_squared.sqrt(), pull: g * v, curvature };
            guarded += advance(fields, forces, [noise[0][k], noise[1][k], noise[2][k]]);
            x[k].set(scale * radius_squared(simd, fields).sqrt() * fields[V].get(simd));
        }
    }
    StepReport { guarded }
}

/// The `u` of a group of `n` is the norm of `n + 1` coordinates: each member's `a`, and the leader's `b`.
#[inline(always)]
pub(crate) fn update_groups<S: Simd>(
    simd: S,
    step: &Step,
    state: &mut State,
    gradient: &Floats,
    shared: &mut [Floats; 3],
) -> StepReport {
    let Some(groups) = step.groups else { return StepReport::default() };
    let beta = step.beta * step.tick.tempering;
    let scale = step.patch.scale.lanes();
    let mut guarded = 0;
    let fields = state.fields.lanes_mut().as_chunks_mut::<FIELDS>().0;
    for (at, fields) in fields.iter().enumerate() {
        let v = fields[V].get(simd);
        shared[0].lanes_mut()[at].set(radius_squared(simd, fields));
        shared[1].lanes_mut()[at].set(v * v);
        shared[2].lanes_mut()[at].set(gradient.lanes()[at].get(simd) * scale[at].get(simd) * beta * v);
    }
    for values in shared.iter_mut() {
        groups.sum(values);
    }
    let [u_squared, v_squared, pull] = shared;
    for chunk in 0..fields.len() / 4 {
        let noise = noise(simd, &step.random, step.transition, chunk);
        for (k, at) in (4 * chunk..4 * chunk + 4).enumerate() {
            let (u_squared, stiffness) = (&mut u_squared.lanes_mut()[at], step.patch.stiffness.lanes()[at].get(simd));
            let forces = Forces {
                g: gradient.lanes()[at].get(simd) * scale[at].get(simd) * beta,
                u: u_squared.get(simd).sqrt(),
                pull: pull.lanes()[at].get(simd),
                curvature: stiffness * step.tick.tempering * (u_squared.get(simd) + v_squared.lanes()[at].get(simd)),
            };
            let leader = groups.leader.lanes()[at].get(simd);
            guarded += advance(&mut fields[at], forces, [noise[0][k], noise[1][k] * leader, noise[2][k]]);
            u_squared.set(radius_squared(simd, &fields[at]));
        }
    }
    groups.sum(u_squared);
    for (at, x) in state.x.lanes_mut().iter_mut().enumerate() {
        x.set(scale[at].get(simd) * u_squared.lanes()[at].get(simd).sqrt() * fields[at][V].get(simd));
    }
    StepReport { guarded }
}

struct Forces<S: Simd> {
    /// The gradient in standard variables.
    g: Vector<S>,
    u: Vector<S>,
    /// The force of the data on `u`.
    pull: Vector<S>,
    /// What the data add to the curvature of the lifted target here.
    curvature: Vector<S>,
}

#[inline(always)]
fn noise<S: Simd>(simd: S, random: &Random, transition: Transition, chunk: usize) -> [[Vector<S>; 4]; 3] {
    match transition {
        Transition::Coarse => random.coarse(simd, chunk),
        Transition::Plain | Transition::Adjusted | Transition::Direct { .. } => {
            [random.normals(simd, chunk, 0), random.normals(simd, chunk, 1), random.normals(simd, chunk, 2)]
        }
    }
}

#[inline(always)]
pub(crate) fn radius_squared<S: Simd>(simd: S, fields: &[Lanes; FIELDS]) -> Vector<S> {
    let (a, b) = (fields[0].get(simd), fields[1].get(simd));
    a.mul_add(a, b * b)
}

/// Returns how often the guard acted.
#[inline(always)]
fn advance<S: Simd>(fields: &mut [Lanes; FIELDS], forces: Forces<S>, noise: [Vector<S>; 3]) -> u32 {
    let Forces { g, u, pull, curvature } = forces;
    let (mut h, keep) = (fields[STEP].get(g.simd), fields[KEEP].get(g.simd));
    // The guard shortens a step that would be unstable here. It acts so rarely that a branch pays.
    let strain = h * h * curvature.mul_add(0.5, 0.5);
    let guarded = strain.simd_gt(1.0).to_bitmask();
    if guarded != 0 {
        h /= strain.max(1.0).sqrt();
    }
    let spring = pull / u.max(1e-12) + 1.0;
    let refresh = (-keep).mul_add(keep, 1.0).sqrt();
    for (i, noise) in noise.into_iter().enumerate() {
        let q = fields[i].get(g.simd);
        let kicked = (-h).mul_add(if i == V { g.mul_add(u, q) } else { q * spring }, fields[i + 3].get(g.simd));
        let p = keep.mul_add(kicked, refresh * noise);
        fields[i].set((h * 0.5).mul_add(kicked + p, q));
        fields[i + 3].set(p);
    }
    guarded.count_ones()
}
