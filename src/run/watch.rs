//! Keeps the few draws that a user asked for, and the traces of a few pixels.

use std::ops::Range;

use crate::model::target::{OUTSIDE, Target};
use crate::stats::tally::{Estimate, Tally};
use crate::{Array, Trace};

pub(super) const TRACED_CHAINS: u32 = 4;
const TRACE_POINTS: u32 = 64;

/// `count` evenly spaced draws out of `draws`, ending with the last.
#[derive(Clone, Copy)]
pub(super) struct Picks {
    count: u64,
    draws: u64,
}

impl Picks {
    pub fn new(count: u32, draws: u32) -> Self {
        Self { count: count.min(draws).into(), draws: draws.into() }
    }

    /// With fewer draws than picks, a draw is picked several times.
    pub fn repeating(count: usize, draws: u32) -> Self {
        Self { count: count as u64, draws: draws.into() }
    }

    /// The picks that are this `draw`.
    pub fn numbers_of(self, draw: u32) -> Range<usize> {
        let first_from = |draw: u64| (draw * self.count / self.draws) as usize;
        first_from(draw.into())..first_from(u64::from(draw) + 1)
    }

    pub fn of_trace(draws: u32) -> Self {
        Self::new(TRACE_POINTS, draws)
    }

    /// The first pick from `draw` on: its number and its draw.
    pub fn next(self, draw: u32) -> Option<(usize, u32)> {
        let number = u64::from(draw) * self.count / self.draws;
        (number < self.count).then(|| (number as usize, (((number + 1) * self.draws - 1) / self.count) as u32))
    }

    fn number_of(self, draw: u32) -> Option<usize> {
        self.next(draw).filter(|pick| pick.1 == draw).map(|pick| pick.0)
    }
}

/// Empty traces for the pixels that a survey found most telling.
pub(super) fn choose_traces(target: &Target, tally: &Tally, estimate: Estimate) -> Vec<Trace> {
    let ranked = |measure: &dyn Fn(usize) -> f64, share: f64| {
        let mut values: Vec<(f64, usize)> = (0..tally.pooled.len()).map(|index| (measure(index), index)).collect();
        let rank = ((values.len() - 1) as f64 * share) as usize;
        values.select_nth_unstable_by(rank, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1))).1.1
    };
    let time = |i: usize| tally.pooled[i].autocorrelation_time(estimate);
    let spread = |i: usize| tally.pooled[i].std();
    let mut traces: Vec<Trace> = Vec::new();
    for (label, index) in
        [("slowest", ranked(&time, 1.0)), ("most uncertain", ranked(&spread, 1.0)), ("typical", ranked(&time, 0.5))]
    {
        let mut rest = tally.region.in_space(index);
        let mut position = target.shape.clone();
        position.iter_mut().rev().for_each(|side| (*side, rest) = (rest % *side, rest / *side));
        if traces.iter().all(|trace| trace.position != position) {
            traces.push(Trace { label: label.into(), position, chains: Vec::new() });
        }
    }
    traces
}

/// For each trace whose pixel a patch records: the trace and the slot.
pub(super) fn traced_slots(target: &Target, traces: &[Trace], sources: &[u32], indices: &[u32]) -> Vec<(usize, usize)> {
    let slot = |trace: &Trace| {
        let index = trace.position.iter().zip(&target.shape).fold(0, |index, (at, side)| index * side + at) as u32;
        sources.iter().position(|&source| source == index).filter(|&slot| indices[slot] != OUTSIDE)
    };
    traces.iter().enumerate().filter_map(|(number, trace)| Some((number, slot(trace)?))).collect()
}

pub(super) fn extend_trace(trace: &mut Trace, chain: u32, picks: Picks, draw: u32, value: f32) {
    if let Some(number) = picks.number_of(draw) {
        trace.chains.resize(trace.chains.len().max(chain as usize + 1), Vec::new());
        trace.chains[chain as usize].truncate(number);
        trace.chains[chain as usize].push(value);
    }
}

/// Writes all the `sources`, beyond the open values and the region too, so that each tile of a draw is one joint draw.
pub(super) fn keep_draw(
    target: &Target,
    draws: &mut Array,
    (chain, draw): (u32, u32),
    picks: Picks,
    sources: &[u32],
    pixels: &[f32],
) {
    let Some(number) = picks.number_of(draw) else { return };
    let first = (chain as usize * draws.shape()[1] + number) * target.space.values();
    target.scatter(sources, pixels, &mut draws.values_mut()[first..][..target.space.values()]);
}
