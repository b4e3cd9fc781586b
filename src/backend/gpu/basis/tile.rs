//! The transforms of one tile by one workgroup, for other kernels to call.

use super::cosine;
use crate::backend::gpu::kernels::{Source, shaders};
use crate::model::basis::Basis;
use crate::model::space::Space;

/// Adds `join_tile`, `synthesise_tile` and `analyse_tile`, for a basis that fits tiles.
///
/// With `subgroups` they exchange values by shuffles, which takes an image, and blocks of cosines from 4 on.
pub(in crate::backend::gpu) fn with_tile(source: Source, basis: Basis, space: &Space, subgroups: bool) -> Source {
    let seating = if subgroups { shaders!("basis/subgroup") } else { shaders!("basis/workgroup") };
    with_transforms(source.with(seating), basis, space, subgroups)
}

/// It still lacks `join_tile` and the shuffles.
pub(super) fn with_transforms(source: Source, basis: Basis, space: &Space, subgroups: bool) -> Source {
    let source = source.with(shaders!("basis/tile")).number("CHANNELS", space.channels);
    let source = source.number("LEVELS", basis.levels() as usize);
    let source = if subgroups { source.with(shaders!("basis/lanes")) } else { source };
    match basis {
        Basis::Wavelet(_) if subgroups => source.with(shaders!("basis/haar_lanes")),
        Basis::Wavelet(_) => source.with(shaders!("basis/haar_tile")),
        Basis::Cosine(cosines) => cosine::with_tile(source, cosines, space, subgroups),
        Basis::Identity => unreachable!("the model does not tile this"),
    }
}
