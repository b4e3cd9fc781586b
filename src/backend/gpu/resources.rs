//! What all waves of a pass share on the device.

use std::ops::Range;
use std::sync::Arc;

use super::basis;
use super::context::Context;
use super::kernels::Kernels;
use super::pace::{Pace, Paces};
use super::program::Program;
use crate::api::failure::{Result, failure};
use crate::backend::device::{Pass, Team};
use crate::model::target::Target;
use crate::stats::histogram::{BINS, BinCounts};

pub(super) struct Resources<'a> {
    pub context: &'a Context,
    pub kernels: &'a Kernels,
    pub pass: Pass<'a>,
    /// One for each basis of the prior.
    variants: Vec<Variant>,
    paces: Vec<Arc<Pace>>,
    /// The pixels that each buffer of histograms holds.
    pub histograms: Vec<(Range<usize>, wgpu::Buffer)>,
}

/// What depends on the basis.
pub(super) struct Variant {
    pub program: Program,
    /// The buffers that do not change, by name.
    pub constants: [(&'static str, wgpu::Buffer); 3],
}

impl<'a> Resources<'a> {
    /// Each of the `programs` comes with its table.
    pub fn new(
        context: &'a Context,
        kernels: &'a Kernels,
        paces: &Paces,
        pass: Pass<'a>,
        programs: Vec<(Program, Vec<f32>)>,
    ) -> Result<Self> {
        let groups: Vec<u32> = pass.lowered.target.prior.groups.as_ref().map_or(Vec::new(), |groups| {
            let counts = groups.sizes().into_iter().chain(groups.leaders()).map(|count| count as u32);
            counts.chain(groups.members.iter().chain(&groups.starts).copied()).collect()
        });
        let pixels = pass.histograms.map_or(0, |all| all.len());
        let per_buffer = context.binding_bytes as usize / size_of::<BinCounts>();
        let parts: Vec<Range<usize>> =
            (0..pixels).step_by(per_buffer).map(|first| first..pixels.min(first + per_buffer)).collect();
        let allocate = |words: Vec<usize>| {
            let buffers = context.allocate(&words.into_iter().map(|words| 4 * words as u64).collect::<Vec<_>>());
            buffers
                .ok_or_else(|| failure!(Unsupported, "the GPU has too little memory for the histograms of this image"))
        };
        let mut buffers =
            allocate([groups.len()].into_iter().chain(parts.iter().map(|part| part.len() * BINS)).collect())?;
        let histograms = parts.into_iter().zip(buffers.split_off(1)).collect();
        context.write(&buffers[0], 0, &groups);
        let tables = allocate(programs.iter().map(|(_, table)| table.len()).collect())?;
        let paces = programs.iter().map(|(program, _)| paces.of(program, &pass.lowered.target)).collect();
        let mut variants = Vec::new();
        for (((program, values), table), &basis) in
            programs.into_iter().zip(tables).zip(&pass.lowered.target.prior.bases)
        {
            context.write(&table, 0, &values);
            let constants = [
                ("table", table),
                ("groups", buffers[0].clone()),
                ("cosines", context.uniform(&basis::cosines(basis))),
            ];
            variants.push(Variant { program, constants });
        }
        Ok(Self { context, kernels, pass, variants, paces, histograms })
    }

    /// For teams that have one basis.
    pub fn variant(&self, teams: &[Team]) -> &Variant {
        &self.variants[teams[0].run.patch.data.basis]
    }

    /// For teams that have one basis.
    pub fn pace(&self, teams: &[Team]) -> &Pace {
        &self.paces[teams[0].run.patch.data.basis]
    }

    pub fn target(&self) -> &'a Target {
        &self.pass.lowered.target
    }
}
