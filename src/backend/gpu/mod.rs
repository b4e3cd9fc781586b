//! The GPU back end, on wgpu. It needs no optional feature, and nothing beyond WebGPU's default limits.
//!
//! `basis/`, `forward/`, `noise.rs` and `scheme.rs` turn the parts of a target into dispatches of `shaders/`.

pub(crate) mod adapter;
mod basis;
mod batch;
mod bound;
mod buffers;
mod context;
pub(crate) mod device;
mod dispatch;
mod forward;
mod guide;
mod host;
mod kernels;
mod layout;
mod noise;
mod program;
mod resources;
mod runner;
mod scheme;
mod stages;
#[cfg(test)]
mod tests;
