//! Takes each region through its survey and its passes, until it has converged or its time is up.

use super::blocks::{Countdown, Stage};
use super::chains::{ChainAllocation, EXTENSIBLE_COUNTS};
use super::convergence::{has_converged, least_ess, open_failures};
use super::executor::Executor;
use super::maps::MapList;
use super::measure::Inspector;
use super::memory;
use super::planner::{self, PatchPlan, Planner};
use super::progress::Progress;
use super::state::RunState;
use super::stopwatch::Stopwatch;
use super::watch;
use crate::api::failure::Result;
use crate::model::forward::linear::Linear;
use crate::model::space::Region;
use crate::model::target::Target;
use crate::scheme::Scheme;
use crate::scheme::direct::Drawing;
use crate::stats::label_sums::LabelSums;
use crate::stats::sums::RegionStatistics;
use crate::stats::tally::{Pooled, Range, Tally};

/// The default `--max-time`: this many seconds for each million values, and at least twice that.
const SECONDS_PER_MILLION: f64 = 60.0;
/// Under a blur, at least this many for each million slots of the padded grids. A volume counts as half a million or more.
const SECONDS_PER_MILLION_SLOTS: f64 = 600.0;
/// A grid of more slots takes several times as long for each.
const BEYOND_CACHE: usize = 1 << 18;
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
    pub drawing: Drawing,
    pub stopwatch: &'a Stopwatch,
}

impl RegionSampler<'_> {
    /// Samples all that is left. `present` is the region that a checkpoint stopped in.
    pub fn run(&self, progress: &mut Progress, mut present: Option<RegionStatistics>) -> Result<()> {
        let survey_chains = self.executor.chains.survey();
        let manner = self.executor.manner.of_survey();
        let surveyor = Executor { scheme: &Scheme::PILOT, chains: &survey_chains, manner, ..self.executor };
        let (finished, control) = (progress.state.region, self.executor.checkpointer.control);
        let mut countdown = self
            .target()
            .layout
            .blocks
            .map(|_| Countdown::start(Stage::Sampling, finished, self.regions.len(), control));
        while progress.state.region < self.regions.len() {
            let mut statistics = present.take().unwrap_or_else(|| self.start_region(&mut progress.state));
            loop {
                self.stopwatch.lap(|timing| &mut timing.statistics);
                if progress.state.is_survey() {
                    surveyor.run(progress, &mut statistics)?;
                    self.stopwatch.lap(|timing| &mut timing.survey);
                } else {
                    self.executor.run(progress, &mut statistics)?;
                    self.stopwatch.lap(|timing| &mut timing.sampling);
                }
                if !self.start_next_pass(progress, &mut statistics.tally) {
                    break;
                }
            }
            self.finish_region(progress, statistics);
            memory::return_freed(self.target());
            countdown.iter_mut().for_each(|countdown| countdown.advance(1));
        }
        self.stopwatch.lap(|timing| &mut timing.statistics);
        Ok(())
    }

    fn target(&self) -> &Target {
        self.executor.patches.target()
    }

    fn inspect<'b>(&'b self, chains: &'b ChainAllocation, tally: &'b Tally) -> Inspector<'b> {
        Inspector { target: self.target(), chains, tally, drawing: self.drawing }
    }

    /// The work that the present region's share of the remaining time allows.
    fn work_left(&self, state: &RunState) -> f64 {
        let settings = self.planner.settings;
        if settings.samples.is_some() {
            return f64::INFINITY;
        }
        let target = self.target();
        let millions = (target.slots() * self.regions.len() + target.forward.linear().map_or(0, Linear::entries) / 16)
            as f64
            / 1e6;
        let by_slots = if target.space.is_volume() {
            SECONDS_PER_MILLION_SLOTS * millions.max(0.5)
        } else if target.forward.is_identity() {
            0.0
        } else {
            SECONDS_PER_MILLION_SLOTS * millions
        };
        let by_values = SECONDS_PER_MILLION * (target.space.values() as f64 / 1e6).max(2.0);
        let limit = settings.max_time.unwrap_or(by_values.max(by_slots));
        // Damage is seldom spread evenly, so a region may take up to twice its share of what is left.
        let sharing = (self.regions.len() - state.region + 1) as f64 / 2.0;
        let seconds = PLANNED_SHARE * (limit - self.executor.checkpointer.clock.seconds()) / sharing;
        state.work_in(seconds, target.space.is_volume() || (!target.layout.is_tiled() && target.slots() > BEYOND_CACHE))
    }

    /// Plans the survey of the state's region, and returns its empty statistics.
    fn start_region(&self, state: &mut RunState) -> RegionStatistics {
        let region = self.regions[state.region].clone();
        let guess = &self.executor.patches.guess;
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
        RegionStatistics { tally, unpooled: Vec::new() }
    }

    /// False if the region needs no more, or there is no time for it.
    fn start_next_pass(&self, Progress { state, arrays }: &mut Progress, tally: &mut Tally) -> bool {
        let Planner { settings, chains, .. } = self.planner;
        let target_ess = least_ess(settings.target_ess, chains.families.unwrap_or(0) as usize);
        let freedom = if state.is_survey() { chains.survey().freedom() } else { chains.freedom() };
        if state.is_survey() {
            if let Some(plan) = self.plan_another_survey(state, tally) {
                state.start_pass(0, plan);
                return true;
            }
            tally.open.fill(true);
        } else {
            let fails = |pooled: &Pooled| !has_converged(pooled.ess(freedom), pooled.rhat(), target_ess);
            if settings.samples.is_some() || !open_failures(self.target(), tally, fails) {
                return false;
            }
        }
        let measured = self.inspect(chains, tally).measure(freedom, target_ess);
        let plan = match chains.families {
            Some(_) => self.planner.continuation(&measured, &state.history, state.is_survey(), self.work_left(state)),
            None => self.planner.pass(&measured, &state.history, self.work_left(state)),
        };
        let Some(plan) = plan else {
            state.totals.ran_out_of_time = true;
            return false;
        };
        if state.is_survey() && state.region == self.regions.len() / 2 {
            arrays.kept.traces = watch::choose_traces(self.target(), tally, freedom);
        }
        if chains.families.is_some() && !state.is_survey() {
            tally.extend_open(self.inspect(chains, tally).shares(&plan), EXTENSIBLE_COUNTS, SPAN);
        } else {
            tally.restart_open(SPAN);
            tally.add_histograms();
        }
        if let Some(sums) = &mut arrays.kept.label_sums {
            plan.iter().for_each(|patch| sums.make_room(patch.key, patch.share()));
        }
        state.start_pass(state.pass + 1, plan);
        true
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
        if !open_failures(self.target(), tally, |pooled| pooled.autocorrelation_time(chains.freedom()) > measurable) {
            return None;
        }
        let patches = self.inspect(&chains, tally).open_patches();
        let work = SURVEY_SHARE * self.work_left(state);
        let plan = self.planner.longer_survey(&patches, &state.plan, &state.history, work)?;
        tally.restart_open(SPAN);
        Some(plan)
    }

    fn finish_region(&self, Progress { state, arrays }: &mut Progress, statistics: RegionStatistics) {
        let Target { shape, units, .. } = self.target();
        match self.maps {
            Some(list) => {
                state.totals.overflowed +=
                    list.fill(&mut arrays.maps, shape, &statistics.tally, units, self.planner.chains.freedom());
            }
            None => arrays.finished_regions.push(statistics),
        }
        arrays.kept.label_sums.iter_mut().for_each(LabelSums::close);
        arrays.ends.clear();
        state.region += 1;
    }
}
