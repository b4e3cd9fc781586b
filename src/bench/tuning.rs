//! The settings at which a comparison runs the samplers that have one step size.

use serde::{Deserialize, Serialize};

use super::findings::FORMAT_VERSION;
use crate::Sampler;

/// The default, and so the fewest chains that sample the default posterior.
pub(super) const SHIFTS: usize = 16;

/// One for each sampler that is tuned.
pub(crate) type Tunings = [Tuning; 4];

/// Where each search begins.
pub(super) const STARTS: Tunings = [
    Tuning::start(Sampler::Hld, None, 1.0),
    Tuning::start(Sampler::Myula, Some(0.125), 0.125),
    Tuning::start(Sampler::Pgld, None, 0.5),
    Tuning::start(Sampler::Skrock, Some(0.5), 8.0),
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
    const fn start(sampler: Sampler, gamma: Option<f64>, step: f64) -> Self {
        Self { sampler, gamma, step, chains: SHIFTS, burn_in_share: 0.0 }
    }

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
        (summary["format_version"] == FORMAT_VERSION && found.iter().zip(STARTS).all(is_sound)).then_some(found)
    }
}
