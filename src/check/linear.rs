//! The tests of the residuals of a linear instrument.

use super::assumptions::Assumptions;
use super::misfit::Misfit;
use crate::model::noise::level::{NORMAL_MEDIAN, median};
use crate::stats::significance::{VarianceRatio, score_limit};

/// The residuals are too large from so many times the variance of the noise on, and too small under this share of it.
const MOST_POWER: f64 = 1.5;
const LEAST_POWER: f64 = 0.5;
/// The asymptotic efficiency of the median absolute deviation of normal data.
const MEDIAN_EFFICIENCY: f64 = 0.37;
/// Outliers matter if they are this share of the data, or if one is so many times beyond the limit.
const LEAST_OUTLIERS: f64 = 1e-3;
const GROSS: f64 = 2.0;

/// Of an image of so many `pixels`, each of which may absorb one datum.
pub(super) fn misfit(residuals: &[f32], pixels: usize, assumptions: &Assumptions) -> Option<Misfit> {
    let sizes: Vec<f64> = residuals.iter().filter(|residual| !residual.is_nan()).map(|&r| f64::from(r).abs()).collect();
    let count = sizes.len() as f64;
    let typical = median(sizes.clone()) / NORMAL_MEDIAN;
    let power = VarianceRatio { ratio: typical * typical, freedom: MEDIAN_EFFICIENCY * count };
    if power.over(assumptions.widening()).is_above(MOST_POWER) {
        let ratio = typical;
        return Some(if assumptions.noise_is_given() { Misfit::Level { ratio } } else { Misfit::Structure { ratio } });
    }
    let limit = score_limit(sizes.len()) * typical.max(1.0);
    let (far, largest) =
        (sizes.iter().filter(|&&size| size > limit).count(), sizes.iter().copied().fold(0.0, f64::max));
    if (far as f64 > LEAST_OUTLIERS * count || largest > GROSS * limit) && !assumptions.expects_outliers() {
        return Some(Misfit::Outliers { count: far, largest });
    }
    let spare = (1.0 - pixels as f64 / count).max(0.0);
    let at_most = VarianceRatio { ratio: power.ratio / spare, freedom: power.freedom * spare };

    (assumptions.noise_is_given() && at_most.is_below(LEAST_POWER))
        .then(|| Misfit::Level { ratio: at_most.ratio.sqrt() })
}
