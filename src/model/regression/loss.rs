//! The loss of one row, in double precision.

use crate::{Loss, Settings};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RowLoss {
    Squared,
    /// Linear beyond a residual of `limit`.
    Huber {
        limit: f64,
    },
    Logistic,
}

impl RowLoss {
    /// For a response whose noise has the deviation `sigma`.
    pub fn new(settings: &Settings, sigma: f64) -> Self {
        match settings.loss {
            Loss::Squared => Self::Squared,
            Loss::Huber => Self::Huber { limit: settings.huber_delta * sigma },
            Loss::Logistic => Self::Logistic,
            Loss::Poisson => unreachable!("it is refused for regressions"),
        }
    }

    pub fn value(self, prediction: f64, response: f64) -> f64 {
        let residual = prediction - response;
        match self {
            Self::Squared => residual * residual / 2.0,
            Self::Huber { limit } => {
                let inner = residual.abs().min(limit);
                inner * (residual.abs() - inner / 2.0)
            }
            Self::Logistic => (prediction.max(0.0) - response * prediction) + (-prediction.abs()).exp().ln_1p(),
        }
    }

    /// The derivative by the prediction.
    pub fn slope(self, prediction: f64, response: f64) -> f64 {
        match self {
            Self::Squared => prediction - response,
            Self::Huber { limit } => (prediction - response).clamp(-limit, limit),
            // Taken from the side of the row's class, so that a small slope keeps its digits.
            Self::Logistic if response > 0.5 => -1.0 / (1.0 + prediction.exp()),
            Self::Logistic => 1.0 / (1.0 + (-prediction).exp()),
        }
    }

    pub fn curvature(self, prediction: f64, response: f64) -> f64 {
        match self {
            Self::Squared => 1.0,
            Self::Huber { limit } => f64::from((prediction - response).abs() <= limit),
            Self::Logistic => {
                let odds = (-prediction.abs()).exp();
                odds / (1.0 + odds).powi(2)
            }
        }
    }

    pub fn most_curvature(self) -> f64 {
        self.curvature(0.0, 0.0)
    }
}
