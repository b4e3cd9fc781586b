//! Where the pixels of a patch are recorded.

use crate::model::target::OUTSIDE;
use crate::numerics::simd::Floats;
use crate::stats::tally::Tally;

/// How the pixels of a patch enter the statistics. Draws are recorded as `(pixel - centre) · inverse_span`.
pub(crate) struct Frame {
    pub centre: Floats,
    pub inverse_span: Floats,
    /// [`Tally::indices`].
    pub indices: Vec<u32>,
}

impl Frame {
    /// For a device that has the ranges of the whole region, and looks them up itself.
    pub fn of_indices(tally: &Tally, sources: &[u32]) -> Self {
        Self { centre: Floats::default(), inverse_span: Floats::default(), indices: tally.indices(sources) }
    }

    pub fn new(tally: &Tally, sources: &[u32]) -> Self {
        let indices = tally.indices(sources);
        let mut centre = Floats::zeros(indices.len());
        let mut inverse_span = Floats::zeros(indices.len());
        for (slot, &index) in indices.iter().enumerate().filter(|(_, index)| **index != OUTSIDE) {
            centre[slot] = tally.ranges[index as usize].centre;
            inverse_span[slot] = tally.ranges[index as usize].inverse_span;
        }
        Self { centre, inverse_span, indices }
    }
}
