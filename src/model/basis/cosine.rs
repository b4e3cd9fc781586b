//! Block cosines: the orthonormal DCT-II of each block, and a Haar pyramid over the means of the blocks.
//!
//! The transform is in place. Frequency `(k, l)` of a block lies at the block's pixel `(k, l)`, and the pyramid takes
//! the corners of the blocks.

use std::ops::Range;

/// The side of the largest block.
pub(crate) const LARGEST_BLOCK: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cosines {
    /// A power of two. With 1, only the pyramid is left.
    pub block: usize,
    /// With those that a block stands for.
    pub levels: u32,
}

impl Cosines {
    /// Row `k` is the cosine of frequency `k`.
    pub fn matrix(&self) -> Vec<f64> {
        let n = self.block as f64;
        let entry = |k: usize, j: usize| {
            (if k == 0 { 1.0 } else { 2.0 } / n).sqrt() * (std::f64::consts::PI * k as f64 * (j as f64 + 0.5) / n).cos()
        };
        (0..self.block * self.block).map(|at| entry(at / self.block, at % self.block)).collect()
    }

    /// The levels of the pyramid, from 0, finest first. Level `l` combines values that lie `2^l` apart.
    pub fn pyramid(&self) -> Range<u32> {
        self.block.ilog2()..self.levels
    }
}
