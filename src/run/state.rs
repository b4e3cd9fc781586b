//! Where a run stands, and the way between that and its stored record.

use super::planner::{Earlier, PatchPlan};
use crate::scheme::schedule::Schedule;
use crate::store::records::{v1, v3};

/// Updates a second that the first survey is planned for, before any have been timed.
const FIRST_RATE: f64 = 3e8;
const FIRST_RATE_OF_A_LARGE_GRID: f64 = 3e7;

/// Totals over the passes that record, and over a survey that is their warm-up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct WorkTotals {
    pub updates: u64,
    /// Those of them in tiles that were drawn directly.
    pub direct_updates: u64,
    pub seconds: f64,
    /// Gradients of the longest chain.
    pub longest: u64,
    /// Updates after warm-up, padding included, and those of them on which the guard acted. Under `--metropolis`,
    /// steps and those of them that were rejected.
    pub guardable: u64,
    pub guarded: u64,
    /// Values of which a quantile fell in the overflow of the histogram.
    pub overflowed: u64,
    pub ran_out_of_time: bool,
}

/// The small part of a run's progress. The default is that of a run that has done nothing.
#[derive(Clone, Debug, Default)]
pub(crate) struct RunState {
    pub region: usize,
    /// 0 is the survey.
    pub pass: u32,
    /// The surveys of this region before the present one, if it goes on from them.
    pub repeat: u32,
    /// Whether the chains go on from pass to pass.
    pub is_continued: bool,
    pub plan: Vec<PatchPlan>,
    /// The place in the plan and the chain with which the next wave starts.
    pub next_patch: usize,
    pub next_chain: u32,
    /// The latest plan of each patch of the region, in the order of their keys.
    pub history: Vec<PatchPlan>,
    /// Work on this region in earlier passes, and in this one.
    pub earlier_work: f64,
    pub pass_work: f64,
    /// The work and the seconds of the latest pass that has done any.
    timed_work: f64,
    timed_seconds: f64,
    pub totals: WorkTotals,
}

impl RunState {
    pub fn new(is_continued: bool) -> Self {
        Self { is_continued, ..Self::default() }
    }

    pub fn is_survey(&self) -> bool {
        self.pass == 0
    }

    /// Whether the present pass is part of the recorded chains.
    pub fn counts(&self) -> bool {
        self.is_continued || !self.is_survey()
    }

    pub fn start_region(&mut self, survey: Vec<PatchPlan>) {
        self.history.clear();
        self.start_pass(0, survey);
        self.repeat = 0;
    }

    pub fn start_pass(&mut self, pass: u32, plan: Vec<PatchPlan>) {
        self.pass = pass;
        self.plan = plan;
        self.repeat = if self.is_survey() && self.is_continued { self.repeat + 1 } else { 0 };
        (self.next_patch, self.next_chain) = (0, 0);
        self.earlier_work = if self.is_survey() { 0.0 } else { self.earlier_work + self.pass_work };
        if self.counts() {
            self.history.splice(..0, self.plan.iter().copied());
            self.history.sort_by_key(|patch| patch.key);
            self.history.dedup_by_key(|patch| patch.key);
        }
        self.pass_work = 0.0;
    }

    pub fn count_work(&mut self, work: f64, seconds: f64) {
        if self.pass_work == 0.0 {
            (self.timed_work, self.timed_seconds) = (0.0, 0.0);
        }
        self.timed_work += work;
        self.timed_seconds += seconds;
        self.pass_work += work;
        self.totals.seconds += if self.counts() { seconds } else { 0.0 };
    }

    /// The work that fits in `seconds`.
    pub fn work_in(&self, seconds: f64, is_large: bool) -> f64 {
        let first_rate = if is_large { FIRST_RATE_OF_A_LARGE_GRID } else { FIRST_RATE };
        seconds * if self.timed_work > 0.0 { self.timed_work / self.timed_seconds.max(1e-9) } else { first_rate }
    }

    /// The record, which also holds what a run settles once, and its wall time so far.
    pub fn to_record(&self, scales: &[f64], region_values: usize, seconds: f64) -> v3::RunState {
        let store = |plan: &PatchPlan| v1::PatchPlan { key: plan.key.into(), schedule: plan.schedule.into() };
        let course = |&PatchPlan { schedule, earlier, .. }: &PatchPlan| v3::Course {
            motion: schedule.transition.into(),
            earlier: (earlier.steps, earlier.recorded),
        };
        let base = v1::RunState {
            scales: scales.to_vec(),
            region_values,
            region: self.region,
            pass: self.pass,
            plan: self.plan.iter().map(store).collect(),
            next: (self.next_patch, self.next_chain),
            history: self.history.iter().map(store).collect(),
            earlier_work: self.earlier_work,
            pass_work: self.pass_work,
            timed: (self.timed_work, self.timed_seconds),
            totals: self.totals.into(),
            seconds,
        };
        v3::RunState {
            base,
            plan: self.plan.iter().map(course).collect(),
            history: self.history.iter().map(course).collect(),
            repeat: self.repeat,
            is_continued: self.is_continued,
            direct_updates: self.totals.direct_updates,
        }
    }
}

impl From<&v3::RunState> for RunState {
    fn from(whole: &v3::RunState) -> Self {
        let restore = |(plan, course): (&v1::PatchPlan, &v3::Course)| PatchPlan {
            key: plan.key.into(),
            schedule: Schedule { transition: course.motion.into(), ..plan.schedule.into() },
            earlier: Earlier { steps: course.earlier.0, recorded: course.earlier.1 },
        };
        let record = &whole.base;
        Self {
            repeat: whole.repeat,
            is_continued: whole.is_continued,
            region: record.region,
            pass: record.pass,
            plan: record.plan.iter().zip(&whole.plan).map(restore).collect(),
            next_patch: record.next.0,
            next_chain: record.next.1,
            history: record.history.iter().zip(&whole.history).map(restore).collect(),
            earlier_work: record.earlier_work,
            pass_work: record.pass_work,
            timed_work: record.timed.0,
            timed_seconds: record.timed.1,
            totals: WorkTotals { direct_updates: whole.direct_updates, ..record.totals.into() },
        }
    }
}

impl From<WorkTotals> for v1::WorkTotals {
    fn from(totals: WorkTotals) -> Self {
        let WorkTotals { updates, seconds, longest, guardable, guarded, overflowed, ran_out_of_time, .. } = totals;
        Self { updates, seconds, longest, guarded: (guarded, guardable), overflowed, ran_out_of_time }
    }
}

impl From<v1::WorkTotals> for WorkTotals {
    fn from(record: v1::WorkTotals) -> Self {
        let v1::WorkTotals { updates, seconds, longest, guarded: (guarded, guardable), overflowed, ran_out_of_time } =
            record;
        Self { updates, direct_updates: 0, seconds, longest, guardable, guarded, overflowed, ran_out_of_time }
    }
}
