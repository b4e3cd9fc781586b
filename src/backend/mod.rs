//! The back ends. Each lowers a target to its own kernels: those of the fit, and those that take chains through their schedules.

pub(crate) mod array;
pub(crate) mod cpu;
pub(crate) mod device;
pub(crate) mod exposure;
#[cfg(test)]
mod fit_tests;
pub(crate) mod frame;
pub(crate) mod gpu;
pub(crate) mod lowered;
pub(crate) mod operator;
pub(crate) mod patch;
pub(crate) mod prepare;
mod surroundings;
#[cfg(test)]
mod tests;
