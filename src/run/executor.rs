//! Runs the plan of a pass, wave by wave, and pools the chains in a fixed order, unless the device does.
//!
//! While one wave runs, another thread pools the wave before and builds the next.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use rayon::prelude::*;

use super::chains::ChainAllocation;
use super::memory::Budget;
use super::monitor::{Bar, WaveMonitor};
use super::planner::{self, PatchPlan};
use super::progress::{Checkpointer, Progress};
use super::state::RunState;
use super::summed::Summed;
use super::waves::{PlannedTeam, PlannedWave, WaveLimits};
use crate::api::failure::{Result, ensure};
use crate::backend::device::{Capacity, Device, Ends, Outcome, Pass, PatchRun, Paused, RegionRunner, Team, Totals};
use crate::backend::frame::Frame;
use crate::backend::prepare;
use crate::fit::model::FittedModel;
use crate::model::target::{OUTSIDE, PatchKey};
use crate::scheme::schedule::Transition;
use crate::scheme::{Scheme, TransitionPolicy, stream};
use crate::stats::sums::{Nesting, PatchSums, RegionStatistics, TeamTotals};
use crate::stats::tally::{TOTALS, Tally};

/// The executor of one pass: of a survey with the pilot and its chains, or else with the run's own.
#[derive(Clone, Copy)]
pub(super) struct Executor<'a> {
    pub device: &'a dyn Device,
    pub budget: Budget,
    pub checkpointer: &'a Checkpointer<'a>,
    pub model: &'a FittedModel,
    pub scheme: &'a Scheme,
    pub chains: &'a ChainAllocation,
    pub summed: Option<&'a Summed>,
    pub seed: u64,
    pub policy: TransitionPolicy,
    /// The number of regions of the run.
    pub regions: usize,
}

/// A wave with its patches built.
struct Wave {
    planned: PlannedWave,
    teams: Vec<Team>,
}

/// A wave whose first teams have finished, and are still to be pooled.
struct Finished {
    teams: Vec<Team>,
    totals: Vec<Totals>,
}

impl Executor<'_> {
    /// For a pass over a region of so many `values`.
    pub fn capacity(&self, values: usize) -> Result<Capacity> {
        self.device.capacity(self.model.target(), self.scheme.sampler(), self.policy, values)
    }

    /// Finishes the pass that `progress` is in.
    pub fn run(
        &self,
        runner: &mut dyn RegionRunner,
        progress: &mut Progress,
        statistics: &mut RegionStatistics,
    ) -> Result<()> {
        let (target, state) = (self.model.target(), &progress.state);
        let capacity = self.capacity(if state.is_survey() { 0 } else { statistics.tally.region.values() })?;
        // A share needs the sums of each patch, and a pass that the host has begun to pool stays with it.
        let is_fresh = (state.next_patch, state.next_chain) == (0, 0) || !statistics.pending.is_empty();
        let pools = capacity.pools && self.chains.own.len() as u32 == self.chains.chains && is_fresh;
        let mut limits = WaveLimits::new(capacity, pools, self.budget, target)?;
        let pass = Pass {
            lowered: &self.model.lowered,
            scheme: self.scheme,
            key: stream::key_of_repeat(self.seed, state.pass, state.repeat),
            policy: self.policy,
            fills_histograms: !state.is_survey(),
            pooling: pools.then(|| f64::from(self.chains.shifts).recip()),
        };
        let mut runner = runner.pass(pass, statistics)?;
        let pass_work = planner::work(&state.plan, self.chains, target.slots());
        let mut room = Vec::new();
        let (mut behind, mut ahead): (Option<Finished>, Option<Wave>) = (None, None);

        while progress.state.next_patch < progress.state.plan.len() {
            let Progress { state, arrays } = progress;
            let (clock, held) = (Instant::now(), runner.held());
            let mut wave = match ahead.take() {
                Some(wave) => wave,
                None => {
                    let planned = limits.next_wave(&state.plan, (state.next_patch, state.next_chain), self.chains)?;
                    self.build(&state.plan, &statistics.tally, (&held, &arrays.ends), planned)?
                }
            };
            let chains: usize = wave.teams.iter().map(|team| team.chains.len()).sum();
            let mut from: Vec<Paused> = arrays.paused.drain(..chains.min(arrays.paused.len())).collect();
            from.resize_with(chains, Paused::default);
            let last = wave.planned.teams.last().filter(|_| arrays.paused.is_empty());
            let next = last
                .map(|last| limits.next_wave(&state.plan, last.end(&state.plan, self.chains), self.chains))
                .transpose()?;
            let next = next.filter(|next| wave.planned.leaves_room && next.leaves_room && !next.teams.is_empty());

            let bar = Bar::new(state, pass_work, self.regions);
            let kept = (!state.is_survey()).then_some(&mut arrays.kept);
            let mut monitor = WaveMonitor::new(self.checkpointer, target, &wave.teams, bar, kept);
            self.summed.iter().for_each(|summed| monitor.sum(summed, self.chains, &statistics.tally.region));
            let mut built = None;
            let outcome = rayon::in_place_scope(|scope| {
                scope.spawn(|_| {
                    self.pool(statistics, behind.take(), &mut room);
                    built = next.map(|next| self.build(&state.plan, &statistics.tally, (&held, &arrays.ends), next));
                });
                runner.run(&wave.teams, from, limits.at_once, &monitor)
            });
            target.forward.require_sound()?;
            state.count_work(monitor.into_work(), clock.elapsed().as_secs_f64());
            let (mut totals, paused) = match outcome? {
                Outcome::Finished(totals) => (totals, Vec::new()),
                Outcome::Paused(totals, paused) => (totals, paused),
                Outcome::TooLarge(paused) => {
                    let may_fit = wave.teams.len() > 1 || !held.is_empty();
                    ensure!(may_fit, Device, "the GPU is out of memory even for {chains} chains; try {BACKEND} cpu");
                    runner.release(&mut arrays.ends)?;
                    limits.halve(chains);
                    (Vec::new(), paused)
                }
            };
            if !totals.iter().all(|team| team.planes.iter().fold(true, |finite, sum| finite & sum.is_finite())) {
                return Err(self.scheme.diverged());
            }
            for ((planned, team), totals) in wave.planned.teams.iter().zip(&wave.teams).zip(&mut totals) {
                self.count_team(state, planned, team, totals);
                // Only now has every chain of the family started from the state that this replaces.
                let end = Some(std::mem::take(&mut totals.end)).filter(|end| !end.is_empty());
                arrays
                    .ends
                    .extend(team.ended_family().zip(end).map(|(family, end)| ((team.run.key, family), Arc::new(end))));
            }
            ahead = built.transpose()?.filter(|_| paused.is_empty());
            arrays.paused.splice(..0, paused);
            behind = (!pools).then(|| Finished { teams: std::mem::take(&mut wave.teams), totals });
            let must_save = self.checkpointer.is_due() || self.checkpointer.control.is_cancelled();
            if must_save || ahead.is_none() {
                self.pool(statistics, behind.take(), &mut room);
            }
            if must_save {
                runner.settle(statistics, &mut arrays.ends)?;
                self.checkpointer.save_if_due(progress, Some(statistics))?;
            }
        }
        runner.finish(statistics)
    }

    /// Of a patch that the device has `held`, only the outline is built.
    fn build(
        &self,
        plan: &[PatchPlan],
        tally: &Tally,
        (held, ends): (&BTreeSet<(PatchKey, bool)>, &Ends),
        planned: PlannedWave,
    ) -> Result<Wave> {
        let by_patch: Vec<&[PlannedTeam]> = planned.teams.chunk_by(|a, b| a.patch == b.patch).collect();
        let wanted = by_patch.iter().map(|teams| (plan[teams[0].patch].key, plan[teams[0].patch].schedule.transition));
        let is_new = |&(key, transition): &(PatchKey, Transition)| !held.contains(&(key, transition.leaps() > 0));
        let mut built =
            self.model.build_for_chains(self.device, &wanted.clone().filter(is_new).collect::<Vec<_>>())?.into_iter();
        let patches: Vec<_> = wanted.map(|wanted| is_new(&wanted).then(|| built.next()).flatten()).collect();
        let teams_of_patch = |(planned, patch): (&[PlannedTeam], Option<_>)| {
            let PatchPlan { key, schedule, .. } = plan[planned[0].patch];
            let patch = patch.unwrap_or_else(|| prepare::outline(self.model.target(), key));
            let frame = if self.device.is_host() { Frame::new } else { Frame::of_indices };
            let run = Arc::new(PatchRun {
                key,
                frame: frame(tally, &patch.data.sources),
                patch,
                schedule,
                weight: self.chains.weight(key.shift, schedule.draws),
                chains: self.chains.of_shift(key.shift),
                families: self.chains.families_of_shift(key.shift),
            });
            let team = |PlannedTeam { chains, .. }: &PlannedTeam| {
                let family = self.chains.family(key.shift, chains.start);
                let start = family.as_ref().and_then(|(family, _)| ends.get(&(key, *family))).cloned();
                Team { run: run.clone(), chains: chains.clone(), family, start }
            };
            planned.iter().map(team).collect::<Vec<_>>()
        };
        let teams = by_patch.into_par_iter().zip(patches).flat_map_iter(teams_of_patch).collect();
        Ok(Wave { planned, teams })
    }

    /// Each patch leaves the `room` of its sums to the next.
    fn pool(&self, statistics: &mut RegionStatistics, finished: Option<Finished>, room: &mut Vec<[f64; TOTALS]>) {
        let RegionStatistics { tally, unpooled, .. } = statistics;
        let Some(Finished { teams, totals }) = finished else { return };
        for (team, totals) in teams.iter().zip(totals) {
            let PatchRun { key, schedule, ref frame, ref chains, families, .. } = *team.run;
            let mut sums = unpooled.pop_if(|sums| sums.key == key).unwrap_or_else(|| PatchSums {
                nesting: families.map(|families| Nesting { families, ..Nesting::default() }),
                ..PatchSums::in_room_of(
                    std::mem::take(room),
                    key,
                    schedule,
                    chains.len() as u32,
                    f64::from(self.chains.shifts).recip(),
                    &frame.indices,
                )
            });
            // A checkpoint does not hold the transition with the sums.
            sums.schedule = schedule;
            let (chains, ends_family) = (team.chains.len() as u32, team.ended_family().is_some());
            sums.add(&tally.ranges, &frame.indices, TeamTotals { chains, ends_family, planes: &totals.planes });
            if sums.is_complete() {
                sums.pool_into(tally);
                *room = sums.sums;
            } else {
                unpooled.push(sums);
            }
        }
    }

    /// Moves the state past a team.
    fn count_team(&self, state: &mut RunState, planned: &PlannedTeam, team: &Team, totals: &Totals) {
        let PatchPlan { schedule, earlier, .. } = state.plan[planned.patch];
        (state.next_patch, state.next_chain) = planned.end(&state.plan, self.chains);
        if state.counts() {
            let chains = team.chains.len() as u64;
            let recorded = team.run.frame.indices.iter().filter(|&&index| index != OUTSIDE).count() as u64;
            let per_step = self.scheme.gradients_per_step() * schedule.transition.gradients();
            let updates = recorded * chains * u64::from(schedule.steps()) * per_step;
            state.totals.updates += updates;
            state.totals.direct_updates += if schedule.transition.is_direct() { updates } else { 0 };
            state.totals.longest = state.totals.longest.max((earlier.steps + u64::from(schedule.steps())) * per_step);
        }
        if !state.is_survey() && !schedule.transition.is_direct() {
            state.totals.guarded += totals.guarded;
            // The Metropolis test judges a whole step.
            let of_a_step = if schedule.transition == Transition::Adjusted { 1 } else { team.run.patch.len() };
            state.totals.guardable +=
                (of_a_step * team.chains.len()) as u64 * u64::from(schedule.draws * schedule.thin);
        }
    }
}
