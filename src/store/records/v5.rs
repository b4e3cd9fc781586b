//! Format 5: linear instruments, and Metropolis-adjusted steps. The headers are those of format 3.

use serde::{Deserialize, Serialize};

/// The spectrum, the coverage and the first image follow as arrays.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Probes {
    pub norm_squared: f64,
    pub gain_squared: f64,
}
