//! A complex image is sampled as two planes, the real part above the imaginary one, and its maps are of the magnitude.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex32;
use rayon::prelude::*;

use crate::api::problem::Measurement;
use crate::api::views::Coils;
use crate::{Array, Posterior, Problem};

/// The points of a spiral that stand for a normal pair. They give a quantile to a hundredth of a deviation.
const POINTS: usize = 610;
const GOLDEN: f64 = 0.618_033_988_749_895;

/// The problem of the planes, if its image is complex.
pub(crate) fn in_planes(problem: &Problem) -> Option<Problem> {
    let Measurement::Linear(sensed) = &problem.measurement else { return None };
    let labels = || problem.labels.as_ref().map(|labels| Arc::new(labels.doubled()));
    sensed.is_complex().then(|| Problem {
        observed: Arc::new(Array::zeros(&sensed.shape)),
        labels: labels(),
        ..problem.clone()
    })
}

fn pairs(planes: &[f32]) -> impl Iterator<Item = Complex32> {
    let (real, imaginary) = planes.split_at(planes.len() / 2);
    real.iter().zip(imaginary).map(|(&re, &im)| Complex32::new(re, im))
}

/// The planes with the given `magnitude` and the phase of some others.
pub(in crate::fit) fn with_phase_of(magnitude: &Array, others: &Array) -> Array {
    let mut planes = others.clone();
    let (real, imaginary) = planes.values_mut().split_at_mut(magnitude.values().len());
    for ((re, im), size) in real.iter_mut().zip(imaginary).zip(magnitude.values()) {
        let (sin, cos) = im.atan2(*re).sin_cos();
        (*re, *im) = (size * cos, size * sin);
    }
    planes
}

/// For each pixel: the mean, the deviation and these quantiles of the magnitude, where both parts are normal.
fn figures(mean: &Array, std: &Array, probabilities: &[f64]) -> Vec<Vec<f32>> {
    let point = |at: usize| {
        let radius = (-2.0 * ((at as f64 + 0.5) / POINTS as f64).ln()).sqrt();
        Complex32::from_polar(radius as f32, (TAU * (GOLDEN * at as f64).fract()) as f32)
    };
    let points: Vec<Complex32> = (0..POINTS).map(point).flat_map(|own| [own, -own]).collect();
    let of_pixel = |(mean, std): (Complex32, Complex32)| {
        let size = |point: &Complex32| {
            f64::from(mean.re + std.re * point.re).powi(2) + f64::from(mean.im + std.im * point.im).powi(2)
        };
        let mut sizes: Vec<f64> = points.iter().map(size).map(f64::sqrt).collect();
        let count = sizes.len() as f64;
        let average = sizes.iter().sum::<f64>() / count;
        let deviation = (sizes.iter().map(|own| (own - average).powi(2)).sum::<f64>() / count).sqrt();
        let quantile = |share: &f64| {
            *sizes.select_nth_unstable_by(((share * count) as usize).min(2 * POINTS - 1), f64::total_cmp).1
        };
        [average, deviation].into_iter().chain(probabilities.iter().map(quantile)).map(|own| own as f32).collect()
    };
    Vec::from_iter(pairs(mean.values()).zip(pairs(std.values()))).into_par_iter().map(of_pixel).collect()
}

/// What the mean magnitude has beyond the mean real part, which is what the chains sum. It is shaped like the planes.
pub(crate) fn beyond_the_real_part(mean: &Array, std: &Array) -> Vec<f32> {
    let mut beyond: Vec<f32> =
        figures(mean, std, &[]).iter().zip(mean.values()).map(|(own, real)| own[0] - real).collect();
    beyond.resize(mean.values().len(), 0.0);
    beyond
}

/// Turns the maps of the planes into those of the magnitude.
pub(super) fn take(posterior: &mut Posterior, Coils { sensitivities, phase }: &Coils) {
    let Posterior { mean, std, quantiles, mode, prior, ess, rhat, observed, draws, traces, summary, .. } = posterior;
    let (values, probabilities) = (mean.values().len(), Vec::from_iter(quantiles.iter().map(|own| own.0)));
    let mut complex = phase.clone();
    let turned: &mut [Complex32] = bytemuck::cast_slice_mut(complex.values_mut());
    turned.iter_mut().zip(pairs(mean.values())).for_each(|(phase, own)| *phase *= own);

    let figures = figures(mean, std, &probabilities);
    summary.shape[0] /= 2;
    for (number, map) in [mean, std].into_iter().chain(quantiles.iter_mut().map(|own| &mut own.1)).enumerate() {
        *map = Array::zeros(&summary.shape);
        map.values_mut().iter_mut().zip(&figures).for_each(|(value, own)| *value = own[number]);
    }
    let join = |map: &mut Array, of: fn(f32, f32) -> f32| {
        let mut joined = Array::zeros(&[&map.shape()[..map.shape().len() - 2], &summary.shape].concat());
        let all = map.values().chunks(values).flat_map(pairs);
        joined.values_mut().iter_mut().zip(all).for_each(|(value, own)| *value = of(own.re, own.im));
        *map = joined;
    };
    [mode, Arc::make_mut(observed)].into_iter().chain(draws).for_each(|map| join(map, f32::hypot));
    prior.iter_mut().chain([rhat]).for_each(|map| join(map, f32::max));
    join(ess, f32::min);
    traces.retain(|trace| trace.position[0] < summary.shape[0]);
    (posterior.complex, posterior.coils) = (Some(complex), Some(sensitivities.clone()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_magnitude_is_rayleighs_about_zero_and_normal_far_from_it() {
        let planes = |values: [f32; 4]| Array::new(&[2, 2], values.into()).unwrap();
        let found = figures(&planes([0.0, 300.0, 0.0, 400.0]), &planes([1.0; 4]), &[0.05, 0.95]);
        let exact = [[1.2533, 0.6551, 0.3203, 2.4477], [500.001, 1.0, 498.356, 501.646]];
        for (found, exact) in found.concat().iter().zip(exact.as_flattened()) {
            assert!((found - exact).abs() < 0.015, "{found} for {exact}");
        }
    }
}
