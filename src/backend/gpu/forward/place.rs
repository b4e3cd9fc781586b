//! Where an operator takes its input and leaves its output.

use crate::backend::gpu::stages::Stages;

/// Where a vector lies among the buffers of one chain.
#[derive(Clone, Copy)]
pub(in crate::backend::gpu) struct Place {
    pub buffer: &'static str,
    pub first: usize,
    /// On its even and its odd floats, on the way there or from there.
    pub factors: [f32; 2],
}

impl Place {
    pub fn of_plane(stages: &Stages, plane: u32) -> Self {
        Self { buffer: "work", first: plane as usize * stages.slots, factors: [1.0; 2] }
    }
}
