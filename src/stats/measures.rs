//! From the draws of the parts' sums to the figures of each region and contrast.

use std::ops::Range;

use super::label_sums::LabelSums;
use crate::api::labels::{Labels, Named};
use crate::{Contrast, ContrastKind, RegionSum};

/// Of each chain, for the ESS.
const BATCHES: usize = 4;

/// A quantity: its value in the map of means, and its draws for each shift.
struct Quantity {
    mean: f64,
    draws: Vec<Vec<f64>>,
}

impl Quantity {
    /// For a prior about a guide, with the variance that the same sum of the data has from `noise`.
    ///
    /// A posterior's variance is the noise's times the share `h` by which its mean follows the data. The guide follows
    /// them too, so the mean does by `h + (1 - h) h`.
    fn widened(mut self, noise: f64) -> Self {
        let [centre, std, ..] = figures(&self.draws);
        let factor = (2.0 - (std * std / noise).min(1.0)).sqrt();
        self.draws.iter_mut().flatten().for_each(|draw| *draw = centre + factor * (*draw - centre));
        self
    }

    fn with(&self, other: &Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        let of_shift = |(a, b): (&Vec<f64>, &Vec<f64>)| a.iter().zip(b).map(|(&a, &b)| combine(a, b)).collect();
        Self {
            mean: combine(self.mean, other.mean),
            draws: self.draws.iter().zip(&other.draws).map(of_shift).collect(),
        }
    }
}

/// With the chains of each of the `shifts`, which have equal shares, and the map of means. The `noise` deviation of each
/// value is given if the prior was fitted to those data.
pub(crate) fn measure(
    sums: &LabelSums,
    labels: &Labels,
    shifts: &[Range<usize>],
    (mean, noise): (&[f32], Option<&[f32]>),
) -> (Vec<RegionSum>, Vec<Contrast>) {
    let (means, channels) = (labels.sums(mean), mean.len() / labels.pixels());
    let square = |own: &f32| if own.is_nan() { 0.0 } else { own * own };
    let variances = noise.map(|noise| labels.sums(&noise.iter().map(square).collect::<Vec<_>>()));
    let pixels = |parts: &[u32]| parts.iter().map(|&part| labels.parts[part as usize].1).sum::<u64>();
    let sum = |parts: &[u32], factor: f64| {
        let of = |values: &[f64]| factor * parts.iter().map(|&part| values[part as usize]).sum::<f64>();
        let of_shift = |chains: &Range<usize>| {
            sums.totals
                .chunks(sums.regions)
                .take(chains.end * sums.picks)
                .skip(chains.start * sums.picks)
                .map(of)
                .collect()
        };
        let quantity = Quantity { mean: of(&means), draws: shifts.iter().map(of_shift).collect() };
        match &variances {
            Some(variances) => quantity.widened(factor * of(variances)),
            None => quantity,
        }
    };
    let level = |parts: &[u32]| sum(parts, ((pixels(parts).max(1) * channels as u64) as f64).recip());
    let average = |region: &Named| level(&region.parts).with(&level(&region.background), |own, beneath| own - beneath);

    let describe = |region: &Named| {
        let (sum, average) = (sum(&region.parts, 1.0), average(region));
        let [_, std, q05, q50, q95] = figures(&sum.draws);
        let [_, average_std, average_q05, _, average_q95] = figures(&average.draws);
        RegionSum {
            label: region.label,
            pixels: pixels(&region.parts),
            mean: sum.mean,
            std,
            q05,
            q50,
            q95,
            ess: ess(&sum.draws, sums.picks),
            name: region.name.clone(),
            average: average.mean,
            average_std,
            average_q05,
            average_q95,
            outline: region.outline.clone(),
        }
    };
    let compare = |pair: &[usize; 2]| {
        let [a, b] = pair.map(|region| &labels.plan.regions[region]);
        let (first, second) = (average(a), average(b));
        let p_greater = figures(&first.with(&second, |a, b| f64::from(a > b)).draws)[0].min(1.0);
        let contrast = |kind, [mean, std, q05, q50, q95]: [f64; 5]| Contrast {
            a: a.name.clone(),
            b: b.name.clone(),
            kind,
            mean,
            std,
            q05,
            q50,
            q95,
            p_greater,
        };
        let difference = figures(&first.with(&second, |a, b| a - b).draws);
        [
            Contrast { mean: first.mean - second.mean, ..contrast(ContrastKind::Difference, difference) },
            // The tables hold only numbers, also where the second average is exactly 0.
            contrast(
                ContrastKind::Ratio,
                figures(&first.with(&second, |a, b| a / if b == 0.0 { f32::MIN_POSITIVE.into() } else { b }).draws),
            ),
        ]
    };
    (labels.plan.regions.iter().map(describe).collect(), labels.plan.contrasts.iter().flat_map(compare).collect())
}

/// The mean, the deviation and three quantiles of the equal mixture of some sets of draws.
fn figures(sets: &[Vec<f64>]) -> [f64; 5] {
    let weighted =
        |set: &Vec<f64>| set.iter().map(|&draw| (draw, 1.0 / (sets.len() * set.len()) as f64)).collect::<Vec<_>>();
    let mut draws: Vec<(f64, f64)> = sets.iter().flat_map(weighted).collect();
    draws.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mean: f64 = draws.iter().map(|(draw, weight)| weight * draw).sum();
    let variance: f64 = draws.iter().map(|(draw, weight)| weight * (draw - mean).powi(2)).sum();
    let quantile = |probability: f64| {
        let mut below = 0.0;
        let passes = |(_, weight): &&(f64, f64)| {
            below += weight;
            below >= probability
        };
        draws.iter().find(passes).map_or(mean, |draw| draw.0)
    };
    [mean, variance.sqrt(), quantile(0.05), quantile(0.5), quantile(0.95)]
}

/// The variance within the shifts over the squared error of the mean, from batches of each chain's `picks`.
fn ess(sets: &[Vec<f64>], picks: usize) -> f64 {
    let variance = |values: &[f64]| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0)
    };
    let error = |set: &Vec<f64>| {
        let batches = set.chunks(picks).flat_map(|chain| chain.chunks(picks.div_ceil(BATCHES)));
        let means: Vec<f64> = batches.map(|batch| batch.iter().sum::<f64>() / batch.len() as f64).collect();
        variance(&means) / means.len() as f64
    };
    let within: f64 = sets.iter().map(|set| variance(set)).sum();
    Some(sets.len() as f64 * within / sets.iter().map(error).sum::<f64>()).filter(|ess| ess.is_finite()).unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{normals, widen};

    #[test]
    fn the_ess_counts_repeated_draws_once() {
        // Sixteen shifts of two chains, in which each draw fills four of 64 picks.
        let set =
            |shift: u64| widen(&normals(32, shift)).into_iter().flat_map(|draw| [draw + shift as f64; 4]).collect();
        let found = ess(&(0..16).map(set).collect::<Vec<_>>(), 64);
        // The variance of 112 degrees of freedom is good to 13%.
        assert!((found / 512.0 - 1.0).abs() < 0.4, "{found}");
    }
}
