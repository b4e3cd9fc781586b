//! The boxes to which the functions of a basis belong.

use crate::model::basis::functions::Functions;

/// The sums of an image over boxes of each size, from single pixels up.
pub(super) struct Boxes {
    pub levels: Vec<Vec<f32>>,
    width: usize,
}

impl Boxes {
    pub fn new(functions: &Functions, pixels: Vec<f32>) -> Self {
        let mut boxes = Self { levels: vec![pixels], width: functions.width };
        for level in 1..=functions.cosines.levels {
            let (finer, columns) = (&boxes.levels[level as usize - 1], functions.width >> (level - 1));
            let mut sums = vec![0.0; (functions.height >> level).max(1) * (columns / 2)];
            for (y, row) in finer.chunks(columns).enumerate() {
                sums[y / 2 * (columns / 2)..]
                    .iter_mut()
                    .zip(row.chunks(2))
                    .for_each(|(sum, pair)| *sum += pair[0] + pair[1]);
            }
            boxes.levels.push(sums);
        }
        boxes
    }

    /// Divides each sum by its count. One of no pixels becomes `otherwise`.
    pub fn over(mut self, counts: &Self, otherwise: f32) -> Self {
        for (sum, &count) in self.levels.iter_mut().flatten().zip(counts.levels.iter().flatten()) {
            *sum = if count > 0.0 { *sum / count } else { otherwise };
        }
        self
    }

    /// Of the box of this level that holds the pixel.
    pub fn at(&self, level: u32, y: usize, x: usize) -> f32 {
        self.levels[level as usize][self.index(level, y, x)]
    }

    pub fn index(&self, level: u32, y: usize, x: usize) -> usize {
        (y >> level) * (self.width >> level) + (x >> level)
    }

    /// Over the box of this level that holds the pixel.
    pub fn mean(&self, level: u32, y: usize, x: usize) -> f32 {
        let is_signal = self.levels[0].len() == self.width;
        self.at(level, y, x) / (1u64 << (level * if is_signal { 1 } else { 2 })) as f32
    }
}
