//! Non-local means. `shaders/guide/average.wgsl` is the twin.

use rayon::prelude::*;

use crate::model::grid::reflect;
use crate::model::guide::{self, Averaging, SEARCH};
use crate::numerics::simd::*;

/// Rows that are averaged together, and so stay in cache.
const BAND: usize = 16;
/// What a pixel reads beyond itself.
const BORDER: usize = SEARCH + 1;

pub(crate) fn apply(level: Level, averaging: Averaging) -> Vec<f32> {
    let [_, height, width] = averaging.space.sides;
    let plane = guide::plane(&averaging.space);
    let mut out = vec![0.0; averaging.guide.len()];
    let mut bands: Vec<Vec<&mut [f32]>> = (0..height.div_ceil(BAND)).map(|_| Vec::new()).collect();
    for channel in out.chunks_mut(plane) {
        bands
            .iter_mut()
            .zip(channel[..height * width].chunks_mut(BAND * width))
            .for_each(|(band, rows)| band.push(rows));
    }
    bands
        .into_par_iter()
        .enumerate()
        .for_each(|(band, channels)| average_band(level, &averaging, band * BAND, channels));
    out
}

/// All arrays are rows of one stride, so that an offset in the image is one in a flat array.
fn average_band(level: Level, averaging: &Averaging, first_row: usize, out: Vec<&mut [f32]>) {
    let [_, height, width] = averaging.space.sides;
    let (stride, rows) = (width + 2 * BORDER, out[0].len() / width);
    let padded = |image: &[f32]| -> Vec<Vec<f32>> {
        let row = |plane: &[f32], y: usize| {
            let line = &plane[reflect((first_row + y) as isize - BORDER as isize, height) * width..];
            (0..stride).map(|x| line[reflect(x as isize - BORDER as isize, width)]).collect::<Vec<f32>>()
        };
        image
            .chunks(guide::plane(&averaging.space))
            .map(|plane| (0..rows + 2 * BORDER).flat_map(|y| row(plane, y)).collect())
            .collect()
    };
    let (guide, values) = (padded(averaging.guide), padded(averaging.values));
    // From the first pixel of the band to its last, and the same with the squares round them.
    let (first, len) = (BORDER * (stride + 1), (rows - 1) * stride + width);
    let mut differences = vec![0.0; len + 2 * (stride + 1)];
    let mut weights = Floats::zeros(len);
    let mut total = vec![0.0; len];
    let mut sums = vec![vec![0.0; len]; out.len()];
    let share = -averaging.sharpness / (9 * out.len()) as f32;
    let square: Vec<(usize, f32)> = (0..9).map(|at| (at / 3 * stride + at % 3, share)).collect();

    for offset in 0..(2 * SEARCH + 1).pow(2) {
        let there = first + offset / (2 * SEARCH + 1) * stride + offset % (2 * SEARCH + 1) - SEARCH * (stride + 1);
        dispatch!(level, simd => {
            differences.fill(0.0);
            for guide in &guide {
                let pairs = guide[first - stride - 1..].iter().zip(&guide[there - stride - 1..]);
                differences.iter_mut().zip(pairs).for_each(|(sum, (a, b))| *sum += (a - b) * (a - b));
            }
            weighted_sum(simd, &mut weights[..len], &differences, &square);
            for weight in weights.lanes_mut() {
                weight.set(exp(weight.get(simd).max(-40.0)));
            }
            total.iter_mut().zip(weights.iter()).for_each(|(total, weight)| *total += weight);
            for (sums, values) in sums.iter_mut().zip(&values) {
                sums.iter_mut().zip(weights.iter().zip(&values[there..])).for_each(|(sum, (weight, value))| *sum += weight * value);
            }
        });
    }
    for (out, sums) in out.into_iter().zip(&sums) {
        for (y, row) in out.chunks_mut(width).enumerate() {
            row.iter_mut().enumerate().for_each(|(x, mean)| *mean = sums[y * stride + x] / total[y * stride + x]);
        }
    }
}
