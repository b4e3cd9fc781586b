//! What random vectors have shown of an operator: its size, and what it sees.

use std::sync::Arc;

use crate::Array;

/// All of it is of the measured rows alone. A checkpoint keeps it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Probes {
    /// A bound on the largest eigenvalue of `AᵀA`, and a typical one among those that are not 0.
    pub norm_squared: f64,
    pub gain_squared: f64,
    /// The energy that passes of a wave of each frequency, over the gain.
    pub spectrum: Array,
    /// The same of each pixel, over that of the average pixel.
    pub coverage: Array,
    /// The regularised least-squares image.
    pub start: Arc<Array>,
}
