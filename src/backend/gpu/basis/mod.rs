//! The bases on a whole grid, one file each.

mod wavelet;

use super::kernels::shaders;
use super::layout::{GRADIENT, Op, PIXELS, SPARE, X};
use super::stages::Stages;
use crate::model::basis::Basis;

/// Adds `Wᵀ x`, and returns the plane of the pixels.
pub(super) fn synthesise(stages: &mut Stages) -> u32 {
    match stages.target.prior.basis {
        Basis::Identity if stages.target.space.channels == 1 => return X,
        Basis::Identity => stages.copy(X, PIXELS),
        Basis::Wavelet(pyramid) => wavelet::synthesise(stages, pyramid),
    }
    rotate_colours(stages, PIXELS, true);
    PIXELS
}

/// The plane from which [`analyse`] has the least to do.
pub(super) fn best_input(basis: Basis) -> u32 {
    match basis {
        Basis::Identity => GRADIENT,
        Basis::Wavelet(_) => SPARE[0],
    }
}

/// Adds `W` of plane `source`, which may be overwritten, into the gradient's plane.
pub(super) fn analyse(stages: &mut Stages, source: u32) {
    rotate_colours(stages, source, false);
    match stages.target.prior.basis {
        Basis::Identity => stages.copy(source, GRADIENT),
        Basis::Wavelet(pyramid) => wavelet::analyse(stages, pyramid, source),
    }
}

fn rotate_colours(stages: &mut Stages, source: u32, to_rgb: bool) {
    if stages.target.space.channels == 3 {
        let op = Op { source, extra: [to_rgb.into(), 0, 0, 0], ..Op::default() };
        stages.over_grid(&stages.source(shaders!("basis/colour")), "rotate_colours", 0, 1, op);
    }
}
