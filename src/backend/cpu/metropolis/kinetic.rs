//! The proposal of `hld-kinetic`: friction and noise, and then one leap. `shaders/metropolis/kinetic.wgsl` is the twin.

use super::proposal::{End, Proposal};
use crate::backend::cpu::scheme::kinetic::{FIELDS, KEEP, STEP, V, radius_squared};
use crate::numerics::simd::*;

pub(super) struct Kinetic;

impl Proposal<FIELDS> for Kinetic {
    const V: usize = V;

    #[inline(always)]
    fn u_squared<S: Simd>(fields: &[Lanes; FIELDS], leader: Vector<S>) -> Vector<S> {
        radius_squared(leader.simd, fields)
    }

    #[inline(always)]
    fn leave<S: Simd>(
        fields: &mut [Lanes; FIELDS],
        held: &mut [Lanes; FIELDS],
        end: End<S>,
        [a, b, v]: [Vector<S>; 3],
    ) -> Vector<S> {
        let simd = end.g.simd;
        let keep = exp(ln(fields[KEEP].get(simd).max(1e-30)) * end.factor).min(1.0);
        let refresh = (-keep).mul_add(keep, 1.0).sqrt();
        *held = *fields;
        for (i, noise) in [a, b * end.leader, v].into_iter().enumerate() {
            let p = keep.mul_add(fields[i + 3].get(simd), refresh * noise);
            fields[i + 3].set(p);
            held[i + 3].set(-p);
        }
        let energy = energy(simd, fields);
        half_kick(fields, end);
        let h = fields[STEP].get(simd) * end.factor;
        for i in 0..3 {
            fields[i].set(h.mul_add(fields[i + 3].get(simd), fields[i].get(simd)));
        }
        energy
    }

    #[inline(always)]
    fn redraw<S: Simd>(
        fields: &mut [Lanes; FIELDS],
        seen: Vector<S>,
        leader: Vector<S>,
        [a, b, v]: [Vector<S>; 3],
    ) -> Vector<S> {
        for (i, noise) in [a, b * leader, v].into_iter().enumerate() {
            fields[i].set(seen.simd_gt(0.0).select(fields[i].get(seen.simd), noise));
            fields[i + 3].set(seen.simd_gt(0.0).select(fields[i + 3].get(seen.simd), seen));
        }
        radius_squared(seen.simd, fields)
    }

    #[inline(always)]
    fn land<S: Simd>(_fields: &mut [Lanes; FIELDS], _u: Vector<S>) {}

    #[inline(always)]
    fn arrive<S: Simd>(fields: &mut [Lanes; FIELDS], _held: &[Lanes; FIELDS], end: End<S>) -> Vector<S> {
        half_kick(fields, end);
        energy(end.g.simd, fields)
    }
}

#[inline(always)]
fn energy<S: Simd>(simd: S, fields: &[Lanes; FIELDS]) -> Vector<S> {
    let mut sum = splat(simd, 0.0);
    for field in &fields[..6] {
        sum = field.get(simd).mul_add(field.get(simd), sum);
    }
    sum * 0.5
}

#[inline(always)]
fn half_kick<S: Simd>(fields: &mut [Lanes; FIELDS], End { g, u, pull, factor, .. }: End<S>) {
    let (half, spring) = (fields[STEP].get(g.simd) * (-0.5 * factor), pull / u.max(1e-12) + 1.0);
    for i in 0..3 {
        let q = fields[i].get(g.simd);
        fields[i + 3].set(half.mul_add(if i == V { g.mul_add(u, q) } else { q * spring }, fields[i + 3].get(g.simd)));
    }
}
