//! What a run must reach to count as converged.

use crate::{Effort, Settings};

/// The shares of all values, and of those in holes, that may miss the limits of a single value.
pub(crate) const MAY_FAIL: [f64; 2] = [0.01, 0.05];

/// The Monte Carlo errors of [`Effort::Normal`] and [`Effort::Quick`]. An error `e` adds `e²` to the mean's squared
/// error, which is 0.04 and 0.2 dB, and about half of that to the interval score.
const ERRORS: [f64; 2] = [0.1, 0.22];
const RHAT_LIMIT: f64 = 1.05;
/// A random walk that has not begun to settle has the square of R-hat 3.
const RHAT_OF_A_WALK: f64 = 1.73;
/// A drift that all chains share does not show between families, but it holds the ESS to one for each batch, and a chain
/// has eight. R-hat itself needs about ten for each family, so this costs a sound run nothing.
const ESS_OF_A_FAMILY: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Goal {
    /// Nearly every value has this ESS.
    Ess(f64),
    /// Over all values, and over those in holes, the mean's Monte Carlo error is this share of the deviation, rms.
    Error(f64),
}

impl Goal {
    /// For completed `settings`, and so many `families` of chains or none.
    pub fn of(settings: &Settings, families: usize) -> Self {
        match settings.effort {
            Some(Effort::Normal) => Self::Error(ERRORS[0]),
            Some(Effort::Quick) => Self::Error(ERRORS[1]),
            Some(Effort::Thorough) | None => Self::Ess(settings.target_ess.max(ESS_OF_A_FAMILY * families as f64)),
        }
    }

    /// That of each value, or the harmonic mean of all.
    pub fn ess(self) -> f64 {
        match self {
            Self::Ess(ess) => ess,
            Self::Error(error) => error.powi(-2).round(),
        }
    }

    /// The most that R-hat may be.
    pub fn rhat(self) -> f64 {
        match self {
            Self::Ess(_) => RHAT_LIMIT,
            Self::Error(_) => RHAT_OF_A_WALK,
        }
    }

    /// Whether one value keeps to its own limits.
    pub fn is_met_by(self, ess: f64, rhat: f64) -> bool {
        rhat < self.rhat()
            && match self {
                Self::Ess(least) => ess >= least,
                Self::Error(_) => true,
            }
    }

    /// How many times as long the chains would have to be for that.
    pub fn shortfall(self, ess: f64, rhat: f64) -> f64 {
        let of_rhat = (rhat * rhat - 1.0) / (self.rhat().powi(2) - 1.0);
        match self {
            Self::Ess(least) => (least / ess).max(of_rhat),
            Self::Error(_) => of_rhat,
        }
    }
}

/// The squared Monte Carlo error of a mean, over the variance. A value without an ESS counts as one draw.
pub(crate) fn squared_error(ess: f64) -> f64 {
    ess.recip().min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drift_that_leaves_one_draw_a_batch_fails_however_low_the_target() {
        let (families, batches, settings) = (32, 8.0, Settings { target_ess: 50.0, ..Settings::default() });
        assert!(!Goal::of(&settings, families).is_met_by(batches * families as f64, 1.0));
        assert!(Goal::of(&settings, 0).is_met_by(50.0, 1.0));
    }
}
