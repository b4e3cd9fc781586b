//! Tells correlated noise from texture, and smooths its spectrum.

use super::blocks::{Blocks, Frequency};
use super::flattest::Flattest;
use crate::model::basis::colour::TO_RGB;
use crate::model::linalg::Columns;
use crate::model::noise::spectrum::{SIDE, Spectrum};

/// With fewer independent flat blocks the noise is taken for white.
const LEAST_BLOCKS: usize = 16;
/// The radii between the four rings of frequencies.
const RINGS: [f64; 5] = [1.1, 2.6, 4.05, 6.05, 11.0];
const SIGNAL_RINGS: [f64; 5] = [1.1, 2.6, 4.05, 5.6, 8.0];
/// Middle frequencies within this factor of the highest are white.
const MATERIAL: f64 = 1.5;
/// Channels of the colour basis within this factor of each other are independent.
const MATERIAL_IN_COLOUR: f64 = 2.0;
/// No cosine gets less than this share of the mean variance.
const LEAST_SHARE: f64 = 1e-3;

/// A spectrum, and the mean variance of a value over that of the curves with which it was measured.
pub(super) struct Correlation {
    pub spectrum: Spectrum,
    pub scale: f64,
}

/// The mean variances of four rings of frequencies, the lowest first.
struct Rings([f64; 4]);

impl Rings {
    fn of(variances: &[f64], blocks: &Blocks) -> Self {
        let radii = if blocks.is_signal() { SIGNAL_RINGS } else { RINGS };
        Self(std::array::from_fn(|ring| {
            let is_in = |at: &usize| (radii[ring]..radii[ring + 1]).contains(&blocks.frequencies[*at].radius());
            let members: Vec<f64> = (0..variances.len()).filter(is_in).map(|at| variances[at]).collect();
            (members.iter().sum::<f64>() / members.len() as f64).max(f64::MIN_POSITIVE)
        }))
    }

    /// The logarithm of one ring over another.
    fn fall(&self, from: usize, to: usize) -> f64 {
        (self.0[from] / self.0[to]).ln()
    }

    /// What the lowest ring would be if the spectrum levelled off, as that of noise with a short reach does.
    fn plateau(&self) -> f64 {
        self.0[1] * (0.5 * self.fall(1, 2).max(0.0)).exp()
    }
}

/// Whether the middle frequencies are stronger than the highest, be it by noise or by texture.
pub(super) fn is_coloured(flattest: &Flattest, blocks: &Blocks) -> bool {
    let rings = Rings::of(&flattest.variances[0], blocks);
    let error = error(flattest, blocks);
    flattest.count >= LEAST_BLOCKS && rings.fall(1, 3).abs() > MATERIAL.ln().max(4.0 * error)
}

/// The standard error of the logarithm of a ring.
fn error(flattest: &Flattest, blocks: &Blocks) -> f64 {
    (2.0 / (flattest.count as f64 * if blocks.is_signal() { 2.0 } else { 9.0 })).sqrt()
}

/// A texture grows on towards the lowest frequencies, and is stronger in some places than in others.
pub(super) fn is_noise(flattest: &Flattest, blocks: &Blocks) -> bool {
    let rings = Rings::of(&flattest.variances[0], blocks);
    let excess = (rings.0[0] / rings.plateau()).ln();
    excess < 0.25 + error(flattest, blocks) && flattest.rise < 1.35
}

impl Correlation {
    /// Between neighbours, and between colours too.
    pub fn in_space(flattest: &Flattest, blocks: &Blocks, channels: usize) -> Option<Self> {
        let mean = flattest.variances.concat().iter().sum::<f64>()
            / (flattest.variances.len() * blocks.frequencies.len()) as f64;
        let smoothed = |variances: &Vec<f64>| {
            let rings = Rings::of(variances, blocks);
            let cut = (1.1 * rings.plateau() / rings.0[0]).min(1.0);
            let log = |(variance, frequency): (&f64, &Frequency)| {
                (variance * if frequency.radius() < RINGS[1] { cut } else { 1.0 }).max(0.1 * LEAST_SHARE * mean).ln()
            };
            smooth(&variances.iter().zip(&blocks.frequencies).map(log).collect::<Vec<_>>(), blocks, flattest.count)
        };
        let mut tables: Vec<_> = flattest.variances.iter().map(smoothed).collect::<Option<_>>()?;
        if tables.len() < channels {
            let pooled = |k: usize, l: usize| tables.iter().map(|table| table[k][l]).sum::<f64>() / tables.len() as f64;
            tables = vec![std::array::from_fn(|k| std::array::from_fn(|l| pooled(k, l))); channels];
        }
        Self::normalised(&tables)
    }

    /// Between colours alone, if there is any.
    pub fn in_colour(flattest: &Flattest, blocks: &Blocks) -> Option<Self> {
        let rings: Vec<Rings> = flattest.variances.iter().map(|variances| Rings::of(variances, blocks)).collect();
        let levels: Vec<f64> = rings.iter().map(|rings| rings.0[3]).collect();
        let &[luminance, first, second] = &levels[..] else { return None };
        let is_grey = first.max(second) < 1e-6 * luminance;
        let differ = luminance.max(first).max(second) > MATERIAL_IN_COLOUR * luminance.min(first).min(second);
        let is_white = flattest.count >= LEAST_BLOCKS && rings[0].fall(1, 3) < MATERIAL.ln();
        let tables: Vec<_> = levels.iter().map(|&level| [[level; SIDE]; SIDE]).collect();
        Self::normalised(&tables).filter(|_| is_grey || differ && is_white)
    }

    fn normalised(tables: &[[[f64; SIDE]; SIDE]]) -> Option<Self> {
        let all = tables.as_flattened().as_flattened();
        let scale = all.iter().sum::<f64>() / all.len() as f64;
        let share = |variance: f64| (variance / scale).max(LEAST_SHARE) as f32;
        let channels = tables.iter().map(|table| table.map(|row| row.map(share))).collect();
        scale.is_normal().then_some(Self { spectrum: Spectrum { channels }, scale })
    }

    /// For each of red, green and blue, the variance of each cosine of the blocks over that of a pixel.
    pub fn shapes(&self, blocks: &Blocks) -> Vec<Vec<f64>> {
        let tables = &self.spectrum.channels;
        let of_channel = |channel: usize| {
            let weight = |colour: usize| if tables.len() == 1 { 1.0 } else { TO_RGB[channel][colour].powi(2) };
            let entry = |k: usize, l: usize| -> f64 {
                tables
                    .iter()
                    .enumerate()
                    .map(|(colour, table)| f64::from(weight(colour) * table[k][l.min(SIDE - 1)]))
                    .sum()
            };
            let at = |frequency: &Frequency| {
                let (k, l) = (frequency.down as usize, frequency.across);
                (entry(k, l.floor() as usize) * entry(k, l.ceil() as usize)).sqrt()
            };
            let shape: Vec<f64> = blocks.frequencies.iter().map(at).collect();
            let mean = shape.iter().sum::<f64>() / shape.len() as f64;
            shape.into_iter().map(|variance| variance / mean).collect()
        };
        (0..tables.len()).map(of_channel).collect()
    }
}

/// A local fit of the logarithms that is linear in the squared frequencies, and so also extends to the lowest.
fn smooth(logs: &[f64], blocks: &Blocks, count: usize) -> Option<[[f64; SIDE]; SIDE]> {
    let measured: Vec<(&Frequency, f64)> =
        blocks.frequencies.iter().zip(logs.iter().copied()).filter(|(frequency, _)| !frequency.is_lowest()).collect();
    let mut table = [[0.0; SIDE]; SIDE];
    for (at, variance) in table.as_flattened_mut().iter_mut().enumerate() {
        let (down, across) = (if blocks.is_signal() { 0.0 } else { (at / SIDE) as f64 }, (at % SIDE) as f64);
        let least_width = if down.hypot(across) < RINGS[0] { 1.5 } else { 0.6 };
        let width = (4.0 / (count as f64).powf(0.3)).max(least_width);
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
