//! The cosines of a sample of small blocks, at any position.

use rayon::prelude::*;

use super::picture::{Picture, Values};
use crate::model::basis::cosine::Cosines;
use crate::model::noise::spectrum::SIDE;

/// The most cosines that a block has.
pub(super) const COSINES: usize = SIDE * SIDE;
/// The length of a signal's blocks.
const RUN: usize = 2 * SIDE;
/// The sample has a block for about every ninth pixel of a grey image, or 16th of a colour one, within these limits.
const SAMPLE: (usize, usize) = (4096, 32768);
/// A constant patch has this side, or twice this length in a signal.
const PATCH: usize = 4;
/// In a block whose values span no more steps than this, a spike or a constant patch can be chance.
const QUIET_STEPS: f64 = 4.5;

pub(super) struct Block {
    /// Blocks that start in different cells overlap little.
    pub cell: u32,
    /// Weighted as the high cosines weigh the noise of the pixels.
    pub mean: f64,
    /// In units of [`Blocks::unit`].
    pub cosines: [f32; COSINES],
}

/// Of one cosine, in half periods over [`SIDE`] pixels.
#[derive(Clone, Copy)]
pub(super) struct Frequency {
    pub down: f64,
    pub across: f64,
    /// Stationary noise is independent between the cosines that a half turn keeps and those that it negates.
    pub parity: usize,
}

impl Frequency {
    pub fn radius(&self) -> f64 {
        self.down.hypot(self.across)
    }

    /// Whether the mean or a slope of the image falls on it.
    pub fn is_lowest(&self) -> bool {
        self.radius() < 1.1
    }
}

pub(super) struct Blocks {
    /// For each channel the same places. A block with a hole, a saturated value, a spike or a constant patch is `None`.
    pub channels: Vec<Vec<Option<Block>>>,
    pub frequencies: Vec<Frequency>,
    /// Keeps squares within single precision.
    pub unit: f64,
}

impl Blocks {
    pub fn of(picture: &Picture, values: &Values, ceiling: Option<f32>) -> Self {
        let (rows, columns) = if picture.height == 1 { (1, RUN) } else { (SIDE, SIDE) };
        let matrix: Vec<f32> = Cosines { block: columns, levels: 0 }.matrix().iter().map(|&v| v as f32).collect();
        // A slope also falls on the higher odd cosines, in these shares of what it gives the first.
        let of_slope =
            |k: usize| matrix[k * columns..][..columns].iter().zip(0u8..).map(|(v, x)| v * f32::from(x)).sum();
        let leaks: Vec<f32> = (0..columns).map(of_slope).map(|share: f32| share / of_slope(1)).collect();
        let shares = shares(&matrix, rows, columns);
        let unit = (values.high - values.low).max(f64::MIN_POSITIVE);
        let block = |(y, x): (usize, usize), channel: usize| {
            let mut pixels = [0.0; COSINES];
            for (row, line) in pixels.chunks_exact_mut(columns).take(rows).enumerate() {
                let source = &picture.values[((y + row) * picture.width + x) * picture.channels + channel..];
                line.iter_mut().zip(source.iter().step_by(picture.channels)).for_each(|(to, from)| *to = *from);
            }
            let pixels = &mut pixels[..rows * columns];
            if !is_usable(pixels, columns, values.step, ceiling.unwrap_or(f32::INFINITY)) {
                return None;
            }
            let mean = pixels.iter().zip(&shares).map(|(&value, share)| f64::from(value) * share).sum::<f64>();
            pixels.iter_mut().for_each(|value| *value = ((f64::from(*value) - mean) * unit.recip()) as f32);
            let cell = (y / rows * picture.width + x / columns) as u32;
            let mut cosines = transform(pixels, &matrix);
            for (k, leak) in leaks.iter().enumerate().skip(2) {
                cosines[k] -= leak * cosines[1];
                if rows > 1 {
                    cosines[k * SIDE] -= leak * cosines[SIDE];
                }
            }
            Some(Block { cell, mean, cosines })
        };
        let places = places(picture, rows, columns);
        let of_channel = |channel| places.par_iter().with_min_len(512).map(|&place| block(place, channel)).collect();
        let frequency = |at: usize| Frequency {
            down: (at / columns) as f64,
            across: (at % columns * SIDE) as f64 / columns as f64,
            parity: (at / columns + at % columns) % 2,
        };
        Self {
            channels: (0..picture.channels).map(of_channel).collect(),
            frequencies: (0..rows * columns).map(frequency).collect(),
            unit,
        }
    }

    pub fn usable(&self, channel: usize) -> impl Iterator<Item = &Block> {
        self.channels[channel].iter().flatten()
    }

    /// About how many blocks that do not overlap the fullest channel has.
    pub fn independent(&self) -> usize {
        (0..self.channels.len()).map(|c| distinct(self.usable(c).map(|block| block.cell))).max().unwrap_or(0)
    }

    pub fn is_signal(&self) -> bool {
        self.frequencies.len() == RUN
    }
}

pub(super) fn distinct(cells: impl Iterator<Item = u32>) -> usize {
    let mut cells: Vec<u32> = cells.collect();
    cells.sort_unstable();
    cells.dedup();
    cells.len()
}

/// The share of each pixel in the variance of the upper half of the cosines, which are weak at the rim of a block.
fn shares(matrix: &[f32], rows: usize, columns: usize) -> Vec<f64> {
    let share = |x: usize| (columns / 2..columns).map(|k| f64::from(matrix[k * columns + x]).powi(2)).sum::<f64>();
    let shares = (0..rows * columns).map(|at| share(at % columns) * if rows == 1 { 1.0 } else { share(at / columns) });
    let sum: f64 = shares.clone().sum();
    shares.map(|share| share / sum).collect()
}

/// A grid with each place moved at random, so that no phase of a mosaic or of JPEG's blocks is favoured.
fn places(picture: &Picture, rows: usize, columns: usize) -> Vec<(usize, usize)> {
    let (height, width) = ((picture.height + 1).saturating_sub(rows), (picture.width + 1).saturating_sub(columns));
    let spacing = (height * width) as f64
        / (height * width / if picture.channels == 1 { 9 } else { 16 }).clamp(SAMPLE.0, SAMPLE.1) as f64;
    let stride = (if rows == 1 { spacing } else { spacing.sqrt() }.round() as usize).max(1);
    let moved = |(y, x): (usize, usize)| {
        let hash = ((y * width + x) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = (hash ^ hash >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (y + (hash >> 48) as usize % stride.min(height - y), x + (hash >> 24) as usize % stride.min(width - x))
    };
    (0..height).step_by(stride).flat_map(|y| (0..width).step_by(stride).map(move |x| (y, x))).map(moved).collect()
}

fn is_usable(pixels: &[f32], columns: usize, step: f64, ceiling: f32) -> bool {
    // A hole fails the comparison too.
    if !pixels.iter().all(|&value| value < ceiling) {
        return false;
    }
    let extremes = |above: f32, below: f32| {
        // Separate lanes let the compiler use vectors.
        let (mut lows, mut highs) = ([f32::INFINITY; SIDE], [f32::NEG_INFINITY; SIDE]);
        for row in pixels.as_chunks::<SIDE>().0 {
            lows = std::array::from_fn(|x| if (row[x] > above) & (row[x] < lows[x]) { row[x] } else { lows[x] });
            highs = std::array::from_fn(|x| if (row[x] < below) & (row[x] > highs[x]) { row[x] } else { highs[x] });
        }
        (lows.into_iter().fold(f32::INFINITY, f32::min), highs.into_iter().fold(f32::NEG_INFINITY, f32::max))
    };
    let (low, high) = extremes(f32::NEG_INFINITY, f32::INFINITY);
    if f64::from(high - low) <= QUIET_STEPS * step {
        return high > low;
    }
    let (next_low, next_high) = extremes(low, high);
    let gap = (next_low - low).max(high - next_high);
    let has_spike = gap > next_high - next_low && f64::from(gap) > QUIET_STEPS * step;
    let rows = pixels.len() / columns;
    let (down, across) = if rows == 1 { (1, 2 * PATCH) } else { (PATCH, PATCH) };
    let is_patch = |at: usize| {
        pixels[at + 1] == pixels[at]
            && (0..down).all(|y| pixels[at + y * columns..][..across].iter().all(|&v| v == pixels[at]))
    };
    !has_spike && !(0..=rows - down).any(|y| (0..=columns - across).any(|x| is_patch(y * columns + x)))
}

fn transform(pixels: &[f32], matrix: &[f32]) -> [f32; COSINES] {
    let mut cosines = [0.0; COSINES];
    if pixels.len() == RUN {
        for (cosine, row) in cosines.iter_mut().zip(matrix.chunks_exact(RUN)) {
            *cosine = row.iter().zip(pixels).map(|(a, b)| a * b).sum();
        }
        return cosines;
    }
    cosines.copy_from_slice(pixels);
    // Each pass transforms the columns and stores them as rows.
    for _ in 0..2 {
        let source = cosines;
        for (k, weights) in matrix.as_chunks::<SIDE>().0.iter().enumerate() {
            let mut sums = [0.0; SIDE];
            for (weight, row) in weights.iter().zip(source.as_chunks::<SIDE>().0) {
                sums = std::array::from_fn(|x| sums[x] + weight * row[x]);
            }
            (0..SIDE).for_each(|x| cosines[x * SIDE + k] = sums[x]);
        }
    }
    cosines
}
