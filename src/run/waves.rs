//! Cuts a plan into waves: as many teams at a time as the device and the memory take.

use std::ops::Range;

use super::chains::ChainAllocation;
use super::memory::Budget;
use super::planner::PatchPlan;
use crate::api::failure::Result;
use crate::backend::cpu::direct::factor;
use crate::backend::device::{Capacity, Paused};
use crate::model::basis::Basis;
use crate::model::target::Target;
use crate::scheme::direct;

/// A team before its patch is built.
pub(super) struct PlannedTeam {
    /// The place of its patch in the plan.
    pub patch: usize,
    pub chains: Range<u32>,
}

pub(super) struct PlannedWave {
    pub teams: Vec<PlannedTeam>,
    /// Whether the memory also holds the results of the wave before, or the patches of the next.
    pub leaves_room: bool,
}

/// A place in the plan, and a chain.
pub(super) type Position = (usize, u32);

impl PlannedTeam {
    /// Where the next team starts.
    pub fn end(&self, plan: &[PatchPlan], allocation: &ChainAllocation) -> Position {
        let is_last = self.chains.end == allocation.own_of_shift(plan[self.patch].key.shift).end;
        if is_last { (self.patch + 1, 0) } else { (self.patch, self.chains.end) }
    }
}

pub(super) struct WaveLimits<'a> {
    pub capacity: Capacity,
    pub lockstep: bool,
    pub budget: Budget,
    pub target: &'a Target,
}

impl WaveLimits<'_> {
    /// The teams from a position on. `paused` are the first of their chains.
    pub fn next_wave(
        &self,
        plan: &[PatchPlan],
        (first_patch, first_chain): Position,
        paused: &[Paused],
        allocation: &ChainAllocation,
    ) -> Result<PlannedWave> {
        let capacity = &self.capacity;
        let budget = self.budget.spend(capacity.fixed_bytes, "its device")?;
        // Blocks are sized for as few as one chain at a time.
        let fitting =
            (budget.wave(false).saturating_sub(capacity.bytes_per_patch) / capacity.bytes_per_chain.max(1)).max(1);
        let largest_team = match self.target.layout.blocks {
            Some(_) => capacity.largest_team.min(usize::try_from(fitting).unwrap_or(usize::MAX)),
            None => capacity.largest_team,
        };
        let step_of = |chain: usize| paused.get(chain).map_or(0, |paused| paused.step);
        let kind = |plan: &PatchPlan| (plan.schedule, self.target.prior.basis_of(plan.key.shift));
        let mut wave = PlannedWave { teams: Vec::new(), leaves_room: true };
        let (mut chains, mut bytes) = (0, 0);
        for (patch, own_plan) in plan.iter().enumerate().skip(first_patch) {
            let mut own = allocation.own_of_shift(own_plan.key.shift);
            own.start = own.start.max(if patch == first_patch { first_chain } else { 0 });
            bytes += capacity.bytes_per_patch + self.bytes_of_factor(own_plan);
            while !own.is_empty() {
                let mut team = allocation.team(own_plan.key.shift, own.start, self.target.slots());
                team.end = team.start + team.len().min(largest_team) as u32;
                bytes += capacity.bytes_per_chain * team.len() as u64;
                let in_step = kind(own_plan) == kind(&plan[first_patch]) && step_of(chains) == step_of(0);
                chains += team.len();
                let is_short = !self.lockstep && chains <= rayon::current_num_threads();
                if wave.teams.is_empty() {
                    budget.spend(bytes, "one wave of chains")?;
                } else if chains > capacity.most_chains || bytes > budget.wave(is_short) || (self.lockstep && !in_step)
                {
                    return Ok(wave);
                }
                own.start = team.end;
                wave.teams.push(PlannedTeam { patch, chains: team });
                wave.leaves_room = budget.holds_two_waves_of(bytes);
            }
        }
        Ok(wave)
    }

    /// At most. A GPU holds it too, and stages it, with a table of two planes.
    fn bytes_of_factor(&self, plan: &PatchPlan) -> u64 {
        let floats = match self.target.prior.bases[self.target.prior.basis_of(plan.key.shift)] {
            Basis::Cosine(cosines) => factor::most_floats(cosines, direct::most_holes(plan.schedule.motion)),
            Basis::Wavelet(_) | Basis::Identity => 0,
        };
        let floats = floats * self.target.space.channels;
        4 * if self.lockstep && floats > 0 { 3 * (floats + 2 * self.target.layout.plane()) } else { floats } as u64
    }
}
