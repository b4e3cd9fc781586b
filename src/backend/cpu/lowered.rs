//! A target with its kernels planned: from coefficients to pixels, and to the gradient of the data term.

use std::cell::Cell;

use super::basis::{GridBasis, Transformer};
use super::forward;
use super::forward::operands::{Operands, Operator, PixelGradient};
use super::groups::GroupSums;
use super::noise::bounded::add_wall;
use super::noise::{value, with_loss};
use super::patch::{PatchData, Signals};
use super::simd::*;
use super::tile::{Tile, TileGradient};
use crate::model::basis::Basis;
use crate::model::basis::axial::Axial;
use crate::model::noise::DatumLoss;
use crate::model::noise::bounds::{Bounds, Wall};
use crate::model::regression::{Standardisation, standardisation_of};
use crate::model::target::Target;

/// All patches share these kernels, and differ only in their arrays.
pub(crate) struct Lowered {
    pub target: Target,
    pub(super) groups: Option<GroupSums>,
    pub(super) operator: Box<dyn Operator>,
    /// One for each basis of the prior.
    pub(super) kernels: Vec<Kernels>,
}

pub(super) enum Kernels {
    /// Haar on a tile, with the loss in the same pass. A tile's operator is the identity.
    Fused(Box<Tile>),
    /// Any basis, before and after the operator. On a tile, that too stays in cache.
    Staged(GridBasis),
}

/// The kernels with the working memory of one thread.
pub(crate) struct Evaluator<'a> {
    loss: DatumLoss,
    bounds: Bounds,
    wall: Option<Wall>,
    separate_wall: Option<Wall>,
    standardisation: Option<&'a Standardisation>,
    bases: Vec<Stages<'a>>,
    operator: Box<dyn PixelGradient + 'a>,
    pixel_gradient: Floats,
}

enum Stages<'a> {
    Fused(&'a Tile),
    Staged(Transformer<'a>),
}

impl Lowered {
    pub fn new(target: Target) -> Self {
        let lower = |(&basis, &axial): (&Basis, &Axial)| match target.layout.order(basis) {
            Some(_) => Kernels::Fused(Box::new(Tile::new(basis.levels()))),
            None => Kernels::Staged(GridBasis::in_depth(basis, axial, target.layout.patch_sides())),
        };
        Self {
            groups: target.prior.groups.as_ref().map(GroupSums::new),
            operator: forward::lower(&target),
            kernels: target.prior.bases.iter().zip(&target.prior.axial).map(lower).collect(),
            target,
        }
    }

    /// As if the loss were squared, with no bound.
    pub fn squared_evaluator(&self) -> Evaluator<'_> {
        Evaluator { loss: DatumLoss::Squared, bounds: Bounds::default(), separate_wall: None, ..self.evaluator() }
    }

    pub fn evaluator(&self) -> Evaluator<'_> {
        let bases = self.kernels.iter().map(|kernels| match kernels {
            Kernels::Fused(tile) => Stages::Fused(tile),
            Kernels::Staged(basis) => Stages::Staged(basis.transformer()),
        });
        Evaluator {
            loss: self.target.noise.loss,
            bounds: self.target.noise.bounds,
            wall: self.target.noise.wall,
            separate_wall: self.target.noise.separate_wall(),
            standardisation: standardisation_of(&self.target),
            bases: bases.collect(),
            operator: self.operator.worker(),
            pixel_gradient: Floats::zeros(self.target.slots()),
        }
    }
}

impl<'a> Evaluator<'a> {
    /// `None` for the fused tile.
    pub fn transformer(&mut self, basis: usize) -> Option<&mut Transformer<'a>> {
        match &mut self.bases[basis] {
            Stages::Fused(_) => None,
            Stages::Staged(basis) => Some(basis),
        }
    }

    /// Writes the pixels `Wᵀ x`, or a regression's coefficients in the user's units, and the gradient of `G` at `x`.
    pub fn evaluate(&mut self, level: Level, signals: Signals) {
        self.evaluate_into(level, signals, None);
    }

    /// The same, and returns `G` up to a constant.
    pub fn measure(&mut self, level: Level, Signals { data, x, pixels, gradient, jitter }: Signals) -> f64 {
        let term = Cell::new(0.0);
        self.evaluate_into(level, Signals { data, x, pixels, gradient, jitter }, Some(&term));
        if let Stages::Fused(_) = self.bases[data.basis] {
            term.set(value::of_data(self.loss, self.bounds, pixels, [&data.values, &data.weights]));
        }
        term.get() + self.wall.map_or(0.0, |wall| value::of_wall(wall, pixels))
    }

    /// For several chains of a grid, in one use of the operator.
    pub fn evaluate_together(&mut self, level: Level, chains: &mut [Signals]) {
        chains.iter_mut().for_each(|signals| self.synthesise(level, signals.data, signals.x, signals.pixels));
        let (loss, bounds) = (self.loss, self.bounds);
        let mut operands = Vec::with_capacity(chains.len());
        for Signals { data, pixels, gradient, jitter, .. } in chains.iter_mut() {
            operands
                .push((Operands { level, loss, bounds, data, pixels, jitter: *jitter, term: None }, &mut **gradient));
        }
        self.operator.evaluate_together(&mut operands);
        for signals in chains {
            std::mem::swap(&mut self.pixel_gradient, signals.gradient);
            self.analyse(level, signals.data, signals.pixels, signals.gradient);
        }
    }

    fn evaluate_into(&mut self, level: Level, signals: Signals, term: Option<&Cell<f64>>) {
        if let Stages::Fused(tile) = self.bases[signals.data.basis] {
            return with_loss(self.loss, self.bounds, TileGradient { tile, level, signals });
        }
        let Signals { data, x, pixels, gradient, jitter } = signals;
        self.synthesise(level, data, x, pixels);
        let operands = Operands { level, loss: self.loss, bounds: self.bounds, data, pixels, jitter, term };
        self.operator.evaluate(operands, &mut self.pixel_gradient);
        self.analyse(level, data, pixels, gradient);
    }

    fn synthesise(&mut self, level: Level, data: &PatchData, x: &Floats, pixels: &mut Floats) {
        let Stages::Staged(basis) = &mut self.bases[data.basis] else { unreachable!("a fused tile has no stages") };
        basis.synthesise_all(level, data.channels, x, pixels);
        data.centre.iter().for_each(|centre| add_multiple(level, pixels, 1.0, centre));
    }

    /// From what the operator has left in `pixel_gradient`.
    fn analyse(&mut self, level: Level, data: &PatchData, pixels: &mut Floats, gradient: &mut Floats) {
        let Stages::Staged(basis) = &mut self.bases[data.basis] else { unreachable!("a fused tile has no stages") };
        self.separate_wall.iter().for_each(|&wall| add_wall(level, wall, pixels, &mut self.pixel_gradient));
        basis.analyse_all(level, data.channels, &mut self.pixel_gradient, gradient);
        self.standardisation.iter().for_each(|standardisation| standardisation.outward::<f32>(pixels));
    }
}
