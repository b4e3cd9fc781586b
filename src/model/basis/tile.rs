//! The order of the slots of a 32×32 tile, which makes the Haar transform a plain vector loop.
//!
//! A pixel has one base-4 digit for each level, `2 · (bit of y) + (bit of x)`. From the top, its slot holds the digits
//! of levels 2, 3, 1, 4 and 5. So the four pixels of a level-1 butterfly lie in one lane of the four vectors of a
//! chunk, levels 2 and 3 combine whole vectors, and only the last 16 values mix lanes. The transform is in place: a
//! slot holds the detail of its first nonzero digit.

pub(crate) const SIDE: usize = 32;
pub(crate) const SLOTS: usize = SIDE * SIDE;
pub(crate) const MAX_LEVELS: u32 = 5;
/// The distance between the slots that each level combines.
pub(crate) const STRIDES: [usize; 5] = [16, 256, 64, 4, 1];

fn digit(slot: usize, level: usize) -> usize {
    slot / STRIDES[level] % 4
}

/// The level, from 0, of the detail in `slot`. `None` for the approximation.
pub(crate) fn level_of(slot: usize, levels: u32) -> Option<usize> {
    (0..levels as usize).find(|&level| digit(slot, level) != 0)
}

/// The `(y, x)` of the pixel in each slot.
pub(crate) fn positions() -> Vec<(u8, u8)> {
    let position = |slot| {
        (0..5).fold((0, 0), |(y, x), l| (y | (digit(slot, l) as u8 / 2) << l, x | (digit(slot, l) as u8 % 2) << l))
    };
    (0..SLOTS).map(position).collect()
}

/// The band of the coefficient in each slot, numbered as on a whole grid.
pub(crate) fn bands(levels: u32) -> Vec<u8> {
    let band = |slot| level_of(slot, levels).map_or(0, |level| 3 * (levels as usize - 1 - level) + digit(slot, level));
    (0..SLOTS).map(|slot| band(slot) as u8).collect()
}
