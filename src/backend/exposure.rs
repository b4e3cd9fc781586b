//! How strongly the data term can act on each coefficient of a patch.

use super::lowered::Kernels;
use super::patch::PatchData;
use crate::model::forward::Footprint;
use crate::model::grid::wrap;
use crate::model::space::PerAxis;
use crate::model::target::{OUTSIDE, Target};
use crate::numerics::simd::{Floats, Level};

/// Data whose weights differ by more than this factor tie their coefficients together.
const EVEN_ENOUGH: f32 = 4.0;
/// The factor between the rungs to which weights are rounded up.
const RUNG: f32 = 0.5;

/// The fields of [`PatchData`] of the same names.
pub(crate) struct Exposure {
    pub curvature: Floats,
    pub wall: Floats,
    pub pinned: Floats,
}

impl Exposure {
    pub fn new(target: &Target, kernels: &Kernels, sources: &[u32], values: &[f32], weights: &[f32]) -> Self {
        let (curvature, mut pinned) = to_data(target, kernels, sources, weights);
        let wall = to_wall(target, kernels, sources);
        if !target.noise.is_plain() {
            let (lightest, heaviest) = extremes(weights);
            let (ceiling, _) = target.noise.bounds.both();
            let has_bounds = !wall.is_empty() || values.iter().any(|&value| value >= ceiling.level);
            if has_bounds || heaviest > EVEN_ENOUGH * lightest {
                pinned.fill(0.0);
            }
        }
        Self { curvature, wall, pinned }
    }
}

/// Of the weights that are not 0.
fn extremes(weights: &[f32]) -> (f32, f32) {
    let observed = weights.iter().filter(|weight| **weight > 0.0);
    observed.fold((f32::MAX, 0.0), |(least, most), &weight| (least.min(weight), most.max(weight)))
}

/// Where each datum sees one pixel: scales each curvature by the heaviest weight under its function, rounded up to a
/// rung. That is still a bound, since the weights are a sum of masks, one for each rung.
pub(crate) fn follow_weights(target: &Target, kernels: &Kernels, data: &mut PatchData) {
    let plane = target.layout.plane();
    let of_pixel = |slot: usize| data.weights[slot..].iter().step_by(plane).copied().fold(0.0, f32::max);
    let weights: Vec<f32> = (0..plane).map(of_pixel).collect();
    let (lightest, mut rung) = extremes(&weights);
    let mut factors = vec![rung; plane];
    while rung * RUNG >= lightest {
        rung *= RUNG;
        let mut heavier: Vec<f32> = weights.iter().map(|&weight| f32::from(weight > rung)).collect();
        sum_supports(kernels, &mut heavier);
        factors.iter_mut().zip(heavier).filter(|pair| pair.1 == 0.0).for_each(|(factor, _)| *factor = rung);
    }
    data.curvature.iter_mut().zip(factors.iter().cycle()).for_each(|(curvature, factor)| *curvature *= factor);
}

fn to_wall(target: &Target, kernels: &Kernels, sources: &[u32]) -> Floats {
    let Some(wall) = target.noise.wall else { return Floats::default() };
    let plane = target.layout.plane();
    let is_near = |slot: usize| sources[slot..].iter().step_by(plane).any(|&source| target.may_meet_wall(source));
    let mut near: Vec<f32> = (0..plane).map(|slot| f32::from(is_near(slot))).collect();
    if !near.contains(&1.0) {
        return Floats::default();
    }
    sum_supports(kernels, &mut near);
    let mut curvature = Floats::zeros(target.slots());
    curvature.iter_mut().zip(near.iter().cycle()).for_each(|(own, &near)| *own = wall.weight * f32::from(near > 0.0));
    curvature
}

/// The curvature of each coefficient, and whether it is pinned.
fn to_data(target: &Target, kernels: &Kernels, sources: &[u32], weights: &[f32]) -> (Floats, Floats) {
    let mut curvature = Floats::zeros(target.slots());
    let mut pinned = Floats::zeros(target.slots());
    if let Some(bound) = target.forward.diagonal_bound() {
        let of_loss = target.noise.loss.curvature() as f32;
        curvature.iter_mut().zip(bound).for_each(|(curvature, bound)| *curvature = of_loss * bound);
        return (curvature, pinned);
    }
    let (plane, channels) = (target.layout.plane(), target.space.channels);
    let mut observed = vec![0u8; plane];
    for weights in weights.chunks(plane).take(channels) {
        observed.iter_mut().zip(weights).for_each(|(count, &weight)| *count += u8::from(weight > 0.0));
    }
    let any_observed = || observed.iter().map(|&count| f32::from(count > 0)).collect::<Vec<f32>>();
    let mut seen = match target.forward.footprint() {
        Footprint::Point => {
            let mut unseen =
                observed.iter().map(|&count| f32::from(usize::from(count) < channels)).collect::<Vec<f32>>();
            sum_supports(kernels, &mut unseen);
            pinned
                .iter_mut()
                .zip(unseen.iter().cycle())
                .for_each(|(pinned, &unseen)| *pinned = f32::from(unseen == 0.0));
            any_observed()
        }
        Footprint::Within(reach) => dilate(any_observed(), target.layout.grid, reach),
        Footprint::Everything => sources[..plane].iter().map(|&source| f32::from(source != OUTSIDE)).collect(),
    };
    sum_supports(kernels, &mut seen);
    let lipschitz = target.data_curvature() as f32;
    for (curvature, &seen) in curvature.iter_mut().zip(seen.iter().cycle()) {
        *curvature = if seen > 0.0 { lipschitz } else { 0.0 };
    }
    (curvature, pinned)
}

/// 1 for every pixel within `reach` of a nonzero one, round the grid, and 0 for the others.
fn dilate(mut grid: Vec<f32>, sides: PerAxis, reach: PerAxis) -> Vec<f32> {
    for axis in (0..3).filter(|&axis| reach[axis] > 0) {
        let (len, reach) = (sides[axis], reach[axis] as isize);
        let stride: usize = sides[axis + 1..].iter().product();
        for line in 0..sides.iter().product::<usize>() / len {
            let start = line / stride * stride * len + line % stride;
            let set: Vec<i32> = (0..len).map(|i| i32::from(grid[start + i * stride] != 0.0)).collect();
            let at = |i: isize| set[wrap(i, len)];
            let mut inside: i32 = (-reach..=reach).map(at).sum();
            for i in 0..len as isize {
                grid[start + i as usize * stride] = f32::from(inside > 0);
                inside += at(i + reach + 1) - at(i - reach);
            }
        }
    }
    grid
}

/// Replaces each slot of one plane by a positive sum over the pixels of its coefficient.
fn sum_supports(kernels: &Kernels, plane: &mut [f32]) {
    match kernels {
        Kernels::Fused(tile) => tile.sum_supports(plane),
        Kernels::Staged(basis) => {
            basis.supports().transformer().analyse(Level::new(), &Floats::from_slice(plane), plane)
        }
    }
}
