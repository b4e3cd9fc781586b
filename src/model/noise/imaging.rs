//! From a noise profile to the data term of an image: its weights, its loss and its bounds.

use super::bounds::{Bounds, Ceiling, Wall};
use super::counts::{Counts, LEAST_COUNT, Leeway};
use super::profile::{NoiseProfile, Role};
use super::weights::{Photons, Weights, typical_deviation};
use super::{DatumLoss, Noise};
use crate::model::forward::Forward;
use crate::model::units::Units;
use crate::{Prior, Settings};

/// The wall is this many times narrower than the posterior of a pixel. A run takes as many times longer where it acts,
/// and its error falls with the square. Under the adaptive prior, the fit of the scales errs by more than the first.
const WALL_SHARPNESS_IF_ADAPTIVE: f64 = 8.0;
const WALL_SHARPNESS: f64 = 16.0;

/// What the data term of an image is made from.
pub(crate) struct Imaging<'a> {
    pub settings: &'a Settings,
    pub profile: &'a NoiseProfile,
    pub sigma: f64,
    /// Those that are usable.
    pub data: &'a [f32],
    pub forward: &'a Forward,
    /// With one offset for all channels, if the term has a level of its own.
    pub units: Units,
    /// Under `--positive`, the least that a pixel may be.
    pub floor: Option<f32>,
}

pub(crate) fn noise(imaging: &Imaging) -> Noise {
    let Imaging { settings, profile, sigma, data, forward, units, floor } = *imaging;
    let typical = typical_deviation(profile, data, sigma);
    let even = Noise::new(settings, typical, &units);
    let is_adaptive = settings.prior == Prior::Adaptive;
    let photons = profile.camera.filter(|_| profile.is_counted).map(|camera| Photons {
        zero: (camera.zero() - f64::from(units.offsets[0])) / units.unit,
        gain: camera.gain / units.unit,
        strength: settings.beta.or(settings.sigma.map(|sigma| sigma.powi(-2))).unwrap_or(1.0) / profile.inflation(),
        inflation: profile.inflation(),
        leeway: if is_adaptive { Leeway::Narrow } else { Leeway::Wide },
    });
    let per_deviation = profile.inflation().sqrt() / units.unit;
    let weights = Weights { profile: profile.clone(), photons, per_deviation, ..even.weights };
    let observed = || (0..data.len()).filter(|&index| !data[index].is_nan());
    let beta = match profile.deviations {
        Some(_) => observed().map(|index| weights.precision(index, units.inward(data[index], 0))).fold(0.0, f64::max),
        None => even.beta,
    };
    let loss = if weights.are_even() { even.loss } else { Noise::new(settings, units.unit / beta.sqrt(), &units).loss };
    let loss = photons.map_or(loss, |Photons { zero, gain, strength, .. }| {
        DatumLoss::Poisson(Counts {
            zero: zero as f32,
            pull: (strength / gain / beta) as f32,
            least: (LEAST_COUNT * gain) as f32,
        })
    });
    let ceiling = profile.ceiling.filter(|_| profile.roles.contains(&Role::LowerBound));
    let ceiling = ceiling.map(|level| Ceiling { level: units.inward(level, 0), deviation: beta.powf(-0.5) as f32 });
    let wall = floor.map(|floor| {
        let least_variance = observed().map(|index| weights.variance(index)).fold(f64::MAX, f64::min);
        let from_prior = settings.lambda.map_or(f64::MAX, |lambda| sigma * sigma / (lambda * units.unit));
        let width = (least_variance.sqrt() * forward.spread()).min(from_prior);
        let sharpness = if is_adaptive { WALL_SHARPNESS_IF_ADAPTIVE } else { WALL_SHARPNESS };
        Wall::new(units.inward(floor, 0), width / sharpness, beta)
    });
    let bounds = Bounds { ceiling, wall: wall.filter(|_| forward.is_identity()) };
    Noise { sigma, beta, loss, bounds, wall, weights }
}
