//! The bases, one file each.

mod cosine;
mod wavelet;

use super::kernels::{Source, shaders};
use super::layout::{GRADIENT, Op, PIXELS, SPARE, X};
use super::stages::Stages;
use crate::model::basis::Basis;
use crate::model::basis::cosine::LARGEST_BLOCK;
use crate::model::space::Space;

/// Adds `Wᵀ x`, and returns the plane of the pixels.
pub(super) fn synthesise(stages: &mut Stages, basis: Basis) -> u32 {
    match basis {
        Basis::Identity if stages.target.space.channels == 1 => return X,
        Basis::Identity => stages.copy(X, PIXELS),
        Basis::Wavelet(pyramid) => wavelet::synthesise(stages, pyramid),
        Basis::Cosine(cosines) => cosine::synthesise(stages, cosines),
    }
    rotate_colours(stages, PIXELS, true);
    PIXELS
}

/// The plane from which [`analyse`] has the least to do.
pub(super) fn best_input(basis: Basis) -> u32 {
    match basis {
        Basis::Identity => GRADIENT,
        Basis::Wavelet(_) | Basis::Cosine(_) => SPARE[0],
    }
}

/// Adds `W` of plane `source`, which may be overwritten, into the gradient's plane.
pub(super) fn analyse(stages: &mut Stages, basis: Basis, source: u32) {
    rotate_colours(stages, source, false);
    match basis {
        Basis::Identity => stages.copy(source, GRADIENT),
        Basis::Wavelet(pyramid) => wavelet::analyse(stages, pyramid, source),
        Basis::Cosine(cosines) => cosine::analyse(stages, cosines, source),
    }
}

/// Adds `synthesise_tile` and `analyse_tile`, for a basis that fits tiles.
pub(super) fn with_tile(source: Source, basis: Basis, space: &Space) -> Source {
    let source = source
        .with(shaders!("basis/tile"))
        .number("CHANNELS", space.channels)
        .number("LEVELS", basis.levels() as usize);
    match basis {
        Basis::Wavelet(_) => source.with(shaders!("basis/haar_tile")),
        Basis::Cosine(cosines) => cosine::with_tile(source, cosines, space),
        Basis::Identity => unreachable!("the model does not tile this"),
    }
}

/// A bound on the loop iterations that both transforms of one channel of a tile add to a step.
pub(super) fn tile_iterations(basis: Basis) -> usize {
    match basis {
        Basis::Identity | Basis::Wavelet(_) => 0,
        Basis::Cosine(cosines) => 4 * (cosines.block + 1) + 2 * (cosines.levels as usize + 1),
    }
}

/// The uniform `cosines`.
pub(super) fn cosines(basis: Basis) -> [f32; LARGEST_BLOCK * LARGEST_BLOCK] {
    let matrix = match basis {
        Basis::Identity | Basis::Wavelet(_) => Vec::new(),
        Basis::Cosine(cosines) => cosines.matrix(),
    };
    std::array::from_fn(|at| matrix.get(at).map_or(0.0, |&entry| entry as f32))
}

fn rotate_colours(stages: &mut Stages, source: u32, to_rgb: bool) {
    if stages.target.space.channels == 3 {
        let op = Op { source, extra: [to_rgb.into(), 0, 0, 0], ..Op::default() };
        stages.over_grid(&stages.source(shaders!("basis/colour")), "rotate_colours", 0, 1, op);
    }
}
