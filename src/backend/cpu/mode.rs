//! The mode of a patch, by FISTA with gradient restarts.
//!
//! In standard variables `z = x / s` the objective is `beta G + Σ |z|`, and the patch's stiffness bounds its curvature.

use super::lowered::Lowered;
use super::patch::{Patch, Signals};
use super::simd::*;

/// The optimality conditions must hold to this share of `lambda`.
const TOLERANCE: f32 = 2e-3;
/// About the guide, the mode is a small correction of it.
const TOLERANCE_ABOUT_THE_GUIDE: f32 = 0.08;
/// A block's mode is only close to that of the whole in any case.
const TOLERANCE_OF_A_BLOCK: f32 = 0.03;
/// A violation beyond this is worth a warning.
pub(crate) const ACCEPTABLE: f32 = 0.1;
const MAX_ITERATIONS: usize = 4000;
/// What single precision can resolve of a coefficient, relative to the largest pixel or to itself.
const RESOLUTION: f32 = 4e-7;

pub(crate) struct Mode {
    #[cfg(test)]
    pub coefficients: Floats,
    pub pixels: Floats,
    /// The largest violation of the optimality conditions, as a share of `lambda`.
    pub violation: f32,
}

/// Iterates until the conditions hold, the iterations run out or `should_stop` says so.
pub(crate) fn find(lowered: &Lowered, patch: &Patch, should_stop: &(dyn Fn() -> bool + Sync)) -> Mode {
    let (data, len) = (&patch.data, patch.len());
    let level = Level::new();
    let mut evaluator = lowered.evaluator();
    let [mut pixels, mut gradient, mut target, mut norms] = std::array::from_fn(|_| Floats::zeros(len));
    let mut x = data.guess.clone();
    x.iter_mut().zip(data.curvature.iter()).for_each(|(x, &curvature)| *x *= f32::from(curvature > 0.0));
    let mut ahead = x.clone();
    let mut steps = patch.stiffness.clone();
    steps.iter_mut().filter(|stiffness| **stiffness > 0.0).for_each(|stiffness| *stiffness = stiffness.recip());
    // Listed data are on another scale than the unknown, and say nothing of its rounding.
    let pixel_data = if lowered.target.image().is_some() { &data.values[..] } else { &[] };
    let largest = pixel_data.iter().fold(0.0, |most: f32, value| most.max(value.abs()));
    let mut since_restart = 0.0;
    let mut violation = f32::MAX;
    let tolerance = match lowered.target.layout.blocks {
        _ if lowered.target.prior.is_about_the_guide => TOLERANCE_ABOUT_THE_GUIDE,
        Some(_) => TOLERANCE_OF_A_BLOCK,
        None => TOLERANCE,
    };

    for _ in 0..MAX_ITERATIONS {
        evaluator
            .evaluate(level, Signals { data, x: &ahead, pixels: &mut pixels, gradient: &mut gradient, jitter: None });
        let iterate = Iterate { patch, steps: &steps, x: &x, ahead: &ahead, target: &mut target };
        let is_uphill;
        (violation, is_uphill) =
            dispatch!(level, simd => iterate.shrink(simd, lowered, &gradient, &mut norms, largest));
        since_restart = if is_uphill { 0.0 } else { since_restart + 1.0 };
        let momentum = since_restart / (since_restart + 3.0);
        dispatch!(level, simd => {
            for ((ahead, x), target) in ahead.lanes_mut().iter_mut().zip(x.lanes_mut()).zip(target.lanes()) {
                ahead.set((target.get(simd) - x.get(simd)).mul_add(momentum, target.get(simd)));
                *x = *target;
            }
        });
        if violation <= tolerance || should_stop() {
            break;
        }
    }
    evaluator.evaluate(level, Signals { data, x: &x, pixels: &mut pixels, gradient: &mut gradient, jitter: None });
    Mode {
        #[cfg(test)]
        coefficients: x,
        pixels,
        violation,
    }
}

struct Iterate<'a> {
    patch: &'a Patch,
    steps: &'a Floats,
    x: &'a Floats,
    ahead: &'a Floats,
    target: &'a mut Floats,
}

impl Iterate<'_> {
    /// Writes the proximal step from `ahead` to `target`. Returns the violation, and whether the step turns back.
    #[inline(always)]
    fn shrink<S: Simd>(
        self,
        simd: S,
        lowered: &Lowered,
        gradient: &Floats,
        norms: &mut Floats,
        largest: f32,
    ) -> (f32, bool) {
        let Self { patch, steps, x, ahead, target } = self;
        let beta = lowered.target.noise.beta as f32;
        let at = |values: &'_ Floats, index: usize| values.lanes()[index];
        for (index, (target, norm)) in target.lanes_mut().iter_mut().zip(norms.lanes_mut()).enumerate() {
            let scale = at(&patch.scale, index).get(simd);
            let descent = at(steps, index).get(simd) * beta * scale * at(gradient, index).get(simd);
            let z = at(ahead, index).get(simd) / scale - descent;
            target.set(z);
            norm.set(z * z);
        }
        if let Some(groups) = &lowered.groups {
            groups.sum(norms);
        }
        let (mut worst, mut uphill) = (splat(simd, 0.0), splat(simd, 0.0));
        for (index, (target, norm)) in target.lanes_mut().iter_mut().zip(norms.lanes()).enumerate() {
            let (scale, ahead) = (at(&patch.scale, index).get(simd), at(ahead, index).get(simd));
            let kept = (-(at(steps, index).get(simd) / norm.get(simd).sqrt().max(1e-30)) + 1.0).max(0.0);
            let shrunk = target.get(simd) * (scale * kept);
            target.set(shrunk);
            let (moved, weight) = (ahead - shrunk, at(&patch.stiffness, index).get(simd) / scale);
            worst = worst.max((moved.abs() - (ahead.abs() + largest) * RESOLUTION) * weight);
            uphill += moved * weight * (shrunk - at(x, index).get(simd)) / scale;
        }
        (worst.to_array().into_iter().fold(0.0, f32::max), total(uphill) > 0.0)
    }
}
