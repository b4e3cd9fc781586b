//! The cells over which the adaptive prior averages slopes.

use crate::model::basis::tile;
use crate::model::space::{PerAxis, Space};

/// Their height and width.
pub(crate) fn side(space: &Space) -> usize {
    if space.is_volume() { tile::SIDE / 4 } else { tile::SIDE }
}

/// The cells of a grid.
pub(super) struct Cells {
    /// The logarithm of each side.
    levels: PerAxis<u32>,
    counts: PerAxis,
}

impl Cells {
    /// For a `grid` of this `space`, with cells so many slices `deep`.
    pub fn new(space: &Space, grid: PerAxis, deep: usize) -> Self {
        let sides = [deep, side(space), side(space)];
        Self { levels: sides.map(usize::ilog2), counts: [0, 1, 2].map(|axis| grid[axis].div_ceil(sides[axis])) }
    }

    pub fn count(&self) -> usize {
        self.counts.iter().product()
    }

    #[inline(always)]
    pub fn of(&self, place: PerAxis) -> usize {
        (0..3).fold(0, |cell, axis| cell * self.counts[axis] + (place[axis] >> self.levels[axis]))
    }
}
