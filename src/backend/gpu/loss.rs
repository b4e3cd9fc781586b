//! The loss, as a shader file and its numbers.

use super::kernels::{Source, shaders};
use super::layout::Wave;
use crate::model::noise::bounds::Bounds;
use crate::model::noise::counts::Counts;
use crate::model::noise::{DatumLoss, Noise};

/// The file that defines `loss_derivative`, and `wave.loss`.
fn lower(loss: DatumLoss) -> (&'static str, [f32; 4]) {
    match loss {
        DatumLoss::Squared => (shaders!("noise/squared"), [0.0; 4]),
        DatumLoss::Huber { limit } => (shaders!("noise/huber"), [limit, 0.0, 0.0, 0.0]),
        DatumLoss::Logistic => (shaders!("noise/logistic"), [0.0; 4]),
        DatumLoss::Poisson(Counts { zero, pull, least }) => (shaders!("noise/poisson"), [zero, pull, least, 0.0]),
    }
}

/// A wave with nothing but the numbers of the noise.
pub(super) fn wave(noise: &Noise) -> Wave {
    let (ceiling, wall) = Bounds { wall: noise.wall, ..noise.bounds }.both();
    let bounds = [ceiling.level, ceiling.deviation, wall.level, wall.weight];
    Wave { beta: noise.beta as f32, loss: lower(noise.loss).1, bounds, ..bytemuck::Zeroable::zeroed() }
}

pub(super) fn with_loss(source: Source, loss: DatumLoss, bounds: Bounds) -> Source {
    let source = source.flag("HAS_CEILING", bounds.ceiling.is_some()).flag("HAS_WALL", bounds.wall.is_some());
    source.with(lower(loss).0).with(shaders!("noise/bounded", "noise/derivative"))
}
