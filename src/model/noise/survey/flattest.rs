//! The variance of each cosine in the flattest blocks, whatever their level.

use super::blocks::{Blocks, COSINES, Frequency, distinct};
use crate::model::basis::colour::FROM_RGB;
use crate::model::noise::curve::Curve;

/// So many blocks are always measured, if that is between these shares of all.
const FLATTEST: usize = 300;
const FLATTEST_SHARES: (usize, usize) = (25, 5);
/// Blocks are judged by the frequencies below this, where the image shows most.
const JUDGED_BELOW: f64 = 6.0;
/// Blocks count as flat up to this many times the energy of the flattest.
const AS_FLAT: f64 = 1.1;
/// The next rougher blocks reach up to this many times that energy.
const NEXT: f64 = 1.7;

pub(super) struct Flattest {
    /// For each channel of the colour basis and each cosine, over the variance of the curves.
    pub variances: Vec<Vec<f64>>,
    /// About how many independent blocks were measured.
    pub count: usize,
    /// The energy of the next rougher blocks over that of the flattest. Noise alone gives 1; a texture varies.
    pub rise: f64,
    /// The share of the blocks that are flat.
    pub share: f64,
}

/// The squared cosines of one place.
struct Squares {
    cell: u32,
    channels: Vec<[f32; COSINES]>,
    /// Of the judged frequencies of each parity.
    energy: [f64; 2],
}

impl Flattest {
    /// `live` lists the channels that are not constant. Unless all three are, the colours are not rotated.
    pub fn measure(blocks: &Blocks, curves: &[Curve], live: &[usize]) -> Option<Self> {
        let is_judged = |frequency: &Frequency| !frequency.is_lowest() && frequency.radius() < JUDGED_BELOW;
        let judged = [0, 1].map(|parity| {
            let has = |at: &usize| is_judged(&blocks.frequencies[*at]) && blocks.frequencies[*at].parity == parity;
            (0..blocks.frequencies.len()).filter(has).collect::<Vec<_>>()
        });
        let all: Vec<Squares> =
            (0..blocks.channels[0].len()).filter_map(|place| squares(blocks, curves, live, &judged, place)).collect();
        let least = FLATTEST.clamp(all.len() / FLATTEST_SHARES.0, all.len() / FLATTEST_SHARES.1);
        if least == 0 {
            return None;
        }
        // Blocks are ranked by one parity and measured by the other, so that choosing brings no bias.
        let ranked = [1, 0].map(|judge| {
            let mut ranked: Vec<(f64, &Squares)> = all.iter().map(|block| (block.energy[judge], block)).collect();
            ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            ranked
        });
        let energy = |parity: usize, from: usize, to: usize| {
            ranked[parity][from..to].iter().map(|(_, block)| block.energy[parity]).sum::<f64>() / (to - from) as f64
        };
        let floor = [0, 1].map(|parity| energy(parity, 0, least));
        let up_to =
            |parity: usize, factor: f64| ranked[parity].partition_point(|entry| entry.0 < factor * floor[1 - parity]);
        let flat = [0, 1].map(|parity| up_to(parity, AS_FLAT).max(least));
        let next = |parity: usize| {
            let from = flat[parity].min(all.len() - least);
            energy(parity, from, up_to(parity, NEXT).max(from + least))
        };
        let of_channel = |channel: usize| {
            let means = [0, 1].map(|parity| {
                let mut sums = [0.0; COSINES];
                for (_, block) in &ranked[parity][..flat[parity]] {
                    sums.iter_mut().zip(&block.channels[channel]).for_each(|(sum, &square)| *sum += f64::from(square));
                }
                sums.map(|sum| sum / flat[parity] as f64)
            });
            blocks.frequencies.iter().enumerate().map(|(at, frequency)| means[frequency.parity][at]).collect()
        };
        Some(Self {
            variances: (0..live.len()).map(of_channel).collect(),
            count: distinct(ranked[0][..flat[0]].iter().map(|(_, block)| block.cell)),
            rise: (next(0) + next(1)) / (floor[0] + floor[1]),
            share: (flat[0] + flat[1]) as f64 / (2 * all.len()) as f64,
        })
    }
}

fn squares(
    blocks: &Blocks,
    curves: &[Curve],
    live: &[usize],
    judged: &[Vec<usize>; 2],
    place: usize,
) -> Option<Squares> {
    let (mut cell, mut channels) = (0, Vec::with_capacity(live.len()));
    for &channel in live {
        let block = blocks.channels[channel][place].as_ref()?;
        let scale = (blocks.unit / curves[channel].at(block.mean).sqrt()) as f32;
        channels.push(block.cosines.map(|cosine| cosine * scale));
        cell = block.cell;
    }
    if let [red, green, blue] = &mut channels[..] {
        for ((red, green), blue) in red.iter_mut().zip(green).zip(blue) {
            [*red, *green, *blue] = FROM_RGB.map(|row| row[0] * *red + row[1] * *green + row[2] * *blue);
        }
    }
    channels.as_flattened_mut().iter_mut().for_each(|cosine| *cosine *= *cosine);
    let energy = judged.each_ref().map(|band| {
        f64::from(channels.iter().map(|squares| band.iter().map(|&at| squares[at]).sum::<f32>()).sum::<f32>())
    });
    Some(Squares { cell, channels, energy })
}
