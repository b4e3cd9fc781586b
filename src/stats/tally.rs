//! The statistics of a region, pooled over shifts in double precision: moments, split R-hat and ESS.
//!
//! Chains of different shifts have different targets. So variances are analysed within each shift, and only then
//! pooled, each shift with the same weight however long its chains ran.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::histogram::{self, Histograms};
use super::recorder::{Frame, TOTALS};
use crate::model::geometry::Region;
use crate::model::patch::{OUTSIDE, PatchKey};
use crate::sampler::schedule::Schedule;
use crate::simd::Floats;

/// Keeps the square of any sane draw, in spans, within single precision.
const LEAST_SPAN: f64 = 1e-15;

/// The range of a value's histogram.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Range {
    pub centre: f32,
    pub inverse_span: f32,
}

/// Averages over the shifts, for one value.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Pooled {
    pub mean: f64,
    square: f64,
    /// The variance within half-chains, `W`.
    within: f64,
    /// The variance that split R-hat compares with it: `(n - 1) W / n + B / n`.
    total: f64,
    /// The squared Monte Carlo error of the pooled mean, from batch means and from the means of half-chains.
    error: [f64; 2],
    /// The variance times the steps that one independent draw takes, from the same two.
    slowness: [f64; 2],
}

/// The chains of one patch that have finished, as [`TOTALS`] sums for each recorded pixel.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PatchSums {
    pub key: PatchKey,
    pub schedule: Schedule,
    /// The chains summed here, and all that the patch has.
    pub chains: (u32, u32),
    /// The share of the patch's shift in the mixture.
    pub weight: f64,
    #[serde(skip)]
    pub target: Vec<u32>,
    #[serde(skip)]
    pub sums: Vec<[f64; TOTALS]>,
}

impl PatchSums {
    /// Adds a team. Its totals are about the frame's centre, and these are not, so that any two can be joined.
    pub fn add(&mut self, frame: &Frame, chains: u32, totals: &[f32]) {
        let (slots, draws) = (frame.target.len(), f64::from(chains) * f64::from(self.schedule.draws));
        let recorded = || (0..slots).filter(|&slot| frame.target[slot] != OUTSIDE);
        if self.chains.0 == 0 {
            self.target = recorded().map(|slot| frame.target[slot]).collect();
            self.sums = vec![[0.0; TOTALS]; self.target.len()];
        }
        for (sums, slot) in self.sums.iter_mut().zip(recorded()) {
            let (centre, span) = (f64::from(frame.centre[slot]), f64::from(frame.inverse_span[slot]).recip());
            let sum = f64::from(totals[slot]) * span;
            sums[0] += sum + draws * centre;
            for plane in 1..TOTALS {
                sums[plane] +=
                    f64::from(totals[plane * slots + slot]) * span * span + centre * (2.0 * sum + draws * centre);
            }
        }
        self.chains.0 += chains;
    }

    /// Adds the chains that another shard ran on the same patch.
    pub fn join(&mut self, other: &Self) {
        self.sums.as_flattened_mut().iter_mut().zip(other.sums.as_flattened()).for_each(|(sum, part)| *sum += part);
        self.chains.0 += other.chains.0;
    }

    pub fn is_complete(&self) -> bool {
        self.chains.0 == self.chains.1
    }
}

#[derive(Default)]
pub(crate) struct Tally {
    pub region: Region,
    pub ranges: Vec<Range>,
    /// The values that the present pass records.
    pub open: Vec<bool>,
    pub pooled: Vec<Pooled>,
    /// Empty during the survey, which finds the ranges.
    pub histograms: Arc<Histograms>,
}

/// Bytes that a tally holds for each value.
pub(crate) const TALLY_BYTES: usize = size_of::<(Range, Pooled, std::sync::Mutex<histogram::Counts>)>() + 1;

impl Tally {
    pub fn new(region: Region, ranges: Vec<Range>) -> Self {
        let len = region.values();
        Self { region, ranges, open: vec![true; len], pooled: vec![Pooled::default(); len], histograms: Arc::default() }
    }

    /// The frame of a patch whose pixels are the image's values `source`.
    pub fn frame(&self, source: &[u32]) -> Frame {
        let zeros = || Floats::zeros(source.len());
        let mut frame = Frame { centre: zeros(), inverse_span: zeros(), target: vec![OUTSIDE; source.len()] };
        for (slot, &source) in source.iter().enumerate() {
            if let Some(index) = self.region.locate(source).filter(|&index| self.open[index]) {
                let Range { centre, inverse_span } = self.ranges[index];
                (frame.centre[slot], frame.inverse_span[slot], frame.target[slot]) =
                    (centre, inverse_span, index as u32);
            }
        }
        frame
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
        let sums: &mut [f64] = bytemuck::cast_slice_mut(&mut self.pooled);
        sums.iter_mut().zip(bytemuck::cast_slice::<_, f64>(&other.pooled)).for_each(|(sum, part)| *sum += part);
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
        let (weight, chains, schedule) = (patch.weight, f64::from(patch.chains.1), &patch.schedule);
        let (draws, halves, batches) =
            (chains * f64::from(schedule.draws), 2.0 * chains, chains * f64::from(schedule.batches()));
        // With under four draws a chain there are no diagnostics.
        let per = |freedom: f64| if schedule.draws < 4 { f64::NAN } else { freedom.recip() };
        let (per_batch, per_half, per_draw, share) =
            (per(batches - 1.0), per(halves - 1.0), per(draws - halves), draws.recip());
        for (&target, &[sum, squares, by_half, by_batch]) in patch.target.iter().zip(&patch.sums) {
            let (pooled, of_mean) = (&mut self.pooled[target as usize], sum * sum * share);
            // Each estimates the variance of a mean of n draws, times n.
            let asymptotic = [(by_batch - of_mean).max(0.0) * per_batch, (by_half - of_mean).max(0.0) * per_half];
            let within = (squares - by_half).max(0.0);
            pooled.mean += weight * sum * share;
            pooled.square += weight * squares * share;
            pooled.within += weight * within * per_draw;
            pooled.total += weight * (within + asymptotic[1] * halves) * share;
            for (kind, asymptotic) in asymptotic.into_iter().enumerate() {
                pooled.error[kind] += weight * weight * asymptotic * share;
                pooled.slowness[kind] += weight * asymptotic * f64::from(schedule.thin);
            }
        }
    }
}

impl Pooled {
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

    /// Steps for each independent draw.
    pub fn slowness(&self, freedom: usize) -> f64 {
        cautious(self.slowness, freedom) / self.total
    }
}

/// Batch means are steady but miss correlations longer than a batch. Half-chains see those, and are believed once
/// they disagree by more than their own noise.
fn cautious([batches, halves]: [f64; 2], freedom: usize) -> f64 {
    batches.max(halves / (1.0 + (2.0 / freedom.max(1) as f64).sqrt()))
}
