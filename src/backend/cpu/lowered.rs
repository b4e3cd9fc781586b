//! A target with its kernels planned: from coefficients to pixels, and to the gradient of the data term.

use super::basis::colour::rotate_planes;
use super::basis::{GridBasis, Transformer};
use super::forward;
use super::forward::operands::{Operands, Operator, PixelGradient};
use super::groups::GroupSums;
use super::noise::with_loss;
use super::patch::Signals;
use super::simd::*;
use super::tile::{Tile, TileGradient};
use crate::model::basis::Basis;
use crate::model::basis::colour::{FROM_RGB, TO_RGB};
use crate::model::forward::Forward;
use crate::model::noise::DatumLoss;
use crate::model::target::Target;

/// All patches share these kernels, and differ only in their arrays.
pub(crate) struct Lowered {
    pub target: Target,
    pub(super) groups: Option<GroupSums>,
    pub(super) kernels: Kernels,
}

pub(super) enum Kernels {
    /// The special case that stays in cache.
    Fused(Box<Tile>),
    /// Any basis, operator and loss, one after another.
    Staged { basis: GridBasis, operator: Box<dyn Operator> },
}

/// The kernels with the working memory of one thread.
pub(crate) struct Evaluator<'a> {
    loss: DatumLoss,
    stages: Stages<'a>,
}

enum Stages<'a> {
    Fused(&'a Tile),
    Staged(Staged<'a>),
}

struct Staged<'a> {
    basis: Transformer<'a>,
    operator: Box<dyn PixelGradient + 'a>,
    pixel_gradient: Floats,
}

impl Lowered {
    pub fn new(target: Target) -> Self {
        let kernels = if target.layout.is_tiled() {
            match (&target.forward, target.prior.basis) {
                (Forward::Identity, Basis::Wavelet(haar)) => Kernels::Fused(Box::new(Tile::new(haar.levels))),
                (Forward::Identity, Basis::Identity)
                | (Forward::Blur(_) | Forward::Matrix(_) | Forward::Custom(_), _) => {
                    unreachable!("the model does not tile these")
                }
            }
        } else {
            Kernels::Staged {
                basis: GridBasis::new(target.prior.basis, target.layout.grid),
                operator: forward::lower(&target),
            }
        };
        Self { groups: target.prior.groups.as_ref().map(GroupSums::new), kernels, target }
    }

    pub fn evaluator(&self) -> Evaluator<'_> {
        let stages = match &self.kernels {
            Kernels::Fused(tile) => Stages::Fused(tile),
            Kernels::Staged { basis, operator } => Stages::Staged(Staged {
                basis: basis.transformer(),
                operator: operator.worker(),
                pixel_gradient: Floats::zeros(self.target.slots()),
            }),
        };
        Evaluator { loss: self.target.noise.loss, stages }
    }
}

impl Evaluator<'_> {
    /// Writes the pixels `Wᵀ x` and the gradient of `G` at `x`.
    pub fn evaluate(&mut self, level: Level, signals: Signals) {
        match &mut self.stages {
            Stages::Fused(tile) => with_loss(self.loss, TileGradient { tile, level, signals }),
            Stages::Staged(staged) => staged.evaluate(level, self.loss, signals),
        }
    }
}

impl Staged<'_> {
    fn evaluate(&mut self, level: Level, loss: DatumLoss, signals: Signals) {
        let Signals { data, x, pixels, gradient, jitter } = signals;
        let plane = x.len() / data.channels;
        let rotate = |matrix, planes: &mut Floats| {
            if data.channels == 3 {
                dispatch!(level, _simd => rotate_planes(matrix, planes));
            }
        };
        for (x, pixels) in x.chunks_exact(plane).zip(pixels.chunks_exact_mut(plane)) {
            self.basis.synthesise(level, x, pixels);
        }
        rotate(&TO_RGB, pixels);
        self.operator.evaluate(Operands { level, loss, data, pixels, jitter }, &mut self.pixel_gradient);
        rotate(&FROM_RGB, &mut self.pixel_gradient);
        for (pixels, gradient) in self.pixel_gradient.chunks_exact(plane).zip(gradient.chunks_exact_mut(plane)) {
            self.basis.analyse(level, pixels, gradient);
        }
    }
}
