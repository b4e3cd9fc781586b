//! From coefficients to pixels, and to the gradient of the data term. `shaders/shared/grid.wgsl` is the twin.

use std::cell::Cell;

use super::basis::Transformer;
use super::forward::operands::{Operands, PixelGradient};
use super::noise::bounded::add_wall;
use super::noise::{value, with_loss};
use super::tile::{Tile, TileGradient};
use crate::backend::lowered::{Kernels, Lowered};
use crate::backend::patch::{PatchData, Signals};
use crate::model::noise::DatumLoss;
use crate::model::noise::bounds::{Bounds, Wall};
use crate::model::regression::{Standardisation, standardisation_of};
use crate::numerics::simd::*;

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

impl<'a> Evaluator<'a> {
    /// As if the loss were squared, with no bound.
    pub fn squared(lowered: &'a Lowered) -> Self {
        Self { loss: DatumLoss::Squared, bounds: Bounds::default(), separate_wall: None, ..Self::new(lowered) }
    }

    pub fn without_wall(lowered: &'a Lowered) -> Self {
        let bounds = Bounds { wall: None, ..lowered.target.noise.bounds };
        Self { bounds, separate_wall: None, ..Self::new(lowered) }
    }

    pub fn new(lowered: &'a Lowered) -> Self {
        let bases = lowered.kernels.iter().map(|kernels| match kernels {
            Kernels::Fused(tile) => Stages::Fused(tile),
            Kernels::Staged(basis) => Stages::Staged(basis.transformer()),
        });
        Self {
            loss: lowered.target.noise.loss,
            bounds: lowered.target.noise.bounds,
            wall: lowered.target.noise.wall,
            separate_wall: lowered.target.noise.separate_wall(),
            standardisation: standardisation_of(&lowered.target),
            bases: bases.collect(),
            operator: lowered.operator.worker(),
            pixel_gradient: Floats::zeros(lowered.target.slots()),
        }
    }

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
