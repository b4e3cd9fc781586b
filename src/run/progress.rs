//! Everything that a run has done so far, which is what a checkpoint holds.

use serde::{Deserialize, Serialize};

use super::maps::Maps;
use super::plan::Job;
use crate::backend::Paused;
use crate::stats::tally::{PatchSums, Tally};
use crate::{Array, Trace};

/// Updates a second that the first survey is planned for, before any have been timed.
const FIRST_RATE: f64 = 3e8;

/// Totals over the passes that record.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Counts {
    pub updates: u64,
    pub seconds: f64,
    /// Gradients of the longest chain.
    pub longest: u64,
    /// Updates after warm-up on which the guard acted, and all of them.
    pub guarded: (u64, u64),
    /// Values of which a quantile fell in the overflow of the histogram.
    pub overflowed: u64,
    pub ran_out_of_time: bool,
}

/// The small part of the progress.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Ledger {
    /// The prior of each band.
    pub scales: Vec<f64>,
    pub region_values: usize,
    pub region: usize,
    /// 0 is the survey.
    pub pass: u32,
    pub plan: Vec<Job>,
    /// The job and the chain with which the next wave starts.
    pub next: (usize, u32),
    /// The latest job of each patch of the region, in the order of their keys.
    pub history: Vec<Job>,
    /// Work on this region in earlier passes, and in this one.
    pub earlier_work: f64,
    pub pass_work: f64,
    /// The work and the seconds of the latest pass that has done any.
    pub timed: (f64, f64),
    pub counts: Counts,
    /// Wall time up to the checkpoint.
    pub seconds: f64,
}

impl Ledger {
    pub fn start_pass(&mut self, pass: u32, plan: Vec<Job>) {
        self.earlier_work = if pass == 0 { 0.0 } else { self.earlier_work + self.pass_work };
        (self.pass, self.plan, self.next, self.pass_work) = (pass, plan, (0, 0), 0.0);
        if pass == 0 {
            self.history.clear();
        } else {
            self.history.splice(..0, self.plan.iter().copied());
            self.history.sort_by_key(|job| job.key);
            self.history.dedup_by_key(|job| job.key);
        }
    }

    pub fn count_work(&mut self, work: f64, seconds: f64) {
        let before = if self.pass_work > 0.0 { self.timed } else { (0.0, 0.0) };
        self.timed = (before.0 + work, before.1 + seconds);
        self.pass_work += work;
        self.counts.seconds += if self.pass > 0 { seconds } else { 0.0 };
    }

    /// The work that fits in `seconds`.
    pub fn work_in(&self, seconds: f64) -> f64 {
        seconds * if self.timed.0 > 0.0 { self.timed.0 / self.timed.1.max(1e-9) } else { FIRST_RATE }
    }
}

#[derive(Default)]
pub(crate) struct Kept {
    pub draws: Option<Array>,
    pub traces: Vec<Trace>,
}

pub(crate) struct Progress {
    pub ledger: Ledger,
    pub tally: Tally,
    /// Patches of this pass with chains still to come, or with chains in other shards.
    pub unpooled: Vec<PatchSums>,
    /// The chains from `ledger.next` on that have been started.
    pub paused: Vec<Paused>,
    pub kept: Kept,
    /// The finished regions: as maps in a whole run, and as they are in a shard.
    pub maps: Option<Maps>,
    pub shelf: Vec<(Tally, Vec<PatchSums>)>,
}
