//! One share of a run that is split over processes.

use super::failure::ensure;
use crate::Result;

/// One share of the chains of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Shard {
    pub(crate) index: usize,
    pub(crate) count: usize,
}

impl Shard {
    /// Share `index` of `count`, from 0.
    pub fn new(index: usize, count: usize) -> Result<Self> {
        ensure!(index < count, Setting, "{SHARD} I/N counts from 0, so {index}/{count} does not exist");
        Ok(Self { index, count })
    }
}
