//! Cuts a plan into waves: as many teams at a time as the device and the memory take.

use std::ops::Range;

use super::chains::ChainAllocation;
use super::memory::Budget;
use super::planner::PatchPlan;
use crate::api::failure::Result;
use crate::backend::cpu::direct::factor;
use crate::backend::device::Capacity;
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
    capacity: Capacity,
    /// Less what the pass takes whatever its waves.
    budget: Budget,
    target: &'a Target,
    /// The most chains that step at once, and the most in a wave.
    pub at_once: usize,
    most_chains: usize,
    largest_team: usize,
}

impl<'a> WaveLimits<'a> {
    /// If the device `pools` the teams, their totals take no memory of the host.
    pub fn new(capacity: Capacity, pools: bool, budget: Budget, target: &'a Target) -> Result<Self> {
        let capacity = Capacity { bytes_per_team: if pools { 0 } else { capacity.bytes_per_team }, ..capacity };
        let budget = budget.spend(capacity.fixed_bytes, "its device")?;
        let of_team = capacity.bytes_per_patch + capacity.bytes_per_team;
        let for_chains = budget.wave(false, capacity.memory).saturating_sub(of_team);
        let chains_in =
            |bytes: u64| usize::try_from(bytes / capacity.bytes_per_chain.max(1)).unwrap_or(usize::MAX).max(1);
        let fitting = chains_in(for_chains);
        // Blocks are sized for as few as one chain at a time. Other teams shrink only if they could not run otherwise.
        let room = if target.layout.blocks.is_some() { for_chains } else { budget.left().saturating_sub(of_team) };
        let largest_team = capacity.largest_team.min(chains_in(room));
        let (at_once, most_chains) = match capacity.lockstep {
            // The other half is for the patches of further batches.
            true => (capacity.most_chains.min(fitting.div_ceil(2)), usize::MAX),
            false => (capacity.most_chains, capacity.most_chains),
        };
        Ok(Self { capacity, budget, target, at_once, most_chains, largest_team })
    }

    /// After a wave of so many `chains` has found too little memory.
    pub fn halve(&mut self, chains: usize) {
        self.most_chains = self.at_once.min(chains / 2);
    }

    /// The teams from a position on.
    pub fn next_wave(
        &self,
        plan: &[PatchPlan],
        (first_patch, first_chain): Position,
        allocation: &ChainAllocation,
    ) -> Result<PlannedWave> {
        let Self { capacity, budget, .. } = self;
        let mut wave = PlannedWave { teams: Vec::new(), leaves_room: true };
        let (mut chains, mut widest, mut of_patches) = (0, self.at_once, 0);
        for (patch, own_plan) in plan.iter().enumerate().skip(first_patch) {
            let mut own = allocation.own_of_shift(own_plan.key.shift);
            own.start = own.start.max(if patch == first_patch { first_chain } else { 0 });
            of_patches += capacity.bytes_per_patch + self.bytes_of_factor(own_plan);
            while !own.is_empty() {
                let mut team = allocation.team(own_plan.key.shift, own.start, self.target.slots());
                team.end = team.start + team.len().min(self.largest_team) as u32;
                (chains, widest) = (chains + team.len(), widest.max(team.len()));
                of_patches += capacity.bytes_per_team;
                let bytes = of_patches + capacity.bytes_per_chain * chains.min(widest) as u64;
                let is_short = !capacity.lockstep && chains <= rayon::current_num_threads();
                if wave.teams.is_empty() {
                    budget.spend(bytes, "one wave of chains")?;
                } else if chains > self.most_chains || bytes > budget.wave(is_short, capacity.memory) {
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
            Basis::Cosine(cosines) => factor::most_floats(cosines, direct::most_holes(plan.schedule.transition)),
            Basis::Wavelet(_) | Basis::Identity => 0,
        };
        let floats = floats * self.target.space.channels;
        4 * if self.capacity.memory.is_some() && floats > 0 {
            3 * (floats + 2 * self.target.layout.plane())
        } else {
            floats
        } as u64
    }
}
