//! The transform along the depth of a volume. A function of a volume's basis is one of these times one of a slice's.
//!
//! It is in place, in blocks of slices: slice `k` of a block holds the coefficients of function `k`.

use super::Basis;
use super::cosine::Cosines;

/// The deepest block.
pub(crate) const LARGEST_BLOCK: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Axial {
    /// A power of two. With 1, as in an image, nothing is done.
    pub block: usize,
    /// Else cosines.
    is_haar: bool,
    /// The depth of a voxel over its width.
    aspect: f64,
}

impl Axial {
    /// About as deep as the functions of `basis` are wide, in a volume of so many `slices` and such voxels.
    ///
    /// A checkpoint does not hold the result, so a change to this rule needs a new format that keeps the old rule.
    pub fn beside(basis: Basis, slices: usize, aspect: f64) -> Self {
        let (width, is_haar) = match basis {
            Basis::Cosine(Cosines { block: block @ 2.., .. }) => (block, false),
            Basis::Cosine(_) | Basis::Wavelet(_) | Basis::Identity => (basis.block(), true),
        };
        let alike = (width as f64 / aspect).log2().round().clamp(1.0, LARGEST_BLOCK.ilog2().into()).exp2() as usize;
        Self { block: if width == 1 { 1 } else { alike.min(slices.next_power_of_two()) }, is_haar, aspect }
    }

    /// Row `k` is function `k`.
    pub fn matrix(&self) -> Vec<f64> {
        let block = self.block;
        if !self.is_haar {
            return Cosines { block, levels: 0 }.matrix();
        }
        let entry = |k: usize, j: usize| {
            let Some(octave) = k.checked_ilog2() else { return (block as f64).powf(-0.5) };
            let len = block >> octave;
            let sign = if j % len < len / 2 { 1.0 } else { -1.0 };
            if j / len == k - (1 << octave) { sign * (len as f64).powf(-0.5) } else { 0.0 }
        };
        (0..block * block).map(|at| entry(at / block, at % block)).collect()
    }

    pub fn profiles(&self) -> Vec<Vec<f64>> {
        self.matrix().chunks(self.block).map(Vec::from).collect()
    }

    /// What a squared difference between slices is worth beside one between pixels.
    pub fn slope_weight(&self) -> f32 {
        self.aspect.powi(-2) as f32
    }

    /// For each function, the sum of its squared differences, at that worth.
    pub fn roughness(&self) -> Vec<f32> {
        let of = |profile: &Vec<f64>| 2.0 - 2.0 * profile.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>() as f32;
        let weight = if self.block == 1 { 0.0 } else { self.slope_weight() };
        self.profiles().iter().map(|profile| weight * of(profile)).collect()
    }

    /// The wavelet level of about the frequency that a `slice` holds, from 1 for the finest. 0 for a block's mean.
    pub fn level(&self, slice: usize) -> usize {
        (slice % self.block).checked_ilog2().map_or(0, |octave| (self.block.ilog2() - octave) as usize)
    }

    /// Replaces values of voxels by their mean under each function, or if `is_back` those of functions by their share in
    /// each voxel. The slices have `len` values.
    pub fn blend(&self, values: &mut [f32], len: usize, is_back: bool) {
        if self.block == 1 {
            return;
        }
        let matrix = self.matrix();
        for slices in values.chunks_exact_mut(self.block * len) {
            let before = slices.to_vec();
            for (k, slice) in slices.chunks_exact_mut(len).enumerate() {
                slice.fill(0.0);
                for (j, other) in before.chunks_exact(len).enumerate() {
                    let share = matrix[if is_back { j * self.block + k } else { k * self.block + j }].powi(2) as f32;
                    slice.iter_mut().zip(other).for_each(|(sum, value)| *sum += share * value);
                }
            }
        }
    }
}
