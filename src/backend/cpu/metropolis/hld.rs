//! The proposal of `hld`, which is its own step, with the density of that step. `shaders/metropolis/hld.wgsl` is the twin.

use super::proposal::{End, Proposal};
use crate::backend::cpu::scheme::hld::{FIELDS, advance};
use crate::numerics::simd::*;

pub(super) struct Hld;

impl Proposal<FIELDS> for Hld {
    const V: usize = 1;

    #[inline(always)]
    fn u_squared<S: Simd>(fields: &[Lanes; FIELDS], leader: Vector<S>) -> Vector<S> {
        let u = fields[0].get(leader.simd);
        u * u * leader
    }

    #[inline(always)]
    fn leave<S: Simd>(
        fields: &mut [Lanes; FIELDS],
        held: &mut [Lanes; FIELDS],
        end: End<S>,
        noise: [Vector<S>; 3],
    ) -> Vector<S> {
        *held = *fields;
        let h = fields[2].get(end.g.simd) * end.factor;
        let mut scaled = *fields;
        scaled[2].set(h);
        scaled[3].set((h * 2.0).sqrt());
        scaled[4].set(splat(h.simd, 1.0) / (h + 1.0));
        advance(&mut scaled, end.g, end.pull, end.members, [noise[0], noise[1]]);
        fields[..2].copy_from_slice(&scaled[..2]);
        energy(held, fields, end)
    }

    #[inline(always)]
    fn redraw<S: Simd>(
        fields: &mut [Lanes; FIELDS],
        seen: Vector<S>,
        leader: Vector<S>,
        [a, v, b]: [Vector<S>; 3],
    ) -> Vector<S> {
        fields[1].set(seen.simd_gt(0.0).select(fields[1].get(seen.simd), v));
        seen.simd_gt(0.0).select(Self::u_squared(fields, leader), a.mul_add(a, b * b * leader))
    }

    #[inline(always)]
    fn land<S: Simd>(fields: &mut [Lanes; FIELDS], u: Vector<S>) {
        fields[0].set(u);
    }

    #[inline(always)]
    fn arrive<S: Simd>(fields: &mut [Lanes; FIELDS], held: &[Lanes; FIELDS], end: End<S>) -> Vector<S> {
        energy(fields, held, end)
    }
}

/// Less the logarithm of the prior at `from`, and of the density of a step from there. The step is implicit, so its
/// Jacobian is taken where it ends.
#[inline(always)]
fn energy<S: Simd>(from: &[Lanes; FIELDS], to: &[Lanes; FIELDS], end: End<S>) -> Vector<S> {
    let End { g, pull, members, leader, factor, .. } = end;
    let (u, v, h) = (from[0].get(g.simd).max(1e-15), from[1].get(g.simd), from[2].get(g.simd) * factor);
    let (next_u, next_v) = (to[0].get(g.simd).max(1e-15), to[1].get(g.simd));
    let kick_of_u = h.mul_add(next_u - members / next_u + pull, next_u - u);
    let kick_of_v = h.mul_add(u.mul_add(g, next_v), next_v - v);
    let jacobian = h.mul_add(members / (next_u * next_u) + 1.0, 1.0);
    let of_u = u * u * 0.5 - members * ln(u) + kick_of_u * kick_of_u / (h * 4.0) - ln(jacobian);
    leader.mul_add(of_u, v * v * 0.5 + kick_of_v * kick_of_v / (h * 4.0))
}
