//! Which colour each pixel of a raw mosaic has, and whether the data bear that out.

use crate::api::message::{Message, message};
use crate::{Array, Mosaic};

/// Cells are averaged in squares of this side, which leaves of two greens little but their difference.
const CELLS: usize = 4;
/// The greens are the other two pixels if those agree this many times better, in the square.
const CLEARLY: f64 = 2.0;
const FEWEST_SQUARES: usize = 30;

impl Mosaic {
    /// 0 for red, 1 for green and 2 for blue.
    pub(crate) fn channel(self, y: usize, x: usize) -> usize {
        let [top, left] = self.red();
        (y + top) % 2 + (x + left) % 2
    }

    fn red(self) -> [usize; 2] {
        match self {
            Self::Rggb => [0, 0],
            Self::Grbg => [0, 1],
            Self::Gbrg => [1, 0],
            Self::Bggr => [1, 1],
        }
    }

    /// That of the part which begins at this row and column.
    pub(crate) fn cropped(self, top: usize, left: usize) -> Self {
        Self::ALL.iter().copied().find(|own| self.channel(top + own.red()[0], left + own.red()[1]) == 0).unwrap_or(self)
    }
}

/// If the pixels that the pattern calls red and blue are more alike than its greens. Red and blue cannot be told apart.
pub(crate) fn warning(raw: &Array, mosaic: Mosaic) -> Option<Message> {
    let (&[height, width], side) = (raw.shape().first_chunk()?, 2 * CELLS);
    let at = |y: usize, x: usize| f64::from(raw.values()[y * width + x]);
    // Each pixel is held against the mean of its four diagonal neighbours, which cancels a slope.
    let step =
        |y: usize, x: usize| 4.0 * at(y, x) - at(y - 1, x - 1) - at(y - 1, x + 1) - at(y + 1, x - 1) - at(y + 1, x + 1);
    let mut squares = [0.0; 2];
    let corners = |len: usize| (1..len.saturating_sub(side)).step_by(side);
    let mut count = 0;
    for (top, left) in corners(height).flat_map(|top| corners(width).map(move |left| (top, left))) {
        let mut sums = [0.0; 2];
        for (y, x) in (top..top + side).step_by(2).flat_map(|y| (left..left + side).map(move |x| (y, x))) {
            sums[usize::from(mosaic.channel(y, x) == 1)] += step(y, x);
        }
        if !(sums[0] + sums[1]).is_nan() {
            (squares, count) = ([0, 1].map(|own| squares[own] + sums[own] * sums[own]), count + 1);
        }
    }
    let others = [mosaic.cropped(0, 1), mosaic.cropped(1, 0)];
    (count >= FEWEST_SQUARES && squares[1] > CLEARLY * squares[0]).then(|| {
        message!(
            "the pattern looks wrong: the pixels that {MOSAIC} {mosaic} takes for green differ more than the others; try {} or {}",
            others[0],
            others[1]
        )
    })
}
