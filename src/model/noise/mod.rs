//! The noise: how a prediction is compared with one datum.

pub(crate) mod curve;
pub(crate) mod level;
pub(crate) mod spectrum;
pub(crate) mod survey;

use super::units::Units;
use crate::{Loss, Settings};

/// The data term is `beta Σ weight · loss(prediction, datum)`. A weight of 0 makes a hole.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Noise {
    /// The deviation, in the user's units.
    pub sigma: f64,
    /// The inverse variance, in the model's units.
    pub beta: f64,
    pub loss: DatumLoss,
}

/// The loss of one datum `y` at the prediction `z`, in the model's units.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum DatumLoss {
    /// `(z - y)² / 2`.
    Squared,
    /// The same up to a residual of `limit`, and linear beyond.
    Huber { limit: f32 },
    /// `log(1 + exp(z)) - y z`.
    Logistic,
}

impl Noise {
    pub fn new(settings: &Settings, sigma: f64, units: &Units) -> Self {
        let loss = match settings.loss {
            Loss::Squared => DatumLoss::Squared,
            // Shaders may have neither infinities nor subnormal numbers.
            Loss::Huber => {
                DatumLoss::Huber { limit: ((settings.huber_delta * (sigma / units.unit)) as f32).clamp(1e-20, 1e30) }
            }
            Loss::Logistic => DatumLoss::Logistic,
        };
        Self { sigma, beta: (units.unit / sigma).powi(2), loss }
    }
}

impl DatumLoss {
    /// A bound on the second derivative.
    pub fn curvature(self) -> f64 {
        match self {
            Self::Squared | Self::Huber { .. } => 1.0,
            Self::Logistic => 0.25,
        }
    }

    /// Whether the likelihood is Gaussian, so that the data may be rotated or filtered beforehand.
    pub fn is_quadratic(self) -> bool {
        match self {
            Self::Squared => true,
            Self::Huber { .. } | Self::Logistic => false,
        }
    }

    /// Whether it explains data that lie far from their neighbours as noise.
    pub fn expects_outliers(self) -> bool {
        match self {
            Self::Huber { .. } => true,
            Self::Squared | Self::Logistic => false,
        }
    }
}
