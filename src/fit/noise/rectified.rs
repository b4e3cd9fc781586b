//! Noise that cannot go below 0: it was clipped there, or the data are magnitudes. Dark data are then too high.
//!
//! Both are one case. A datum has the mean `f(x)` for the signal `x`, and one step of Gauss and Newton about the denoised
//! data gives a datum for `x` itself: `x₀ + (y - f(x₀)) / f'(x₀)`. Like the weights, that is frozen before sampling.

use std::sync::Arc;

use crate::Array;
use crate::model::noise::curve::Curve;
use crate::model::noise::level::median;
use crate::model::noise::profile::{NoiseProfile, Origin, Role};
use crate::model::space::Space;

/// The side of the windows in which the signal counts as flat, and the most that are looked at.
const WINDOW: usize = 8;
const MOST_WINDOWS: usize = 4096;
/// So many must show it, and this share of them.
const LEAST_WINDOWS: usize = 5;
const LEAST_SHARE: f64 = 0.04;
/// Noise of fewer steps of the data's rounding may be that of a few photons.
const LEAST_STEPS: f64 = 2.5;
/// Neighbours that are more alike than this show a scene, and not noise.
const MOST_CORRELATION: f64 = 0.2;
/// Beyond so many deviations the noise is plain.
const DARK: f64 = 3.0;
/// A flat `f` would give a datum no weight, though the denoised data are themselves uncertain.
const LEAST_SLOPE: f64 = 0.5;
/// The spacing of the signals in a [`Response`], and of the noise in its quadrature.
const SPACING: f64 = 0.25;

/// The mean and the variance of a datum at rising signals, all in deviations of the noise.
struct Response(Vec<[f64; 3]>);

impl Response {
    /// With the deviation of the noise. `None` unless that is rectified.
    fn of(origin: Origin) -> Option<(Self, f64)> {
        let (datum, first, sigma): (fn(f64, f64) -> f64, i32, f64) = match origin {
            Origin::Place => return None,
            Origin::Clipping(sigma) => (|real, _| real.max(0.0), -6, sigma),
            Origin::Magnitude(sigma) => (f64::hypot, 0, sigma),
        };
        let normal: Vec<_> = (-20..20)
            .map(|at| (f64::from(at) + 0.5) * SPACING)
            .map(|noise| (noise, (-0.5 * noise * noise).exp()))
            .collect();
        let moments = |signal: f64| {
            let pairs =
                || normal.iter().flat_map(|a| normal.iter().map(move |b| (datum(signal + a.0, b.0), a.1 * b.1)));
            let [total, mean, square] =
                [0, 1, 2].map(|power| pairs().map(|(datum, weight)| weight * datum.powi(power)).sum::<f64>());
            [signal, mean / total, square / total - (mean / total).powi(2)]
        };
        let signals = (first..16).map(|at| f64::from(at) * SPACING).chain((2..8).map(|power| f64::from(1 << power)));
        Some((Self(signals.map(moments).collect()), sigma))
    }

    /// The signal and the mean at which a rising `key` has this `value`, and the slope there. Neither is below the first row.
    fn at(&self, key: fn(&[f64; 3]) -> f64, value: f64) -> [f64; 3] {
        let after = self.0.partition_point(|row| key(row) <= value).clamp(1, self.0.len() - 1);
        let (low, high) = (self.0[after - 1], self.0[after]);
        let share = ((value - key(&low)) / (key(&high) - key(&low))).max(0.0);
        [
            low[0] + share * (high[0] - low[0]),
            low[1] + share * (high[1] - low[1]),
            (high[1] - low[1]) / (high[0] - low[0]),
        ]
    }
}

struct Window {
    values: Vec<f64>,
    mean: f64,
    variance: f64,
    /// Half the mean square of the steps between neighbours, which for white noise is the variance.
    roughness: f64,
}

fn windows(image: &[f32], space: &Space) -> Vec<Window> {
    let Space { sides: [_, height, width], channels } = space.sheet();
    let (across, count) = (width / WINDOW, height / WINDOW * (width / WINDOW) * channels);
    let window = |number: usize| {
        let (top, left) = (number / channels / across * WINDOW, number / channels % across * WINDOW);
        let value = |at: usize| {
            f64::from(image[((top + at / WINDOW) * width + left + at % WINDOW) * channels + number % channels])
        };
        let values: Vec<f64> = (0..WINDOW * WINDOW).map(value).collect();
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() - 1) as f64;
        let steps = values.chunks(WINDOW).flat_map(|row| row.windows(2)).map(|pair| (pair[1] - pair[0]).powi(2));
        let roughness = steps.sum::<f64>() / (2 * WINDOW * (WINDOW - 1)) as f64;
        (variance > 0.0).then_some(Window { values, mean, variance, roughness })
    };
    // A step that is no multiple of 2 or 3 favours no channel.
    (0..count).step_by(count / MOST_WINDOWS / 6 * 6 + 1).filter_map(window).collect()
}

pub(super) fn find(image: &[f32], space: &Space) -> Option<Origin> {
    if image.iter().any(|value| *value < 0.0) {
        return None;
    }
    let mut windows = windows(image, space);
    windows.sort_by(|a, b| a.mean.total_cmp(&b.mean));
    let step = image.iter().filter(|value| **value > 0.0).fold(f64::MAX, |least, &value| least.min(value.into()));
    // One that holds an edge has more variance than roughness.
    let is_flat = |own: &&&Window| own.roughness > (1.0 - MOST_CORRELATION) * own.variance;
    let show_noise = |some: &[&Window]| {
        let flat = some.iter().filter(is_flat).count();
        flat >= LEAST_WINDOWS && flat as f64 >= LEAST_SHARE * windows.len() as f64 && 3 * flat >= some.len()
    };

    let zeros = |window: &&Window| {
        window.values.iter().filter(|value| **value == 0.0).count() as f64 / window.values.len() as f64
    };
    let clipped: Vec<&Window> = windows.iter().filter(|window| (0.15..0.85).contains(&zeros(window))).collect();
    if show_noise(&clipped) {
        // The mean over the deviation tells the signal, and then the mean tells the noise.
        let (response, _) = Response::of(Origin::Clipping(1.0))?;
        let of_window =
            |own: &&Window| own.mean / response.at(|row| row[1] / row[2].sqrt(), own.mean / own.variance.sqrt())[1];
        let sigma = median(clipped.iter().filter(is_flat).map(of_window).collect());
        return (sigma > LEAST_STEPS * step).then_some(Origin::Clipping(sigma));
    }

    // The mean of a window of Rayleigh noise scatters by 6.5%.
    let darkest = windows.get(windows.len() / 20)?.mean;
    let dark: Vec<&Window> = windows.iter().filter(|window| window.mean < 1.25 * darkest).collect();
    let mut values: Vec<f64> = dark.iter().flat_map(|window| window.values.iter().copied()).collect();
    values.sort_by(f64::total_cmp);
    let count = values.len() as f64;
    // From the median, since some windows touch the object.
    let variance = values[values.len() / 2].powi(2) / 4f64.ln();
    let (mut below, mut distance) = (0.0, 0.0f64);
    for ties in values.chunk_by(|a, b| a == b) {
        below += ties.len() as f64 / count;
        let edge = ties[0] + if ties.len() > 1 { step / 2.0 } else { 0.0 };
        distance = distance.max((1.0 - (-0.5 * edge * edge / variance).exp() - below).abs());
    }
    // Kolmogorov's limit at 1%. Speckle has the same law, but grows with the signal.
    let is_rayleigh = distance < (1.63 / count.sqrt()).max(0.03) && values[values.len() / 100] > 0.0;
    let mut bright: Vec<f64> = windows[windows.len() * 3 / 4..].iter().map(|window| window.roughness).collect();
    bright.sort_by(f64::total_cmp);
    let is_level = (0.5..2.25).contains(&(bright[bright.len() / 4] / variance));
    (show_noise(&dark) && is_rayleigh && is_level && variance.sqrt() > LEAST_STEPS * step)
        .then_some(Origin::Magnitude(variance.sqrt()))
}

/// The variance of a datum against its mean. Photon noise may add to it, as `measured` at the `brightest` datum.
pub(super) fn curve(origin: Origin, measured: Option<&Curve>, brightest: f64) -> Option<Curve> {
    let (Response(rows), sigma) = Response::of(origin)?;
    let mut knots: Vec<(f64, f64)> =
        rows.iter().filter(|row| row[0] <= DARK).map(|row| (row[1] * sigma, row[2] * sigma * sigma)).collect();
    let &(last, variance) = knots.last()?;
    let at_the_top = measured.map(|curve| curve.at(brightest)).filter(|top| *top > 2.0 * variance && brightest > last);
    knots.extend(at_the_top.map(|top| (brightest, top)));
    Some(Curve { knots, slope: 0.0 })
}

/// Takes the bias out, if there is any. `denoised` are the `observed` data without their noise, as the `profile` is weighed by.
pub(super) fn correct(profile: &mut NoiseProfile, observed: &Array, denoised: &Array) {
    let Some((response, sigma)) = profile.origin.and_then(Response::of) else { return };
    let Some(deviations) = profile.deviations.as_mut().map(Arc::make_mut) else { return };
    let (mut corrections, roles) = (observed.clone(), Arc::make_mut(&mut profile.roles));
    roles.resize(observed.values().len(), Role::Plain);
    for (index, correction) in corrections.values_mut().iter_mut().enumerate() {
        let datum = f64::from(std::mem::take(correction)) / sigma;
        let [signal, mean, slope] = response.at(|row| row[1], f64::from(denoised.values()[index]) / sigma);
        let slope = slope.max(LEAST_SLOPE);
        deviations.values_mut()[index] /= slope as f32;
        if roles[index] == Role::Plain && !datum.is_nan() {
            *correction = (sigma * (signal + (datum - mean) / slope - datum)) as f32;
            roles[index] = if signal < DARK { Role::Rectified } else { Role::Plain };
        }
    }
    (profile.curves, profile.corrections) = (None, Some(Arc::new(corrections)));
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{FRAC_PI_2, TAU};

    use super::*;

    #[test]
    fn the_responses_have_their_closed_forms() {
        let at = |origin: Origin, signal: f64| {
            Response::of(origin).unwrap().0.0.into_iter().find(|row| row[0] == signal).unwrap()
        };
        let [_, mean, variance] = at(Origin::Clipping(1.0), 0.0);
        assert!((mean - TAU.sqrt().recip()).abs() < 2e-3 && (variance - (0.5 - TAU.recip())).abs() < 2e-3);
        let [_, mean, variance] = at(Origin::Magnitude(1.0), 0.0);
        assert!((mean - FRAC_PI_2.sqrt()).abs() < 2e-3 && (variance - (2.0 - FRAC_PI_2)).abs() < 2e-3);
        assert!((at(Origin::Magnitude(1.0), 16.0)[1] - 16.0 - 1.0 / 32.0).abs() < 1e-3);
    }
}
