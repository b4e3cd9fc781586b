//! Lowers a target and a sampler to the dispatches that make up each part of a run.

use super::dispatch::{Dispatch, Extent, WORKGROUP};
use super::kernels::{Source, shaders};
use super::layout::{GROUP_PARTS, Op, PIXELS};
use super::stages::{Abilities, Stages};
use super::{basis, direct, forward, loss, metropolis, noise, scheme};
use crate::api::failure::{Result, failure};
use crate::backend::operator::Term;
use crate::model::basis::Basis;
use crate::model::forward::Footprint;
use crate::model::padding::needs_jitter;
use crate::model::regression::standardisation_of;
use crate::model::target::Target;
use crate::numerics::simd::CHUNK;
use crate::scheme::schedule::Transition;
use crate::{Operators, Sampler};

/// Mesa's software driver silently ends loops after 65,535 iterations in all.
const MOST_ITERATIONS: usize = 60_000;
/// Those of a step of a colour tile under Haar, and of all that a step does beside its transforms.
const ITERATIONS_OF_A_STEP: usize = 58;

/// Where the gradient comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum GradientPath {
    /// One kernel does everything, for many steps.
    Resident,
    /// Kernels of its own.
    Staged,
    Host,
}

#[derive(Clone, Debug)]
pub(super) struct Program {
    pub path: GradientPath,
    pub start: Vec<Dispatch>,
    /// After the start, and after a pause.
    pub prime: Vec<Dispatch>,
    /// A step is the gradient, then at times the record, then the update.
    pub gradient: Vec<Dispatch>,
    pub record: Vec<Dispatch>,
    pub update: Vec<Dispatch>,
    pub count_bins: Dispatch,
    pub sum_teams: Dispatch,
    /// Floats for each chain in `work` and in `spectra`.
    pub work: usize,
    pub spectra: usize,
    /// Planes of `moving` for each chain.
    pub fields: usize,
    /// In one submission.
    pub most_steps: u32,
    pub transition: Transition,
}

impl Program {
    /// The program for the patches of one `basis` and one kind of `transition`, and the table of its constants.
    pub fn new(
        target: &Target,
        basis: Basis,
        (sampler, transition): (Sampler, Transition),
        operators: Operators,
        abilities: Abilities,
    ) -> Result<(Self, Vec<f32>)> {
        // A direct draw is made of the parts of `gibbs`.
        let sampler = if transition.is_direct() { Sampler::Gibbs } else { sampler };
        let scheme::Update { source: scheme, fields } = scheme::lower(sampler)?;
        let scheme =
            scheme.flag("NOTHING_PINNED", pins_nothing(target)).flag("COARSE", transition == Transition::Coarse);
        let slots = target.slots();
        let path = match operators {
            Operators::Host | Operators::Device if transition.is_direct() => GradientPath::Staged,
            Operators::Host if transition == Transition::Adjusted => {
                return Err(failure!(
                    Device,
                    "{METROPOLIS} on a GPU needs an operator that runs on it, and not on the host; use {BACKEND} cpu"
                ));
            }
            Operators::Device if transition == Transition::Adjusted => GradientPath::Staged,
            Operators::Host => GradientPath::Host,
            Operators::Device if target.layout.is_tiled() && target.prior.groups.is_none() => GradientPath::Resident,
            Operators::Device => GradientPath::Staged,
        };
        let mut stages = Stages::new(target, needs_jitter(sampler), abilities);
        stages.measures = transition == Transition::Adjusted;
        let mut work = 3 * slots;
        let [start, mut update] = start_and_update(target, &scheme);
        let pixels = match path {
            GradientPath::Resident | GradientPath::Host => PIXELS,
            GradientPath::Staged if transition.is_direct() => {
                if direct::add_draw(&mut stages, &scheme, basis, transition.leaps() > 0) {
                    update.clear();
                }
                PIXELS
            }
            GradientPath::Staged if target.layout.is_tiled() => {
                direct::add_tile_gradient(&mut stages, basis);
                noise::measure(&mut stages, PIXELS);
                PIXELS
            }
            GradientPath::Staged => {
                let pixels = add_grid_gradient(&mut stages, target, basis, Term::Loss)?;
                work = stages.work();
                pixels
            }
        };
        let mut prime = Vec::new();
        if transition == Transition::Adjusted {
            [prime, stages.dispatches] = metropolis::around(&stages.dispatches, pixels, target, (sampler, &scheme));
            update.clear();
        }
        let reduce = Source::new(false).with(shaders!("reduce"));
        let [record, update] = match path {
            GradientPath::Resident => [
                Vec::new(),
                vec![Dispatch::new(
                    &with_tile(scheme, target, basis, abilities.subgroups).with(shaders!("resident")),
                    "resident",
                    Extent::Tiles,
                )],
            ],
            GradientPath::Staged | GradientPath::Host => {
                let record = Dispatch::new(&reduce, "record", Extent::PerChain(slots / 4));
                [vec![Dispatch { op: Op { source: pixels, ..Op::default() }, ..record }], update]
            }
        };
        let program = Self {
            path,
            start,
            prime,
            gradient: stages.dispatches,
            record,
            update,
            count_bins: Dispatch::new(&reduce, "count_bins", Extent::PerTeam(slots / CHUNK * WORKGROUP)),
            sum_teams: Dispatch::new(&reduce, "sum_teams", Extent::PerTeam(slots / 4)),
            work,
            spectra: stages.spectra,
            fields,
            most_steps: (MOST_ITERATIONS
                / (ITERATIONS_OF_A_STEP + target.space.channels * basis::tile_iterations(basis)))
                as u32,
            transition: transition.kind(),
        };
        Ok((program, stages.table))
    }

    pub fn dispatches(&self) -> impl Iterator<Item = &Dispatch> {
        [&self.start, &self.prime, &self.gradient, &self.record, &self.update]
            .into_iter()
            .flatten()
            .chain([&self.count_bins, &self.sum_teams])
    }
}

/// Only a datum that sees a single value can pin a coefficient.
fn pins_nothing(target: &Target) -> bool {
    match target.forward.footprint() {
        Footprint::Point => false,
        Footprint::Within(_) | Footprint::Everything => true,
    }
}

/// Returns the plane of the pixels.
pub(super) fn add_grid_gradient(stages: &mut Stages, target: &Target, basis: Basis, term: Term) -> Result<u32> {
    let prior = &target.prior;
    stages.axial = prior.bases.iter().zip(&prior.axial).find(|(own, _)| **own == basis).map(|(_, axial)| *axial);
    let mut pixels = basis::synthesise(stages, basis);
    if prior.has_centre() && term == Term::Loss {
        let op = Op { source: pixels, destination: PIXELS, ..Op::default() };
        stages.push(&stages.source(""), "add_centre", Extent::PerChain(stages.slots / 4), op);
        pixels = PIXELS;
    }
    let mut pixel_gradient = forward::pixel_gradient(stages, &target.forward, pixels, basis::best_input(basis))?;
    if target.noise.separate_wall().is_some() && term == Term::Loss {
        let plane = pixel_gradient.into_plane(stages);
        noise::add_wall(stages, pixels, plane);
        pixel_gradient = forward::PixelGradient::InPlane(plane);
    }
    basis::analyse(stages, basis, pixel_gradient);
    Ok(standardisation_of(target)
        .map_or(pixels, |standardisation| forward::unstandardise(stages, standardisation, pixels)))
}

/// Adds the fused kernel of a tile.
fn with_tile(source: Source, target: &Target, basis: Basis, subgroups: bool) -> Source {
    basis::with_tile(loss::with_loss(source, target.noise.loss, target.noise.bounds), basis, &target.space, subgroups)
}

/// The dispatches that start the chains, and those that update them once the gradient is there.
fn start_and_update(target: &Target, scheme: &Source) -> [Vec<Dispatch>; 2] {
    let per_quad = |source: &Source, entry| Dispatch::new(source, entry, Extent::PerChain(target.slots() / 4));
    let Some(groups) = &target.prior.groups else {
        return [vec![per_quad(scheme, "start")], vec![per_quad(scheme, "update")]];
    };
    let source = scheme.clone().with(shaders!("groups"));
    let sum = |parts: usize| scheme::sum_groups(&source, groups, parts);
    let phase = |entry| per_quad(&source, entry);
    [
        vec![phase("disperse_groups"), sum(1), phase("lift_groups")],
        vec![phase("gather_groups"), sum(GROUP_PARTS), phase("advance_groups"), sum(1), phase("finish_groups")],
    ]
}

#[cfg(test)]
mod tests;
