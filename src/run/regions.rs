//! Takes each region through its survey and its passes, until it has converged or its time is up.

use super::chains::{ChainAllocation, EXTENSIBLE_COUNTS};
use super::convergence::{self, open_failures, open_unfinished};
use super::executor::Executor;
use super::maps::MapList;
use super::measure::Inspector;
use super::planner::{self, PatchPlan, Planner};
use super::progress::Progress;
use super::state::RunState;
use super::stopwatch::Stopwatch;
use super::watch;
use crate::api::failure::Result;
use crate::backend::device::RegionRunner;
use crate::fit::countdown::{Countdown, Stage};
use crate::fit::model::Workload;
use crate::model::space::Region;
use crate::model::target::Target;
use crate::scheme::Scheme;
use crate::scheme::direct::DirectDraws;
use crate::stats::label_sums::LabelSums;
use crate::stats::sums::RegionStatistics;
use crate::stats::tally::{Estimate, Range, Tally};

/// Plans fill this share of the time that is left, since the speed varies and the mode is still to come.
const PLANNED_SHARE: f64 = 0.9;
/// The most of a region's time that one survey may take.
const SURVEY_SHARE: f64 = 0.15;
/// A histogram's span over the surveyed deviation. Too wide costs less than too narrow.
const SPAN: f64 = 1.3;

pub(super) struct RegionSampler<'a> {
    pub regions: &'a [Region],
    pub planner: Planner<'a>,
    /// For the passes that record.
    pub executor: Executor<'a>,
    /// The maps that finished regions go into. A shard of the chains has none, and keeps their statistics.
    pub maps: Option<&'a MapList>,
    pub direct_draws: DirectDraws,
    pub workload: Workload,
    pub stopwatch: &'a Stopwatch,
}

impl RegionSampler<'_> {
    /// Samples all that is left. `present` is the region that a checkpoint stopped in.
    pub fn run(&self, progress: &mut Progress, mut present: Option<RegionStatistics>) -> Result<()> {
        let (device, control) = (self.executor.device, self.executor.checkpointer.control);
        let largest = self.regions.iter().map(Region::values).max().unwrap_or(0);
        let room = self.executor.budget.room_to_hold(&self.executor.capacity(largest)?);
        let recorder = Executor { budget: self.executor.budget.spend(room, "its patches")?, ..self.executor };
        let survey_chains = recorder.chains.survey();
        let surveyor = Executor {
            scheme: &Scheme::PILOT,
            chains: &survey_chains,
            policy: recorder.policy.of_survey(),
            ..recorder
        };
        let mut countdown = Countdown::start(
            Stage::Sampling,
            (self.target(), self.planner.settings),
            [progress.state.region, self.regions.len()],
            control,
        );
        while progress.state.region < self.regions.len() {
            let mut statistics = present.take().unwrap_or_else(|| self.start_region(&mut progress.state));
            let mut runner = device.begin(self.target(), recorder.policy, room)?;
            loop {
                self.stopwatch.lap(|timing| &mut timing.statistics);
                if progress.state.is_survey() {
                    surveyor.run(&mut *runner, progress, &mut statistics)?;
                    self.stopwatch.lap(|timing| &mut timing.survey);
                } else {
                    recorder.run(&mut *runner, progress, &mut statistics)?;
                    self.stopwatch.lap(|timing| &mut timing.sampling);
                }
                let Some(totals) = self.start_next_pass(progress, &mut statistics.tally) else { break };
                runner.rescale(&statistics.tally, &totals)?;
            }
            self.finish_region(runner, progress, statistics)?;
            countdown.advance(1);
        }
        self.stopwatch.lap(|timing| &mut timing.statistics);
        Ok(())
    }

    fn target(&self) -> &Target {
        self.executor.model.target()
    }

    fn estimate(&self, chains: &ChainAllocation) -> Estimate {
        convergence::estimate(self.planner.goal, chains.freedom())
    }

    fn inspect<'b>(&'b self, chains: &'b ChainAllocation, tally: &'b Tally) -> Inspector<'b> {
        Inspector { target: self.target(), chains, tally, direct_draws: self.direct_draws }
    }

    /// The work that the present region's share of the remaining time allows.
    fn work_left(&self, state: &RunState) -> f64 {
        let settings = self.planner.settings;
        if settings.samples.is_some() {
            return f64::INFINITY;
        }
        let limit = settings.max_time.unwrap_or(self.workload.seconds);
        // Damage is seldom spread evenly, so a region may take up to twice its share of what is left.
        let sharing = (self.regions.len() - state.region + 1) as f64 / 2.0;
        let seconds = PLANNED_SHARE * (limit - self.executor.checkpointer.clock.seconds()) / sharing;
        state.work_in(seconds, self.workload.is_beyond_cache)
    }

    /// Plans the survey of the state's region, and returns its empty statistics.
    fn start_region(&self, state: &mut RunState) -> RegionStatistics {
        let region = self.regions[state.region].clone();
        let guess = &self.executor.model.guess;
        let range = |index: usize| {
            let centre = self
                .target()
                .units
                .inward(guess.at(&region.space, region.in_space(index)), index % region.space.channels);
            Range { centre, inverse_span: 1.0 }
        };
        let ranges = (0..region.values()).map(range).collect();
        let tally = Tally::new(region, ranges);
        let patches = self.inspect(&self.planner.chains.survey(), &tally).open_patches();
        state.start_region(self.planner.survey(&patches, SURVEY_SHARE * self.work_left(state)));
        tally.into()
    }

    /// Returns the totals to which the histograms, if there are any, must be scaled. `None` if the region needs no more, or
    /// there is no time for it.
    fn start_next_pass(&self, Progress { state, arrays }: &mut Progress, tally: &mut Tally) -> Option<Vec<f64>> {
        let Planner { settings, goal, chains, .. } = self.planner;
        let estimate = if state.is_survey() { self.estimate(&chains.survey()) } else { self.estimate(chains) };
        if state.is_survey() {
            if let Some(plan) = self.plan_another_survey(state, tally) {
                state.start_pass(0, plan);
                return Some(Vec::new());
            }
            tally.open.fill(true);
        } else if settings.samples.is_some() || !open_unfinished(self.target(), tally, goal, estimate) {
            return None;
        }
        let measured = self.inspect(chains, tally).measure(goal, estimate);
        let plan = match chains.families {
            Some(_) => self.planner.continuation(&measured, &state.history, state.is_survey(), self.work_left(state)),
            None => self.planner.pass(&measured, &state.history, self.work_left(state)),
        };
        let Some(plan) = plan else {
            state.totals.ran_out_of_time = true;
            return None;
        };
        if state.is_survey() && state.region == self.regions.len() / 2 {
            arrays.kept.traces = watch::choose_traces(self.target(), tally, estimate);
        }
        let totals = if chains.families.is_some() && !state.is_survey() {
            tally.extend_open(self.inspect(chains, tally).shares(&plan), EXTENSIBLE_COUNTS, SPAN)
        } else {
            tally.restart_open(SPAN)
        };
        if let Some(sums) = &mut arrays.kept.label_sums {
            plan.iter().for_each(|patch| sums.make_room(patch.key, patch.share()));
        }
        state.start_pass(state.pass + 1, plan);
        Some(totals)
    }

    /// The survey again if it lost its variances, shorter if time is short; or a longer one of the values that were too slow for it.
    fn plan_another_survey(&self, state: &RunState, tally: &mut Tally) -> Option<Vec<PatchPlan>> {
        let chains = self.planner.chains.survey();
        if !tally.open.contains(&false) && tally.recentre_if_lost() {
            let work = SURVEY_SHARE * self.work_left(state);
            return Some(match planner::work(&state.plan, &chains, self.target().slots()) <= work {
                true => state.plan.clone(),
                false => self.planner.survey(&self.inspect(&chains, tally).open_patches(), work),
            });
        }
        let measurable = self.planner.measurable_time(&state.plan)?;
        let steady = Estimate::Cautious { freedom: chains.freedom() };
        if !open_failures(self.target(), tally, |pooled| pooled.autocorrelation_time(steady) > measurable) {
            return None;
        }
        let patches = self.inspect(&chains, tally).open_patches();
        let work = SURVEY_SHARE * self.work_left(state);
        let plan = self.planner.longer_survey(&patches, &state.plan, &state.history, work)?;
        // A survey has no histograms to scale.
        drop(tally.restart_open(SPAN));
        Some(plan)
    }

    fn finish_region(
        &self,
        mut runner: Box<dyn RegionRunner + '_>,
        Progress { state, arrays }: &mut Progress,
        mut statistics: RegionStatistics,
    ) -> Result<()> {
        let Target { shape, units, .. } = self.target();
        match self.maps {
            Some(list) => {
                let quantiles = runner.quantiles(&statistics.tally, &list.probabilities)?;
                state.totals.overflowed += list.fill(
                    &mut arrays.maps,
                    shape,
                    (&statistics.tally, &quantiles),
                    units,
                    self.estimate(self.planner.chains),
                );
            }
            None => {
                runner.fetch_histograms(&mut statistics.tally)?;
                arrays.finished_regions.push(statistics);
            }
        }
        arrays.kept.label_sums.iter_mut().for_each(LabelSums::close);
        arrays.ends.clear();
        state.region += 1;
        Ok(())
    }
}
