//! Where the unknown lies on the padded grid of the basis, for each shift of that grid.

use std::ops::Range;

use super::space::PerAxis;

/// One axis of the unknown. Its index `i` lies at `(i + shift) % grid`, and the rest of the grid is unobserved.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    pub len: usize,
    pub grid: usize,
}

/// What lies at one index of the grid.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    Inside(usize),
    /// Padding, so many steps past the last index. The way leads on round to the first.
    Padding(usize),
}

impl Axis {
    pub fn place(&self, shift: usize, at: usize) -> Place {
        let index = (at + self.grid - shift % self.grid) % self.grid;
        if at >= self.grid {
            Place::Padding(0)
        } else if index < self.len {
            Place::Inside(index)
        } else {
            Place::Padding(index + 1 - self.len)
        }
    }

    /// The tiles of this `side` that hold any of the `indices`.
    pub fn tiles(&self, shift: usize, side: usize, indices: Range<usize>) -> Vec<usize> {
        let mut tiles: Vec<usize> = indices.map(|index| (index + shift) % self.grid / side).collect();
        tiles.sort_unstable();
        tiles.dedup();
        tiles
    }
}

/// `index` modulo `len`, without a division in the common case.
#[inline(always)]
pub(crate) fn wrap(index: isize, len: usize) -> usize {
    if (index as usize) < len { index as usize } else { index.rem_euclid(len as isize) as usize }
}

/// `index` folded into `0..len` by mirrors just outside both ends.
#[inline(always)]
pub(crate) fn reflect(index: isize, len: usize) -> usize {
    let folded = wrap(index, 2 * len);
    folded.min(2 * len - 1 - folded)
}

/// `count` distinct offsets of the grid, the first of them zero.
///
/// Each level takes one digit of an offset, and the digits follow a recurrence that can be run backwards. So any
/// neighbouring levels see every combination equally often, the coarse ones as well as the fine.
pub(crate) fn shifts(count: usize, levels: u32, is_signal: bool) -> Vec<PerAxis> {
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
        let down = |digit: usize| if is_signal { 0 } else { (digit ^ (digit / 2)) % 2 };
        digits.iter().enumerate().fold([0; 3], |[z, y, x], (l, &digit)| [z, y | down(digit) << l, x | (digit % 2) << l])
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
        assert_eq!(offsets[0], [0; 3]);
        for level in 0..4 {
            let seen: HashSet<_> = offsets.iter().map(|[_, y, x]| ((y >> level) % 4, (x >> level) % 4)).collect();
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
            assert!(offsets.iter().all(|&[_, y, x]| y.max(x) < 1 << levels && (y == 0 || !is_signal)));
        }
    }
}
