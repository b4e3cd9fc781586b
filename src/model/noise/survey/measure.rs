//! Puts the measurements together, for an image whose borders have been set aside.

use super::blocks::Blocks;
use super::correlation::{self, Correlation};
use super::flattest::Flattest;
use super::known::Known;
use super::outcome::Survey;
use super::picture::{Picture, Values};
use super::variances::{self, Variances};
use super::{saturation, smooth};
use crate::model::noise::level::Estimate;

/// With fewer independent blocks than this, they say nothing.
const LEAST_BLOCKS: usize = 12;
/// Noise below so many times the rounding of the values is not worth a model.
const FAINT: f64 = 2.0;
/// The most pixels that are read as a signal.
const MOST_IN_A_ROW: usize = 1 << 20;

pub(super) struct Measurement {
    pub survey: Survey,
    /// Whether flat places showed noise, and not only texture or rounding.
    pub is_noisy: bool,
}

struct Surveyor<'a> {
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
    let surveyor = Surveyor { picture, values, known, ceiling, blocks, has_blocks, live };
    let Some((variances, correlation)) = surveyor.model() else {
        return Measurement { survey: surveyor.plain(), is_noisy: false };
    };
    let over_rounding = variances.surest_deviation() / values.rounding();
    if known.has_camera() || variances.counts_photons(values) || over_rounding > FAINT {
        Measurement { survey: surveyor.modelled(&variances, correlation), is_noisy: has_blocks }
    } else {
        let survey = surveyor.plain();
        Measurement { is_noisy: over_rounding > 1.0 && !survey.level.at_floor, survey }
    }
}

impl Surveyor<'_> {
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
    fn plain(&self) -> Survey {
        let Self { values, known, .. } = self;
        let measured = self.picture.high_pass(false).deviation(&values.sorted);
        let level = Estimate::new(measured, values.clean_floor.max(values.precision()));
        // The flat top of a clean drawing is a pile too.
        let is_real = |&top: &f32| {
            known.saturation.is_some()
                || !level.at_floor
                || measured > 0.0 && saturation::is_full_code(top, known.full_scale)
        };
        let ceiling = self.ceiling.filter(is_real);
        Survey { level, curves: None, camera: None, spectrum: None, ceiling, border: Vec::new() }
    }

    fn modelled(&self, variances: &Variances, correlation: Option<Correlation>) -> Survey {
        let Self { picture, values, known, live, .. } = self;
        let floor = values.precision().max(if known.has_camera() { 0.0 } else { values.rounding() });
        let mut curves = variances.curves(values, floor);
        let typical = variances::typical(&curves, &self.blocks, values);
        let level = match (variances.is_constant(), &correlation) {
            (false, _) => Estimate::new(typical.sqrt(), values.precision()),
            (true, Some(correlation)) => Estimate::new((typical * correlation.scale).sqrt(), floor),
            (true, None) => Estimate::new(picture.high_pass(true).deviation(&values.sorted), floor),
        };
        let has_empty = !known.has_camera() && live.len() < picture.channels;
        for channel in (0..picture.channels).filter(|channel| has_empty && !live.contains(channel)) {
            curves[channel] = variances::of_empty_channel(typical, values);
        }
        Survey {
            level,
            curves: (has_empty || !variances.is_constant()).then_some(curves),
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
