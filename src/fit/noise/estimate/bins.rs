//! The variance of the noise at each level of the signal, measured in the flattest blocks of that level.

use std::f64::consts::SQRT_2;

use super::blocks::{Block, Blocks, distinct};
use crate::model::noise::level::median;

/// No bin spans more than one in so many of the blocks, or of the square root of the range.
const PARTS: f64 = 10.0;
const LEAST_BLOCKS: usize = 16;
/// In deviations of a pixel, about four times the noise of a block's level.
const ONE_LEVEL: f64 = 0.6;
/// Where the bands start and end among the cosines, in sixths.
const BAND_SIXTHS: [(usize, usize); 4] = [(0, 2), (2, 4), (4, 5), (5, 6)];
/// The share of a bin's blocks that is always measured.
const FLATTEST: f64 = 0.1;
/// Other blocks join if they are no rougher than this many times the noise of the flattest.
const AS_FLAT: f64 = 1.2;
/// No measurement is taken to be relatively better than this.
const LEAST_ERROR: f64 = 0.04;
/// Frequencies with less than this share of the mean variance hold mostly rounding.
const LEAST_SHARE: f64 = 0.15;
/// Blocks so many deviations below the ceiling have lost some of their noise.
const CEILING_DEVIATIONS: f64 = 2.5;
/// A bin with more doubt than this only bounds the noise from above.
const MOST_DOUBT: f64 = 0.5;
/// Where a band is this many times the next, the image is smooth, however steep. Edges and textures fall more slowly.
const STEEP: f64 = 6.0;
/// A bin with this error is small, and this factor in variance is a steep fall.
const SMALL_BIN_ERROR: f64 = 0.1;
const STEEP_FALL: f64 = 3.0;

/// Bins whose precisions add up to this know a variance to a tenth.
pub(super) const PRECISE: f64 = 100.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Bin {
    pub signal: f64,
    pub variance: f64,
    /// The standard error of the logarithm of the variance.
    pub error: f64,
    /// How much of that logarithm may be texture, which unlike noise grows towards the lower frequencies.
    pub doubt: f64,
}

impl Bin {
    pub fn is_trusted(&self) -> bool {
        self.doubt < MOST_DOUBT
    }

    /// The inverse of the squared error, or 0 if it is not trusted.
    pub fn precision(&self) -> f64 {
        if self.is_trusted() { self.error.powi(-2) } else { 0.0 }
    }
}

/// The mean squares of a block's cosines in four bands, for each parity, as variances of a pixel.
struct Energies {
    signal: f64,
    cell: u32,
    /// Low, middle, high and highest.
    bands: [[f64; 2]; 4],
}

impl Energies {
    /// Of the two highest bands.
    fn fine(&self, parity: usize) -> f64 {
        0.5 * (self.bands[2][parity] + self.bands[3][parity])
    }
}

/// `shape` is the variance of each cosine over that of a pixel. The bins come in rising order.
pub(super) fn measure(blocks: &Blocks, channel: usize, shape: &[f64], ceiling: Option<f32>) -> Vec<Bin> {
    let frequencies = &blocks.frequencies;
    let mut order: Vec<usize> =
        (0..frequencies.len()).filter(|&at| !frequencies[at].is_lowest() && shape[at] >= LEAST_SHARE).collect();
    // Edges along the rows or the columns reach the cosines near the axes, and spare the others.
    let fineness = |at: usize| (frequencies[at].down + 1.0) * (frequencies[at].across + 1.0);
    order.sort_by(|&a, &b| fineness(a).total_cmp(&fineness(b)));
    let halves = [0, 1].map(|parity| {
        let of_parity = order.iter().filter(|&&at| frequencies[at].parity == parity);
        of_parity.map(|&at| (at, shape[at].recip() as f32)).collect::<Vec<_>>()
    });
    let bands =
        BAND_SIXTHS.map(|(from, to)| halves.each_ref().map(|half| &half[from * half.len() / 6..to * half.len() / 6]));
    let energy = |block: &Block, band: &[(usize, f32)]| {
        let sum: f32 = band.iter().map(|&(at, weight)| weight * block.cosines[at] * block.cosines[at]).sum();
        f64::from(sum) * blocks.unit * blocks.unit / band.len().max(1) as f64
    };
    let energies = |block: &Block| {
        let bands = bands.each_ref().map(|band| [0, 1].map(|parity| energy(block, band[parity])));
        Energies { signal: block.mean, cell: block.cell, bands }
    };
    let mut all: Vec<Energies> = blocks.usable(channel).map(energies).collect();
    if all.len() < LEAST_BLOCKS || bands.as_flattened().iter().any(|band| band.is_empty()) {
        return Vec::new();
    }
    all.sort_by(|a, b| a.signal.total_cmp(&b.signal));
    let is_clear = |bin: &Bin| {
        ceiling.is_none_or(|ceiling| bin.signal + CEILING_DEVIATIONS * bin.variance.sqrt() < f64::from(ceiling))
    };
    let bins = split(&all).into_iter().map(|members| measure_bin(members, order.len().div_ceil(3)));
    let mut bins: Vec<Bin> = bins.filter(|bin| bin.variance > 0.0 && is_clear(bin)).collect();
    doubt_the_rough_and_dark(&mut bins);
    bins
}

/// Noise seldom falls steeply as the signal grows. A small bin far above a brighter one holds edges, as print does.
fn doubt_the_rough_and_dark(bins: &mut [Bin]) {
    for at in 0..bins.len() {
        let better = bins[at + 1..].iter().filter(|brighter| brighter.error < bins[at].error);
        let fall = better.map(|brighter| bins[at].variance / brighter.variance).fold(0.0, f64::max);
        if fall > STEEP_FALL && bins[at].error > SMALL_BIN_ERROR {
            bins[at].doubt += fall.ln();
        }
    }
}

/// Narrow where blocks are many, and also where they are few and bright.
fn split(all: &[Energies]) -> Vec<&[Energies]> {
    let root = |block: &Energies| (block.signal - all[0].signal).sqrt();
    let widest = root(&all[all.len() - 1]) / PARTS;
    let (mut bins, mut waiting) = (Vec::new(), vec![all]);
    while let Some(members) = waiting.pop() {
        let (first, last) = (root(&members[0]), root(&members[members.len() - 1]));
        let cut = if members.len() < 2 * LEAST_BLOCKS || is_one_level(members) {
            None
        } else if last - first > 1.5 * widest {
            Some(members.partition_point(|block| root(block) < 0.5 * (first + last)))
        } else {
            (members.len() as f64 > 1.5 * all.len() as f64 / PARTS).then_some(members.len() / 2)
        };
        match cut.map(|cut| members.split_at(cut.clamp(LEAST_BLOCKS, members.len() - LEAST_BLOCKS))) {
            Some((darker, brighter)) => waiting.extend([brighter, darker]),
            None => bins.push(members),
        }
    }
    bins
}

/// Whether the blocks differ in their level by little more than its noise, which would flatten the curve between them.
fn is_one_level(members: &[Energies]) -> bool {
    let sample = members.iter().step_by(members.len() / 32 + 1);
    let variance = median(sample.map(|block| 0.5 * (block.fine(0) + block.fine(1))).collect());
    let outer = members.len() / 50;
    members[members.len() - 1 - outer].signal - members[outer].signal < ONE_LEVEL * variance.sqrt()
}

/// Blocks are chosen by the cosines of one parity and measured by the others, so that choosing brings no bias.
fn measure_bin(members: &[Energies], cosines: usize) -> Bin {
    let mut chosen: Vec<(&Energies, usize)> = Vec::new();
    for parity in 0..2 {
        let roughness = |block: &Energies| 0.5 * (block.bands[0][1 - parity] + block.bands[1][1 - parity]);
        let mut ranked: Vec<(f64, &Energies)> = members.iter().map(|block| (roughness(block), block)).collect();
        let least = ((FLATTEST * members.len() as f64) as usize).max(LEAST_BLOCKS / 2);
        ranked.select_nth_unstable_by(least, |a, b| a.0.total_cmp(&b.0));
        let noise = ranked[..least].iter().map(|(_, block)| block.fine(parity)).sum::<f64>() / least as f64;
        let flat = ranked.iter().enumerate().filter(|(rank, entry)| *rank < least || entry.0 < AS_FLAT * noise);
        chosen.extend(flat.map(|(_, entry)| (entry.1, parity)));
    }
    let count = chosen.len() as f64;
    let signal = chosen.iter().map(|(block, _)| block.signal).sum::<f64>() / count;
    let [low, middle, high, highest] =
        [0, 1, 2, 3].map(|band| chosen.iter().map(|&(block, parity)| block.bands[band][parity]).sum::<f64>() / count);
    let variance = 0.5 * (high + highest);
    let independent = distinct(chosen.iter().map(|&(block, parity)| 2 * block.cell + parity as u32)) as f64;
    // Few photons, and JPEG, scatter more than Gaussian noise does.
    let scatter =
        chosen.iter().map(|&(block, parity)| (block.fine(parity) / variance - 1.0).powi(2)).sum::<f64>() / count;
    let chance = (scatter.max(4.0 / cosines as f64) / independent).sqrt();
    // Of a band's excess, less reaches the next band the faster the image has been falling.
    let doubt = |before: f64, band: f64, next: f64, chance: f64| {
        let excess = (band / next - 1.0 + chance).max(0.0);
        excess * (STEEP * excess / (before / next - 1.0).max(f64::MIN_POSITIVE)).min(1.0)
    };
    // A small bin is given less credit, since it can look flat by chance.
    let least_doubt = 0.1 * (low / variance).ln().clamp(0.0, 2.0);
    let wide = Bin {
        signal,
        variance,
        error: chance.hypot(LEAST_ERROR),
        doubt: least_doubt + 1.5 * doubt(low, middle, variance, 3.0 * chance * chance),
    };
    let narrow = Bin {
        signal,
        variance: highest,
        error: (SQRT_2 * chance).hypot(LEAST_ERROR),
        doubt: least_doubt + 3.0 * doubt(middle, high, highest, 2.0 * chance),
    };
    if middle > STEEP * highest && narrow.doubt < wide.doubt { narrow } else { wide }
}
