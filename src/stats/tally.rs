//! The statistics of a region, pooled over shifts in double precision: moments, split R-hat and ESS.
//!
//! Chains of different shifts have different targets. So variances are analysed within each shift, and only then
//! pooled, each shift with the same weight however long its chains ran.

use std::sync::Arc;

use super::histogram::{self, Histograms};
use crate::model::space::Region;
use crate::model::target::{OUTSIDE, PatchKey};
use crate::scheme::schedule::Schedule;

/// Planes of a finished team: the sum, the squares, and `Σ sum² / draws` over halves and over batches.
pub(crate) const TOTALS: usize = 4;
/// Keeps the square of any sane draw, in spans, within single precision.
const LEAST_SPAN: f64 = 1e-15;

/// The range of a value's histogram.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Range {
    pub centre: f32,
    pub inverse_span: f32,
}

/// Averages over the shifts, for one value.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pooled {
    pub mean: f64,
    pub square: f64,
    /// The variance within half-chains, `W`.
    pub within: f64,
    /// The variance that split R-hat compares with it: `(n - 1) W / n + B / n`.
    pub total: f64,
    /// The squared Monte Carlo error of the pooled mean, from batch means and from the means of half-chains.
    pub error: [f64; 2],
    /// The variance times the autocorrelation time, from the same two.
    pub variance_time: [f64; 2],
}

/// The chains of one patch that have finished, as [`TOTALS`] sums for each recorded pixel.
#[derive(Clone, Debug)]
pub(crate) struct PatchSums {
    pub key: PatchKey,
    pub schedule: Schedule,
    /// The chains summed here.
    pub summed: u32,
    /// All that the patch has.
    pub chains: u32,
    /// The share of the patch's shift in the mixture.
    pub weight: f64,
    /// The index in the region of each recorded pixel.
    pub indices: Vec<u32>,
    pub sums: Vec<[f64; TOTALS]>,
}

impl PatchSums {
    /// No chains yet, of a patch whose slots have these [`Tally::indices`].
    pub fn new(key: PatchKey, schedule: Schedule, chains: u32, weight: f64, indices: &[u32]) -> Self {
        let indices: Vec<u32> = indices.iter().copied().filter(|&index| index != OUTSIDE).collect();
        Self { key, schedule, summed: 0, chains, weight, sums: vec![[0.0; TOTALS]; indices.len()], indices }
    }

    /// Adds a team. Its totals are about the centres of the `ranges`, and these are not, so that any two can be joined.
    pub fn add(&mut self, ranges: &[Range], indices: &[u32], chains: u32, totals: &[f32]) {
        let slots = indices.len();
        let draws = f64::from(chains) * f64::from(self.schedule.draws);
        let recorded = indices.iter().enumerate().filter(|(_, index)| **index != OUTSIDE);
        for (sums, (slot, &index)) in self.sums.iter_mut().zip(recorded) {
            let range = ranges[index as usize];
            let centre = f64::from(range.centre);
            let span = f64::from(range.inverse_span).recip();
            let sum = f64::from(totals[slot]) * span;
            sums[0] += sum + draws * centre;
            for plane in 1..TOTALS {
                sums[plane] +=
                    f64::from(totals[plane * slots + slot]) * span * span + centre * (2.0 * sum + draws * centre);
            }
        }
        self.summed += chains;
    }

    /// Adds the chains that another shard ran on the same patch.
    pub fn join(&mut self, other: &Self) {
        self.sums.as_flattened_mut().iter_mut().zip(other.sums.as_flattened()).for_each(|(sum, part)| *sum += part);
        self.summed += other.summed;
    }

    pub fn is_complete(&self) -> bool {
        self.summed == self.chains
    }
}

pub(crate) struct Tally {
    pub region: Region,
    pub ranges: Vec<Range>,
    /// The values that the present pass records.
    pub open: Vec<bool>,
    pub pooled: Vec<Pooled>,
    /// Empty during the survey, which finds the ranges.
    pub histograms: Arc<Histograms>,
}

/// All that has been recorded of a region.
pub(crate) struct RegionStatistics {
    pub tally: Tally,
    /// Patches of this pass with chains still to come, or with chains in other shards.
    pub unpooled: Vec<PatchSums>,
}

/// Bytes that a tally holds for each value.
pub(crate) const TALLY_BYTES: usize = size_of::<(Range, Pooled, std::sync::Mutex<histogram::BinCounts>)>() + 1;

impl Tally {
    pub fn new(region: Region, ranges: Vec<Range>) -> Self {
        let len = region.values();
        Self { region, ranges, open: vec![true; len], pooled: vec![Pooled::default(); len], histograms: Arc::default() }
    }

    /// For each of a patch's `sources`, its index in the region if the present pass records it, and else [`OUTSIDE`].
    pub fn indices(&self, sources: &[u32]) -> Vec<u32> {
        let index = |&source: &u32| self.region.locate(source).filter(|&index| self.open[index]);
        sources.iter().map(|source| index(source).map_or(OUTSIDE, |index| index as u32)).collect()
    }

    /// Moves the centres to the means if any lies so many deviations away that single precision has lost the variance.
    /// The pass must then be run again.
    pub fn recentre_if_lost(&mut self) -> bool {
        let is_lost = |(pooled, range): (&Pooled, &Range)| {
            (pooled.mean - f64::from(range.centre)).abs()
                > (100.0 * pooled.std()).max(1e-5 * pooled.mean.abs()).max(LEAST_SPAN)
        };
        let any_lost = self.pooled.iter().zip(&self.ranges).any(is_lost);
        if any_lost {
            self.pooled
                .iter_mut()
                .zip(&mut self.ranges)
                .for_each(|(pooled, range)| range.centre = std::mem::take(pooled).mean as f32);
        }
        any_lost
    }

    /// Forgets the open values, which the next pass records anew with histograms `span` of their deviations wide.
    pub fn restart_open(&mut self, span: f64) {
        for index in (0..self.open.len()).filter(|&index| self.open[index]) {
            let pooled = std::mem::take(&mut self.pooled[index]);
            let span = (span * pooled.std()).max(1e-7 * pooled.mean.abs()).max(LEAST_SPAN);
            self.ranges[index] = Range { centre: pooled.mean as f32, inverse_span: span.recip() as f32 };
            if self.histograms.len() > 0 {
                *self.histograms.at(index) = [0; histogram::BINS];
            }
        }
    }

    pub fn add_histograms(&mut self) {
        if self.histograms.len() == 0 {
            self.histograms = Arc::new(Histograms::new(self.open.len()));
        }
    }

    /// Adds the chains of another shard. Its ranges differ only if it ran on a device that rounds differently.
    pub fn join(&mut self, other: &Self) {
        self.pooled.iter_mut().zip(&other.pooled).for_each(|(sum, part)| sum.add(part));
        for (index, (ours, theirs)) in self.ranges.iter().zip(&other.ranges).enumerate().take(self.histograms.len()) {
            let mut counts = *other.histograms.at(index);
            if ours != theirs {
                let centre = f64::from(ours.centre - theirs.centre) * f64::from(theirs.inverse_span);
                counts = histogram::rebin(&counts, centre, f64::from(theirs.inverse_span / ours.inverse_span));
            }
            self.histograms.add(index, &counts, 1);
        }
    }

    /// Pools a patch whose chains have all finished.
    pub fn pool(&mut self, patch: &PatchSums) {
        let PatchSums { weight, schedule, .. } = *patch;
        let chains = f64::from(patch.chains);
        let draws = chains * f64::from(schedule.draws);
        let halves = 2.0 * chains;
        // With under four draws a chain there are no diagnostics.
        let per = |freedom: f64| if schedule.draws < 4 { f64::NAN } else { freedom.recip() };
        let per_batch = per(chains * f64::from(schedule.batches()) - 1.0);
        let per_half = per(halves - 1.0);
        let per_draw = per(draws - halves);
        let share = draws.recip();
        for (&index, &[sum, squares, by_half, by_batch]) in patch.indices.iter().zip(&patch.sums) {
            let pooled = &mut self.pooled[index as usize];
            let of_mean = sum * sum * share;
            // Each estimates the variance of a mean of n draws, times n.
            let asymptotic = [(by_batch - of_mean).max(0.0) * per_batch, (by_half - of_mean).max(0.0) * per_half];
            let within = (squares - by_half).max(0.0);
            pooled.mean += weight * sum * share;
            pooled.square += weight * squares * share;
            pooled.within += weight * within * per_draw;
            pooled.total += weight * (within + asymptotic[1] * halves) * share;
            for (kind, asymptotic) in asymptotic.into_iter().enumerate() {
                pooled.error[kind] += weight * weight * asymptotic * share;
                pooled.variance_time[kind] += weight * asymptotic * f64::from(schedule.thin);
            }
        }
    }
}

impl Pooled {
    fn add(&mut self, other: &Self) {
        self.mean += other.mean;
        self.square += other.square;
        self.within += other.within;
        self.total += other.total;
        for kind in 0..2 {
            self.error[kind] += other.error[kind];
            self.variance_time[kind] += other.variance_time[kind];
        }
    }

    pub fn std(&self) -> f64 {
        (self.square - self.mean * self.mean).max(0.0).sqrt()
    }

    pub fn rhat(&self) -> f64 {
        (self.total / self.within).sqrt()
    }

    /// `freedom` is the number of half-chains less the number of shifts.
    pub fn ess(&self, freedom: usize) -> f64 {
        self.total / cautious(self.error, freedom)
    }

    /// The integrated autocorrelation time: steps for each independent draw.
    pub fn autocorrelation_time(&self, freedom: usize) -> f64 {
        cautious(self.variance_time, freedom) / self.total
    }
}

/// Batch means are steady but miss correlations longer than a batch. Half-chains see those, and are believed once
/// they disagree by more than their own noise.
fn cautious([batches, halves]: [f64; 2], freedom: usize) -> f64 {
    batches.max(halves / (1.0 + (2.0 / freedom.max(1) as f64).sqrt()))
}
