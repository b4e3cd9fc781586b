//! The loss, as a shader file and one number.

use super::dispatch::Extent;
use super::kernels::{Source, shaders};
use super::layout::Op;
use super::stages::Stages;
use crate::model::noise::DatumLoss;

/// The file that defines `loss_derivative`, and `wave.loss_parameter`.
pub(super) fn lower(loss: DatumLoss) -> (&'static str, f32) {
    match loss {
        DatumLoss::Squared => (shaders!("noise/squared"), 0.0),
        DatumLoss::Huber { limit } => (shaders!("noise/huber"), limit),
        DatumLoss::Logistic => (shaders!("noise/logistic"), 0.0),
    }
}

pub(super) fn with_loss(source: Source, loss: DatumLoss) -> Source {
    source.with(lower(loss).0).with(shaders!("noise/derivative"))
}

/// From predictions to the weighted derivative of the loss. Holes take the first plane of jitter.
pub(super) fn take_residuals(stages: &mut Stages, source: u32, destination: u32) {
    let code = with_loss(Source::new(stages.jitter), stages.target.noise.loss);
    let extent = Extent::PerChain(stages.target.data_slots() / 4);
    stages.push(&code, "take_residuals", extent, Op { source, destination, ..Op::default() });
}

/// Fills `destination` with plane number `plane` of the jitter.
pub(super) fn draw_jitter(stages: &mut Stages, plane: u32, destination: u32) {
    let op = Op { destination, extra: [plane, 0, 0, 0], ..Op::default() };
    stages.push(&stages.source(""), "draw_jitter", Extent::PerChain(stages.target.slots() / 4), op);
}
