//! The steps from which the fit of the adaptive prior makes its guide image. Each back end has kernels for them.
//!
//! Images here are in the model's units, channel after channel, with each channel padded to a whole [`CHUNK`].

use super::basis::cosine::Cosines;
use super::basis::functions::Neighbours;
use super::basis::{Basis, tile};
use super::noise::spectrum::Spectrum;
use super::space::{PerAxis, Space};
use crate::numerics::simd::CHUNK;

/// The variance that a filter allows every coefficient, as a share of its noise.
pub(crate) const LEAST_VARIANCE: f32 = 1e-3;
/// The share of the luminance's energy that a chroma borrows, so that it can follow an edge which is faint in colour.
pub(crate) const BORROWED: f32 = 0.01;
/// Chromas are smoother than the luminance, and their threshold is this many times higher.
pub(crate) const CHROMA_THRESHOLD: f32 = 1.5;
/// No coefficient is taken to have less of the noise, since the edges of a block mix the frequencies.
const LEAST_NOISE_SHARE: f32 = 0.03;
/// How far [`Averaging`] looks for pixels that are alike.
pub(crate) const SEARCH: usize = 5;

pub(crate) fn plane(space: &Space) -> usize {
    space.sides.iter().product::<usize>().next_multiple_of(CHUNK)
}

/// The weight of the last move in step number `step` of an accelerated descent.
pub(crate) fn momentum(step: u32) -> f32 {
    (step + 1) as f32 / (step + 4) as f32
}

/// Block cosines, or with a block of 1 Haar, on tiles whose corners lie `shift` before multiples of their side.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Member {
    pub block: usize,
    pub shift: [usize; 2],
}

/// The mean over some members of each one's Wiener estimate, under variances that follow from a guide.
///
/// With `c` a coefficient of the guide, its energy is `E = own c² + near · (mean c² of its neighbours)`, and its
/// variance `E / (1 + (threshold · noise · roughness^exponent / E)⁴)`. The estimate takes `steps` steps of descent from
/// the guide. Beyond the image the guide is mirrored, and nothing is observed.
#[derive(Clone, Debug)]
pub(crate) struct Filter {
    pub members: Vec<Member>,
    /// The variance that the data are taken to have.
    pub noise: f32,
    pub own: f32,
    pub near: f32,
    pub threshold: f32,
    pub exponent: f32,
    /// What the transform in depth adds to every roughness, in a volume.
    pub axial_roughness: f32,
    pub steps: u32,
    /// Scales the noise of each coefficient.
    pub spectrum: Option<Spectrum>,
}

/// The arrays of one [`Filter`].
#[derive(Clone, Copy)]
pub(crate) struct FilterInput<'a> {
    pub space: Space,
    pub guide: &'a [f32],
    pub values: &'a [f32],
    pub weights: &'a [f32],
}

/// Non-local means: each pixel becomes the mean of `values` within [`SEARCH`], weighted by `exp(-sharpness · d)`, where
/// `d` is the mean squared difference of the guide between the 3×3 squares round the two pixels. Edges are mirrored.
#[derive(Clone, Copy)]
pub(crate) struct Averaging<'a> {
    pub space: Space,
    pub guide: &'a [f32],
    pub values: &'a [f32],
    pub sharpness: f32,
}

/// The move `d` that minimises `G(image + d) + stiffness |d|² / 2`, as far as `steps` steps of descent find it.
#[derive(Clone, Copy)]
pub(crate) struct DataStep<'a> {
    pub image: &'a [f32],
    pub stiffness: f32,
    pub steps: u32,
}

/// The sides of a member's tiles. Those of a signal hold many pyramids in a row.
pub(crate) fn tile_sides(space: &Space) -> PerAxis {
    if space.dimensions() == 1 { [1, 1, tile::SLOTS] } else { [1, tile::SIDE, tile::SIDE] }
}

impl Filter {
    /// For each channel and each coefficient of a tile of this `member`: its noise, over [`Filter::noise`].
    pub fn noise_shares(&self, member: &Member, space: &Space) -> Vec<f32> {
        let Some(spectrum) = &self.spectrum else { return vec![1.0; space.channels * tile::SLOTS] };
        let functions = member.basis().functions(tile_sides(space));
        let shares = spectrum.of_functions(&functions.profiles());
        let of_slot = |slot: usize| {
            let place = slot % tile::SLOTS;
            let [down, across] = functions.at(place / functions.width, place % functions.width).profiles;
            shares[slot / tile::SLOTS][down][across].max(LEAST_NOISE_SHARE)
        };
        (0..space.channels * tile::SLOTS).map(of_slot).collect()
    }
}

impl Member {
    pub fn basis(&self) -> Basis {
        Basis::Cosine(Cosines { block: self.block, levels: tile::MAX_LEVELS })
    }

    /// Its tiles down and across.
    pub fn tiles(&self, space: &Space) -> [usize; 2] {
        [0, 1].map(|axis| (space.sides[axis + 1] + self.shift[axis]).div_ceil(tile_sides(space)[axis + 1]))
    }

    /// The roughness and the neighbours of each coefficient of a tile.
    pub fn coefficients(&self, space: &Space) -> Vec<(f32, Neighbours)> {
        let functions = self.basis().functions(tile_sides(space));
        let roughness = functions.roughness();
        let describe = |(y, x)| {
            (functions.at(y, x).profiles.iter().map(|&profile| roughness[profile]).sum(), functions.neighbours(y, x))
        };
        (0..tile::SLOTS).map(|place| describe((place / functions.width, place % functions.width))).collect()
    }
}
