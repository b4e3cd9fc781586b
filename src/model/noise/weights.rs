//! From an instrument to the data term of an image: the weight of each datum, its loss and its bounds.

use super::bounds::{Bounds, Ceiling, Wall};
use super::counts::{self, Counts, LEAST_COUNT, Leeway};
use super::instrument::{Instrument, Role};
use super::{DatumLoss, Noise};
use crate::model::forward::Forward;
use crate::model::units::Units;
use crate::{Prior, Settings};

/// No datum counts as less noisy than this share of a typical one, which single precision could not follow.
const LEAST_DEVIATION: f64 = 1e-4;
/// The wall is this many times narrower than the posterior of a pixel. A run takes as many times longer where it acts,
/// and its error falls with the square. Under the adaptive prior, the fit of the scales errs by more than the first.
const WALL_SHARPNESS_IF_ADAPTIVE: f64 = 8.0;
const WALL_SHARPNESS: f64 = 16.0;
/// The most data from which a typical one is taken.
const SAMPLE: usize = 1 << 16;

#[derive(Clone, Debug)]
pub(crate) struct Weights {
    pub instrument: Instrument,
    /// The variance of a typical datum as the likelihood takes it, in the model's units.
    pub typical_variance: f64,
    /// Turns a deviation of the instrument's into one of the likelihood's, in the model's units.
    per_deviation: f64,
    /// Under the Poisson loss.
    photons: Option<Photons>,
}

#[derive(Clone, Copy, Debug)]
struct Photons {
    /// In the model's units.
    zero: f64,
    gain: f64,
    /// What multiplies the loss: a given `beta`, over the inflation for correlated noise.
    strength: f64,
    inflation: f64,
    leeway: Leeway,
}

/// The median deviation of the `data`, as the likelihood takes it. `sigma` serves where they have none of their own.
pub(crate) fn typical_deviation(instrument: &Instrument, data: &[f32], sigma: f64) -> f64 {
    let own = instrument.deviations.as_ref().map(|deviations| {
        let observed = || data.iter().zip(deviations.values()).filter(|pair| !pair.0.is_nan());
        // An odd step that is no multiple of 3 favours no channel.
        let step = observed().count() / SAMPLE / 6 * 6 + 1;
        super::level::median(observed().step_by(step).map(|pair| f64::from(*pair.1)).collect())
    });
    own.unwrap_or(sigma) * instrument.inflation().sqrt()
}

/// What the data term of an image is made from.
pub(crate) struct Imaging<'a> {
    pub settings: &'a Settings,
    pub instrument: &'a Instrument,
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
    let Imaging { settings, instrument, sigma, data, forward, units, floor } = *imaging;
    let typical = typical_deviation(instrument, data, sigma);
    let even = Noise::new(settings, typical, &units);
    let is_adaptive = settings.prior == Prior::Adaptive;
    let photons = instrument.camera.filter(|_| instrument.is_counted).map(|camera| Photons {
        zero: (camera.zero() - f64::from(units.offsets[0])) / units.unit,
        gain: camera.gain / units.unit,
        strength: settings.beta.or(settings.sigma.map(|sigma| sigma.powi(-2))).unwrap_or(1.0) / instrument.inflation(),
        inflation: instrument.inflation(),
        leeway: if is_adaptive { Leeway::Narrow } else { Leeway::Wide },
    });
    let per_deviation = instrument.inflation().sqrt() / units.unit;
    let weights = Weights { instrument: instrument.clone(), photons, per_deviation, ..even.weights };
    let observed = || (0..data.len()).filter(|&index| !data[index].is_nan());
    let beta = match instrument.deviations {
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
    let ceiling = instrument.ceiling.filter(|_| instrument.roles.contains(&Role::LowerBound));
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

impl Weights {
    /// All alike, with this inverse variance.
    pub fn even(beta: f64) -> Self {
        Self { instrument: Instrument::default(), typical_variance: beta.recip(), per_deviation: 1.0, photons: None }
    }

    pub fn are_even(&self) -> bool {
        self.instrument.deviations.is_none()
    }

    /// Whether the loss is Poisson's, with rates that stay well above their knees.
    pub fn is_narrowly_counted(&self) -> bool {
        self.photons.is_some_and(|photons| photons.leeway == Leeway::Narrow)
    }

    /// Of datum number `index`, as the likelihood takes it, in the model's units.
    pub fn variance(&self, index: usize) -> f64 {
        let Some(deviations) = &self.instrument.deviations else { return self.typical_variance };
        let variance = (f64::from(deviations.values()[index]) * self.per_deviation).powi(2);
        variance.max(LEAST_DEVIATION.powi(2) * self.typical_variance)
    }

    /// `beta` times the weight of that datum, whose `value` is in the model's units.
    fn precision(&self, index: usize, value: f32) -> f64 {
        match self.photons.filter(|_| self.instrument.role(index) != Role::LowerBound) {
            Some(Photons { zero, gain, strength, inflation, leeway }) => {
                let count = ((f64::from(value) - zero) / gain).abs();
                strength * counts::curvature(count, self.variance(index) / inflation / (gain * gain), leeway)
                    / (gain * gain)
            }
            None => self.variance(index).recip(),
        }
    }
}

impl Noise {
    /// The value and the weight that the kernels take for datum number `index`, whose `value` is in the model's units.
    pub fn datum(&self, index: usize, value: f32) -> (f32, f32) {
        let weights = &self.weights;
        let weight = if weights.are_even() { 1.0 } else { (weights.precision(index, value) / self.beta) as f32 };
        // The kernels know a lower bound by its value.
        let value = match self.bounds.ceiling {
            Some(ceiling) if weights.instrument.role(index) == Role::LowerBound => ceiling.level,
            Some(ceiling) => value.min(ceiling.level.next_down().min(ceiling.level - f32::EPSILON)),
            None => value,
        };
        (value, weight)
    }

    /// Whether every datum has the same quadratic loss, and nothing else enters the data term.
    pub fn is_plain(&self) -> bool {
        self.loss.is_quadratic() && self.weights.are_even() && self.bounds.ceiling.is_none() && self.wall.is_none()
    }
}
