//! What the fit leaves of the data of an image or a signal.
//!
//! Under the model, the variance of a residual and that of its prediction add up to that of the noise, and so for any
//! linear combination. So residuals may be small and far from white, but in no band and at no place larger than the noise.

use super::assumptions::Assumptions;
use super::blocks::{self, BANDS, pooled};
use super::field::Field;
use crate::stats::significance::{VarianceRatio, score_limit};

/// Residuals hold more than noise from so many times its variance on.
const MOST_POWER: f64 = 1.3;
/// A given lambda is taken to be rough, and so may leave more.
const LAMBDA_ALLOWANCE: f64 = 1.3;
/// A noise that is a floor or an estimate is not exact. This keeps its error from making outliers of a large image's tail.
const TAIL_ALLOWANCE: f64 = 1.15;
/// Outliers matter if they are this share of the data,
const LEAST_OUTLIERS: f64 = 1e-4;
/// or if one is so many times beyond the limit.
const GROSS: f64 = 2.0;
/// Residuals are cut off at so many deviations where single ones are not to count.
const CUT_OFF: f64 = 3.5;

pub(super) struct Outliers {
    pub count: usize,
    pub largest: f64,
    /// The share of them that are within the blur's reach of an edge.
    pub at_edges: f64,
}

fn allowance(assumptions: &Assumptions) -> f64 {
    if assumptions.settings.lambda.is_some() { LAMBDA_ALLOWANCE } else { 1.0 }
}

/// The residuals that are too large for the noise, if they matter.
pub(super) fn outliers(field: &Field, assumptions: &Assumptions) -> Option<Outliers> {
    let limit = score_limit(field.count) * TAIL_ALLOWANCE * allowance(assumptions);
    let is_at_edge = |index: usize| {
        let (y, x) = (index / field.channels / field.width, index / field.channels % field.width);
        let is_near = |at: usize, side: usize| side > 1 && at.min(side - 1 - at) < assumptions.reach;
        is_near(y, field.height) || is_near(x, field.width)
    };
    let (mut count, mut largest, mut at_edges) = (0, 0.0, 0);
    for (index, residual) in field.residuals().filter(|(_, residual)| residual.abs() > limit) {
        if normal_score(residual, f64::from(field.deviations[index]) / field.gain) > limit {
            count += 1;
            largest = residual.abs().max(largest);
            at_edges += usize::from(is_at_edge(index));
        }
    }
    (count > 0 && (count as f64 >= LEAST_OUTLIERS * field.count as f64 || largest > GROSS * limit)).then(|| Outliers {
        count,
        largest,
        at_edges: at_edges as f64 / count as f64,
    })
}

/// The size of a normal number that is as rare as this `residual`, where the deviation is so many `photons`.
/// Counts have a long upper tail, which Anscombe's root takes in.
fn normal_score(residual: f64, photons: f64) -> f64 {
    if residual < 0.0 || photons.is_infinite() {
        return residual.abs();
    }
    let root = |count: f64| 2.0 * (count + 0.375).sqrt();
    root(photons * (photons + residual)) - root(photons * photons)
}

/// The power of the residuals in each band, in the channel where it is greatest. `None` where it is no more than noise.
pub(super) fn excess(field: &Field, assumptions: &Assumptions) -> [Option<f64>; BANDS] {
    let all = blocks::of_residuals(field, CUT_OFF);
    let channels: Vec<Vec<_>> = (0..field.channels)
        .map(|channel| all.iter().filter(|block| block.channel == channel).copied().collect())
        .collect();
    std::array::from_fn(|band| {
        let powers = channels.iter().map(|blocks| pooled(blocks, band));
        powers.filter(|&power| is_excess(power, field, assumptions)).map(|power| power.ratio).reduce(f64::max)
    })
}

pub(super) fn is_excess(power: VarianceRatio, field: &Field, assumptions: &Assumptions) -> bool {
    let power = power.over(assumptions.widening() * allowance(assumptions));
    power.against_estimate(field.freedom_of_estimate(assumptions)).is_above(MOST_POWER)
}

/// The mean square of the residuals, and the mean variance of the posterior over that of the noise.
///
/// Without blur the second is the leverage, and under the model the two add up to 1.
pub(super) fn size(field: &Field) -> (VarianceRatio, f64) {
    let (mut count, mut squares, mut leverage, mut variance_of_squares) = (0.0, 0.0, 0.0, 0.0);
    for (index, residual) in field.residuals() {
        let variance = f64::from(field.deviations[index]).powi(2);
        count += 1.0;
        squares += residual * residual;
        leverage += f64::from(field.std[index]).powi(2) / variance;
        variance_of_squares += field.efficiency(variance).recip();
    }
    (VarianceRatio { ratio: squares / count, freedom: count * count / variance_of_squares }, leverage / count)
}
