//! What all waves of a pass share on the device.

use std::ops::Range;
use std::sync::Arc;

use super::basis;
use super::context::Context;
use super::kernels::Kernels;
use super::pace::{Pace, Paces};
use super::program::Program;
use crate::api::failure::{Result, failure};
use crate::backend::device::{Pass, PatchRun, Team};
use crate::model::basis::Basis;
use crate::model::target::Target;
use crate::scheme::Manner;
use crate::scheme::motions;
use crate::stats::histogram::{BINS, BinCounts};
use crate::{Operators, Sampler};

pub(super) struct Resources<'a> {
    pub context: &'a Context,
    pub kernels: &'a Kernels,
    pub pass: Pass<'a>,
    /// One for each basis of the prior.
    variants: Vec<Variant>,
    /// The pixels that each buffer of histograms holds.
    pub histograms: Vec<(Range<usize>, wgpu::Buffer)>,
}

/// The programs of one basis, one for each kind of motion, and the table that they share.
pub(super) struct Programs {
    pub by_motion: Vec<Program>,
    pub table: Vec<f32>,
}

/// What depends on the basis.
struct Variant {
    programs: Vec<(Program, Arc<Pace>)>,
    /// The buffers that do not change, by name.
    constants: [(&'static str, wgpu::Buffer); 3],
}

impl Programs {
    pub fn new(
        target: &Target,
        basis: Basis,
        (sampler, manner): (Sampler, Manner),
        operators: Operators,
        subgroups: bool,
    ) -> Result<Self> {
        let lower = |motion| Program::new(target, basis, (sampler, motion), operators, subgroups);
        let lowered = motions(sampler, manner, target, basis).into_iter().map(lower).collect::<Result<Vec<_>>>()?;
        let (by_motion, mut tables): (Vec<_>, Vec<_>) = lowered.into_iter().unzip();
        // Only tiles have several motions, and their tables are empty.
        Ok(Self { by_motion, table: tables.swap_remove(0) })
    }
}

impl<'a> Resources<'a> {
    pub fn new(
        context: &'a Context,
        kernels: &'a Kernels,
        paces: &Paces,
        pass: Pass<'a>,
        programs: Vec<Programs>,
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
        let tables = allocate(programs.iter().map(|programs| programs.table.len()).collect())?;
        let mut variants = Vec::new();
        for ((Programs { by_motion, table: values }, table), &basis) in
            programs.into_iter().zip(tables).zip(&pass.lowered.target.prior.bases)
        {
            context.write(&table, 0, &values);
            let constants = [
                ("table", table),
                ("groups", buffers[0].clone()),
                ("cosines", context.uniform(&basis::cosines(basis))),
            ];
            let paces: Vec<_> = by_motion.iter().map(|program| paces.of(program, &pass.lowered.target)).collect();
            variants.push(Variant { programs: by_motion.into_iter().zip(paces).collect(), constants });
        }
        Ok(Self { context, kernels, pass, variants, histograms })
    }

    /// This and the next three are for teams that have one basis and one schedule.
    fn paced_program(&self, teams: &[Team]) -> &(Program, Arc<Pace>) {
        let PatchRun { patch, schedule, .. } = &*teams[0].run;
        let mut programs = self.variants[patch.data.basis].programs.iter();
        programs.find(|(program, _)| program.motion == schedule.motion.kind()).expect("a pass lists all of its motions")
    }

    pub fn program(&self, teams: &[Team]) -> &Program {
        &self.paced_program(teams).0
    }

    pub fn pace(&self, teams: &[Team]) -> &Pace {
        &self.paced_program(teams).1
    }

    pub fn constants(&self, teams: &[Team]) -> &[(&'static str, wgpu::Buffer)] {
        &self.variants[teams[0].run.patch.data.basis].constants
    }

    pub fn target(&self) -> &'a Target {
        &self.pass.lowered.target
    }
}
