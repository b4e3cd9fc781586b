//! The loss, as a shader file and its numbers.

use super::dispatch::Extent;
use super::kernels::{Source, shaders};
use super::layout::{Op, Wave};
use super::stages::Stages;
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

/// Adds the wall at the `pixels` to the `gradient`. Both are planes.
pub(super) fn add_wall(stages: &mut Stages, pixels: u32, gradient: u32) {
    let op = Op { source: pixels, destination: gradient, ..Op::default() };
    let code = stages.with_loss(Source::new(false));
    stages.push(&code, "add_wall", Extent::PerChain(stages.slots / 4), op);
}

/// From predictions to the weighted derivative of the loss. They take the first plane of jitter.
pub(super) fn take_residuals(stages: &mut Stages, source: u32, destination: u32) {
    measure(stages, source);
    let code = stages.with_loss(Source::new(stages.jitter));
    let extent = Extent::PerChain(stages.data_slots / 4);
    stages.push(&code, "take_residuals", extent, Op { source, destination, ..Op::default() });
}

/// Measures the losses of the predictions in plane `source`, if they are wanted.
pub(super) fn measure(stages: &mut Stages, source: u32) {
    if stages.measures {
        let code = stages.with_loss(Source::new(false)).with(shaders!("noise/value"));
        let code = code.flag("IS_TILED", stages.is_tiled);
        let extent = Extent::PerChain(stages.data_slots / 4);
        stages.push(&code, "measure_losses", extent, Op { source, ..Op::default() });
    }
}

/// Fills `destination` with plane number `plane` of the jitter.
pub(super) fn draw_jitter(stages: &mut Stages, plane: u32, destination: u32) {
    let op = Op { destination, extra: [plane, 0, 0, 0], ..Op::default() };
    stages.push(&stages.source(""), "draw_jitter", Extent::PerChain(stages.slots / 4), op);
}
