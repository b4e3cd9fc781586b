//! Block cosines: a dispatch for each axis, and one for each level of the pyramid.

use crate::backend::gpu::kernels::{Source, shaders};
use crate::backend::gpu::layout::{GRADIENT, Op, PIXELS, SPARE, X};
use crate::backend::gpu::stages::{Stages, other};
use crate::model::basis::cosine::Cosines;
use crate::model::space::Space;

pub(super) fn with_tile(source: Source, cosines: Cosines, space: &Space, subgroups: bool) -> Source {
    let file = if subgroups { shaders!("basis/cosine_lanes") } else { shaders!("basis/cosine_tile") };
    with_constants(source.with(file), cosines, space).number("FIRST_LEVEL", cosines.pyramid().start as usize)
}

pub(super) fn synthesise(stages: &mut Stages, cosines: Cosines) {
    stages.copy(X, SPARE[0]);
    cosines.pyramid().rev().for_each(|level| mix_means(stages, cosines, level, SPARE[0]));
    transform_blocks(stages, cosines, true, SPARE[0], PIXELS);
}

pub(super) fn analyse(stages: &mut Stages, cosines: Cosines, source: u32) {
    transform_blocks(stages, cosines, false, source, GRADIENT);
    cosines.pyramid().for_each(|level| mix_means(stages, cosines, level, GRADIENT));
}

fn with_constants(source: Source, cosines: Cosines, space: &Space) -> Source {
    source.number("BLOCK", cosines.block).flag("IS_SIGNAL", space.dimensions() == 1)
}

fn code(stages: &Stages, cosines: Cosines) -> Source {
    with_constants(stages.source(shaders!("basis/cosine")), cosines, &stages.space)
}

fn transform_blocks(stages: &mut Stages, cosines: Cosines, transposed: bool, mut source: u32, last: u32) {
    let space = stages.space;
    for axis in 0..space.dimensions() {
        let destination = if axis + 1 == space.dimensions() { last } else { other(source) };
        let op = Op { source, destination, extra: [axis as u32, transposed.into(), 0, 0], ..Op::default() };
        stages.over_grid(&code(stages, cosines), "transform_blocks", 0, space.channels, op);
        source = destination;
    }
}

fn mix_means(stages: &mut Stages, cosines: Cosines, level: u32, source: u32) {
    let op = Op { source, extra: [1 << level, 0, 0, 0], ..Op::default() };
    stages.over_grid(&code(stages, cosines), "mix_means", level + 1, stages.space.channels, op);
}
