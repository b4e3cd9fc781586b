//! From coefficients to pixels and to the gradient of the data term, on the CPU.

pub(crate) mod blur;
pub(crate) mod colour;
pub(crate) mod dense;
pub(crate) mod fft;
pub(crate) mod grid;
mod haar;
#[cfg(test)]
mod tests;
pub(crate) mod tile;
pub(crate) mod wavelet;

use super::patch::Patch;
use crate::simd::*;

/// The operator of one patch. All patches of a model share it, and differ only in their data.
#[expect(clippy::large_enum_variant, reason = "there is one for each model")]
pub(crate) enum Operator {
    Tile(tile::Tile),
    Grid(grid::Grid),
    Dense(dense::Dense),
}

/// What one evaluation reads and writes.
pub(crate) struct Signals<'a> {
    pub patch: &'a Patch,
    pub x: &'a Floats,
    pub pixels: &'a mut Floats,
    pub gradient: &'a mut Floats,
    /// [`Operator::jitter_planes`] times as much white noise as there are coefficients. The gradient then gains noise
    /// of covariance `L - AᵀA` times the variance of this, which is all that `gibbs` needs of an operator.
    pub jitter: Option<&'a Floats>,
}

/// An operator with its working memory.
#[expect(clippy::large_enum_variant, reason = "there is one for each thread")]
pub(crate) enum Evaluator<'a> {
    Tile(&'a tile::Tile),
    Grid(&'a grid::Grid, grid::Scratch),
    Dense(&'a dense::Dense, dense::Scratch),
}

impl Operator {
    /// The floats in one channel of a patch.
    pub fn plane(&self) -> usize {
        match self {
            Self::Tile(_) => tile::SLOTS,
            Self::Grid(grid) => grid.plane(),
            Self::Dense(dense) => dense.plane(),
        }
    }

    pub fn jitter_planes(&self) -> usize {
        if matches!(self, Self::Grid(grid) if grid.blur.is_some()) { 2 } else { 1 }
    }

    pub fn evaluator(&self) -> Evaluator<'_> {
        match self {
            Self::Tile(tile) => Evaluator::Tile(tile),
            Self::Grid(grid) => Evaluator::Grid(grid, grid.scratch()),
            Self::Dense(dense) => Evaluator::Dense(dense, dense.scratch()),
        }
    }
}

impl Evaluator<'_> {
    /// Writes the pixels `Wᵀ x` and the gradient of `G` at `x`.
    pub fn evaluate(&mut self, level: Level, signals: Signals) {
        match self {
            Self::Tile(tile) if signals.patch.channels == 1 => {
                dispatch!(level, simd => tile.gradient::<_, 1>(simd, signals))
            }
            Self::Tile(tile) => dispatch!(level, simd => tile.gradient::<_, 3>(simd, signals)),
            Self::Grid(grid, scratch) => dispatch!(level, simd => grid.gradient(simd, signals, scratch)),
            Self::Dense(dense, scratch) => dispatch!(level, simd => dense.gradient(simd, signals, scratch)),
        }
    }
}

/// The derivative of the loss. A limit of 0 makes a hole, a finite one the Huber loss. Holes take the jitter.
#[inline(always)]
fn residual<S: Simd>(prediction: Vector<S>, data: &Lanes, limit: &Lanes, jitter: Option<&Lanes>) -> Vector<S> {
    let (simd, limit) = (prediction.simd, limit.get(prediction.simd));
    let residual = (prediction - data.get(simd)).max(-limit).min(limit);
    match jitter {
        Some(jitter) => limit.simd_eq(0.0).select(jitter.get(simd), residual),
        None => residual,
    }
}
