//! The settings at which a comparison runs the samplers that have one step size.

use serde::{Deserialize, Serialize};

use super::findings::FORMAT_VERSION;
use crate::Sampler;

/// The default, and so the fewest chains that sample the default posterior.
pub(super) const SHIFTS: usize = 16;

/// One for each sampler that is tuned.
pub(crate) type Tunings = [Tuning; 4];

/// What `bench tune --full` finds. For `hld` this is the second best: the best is too long for tiles beside the strip.
pub(crate) const BEST: Tunings = [
    Tuning { sampler: Sampler::Hld, gamma: None, step: 1.0, chains: SHIFTS, burn_in_share: 0.02 },
    Tuning { sampler: Sampler::Myula, gamma: Some(0.0884), step: 0.125, chains: SHIFTS, burn_in_share: 0.018 },
    Tuning { sampler: Sampler::Pgld, gamma: None, step: 0.5, chains: SHIFTS, burn_in_share: 0.031 },
    Tuning { sampler: Sampler::Skrock, gamma: Some(0.5), step: 16.0, chains: SHIFTS, burn_in_share: 0.0 },
];

/// How a sampler with one step size is run. `gamma` and `step` are in a scene's `time_unit`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Tuning {
    pub(super) sampler: Sampler,
    pub(super) gamma: Option<f64>,
    pub(super) step: f64,
    pub(super) chains: usize,
    pub(super) burn_in_share: f64,
}

impl Tuning {
    /// What a search found with its first seed, if `summary` is the summary of one.
    pub fn from_summary(summary: &[u8]) -> Option<Tunings> {
        let summary: serde_json::Value = serde_json::from_slice(summary).ok()?;
        let found: Tunings = Deserialize::deserialize(&summary["runs"][0]["tables"]["best"]).ok()?;
        let is_sound = |(found, like): (&Self, Self)| {
            (found.sampler, found.gamma.is_some()) == (like.sampler, like.gamma.is_some())
                && found.gamma.into_iter().chain([found.step]).all(|value| value > 0.0)
                && (SHIFTS..=2 * SHIFTS).contains(&found.chains)
                && (0.0..1.0).contains(&found.burn_in_share)
        };
        (summary["format_version"] == FORMAT_VERSION && found.iter().zip(BEST).all(is_sound)).then_some(found)
    }
}
