//! Format 7: the file of a fitted model. The headers of checkpoints and shares stay as they were.

use serde::{Deserialize, Serialize};

use super::v1::Identity;
use super::v2::Setup;

/// The sections of the fit follow, as in a checkpoint.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ModelHeader {
    /// Of the run that fitted it, without its shard.
    pub identity: Identity,
    pub setup: Setup,
    /// Of each band.
    pub scales: Vec<f64>,
}
