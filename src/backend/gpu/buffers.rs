//! The buffers of some teams that step together: their sizes, and how they are filled.

use std::ops::Range;
use std::sync::Arc;

use super::context::{Context, Named};
use super::layout::{
    self, CLOSES_PATCH, GROUP_PARTS, LEADS, OPENS_PATCH, PRIOR_PLANES, TUNING_PLANES, Wave, push_quads, push_view,
};
use super::program::Program;
use super::resources::Resources;
use super::shelf::{self, OF_A_PATCH, Shelf, Span};
use super::{bound, direct, loss, metropolis, scheme};
use crate::backend::cpu::record::PLANES;
use crate::backend::device::{PatchRun, Paused, Team};
use crate::backend::operator::Term;
use crate::backend::patch::Patch;
use crate::model::target::{PatchKey, Target};
use crate::scheme::schedule::Transition;
use crate::stats::tally::TOTALS;

pub(super) const CHAIN_WORDS: usize = size_of::<layout::Chain>() / 4;

/// Patches are packed for an upload so much at a time, which stays in cache.
const PACKED_BYTES: usize = 1 << 20;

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
pub(super) fn sizes(target: &Target, program: &Program, logged: usize) -> [Size; 15] {
    let slots = target.slots();
    [
        ("chains", Owner::Chain, CHAIN_WORDS),
        ("teams", Owner::Team, size_of::<layout::Team>() / 4),
        ("priors", Owner::Patch, PRIOR_PLANES * slots),
        ("views", Owner::Patch, layout::view_words(slots, target.data_slots())),
        (
            "holders",
            Owner::Patch,
            program.transition.leaps() as usize * direct::HOLDERS * size_of::<layout::Holder>() / 4,
        ),
        ("indices", Owner::Patch, slots),
        ("moving", Owner::Chain, program.fields * slots),
        ("tuning", Owner::Chain, TUNING_PLANES * slots),
        ("sums", Owner::Chain, PLANES * slots),
        ("bin_log", Owner::Chain, logged * slots / 4),
        ("work", Owner::Chain, program.work),
        ("group_parts", Owner::Chain, if target.prior.groups.is_some() { GROUP_PARTS * slots } else { 0 }),
        ("spectra", Owner::Chain, program.spectra),
        (
            "trial",
            Owner::Chain,
            if program.transition == Transition::Adjusted { metropolis::trial_words(target) } else { 0 },
        ),
        ("totals", Owner::Team, TOTALS * slots),
    ]
    .map(|(name, owner, words)| Size { name, owner, words })
}

/// The words that a batch of these `teams` takes of each buffer.
pub(super) fn words_for(resources: &Resources, shelf: &Shelf, teams: &[Team]) -> Vec<(&'static str, usize)> {
    let count = |owner| match owner {
        Owner::Chain => teams.iter().map(|team| team.chains.len()).sum(),
        Owner::Team => teams.len(),
        Owner::Patch => by_patch(teams).count(),
    };
    let factors = by_patch(teams).map(|teams| factor_words(shelf, &teams[0].run)).sum();
    let sizes = sizes(resources.target(), resources.program(teams), logged(resources, teams));
    sizes.iter().map(|size| (size.name, count(size.owner) * size.words)).chain([("factors", factors)]).collect()
}

pub(super) fn factor_words(shelf: &Shelf, run: &PatchRun) -> usize {
    held(shelf, run).and_then(<[Span]>::last).map_or(run.patch.holes.rows.len(), |span| span.words.len())
}

fn held<'a>(shelf: &'a Shelf, run: &PatchRun) -> Option<&'a [Span]> {
    shelf.patch(run.key, run.schedule.transition.leaps() > 0)
}

/// The draws that the log holds.
fn logged(resources: &Resources, teams: &[Team]) -> usize {
    let draws = if resources.pass.fills_histograms { teams[0].run.schedule.draws as usize } else { 1 };
    draws.clamp(1, log_capacity(resources.target()))
}

/// The buffers of one batch. They may be larger than it needs, and the next batch takes them over.
pub(super) struct Buffers {
    named: Vec<Named>,
    /// What the uniform of that name holds.
    pub wave: Wave,
}

impl Buffers {
    /// Fills the `workspace` with the patches, the starts, and the counters of the chains as they stand in `from`.
    pub fn fill(
        resources: &Resources,
        workspace: &[Named],
        shelf: &mut Shelf,
        teams: &[Team],
        from: &[Paused],
    ) -> Self {
        let Resources { context, pass, .. } = resources;
        let (target, schedule) = (resources.target(), teams[0].run.schedule);
        let scheme::Constants { step, gamma, relaxation } = scheme::constants(pass.scheme);
        let wave = Wave {
            key: pass.key,
            schedule: schedule.into(),
            chains: from.len() as u32,
            teams: teams.len() as u32,
            quads: target.slots() as u32 / 4,
            data_quads: target.data_slots() as u32 / 4,
            log_capacity: logged(resources, teams) as u32,
            step,
            gamma,
            relaxation: if schedule.transition.is_direct() { 0.0 } else { relaxation },
            ..loss::wave(&target.noise)
        };
        let named = [workspace, resources.constants(teams), &[("wave", context.uniform(&wave))]].concat();
        let (buffers, words) = (Self { named, wave }, words_for(resources, shelf, teams));
        let of_chains = words.iter().filter(|(name, _)| ["moving", "tuning", "sums", "work", "trial"].contains(name));
        context.clear(of_chains.map(|&(name, words)| (buffers.get(name), words)));
        buffers.fill_patches(context, target, shelf, teams, &words);
        buffers.fill_chains(context, shelf, teams, from);
        buffers
    }

    pub fn get(&self, name: &str) -> &wgpu::Buffer {
        bound::named(&self.named, name)
    }

    pub fn span(&self, name: &str, words: Range<usize>) -> Span {
        Span { buffer: self.get(name).clone(), words }
    }

    /// Each comes from the `shelf`, or else from the host and then goes on the shelf.
    fn fill_patches(
        &self,
        context: &Context,
        target: &Target,
        shelf: &mut Shelf,
        teams: &[Team],
        words: &[(&str, usize)],
    ) {
        let runs: Vec<&PatchRun> = by_patch(teams).map(|teams| &*teams[0].run).collect();
        let (mut copies, mut new_spans) = (Vec::new(), Vec::new());
        for (part, name) in OF_A_PATCH.into_iter().enumerate() {
            let each = words.iter().find(|size| size.0 == name).map_or(0, |size| size.1) / runs.len();
            let (mut next, mut packed) = (0, Vec::new());
            for run in &runs {
                let len = if name == "factors" { factor_words(shelf, run) } else { each };
                let span = self.span(name, next..next + len);
                let is_held = held(shelf, run).map(|spans| copies.push([spans[part].clone(), span.clone()])).is_some();
                if is_held || 16 * packed.len() >= PACKED_BYTES {
                    context.write(&span.buffer, next - 4 * packed.len(), &packed);
                    packed.clear();
                }
                if !is_held {
                    pack(name, &run.patch, target, len > 0, &mut packed);
                    new_spans.push(span);
                }
                next += len;
            }
            context.write(self.get(name), next - 4 * packed.len(), &packed);
        }
        let new_keys: Vec<PatchKey> = runs.iter().filter(|run| held(shelf, run).is_none()).map(|run| run.key).collect();
        shelf::copy(context, copies);
        shelf.keep_patches(context, &new_keys, &new_spans);
        let mut indices = Vec::new();
        runs.iter().for_each(|run| push_quads(&mut indices, &run.frame.indices));
        context.write(self.get("indices"), 0, &indices);
    }

    fn fill_chains(&self, context: &Context, shelf: &Shelf, teams: &[Team], from: &[Paused]) {
        let slots = 4 * self.wave.quads as usize;
        let (mut chain_entries, mut team_entries, mut copies, mut factors) = (Vec::new(), Vec::new(), Vec::new(), 0);
        for (number, members) in (0..).zip(by_patch(teams)) {
            let run = &*members[0].run;
            for (place, team) in members.iter().enumerate() {
                // Until the chains end, a team's row of `totals` is free to hold their start.
                let (first, row) = (chain_entries.len(), team_entries.len());
                let end = team.family.as_ref().and_then(|(family, _)| shelf.end((run.key, *family)));
                match (end, &team.start) {
                    (Some(end), _) => copies.push([end.clone(), self.span("totals", row * slots..(row + 1) * slots)]),
                    (None, Some(start)) => context.write(self.get("totals"), row * slots, start),
                    (None, None) => {}
                }
                team_entries.push(layout::Team {
                    run: number,
                    first: first as u32,
                    len: team.chains.len() as u32,
                    weight: run.weight,
                    place: LEADS * u32::from(place == 0)
                        + OPENS_PATCH * u32::from(team.chains.start == run.chains.start)
                        + CLOSES_PATCH * u32::from(team.chains.end == run.chains.end),
                    ended_chains: team
                        .ended_family()
                        .and(team.family.as_ref())
                        .map_or(0, |family| family.1.len() as u32),
                    patch_chains: run.chains.len() as u32,
                    families: run.families.unwrap_or(0),
                });
                for (name, &Paused { step, guarded, ref state, .. }) in team.chains.clone().zip(&from[first..]) {
                    chain_entries.push(layout::Chain {
                        run: number,
                        name,
                        site: run.patch.data.site,
                        steps: [step; 2],
                        guarded,
                        start: if end.is_some() || team.start.is_some() { row as u32 + 1 } else { 0 },
                        factors,
                        origin: [1, 2].map(|axis| run.patch.data.origin[axis] as u32),
                        // It ends the state of a chain that has one, and no other reads it.
                        adjustment: state.last_chunk().copied().unwrap_or_default(),
                        ..bytemuck::Zeroable::zeroed()
                    });
                }
            }
            factors += (factor_words(shelf, run) / 4) as u32;
        }
        shelf::copy(context, copies);
        context.write(self.get("chains"), 0, &chain_entries);
        context.write(self.get("teams"), 0, &team_entries);
    }
}

/// Appends what a patch has in the buffer of this `name`, if that `is_used`.
fn pack(name: &str, patch: &Patch, target: &Target, is_used: bool, packed: &mut Vec<[f32; 4]>) {
    let data = &patch.data;
    match name {
        _ if !is_used => {}
        "priors" => {
            let planes = [&patch.scale, &patch.stiffness, &data.pinned, &data.curvature, &data.guess];
            planes.into_iter().for_each(|plane| push_quads(packed, plane));
        }
        "views" => push_view(packed, data, Term::Loss, target.layout.is_tiled()),
        "holders" => packed.extend_from_slice(bytemuck::cast_slice(&direct::holders(patch))),
        "factors" => packed.extend_from_slice(patch.holes.rows.as_chunks().0),
        _ => unreachable!("a patch has nothing in {name}"),
    }
}

/// The teams of each patch.
pub(super) fn by_patch(teams: &[Team]) -> impl Iterator<Item = &[Team]> {
    teams.chunk_by(|a, b| Arc::ptr_eq(&a.run, &b.run))
}
