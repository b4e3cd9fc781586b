//! The mode of a patch, by FISTA with gradient restarts.
//!
//! In standard variables `z = x / s` the objective is `beta G + Σ |z|`, and the patch's stiffness bounds its curvature.

use super::lowered::Lowered;
use super::patch::{Patch, Signals};
use super::simd::{Floats, Level};

/// The optimality conditions must hold to this share of `lambda`.
const TOLERANCE: f32 = 2e-3;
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
    let beta = lowered.target.noise.beta as f32;
    let mut evaluator = lowered.evaluator();
    let [mut pixels, mut gradient, mut target, mut norms] = std::array::from_fn(|_| Floats::zeros(len));
    let mut x = data.guess.clone();
    x.iter_mut().zip(data.curvature.iter()).for_each(|(x, &curvature)| *x *= f32::from(curvature > 0.0));
    let mut ahead = x.clone();
    let steps: Vec<f32> =
        patch.stiffness.iter().map(|&stiffness| if stiffness > 0.0 { stiffness.recip() } else { 0.0 }).collect();
    // Listed data are on another scale than the unknown, and say nothing of its rounding.
    let pixel_data = if lowered.target.image().is_some() { &data.values[..] } else { &[] };
    let largest = pixel_data.iter().fold(0.0, |most: f32, value| most.max(value.abs()));
    let mut since_restart = 0.0;
    let mut violation = f32::MAX;

    for _ in 0..MAX_ITERATIONS {
        evaluator
            .evaluate(level, Signals { data, x: &ahead, pixels: &mut pixels, gradient: &mut gradient, jitter: None });
        let (scale, stiffness, steps) = (&patch.scale[..len], &patch.stiffness[..len], &steps[..len]);
        let (x, ahead, gradient) = (&mut x[..len], &mut ahead[..len], &gradient[..len]);
        let (target, norms) = (&mut target[..len], &mut norms[..len]);
        for i in 0..len {
            target[i] = ahead[i] / scale[i] - steps[i] * beta * scale[i] * gradient[i];
            norms[i] = target[i] * target[i];
        }
        if let Some(groups) = &lowered.groups {
            groups.sum(norms);
        }
        // Separate sums for each lane let the compiler use vectors.
        let (mut worst, mut uphill) = ([0.0f32; 8], [0.0f32; 8]);
        for i in (0..len).step_by(8) {
            for (lane, i) in (i..i + 8).enumerate() {
                target[i] *= scale[i] * (1.0 - steps[i] / norms[i].sqrt().max(1e-30)).max(0.0);
                let (moved, weight) = (ahead[i] - target[i], stiffness[i] / scale[i]);
                worst[lane] = worst[lane].max((moved.abs() - RESOLUTION * (largest + ahead[i].abs())) * weight);
                uphill[lane] += moved * weight * (target[i] - x[i]) / scale[i];
            }
        }
        since_restart = if uphill.iter().sum::<f32>() > 0.0 { 0.0 } else { since_restart + 1.0 };
        let momentum = since_restart / (since_restart + 3.0);
        for i in 0..len {
            ahead[i] = target[i] + momentum * (target[i] - x[i]);
            x[i] = target[i];
        }
        violation = worst.into_iter().fold(0.0, f32::max);
        if violation <= TOLERANCE || should_stop() {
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
