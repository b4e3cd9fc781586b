//! From what an instrument stores to views: its geometry, its calibration and its noise, found in the data.

mod coils;
mod frames;
mod hermitian;
pub(crate) mod magnitude;
mod offsets;
mod rotation;
mod scan;
mod scatter;
mod sensitivities;
mod stripes;

use crate::Posterior;
use crate::api::views::{Coils, Findings};

/// From the maps as they were sampled to those of the result.
pub(crate) fn conclude(posterior: &mut Posterior, findings: Findings, coils: Option<Coils>) {
    (posterior.summary.offsets, posterior.summary.centre) = (findings.offsets, findings.centre);
    coils.iter().for_each(|coils| magnitude::take(posterior, coils));
}
