//! The GPU back end, on wgpu. It needs nothing beyond WebGPU's default limits, and uses subgroups where there are any.
//!
//! `basis/`, `forward/`, `loss.rs` and `scheme.rs` turn the parts of a target into dispatches of `shaders/`.

pub(crate) mod adapter;
mod arrays;
mod basis;
mod batch;
mod bound;
mod buffers;
pub(crate) mod cache;
mod context;
mod denoiser;
pub(crate) mod device;
mod direct;
mod dispatch;
#[cfg(test)]
pub(crate) mod faults;
mod flight;
mod forward;
mod host;
mod instance;
mod kernels;
mod layout;
mod loss;
mod metropolis;
mod noise;
mod operator;
mod pace;
mod panics;
mod program;
mod queue;
mod resources;
mod runner;
#[cfg(test)]
mod runner_tests;
mod scheme;
mod shelf;
mod stages;
mod statistics;
mod tape;
mod term;
#[cfg(test)]
mod tests;
