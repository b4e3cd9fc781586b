//! The noise: how a prediction is compared with one datum.

pub(crate) mod bounds;
pub(crate) mod counts;
pub(crate) mod curve;
pub(crate) mod imaging;
pub(crate) mod level;
pub(crate) mod profile;
pub(crate) mod spectrum;
pub(crate) mod weights;
pub(crate) mod words;

use bounds::{Bounds, Wall};
use counts::Counts;
use profile::Role;
use weights::Weights;

use super::units::Units;
use crate::{Loss, Settings};

/// The data term is `beta Σ weight · loss(prediction, datum)`. A weight is at most 1, and 0 makes a hole.
#[derive(Clone, Debug)]
pub(crate) struct Noise {
    /// The deviation that is reported, and that a given `lambda` refers to. It is in the user's units.
    pub sigma: f64,
    /// The inverse variance of a datum of weight 1, in the model's units.
    pub beta: f64,
    pub loss: DatumLoss,
    pub bounds: Bounds,
    /// Under `--positive`. It is also among the bounds if the predictions are the pixels.
    pub wall: Option<Wall>,
    pub weights: Weights,
}

/// The loss of one datum `y` at the prediction `z`, in the model's units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum DatumLoss {
    /// `(z - y)² / 2`.
    Squared,
    /// The same up to a residual of `limit` over the root of the weight, and linear beyond.
    Huber { limit: f32 },
    /// `log(1 + exp(z)) - y z`.
    Logistic,
    /// `z - y log z`, in photons.
    Poisson(Counts),
}

impl Noise {
    /// White noise of one level.
    pub fn new(settings: &Settings, sigma: f64, units: &Units) -> Self {
        let loss = match settings.loss {
            // The Poisson loss needs a camera, and [`imaging::noise`] puts it in.
            Loss::Squared | Loss::Poisson => DatumLoss::Squared,
            // Shaders may have neither infinities nor subnormal numbers.
            Loss::Huber => {
                DatumLoss::Huber { limit: ((settings.huber_delta * (sigma / units.unit)) as f32).clamp(1e-20, 1e30) }
            }
            Loss::Logistic => DatumLoss::Logistic,
        };
        let beta = (units.unit / sigma).powi(2);
        Self { sigma, beta, loss, bounds: Bounds::default(), wall: None, weights: Weights::even(beta) }
    }

    /// The value and the weight that the kernels take for datum number `index`, whose `value` is in the model's units.
    pub fn datum(&self, index: usize, value: f32) -> (f32, f32) {
        let weights = &self.weights;
        let weight = if weights.are_even() { 1.0 } else { (weights.precision(index, value) / self.beta) as f32 };
        // The kernels know a lower bound by its value.
        let value = match self.bounds.ceiling {
            Some(ceiling) if weights.profile.role(index) == Role::LowerBound => ceiling.level,
            Some(ceiling) => value.min(ceiling.level.next_down().min(ceiling.level - f32::EPSILON)),
            None => value,
        };
        (value, weight)
    }

    /// Whether every datum has the same quadratic loss, and nothing else enters the data term.
    pub fn is_plain(&self) -> bool {
        self.loss.is_quadratic() && self.weights.are_even() && self.bounds.ceiling.is_none() && self.wall.is_none()
    }

    /// The wall, if the kernel of the loss does not see the pixels.
    pub fn separate_wall(&self) -> Option<Wall> {
        self.wall.filter(|_| self.bounds.wall.is_none())
    }
}

impl DatumLoss {
    /// A bound on the second derivative.
    pub fn curvature(self) -> f64 {
        match self {
            Self::Squared | Self::Huber { .. } | Self::Poisson(_) => 1.0,
            Self::Logistic => 0.25,
        }
    }

    /// Whether the likelihood is Gaussian, so that the data may be rotated or filtered beforehand.
    pub fn is_quadratic(self) -> bool {
        match self {
            Self::Squared => true,
            Self::Huber { .. } | Self::Logistic | Self::Poisson(_) => false,
        }
    }

    /// Whether it explains data that lie far from their neighbours as noise.
    pub fn expects_outliers(self) -> bool {
        match self {
            Self::Huber { .. } => true,
            Self::Squared | Self::Logistic | Self::Poisson(_) => false,
        }
    }
}
