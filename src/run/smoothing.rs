//! Takes Monte Carlo noise out of the maps of a short run.
//!
//! The maps are rewritten as fields that vary slowly but for that noise: the way from the guide to the mean and from the
//! mean to each quantile, in deviations, and the logarithm of the deviation. The guide is thus a control variate for the
//! mean. Each field is then drawn towards its local average by the share of its local variance that the noise explains
//! (Lee 1980), so that an edge which stands out of the noise stays.

use std::f32::consts::TAU;

use rayon::prelude::*;

use crate::Array;
use crate::api::goal::squared_error;
use crate::model::fill::smooth;
use crate::model::guess::Guess;
use crate::model::space::Space;

/// The reach of the local average in a signal, an image and a volume, which then has some 25 values. Variances take twice that.
const REACH: [usize; 3] = [12, 2, 1];
/// No value moves by more of its own Monte Carlo errors, so a lone peak stays too (Efron and Morris 1971).
const LONGEST_MOVE: f32 = 2.0;

pub(super) struct Maps<'a> {
    pub mean: &'a mut Array,
    pub std: &'a mut Array,
    pub ess: &'a Array,
    /// In rising order.
    pub quantiles: (&'a [f64], &'a mut [Array]),
}

pub(super) fn smooth_maps(Maps { mean, std, ess, quantiles: (probabilities, quantiles) }: Maps, guide: &Guess) {
    let space = Space::of_image(mean.shape());
    let mut errors: Vec<f32> = ess.values().iter().map(|&ess| squared_error(ess.into()) as f32).collect();
    smooth(&mut errors, &space, 2 * REACH[space.dimensions() - 1]);
    let filter = Filter { space, errors };
    let (mean, std) = (mean.values_mut(), std.values_mut());
    let standard = |value: f32, about: f32, std: f32| if std > 0.0 { (value - about) / std } else { 0.0 };

    for (&probability, quantile) in probabilities.iter().zip(&mut *quantiles) {
        let ways = quantile.values_mut();
        update(ways, |at, value| standard(value, mean[at], std[at]));
        let z = (ways.iter().map(|&way| f64::from(way)).sum::<f64>() / ways.len() as f64) as f32;
        // The variance of a normal sample's quantile, less what its mean and its deviation account for.
        filter.apply(ways, (quantile_variance(probability as f32, z) - 1.0 - z * z / 2.0).max(0.0));
    }

    update(mean, |at, value| standard(value, guide.at(&space, at), std[at]));
    filter.apply(mean, 1.0);
    update(mean, |at, way| guide.at(&space, at) + way * std[at]);

    // The logarithm of a sample's deviation is too low by its mean's squared error: half for its own mean, half for its scatter.
    update(std, |at, value| value.max(f32::MIN_POSITIVE).ln() + filter.errors[at]);
    filter.apply(std, 0.5);
    update(std, |_, logarithm| logarithm.exp());

    for number in 0..quantiles.len() {
        let (lower, own) = quantiles.split_at_mut(number);
        let lower = lower.last().map(Array::values);
        update(own[0].values_mut(), |at, way| {
            (mean[at] + way * std[at]).max(lower.map_or(f32::MIN, |lower| lower[at]))
        });
    }
}

/// Of the quantile `z` of `n` standard normal draws, times `n`.
pub(super) fn quantile_variance(probability: f32, z: f32) -> f32 {
    probability * (1.0 - probability) * TAU * (z * z).exp()
}

fn update(values: &mut [f32], new: impl Fn(usize, f32) -> f32 + Sync) {
    values.par_iter_mut().enumerate().with_min_len(1 << 12).for_each(|(at, value)| *value = new(at, *value));
}

struct Filter {
    space: Space,
    /// The squared Monte Carlo error of the mean round each value, over its variance.
    errors: Vec<f32>,
}

impl Filter {
    /// For a `field` whose noise has `factor` times those errors for its variance.
    fn apply(&self, field: &mut [f32], factor: f32) {
        let reach = REACH[self.space.dimensions() - 1];
        let mut local = field.to_vec();
        smooth(&mut local, &self.space, reach);
        let mut variances: Vec<f32> = field.iter().zip(&local).map(|(own, local)| (own - local).powi(2)).collect();
        smooth(&mut variances, &self.space, 2 * reach);
        update(field, |at, own| {
            let noise = factor * self.errors[at];
            let longest = LONGEST_MOVE * noise.sqrt();
            own + ((noise / variances[at].max(0.0)).min(1.0) * (local[at] - own)).min(longest).max(-longest)
        });
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::testing::normals;

    #[test]
    fn noise_is_taken_out_of_every_map_and_an_edge_and_a_peak_stay() {
        const SIDE: usize = 64;
        const ESS: f32 = 100.0;
        let (peak, error) = (20 * SIDE + 10, ESS.sqrt().recip());
        let deviation = |at: usize| if at == peak || at % SIDE >= 40 { 10.0 } else { 1.0 };
        let centre = |at: usize| (at % 7) as f32;
        let map =
            |value: &dyn Fn(usize) -> f32| Array::new(&[SIDE, SIDE], (0..SIDE * SIDE).map(value).collect()).unwrap();
        // The errors of a normal sample's mean, of its deviation, and what is left of those of its 95% quantile.
        let noise = [1, 2, 3].map(|seed| normals(SIDE * SIDE, seed));
        let mut mean = map(&|at| centre(at) + deviation(at) * error * noise[0][at]);
        let mut std = map(&|at| deviation(at) * (1.0 + error * noise[1][at] / 2f32.sqrt() - error * error / 2.0));
        let mut high = [map(&|at| mean.values()[at] + std.values()[at] * (1.645 + 1.45 * error * noise[2][at]))];
        let errors = |mean: &Array, std: &Array, high: &Array| {
            [(mean, 1.0, 0.0), (std, 0.0, 1.0), (high, 1.0, 1.645)].map(|(map, of_centre, of_deviation)| {
                let off = |at: usize| (map.values()[at] - of_centre * centre(at)) / deviation(at) - of_deviation;
                ((0..SIDE * SIDE).map(|at| off(at).powi(2)).sum::<f32>() / (SIDE * SIDE) as f32).sqrt()
            })
        };
        let before = errors(&mean, &std, &high[0]);
        let maps = Maps { mean: &mut mean, std: &mut std, ess: &map(&|_| ESS), quantiles: (&[0.95], &mut high) };
        smooth_maps(maps, &Guess::without_margin(Arc::new(map(&centre))));
        let after = errors(&mean, &std, &high[0]);
        assert!((0..3).all(|map| after[map] < 0.6 * before[map]), "{before:?}, then {after:?}");
        for at in [peak, peak + 1, 30 * SIDE + 39, 30 * SIDE + 40] {
            assert!((std.values()[at] / deviation(at) - 1.0).abs() < 3.0 * error, "{at}");
        }
    }
}
