//! The noise as the quietest blocks of the data show it, whatever the fit made of it.
//!
//! A fitted prior takes any noise that the model lacks for signal, which leaves small residuals and no trace in them.
//! But data can never be quieter than their noise. And a scene's power falls with the frequency and changes from place to
//! place, so what does neither is noise.

use super::assumptions::{Assumptions, Source};
use super::blocks::{BANDS, Block, HIGH, LOW, MIDDLE, TOP, pooled};
use super::field::Field;
use super::misfit::Misfit;
use crate::model::noise::level::median;
use crate::stats::significance::VarianceRatio;

/// A given noise is too large if the data have under this share of its variance, which is 0.8 of its deviation.
const LEAST_OF_GIVEN: f64 = 0.64;
/// An estimate may count some texture as noise, which only widens the intervals.
const LEAST_OF_ESTIMATE: f64 = 0.4;
/// The noise is too small if the data have at least so many times its variance.
const MOST: f64 = 1.5;
/// A scene has at least so many times the power in the high band that it has in the top one.
const SCENE_DECAY: f64 = 2.0;
/// Photographs have a grain of their own, of up to this share of their scale, which may be called signal or noise.
const GRAIN: f64 = 0.015;
/// But not where it is so many times the modelled variance.
const MOST_GRAIN: f64 = 6.0;
/// The variance of one kind of block differs from that of another from this factor on.
const CONTRAST: f64 = 2.0;
/// Noise that was smoothed is about level up to the middle band, by this factor at most, and then falls by so much more.
const PLATEAU: f64 = 2.5;
const FALL: f64 = 3.0;
/// Louder blocks have at most so many times the power of the quietest, where it is that of noise.
const EVENNESS: f64 = 1.8;
/// A comparison of kinds needs so many blocks of each.
const LEAST_BLOCKS: usize = 4;
/// With fewer blocks than this, all of them may well hold texture.
const MANY_BLOCKS: usize = 16;

/// The power of the quietest of some blocks. They are picked by their coarse bands, so that their fine ones are unbiased.
#[derive(Clone, Copy)]
struct Floor {
    bands: [VarianceRatio; BANDS],
    /// The deviation that the model gives them, over the scale of the data.
    size: f64,
    /// The power of the median block in the two finest bands together, over that of the mean block.
    typical: f64,
}

impl Floor {
    fn new(blocks: &[Block], field: &Field) -> Self {
        let sorted = quietest_first(blocks, [0.3, 1.0, 0.0, 0.0]);
        let quiet = &sorted[..quiet_count(blocks.len())];
        let variance = quiet.iter().map(|block| block.variance).sum::<f64>() / quiet.len() as f64;
        let fine: Vec<f64> = quiet.iter().map(|block| block.power[HIGH] + block.power[TOP]).collect();
        let mean = fine.iter().sum::<f64>() / fine.len() as f64;
        Self {
            bands: std::array::from_fn(|band| pooled(quiet, band)),
            size: variance.sqrt() / field.scale,
            typical: (median(fine) / mean).min(1.0),
        }
    }

    /// The noise is no more than this.
    fn at_most(&self) -> VarianceRatio {
        let [.., high, top] = self.bands;
        let freedom = high.freedom + top.freedom;
        let both = VarianceRatio { ratio: (high.ratio * high.freedom + top.ratio * top.freedom) / freedom, freedom };
        if top.over(high.ratio).is_below(1.0) { top } else { both }
    }

    /// A lower bound on the noise: the power in the top band of a typical block, less what a scene would put there.
    fn at_least(&self) -> VarianceRatio {
        let [.., high, top] = self.bands;
        let scene = (high.ratio - top.ratio).max(0.0) / (SCENE_DECAY - 1.0);
        VarianceRatio { ratio: self.typical * (top.ratio - scene).min(self.at_most().ratio), ..self.at_most() }
    }

    fn is_too_quiet(&self, assumptions: &Assumptions) -> bool {
        match assumptions.source {
            Source::Floor => false,
            Source::Estimate => self.size > GRAIN && self.at_most().is_below(LEAST_OF_ESTIMATE),
            Source::Sigma(_) | Source::Beta(_) | Source::Camera | Source::Map => {
                self.at_most().is_below(LEAST_OF_GIVEN)
            }
        }
    }

    fn is_too_loud(&self, field: &Field, assumptions: &Assumptions) -> bool {
        let noise = self.at_least().over(assumptions.widening());
        !assumptions.expects_rough_signal()
            && noise.against_estimate(field.freedom_of_estimate(assumptions)).is_above(MOST)
            && (assumptions.is_blurred || !self.may_be_grain(noise.ratio))
    }

    fn may_be_grain(&self, ratio: f64) -> bool {
        (ratio - 1.0).sqrt() * self.size < GRAIN && ratio < MOST_GRAIN
    }

    fn deviation(&self) -> f64 {
        self.at_most().ratio.sqrt()
    }
}

fn quietest_first(blocks: &[Block], weights: [f64; BANDS]) -> Vec<Block> {
    let loudness = |block: &Block| block.power.iter().zip(weights).map(|(power, weight)| power * weight).sum::<f64>();
    let mut sorted = blocks.to_vec();
    sorted.sort_by(|a, b| loudness(a).total_cmp(&loudness(b)));
    sorted
}

/// How many of the `blocks` count as the quiet ones: an eighth of many, and up to a half of few.
fn quiet_count(blocks: usize) -> usize {
    (blocks / 8).max((blocks / 4).min(64)).max(blocks.div_ceil(2).min(8))
}

/// The power of the top band in the quietest luminance, over that of the modelled noise.
pub(super) fn top_power(blocks: &[Block], field: &Field) -> VarianceRatio {
    Floor::new(&in_channel(blocks, 0), field).bands[TOP]
}

fn in_channel(blocks: &[Block], channel: usize) -> Vec<Block> {
    blocks.iter().filter(|block| block.channel == channel).copied().collect()
}

pub(super) fn misfit(blocks: &[Block], field: &Field, assumptions: &Assumptions) -> Option<Misfit> {
    let channels: Vec<Vec<Block>> = (0..field.channels).map(|channel| in_channel(blocks, channel)).collect();
    let floors: Vec<Floor> = channels.iter().map(|blocks| Floor::new(blocks, field)).collect();
    let quiet = floors.iter().find(|floor| floor.is_too_quiet(assumptions));
    let luminance = &floors[0];
    // What the chromas lack is more likely texture than noise.
    let is_shared = floors[1..].iter().all(|chroma| chroma.at_most().is_above(MOST));
    let loud = Some(luminance).filter(|floor| is_shared && floor.is_too_loud(field, assumptions));
    let loud = loud.or(floors[1..].iter().find(|floor| floor.is_too_loud(field, assumptions)));

    let is_fainter = |chroma: &Floor| chroma.at_most().over(luminance.at_least().ratio).is_below(CONTRAST.recip());
    if quiet.is_some() && luminance.at_least().ratio > 0.0 && floors[1..].iter().any(is_fainter) {
        return Some(Misfit::Colours);
    }
    if is_smoothed_noise(&channels[0], field, assumptions, quiet.is_some()) {
        return Some(Misfit::Correlated);
    }
    by_brightness(&channels[0], field, assumptions)
        .or_else(|| quiet.or(loud).map(|floor| Misfit::Level { ratio: floor.deviation() }))
}

/// Whether the quiet blocks are alike, and have a power that is level at first and then falls, as a scene's does not.
fn is_smoothed_noise(blocks: &[Block], field: &Field, assumptions: &Assumptions, is_too_quiet: bool) -> bool {
    if blocks.len() < MANY_BLOCKS || field.is_signal() {
        return false;
    }
    let sorted = quietest_first(blocks, [1.0, 3.0, 6.0, 0.0]);
    let count = quiet_count(blocks.len());
    let (quiet, next) = (&sorted[..count], &sorted[count..2 * count]);
    let [low, middle, high, top] = [LOW, MIDDLE, HIGH, TOP].map(|band| pooled(quiet, band).ratio);
    let first_fall = (low / middle).max(1.0);
    let is_smoothed = first_fall < PLATEAU && middle / top > FALL * first_fall && high > top;
    let is_even = pooled(next, MIDDLE).ratio < EVENNESS * middle;
    let size = (quiet.iter().map(|block| block.variance).sum::<f64>() / count as f64).sqrt() / field.scale;
    let is_too_loud = middle > PLATEAU * assumptions.widening() && is_even && !assumptions.expects_rough_signal();
    let is_too_loud = is_too_loud && blocks.len() >= 2 * MANY_BLOCKS;
    let may_be_grain = (middle - 1.0).sqrt() * size < GRAIN;
    is_smoothed && (is_too_quiet || (is_too_loud && !may_be_grain))
}

/// Compares the darkest blocks with the brightest: the outer thirds, and the far ends of an image that has enough.
fn by_brightness(blocks: &[Block], field: &Field, assumptions: &Assumptions) -> Option<Misfit> {
    let mut sorted = blocks.to_vec();
    sorted.sort_by(|a, b| a.brightness.total_cmp(&b.brightness));
    let compare = |count: usize| {
        let [dark, bright] = [&sorted[..count], &sorted[sorted.len() - count..]].map(|end| Floor::new(end, field));
        let differs = |faint: &Floor, strong: &Floor| {
            let contrast = strong.at_most().over(faint.at_most().ratio).against_estimate(faint.at_most().freedom);
            // The lower bound of one end must pass the upper bound of the other, so that texture cannot make the contrast.
            let is_stronger = count >= MANY_BLOCKS && strong.at_least().ratio > CONTRAST * faint.at_most().ratio;
            let is_faint = faint.is_too_quiet(assumptions) && !strong.is_too_quiet(assumptions);
            contrast.is_above(CONTRAST) && (is_faint || (is_stronger && strong.is_too_loud(field, assumptions)))
        };
        // Noise seldom falls with the signal, so there the texture of the dark parts is the likelier cause.
        let falls = differs(&bright, &dark)
            && bright.is_too_quiet(assumptions)
            && dark.at_least().ratio > CONTRAST * bright.at_most().ratio;
        (differs(&dark, &bright) || falls)
            .then(|| Misfit::Brightness { dark: dark.deviation(), bright: bright.deviation() })
    };
    [3, 8, 32].into_iter().map(|parts| sorted.len() / parts).filter(|&count| count >= LEAST_BLOCKS).find_map(compare)
}
