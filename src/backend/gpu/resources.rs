//! What all waves of a pass share on the device.

use std::sync::Arc;

use super::basis;
use super::context::{Context, Named};
use super::kernels::Kernels;
use super::pace::{Pace, Paces};
use super::program::Program;
use super::stages::Abilities;
use crate::api::failure::{Result, failure};
use crate::backend::device::{Pass, PatchRun, Team};
use crate::model::basis::Basis;
use crate::model::target::Target;
use crate::scheme::TransitionPolicy;
use crate::scheme::transitions;
use crate::{Operators, Sampler};

pub(super) struct Resources<'a> {
    pub context: &'a Context,
    pub kernels: &'a Kernels,
    pub pass: Pass<'a>,
    /// One for each basis of the prior.
    variants: Vec<Variant>,
}

/// The programs of one basis, one for each kind of transition, and the table that they share.
pub(super) struct Programs {
    pub by_transition: Vec<Program>,
    pub table: Vec<f32>,
}

/// What depends on the basis.
struct Variant {
    programs: Vec<(Program, Arc<Pace>)>,
    /// The buffers that do not change, by name.
    constants: [Named; 3],
}

impl Programs {
    pub fn new(
        target: &Target,
        basis: Basis,
        (sampler, policy): (Sampler, TransitionPolicy),
        operators: Operators,
        abilities: Abilities,
    ) -> Result<Self> {
        let lower = |transition| Program::new(target, basis, (sampler, transition), operators, abilities);
        let lowered = transitions(sampler, policy, target, basis).into_iter().map(lower).collect::<Result<Vec<_>>>()?;
        let (by_transition, mut tables): (Vec<_>, Vec<_>) = lowered.into_iter().unzip();
        // Only tiles have several transitions, and their tables are empty.
        Ok(Self { by_transition, table: tables.swap_remove(0) })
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
        let tables = programs.iter().map(|programs| ("table", programs.table.len()));
        let buffers = context.allocate_named(&[("groups", groups.len())].into_iter().chain(tables).collect::<Vec<_>>());
        let mut buffers = buffers
            .ok_or_else(|| failure!(Unsupported, "the GPU is out of memory for the constants of this problem"))?;
        let tables = buffers.split_off(1);
        context.write(&buffers[0].1, 0, &groups);
        let mut variants = Vec::new();
        for ((Programs { by_transition, table: values }, table), &basis) in
            programs.into_iter().zip(tables).zip(&pass.lowered.target.prior.bases)
        {
            context.write(&table.1, 0, &values);
            let constants = [table, buffers[0].clone(), ("cosines", context.uniform(&basis::cosines(basis)))];
            let paces: Vec<_> = by_transition.iter().map(|program| paces.of(program, &pass.lowered.target)).collect();
            variants.push(Variant { programs: by_transition.into_iter().zip(paces).collect(), constants });
        }
        Ok(Self { context, kernels, pass, variants })
    }

    /// This and the next three are for teams that have one basis and one schedule.
    fn paced_program(&self, teams: &[Team]) -> &(Program, Arc<Pace>) {
        let PatchRun { patch, schedule, .. } = &*teams[0].run;
        let mut programs = self.variants[patch.data.basis].programs.iter();
        programs
            .find(|(program, _)| program.transition == schedule.transition.kind())
            .expect("a pass lists all of its transitions")
    }

    pub fn program(&self, teams: &[Team]) -> &Program {
        &self.paced_program(teams).0
    }

    pub fn pace(&self, teams: &[Team]) -> &Pace {
        &self.paced_program(teams).1
    }

    pub fn constants(&self, teams: &[Team]) -> &[Named] {
        &self.variants[teams[0].run.patch.data.basis].constants
    }

    pub fn target(&self) -> &'a Target {
        &self.pass.lowered.target
    }
}
