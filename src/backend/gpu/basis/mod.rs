//! The bases, one file each.

mod axial;
mod cosine;
#[cfg(test)]
mod tests;
mod tile;
mod tiled_grid;
mod wavelet;

pub(super) use self::tile::with_tile;
use super::forward::PixelGradient;
use super::kernels::shaders;
use super::layout::{GRADIENT, Op, PIXELS, SPARE, X};
use super::stages::Stages;
use crate::model::basis::Basis;
use crate::model::basis::cosine::LARGEST_BLOCK;

/// Adds `Wᵀ x`, and returns the plane of the pixels.
pub(super) fn synthesise(stages: &mut Stages, basis: Basis) -> u32 {
    if tiled_grid::suits(stages, basis) {
        tiled_grid::synthesise(stages, basis);
        axial::transform(stages, PIXELS, true);
        return PIXELS;
    }
    match basis {
        Basis::Identity if stages.space.channels == 1 => return X,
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

/// Adds `W` of the `gradient`, whose plane may be overwritten, into the gradient's plane.
pub(super) fn analyse(stages: &mut Stages, basis: Basis, gradient: PixelGradient) {
    if tiled_grid::suits(stages, basis) {
        tiled_grid::analyse(stages, basis, gradient);
        return axial::transform(stages, GRADIENT, false);
    }
    let source = gradient.into_plane(stages);
    rotate_colours(stages, source, false);
    match basis {
        Basis::Identity => stages.copy(source, GRADIENT),
        Basis::Wavelet(pyramid) => wavelet::analyse(stages, pyramid, source),
        Basis::Cosine(cosines) => cosine::analyse(stages, cosines, source),
    }
}

/// A bound on the loop iterations that both transforms of one channel of a tile add to a step.
pub(super) fn tile_iterations(basis: Basis) -> usize {
    match basis {
        Basis::Identity => 0,
        // With subgroups of under 16 lanes, the coarsest coefficients sum 16 terms each.
        Basis::Wavelet(_) => 17,
        Basis::Cosine(cosines) => 4 * (cosines.block + 1) + 2 * (cosines.levels as usize + 1),
    }
}

/// The uniform `cosines`: the matrix of a block, and its transpose.
pub(super) fn cosines(basis: Basis) -> [[f32; LARGEST_BLOCK * LARGEST_BLOCK]; 2] {
    let mut both = [[0.0; _]; 2];
    match basis {
        Basis::Identity | Basis::Wavelet(_) => {}
        Basis::Cosine(cosines) => {
            for (at, entry) in cosines.matrix().into_iter().enumerate() {
                both[0][at] = entry as f32;
                both[1][at % cosines.block * cosines.block + at / cosines.block] = entry as f32;
            }
        }
    }
    both
}

fn rotate_colours(stages: &mut Stages, source: u32, to_rgb: bool) {
    if stages.space.channels == 3 {
        let op = Op { source, extra: [to_rgb.into(), 0, 0, 0], ..Op::default() };
        stages.over_grid(&stages.source(shaders!("basis/colour")), "rotate_colours", 0, 1, op);
    }
}
