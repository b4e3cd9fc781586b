//! The gradient as a growing list of dispatches, to which a basis, an operator and a loss each add theirs.

use super::context::Context;
use super::dispatch::{Dispatch, Extent, WORKGROUP};
use super::kernels::{Source, shaders};
use super::layout::{Op, SPARE};
use super::loss;
use crate::model::basis::axial::Axial;
use crate::model::basis::tile;
use crate::model::noise::DatumLoss;
use crate::model::noise::bounds::Bounds;
use crate::model::space::{self, PerAxis, Space};
use crate::model::target::Target;
use crate::numerics::simd::CHUNK;

/// The most workgroup memory that a kernel asks for.
pub(super) const MOST_WORKGROUP_BYTES: usize = 48 << 10;

/// What kernels may use of an adapter, beyond WebGPU's defaults.
#[derive(Clone, Copy, Debug)]
pub(super) struct Abilities {
    pub subgroups: bool,
    pub workgroup_bytes: usize,
}

impl Abilities {
    pub fn of(context: &Context) -> Self {
        let workgroup_bytes = context.device.limits().max_compute_workgroup_storage_size as usize;
        Self { subgroups: context.subgroups, workgroup_bytes }
    }

    #[cfg(test)]
    pub fn least(subgroups: bool) -> Self {
        Self { subgroups, workgroup_bytes: wgpu::Limits::default().max_compute_workgroup_storage_size as usize }
    }
}

pub(super) struct Stages {
    pub space: Space,
    pub grid: PerAxis,
    pub is_tiled: bool,
    /// Of one chain, and of its data.
    pub slots: usize,
    pub data_slots: usize,
    pub loss: DatumLoss,
    pub bounds: Bounds,
    /// The transform in depth that goes with the basis.
    pub axial: Option<Axial>,
    /// Whether the operator must add the noise of `gibbs`.
    pub jitter: bool,
    /// Whether it must also measure the loss of each datum.
    pub measures: bool,
    pub abilities: Abilities,
    pub dispatches: Vec<Dispatch>,
    /// The constants of the kernels.
    pub table: Vec<f32>,
    /// Floats for each chain in `spectra`.
    pub spectra: usize,
    /// And in `work`, after its planes.
    pub scratch: usize,
}

/// A spare plane that is not `plane`.
pub(super) fn other(plane: u32) -> u32 {
    SPARE[usize::from(plane == SPARE[0])]
}

impl Stages {
    pub fn new(target: &Target, jitter: bool, abilities: Abilities) -> Self {
        Self {
            space: target.space,
            is_tiled: target.layout.is_tiled(),
            slots: target.slots(),
            data_slots: target.data_slots(),
            loss: target.noise.loss,
            bounds: target.noise.bounds,
            jitter,
            ..Self::of_grid(target.layout.grid, abilities)
        }
    }

    /// For an operator alone, on one channel.
    pub fn of_grid(grid: PerAxis, abilities: Abilities) -> Self {
        let slots = grid.iter().product::<usize>().next_multiple_of(CHUNK);
        Self {
            space: Space { sides: grid, channels: 1 },
            grid,
            is_tiled: false,
            slots,
            data_slots: slots,
            loss: DatumLoss::Squared,
            bounds: Bounds::default(),
            axial: None,
            jitter: false,
            measures: false,
            abilities,
            dispatches: Vec::new(),
            table: Vec::new(),
            spectra: 0,
            scratch: 0,
        }
    }

    /// Floats for each chain in `work`, with both spare planes.
    pub fn work(&self) -> usize {
        SPARE[1] as usize * self.slots + self.slots.max(self.data_slots) + self.scratch
    }

    /// Adds the loss to a shader.
    pub fn with_loss(&self, source: Source) -> Source {
        loss::with_loss(source, self.loss, self.bounds)
    }

    /// A shader of `file`, with the code that all kernels on a grid share.
    pub fn source(&self, file: &'static str) -> Source {
        Source::new(self.jitter).with(shaders!("shared/grid")).with(file).number("CHANNELS", self.space.channels)
    }

    /// Appends to the table, and returns where.
    pub fn constants(&mut self, values: impl IntoIterator<Item = f32>) -> u32 {
        let first = self.table.len() as u32;
        self.table.extend(values);
        first
    }

    pub fn push(&mut self, source: &Source, entry: &'static str, extent: Extent, op: Op) {
        self.dispatches.push(Dispatch { op, ..Dispatch::new(source, entry, extent) });
    }

    /// One invocation for each pixel of each of `layers`, on the grid with its sides halved `level` times.
    pub fn over_grid(&mut self, source: &Source, entry: &'static str, level: u32, layers: usize, op: Op) {
        let [_, height, width] = space::sheet(self.grid).map(|side| (side >> level).max(1));
        let op = Op { height: height as u32, width: width as u32, ..op };
        self.push(source, entry, Extent::Grid(width.div_ceil(WORKGROUP), height, layers), op);
    }

    /// One workgroup for each tile of the grid in each of `layers`.
    pub fn over_tiles(&mut self, source: &Source, entry: &'static str, layers: usize, op: Op) {
        let [_, height, width] = space::sheet(self.grid);
        let op = Op { height: height as u32, width: width as u32, ..op };
        self.push(source, entry, Extent::Grid(width.div_ceil(tile::SIDE), height.div_ceil(tile::SIDE), layers), op);
    }

    pub fn copy(&mut self, source: u32, destination: u32) {
        if source != destination {
            let extent = Extent::PerChain(self.slots / 4);
            self.push(&self.source(""), "copy_plane", extent, Op { source, destination, ..Op::default() });
        }
    }
}
