//! The buffers of some teams that step together: their sizes, their allocation, and the upload of the patches.

use std::sync::Arc;

use super::context::Context;
use super::layout::{self, GROUP_PARTS, PRIOR_PLANES, TUNING_PLANES, Wave, X, push_data, push_quads};
use super::program::Program;
use super::resources::Resources;
use super::{bound, direct, metropolis, noise, scheme};
use crate::backend::cpu::record::PLANES;
use crate::backend::device::{PatchRun, Paused, Team};
use crate::model::target::Target;
use crate::scheme::schedule::Motion;
use crate::stats::tally::TOTALS;

pub(super) const CHAIN_WORDS: usize = size_of::<layout::Chain>() / 4;

/// Whom a buffer has an entry for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Owner {
    Chain,
    Team,
    Patch,
}

#[derive(Clone, Copy)]
pub(super) struct Size {
    name: &'static str,
    pub owner: Owner,
    /// Of 32 bits, for each owner.
    pub words: usize,
}

/// Draws that the log holds.
pub(super) fn log_capacity(target: &Target) -> usize {
    if target.layout.is_tiled() { 128 } else { 16 }
}

/// Every buffer of a batch whose log holds `logged` draws.
pub(super) fn sizes(target: &Target, program: &Program, logged: usize) -> [Size; 16] {
    let slots = target.slots();
    [
        ("chains", Owner::Chain, CHAIN_WORDS),
        ("teams", Owner::Team, size_of::<layout::Team>() / 4),
        ("priors", Owner::Patch, PRIOR_PLANES * slots),
        ("views", Owner::Patch, 2 * slots + 2 * target.data_slots()),
        ("holders", Owner::Patch, program.motion.leaps() as usize * direct::HOLDERS * size_of::<layout::Holder>() / 4),
        ("centres", Owner::Patch, if target.prior.has_centre() { slots } else { 0 }),
        ("indices", Owner::Patch, slots),
        ("moving", Owner::Chain, program.fields * slots),
        ("tuning", Owner::Chain, TUNING_PLANES * slots),
        ("sums", Owner::Chain, PLANES * slots),
        ("bin_log", Owner::Chain, logged * slots / 4),
        ("work", Owner::Chain, program.work),
        ("group_parts", Owner::Chain, if target.prior.groups.is_some() { GROUP_PARTS * slots } else { 0 }),
        ("spectra", Owner::Chain, program.spectra),
        ("trial", Owner::Chain, if program.motion == Motion::Tested { metropolis::trial_words(target) } else { 0 }),
        ("totals", Owner::Team, TOTALS * slots),
    ]
    .map(|(name, owner, words)| Size { name, owner, words })
}

pub(super) struct Buffers {
    named: Vec<(&'static str, wgpu::Buffer)>,
    /// What the uniform of that name holds.
    pub wave: Wave,
    is_tiled: bool,
}

impl Buffers {
    /// `None` if the device is out of memory.
    pub fn allocate(resources: &Resources, teams: &[Team]) -> Option<Self> {
        let Resources { context, pass, .. } = resources;
        let program = resources.program(teams);
        let target = resources.target();
        let schedule = teams[0].run.schedule;
        let chains = teams.iter().map(|team| team.chains.len()).sum();
        let count = |owner| match owner {
            Owner::Chain => chains,
            Owner::Team => teams.len(),
            Owner::Patch => by_patch(teams).count(),
        };
        let logged =
            if pass.histograms.is_some() { log_capacity(target).min(schedule.draws as usize).max(1) } else { 1 };
        let wanted = sizes(target, program, logged);
        let factors = by_patch(teams).map(|teams| 4 * teams[0].run.patch.holes.rows.len() as u64).sum();
        let bytes = wanted.iter().map(|size| 4 * (count(size.owner) * size.words) as u64).chain([factors]);
        let allocated = (factors <= context.binding_bytes).then(|| context.allocate(&bytes.collect::<Vec<_>>()))??;
        let scheme::Constants { step, gamma, relaxation } = scheme::constants(pass.scheme);
        let wave = Wave {
            key: pass.key,
            schedule: schedule.into(),
            chains: chains as u32,
            teams: teams.len() as u32,
            quads: target.slots() as u32 / 4,
            data_quads: target.data_slots() as u32 / 4,
            log_capacity: logged as u32,
            step,
            gamma,
            relaxation: if schedule.motion.is_direct() { 0.0 } else { relaxation },
            ..noise::wave(&target.noise)
        };
        let names = wanted.iter().map(|size| size.name).chain(["factors"]);
        let own = names.zip(allocated).chain([("wave", context.uniform(&wave))]);
        Some(Self {
            named: own.chain(resources.constants(teams).iter().cloned()).collect(),
            wave,
            is_tiled: target.layout.is_tiled(),
        })
    }

    pub fn get(&self, name: &str) -> &wgpu::Buffer {
        bound::named(&self.named, name)
    }

    /// Writes the patches, and the counters of the chains as they stand in `from`.
    pub fn upload(&self, context: &Context, teams: &[Team], from: &[Paused]) {
        let (mut priors, mut views, mut indices) = (Vec::new(), Vec::new(), Vec::new());
        let (mut chain_entries, mut team_entries) = (Vec::new(), Vec::new());
        let mut centres = Vec::new();
        let (mut holders, mut factor_floats) = (Vec::new(), 0);
        for (run, members) in (0..).zip(by_patch(teams)) {
            let PatchRun { patch, frame, weight, .. } = &*members[0].run;
            let data = &patch.data;
            for plane in [&patch.scale, &patch.stiffness, &data.pinned, &data.curvature, &data.guess] {
                push_quads(&mut priors, plane);
            }
            for plane in [&frame.centre, &frame.inverse_span] {
                push_quads(&mut views, plane);
            }
            for plane in [&data.values, &data.weights] {
                push_data(&mut views, plane, self.is_tiled);
            }
            data.centre.iter().for_each(|centre| push_quads(&mut centres, centre));
            push_quads(&mut indices, &frame.indices);
            if self.wave.schedule.leaps > 0 {
                direct::push_holders(&mut holders, patch, factor_floats);
                context.write(self.get("factors"), factor_floats, &patch.holes.rows);
                factor_floats += patch.holes.rows.len();
            }
            for team in members {
                let first = chain_entries.len();
                team_entries.push(layout::Team {
                    run,
                    first: first as u32,
                    len: team.chains.len() as u32,
                    weight: *weight,
                });
                for (name, &Paused { step, guarded, ref state, .. }) in team.chains.clone().zip(&from[first..]) {
                    chain_entries.push(layout::Chain {
                        run,
                        name,
                        site: data.site,
                        steps: [step; 2],
                        guarded,
                        faults: 0,
                        has_start: team.start.is_some().into(),
                        origin: [1, 2].map(|axis| data.origin[axis] as u32),
                        // It ends the state of a chain that has one, and no other reads it.
                        dial: state.last_chunk().copied().unwrap_or_default(),
                        side: 0,
                        has_passed: 0,
                    });
                }
            }
        }
        context.write(self.get("priors"), 0, &priors);
        context.write(self.get("views"), 0, &views);
        context.write(self.get("centres"), 0, &centres);
        context.write(self.get("indices"), 0, &indices);
        context.write(self.get("holders"), 0, &holders);
        if from[0].step == 0 && teams.iter().any(|team| team.start.is_some()) {
            context.write(self.get("work"), X as usize * from.len() * slots_of(teams), &starts(teams));
        }
        context.write(self.get("chains"), 0, &chain_entries);
        context.write(self.get("teams"), 0, &team_entries);
    }
}

fn slots_of(teams: &[Team]) -> usize {
    teams[0].run.patch.len()
}

/// The coefficients that each chain starts from, or zeros.
fn starts(teams: &[Team]) -> Vec<f32> {
    let mut all = Vec::new();
    for team in teams {
        for _ in team.chains.clone() {
            let end = all.len() + slots_of(teams);
            all.extend(team.start.iter().flat_map(|start| start.iter()));
            all.resize(end, 0.0);
        }
    }
    all
}

/// The teams of each patch.
fn by_patch(teams: &[Team]) -> impl Iterator<Item = &[Team]> {
    teams.chunk_by(|a, b| Arc::ptr_eq(&a.run, &b.run))
}
