//! Smooths a measured spectrum, and extends it to the frequencies that the image hides.

use super::blocks::{Blocks, Frequency};
use super::flattest::Flattest;
use super::rings::{RADII, Rings};
use crate::model::noise::spectrum::SIDE;
use crate::numerics::linalg::Columns;

/// The variance of each cosine, down and then across.
pub(super) type Table = [[f64; SIDE]; SIDE];

/// The width of the smoothing, in frequencies, for one block. It narrows as blocks are added.
const WIDTH: f64 = 4.0;
const LEAST_WIDTH: f64 = 0.6;
/// The lowest frequencies have no measurement of their own, and need a wider view.
const LEAST_WIDTH_TO_EXTEND: f64 = 1.5;

/// For each channel, the variance of each cosine of the blocks over that of a pixel. A constant channel is white.
pub(super) fn shapes(flattest: &Flattest, blocks: &Blocks, live: &[usize]) -> Option<Vec<Vec<f64>>> {
    let mut shapes = vec![vec![1.0; blocks.frequencies.len()]; blocks.channels.len()];
    for (&channel, variances) in live.iter().zip(&flattest.variances) {
        let table = smooth(variances, blocks, flattest.count)?;
        let mean = table.as_flattened().iter().sum::<f64>() / (SIDE * SIDE) as f64;
        let at = |frequency: &Frequency| {
            let (row, across) = (table[frequency.down as usize], frequency.across);
            (row[across.floor() as usize] * row[(across.ceil() as usize).min(SIDE - 1)]).sqrt() / mean
        };
        shapes[channel] = blocks.frequencies.iter().map(at).collect();
    }
    Some(shapes)
}

/// A local fit of the logarithms that is linear in the squared frequencies, and so also extends to the lowest.
pub(super) fn smooth(variances: &[f64], blocks: &Blocks, count: usize) -> Option<Table> {
    let rings = Rings::of(variances, blocks);
    // What the lowest ring has beyond the plateau is the image's.
    let cut = (1.1 * rings.plateau() / rings.means[0]).min(1.0);
    let log = |frequency: &Frequency, variance: f64| {
        (variance * if frequency.radius() < RADII[1] { cut } else { 1.0 }).max(1e-4 * rings.means[1]).ln()
    };
    let clear = blocks.frequencies.iter().zip(variances).filter(|(frequency, _)| !frequency.is_lowest());
    let measured: Vec<(&Frequency, f64)> =
        clear.map(|(frequency, &variance)| (frequency, log(frequency, variance))).collect();
    let mut table = [[0.0; SIDE]; SIDE];
    for (at, variance) in table.as_flattened_mut().iter_mut().enumerate() {
        let (down, across) = (if blocks.is_signal() { 0.0 } else { (at / SIDE) as f64 }, (at % SIDE) as f64);
        let least_width = if down.hypot(across) < RADII[0] { LEAST_WIDTH_TO_EXTEND } else { LEAST_WIDTH };
        let width = (WIDTH / (count as f64).powf(0.3)).max(least_width);
        let root_weight = |row: usize| {
            let frequency = measured[row].0;
            (-0.25 * ((frequency.down - down).powi(2) + (frequency.across - across).powi(2)) / (width * width)).exp()
        };
        let design = Columns::from_fn(measured.len(), 3, |row, column| {
            let frequency = measured[row].0;
            root_weight(row)
                * [1.0, frequency.down.powi(2) - down * down, frequency.across.powi(2) - across * across][column]
        });
        let response: Vec<f64> = (0..measured.len()).map(|row| root_weight(row) * measured[row].1).collect();
        let factor = design.gram().scaled_plus_identity(1.0, 1e-9).cholesky()?;
        *variance = factor.solve(design.transposed_times(&response))[0].exp();
    }
    Some(table)
}
