//! Format 3: direct draws, and chains that go on from pass to pass. A share has the header of format 2.

use serde::{Deserialize, Serialize};

use super::v1::{self, Identity, PatchKey};
use super::v2::Setup;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CheckpointHeader {
    pub identity: Identity,
    pub setup: Setup,
    pub state: RunState,
    /// The step and the guard's count of each paused chain.
    pub paused: Vec<(u32, u32)>,
    pub has_maps: bool,
    pub finished_regions: usize,
    /// For each patch of the present region that has chains to come, unless its R-hat is the split one.
    pub nestings: Vec<Nesting>,
    /// The patch and the number of each family whose state is kept.
    pub ends: Vec<(PatchKey, usize)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RunState {
    pub base: v1::RunState,
    /// One for each patch in the lists of the same names in `base`.
    pub plan: Vec<Course>,
    pub history: Vec<Course>,
    pub repeat: u32,
    pub is_continued: bool,
    pub direct_updates: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Course {
    pub motion: Motion,
    /// The steps of earlier passes, and those of them that were recorded.
    pub earlier: (u64, u64),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Motion {
    Plain,
    Coarse,
    /// With so many leaps.
    Direct(u32),
    /// From format 5 on.
    Tested,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nesting {
    pub families: u32,
    pub teams: u32,
    pub open_chains: u32,
}
