//! Runs the plan of a pass, wave by wave, and pools the chains in a fixed order.
//!
//! While one wave runs, another thread pools the wave before and builds the next.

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
use super::summed::Summed;
use super::waves::{PlannedTeam, PlannedWave, WaveLimits};
use crate::api::failure::{Result, ensure};
use crate::backend::cpu::record::Frame;
use crate::backend::device::{Device, Outcome, Pass, PatchRun, Paused, Team, Totals};
use crate::model::target::OUTSIDE;
use crate::scheme::Manner;
use crate::scheme::schedule::Motion;
use crate::scheme::{Scheme, stream};
use crate::stats::sums::{Nesting, PatchSums, RegionStatistics, TeamTotals};
use crate::stats::tally::Tally;
use crate::store::checkpoint::Ends;

/// The executor of one pass: of a survey with the pilot and its chains, or else with the run's own.
pub(super) struct Executor<'a> {
    pub device: &'a dyn Device,
    pub budget: Budget,
    pub checkpointer: &'a Checkpointer<'a>,
    pub patches: &'a Patches,
    pub scheme: &'a Scheme,
    pub chains: &'a ChainAllocation,
    pub summed: Option<&'a Summed>,
    pub seed: u64,
    pub manner: Manner,
    /// The number of regions of the run.
    pub regions: usize,
}

/// A wave with its patches built.
struct Wave {
    planned: PlannedWave,
    teams: Vec<Team>,
}

/// A wave that has run, and is still to be pooled.
struct Finished {
    wave: Wave,
    totals: Vec<Totals>,
}

impl Executor<'_> {
    /// Finishes the pass that `progress` is in.
    pub fn run(&self, progress: &mut Progress, statistics: &mut RegionStatistics) -> Result<()> {
        let target = self.patches.target();
        let histograms = statistics.tally.histograms.clone();
        let mut limits = WaveLimits {
            capacity: self.device.capacity(target, self.scheme.sampler(), self.manner, histograms.len())?,
            lockstep: self.device.runs_in_lockstep(),
            budget: self.budget,
            target,
        };
        let mut runner = self.device.begin(Pass {
            lowered: &self.patches.lowered,
            scheme: self.scheme,
            key: stream::key_of_repeat(self.seed, progress.state.pass, progress.state.repeat),
            histograms: (!progress.state.is_survey()).then_some(&*histograms),
            manner: self.manner,
        })?;
        let pass_work = planner::work(&progress.state.plan, self.chains, target.slots());
        let (mut behind, mut ahead): (Option<Finished>, Option<Wave>) = (None, None);

        while progress.state.next_patch < progress.state.plan.len() {
            let Progress { state, arrays } = progress;
            let clock = Instant::now();
            let wave = match ahead.take() {
                Some(wave) => wave,
                None => {
                    let position = (state.next_patch, state.next_chain);
                    let planned = limits.next_wave(&state.plan, position, &arrays.paused, self.chains)?;
                    self.build(&state.plan, &statistics.tally, &arrays.ends, planned)
                }
            };
            let chains: usize = wave.teams.iter().map(|team| team.chains.len()).sum();
            let mut from: Vec<Paused> = arrays.paused.drain(..chains.min(arrays.paused.len())).collect();
            from.resize_with(chains, Paused::default);
            let next = match wave.planned.teams.last().filter(|_| arrays.paused.is_empty()) {
                Some(last) => {
                    Some(limits.next_wave(&state.plan, last.end(&state.plan, self.chains), &[], self.chains)?)
                }
                None => None,
            };
            let next = next.filter(|next| wave.planned.leaves_room && next.leaves_room && !next.teams.is_empty());

            let step_work = work_of_a_step(&wave.teams) * target.slots() as f64;
            let bar = Bar::new(state, pass_work, self.regions, step_work);
            let kept = (!state.is_survey()).then_some(&mut arrays.kept);
            let keys = wave.planned.teams.iter().map(|team| state.plan[team.patch].key).collect();
            let mut monitor = WaveMonitor::new(self.checkpointer, target, (&wave.teams, keys), bar, kept);
            self.summed.iter().for_each(|summed| monitor.sum(summed, self.chains, &statistics.tally.region));
            let outcome = rayon::in_place_scope(|scope| {
                scope.spawn(|_| {
                    self.pool(&state.plan, statistics, behind.take());
                    ahead = next.map(|next| self.build(&state.plan, &statistics.tally, &arrays.ends, next));
                });
                runner.run(&wave.teams, from, &monitor)
            });
            target.forward.require_sound()?;
            let outcome = outcome?;
            state.count_work(monitor.into_steps() as f64 * step_work, clock.elapsed().as_secs_f64());
            match outcome {
                Outcome::Finished(mut totals) => {
                    if !totals.iter().all(|team| team.planes.iter().fold(true, |finite, sum| finite & sum.is_finite()))
                    {
                        return Err(self.scheme.diverged());
                    }
                    for ((planned, team), totals) in wave.planned.teams.iter().zip(&wave.teams).zip(&mut totals) {
                        self.count_team(state, planned, team, totals);
                        self.keep_end(&mut arrays.ends, &state.plan[planned.patch], planned, totals);
                    }
                    behind = Some(Finished { wave, totals });
                }
                Outcome::Paused(chains) => drop(arrays.paused.splice(..0, chains)),
                Outcome::TooLarge(paused) => {
                    ensure!(
                        wave.teams.len() > 1,
                        Device,
                        "the GPU is out of memory even for {chains} chains; try {BACKEND} cpu"
                    );
                    arrays.paused.splice(..0, paused);
                    limits.capacity.most_chains = chains / 2;
                }
            }
            let must_save = self.checkpointer.is_due() || self.checkpointer.control.is_cancelled();
            ahead = ahead.filter(|_| behind.is_some());
            if must_save || ahead.is_none() {
                self.pool(&state.plan, statistics, behind.take());
            }
            if must_save {
                self.checkpointer.save_if_due(progress, Some(statistics), || runner.settle())?;
            }
        }
        runner.settle()
    }

    fn build(&self, plan: &[PatchPlan], tally: &Tally, ends: &Ends, planned: PlannedWave) -> Wave {
        let teams_of_patch = |planned: &[PlannedTeam]| {
            let PatchPlan { key, schedule, .. } = plan[planned[0].patch];
            let patch = self.patches.build_for(key, schedule.motion);
            let frame = Frame::new(tally, &patch.data.sources);
            let run =
                Arc::new(PatchRun { patch, frame, schedule, weight: self.chains.weight(key.shift, schedule.draws) });
            let team = |PlannedTeam { chains, .. }: &PlannedTeam| {
                let start =
                    self.chains.family(key.shift, chains.start).and_then(|(family, _)| ends.get(&(key, family)));
                Team { run: run.clone(), chains: chains.clone(), start: start.cloned() }
            };
            planned.iter().map(team).collect::<Vec<_>>()
        };
        let teams = planned.teams.par_chunk_by(|a, b| a.patch == b.patch).flat_map_iter(teams_of_patch).collect();
        Wave { planned, teams }
    }

    fn pool(&self, plan: &[PatchPlan], statistics: &mut RegionStatistics, finished: Option<Finished>) {
        let RegionStatistics { tally, unpooled } = statistics;
        let Some(Finished { wave, totals }) = finished else { return };
        for ((planned, team), totals) in wave.planned.teams.iter().zip(&wave.teams).zip(totals) {
            let PatchPlan { key, schedule, .. } = plan[planned.patch];
            let indices = &team.run.frame.indices;
            let mut sums = unpooled.pop_if(|sums| sums.key == key).unwrap_or_else(|| {
                let chains = self.chains.of_shift(key.shift).len() as u32;
                let families = self.chains.families_of_shift(key.shift);
                PatchSums {
                    nesting: families.map(|families| Nesting { families, ..Nesting::default() }),
                    ..PatchSums::new(key, schedule, chains, f64::from(self.chains.shifts).recip(), indices)
                }
            });
            // A checkpoint does not hold the motion with the sums.
            sums.schedule = schedule;
            let ends_family = self.family_ended_by(&plan[planned.patch], planned).is_some();
            let chains = team.chains.len() as u32;
            sums.add(&tally.ranges, indices, TeamTotals { chains, ends_family, planes: &totals.planes });
            if sums.is_complete() { sums.pool_into(tally) } else { unpooled.push(sums) }
        }
    }

    /// The number of the team's family, if the team is its last.
    fn family_ended_by(&self, plan: &PatchPlan, team: &PlannedTeam) -> Option<usize> {
        let (number, chains) = self.chains.family(plan.key.shift, team.chains.start)?;
        (chains.end == team.chains.end).then_some(number)
    }

    /// Only now has every chain of the family started from the state that this replaces.
    fn keep_end(&self, ends: &mut Ends, plan: &PatchPlan, team: &PlannedTeam, totals: &mut Totals) {
        let end = std::mem::take(&mut totals.end);
        ends.extend(self.family_ended_by(plan, team).map(|family| ((plan.key, family), Arc::new(end))));
    }

    /// Moves the state past a team.
    fn count_team(&self, state: &mut RunState, planned: &PlannedTeam, team: &Team, totals: &Totals) {
        let PatchPlan { schedule, earlier, .. } = state.plan[planned.patch];
        (state.next_patch, state.next_chain) = planned.end(&state.plan, self.chains);
        if state.counts() {
            let chains = team.chains.len() as u64;
            let recorded = team.run.frame.indices.iter().filter(|&&index| index != OUTSIDE).count() as u64;
            let per_step = self.scheme.gradients_per_step() * schedule.motion.gradients();
            let updates = recorded * chains * u64::from(schedule.steps()) * per_step;
            state.totals.updates += updates;
            state.totals.direct_updates += if schedule.motion.is_direct() { updates } else { 0 };
            state.totals.longest = state.totals.longest.max((earlier.steps + u64::from(schedule.steps())) * per_step);
        }
        if !state.is_survey() && !schedule.motion.is_direct() {
            state.totals.guarded += totals.guarded;
            // A test judges a whole step.
            let of_a_step = if schedule.motion == Motion::Tested { 1 } else { team.run.patch.len() };
            state.totals.guardable +=
                (of_a_step * team.chains.len()) as u64 * u64::from(schedule.draws * schedule.thin);
        }
    }
}

/// The mean cost of the steps of these teams.
fn work_of_a_step(teams: &[Team]) -> f64 {
    let steps = |team: &Team| team.chains.len() as f64 * f64::from(team.run.schedule.steps());
    let work: f64 = teams.iter().map(|team| steps(team) * planner::step_cost(&team.run.schedule)).sum();
    work / teams.iter().map(steps).sum::<f64>()
}
