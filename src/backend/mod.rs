//! The back ends. Each lowers a target to its own kernels, and takes waves of chains through their whole schedules.

pub(crate) mod cpu;
pub(crate) mod device;
pub(crate) mod gpu;
#[cfg(test)]
mod tests;
