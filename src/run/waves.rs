//! Cuts a plan into waves: as many teams at a time as the device and the memory take.

use std::ops::Range;

use super::chains::ChainAllocation;
use super::memory::Budget;
use super::planner::PatchPlan;
use super::state::RunState;
use crate::api::failure::Result;
use crate::backend::device::{Capacity, Paused};

/// A team before its patch is built.
pub(super) struct PlannedTeam {
    /// The place of its patch in the plan.
    pub patch: usize,
    pub chains: Range<u32>,
}

pub(super) struct WaveLimits {
    pub capacity: Capacity,
    pub lockstep: bool,
    pub budget: Budget,
    /// Of one patch.
    pub slots: usize,
    /// The number of bases, which the shifts take in turn.
    pub bases: usize,
}

impl WaveLimits {
    /// The teams that come next. `paused` are the first of their chains.
    pub fn next_wave(
        &self,
        state: &RunState,
        paused: &[Paused],
        allocation: &ChainAllocation,
    ) -> Result<Vec<PlannedTeam>> {
        let capacity = &self.capacity;
        let budget = self.budget.spend(capacity.fixed_bytes, "its device")?;
        let step_of = |chain: usize| paused.get(chain).map_or(0, |paused| paused.step);
        let kind = |plan: &PatchPlan| (plan.schedule, plan.key.shift % self.bases);
        let mut teams = Vec::new();
        let (mut chains, mut bytes) = (0, 0);
        for (patch, plan) in state.plan.iter().enumerate().skip(state.next_patch) {
            let mut own = allocation.own_of_shift(plan.key.shift);
            own.start = own.start.max(if patch == state.next_patch { state.next_chain } else { 0 });
            bytes += capacity.bytes_per_patch;
            while !own.is_empty() {
                let mut team = allocation.team(plan.key.shift, own.start, self.slots);
                team.end = team.start + team.len().min(capacity.largest_team) as u32;
                bytes += capacity.bytes_per_chain * team.len() as u64;
                let in_step = kind(plan) == kind(&state.plan[state.next_patch]) && step_of(chains) == step_of(0);
                chains += team.len();
                if teams.is_empty() {
                    budget.spend(bytes, "one wave of chains")?;
                } else if chains > capacity.most_chains || bytes > budget.wave() || (self.lockstep && !in_step) {
                    return Ok(teams);
                }
                own.start = team.end;
                teams.push(PlannedTeam { patch, chains: team });
            }
        }
        Ok(teams)
    }
}
