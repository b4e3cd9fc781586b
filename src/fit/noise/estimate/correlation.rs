//! Tells correlated noise from texture.

use super::blocks::Blocks;
use super::flattest::Flattest;
use super::rings::Rings;
use super::smooth::{Table, smooth};
use crate::model::noise::spectrum::{SIDE, Spectrum};

/// With fewer independent flat blocks the noise is taken for white.
const LEAST_BLOCKS: usize = 16;
/// Middle frequencies within this factor of the high ones are white.
const MATERIAL: f64 = 1.5;
/// The factor for the very highest frequencies, and between the channels of the colour basis.
const CLEARLY_MATERIAL: f64 = 2.0;
/// No cosine gets less than this share of the mean variance.
const LEAST_SHARE: f64 = 1e-3;

/// A fall by this factor is steep.
const STEEP: f64 = 3.0;
const NEAR_PLATEAU: f64 = 1.25;
/// Gaussian noise seldom measures more uneven than the first, and JPEG's than the second.
const EVEN: f64 = 0.15;
const MOST_UNEVENNESS: f64 = 0.45;

// The logarithm of the odds of noise against texture, rounded from a logistic fit to crops of scikit-image's photographs with
// white noise and with seven kinds of correlated noise.
const ODDS_OF_WHITE: f64 = 3.0;
/// For the fall from each ring to the next. Texture falls fastest at the start, and noise at the end.
const ODDS_PER_FALL: [f64; 3] = [-5.1, -4.0, 4.25];
const ODDS_PER_UNEVENNESS: f64 = -5.5;
/// Texture is mostly luminance, so a chroma with this share of it speaks for noise.
const STRONG_CHROMA: f64 = 0.5;
const ODDS_OF_STRONG_CHROMA: f64 = 2.5;
/// A spectrum that does not fall steeply gains little and is easily mimicked, so it needs better odds.
const ODDS_FOR_MILD: f64 = 1.0;
/// The odds have to pass their standard error, which is this for one block.
const ODDS_ERROR: f64 = 6.0;

pub(super) struct Correlation {
    pub spectrum: Spectrum,
    /// The mean variance of a value, over that of the curves with which it was measured.
    pub scale: f64,
}

fn rings(flattest: &Flattest, blocks: &Blocks) -> Vec<Rings> {
    flattest.rotated.iter().map(|variances| Rings::of(variances, blocks)).collect()
}

/// Whether the frequencies differ, be it by noise or by texture.
pub(super) fn is_coloured(flattest: &Flattest, blocks: &Blocks) -> bool {
    let rings = rings(flattest, blocks);
    let cosines_in_ring = if blocks.is_signal() { 2.0 } else { 9.0 };
    let chance = 4.0 * (2.0 / (flattest.count as f64 * cosines_in_ring)).sqrt();
    let differs = |rings: &Rings| {
        rings.fall(1, 3).abs() > MATERIAL.ln().max(chance) || rings.means[2] > CLEARLY_MATERIAL * rings.corner
    };
    // Chroma that was stored at half the size has lost its high frequencies.
    let is_subsampled = |chroma: &Rings| CLEARLY_MATERIAL * chroma.means[3] < rings[0].means[3] && differs(chroma);
    flattest.count >= LEAST_BLOCKS && (differs(&rings[0]) || rings.len() == 3 && rings[1..].iter().any(is_subsampled))
}

/// A texture grows on towards the lowest frequencies, and is stronger in some places than in others.
pub(super) fn is_noise(flattest: &Flattest, blocks: &Blocks) -> bool {
    let rings = rings(flattest, blocks);
    let has_strong_chroma = rings.len() == 3
        && rings[1..].iter().all(|chroma| (0..3).all(|at| chroma.means[at] > STRONG_CHROMA * rings[0].means[at]))
        && rings[1..].iter().all(|chroma| chroma.fall(1, 3) > CLEARLY_MATERIAL.ln());
    let odds = ODDS_OF_WHITE
        + (0..3).map(|ring| ODDS_PER_FALL[ring] * rings[0].fall(ring, ring + 1)).sum::<f64>()
        + ODDS_PER_UNEVENNESS * flattest.unevenness
        + if has_strong_chroma { ODDS_OF_STRONG_CHROMA } else { 0.0 };
    let luminance = &rings[0];
    if flattest.unevenness > MOST_UNEVENNESS && !has_strong_chroma {
        return false;
    }
    // Strong smoothing leaves only rounding at the highest frequencies, which spoils its odds.
    let is_smoothed = luminance.fall(1, 2).min(luminance.fall(2, 3)) > STEEP.ln()
        && luminance.means[0] < NEAR_PLATEAU * luminance.plateau()
        && flattest.unevenness < EVEN;
    let is_mild = luminance.fall(1, 3) < STEEP.ln();
    is_smoothed || odds > ODDS_ERROR / (flattest.count as f64).sqrt() + if is_mild { ODDS_FOR_MILD } else { 0.0 }
}

impl Correlation {
    /// Between neighbours, and between colours too.
    pub fn in_space(flattest: &Flattest, blocks: &Blocks) -> Option<Self> {
        let smoothed = |variances: &Vec<f64>| smooth(variances, blocks, flattest.count);
        let mut tables: Vec<Table> = flattest.rotated.iter().map(smoothed).collect::<Option<_>>()?;
        // With a constant channel, the others' mean serves all.
        if tables.len() < blocks.channels.len() {
            let pooled = |k: usize, l: usize| tables.iter().map(|table| table[k][l]).sum::<f64>() / tables.len() as f64;
            tables = vec![std::array::from_fn(|k| std::array::from_fn(|l| pooled(k, l))); blocks.channels.len()];
        }
        Self::normalised(&tables)
    }

    /// Between colours alone, if there is any.
    pub fn in_colour(flattest: &Flattest, blocks: &Blocks) -> Option<Self> {
        let rings = rings(flattest, blocks);
        let levels: Vec<f64> = rings.iter().map(|rings| rings.means[3]).collect();
        let &[luminance, first, second] = &levels[..] else { return None };
        let differ = luminance.max(first).max(second) > CLEARLY_MATERIAL * luminance.min(first).min(second);
        let is_white = flattest.count >= LEAST_BLOCKS && rings[0].fall(1, 3) < MATERIAL.ln();
        let tables: Vec<Table> = levels.iter().map(|&level| [[level; SIDE]; SIDE]).collect();
        Self::normalised(&tables).filter(|_| differ && is_white)
    }

    /// The deviation of the lowest frequencies over that of a pixel.
    pub fn low_gain(&self) -> f64 {
        f64::from(self.spectrum.channels[0][1][1]).sqrt()
    }

    pub fn normalised(tables: &[Table]) -> Option<Self> {
        let all = tables.as_flattened().as_flattened();
        let scale = all.iter().sum::<f64>() / all.len() as f64;
        let share = |variance: f64| (variance / scale).max(LEAST_SHARE) as f32;
        let channels = tables.iter().map(|table| table.map(|row| row.map(share))).collect();
        scale.is_normal().then_some(Self { spectrum: Spectrum { channels }, scale })
    }
}

/// For a grey image that is stored as colour, from the spectrum of one channel.
pub(super) fn of_grey(spectrum: Option<&Spectrum>) -> Spectrum {
    let grey = spectrum.map_or([[1.0; SIDE]; SIDE], |spectrum| spectrum.channels[0]);
    let chroma = [[LEAST_SHARE as f32; SIDE]; SIDE];
    Spectrum { channels: vec![grey.map(|row| row.map(|share| 3.0 * share)), chroma, chroma] }
}
