//! Format 2: mixtures of bases and the adaptive prior. A checkpoint also names its grid and the settings that were
//! left to default, and a share's warnings name theirs.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::v1::{Identity, RunState, Units, WorkTotals};
use crate::{Summary, Wavelet};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CheckpointHeader {
    pub identity: Identity,
    pub setup: Setup,
    pub state: RunState,
    /// The step and the guard's count of each paused chain.
    pub paused: Vec<(u32, u32)>,
    pub has_maps: bool,
    pub finished_regions: usize,
}

/// What a later release needs to set the same run up, whatever its own defaults and rules.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Setup {
    /// The names of the settings that the user did not change.
    pub defaulted: Vec<String>,
    pub bases: Vec<Wavelet>,
    /// These three are deep, down and across.
    pub guide_margin: [usize; 3],
    pub shifts: Vec<[usize; 3]>,
    pub grid: [usize; 3],
    pub tiled: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ShareHeader {
    pub identity: Identity,
    pub summary: Summary,
    /// For each of the summary's warnings, the bytes at which it names a setting.
    pub named_settings: Vec<Vec<Range<usize>>>,
    pub units: Units,
    pub totals: WorkTotals,
    pub regions: usize,
}
