//! Lower bounds in place of data, and the wall of `--positive`. `shaders/noise/bounded.wgsl` is the twin.

use super::derivative::Derivative;
use crate::model::noise::bounds::{Bounds, Ceiling, Wall};
use crate::numerics::simd::*;

/// `φ(x) / (1 - Φ(x)) - x` is the ratio of these polynomials, to 2e-5 of the former for all `x` from 0 up.
const NUMERATOR: [f32; 3] = [14.118_142, 5.625_509, 1.0];
const DENOMINATOR: [f32; 4] = [17.694_194, 15.115_146, 5.692_170_6, 1.0];
const DENSITY_AT_ZERO: f32 = 0.398_942_3;

#[derive(Clone, Copy)]
pub(crate) struct Bounded<L> {
    loss: L,
    ceiling: Ceiling,
    wall: Wall,
}

impl<L> Bounded<L> {
    pub fn new(loss: L, bounds: Bounds) -> Self {
        let (ceiling, wall) = bounds.both();
        Self { loss, ceiling, wall }
    }
}

impl<L: Derivative> Derivative for Bounded<L> {
    #[inline(always)]
    fn derivative<S: Simd>(self, prediction: Vector<S>, datum: Vector<S>, weight: Vector<S>) -> Vector<S> {
        let mut derivative = self.loss.derivative(prediction, datum, weight);
        let is_bound = datum.simd_ge(self.ceiling.level);
        if is_bound.to_bitmask() != 0 {
            let root = weight.sqrt();
            let excess = (prediction - datum) * root * self.ceiling.deviation.recip();
            derivative = is_bound.select(density_over_probability(excess) * root * -self.ceiling.deviation, derivative);
        }
        derivative + push(self.wall, prediction)
    }
}

/// `φ(t) / Φ(t)`.
#[inline(always)]
fn density_over_probability<S: Simd>(t: Vector<S>) -> Vector<S> {
    let (size, capped) = (t.abs(), t.abs().min(1e6));
    let hazard = size + polynomial(capped, NUMERATOR) / polynomial(capped, DENOMINATOR);
    let density = exp(capped * capped * -0.5) * DENSITY_AT_ZERO;
    t.simd_gt(0.0).select(density * hazard / (hazard - density), hazard)
}

/// The derivative of the wall.
#[inline(always)]
fn push<S: Simd>(wall: Wall, pixel: Vector<S>) -> Vector<S> {
    (pixel - wall.level).min(0.0) * wall.weight
}

pub(crate) fn add_wall(level: Level, wall: Wall, pixels: &Floats, gradient: &mut Floats) {
    dispatch!(level, simd => for (sum, pixel) in gradient.lanes_mut().iter_mut().zip(pixels.lanes()) {
        sum.set(sum.get(simd) + push(wall, pixel.get(simd)));
    });
}
