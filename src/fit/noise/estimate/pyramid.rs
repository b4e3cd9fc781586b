//! The noise of a processed colour photograph, which goes on rising towards low frequencies.
//!
//! It is measured for each opponent channel on a pyramid, in the flattest blocks of each level (Lebrun, Colom and Morel,
//! *The noise clinic*, 2015).

use rayon::prelude::*;

use super::correlation::Correlation;
use super::picture::Picture;
use crate::model::basis::colour::FROM_RGB;
use crate::model::noise::level::median;
use crate::model::noise::spectrum::{LOW, SIDE};

const LEVELS: usize = 3;
/// The last level that shows the noise of each channel. Beyond it the picture outweighs that.
const LAST_LEVELS: [usize; 3] = [1, 2, 2];
const MOST_BLOCKS: usize = 1 << 14;
const FLATTEST_SHARE: f64 = 0.1;
/// From one level to the next, the deviation of white noise stays as it is, and that of processed noise rises by between
/// these factors. What rises more is texture.
const RISES: [f64; 2] = [1.5, 6.0];
/// The logarithm of the rise of smoothed noise halves with each level, so its plateau lies one more rise above the last.
/// That counts as at most this.
const STEEPEST_TO_GO: f64 = 3.0;
/// Where the filter of the first level passes most, in half periods over [`SIDE`] pixels.
const FINEST: f64 = 8.8;

/// `None` if the noise is white, or there is none.
pub(super) fn correlation(picture: &Picture) -> Option<Correlation> {
    let levels: Vec<[f64; 3]> = (0..LEVELS).map(|level| deviations(picture, 1 << level)).collect::<Option<_>>()?;
    let rise = |channel: usize, level: usize| levels[level][channel] / levels[level - 1][channel];
    if !(0..3).all(|channel| rise(channel, LAST_LEVELS[channel]) > RISES[0]) {
        return None;
    }
    let plateau = |channel: usize| {
        let rise = rise(channel, LAST_LEVELS[channel]).min(RISES[1]);
        levels[LAST_LEVELS[channel] - 1][channel] * rise * rise.min(STEEPEST_TO_GO)
    };
    let table = |channel: usize| {
        // No camera smooths its lowest frequencies, so there the chroma is as noisy as the luminance.
        let plateau = plateau(channel).max(plateau(0));
        // The deviation is a power of the frequency between these radii.
        let radii = [FINEST, FINEST / 2.0, (LOW as f64).hypot(LOW as f64)];
        let knots = [levels[0][channel], levels[1][channel], plateau].map(|deviation| deviation.min(plateau));
        let variance = |down: usize, across: usize| {
            let radius = (down as f64).hypot(across as f64);
            let at = usize::from(radius < radii[1]);
            let way = ((radius / radii[at]).ln() / (radii[at + 1] / radii[at]).ln()).clamp(0.0, 1.0);
            (knots[at].powf(1.0 - way) * knots[at + 1].powf(way)).powi(2)
        };
        std::array::from_fn(|down| std::array::from_fn(|across| variance(down, across)))
    };
    Correlation::normalised(&[0, 1, 2].map(table))
}

/// Of the highest frequencies of the picture binned by `bin`, in the flattest blocks.
fn deviations(picture: &Picture, bin: usize) -> Option<[f64; 3]> {
    let [height, width] = [picture.height, picture.width].map(|side| (side + 1).saturating_sub(bin * SIDE));
    let stride = (height * width / MOST_BLOCKS).isqrt().max(2 * bin - 1) + 1;
    let corners: Vec<(usize, usize)> =
        (0..height).step_by(stride).flat_map(|y| (0..width).step_by(stride).map(move |x| (y, x))).collect();
    let mut blocks: Vec<Block> = corners.par_iter().map(|&corner| Block::at(picture, corner, bin)).collect();
    blocks.retain(|block| block.roughness.is_finite());
    // A few constant blocks are blown highlights. Many are the background of a drawing, which has no noise.
    if 2 * blocks.iter().filter(|block| block.roughness == 0.0).count() < blocks.len() {
        blocks.retain(|block| block.roughness > 0.0);
    }
    blocks.sort_unstable_by(|a, b| a.roughness.total_cmp(&b.roughness));
    let flattest = &blocks[..(FLATTEST_SHARE * blocks.len() as f64) as usize];
    let of_channel = |channel: usize| median(flattest.iter().map(|block| block.variances[channel]).collect()).sqrt();
    (flattest.len() > 1).then(|| [0, 1, 2].map(of_channel))
}

struct Block {
    /// The energy of its second differences along either axis. NaN if it has a hole.
    roughness: f64,
    /// For each channel, the mean square of those along both axes at once, which least of the picture passes.
    variances: [f64; 3],
}

impl Block {
    fn at(picture: &Picture, (top, left): (usize, usize), bin: usize) -> Self {
        let mut planes = [[[0.0; SIDE]; SIDE]; 3];
        for (y, x) in (0..bin * SIDE).flat_map(|y| (0..bin * SIDE).map(move |x| (y, x))) {
            let colours = picture.pixel((top + y) * picture.width + left + x);
            for (plane, shares) in planes.iter_mut().zip(FROM_RGB) {
                let value: f64 = shares.iter().zip(colours).map(|(&share, &colour)| f64::from(share * colour)).sum();
                plane[y / bin][x / bin] += value / bin as f64;
            }
        }
        let (mut roughness, mut variances) = (0.0, [0.0; 3]);
        let bend = |[a, b, c]: [f64; 3]| (a - 2.0 * b + c) / 6f64.sqrt();
        let sum = |[a, b, c]: [f64; 3]| (a + b + c) / 3f64.sqrt();
        for (plane, variance) in planes.iter().zip(&mut variances) {
            for (y, x) in (0..SIDE - 2).flat_map(|y| (0..SIDE - 2).map(move |x| (y, x))) {
                let rows = [0, 1, 2].map(|down| [0, 1, 2].map(|right| plane[y + down][x + right]));
                let both = bend(rows.map(bend)).powi(2);
                roughness += both + bend(rows.map(sum)).powi(2) + sum(rows.map(bend)).powi(2);
                *variance += both / ((SIDE - 2) * (SIDE - 2)) as f64;
            }
        }
        Self { roughness, variances }
    }
}
