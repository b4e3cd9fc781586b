//! From the statistics of each region to the maps.

use rayon::prelude::*;

use super::chains::ChainAllocation;
use super::doubt;
use super::smoothing::{self, Maps};
use crate::fit::views::magnitude;
use crate::model::expectation::Expectation;
use crate::model::guess::Guess;
use crate::model::units::Units;
use crate::numerics::linalg::normals;
use crate::stats::histogram;
use crate::stats::kept::Kept;
use crate::stats::measures::measure;
use crate::stats::tally::{Estimate, Tally};
use crate::store::records::v4::Finish;
use crate::store::share::Whole;
use crate::{Array, Posterior, Summary};

/// The maps that come before the quantiles: mean, deviation, ESS and R-hat.
const FIXED: usize = 4;

/// Which maps a run makes. They are held as a list: the [`FIXED`] ones, then one for each probability.
pub(super) struct MapList {
    pub probabilities: Vec<f64>,
}

impl MapList {
    /// With the `quantiles` asked for, and those of the uncertainty map.
    pub fn new(quantiles: &[f64]) -> Self {
        let mut probabilities = [&[0.05, 0.95], quantiles].concat();
        probabilities.sort_by(f64::total_cmp);
        probabilities.dedup();
        Self { probabilities }
    }

    pub fn quantiles(&self) -> usize {
        self.probabilities.len()
    }

    pub fn len(&self) -> usize {
        FIXED + self.quantiles()
    }

    /// Writes a finished region, with its [quantiles](histogram::quantiles), to `maps`, which are allocated with this `shape` if they are not yet there.
    /// Returns the number of the region's values with a quantile in the overflow.
    pub fn fill(
        &self,
        maps: &mut Vec<Array>,
        shape: &[usize],
        (tally, quantiles): (&Tally, &[f64]),
        units: &Units,
        estimate: Estimate,
    ) -> u64 {
        maps.resize_with(self.len(), || Array::zeros(shape));
        let region = &tally.region;
        let mut figures = vec![0.0; region.values() * self.len()];
        let describe = |(index, figures): (usize, &mut [f32])| {
            let (pooled, range) = (&tally.pooled[index], tally.ranges[index]);
            let outward = |value: f64| units.outward(value, index % region.space.channels);
            let fixed = [
                outward(pooled.mean),
                (pooled.std() * units.unit) as f32,
                pooled.ess(estimate) as f32,
                pooled.rhat() as f32,
            ];
            figures[..FIXED].copy_from_slice(&fixed);
            let mut overflowed = false;
            for (figure, &spans) in figures[FIXED..].iter_mut().zip(&quantiles[index * self.quantiles()..]) {
                *figure = outward(f64::from(range.centre) + spans / f64::from(range.inverse_span));
                overflowed |= histogram::is_in_overflow(spans);
            }
            u64::from(overflowed)
        };
        let overflowed = figures.par_chunks_mut(self.len()).enumerate().map(describe).sum();
        for (index, figures) in figures.chunks(self.len()).enumerate() {
            let at = region.in_space(index);
            maps.iter_mut().zip(figures).for_each(|(map, &figure)| map.values_mut()[at] = figure);
        }
        overflowed
    }

    /// Smooths the `maps` of a prior about this `guide`.
    pub fn smooth(&self, maps: &mut [Array], guide: &Guess) {
        if let [mean, std, ess, _, quantiles @ ..] = maps {
            smoothing::smooth_maps(Maps { mean, std, ess, quantiles: (&self.probabilities, quantiles) }, guide);
        }
    }

    pub fn into_posterior(
        self,
        mut maps: Vec<Array>,
        (whole, expectation, finish): (Whole, Option<&Expectation>, &Finish),
        kept: Kept,
        mut summary: Summary,
    ) -> Posterior {
        let quantiles = self.probabilities.into_iter().zip(maps.split_off(FIXED)).collect();
        let [mean, std, ess, rhat] = std::array::from_fn(|_| maps.remove(0));
        let Whole { mode, prior, observed, labels } = whole;
        let Kept { draws, mut traces, mut label_sums } = kept;
        let drift = finish.psf.as_ref().map(|psf| doubt::drift(&mean, psf));
        if let Some(((sums, labels), drift)) = label_sums.as_mut().zip(labels.as_ref()).zip(drift.as_ref()) {
            sums.disturb(labels, drift, &normals(sums.chains * sums.picks, summary.settings.seed));
        }
        let is_complex = expectation.and_then(Expectation::views).is_some_and(|views| views.coils.is_some());
        if let Some((sums, labels)) = label_sums.as_mut().zip(labels.as_ref()).filter(|_| is_complex) {
            sums.disturb(labels, &magnitude::beyond_the_real_part(&mean, &std), &vec![1.0; sums.chains * sums.picks]);
        }
        summary.psf_width =
            finish.psf.as_ref().map(|psf| [1.0, psf.doubt].map(|share| share * psf.widths[1].midpoint(psf.widths[2])));
        let chains = ChainAllocation::new(summary.chains, summary.shifts, None);
        let of_shift = |shift: usize| chains.of_shift(shift).start as usize..chains.of_shift(shift).end as usize;
        let shifts: Vec<_> = (0..summary.shifts).map(of_shift).collect();
        let noise = expectation.filter(|_| prior.is_some()).and_then(|own| own.deviations_on(mean.shape()));
        let measured =
            label_sums.zip(labels).map(|(sums, labels)| measure(&sums, &labels, &shifts, (mean.values(), noise)));
        let (regions, contrasts) = measured.unwrap_or_default();
        traces.iter_mut().for_each(|trace| trace.chains.retain(|chain| !chain.is_empty()));
        let mut posterior = Posterior {
            mean,
            std,
            quantiles,
            mode,
            prior,
            noise: None,
            residual: None,
            ess,
            rhat,
            observed,
            draws,
            traces,
            regions,
            contrasts,
            sources: finish.sources.clone(),
            psf: finish.psf.as_ref().and_then(|psf| Array::new(&psf.shape, psf.weights.clone()).ok()),
            complex: None,
            coils: None,
            set_aside: Vec::new(),
            summary,
        };
        drift.iter().for_each(|drift| doubt::widen(&mut posterior, drift));
        posterior
    }
}

/// The mean and the ends of the intervals, of a list with no further quantiles.
pub(super) fn intervals(mut maps: Vec<Array>) -> [Vec<f32>; 3] {
    let [high, low, mean] = [FIXED + 1, FIXED, 0].map(|at| maps.swap_remove(at).into_values());
    [mean, low, high]
}

/// The wall of `--positive` gives way a little. What has passed it is nearer to its exact place at the `floor`.
pub(super) fn raise_to(posterior: &mut Posterior, floor: f32) {
    let Posterior { mean, mode, quantiles, draws, traces, .. } = posterior;
    let maps = [mean, mode].into_iter().chain(draws).chain(quantiles.iter_mut().map(|(_, map)| map));
    let traced = traces.iter_mut().flat_map(|trace| &mut trace.chains).flatten();
    maps.flat_map(Array::values_mut).chain(traced).for_each(|value| *value = value.max(floor));
}
