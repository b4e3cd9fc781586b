//! What all waves of a pass share on the device.

use std::ops::Range;

use super::context::Context;
use super::kernels::Kernels;
use super::program::Program;
use crate::api::failure::{Result, failure};
use crate::backend::device::Pass;
use crate::model::target::Target;
use crate::stats::histogram::{BINS, BinCounts};

pub(super) struct Resources<'a> {
    pub context: &'a Context,
    pub kernels: &'a Kernels,
    pub pass: Pass<'a>,
    pub program: Program,
    /// The buffers that do not change, by name.
    pub constants: Vec<(&'static str, wgpu::Buffer)>,
    /// The pixels that each buffer of histograms holds.
    pub histograms: Vec<(Range<usize>, wgpu::Buffer)>,
}

impl<'a> Resources<'a> {
    pub fn new(
        context: &'a Context,
        kernels: &'a Kernels,
        pass: Pass<'a>,
        program: Program,
        table: &[f32],
    ) -> Result<Self> {
        let groups: Vec<u32> = pass.lowered.target.prior.groups.as_ref().map_or(Vec::new(), |groups| {
            let counts = groups.sizes().into_iter().chain(groups.leaders()).map(|count| count as u32);
            counts.chain(groups.members.iter().chain(&groups.starts).copied()).collect()
        });
        let pixels = pass.histograms.map_or(0, |all| all.len());
        let per_buffer = context.binding_bytes as usize / size_of::<BinCounts>();
        let parts: Vec<Range<usize>> =
            (0..pixels).step_by(per_buffer).map(|first| first..pixels.min(first + per_buffer)).collect();
        let words = [table.len(), groups.len()].into_iter().chain(parts.iter().map(|part| part.len() * BINS));
        let mut buffers = context
            .allocate(&words.map(|words| 4 * words as u64).collect::<Vec<_>>())
            .ok_or_else(|| failure!(Unsupported, "the GPU has too little memory for the histograms of this image"))?;
        let histograms = parts.into_iter().zip(buffers.split_off(2)).collect();
        context.write(&buffers[0], 0, table);
        context.write(&buffers[1], 0, &groups);
        let constants = ["table", "groups"].into_iter().zip(buffers).collect();
        Ok(Self { context, kernels, pass, program, constants, histograms })
    }

    pub fn target(&self) -> &'a Target {
        &self.pass.lowered.target
    }
}
