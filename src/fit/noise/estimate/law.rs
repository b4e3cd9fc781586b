//! Chooses how the variance depends on the signal: not at all, as in a camera, or along a few knots.

use super::bins::{Bin, PRECISE};
use super::fit::{self, Line, Prediction, SIGNIFICANT};
use super::known::Known;
use super::picture::Values;
use crate::model::noise::curve::{Camera, Curve};

/// Below so many photons, raw counts are taken for what they are even where one level would fit them.
const FEW_PHOTONS: f64 = 10.0;
/// Above that, they have to fit better than one level by this much.
const PLAINLY_BETTER: f64 = 6.0;
/// Without read noise, the variance stops falling at that of so many photons.
const LEAST_PHOTONS: f64 = 0.05;
/// It also stops at this share of the least variance that was measured.
const LEAST_SHARE: f64 = 0.25;

#[derive(Clone, Debug)]
pub(super) enum Law {
    Constant(f64),
    Camera(Camera),
    Knots(Curve),
}

impl Law {
    /// The simplest that the bins allow. `None` if there are none.
    pub fn choose(bins: &[Bin], values: &Values) -> Option<Self> {
        let mut best = Self::Constant(fit::line_of_slope(bins, 0.0)?.intercept);
        let line = fit::free_line(bins).map(|line| Self::Camera(camera_of(line, None, None)));
        for other in line.into_iter().chain(fit::knotted(bins).map(Self::Knots)) {
            if other.predict(bins).beats(&best.predict(bins), bins) {
                best = other;
            }
        }
        let darkest = bins.iter().map(|bin| bin.signal).fold(f64::INFINITY, f64::min);
        let is_plain = |counts: &Camera| {
            let [plain, fitted] = [&Self::Camera(*counts), &best].map(|law| law.predict(bins).misfit(bins));
            let is_needed = !matches!(best, Self::Constant(_)) || darkest - counts.offset < FEW_PHOTONS * counts.gain;
            is_measured(bins) && plain < fitted + if is_needed { SIGNIFICANT } else { -PLAINLY_BETTER }
        };
        // With no read noise, a pedestal shows as many pixels at the least value.
        let offsets = [Some(0.0), (values.quantile(0.01) == values.low).then_some(values.low)];
        let offsets = offsets.into_iter().flatten().filter(|&offset| values.step > 0.0 && offset <= values.low);
        let counts = offsets.map(|offset| Camera { gain: values.step, offset, read_noise: 0.0 }).find(is_plain);
        Some(counts.map_or(best, Self::Camera))
    }

    pub fn predict(&self, bins: &[Bin]) -> Prediction {
        match self {
            Self::Constant(variance) => Prediction::new(bins, 1, |_| *variance),
            Self::Camera(camera) => Prediction::new(bins, 2, |signal| line_of(camera).at(signal)),
            Self::Knots(curve) => Prediction::new(bins, curve.knots.len() + 1, |signal| curve.at(signal)),
        }
    }

    /// With no variance below `least`.
    pub fn curve(&self, bins: &[Bin], least: f64) -> Curve {
        match self {
            Self::Constant(variance) => Curve { knots: vec![(0.0, variance.max(least))], slope: 0.0 },
            Self::Camera(camera) => {
                let Camera { gain, offset, read_noise } = *camera;
                let darkest = bins.iter().map(|bin| line_of(camera).at(bin.signal)).reduce(f64::min).unwrap_or(0.0);
                let guard = if read_noise > 0.0 { 0.0 } else { LEAST_SHARE * darkest };
                let start = (read_noise * read_noise).max(guard).max(LEAST_PHOTONS * gain * gain).max(least);
                Curve { knots: vec![(offset + (start - read_noise * read_noise) / gain, start)], slope: gain }
            }
            Self::Knots(curve) => Curve {
                knots: curve.knots.iter().map(|&(signal, variance)| (signal, variance.max(least))).collect(),
                slope: curve.slope,
            },
        }
    }
}

/// For a user who has said that there is a camera. What is not known is fitted, or else is that of raw counts.
pub(super) fn known_camera(bins: &[Bin], values: &Values, known: &Known) -> Camera {
    let count = if values.step > 0.0 { values.step } else { known.full_scale.recip() };
    let plain = Camera {
        gain: known.gain.unwrap_or(count),
        offset: known.offset.unwrap_or(0.0),
        read_noise: known.read_noise.unwrap_or(0.0),
    };
    let dark = (plain.offset, plain.read_noise * plain.read_noise);
    let sloped = fit::line_of_slope(bins, plain.gain);
    let (anchored, free) = match (known.gain, known.offset.and(known.read_noise)) {
        (Some(_), Some(_)) => return plain,
        (Some(_), None) => (None, None),
        (None, Some(_)) => (fit::line_through(bins, dark), None),
        (None, None) => (fit::line_through(bins, dark), fit::free_line(bins)),
    };
    let sloped = sloped.filter(|_| known.offset.and(known.read_noise).is_none());
    let fitted = [(anchored, 1.0), (sloped, 1.0), (free, 2.0)]
        .into_iter()
        .filter_map(|(line, parameters)| Some((camera_of(line?, known.offset, known.read_noise), parameters)));
    // Each departure from the plain camera has to be significant.
    let cost = |&(camera, parameters): &(Camera, f64)| {
        Law::Camera(camera).predict(bins).misfit(bins) + parameters * SIGNIFICANT
    };
    let (best, _) = fitted.fold((plain, 0.0), |best, other| if cost(&other) < cost(&best) { other } else { best });
    Camera { gain: known.gain.unwrap_or(best.gain), ..best }
}

/// Whether the noise shows somewhere without texture.
pub(super) fn is_measured(bins: &[Bin]) -> bool {
    bins.iter().map(Bin::precision).sum::<f64>() > PRECISE
}

fn line_of(camera: &Camera) -> Line {
    Line::through((camera.offset, camera.read_noise * camera.read_noise), camera.gain)
}

/// A line cannot tell the offset from the read noise. With neither known, the read noise is 0.
fn camera_of(line: Line, offset: Option<f64>, read_noise: Option<f64>) -> Camera {
    let read_noise = read_noise.unwrap_or_else(|| offset.map_or(0.0, |offset| line.at(offset).max(0.0).sqrt()));
    let offset = offset.unwrap_or((read_noise * read_noise - line.intercept) / line.slope);
    Camera { gain: line.slope, offset, read_noise }
}
