//! The dispatches that apply the loss and its bounds.

use super::dispatch::Extent;
use super::kernels::{Source, shaders};
use super::layout::Op;
use super::stages::Stages;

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
