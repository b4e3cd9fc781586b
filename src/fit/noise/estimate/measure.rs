//! Puts the measurements together, for an image whose borders have been set aside.

use super::blocks::Blocks;
use super::correlation::{self, Correlation};
use super::flattest::Flattest;
use super::known::Known;
use super::outcome::NoiseFindings;
use super::picture::{Picture, Values};
use super::variances::{self, Variances};
use super::{pyramid, saturation, smooth};
use crate::model::noise::level::{self, Estimate};

/// With fewer independent blocks than this, they say nothing.
const LEAST_BLOCKS: usize = 12;
/// Noise below so many times the rounding of the values is not worth a model.
const FAINT: f64 = 2.0;
/// A median misses noise that is mostly zeros, as after JPEG. It yields to a mean that is this many times larger.
const HEAVY_TAILS: f64 = 1.25;
/// The most pixels that are read as a signal.
const MOST_IN_A_ROW: usize = 1 << 20;

pub(super) struct Measurement {
    pub findings: NoiseFindings,
    /// Whether flat places showed noise, and not only texture or rounding.
    pub is_noisy: bool,
}

struct Estimator<'a> {
    picture: &'a Picture<'a>,
    values: &'a Values,
    known: &'a Known,
    ceiling: Option<f32>,
    blocks: Blocks,
    /// Whether enough whole blocks of the image were found.
    has_blocks: bool,
    /// The channels that are not constant.
    live: Vec<usize>,
}

pub(super) fn measure(picture: &Picture, values: &Values, known: &Known) -> Measurement {
    let given = known.saturation.map(|saturation| saturation as f32);
    let ceiling = given.or_else(|| saturation::ceiling(picture.values, values, known.full_scale));
    let mut blocks = Blocks::of(picture, values, ceiling);
    let has_blocks = blocks.independent() >= LEAST_BLOCKS;
    if !has_blocks && known.has_camera() {
        blocks = runs_of_whole_pixels(picture, values, ceiling);
    }
    let live = (0..picture.channels).filter(|&channel| picture.varies(channel)).collect();
    let estimator = Estimator { picture, values, known, ceiling, blocks, has_blocks, live };
    if let Some(findings) = estimator.processed() {
        return Measurement { findings, is_noisy: true };
    }
    let Some((variances, correlation)) = estimator.model() else {
        return Measurement { findings: estimator.plain(), is_noisy: false };
    };
    // Smooth noise is faint in a pixel, and yet strong at low frequencies.
    let gain = correlation.as_ref().map_or(1.0, |correlation| (correlation.low_gain() / FAINT).max(1.0));
    let over_rounding = gain * variances.surest_deviation() / values.rounding();
    if known.has_camera() || variances.counts_photons(values) || over_rounding > FAINT {
        Measurement { findings: estimator.modelled(&variances, correlation), is_noisy: has_blocks }
    } else {
        let findings = estimator.plain();
        Measurement { is_noisy: over_rounding > 1.0 && !findings.level.at_floor, findings }
    }
}

impl Estimator<'_> {
    /// The noise that a camera's processing has left in a colour photograph.
    fn processed(&self) -> Option<NoiseFindings> {
        let may_be = self.known.is_noisy && !self.known.has_camera() && self.live.len() == 3;
        let correlation = may_be.then(|| pyramid::correlation(self.picture))??;
        let (sigma, spectrum) = (correlation.scale.sqrt(), correlation.spectrum);
        (sigma * spectrum.strongest().sqrt() > FAINT * self.values.rounding()).then(|| NoiseFindings {
            level: Estimate::new(sigma, self.values.precision()),
            curves: None,
            camera: None,
            spectrum: Some(spectrum),
            ceiling: self.ceiling,
            border: Vec::new(),
        })
    }

    fn model(&self) -> Option<(Variances, Option<Correlation>)> {
        let white = vec![vec![1.0; self.blocks.frequencies.len()]; self.picture.channels];
        let variances = self.variances(&white).filter(|_| self.has_blocks || self.known.has_camera())?;
        let Some(flattest) = self.flattest(&variances, &white) else { return Some((variances, None)) };
        Some(match self.correlated(&flattest) {
            Some((variances, correlation)) => (variances, Some(correlation)),
            None => (variances, Correlation::in_colour(&flattest, &self.blocks)),
        })
    }

    /// The first variances were measured as if the noise were white. If it is not, both are measured again.
    fn correlated(&self, first: &Flattest) -> Option<(Variances, Correlation)> {
        let blocks = &self.blocks;
        if !correlation::is_coloured(first, blocks) {
            return None;
        }
        let shapes = smooth::shapes(first, blocks, &self.live)?;
        let variances = self.variances(&shapes)?;
        let second = self.flattest(&variances, &shapes)?;
        if !(correlation::is_coloured(&second, blocks) && correlation::is_noise(&second, blocks)) {
            return None;
        }
        Some((variances, Correlation::in_space(&second, blocks)?))
    }

    fn variances(&self, shapes: &[Vec<f64>]) -> Option<Variances> {
        Variances::measure(&self.blocks, shapes, self.values, self.ceiling, self.known)
    }

    fn flattest(&self, variances: &Variances, shapes: &[Vec<f64>]) -> Option<Flattest> {
        let shape = &shapes[*self.live.first().filter(|_| self.has_blocks)?];
        // Rounding alone leaves a deviation of 0.29 steps.
        let curves = variances.curves(self.values, 0.25 * self.values.rounding());
        Flattest::measure(&self.blocks, &curves, &self.live, shape)
    }

    /// White noise, where the blocks show none or are too few.
    fn plain(&self) -> NoiseFindings {
        let Self { values, known, .. } = self;
        let measured = self.picture.high_pass(values, false);
        let floor = level::floor(&level::sorted_sample(self.picture.values, level::SAMPLE));
        let level = Estimate::new(measured, floor.max(values.precision()));
        // The flat top of a clean drawing is a pile too.
        let is_real = |&top: &f32| {
            known.saturation.is_some()
                || !level.at_floor
                || measured > 0.0 && saturation::is_full_code(top, known.full_scale)
        };
        let ceiling = self.ceiling.filter(is_real);
        NoiseFindings { level, curves: None, camera: None, spectrum: None, ceiling, border: Vec::new() }
    }

    fn modelled(&self, variances: &Variances, correlation: Option<Correlation>) -> NoiseFindings {
        let Self { picture, values, known, live, .. } = self;
        let floor = values.precision().max(if known.has_camera() { 0.0 } else { values.rounding() });
        let mut curves = variances.curves(values, floor);
        let typical = variances::typical(&curves, &self.blocks, values);
        let level = match (variances.constant(), &correlation) {
            (None, _) => Estimate::new(typical.sqrt(), values.precision()),
            (Some(variance), Some(correlation)) => Estimate::new((variance * correlation.scale).sqrt(), floor),
            (Some(variance), None) => {
                let usual = picture.high_pass(values, true);
                Estimate::new(if variance.sqrt() > HEAVY_TAILS * usual { variance.sqrt() } else { usual }, floor)
            }
        };
        let has_empty = !known.has_camera() && live.len() < picture.channels;
        for channel in (0..picture.channels).filter(|channel| has_empty && !live.contains(channel)) {
            curves[channel] = variances::of_empty_channel(typical, values);
        }
        NoiseFindings {
            level,
            curves: (has_empty || variances.constant().is_none()).then_some(curves),
            camera: variances.camera(),
            spectrum: correlation.map(|correlation| correlation.spectrum),
            ceiling: self.ceiling,
            border: Vec::new(),
        }
    }
}

/// For an image with too few whole blocks: its observed pixels, taken as a signal.
fn runs_of_whole_pixels(picture: &Picture, values: &Values, ceiling: Option<f32>) -> Blocks {
    let channels = picture.channels;
    let whole = picture.values.chunks_exact(channels).filter(|pixel| !pixel.iter().any(|value| value.is_nan()));
    let line: Vec<f32> = whole.take(MOST_IN_A_ROW).flatten().copied().collect();
    Blocks::of(&Picture { values: &line, height: 1, width: line.len() / channels, channels }, values, ceiling)
}
