//! The gradient as a growing list of dispatches, to which a basis, an operator and a loss each add theirs.

use super::dispatch::{Dispatch, Extent, WORKGROUP};
use super::kernels::{Source, shaders};
use super::layout::{Op, SPARE};
use crate::model::basis::tile;
use crate::model::target::Target;

pub(super) struct Stages<'a> {
    pub target: &'a Target,
    /// Whether the operator must add the noise of `gibbs`.
    pub jitter: bool,
    /// Whether it must also measure the loss of each datum.
    pub measures: bool,
    /// Whether kernels may use subgroup operations.
    pub subgroups: bool,
    pub dispatches: Vec<Dispatch>,
    /// The constants of the kernels.
    pub table: Vec<f32>,
    /// Floats for each chain in `spectra`.
    pub spectra: usize,
}

/// A spare plane that is not `plane`.
pub(super) fn other(plane: u32) -> u32 {
    SPARE[usize::from(plane == SPARE[0])]
}

impl<'a> Stages<'a> {
    pub fn new(target: &'a Target, jitter: bool, subgroups: bool) -> Self {
        Self { target, jitter, measures: false, subgroups, dispatches: Vec::new(), table: Vec::new(), spectra: 0 }
    }

    /// A shader of `file`, with the code that all kernels on a grid share.
    pub fn source(&self, file: &'static str) -> Source {
        Source::new(self.jitter).with(shaders!("shared/grid")).with(file).number("CHANNELS", self.target.space.channels)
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
        let [_, height, width] = self.target.layout.sheet().map(|side| (side >> level).max(1));
        let op = Op { height: height as u32, width: width as u32, ..op };
        self.push(source, entry, Extent::Grid(width.div_ceil(WORKGROUP), height, layers), op);
    }

    /// One workgroup for each tile of the grid in each of `layers`.
    pub fn over_tiles(&mut self, source: &Source, entry: &'static str, layers: usize, op: Op) {
        let [_, height, width] = self.target.layout.sheet();
        let op = Op { height: height as u32, width: width as u32, ..op };
        self.push(source, entry, Extent::Grid(width.div_ceil(tile::SIDE), height.div_ceil(tile::SIDE), layers), op);
    }

    pub fn copy(&mut self, source: u32, destination: u32) {
        if source != destination {
            let extent = Extent::PerChain(self.target.slots() / 4);
            self.push(&self.source(""), "copy_plane", extent, Op { source, destination, ..Op::default() });
        }
    }
}
