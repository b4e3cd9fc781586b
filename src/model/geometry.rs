//! Where the image lies on the padded wavelet grid, for each shift of the grid.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::operator::{fft, tile, wavelet};
use crate::{Boundary, Wavelet};

/// One side of the image. Its index `i` lies at `(i + shift) % grid`, and the rest of the grid is unobserved.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    pub len: usize,
    pub grid: usize,
}

/// What lies at one index of the grid.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    Inside(usize),
    /// Padding, this share of the way from the last index round to the first.
    Padding(f32),
}

/// What the padding of one axis must allow for.
#[derive(Clone, Copy)]
pub(crate) struct Padding {
    pub boundary: Boundary,
    pub wavelet: Wavelet,
    pub levels: u32,
    pub blur_reach: usize,
    pub needs_fft: bool,
}

impl Axis {
    /// The axis across a signal, which is not transformed.
    pub const FLAT: Self = Self { len: 1, grid: 1 };

    pub fn new(len: usize, shifts: impl Iterator<Item = usize>, padding: Padding) -> Self {
        let Padding { boundary, wavelet, levels, blur_reach, needs_fft } = padding;
        let block = 1 << levels;
        let round = |size: usize| size.next_multiple_of(block);
        let mut grid = match (boundary, wavelet) {
            (Boundary::Periodic, _) => return Self { len, grid: round(len) },
            // No block may hold pixels that are seen from both edges.
            (Boundary::Unknown, Wavelet::Haar) => {
                let needed = |shift: usize| round(shift + len + blur_reach) + round(blur_reach.saturating_sub(shift));
                shifts.map(needed).max().unwrap_or(round(len))
            }
            // Half a filter's length, in blocks, holds over 99.9% of the energy of the widest wavelet.
            (Boundary::Unknown, _) => round(len + 2 * blur_reach + wavelet::low_pass(wavelet).len() / 2 * block),
        };
        while needs_fft && !fft::is_fast(grid) {
            grid += block;
        }
        Self { len, grid }
    }

    pub fn place(&self, shift: usize, at: usize) -> Place {
        let index = (at + self.grid - shift % self.grid) % self.grid;
        if at >= self.grid {
            Place::Padding(0.0)
        } else if index < self.len {
            Place::Inside(index)
        } else {
            Place::Padding((index + 1 - self.len) as f32 / (self.grid + 1 - self.len) as f32)
        }
    }

    /// The tiles that hold any of the image's `indices`.
    pub fn tiles(&self, shift: usize, indices: Range<usize>) -> Vec<usize> {
        let mut tiles: Vec<usize> = indices.map(|index| (index + shift) % self.grid / tile::SIDE).collect();
        tiles.sort_unstable();
        tiles.dedup();
        tiles
    }
}

/// A rectangle of the image whose statistics are gathered together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Region {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub image_width: usize,
    pub channels: usize,
}

impl Region {
    pub fn values(&self) -> usize {
        self.rows.len() * self.columns.len() * self.channels
    }

    /// The index in the region of a value of the image.
    pub fn locate(&self, index: u32) -> Option<usize> {
        let line = (self.image_width * self.channels) as u32;
        let (y, along) = ((index / line) as usize, (index % line) as usize);
        let (first, span) = (self.columns.start * self.channels, self.columns.len() * self.channels);
        (self.rows.contains(&y) && (first..first + span).contains(&along))
            .then(|| (y - self.rows.start) * span + along - first)
    }

    /// The index in the image of a value of the region.
    pub fn in_image(&self, index: usize) -> usize {
        let span = self.columns.len() * self.channels;
        ((self.rows.start + index / span) * self.image_width + self.columns.start) * self.channels + index % span
    }
}

/// `count` distinct offsets `(down, across)` of the grid, the first of them zero.
///
/// Each level takes one digit of an offset, and the digits follow a recurrence that can be run backwards. So any
/// neighbouring levels see every combination equally often, the coarse ones as well as the fine.
pub(crate) fn shifts(count: usize, levels: u32, is_signal: bool) -> Vec<(usize, usize)> {
    let bits = if is_signal { 1 } else { 2 };
    let count = count.min(1 << (bits * levels).min(30));
    let free = count.next_power_of_two().ilog2().div_ceil(bits).max(1) as usize;
    let offset = |index: usize| {
        let mut digits: Vec<usize> = (0..free).map(|level| (index >> (bits as usize * level)) % (1 << bits)).collect();
        for level in free..levels as usize {
            // Multiplication by a generator of the field of four elements.
            let oldest = if is_signal { digits[level - free] } else { [0, 2, 3, 1][digits[level - free]] };
            digits.push(if free == 1 { oldest } else { oldest ^ digits[level - 1] });
        }
        // In this order the second of two shifts moves along both axes.
        let moves = |digit: usize| (if is_signal { 0 } else { (digit ^ (digit / 2)) % 2 }, digit % 2);
        digits.iter().enumerate().fold((0, 0), |(y, x), (l, &digit)| (y | moves(digit).0 << l, x | moves(digit).1 << l))
    };
    (0..count).map(offset).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn sixteen_shifts_cover_every_pair_of_neighbouring_levels() {
        let offsets = shifts(16, 5, false);
        assert_eq!(offsets[0], (0, 0));
        for level in 0..4 {
            let seen: HashSet<_> = offsets.iter().map(|(y, x)| ((y >> level) % 4, (x >> level) % 4)).collect();
            assert_eq!(seen.len(), 16, "levels {level} and {}", level + 1);
        }
    }

    #[test]
    fn shifts_are_distinct_and_inside_one_block() {
        for (levels, count, is_signal) in [(0, 16, false), (1, 16, false), (3, 64, false), (2, 16, true), (7, 11, true)]
        {
            let offsets = shifts(count, levels, is_signal);
            let possible = 1usize << (levels * if is_signal { 1 } else { 2 });
            assert_eq!(offsets.iter().collect::<HashSet<_>>().len(), count.min(possible));
            assert!(offsets.iter().all(|&(y, x)| y.max(x) < 1 << levels && (y == 0 || !is_signal)));
        }
    }
}
