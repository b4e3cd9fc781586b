//! The bases on a whole grid, one file each.

pub(super) mod colour;
pub(super) mod haar;
pub(crate) mod wavelet;

use super::simd::*;
use crate::model::basis::Basis;
use crate::model::space::PerAxis;

/// A basis, planned for one grid. It transforms one channel at a time.
#[derive(Clone)]
pub(crate) enum GridBasis {
    Identity,
    Wavelet(wavelet::Transform),
}

/// A [`GridBasis`] with its working memory.
pub(crate) enum Transformer<'a> {
    Identity,
    Wavelet(&'a wavelet::Transform, wavelet::Scratch),
}

impl GridBasis {
    pub fn new(basis: Basis, [_, height, width]: PerAxis) -> Self {
        match basis {
            Basis::Identity => Self::Identity,
            Basis::Wavelet(pyramid) => Self::Wavelet(wavelet::Transform::new(pyramid, height, width)),
        }
    }

    /// The same supports with positive weights, so that a coefficient is 0 only if all of its pixels are.
    pub fn supports(&self) -> Self {
        match self {
            Self::Identity => Self::Identity,
            Self::Wavelet(transform) => Self::Wavelet(transform.supports()),
        }
    }

    pub fn transformer(&self) -> Transformer<'_> {
        match self {
            Self::Identity => Transformer::Identity,
            Self::Wavelet(transform) => Transformer::Wavelet(transform, transform.scratch()),
        }
    }
}

impl Transformer<'_> {
    /// `coefficients = W pixels`.
    pub fn analyse(&mut self, level: Level, pixels: &[f32], coefficients: &mut [f32]) {
        match self {
            Self::Identity => coefficients.copy_from_slice(pixels),
            Self::Wavelet(transform, scratch) => {
                dispatch!(level, simd => transform.analyse(simd, pixels, coefficients, scratch))
            }
        }
    }

    /// `pixels = Wᵀ coefficients`.
    pub fn synthesise(&mut self, level: Level, coefficients: &[f32], pixels: &mut [f32]) {
        match self {
            Self::Identity => pixels.copy_from_slice(coefficients),
            Self::Wavelet(transform, scratch) => {
                dispatch!(level, simd => transform.synthesise(simd, coefficients, pixels, scratch))
            }
        }
    }
}
