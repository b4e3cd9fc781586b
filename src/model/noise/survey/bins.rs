//! The variance of the noise at each level of the signal, measured in the flattest blocks of that level.

use super::blocks::{Block, Blocks, distinct};

/// No bin spans more than one in so many of the blocks, or of the square root of the range.
const PARTS: f64 = 10.0;
const LEAST_BLOCKS: usize = 16;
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
const MOST_DOUBT: f64 = 0.4;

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
}

/// The mean squares of a block's cosines in three bands, for each parity, as variances of a pixel.
struct Energies {
    signal: f64,
    cell: u32,
    low: [f64; 2],
    middle: [f64; 2],
    high: [f64; 2],
}

/// `shape` is the variance of each cosine over that of a pixel. The bins come in rising order.
pub(super) fn measure(blocks: &Blocks, channel: usize, shape: &[f64], ceiling: Option<f32>) -> Vec<Bin> {
    let frequencies = &blocks.frequencies;
    let mut order: Vec<usize> =
        (0..frequencies.len()).filter(|&at| !frequencies[at].is_lowest() && shape[at] >= LEAST_SHARE).collect();
    // Edges along the rows or the columns reach the cosines near the axes, and spare the others.
    let fineness = |at: usize| (frequencies[at].down + 1.0) * (frequencies[at].across + 1.0);
    order.sort_by(|&a, &b| fineness(a).total_cmp(&fineness(b)));
    let third = order.len() / 3;
    let [low, middle, high] = [&order[..third], &order[third..2 * third], &order[2 * third..]].map(|band| {
        [0, 1].map(|parity| {
            let of_parity = band.iter().filter(|&&at| frequencies[at].parity == parity);
            of_parity.map(|&at| (at, shape[at].recip() as f32)).collect::<Vec<_>>()
        })
    });
    let energy = |block: &Block, band: &[(usize, f32)]| {
        let sum: f32 = band.iter().map(|&(at, weight)| weight * block.cosines[at] * block.cosines[at]).sum();
        f64::from(sum) * blocks.unit * blocks.unit / band.len().max(1) as f64
    };
    let energies = |block: &Block| {
        let [low, middle, high] = [&low, &middle, &high].map(|band| [0, 1].map(|parity| energy(block, &band[parity])));
        Energies { signal: block.mean, cell: block.cell, low, middle, high }
    };
    let mut all: Vec<Energies> = blocks.usable(channel).map(energies).collect();
    if all.len() < LEAST_BLOCKS || high.iter().any(Vec::is_empty) {
        return Vec::new();
    }
    all.sort_by(|a, b| a.signal.total_cmp(&b.signal));
    let is_clear = |bin: &Bin| {
        ceiling.is_none_or(|ceiling| bin.signal + CEILING_DEVIATIONS * bin.variance.sqrt() < f64::from(ceiling))
    };
    let bins = split(&all).into_iter().map(|members| measure_bin(members, order.len() - 2 * third));
    bins.filter(|bin| bin.variance > 0.0 && is_clear(bin)).collect()
}

/// Narrow where blocks are many, and also where they are few and bright.
fn split(all: &[Energies]) -> Vec<&[Energies]> {
    let root = |block: &Energies| (block.signal - all[0].signal).sqrt();
    let widest = root(&all[all.len() - 1]) / PARTS;
    let (mut bins, mut waiting) = (Vec::new(), vec![all]);
    while let Some(members) = waiting.pop() {
        let (first, last) = (root(&members[0]), root(&members[members.len() - 1]));
        let cut = if members.len() < 2 * LEAST_BLOCKS {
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

/// Blocks are chosen by the cosines of one parity and measured by the others, so that choosing brings no bias.
fn measure_bin(members: &[Energies], cosines: usize) -> Bin {
    let mut chosen: Vec<(&Energies, usize)> = Vec::new();
    for parity in 0..2 {
        let roughness = |block: &Energies| 0.5 * (block.low[1 - parity] + block.middle[1 - parity]);
        let mut ranked: Vec<(f64, &Energies)> = members.iter().map(|block| (roughness(block), block)).collect();
        let least = ((FLATTEST * members.len() as f64) as usize).max(LEAST_BLOCKS / 2);
        ranked.select_nth_unstable_by(least, |a, b| a.0.total_cmp(&b.0));
        let noise = ranked[..least].iter().map(|(_, block)| block.high[parity]).sum::<f64>() / least as f64;
        let flat = ranked.iter().enumerate().filter(|(rank, entry)| *rank < least || entry.0 < AS_FLAT * noise);
        chosen.extend(flat.map(|(_, entry)| (entry.1, parity)));
    }
    let mean = |of: fn(&Energies, usize) -> f64| {
        chosen.iter().map(|&(block, parity)| of(block, parity)).sum::<f64>() / chosen.len() as f64
    };
    let variance = mean(|block, parity| block.high[parity]);
    let middle = mean(|block, parity| block.middle[parity]) / variance;
    let low = mean(|block, parity| block.low[parity]) / variance;
    let freedom = distinct(chosen.iter().map(|&(block, parity)| 2 * block.cell + parity as u32)) * cosines / 2;
    let error = (2.0 / freedom as f64).sqrt().hypot(LEAST_ERROR);
    let doubt = 1.5 * (middle - 1.0).max(0.0) + 0.1 * low.ln().max(0.0);
    Bin { signal: mean(|block, _| block.signal), variance, error, doubt }
}
