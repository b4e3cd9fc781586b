//! The bases on a whole grid, one file each.

mod axial;
pub(crate) mod colour;
mod cosine;
pub(super) mod haar;
pub(crate) mod wavelet;

use crate::model::basis::Basis;
use crate::model::basis::axial::Axial;
use crate::model::basis::colour::{FROM_RGB, TO_RGB};
use crate::model::space::{self, PerAxis};
use crate::numerics::simd::*;

/// A basis, planned for one grid. It transforms one channel at a time.
#[derive(Clone)]
pub(crate) enum GridBasis {
    Identity,
    Wavelet(wavelet::Transform),
    Cosine(cosine::Transform),
    /// That of the slices, which must be in place, and that in depth.
    Volume(Box<Self>, axial::Transform),
}

/// A [`GridBasis`] with its working memory.
pub(crate) enum Transformer<'a> {
    Identity,
    Wavelet(&'a wavelet::Transform, wavelet::Scratch),
    Cosine(&'a cosine::Transform, Floats),
    Volume(Box<Self>, &'a axial::Transform),
}

impl GridBasis {
    pub fn new(basis: Basis, [_, height, width]: PerAxis) -> Self {
        match basis {
            Basis::Identity => Self::Identity,
            Basis::Wavelet(pyramid) => Self::Wavelet(wavelet::Transform::new(pyramid, height, width)),
            Basis::Cosine(cosines) => Self::Cosine(cosine::Transform::new(cosines, height, width)),
        }
    }

    /// For a grid that may be a volume's.
    pub fn in_depth(basis: Basis, axial: Axial, sides @ [depth, height, width]: PerAxis) -> Self {
        let of_slices = Self::new(basis, space::sheet(sides));
        match axial.block {
            1 => of_slices,
            _ => Self::Volume(Box::new(of_slices), axial::Transform::new(axial, depth, height * width)),
        }
    }

    /// The same supports with positive weights, so that a coefficient is 0 only if all of its pixels are.
    pub fn supports(&self) -> Self {
        match self {
            Self::Identity => Self::Identity,
            Self::Wavelet(transform) => Self::Wavelet(transform.supports()),
            Self::Cosine(transform) => Self::Cosine(transform.supports()),
            Self::Volume(slices, axial) => Self::Volume(Box::new(slices.supports()), axial.supports()),
        }
    }

    pub fn transformer(&self) -> Transformer<'_> {
        match self {
            Self::Identity => Transformer::Identity,
            Self::Wavelet(transform) => Transformer::Wavelet(transform, transform.scratch()),
            Self::Cosine(transform) => Transformer::Cosine(transform, transform.scratch()),
            Self::Volume(slices, axial) => Transformer::Volume(Box::new(slices.transformer()), axial),
        }
    }
}

impl Transformer<'_> {
    /// `coefficients = W pixels`.
    pub fn analyse(&mut self, level: Level, pixels: &[f32], coefficients: &mut [f32]) {
        match self {
            Self::Identity => coefficients.copy_from_slice(pixels),
            Self::Volume(slices, axial) => {
                slices.analyse(level, pixels, coefficients);
                axial.analyse(level, coefficients);
            }
            Self::Cosine(transform, scratch) => transform.analyse(level, pixels, coefficients, scratch),
            Self::Wavelet(transform, scratch) => {
                dispatch!(level, simd => transform.analyse(simd, pixels, coefficients, scratch))
            }
        }
    }

    /// `pixels = Wᵀ coefficients`.
    pub fn synthesise(&mut self, level: Level, coefficients: &[f32], pixels: &mut [f32]) {
        match self {
            Self::Identity => pixels.copy_from_slice(coefficients),
            Self::Volume(slices, axial) => {
                slices.synthesise(level, coefficients, pixels);
                axial.synthesise(level, pixels);
            }
            Self::Cosine(transform, scratch) => transform.synthesise(level, coefficients, pixels, scratch),
            Self::Wavelet(transform, scratch) => {
                dispatch!(level, simd => transform.synthesise(simd, coefficients, pixels, scratch))
            }
        }
    }
}

/// Whole patches, channel after channel.
impl Transformer<'_> {
    /// From coefficients to RGB or grey pixels.
    pub fn synthesise_all(&mut self, level: Level, channels: usize, coefficients: &[f32], pixels: &mut [f32]) {
        let plane = pixels.len() / channels;
        for (coefficients, pixels) in coefficients.chunks_exact(plane).zip(pixels.chunks_exact_mut(plane)) {
            self.synthesise(level, coefficients, pixels);
        }
        rotate(level, channels, &TO_RGB, pixels);
    }

    /// From RGB or grey pixels, which are overwritten, to coefficients.
    pub fn analyse_all(&mut self, level: Level, channels: usize, pixels: &mut [f32], coefficients: &mut [f32]) {
        let plane = pixels.len() / channels;
        rotate(level, channels, &FROM_RGB, pixels);
        for (pixels, coefficients) in pixels.chunks_exact(plane).zip(coefficients.chunks_exact_mut(plane)) {
            self.analyse(level, pixels, coefficients);
        }
    }
}

fn rotate(level: Level, channels: usize, matrix: &[[f32; 3]; 3], planes: &mut [f32]) {
    if channels == 3 {
        dispatch!(level, _simd => colour::rotate_planes(matrix, planes));
    }
}
