//! The dispatches that make up each part of a run, as plain data.

use super::kernels::{self, Source};
use super::layout::{GROUP_PARTS, Op, PIXELS, X};
use super::operators;
use crate::model::Model;
use crate::model::operator::Operator;
use crate::sampler::Scheme;
use crate::simd::CHUNK;
use crate::{Error, Result, Sampler};

/// Invocations in the workgroup of most kernels.
pub(super) const WORKGROUP: usize = 64;

/// How many workgroups a dispatch has.
#[derive(Clone, Copy, Debug)]
pub(super) enum Extent {
    /// So many invocations for each chain, or for each team, numbered straight through.
    PerChain(usize),
    PerTeam(usize),
    /// One workgroup for each chain.
    Tiles,
    /// Workgroups across and down, and layers for each chain.
    Grid(usize, usize, usize),
}

#[derive(Clone, Debug)]
pub(super) struct Dispatch {
    pub source: Source,
    pub entry: &'static str,
    pub op: Op,
    pub extent: Extent,
}

/// Where the gradient comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mode {
    /// One kernel does everything, for many steps.
    Resident,
    /// Kernels of its own.
    Staged,
    Host,
}

#[derive(Clone, Debug)]
pub(super) struct Program {
    pub mode: Mode,
    pub start: Vec<Dispatch>,
    /// A step is the gradient, then at times the record, then the update.
    pub gradient: Vec<Dispatch>,
    pub record: Vec<Dispatch>,
    pub update: Vec<Dispatch>,
    pub count_bins: Dispatch,
    pub sum_teams: Dispatch,
    /// The constants of the operator.
    pub table: Vec<f32>,
    /// Floats for each chain in `work` and in `spectra`.
    pub work: usize,
    pub spectra: usize,
    /// Planes of `moving` for each chain.
    pub fields: usize,
}

impl Program {
    pub fn new(model: &Model, scheme: &Scheme, on_host: bool) -> Result<Self> {
        let (file, fields) = match scheme.sampler {
            Sampler::HldKinetic => (kernels::KINETIC, 6),
            Sampler::Hld => (kernels::HLD, 2),
            Sampler::Gibbs => (kernels::GIBBS, 1),
            Sampler::Myula | Sampler::Pgld => (kernels::PROXIMAL, 0),
            Sampler::Skrock => return Err(Error::Setting("--sampler skrock runs only with --backend cpu".into())),
        };
        let (slots, shared) = (model.slots(), Source::new(scheme.sampler == Sampler::Gibbs));
        let update = (shared.clone().with(file).with(kernels::UPDATE).number("FIELDS", fields))
            .flag("TUNES", matches!(scheme.sampler, Sampler::Hld | Sampler::HldKinetic))
            .flag("SMOOTHED", scheme.sampler == Sampler::Myula);
        let per_quad = |source: &Source, entry| Dispatch::new(source, entry, Extent::PerChain(slots / 4));
        let reduce = Source::new(false).with(kernels::REDUCE);
        let pixels = if !on_host && matches!(model.operator, Operator::Dense(_)) { X } else { PIXELS };
        let mut program = Self {
            mode: if on_host { Mode::Host } else { Mode::Staged },
            start: vec![per_quad(&update, "start")],
            gradient: Vec::new(),
            record: vec![Dispatch { op: Op { source: pixels, ..Op::default() }, ..per_quad(&reduce, "record") }],
            update: vec![per_quad(&update, "update")],
            count_bins: Dispatch::new(&reduce, "count_bins", Extent::PerTeam(slots / CHUNK * WORKGROUP)),
            sum_teams: Dispatch::new(&reduce, "sum_teams", Extent::PerTeam(slots / 4)),
            table: Vec::new(),
            work: 3 * slots,
            spectra: 0,
            fields,
        };
        if let Some(groups) = &model.groups {
            let (source, count) = (update.clone().with(kernels::GROUPS), groups.starts.len() - 1);
            let sum = |parts: usize| Dispatch {
                op: Op { height: parts as u32, width: count as u32, ..Op::default() },
                ..Dispatch::new(&source, "sum_groups", Extent::PerChain(parts * count))
            };
            let phase = |entry| per_quad(&source, entry);
            program.start = vec![phase("disperse_groups"), sum(1), phase("lift_groups")];
            program.update =
                vec![phase("gather_groups"), sum(GROUP_PARTS), phase("advance_groups"), sum(1), phase("finish_groups")];
        }
        program.update.push(Dispatch::new(&update, "count_step", Extent::PerChain(1)));

        let tiled = |source: Source| {
            source.with(kernels::TILE).number("CHANNELS", model.channels).number("LEVELS", model.levels as usize)
        };
        match &model.operator {
            _ if on_host => {}
            Operator::Tile(_) if model.groups.is_some() => {
                program.gradient = vec![Dispatch::new(&tiled(shared), "tile_gradient", Extent::Tiles)]
            }
            Operator::Tile(_) => {
                program.mode = Mode::Resident;
                program.record.clear();
                program.update = vec![Dispatch::new(&tiled(update).with(kernels::RESIDENT), "resident", Extent::Tiles)];
            }
            Operator::Grid(grid) => operators::add_grid(&mut program, grid, shared, scheme.sampler == Sampler::Gibbs)?,
            Operator::Dense(dense) => operators::add_dense(&mut program, dense, shared),
        }
        Ok(program)
    }

    pub fn dispatches(&self) -> impl Iterator<Item = &Dispatch> {
        [&self.start, &self.gradient, &self.record, &self.update]
            .into_iter()
            .flatten()
            .chain([&self.count_bins, &self.sum_teams])
    }
}

impl Dispatch {
    pub fn new(source: &Source, entry: &'static str, extent: Extent) -> Self {
        Self { source: source.clone(), entry, op: Op::default(), extent }
    }
}

impl Extent {
    /// The size of the dispatch, folded if it can be so that no dimension passes `limit`.
    pub fn workgroups(self, chains: usize, teams: usize, limit: u32) -> [usize; 3] {
        let fold = |invocations: usize| {
            let workgroups = invocations.div_ceil(WORKGROUP);
            let rows = workgroups.div_ceil(limit as usize);
            [workgroups.div_ceil(rows), rows, 1]
        };
        match self {
            Self::PerChain(invocations) => fold(invocations * chains),
            Self::PerTeam(invocations) => fold(invocations * teams),
            Self::Tiles => [chains, 1, 1],
            Self::Grid(across, down, layers) => [across, down, layers * chains],
        }
    }
}
