//! Running statistics in constant memory: sums for moments and diagnostics, histograms for quantiles.

pub(crate) mod histogram;
pub(crate) mod kept;
pub(crate) mod label_sums;
pub(crate) mod measures;
pub(crate) mod pending;
pub(crate) mod significance;
pub(crate) mod sums;
pub(crate) mod tally;
#[cfg(test)]
mod tests;
