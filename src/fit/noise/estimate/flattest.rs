//! The variance of each cosine in the flattest blocks, whatever their level.

use super::blocks::{Blocks, COSINES, distinct};
use crate::model::basis::colour::FROM_RGB;
use crate::model::noise::curve::Curve;

/// So many blocks are always measured, if that is between one in 25 and one in 5.
const FLATTEST: usize = 300;
const FLATTEST_PARTS: (usize, usize) = (25, 5);
/// Blocks are judged by the frequencies below this, where the image shows most.
const JUDGED_BELOW: f64 = 6.0;
/// With its tilt, a flat block has up to this many times the roughness of noise.
const AS_FLAT: f64 = 1.15;
/// A slope hints at an edge but is harmless itself, so it counts up to this many times the noise of the judged cosines.
const MOST_TILT: f64 = 0.6;

pub(super) struct Flattest {
    /// For each channel and each cosine, over the variance of the curves.
    pub variances: Vec<Vec<f64>>,
    /// The same in the colour basis. Unless there are three channels, they are not rotated.
    pub rotated: Vec<Vec<f64>>,
    /// About how many independent blocks were measured.
    pub count: usize,
    /// How closely the energy of a flat block's even cosines follows that of its odd ones. Even noise gives 0.
    pub unevenness: f64,
}

/// The cosines of one place over their deviations.
struct Standardised {
    cell: u32,
    channels: [[f32; COSINES]; 3],
}

/// How rough one place is.
#[derive(Clone, Copy)]
struct Roughness {
    place: usize,
    /// The weighted squares of the judged cosines of each parity.
    halves: [f64; 2],
    /// The same of the two cosines that take a slope.
    tilt: f64,
}

impl Flattest {
    /// `live` lists the channels that are not constant. `shape` is a guess of the spectrum.
    pub fn measure(blocks: &Blocks, curves: &[Curve], live: &[usize], shape: &[f64]) -> Option<Self> {
        // Halfway to whitening: the strong frequencies show the image best, but they are few.
        let weight =
            |at: usize| if blocks.frequencies[at].radius() < JUDGED_BELOW { shape[at].powf(-0.5) } else { 0.0 };
        let weights: Vec<f64> = (0..blocks.frequencies.len()).map(weight).collect();
        let standardised = |place: usize| Standardised::at(place, blocks, curves, live);
        let lowest: Vec<bool> = blocks.frequencies.iter().map(|frequency| frequency.is_lowest()).collect();
        let roughness = |place: usize| {
            let (block, mut sums) = (standardised(place)?, [0.0; 3]);
            for (at, frequency) in blocks.frequencies.iter().enumerate().filter(|(at, _)| weights[*at] > 0.0) {
                sums[if lowest[at] { 2 } else { frequency.parity }] += weights[at] * block.square(at);
            }
            Some(Roughness { place, halves: [sums[0], sums[1]], tilt: sums[2] })
        };
        let mut all: Vec<Roughness> = (0..blocks.channels[0].len()).filter_map(roughness).collect();
        let least = FLATTEST.clamp(all.len() / FLATTEST_PARTS.0, all.len() / FLATTEST_PARTS.1);
        if least == 0 {
            return None;
        }
        let noise = floors(&all, least, 0.0).iter().sum::<f64>();
        all.iter_mut().for_each(|block| block.tilt = block.tilt.min(MOST_TILT * noise));
        let floors = floors(&all, least, 1.0);
        let limit = limit(&all, least, AS_FLAT * (floors[0] + floors[1]), Roughness::total);

        let mut variances = vec![vec![0.0; weights.len()]; live.len()];
        let mut rotated = variances.clone();
        let (mut counts, mut cells) = (vec![0.0f64; weights.len()], Vec::new());
        // A block is measured at each cosine without which it is flat, so that choosing brings no bias.
        for rough in all.iter().filter(|block| block.halves[0].min(block.halves[1]) + block.tilt <= limit) {
            let block = standardised(rough.place)?;
            let is_flat_without =
                |at: usize| rough.total() - if lowest[at] { 0.0 } else { weights[at] * block.square(at) } <= limit;
            cells.extend((rough.total() <= limit).then_some(block.cell));
            for at in (0..weights.len()).filter(|&at| is_flat_without(at)) {
                let own = block.channels.each_ref().map(|cosines| cosines[at]);
                let turned = FROM_RGB.map(|row| row[0] * own[0] + row[1] * own[1] + row[2] * own[2]);
                for channel in 0..live.len() {
                    variances[channel][at] += f64::from(own[channel]).powi(2);
                    rotated[channel][at] += f64::from(if live.len() == 3 { turned } else { own }[channel]).powi(2);
                }
                counts[at] += 1.0;
            }
        }
        for sums in variances.iter_mut().chain(&mut rotated) {
            sums.iter_mut().zip(&counts).for_each(|(sum, count)| *sum /= count.max(1.0));
        }
        let unevenness = [0, 1].map(|judge| unevenness(&all, least, judge, floors[judge]));
        Some(Self {
            variances,
            rotated,
            count: distinct(cells.into_iter()),
            unevenness: 0.5 * (unevenness[0] + unevenness[1]),
        })
    }
}

impl Standardised {
    fn at(place: usize, blocks: &Blocks, curves: &[Curve], live: &[usize]) -> Option<Self> {
        let mut all = Self { cell: 0, channels: [[0.0; COSINES]; 3] };
        for (cosines, &channel) in all.channels.iter_mut().zip(live) {
            let block = blocks.channels[channel][place].as_ref()?;
            let scale = (blocks.unit / curves[channel].at(block.mean).sqrt()) as f32;
            *cosines = block.cosines.map(|cosine| cosine * scale);
            all.cell = block.cell;
        }
        Some(all)
    }

    /// Summed over the channels.
    fn square(&self, at: usize) -> f64 {
        f64::from(self.channels.iter().map(|cosines| cosines[at] * cosines[at]).sum::<f32>())
    }
}

impl Roughness {
    fn total(&self) -> f64 {
        self.halves[0] + self.halves[1] + self.tilt
    }
}

/// The mean of each half in the blocks that are flattest by the other half.
fn floors(all: &[Roughness], least: usize, tilt_weight: f64) -> [f64; 2] {
    [0, 1].map(|parity| {
        let mut ranked: Vec<_> =
            all.iter().map(|b| (b.halves[1 - parity] + tilt_weight * b.tilt, b.halves[parity])).collect();
        ranked.select_nth_unstable_by(least, |a, b| a.0.total_cmp(&b.0));
        ranked[..least].iter().map(|entry| entry.1).sum::<f64>() / least as f64
    })
}

/// The score up to which blocks count as flat: that of typical noise, or more if fewer than `least` would pass.
fn limit(all: &[Roughness], least: usize, noise: f64, score: impl Fn(&Roughness) -> f64) -> f64 {
    let mut scores: Vec<f64> = all.iter().map(score).collect();
    scores.select_nth_unstable_by(least, f64::total_cmp).1.max(noise)
}

/// The slope of one half against the `judge`, in logarithms, over the blocks that are flat by the judge.
fn unevenness(all: &[Roughness], least: usize, judge: usize, floor: f64) -> f64 {
    let score = |block: &Roughness| block.halves[judge] + block.tilt;
    let limit = limit(all, least, AS_FLAT * floor, score);
    let flat = all.iter().filter(|block| score(block) <= limit && block.halves[0].min(block.halves[1]) > 0.0);
    let points: Vec<(f64, f64)> = flat.map(|block| (block.halves[judge].ln(), block.halves[1 - judge].ln())).collect();
    let mean = points.iter().map(|point| point.0).sum::<f64>() / points.len() as f64;
    let covariance: f64 = points.iter().map(|(x, y)| (x - mean) * y).sum();
    covariance / points.iter().map(|(x, _)| (x - mean).powi(2)).sum::<f64>()
}
