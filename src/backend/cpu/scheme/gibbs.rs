//! The exact Gibbs sampler of the Bayesian lasso, made free of matrix inversion by an auxiliary variable.
//!
//! With `L ≥ AᵀA` diagonal, draw `m ~ N(L x - ∇G(x), (L - AᵀA) / beta)`. Given `m` and `u`, the coefficients are
//! independent Gaussians. The operator adds the noise of `m` to the gradient; both Gaussian draws are over-relaxed.

use super::state::{State, Step};
use crate::numerics::simd::*;

/// The auxiliary variable `m`.
pub(crate) const FIELDS: usize = 1;
const FIRST_JITTER_BLOCK: u32 = 3;

/// None at the first step, which has no earlier `m`, and little while the warm-up wants friction.
fn relaxation(step: &Step, most: f32) -> f32 {
    if step.random.step == 0 { 0.0 } else { most.min(1.0 - step.tick.friction) }
}

/// The white noise that the operator needs for this step.
#[inline(always)]
pub(crate) fn draw_jitter<S: Simd>(simd: S, step: &Step, jitter: &mut Floats, most_relaxation: f32) {
    let a = relaxation(step, most_relaxation);
    let size = ((1.0 - a) / ((1.0 + a) * step.beta * step.tick.tempering)).sqrt();
    for (block, plane) in (FIRST_JITTER_BLOCK..).zip(jitter.lanes_mut().chunks_exact_mut(step.patch.len() / LANES)) {
        step.random.fill(simd, block, size, plane);
    }
}

/// `sizes` holds `u²`.
#[inline(always)]
pub(crate) fn update<S: Simd>(
    simd: S,
    step: &Step,
    state: &mut State,
    gradient: &Floats,
    sizes: &Floats,
    most_relaxation: f32,
) {
    let a = relaxation(step, most_relaxation);
    let beta = step.beta * step.tick.tempering;
    let patch = step.patch;
    for chunk in 0..patch.len() / CHUNK {
        for (at, normal) in (4 * chunk..).zip(step.random.normals(simd, chunk, 0)) {
            let (x, scale) = (state.x.lanes()[at].get(simd), patch.scale.lanes()[at].get(simd));
            let (curvature, m) = (patch.data.curvature.lanes()[at].get(simd), &mut state.fields.lanes_mut()[at]);
            let relaxed = (curvature * x - gradient.lanes()[at].get(simd)).mul_add(1.0 + a, m.get(simd) * -a);
            m.set(curvature.simd_gt(0.0).select(relaxed, splat(simd, 0.0)));
            let prior_variance = scale * scale * sizes.lanes()[at].get(simd);
            let variance = prior_variance / (prior_variance * curvature).mul_add(beta, 1.0);
            let mean = m.get(simd) * variance * beta;
            state.x.lanes_mut()[at].set((variance * (1.0 - a * a)).sqrt().mul_add(normal, (mean - x).mul_add(a, mean)));
        }
    }
}

/// Replaces the `norms` by a draw of `u²`.
#[inline(always)]
pub(crate) fn draw_sizes<S: Simd>(simd: S, step: &Step, norms: &mut Floats) {
    let random = step.random;
    for (chunk, norms) in norms.lanes_mut().as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let (normals, uniforms) = (random.normals(simd, chunk, 1), random.uniforms(simd, chunk, 2));
        for k in 0..4 {
            let u_squared = draw_u_squared(norms[k].get(simd), normals[k], uniforms[k]);
            norms[k].set(match step.groups {
                Some(groups) => u_squared * groups.leader.lanes()[4 * chunk + k].get(simd),
                None => u_squared,
            });
        }
    }
    if let Some(groups) = step.groups {
        groups.sum(norms);
    }
}

/// `1 / u²` is inverse Gaussian with mean `1 / norm` and shape 1 (Michael, Schucany and Haas 1976).
/// Written for `u²` itself, it is safe at `norm = 0`.
#[inline(always)]
fn draw_u_squared<S: Simd>(norm: Vector<S>, normal: Vector<S>, uniform: Vector<S>) -> Vector<S> {
    let half = normal * normal * 0.5;
    let root = (norm + half + (half * norm.mul_add(2.0, half)).sqrt()).max(1e-30);
    (uniform * (root + norm)).simd_le(root).select(root, norm * norm / root)
}
