//! A wavelet transform, one dispatch a level.

use crate::backend::gpu::kernels::shaders;
use crate::backend::gpu::layout::{GRADIENT, Op, PIXELS, X};
use crate::backend::gpu::stages::{Stages, other};
use crate::model::basis::wavelet::Pyramid;

pub(super) fn synthesise(stages: &mut Stages, pyramid: Pyramid) {
    run_levels(stages, pyramid, "synthesise", (1..=pyramid.levels).rev().collect(), X, PIXELS);
}

pub(super) fn analyse(stages: &mut Stages, pyramid: Pyramid, source: u32) {
    run_levels(stages, pyramid, "analyse", (1..=pyramid.levels).collect(), source, GRADIENT);
}

/// Takes the approximation from plane `source` to plane `last`, by way of the spare ones.
fn run_levels(
    stages: &mut Stages,
    pyramid: Pyramid,
    entry: &'static str,
    levels: Vec<u32>,
    mut source: u32,
    last: u32,
) {
    let [low, high] = pyramid.filters();
    let table = stages.constants(low.into_iter().zip(high).flat_map(|(low, high)| [low, high]));
    let space = stages.space;
    let code = stages
        .source(shaders!("basis/wavelet"))
        .number("TAPS", pyramid.taps())
        .flag("IS_SIGNAL", space.dimensions() == 1);
    for &level in &levels {
        let destination = if Some(&level) == levels.last() { last } else { other(source) };
        stages.over_grid(&code, entry, level, space.channels, Op { source, destination, table, ..Op::default() });
        source = destination;
    }
    stages.copy(source, last);
}
