//! The transform along the depth of a volume, in one dispatch. Every basis that has one fits tiles.

use crate::backend::gpu::dispatch::Extent;
use crate::backend::gpu::kernels::shaders;
use crate::backend::gpu::layout::Op;
use crate::backend::gpu::stages::Stages;

/// Transforms a `plane` in place, with the transpose if it is `to_pixels`.
pub(super) fn transform(stages: &mut Stages, plane: u32, to_pixels: bool) {
    let Some(axial) = stages.axial.filter(|axial| axial.block > 1) else { return };
    let (block, matrix) = (axial.block, axial.matrix());
    let entry = |at: usize| matrix[if to_pixels { at % block * block + at / block } else { at }] as f32;
    let table = stages.constants((0..block * block).map(entry));
    let [depth, height, width] = stages.grid;
    let op =
        Op { source: plane, table, height: (depth / block) as u32, width: (height * width) as u32, ..Op::default() };
    let source = stages.source(shaders!("basis/axial")).number("BLOCK", block);
    stages.push(&source, "transform_in_depth", Extent::PerChain(depth / block * height * width), op);
}
