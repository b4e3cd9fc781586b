//! The tests of the residuals of a linear instrument.

use super::assumptions::Assumptions;
use super::misfit::Misfit;
use crate::Array;
use crate::api::sensing::Sensed;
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
/// Sound scans with little noise reach 0.3, since the prior smooths a little. A centre that is a quarter of a pixel off gives 0.66.
const LEAST_CORRELATION: f64 = 1.0 / 3.0;
/// In deviations, where the loss expects outliers.
const CUT_OFF: f32 = 3.0;

pub(super) fn misfit(residuals: &Array, sensed: &Sensed, assumptions: &Assumptions) -> Option<Misfit> {
    alike(residuals, assumptions)
        .or_else(|| by_size(residuals.values(), sensed.channels() * sensed.pixels(), assumptions))
}

/// Whether neighbours along some axis of the data have like residuals. An estimate of the noise grows with any misfit and so
/// hides its size, but not this.
fn alike(residuals: &Array, assumptions: &Assumptions) -> Option<Misfit> {
    let (shape, values) = (residuals.shape(), residuals.values());
    let cut_off = if assumptions.expects_outliers() { CUT_OFF } else { f32::MAX };
    let along = |axis: usize| {
        let stride: usize = shape[axis + 1..].iter().product();
        let pairs = (stride..values.len()).filter(|at| !(at / stride).is_multiple_of(shape[axis]));
        let pairs = pairs.map(|at| [at, at - stride].map(|at| f64::from(values[at].clamp(-cut_off, cut_off))));
        let [count, cross, squares] =
            pairs.filter(|[a, b]| !(a + b).is_nan()).fold([0.0; 3], |[count, cross, squares], [a, b]| {
                [count + 1.0, cross + a * b, squares + (a * a + b * b) / 2.0]
            });
        Some(cross / squares).filter(|correlation| (correlation - LEAST_CORRELATION) * count.sqrt() > score_limit(1))
    };
    (0..shape.len()).filter_map(along).reduce(f64::max).map(|correlation| Misfit::Serial { correlation })
}

/// Of an image of so many `pixels`, each of which may absorb one datum.
fn by_size(residuals: &[f32], pixels: usize, assumptions: &Assumptions) -> Option<Misfit> {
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
