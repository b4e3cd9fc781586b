//! The few draws that are kept as they are.

use super::label_sums::LabelSums;
use crate::{Array, Trace};

pub(crate) struct Kept {
    /// With axes (chain, draw, ...).
    pub draws: Option<Array>,
    pub traces: Vec<Trace>,
    pub label_sums: Option<LabelSums>,
}

impl Kept {
    /// Each share holds its own chains, and nothing or zeros for the others.
    pub fn join(&mut self, other: Self) {
        if let (Some(draws), Some(other)) = (&mut self.draws, other.draws) {
            draws.values_mut().iter_mut().zip(other.values()).for_each(|(sum, value)| *sum += value);
        }
        if let (Some(ours), Some(theirs)) = (&mut self.label_sums, other.label_sums) {
            ours.totals.iter_mut().zip(theirs.totals).for_each(|(sum, part)| *sum += part);
        }
        let pairs = self.traces.iter_mut().zip(other.traces);
        for (trace, other) in pairs.filter(|(ours, theirs)| ours.position == theirs.position) {
            trace.chains.extend(other.chains);
        }
    }
}
