//! What the error of a fitted PSF adds to the posterior.
//!
//! Blurs add their variances. So a PSF whose variance is too small by `v` leaves the image blurred by `v`, which adds
//! `v / 2` times its Laplacian. Each draw gets that map times a normal number of its own.

use crate::model::space::Space;
use crate::numerics::linalg::normals;
use crate::store::records::v8::FittedPsf;
use crate::{Array, Posterior};

/// The data say little of what is finer than this share of the PSF's width, so a wrong width moves that less.
const RESOLVED: f64 = 0.5;

/// The change in the `mean` for one standard error of the width.
pub(super) fn drift(mean: &Array, psf: &FittedPsf) -> Vec<f32> {
    let space = Space::of_image(mean.shape());
    let axes = || (0..3).filter(|&axis| space.sides[axis] > 1 && psf.widths[axis] > 0.0);
    let filter = |values: &[f32], axis: usize, taps: &[f64]| -> Vec<f32> {
        let (side, stride) = (space.sides[axis], space.sides[axis + 1..].iter().product::<usize>() * space.channels);
        let of = |index: usize| {
            let at = index / stride % side;
            let value = |tap: usize| {
                values[index - at * stride + (at + tap).saturating_sub(taps.len() / 2).min(side - 1) * stride]
            };
            taps.iter().enumerate().map(|(tap, weight)| weight * f64::from(value(tap))).sum::<f64>() as f32
        };
        (0..values.len()).map(of).collect()
    };
    let smooth = axes().fold(mean.values().to_vec(), |values, axis| {
        let (sigma, reach) = (RESOLVED * psf.widths[axis], (3.0 * RESOLVED * psf.widths[axis]).ceil() as i32);
        let taps: Vec<f64> = (-reach..=reach).map(|at| (-0.5 * (f64::from(at) / sigma).powi(2)).exp()).collect();
        filter(&values, axis, &Vec::from_iter(taps.iter().map(|tap| tap / taps.iter().sum::<f64>())))
    });
    let mut drift = vec![0.0; smooth.len()];
    for axis in axes() {
        let half = psf.doubt * psf.widths[axis].powi(2);
        drift.iter_mut().zip(filter(&smooth, axis, &[half, -2.0 * half, half])).for_each(|(sum, own)| *sum += own);
    }
    drift
}

/// Adds the variance of the `drift` to the maps and to the saved draws. The quantiles keep their shape.
pub(super) fn widen(posterior: &mut Posterior, drift: &[f32]) {
    let Posterior { mean, std, quantiles, draws, summary, .. } = posterior;
    for (at, (std, drift)) in std.values_mut().iter_mut().zip(drift).enumerate().filter(|(_, (std, _))| **std > 0.0) {
        let (centre, factor) = (mean.values()[at], std.hypot(*drift) / *std);
        quantiles
            .iter_mut()
            .map(|(_, map)| &mut map.values_mut()[at])
            .for_each(|own| *own = centre + factor * (*own - centre));
        *std *= factor;
    }
    if let Some(draws) = draws.as_mut().map(Array::values_mut) {
        let numbers = normals(draws.len() / drift.len(), summary.settings.seed);
        for (draw, number) in draws.chunks_mut(drift.len()).zip(numbers) {
            draw.iter_mut().zip(drift).for_each(|(own, drift)| *own += number * drift);
        }
    }
}
