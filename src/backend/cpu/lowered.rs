//! A target with its kernels planned: from coefficients to pixels, and to the gradient of the data term.

use super::basis::{GridBasis, Transformer};
use super::forward;
use super::forward::operands::{Operands, Operator, PixelGradient};
use super::groups::GroupSums;
use super::noise::bounded::add_wall;
use super::noise::with_loss;
use super::patch::Signals;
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
        match &mut self.bases[signals.data.basis] {
            Stages::Fused(tile) => with_loss(self.loss, self.bounds, TileGradient { tile, level, signals }),
            Stages::Staged(basis) => {
                let Signals { data, x, pixels, gradient, jitter } = signals;
                basis.synthesise_all(level, data.channels, x, pixels);
                data.centre.iter().for_each(|centre| add_multiple(level, pixels, 1.0, centre));
                let operands = Operands { level, loss: self.loss, bounds: self.bounds, data, pixels, jitter };
                self.operator.evaluate(operands, &mut self.pixel_gradient);
                self.separate_wall.iter().for_each(|&wall| add_wall(level, wall, pixels, &mut self.pixel_gradient));
                basis.analyse_all(level, data.channels, &mut self.pixel_gradient, gradient);
                self.standardisation.iter().for_each(|standardisation| standardisation.outward::<f32>(pixels));
            }
        }
    }
}
