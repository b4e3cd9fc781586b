//! Format 1.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Backend, Operators, Shard, Summary};

/// Every setting by name. It is not read as [`Settings`](crate::Settings), which would fill gaps with today's defaults.
pub(crate) type Fields = serde_json::Map<String, serde_json::Value>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CheckpointHeader {
    pub identity: Identity,
    #[serde(rename = "ledger")]
    pub state: RunState,
    /// The step and the guard's count of each paused chain.
    pub paused: Vec<(u32, u32)>,
    pub has_maps: bool,
    #[serde(rename = "shelved")]
    pub finished_regions: usize,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ShareHeader {
    pub identity: Identity,
    /// In the format of `summary.json`, which has a version of its own.
    pub summary: Summary,
    pub units: Units,
    #[serde(rename = "counts")]
    pub totals: WorkTotals,
    pub regions: usize,
}

/// What tells one run from another, so that a checkpoint or a share is never joined to the wrong one.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Identity {
    /// A hash of the data and the operator.
    pub fingerprint: String,
    /// With the numbers of chains filled in.
    pub settings: Fields,
    pub backend: (Backend, Option<Operators>),
    pub shard: Option<Shard>,
    pub choices: Choices,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Choices {
    pub sigma: f64,
    pub levels: u32,
    pub shifts: usize,
    pub slots: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RunState {
    pub scales: Vec<f64>,
    pub region_values: usize,
    pub region: usize,
    pub pass: u32,
    pub plan: Vec<PatchPlan>,
    /// A place in the plan, and a chain.
    pub next: (usize, u32),
    pub history: Vec<PatchPlan>,
    pub earlier_work: f64,
    pub pass_work: f64,
    /// Work, and the seconds that it took.
    pub timed: (f64, f64),
    #[serde(rename = "counts")]
    pub totals: WorkTotals,
    pub seconds: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WorkTotals {
    pub updates: u64,
    pub seconds: f64,
    pub longest: u64,
    /// Updates on which the guard acted, and all on which it could have.
    pub guarded: (u64, u64),
    pub overflowed: u64,
    pub ran_out_of_time: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PatchPlan {
    pub key: PatchKey,
    pub schedule: Schedule,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PatchKey {
    pub shift: usize,
    /// Its row and its column.
    pub tile: (usize, usize),
    /// From format 4 on, the place in depth of a block.
    #[serde(default)]
    pub slice: usize,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Schedule {
    pub burn_in: u32,
    pub thin: u32,
    pub draws: u32,
    pub batch: u32,
    #[serde(rename = "first_heat")]
    pub first_tempering: f32,
    pub friction: f32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Units {
    pub unit: f64,
    pub offsets: [f32; 3],
}

/// It is empty in a checkpoint whose regions are all finished.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Region {
    /// From format 4 on.
    pub slices: Option<Range<usize>>,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub image_width: usize,
    pub channels: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PatchSums {
    pub key: PatchKey,
    pub schedule: Schedule,
    /// Those summed, and all.
    pub chains: (u32, u32),
    pub weight: f64,
}
