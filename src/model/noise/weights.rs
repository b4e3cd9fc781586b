//! The weight of each datum of an image.

use super::counts::{self, Leeway};
use super::profile::{NoiseProfile, Role};

/// No datum counts as less noisy than this share of a typical one, which single precision could not follow.
const LEAST_DEVIATION: f64 = 1e-4;
/// The most data from which a typical one is taken.
const SAMPLE: usize = 1 << 16;

#[derive(Clone, Debug)]
pub(crate) struct Weights {
    pub profile: NoiseProfile,
    /// The variance of a typical datum as the likelihood takes it, in the model's units.
    pub typical_variance: f64,
    /// Turns a deviation of the profile's into one of the likelihood's, in the model's units.
    pub(super) per_deviation: f64,
    /// Under the Poisson loss.
    pub(super) photons: Option<Photons>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Photons {
    /// In the model's units.
    pub zero: f64,
    pub gain: f64,
    /// What multiplies the loss: a given `beta`, over the inflation for correlated noise.
    pub strength: f64,
    pub inflation: f64,
    pub leeway: Leeway,
}

/// The median deviation of the `data`, as the likelihood takes it. `sigma` serves where they have none of their own.
pub(crate) fn typical_deviation(profile: &NoiseProfile, data: &[f32], sigma: f64) -> f64 {
    let own = profile.deviations.as_ref().map(|deviations| {
        let observed = || data.iter().zip(deviations.values()).filter(|pair| !pair.0.is_nan());
        // An odd step that is no multiple of 3 favours no channel.
        let step = observed().count() / SAMPLE / 6 * 6 + 1;
        super::level::median(observed().step_by(step).map(|pair| f64::from(*pair.1)).collect())
    });
    own.unwrap_or(sigma) * profile.inflation().sqrt()
}

impl Weights {
    /// All alike, with this inverse variance.
    pub fn even(beta: f64) -> Self {
        Self { profile: NoiseProfile::default(), typical_variance: beta.recip(), per_deviation: 1.0, photons: None }
    }

    pub fn are_even(&self) -> bool {
        self.profile.deviations.is_none()
    }

    /// Whether the loss is Poisson's, with rates that stay well above their knees.
    pub fn is_narrowly_counted(&self) -> bool {
        self.photons.is_some_and(|photons| photons.leeway == Leeway::Narrow)
    }

    /// Whether the loss is Poisson's, and so skewed that it can move the flux by a percent.
    pub fn is_skewed(&self) -> bool {
        const FEWEST_PHOTONS: f64 = 3.0;
        self.photons.is_some_and(|photons| self.typical_variance < FEWEST_PHOTONS * photons.gain.powi(2))
    }

    /// Of datum number `index`, as the likelihood takes it, in the model's units.
    pub fn variance(&self, index: usize) -> f64 {
        let Some(deviations) = &self.profile.deviations else { return self.typical_variance };
        let variance = (f64::from(deviations.values()[index]) * self.per_deviation).powi(2);
        variance.max(LEAST_DEVIATION.powi(2) * self.typical_variance)
    }

    /// `beta` times the weight of that datum, whose `value` is in the model's units.
    pub(super) fn precision(&self, index: usize, value: f32) -> f64 {
        match self.photons.filter(|_| self.profile.role(index) != Role::LowerBound) {
            Some(Photons { zero, gain, strength, inflation, leeway }) => {
                let count = ((f64::from(value) - zero) / gain).abs();
                strength * counts::curvature(count, self.variance(index) / inflation / (gain * gain), leeway)
                    / (gain * gain)
            }
            None => self.variance(index).recip(),
        }
    }
}
