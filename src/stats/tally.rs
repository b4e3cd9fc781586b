//! The statistics of a region, pooled over shifts in double precision: moments, R-hat and ESS.
//!
//! Chains of different shifts have different targets. So variances are analysed within each shift, and only then
//! pooled, each shift with the same weight however long its chains ran.

use std::sync::Arc;

use rayon::prelude::*;

use super::histogram::{self, Histograms};
use crate::model::space::Region;
use crate::model::target::OUTSIDE;

/// Planes of a finished team: the sum, the squares, and `Σ sum² / draws` over halves and over batches.
pub(crate) const TOTALS: usize = 4;
/// Keeps the square of any sane draw, in spans, within single precision.
const LEAST_SPAN: f64 = 1e-15;
/// Draws with an R-hat beyond this are mostly warm-up, and their histograms may be misplaced.
const WORTH_KEEPING: f64 = 1.2;

/// In place of the total of a histogram.
const UNCHANGED: f64 = -1.0;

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
    /// The variance within half-chains or families, `W`.
    pub within: f64,
    /// The variance that R-hat compares with it: `(n - 1) W / n + B / n`.
    pub total: f64,
    /// The squared Monte Carlo error of the pooled mean, from batch means and from the means of half-chains or families.
    pub error: [f64; 2],
    /// The variance times the autocorrelation time, from the same two.
    pub variance_time: [f64; 2],
}

/// How the Monte Carlo error of a value is found.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Estimate {
    /// Batch means are steady but miss correlations longer than a batch. Half-chains or families see those, and are
    /// believed once they disagree by more than their own noise. `freedom` is their number less that of the shifts.
    Cautious { freedom: usize },
    /// From half-chains or families alone. It scatters, but its mean over many values is right however short the chains.
    Unbiased,
}

impl Estimate {
    fn of(self, [batches, groups]: [f64; 2]) -> f64 {
        match self {
            Self::Cautious { freedom } => batches.max(groups / (1.0 + (2.0 / freedom.max(1) as f64).sqrt())),
            Self::Unbiased => groups,
        }
    }
}

pub(crate) struct Tally {
    pub region: Region,
    pub ranges: Vec<Range>,
    /// The values that the present pass records.
    pub open: Vec<bool>,
    pub pooled: Vec<Pooled>,
    /// The share that the present pass has in each value's statistics. Empty if that is all of them.
    pub shares: Vec<f32>,
    /// Empty during the survey, which finds the ranges, and while a GPU has them.
    pub histograms: Arc<Histograms>,
}

/// Bytes that a tally holds for each value.
pub(crate) const TALLY_BYTES: usize = size_of::<(Range, Pooled, std::sync::Mutex<histogram::BinCounts>)>() + 1;

impl Tally {
    pub fn new(region: Region, ranges: Vec<Range>) -> Self {
        let len = region.values();
        let pooled = vec![Pooled::default(); len];
        Self { region, ranges, open: vec![true; len], pooled, shares: Vec::new(), histograms: Arc::default() }
    }

    /// For each of a patch's `sources`, its index in the region if the present pass records it, and else [`OUTSIDE`].
    pub fn indices(&self, sources: &[u32]) -> Vec<u32> {
        if self.region.values() == self.region.space.values() {
            let is_open = |source: u32| self.open.get(source as usize) == Some(&true);
            return sources.iter().map(|&source| if is_open(source) { source } else { OUTSIDE }).collect();
        }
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
    ///
    /// Like the next, it returns the total to which each histogram must be scaled, or [`UNCHANGED`].
    #[must_use]
    pub fn restart_open(&mut self, span: f64) -> Vec<f64> {
        let values = self.pooled.par_iter_mut().zip(&mut self.ranges).zip(&self.open);
        values
            .map(|((pooled, range), &is_open)| if is_open { restart(pooled, range, span) } else { UNCHANGED })
            .collect()
    }

    /// Makes room in the open values for a pass that has these `shares` in them, and that adds `counts` to each
    /// histogram. A value whose draws so far are not worth keeping restarts as in [`Self::restart_open`].
    #[must_use]
    pub fn extend_open(&mut self, shares: Vec<f32>, counts: u32, span: f64) -> Vec<f64> {
        self.shares = shares;
        let values = self.pooled.par_iter_mut().zip(&mut self.ranges).zip(&mut self.shares).zip(&self.open);
        let extend = |(((pooled, range), share), &is_open): (((&mut Pooled, &mut Range), &mut f32), &bool)| {
            if !is_open {
                return UNCHANGED;
            }
            if *share > 0.5 && pooled.rhat() > WORTH_KEEPING {
                *share = 1.0;
                return restart(pooled, range, span);
            }
            let kept = 1.0 - f64::from(*share);
            pooled.scale(kept);
            f64::from(counts) * kept / f64::from(*share)
        };
        values.map(extend).collect()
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
}

/// Forgets a value, and gives it a new range. Returns the total of its histogram.
fn restart(pooled: &mut Pooled, range: &mut Range, span: f64) -> f64 {
    let pooled = std::mem::take(pooled);
    let span = (span * pooled.std()).max(1e-7 * pooled.mean.abs()).max(LEAST_SPAN);
    *range = Range { centre: pooled.mean as f32, inverse_span: span.recip() as f32 };
    0.0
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

    /// As a part with this `share` of longer chains. The variance of their means falls with its square.
    fn scale(&mut self, share: f64) {
        *self = Self {
            mean: share * self.mean,
            square: share * self.square,
            within: share * self.within,
            total: share * (self.within + share * (self.total - self.within)),
            error: self.error.map(|error| share * share * error),
            variance_time: self.variance_time.map(|time| share * time),
        };
    }

    pub fn std(&self) -> f64 {
        (self.square - self.mean * self.mean).max(0.0).sqrt()
    }

    pub fn rhat(&self) -> f64 {
        (self.total / self.within).sqrt()
    }

    pub fn ess(&self, estimate: Estimate) -> f64 {
        self.total / estimate.of(self.error)
    }

    /// The integrated autocorrelation time: steps for each independent draw.
    pub fn autocorrelation_time(&self, estimate: Estimate) -> f64 {
        estimate.of(self.variance_time) / self.total
    }
}
