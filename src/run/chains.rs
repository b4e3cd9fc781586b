//! Which chains sample which shift, and which of them this process runs.

use std::ops::Range;

use crate::Shard;
use crate::api::goal::Goal;

/// The most coefficients in a team, unless it is one chain.
const TEAM_SLOTS: usize = 1 << 18;
/// The most chains in a team, whose sums are in single precision.
const TEAM_CHAINS: usize = 32;
/// Families over all shifts: enough for a steady variance between them, and few enough to keep their states.
const FAMILIES: u32 = 32;
const MOST_FAMILIES: u32 = 64;
/// With less freedom between the families, the ESS and R-hat of a single value would scatter too much for its limits.
const LEAST_FREEDOM: u32 = 16;
/// The teams of a family are its batches, so it needs several.
const TEAMS_IN_A_FAMILY: usize = 4;
/// What a pass adds to each histogram. One that later passes are added to leaves them room.
const COUNTS: u32 = 1 << 31;
pub(super) const EXTENSIBLE_COUNTS: u32 = 1 << 29;

/// The chains of a pass. Each shift has a run of consecutive chains, and so has each shard.
#[derive(Clone, Debug)]
pub(crate) struct ChainAllocation {
    pub chains: u32,
    pub shifts: u32,
    /// The chains of this process.
    pub own: Range<u32>,
    /// If the chains go on from pass to pass, the number of families. Each has one chain in the survey, and all of its
    /// chains start a pass from the state that the one before ended in. With `None`, every pass starts afresh.
    pub families: Option<u32>,
}

impl ChainAllocation {
    pub fn new(chains: usize, shifts: usize, shard: Option<Shard>) -> Self {
        let Shard { index, count } = shard.unwrap_or(Shard { index: 0, count: 1 });
        Self { chains: chains as u32, shifts: shifts as u32, own: share(chains, index, count), families: None }
    }

    /// The same chains in families, if there are enough of them for each shift.
    pub fn in_families(&self, goal: Goal) -> Option<Self> {
        let few = FAMILIES.div_ceil(self.shifts).max(2) * self.shifts;
        let families = if self.chains >= 2 * few { few } else { self.chains };
        let least_freedom = match goal {
            Goal::Ess(_) => LEAST_FREEDOM,
            Goal::Error(_) => 1,
        };
        let is_sound = families >= self.shifts + self.shifts.max(least_freedom) && families <= MOST_FAMILIES;
        is_sound.then(|| Self { families: Some(families), ..self.clone() })
    }

    /// The few chains that survey the posterior for these. Every shard runs all of them.
    pub fn survey(&self) -> Self {
        if let Some(families) = self.families {
            return Self { chains: families, own: 0..families, ..self.clone() };
        }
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

    pub fn families_of_shift(&self, shift: usize) -> Option<u32> {
        self.families.map(|families| share(families as usize, shift, self.shifts as usize).len() as u32)
    }

    /// The family of a chain of `shift`: its number in the shift, and its chains.
    pub fn family(&self, shift: usize, chain: u32) -> Option<(usize, Range<u32>)> {
        let (all, count) = (self.of_shift(shift), self.families_of_shift(shift)? as usize);
        let chains = |number| share(all.len(), number, count);
        let number = (0..count).find(|&number| chains(number).contains(&(chain - all.start)))?;
        Some((number, all.start + chains(number).start..all.start + chains(number).end))
    }

    /// The team of `shift` that starts with `chain`. It lies within one family.
    pub fn team(&self, shift: usize, chain: u32, slots: usize) -> Range<u32> {
        let most = (TEAM_SLOTS / slots).clamp(1, TEAM_CHAINS);
        let (size, among) = match self.family(shift, chain) {
            Some((_, family)) => (most.min(family.len().div_ceil(TEAMS_IN_A_FAMILY)) as u32, family),
            None => (most as u32, self.of_shift(shift)),
        };
        chain..(chain + size - (chain - among.start) % size).min(among.end).min(self.own.end)
    }

    /// The degrees of freedom of the variance between families, or else between half-chains.
    pub fn freedom(&self) -> usize {
        (self.families.unwrap_or(2 * self.chains) - self.shifts) as usize
    }

    /// What one draw of `shift` adds to a histogram, so that each shift adds the same in all.
    pub fn weight(&self, shift: usize, draws: u32) -> u32 {
        let count = f64::from(self.shifts) * self.of_shift(shift).len() as f64 * f64::from(draws);
        let counts = if self.families.is_some() { EXTENSIBLE_COUNTS } else { COUNTS };
        (f64::from(counts) / count).round().max(1.0) as u32
    }
}

fn share(total: usize, index: usize, count: usize) -> Range<u32> {
    let edge = |index: usize| (total as u64 * index as u64 / count as u64) as u32;
    edge(index)..edge(index + 1)
}
