//! The exact Gibbs sampler of the Bayesian lasso, made free of matrix inversion by an auxiliary variable.
//!
//! With `L ≥ AᵀA` diagonal, draw `m ~ N(L x - ∇G(x), (L - AᵀA) / beta)`. Given `m` and `u`, the coefficients are
//! independent Gaussians. The operator adds the noise of `m` to the gradient; both Gaussian draws are over-relaxed.

use super::{State, Step};
use crate::simd::*;

const FIRST_JITTER_BLOCK: u32 = 3;

/// None at the first step, which has no earlier `m`, and little while the warm-up wants friction.
fn relaxation(step: &Step) -> f32 {
    if step.noise.step == 0 { 0.0 } else { step.scheme.relaxation.min(1.0 - step.tick.friction) }
}

/// The white noise that the operator needs for this step.
#[inline(always)]
pub(super) fn draw_jitter<S: Simd>(simd: S, step: &Step, jitter: &mut Floats) {
    let a = relaxation(step);
    let size = ((1.0 - a) / ((1.0 + a) * step.scheme.beta * step.tick.heat)).sqrt();
    for (block, plane) in (FIRST_JITTER_BLOCK..).zip(jitter.lanes_mut().chunks_exact_mut(step.patch.len() / LANES)) {
        step.noise.fill(simd, block, size, plane);
    }
}

/// `norms` holds `|x| / s` and is overwritten.
#[inline(always)]
pub(super) fn update<S: Simd>(simd: S, step: &Step, state: &mut State, gradient: &Floats, norms: &mut Floats) {
    let noise = step.noise;
    for (chunk, norms) in norms.lanes_mut().as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let (normals, uniforms) = (noise.normals(simd, chunk, 1), noise.uniforms(simd, chunk, 2));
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
    let (a, beta, patch) = (relaxation(step), step.scheme.beta * step.tick.heat, step.patch);
    for chunk in 0..patch.len() / CHUNK {
        for (at, normal) in (4 * chunk..).zip(noise.normals(simd, chunk, 0)) {
            let (x, scale) = (state.x.lanes()[at].get(simd), patch.scale.lanes()[at].get(simd));
            let (curvature, m) = (patch.curvature.lanes()[at].get(simd), &mut state.fields.lanes_mut()[at]);
            let relaxed = (curvature * x - gradient.lanes()[at].get(simd)).mul_add(1.0 + a, m.get(simd) * -a);
            m.set(curvature.simd_gt(0.0).select(relaxed, splat(simd, 0.0)));
            let prior_variance = scale * scale * norms.lanes()[at].get(simd);
            let variance = prior_variance / (prior_variance * curvature).mul_add(beta, 1.0);
            let mean = m.get(simd) * variance * beta;
            state.x.lanes_mut()[at].set((variance * (1.0 - a * a)).sqrt().mul_add(normal, (mean - x).mul_add(a, mean)));
        }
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
