//! Which chains sample which shift, and which of them this process runs.

use std::ops::Range;

use crate::Shard;

/// The most coefficients in a team, unless it is one chain.
const TEAM_SLOTS: usize = 1 << 18;
/// The most chains in a team, whose sums are in single precision.
const TEAM_CHAINS: usize = 32;

/// The chains of a pass. Each shift has a run of consecutive chains, and so has each shard.
#[derive(Clone, Debug)]
pub(crate) struct ChainAllocation {
    pub chains: u32,
    pub shifts: u32,
    /// The chains of this process.
    pub own: Range<u32>,
}

impl ChainAllocation {
    pub fn new(chains: usize, shifts: usize, shard: Option<Shard>) -> Self {
        let Shard { index, count } = shard.unwrap_or(Shard { index: 0, count: 1 });
        Self { chains: chains as u32, shifts: shifts as u32, own: share(chains, index, count) }
    }

    /// The few chains that survey the posterior for these. Every shard runs all of them.
    pub fn survey(&self) -> Self {
        let chains = if self.chains >= 16 { 8 } else { 4 };
        Self::new(chains, (self.shifts as usize).min(chains / 2), None)
    }

    pub fn of_shift(&self, shift: usize) -> Range<u32> {
        share(self.chains as usize, shift, self.shifts as usize)
    }

    pub fn own_of_shift(&self, shift: usize) -> Range<u32> {
        let all = self.of_shift(shift);
        all.start.max(self.own.start)..all.end.min(self.own.end)
    }

    /// The team of `shift` that starts with `chain`.
    pub fn team(&self, shift: usize, chain: u32, slots: usize) -> Range<u32> {
        let size = (TEAM_SLOTS / slots).clamp(1, TEAM_CHAINS) as u32;
        let first = self.of_shift(shift).start;
        chain..(chain + size - (chain - first) % size).min(self.own_of_shift(shift).end)
    }

    /// The degrees of freedom of the variance between half-chains.
    pub fn freedom(&self) -> usize {
        (2 * self.chains - self.shifts) as usize
    }

    /// What one draw of `shift` adds to a histogram, so that each shift adds the same in all.
    pub fn weight(&self, shift: usize, draws: u32) -> u32 {
        let count = f64::from(self.shifts) * self.of_shift(shift).len() as f64 * f64::from(draws);
        (f64::from(1u32 << 31) / count).round().max(1.0) as u32
    }
}

fn share(total: usize, index: usize, count: usize) -> Range<u32> {
    let edge = |index: usize| (total as u64 * index as u64 / count as u64) as u32;
    edge(index)..edge(index + 1)
}
