//! From the statistics of each region to the maps, and from the maps to the verdict.

use std::sync::Arc;

use rayon::prelude::*;

use super::convergence::{MAY_FAIL, RHAT_LIMIT, has_converged};
use super::progress::{Counts, Kept};
use crate::model::Units;
use crate::stats::histogram;
use crate::stats::tally::Tally;
use crate::{Array, Posterior, Sampler, Summary, Task};

/// Past this share of updates, the guard biases the result noticeably.
const GUARD_LIMIT: f64 = 0.01;
/// The maps that come before the quantiles: mean, deviation, ESS and R-hat.
const FIXED: usize = 4;

pub(crate) struct Maps {
    probabilities: Vec<f64>,
    /// [`FIXED`] maps, then one for each probability.
    pub arrays: Vec<Array>,
}

/// The quantiles asked for, and those of the uncertainty map.
pub(crate) fn probabilities(quantiles: &[f64]) -> Vec<f64> {
    let mut all = [&[0.05, 0.95], quantiles].concat();
    all.sort_by(f64::total_cmp);
    all.dedup();
    all
}

impl Maps {
    pub fn new(shape: &[usize], quantiles: &[f64]) -> Self {
        let probabilities = probabilities(quantiles);
        Self { arrays: (0..FIXED + probabilities.len()).map(|_| Array::zeros(shape)).collect(), probabilities }
    }

    /// Writes a finished region, and returns the number of its values with a quantile in the overflow.
    pub fn fill(&mut self, tally: &Tally, units: &Units, freedom: usize) -> u64 {
        let (region, count) = (&tally.region, self.arrays.len());
        let mut figures = vec![0.0; region.values() * count];
        let describe = |(index, figures): (usize, &mut [f32])| {
            let (pooled, range, counts) = (&tally.pooled[index], tally.ranges[index], *tally.histograms.at(index));
            let outward = |value: f64| units.outward(value, index % region.channels);
            let fixed = [
                outward(pooled.mean),
                (pooled.std() * units.unit) as f32,
                pooled.ess(freedom) as f32,
                pooled.rhat() as f32,
            ];
            figures[..FIXED].copy_from_slice(&fixed);
            let mut overflowed = false;
            for (figure, &probability) in figures[FIXED..].iter_mut().zip(&self.probabilities) {
                let (spans, outside) = histogram::quantile(&counts, probability);
                *figure = outward(f64::from(range.centre) + spans / f64::from(range.inverse_span));
                overflowed |= outside;
            }
            u64::from(overflowed)
        };
        let overflowed = figures.par_chunks_mut(count).enumerate().map(describe).sum();
        for (index, figures) in figures.chunks(count).enumerate() {
            let at = region.in_image(index);
            self.arrays.iter_mut().zip(figures).for_each(|(map, &figure)| map.values_mut()[at] = figure);
        }
        overflowed
    }

    pub fn into_posterior(
        mut self,
        mode: Array,
        observed: Arc<Array>,
        kept: Kept,
        summary: Summary,
        counts: &Counts,
    ) -> Posterior {
        let quantiles = self.probabilities.into_iter().zip(self.arrays.split_off(FIXED)).collect();
        let [mean, std, ess, rhat] = std::array::from_fn(|_| self.arrays.remove(0));
        let Kept { draws, mut traces } = kept;
        traces.iter_mut().for_each(|trace| trace.chains.retain(|chain| !chain.is_empty()));
        let mut posterior = Posterior { mean, std, quantiles, mode, ess, rhat, observed, draws, traces, summary };
        judge(&mut posterior, counts);
        posterior
    }
}

/// Fills in the verdict and its warnings.
fn judge(posterior: &mut Posterior, counts: &Counts) {
    let Posterior { ess, rhat, observed, summary, .. } = posterior;
    let (target, is_image) = (summary.settings.target_ess, summary.task != Task::Regress);
    let (mut all, mut failed, mut unmixed) = ([0.0; 2], [0.0; 2], 0.0);
    for (index, (&ess, &rhat)) in ess.values().iter().zip(rhat.values()).enumerate() {
        let fails = f64::from(u8::from(!has_converged(ess.into(), rhat.into(), target)));
        for kind in 0..1 + usize::from(is_image && observed.values()[index].is_nan()) {
            (all[kind], failed[kind]) = (all[kind] + 1.0, failed[kind] + fails);
        }
        unmixed += f64::from(u8::from(!has_converged(target, rhat.into(), target)));
    }
    summary.converged = (0..2).all(|kind| failed[kind] <= MAY_FAIL[kind] * all[kind] + 1e-6);
    summary.converged_fraction = 1.0 - failed[0] / all[0];
    let things = if is_image { "pixels" } else { "coefficients" };

    let mut warnings = Vec::new();
    if !summary.converged {
        let percent = |kind: usize| 100.0 * failed[kind] / all[kind];
        let in_holes = if failed[1] > 0.0 { format!(" ({:.1}% in the holes)", percent(1)) } else { String::new() };
        let mut causes = vec![match summary.settings.samples {
            Some(_) if unmixed > 0.5 * failed[0] => {
                "the chains are too short to mix: raise --samples or --thin, or leave --samples out"
            }
            Some(_) => "there are too few draws: raise --samples or --chains, or leave --samples out",
            None => "the time ran out: raise --max-time",
        }];
        if !matches!(summary.sampler, Sampler::HldKinetic | Sampler::Gibbs) {
            causes.push("--sampler hld-kinetic mixes much faster");
        } else if counts.ran_out_of_time && failed[1] > 0.7 * failed[0] {
            causes.push("wide holes in clean data mix slowly, and faster at a larger --sigma");
        }
        warnings.push(format!(
            "not converged: {:.1}% of {things}{in_holes} miss an ESS of {target} or an R-hat under {RHAT_LIMIT}; {}",
            percent(0),
            causes.join("; ")
        ));
    }
    let guarded = counts.guarded.0 as f64 / counts.guarded.1.max(1) as f64;
    if guarded > GUARD_LIMIT {
        let cure = if summary.settings.step.is_some() { "lower --step or leave it out" } else { "raise --burn-in" };
        warnings.push(format!(
            "the guard shortened {:.1}% of the updates, which biases the result; {cure}",
            100.0 * guarded
        ));
    }
    if counts.overflowed > 0 {
        warnings.push(format!(
            "the histogram overflowed at {} of the {things}, so quantiles there are cut short; raise --burn-in, or ask for \
             less extreme --quantiles",
            counts.overflowed
        ));
    }
    summary.warnings.splice(..0, warnings);
}
