//! Runs the plan of a pass, wave by wave, and pools the chains in a fixed order.

use std::sync::Arc;
use std::time::Instant;

use rayon::prelude::*;

use super::chains::ChainAllocation;
use super::memory::Budget;
use super::monitor::{Bar, WaveMonitor};
use super::patches::Patches;
use super::planner::{self, PatchPlan};
use super::progress::{Checkpointer, Progress};
use super::state::RunState;
use super::waves::{PlannedTeam, WaveLimits};
use crate::api::failure::{Result, ensure};
use crate::backend::cpu::record::Frame;
use crate::backend::device::{Device, Outcome, Pass, PatchRun, Paused, Team, Totals};
use crate::model::target::OUTSIDE;
use crate::scheme::{Scheme, stream};
use crate::stats::tally::{PatchSums, RegionStatistics, Tally};

/// The executor of one pass: of a survey with the pilot and its chains, or else with the run's own.
pub(super) struct Executor<'a> {
    pub device: &'a dyn Device,
    pub budget: Budget,
    pub checkpointer: &'a Checkpointer<'a>,
    pub patches: &'a Patches,
    pub scheme: &'a Scheme,
    pub chains: &'a ChainAllocation,
    pub seed: u64,
    /// The number of regions of the run.
    pub regions: usize,
}

impl Executor<'_> {
    /// Finishes the pass that `progress` is in.
    pub fn run(&self, progress: &mut Progress, statistics: &mut RegionStatistics) -> Result<()> {
        let target = self.patches.target();
        let histograms = statistics.tally.histograms.clone();
        let mut limits = WaveLimits {
            capacity: self.device.capacity(target, self.scheme.sampler(), histograms.len())?,
            lockstep: self.device.runs_in_lockstep(),
            budget: self.budget,
            slots: target.slots(),
            bases: target.prior.bases.len(),
        };
        let mut runner = self.device.begin(Pass {
            lowered: &self.patches.lowered,
            scheme: self.scheme,
            key: stream::key(self.seed, progress.state.pass),
            histograms: (!progress.state.is_survey()).then_some(&*histograms),
        })?;
        let pass_work = planner::work(&progress.state.plan, self.chains, target.slots());

        while progress.state.next_patch < progress.state.plan.len() {
            let Progress { state, arrays } = progress;
            let clock = Instant::now();
            let planned = limits.next_wave(state, &arrays.paused, self.chains)?;
            let teams = self.build_teams(&state.plan, &statistics.tally, &planned);
            let chains: usize = planned.iter().map(|team| team.chains.len()).sum();
            let mut from: Vec<Paused> = arrays.paused.drain(..chains.min(arrays.paused.len())).collect();
            from.resize_with(chains, Paused::default);

            let bar = Bar::new(state, pass_work, self.regions, target.slots());
            let kept = (!state.is_survey()).then_some(&mut arrays.kept);
            let monitor = WaveMonitor::new(self.checkpointer, target, &teams, bar, kept);
            let outcome = runner.run(&teams, from, &monitor)?;
            state.count_work(monitor.into_steps() as f64 * target.slots() as f64, clock.elapsed().as_secs_f64());
            match outcome {
                Outcome::Finished(totals) => {
                    if !totals.iter().all(|team| team.planes.iter().fold(true, |finite, sum| finite & sum.is_finite()))
                    {
                        return Err(self.scheme.diverged());
                    }
                    for ((planned, team), totals) in planned.iter().zip(&teams).zip(totals) {
                        self.pool_team(statistics, state.plan[planned.patch], team, &totals);
                        self.count_team(state, planned.patch, team, &totals);
                    }
                }
                Outcome::Paused(chains) => drop(arrays.paused.splice(..0, chains)),
                Outcome::TooLarge(paused) => {
                    ensure!(
                        teams.len() > 1,
                        Device,
                        "the GPU is out of memory even for {chains} chains; try {BACKEND} cpu"
                    );
                    arrays.paused.splice(..0, paused);
                    limits.capacity.most_chains = chains / 2;
                }
            }
            drop(teams);
            self.checkpointer.save_if_due(progress, Some(statistics), || runner.settle())?;
        }
        runner.settle()
    }

    fn build_teams(&self, plan: &[PatchPlan], tally: &Tally, planned: &[PlannedTeam]) -> Vec<Team> {
        let teams_of_patch = |planned: &[PlannedTeam]| {
            let PatchPlan { key, schedule } = plan[planned[0].patch];
            let patch = self.patches.build(key);
            let frame = Frame::new(tally, &patch.data.sources);
            let run =
                Arc::new(PatchRun { patch, frame, schedule, weight: self.chains.weight(key.shift, schedule.draws) });
            planned.iter().map(|team| Team { run: run.clone(), chains: team.chains.clone() }).collect::<Vec<_>>()
        };
        planned.par_chunk_by(|a, b| a.patch == b.patch).flat_map_iter(teams_of_patch).collect()
    }

    fn pool_team(
        &self,
        statistics: &mut RegionStatistics,
        PatchPlan { key, schedule }: PatchPlan,
        team: &Team,
        totals: &Totals,
    ) {
        let RegionStatistics { tally, unpooled } = statistics;
        let indices = &team.run.frame.indices;
        let mut sums = unpooled.pop_if(|sums| sums.key == key).unwrap_or_else(|| {
            let chains = self.chains.of_shift(key.shift).len() as u32;
            PatchSums::new(key, schedule, chains, f64::from(self.chains.shifts).recip(), indices)
        });
        sums.add(&tally.ranges, indices, team.chains.len() as u32, &totals.planes);
        if sums.is_complete() { tally.pool(&sums) } else { unpooled.push(sums) }
    }

    /// Moves the state past a team of the patch at this place in the plan.
    fn count_team(&self, state: &mut RunState, patch: usize, team: &Team, totals: &Totals) {
        let PatchPlan { key, schedule } = state.plan[patch];
        let is_last = team.chains.end == self.chains.own_of_shift(key.shift).end;
        (state.next_patch, state.next_chain) = if is_last { (patch + 1, 0) } else { (patch, team.chains.end) };
        if !state.is_survey() {
            let chains = team.chains.len() as u64;
            let recorded = team.run.frame.indices.iter().filter(|&&index| index != OUTSIDE).count() as u64;
            let gradients = u64::from(schedule.steps()) * self.scheme.gradients_per_step();
            state.totals.updates += recorded * chains * gradients;
            state.totals.longest = state.totals.longest.max(gradients);
            state.totals.guarded += totals.guarded;
            state.totals.guardable += team.run.patch.len() as u64 * chains * u64::from(schedule.draws * schedule.thin);
        }
    }
}
