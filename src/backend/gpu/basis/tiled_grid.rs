//! A basis that fits tiles, on a whole grid: one dispatch each way, for all levels and colours.

use super::tile::with_tile;
use crate::backend::gpu::forward::PixelGradient;
use crate::backend::gpu::kernels::{Source, shaders};
use crate::backend::gpu::layout::Op;
use crate::backend::gpu::stages::Stages;
use crate::model::basis::Basis;

/// The most workgroup memory that the transforms of a tile take, in floats: that of `haar_tile.wgsl` in colour.
const TRANSFORM_FLOATS: usize = 3 * (256 + 256 + 16);

pub(super) fn suits(stages: &Stages, basis: Basis) -> bool {
    basis.fits_tiles() && stages.space.dimensions() >= 2
}

pub(super) fn synthesise(stages: &mut Stages, basis: Basis) {
    stages.over_tiles(&plain_code(stages, basis), "synthesise_tiles", 1, Op::default());
}

pub(super) fn analyse(stages: &mut Stages, basis: Basis, gradient: PixelGradient) {
    let (source, op) = match gradient {
        PixelGradient::AfterBlur(blur) if blur.fits_beside(TRANSFORM_FLOATS) => {
            (blur.with_reader(code(stages, basis)), blur.op)
        }
        PixelGradient::AfterBlur(_) | PixelGradient::InPlane(_) => {
            (plain_code(stages, basis), Op { source: gradient.into_plane(stages), ..Op::default() })
        }
    };
    stages.over_tiles(&source, "analyse_tiles", 1, op);
}

/// It still lacks `read_tile`.
fn code(stages: &Stages, basis: Basis) -> Source {
    let source = Source::new(false).with(shaders!("shared/grid", "basis/tiled_grid"));
    let has_shuffles = !matches!(basis, Basis::Cosine(cosines) if cosines.block == 1);
    with_tile(source, basis, &stages.space, stages.abilities.subgroups && has_shuffles)
        .flag("IS_HAAR", basis.has_tile_order())
}

fn plain_code(stages: &Stages, basis: Basis) -> Source {
    code(stages, basis).with(shaders!("shared/plain_tile"))
}
