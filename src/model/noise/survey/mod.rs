//! Measures the noise of an image from the data alone.

mod bins;
mod blocks;
mod border;
mod correlation;
mod fit;
mod flattest;
mod hot;
mod known;
mod law;
mod picture;
mod saturation;
mod variances;

use self::blocks::Blocks;
use self::correlation::Correlation;
use self::flattest::Flattest;
pub(crate) use self::hot::hot_pixels;
pub(crate) use self::known::Known;
use self::picture::{Picture, Values};
use self::variances::Variances;
use super::curve::{Camera, Curve};
use super::level::Estimate;
use super::spectrum::Spectrum;
use crate::model::space::Space;

/// With fewer independent blocks than this, they say nothing.
const LEAST_BLOCKS: usize = 12;
/// Noise below so many times the rounding of the values is not worth a model.
const FAINT: f64 = 2.0;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Survey {
    /// The deviation of a typical pixel.
    pub level: Estimate,
    /// For each of red, green and blue, the variance of a pixel. `None` if one level serves all values.
    pub curves: Option<Vec<Curve>>,
    /// If the curves are one rising straight line, or the user has said that there is a camera.
    pub camera: Option<Camera>,
    /// Of the noise over its deviation. `None` if that is white.
    pub spectrum: Option<Spectrum>,
    /// Values from here up are saturated.
    pub ceiling: Option<f32>,
    /// The sorted indices of the values in constant borders.
    pub border: Vec<u32>,
}

impl Survey {
    fn white(level: Estimate, ceiling: Option<f32>) -> Self {
        Self { level, curves: None, camera: None, spectrum: None, ceiling, border: Vec::new() }
    }
}

/// `image` has NaN in its holes.
pub(crate) fn survey(image: &[f32], space: &Space, known: &Known) -> Survey {
    let picture = Picture::new(image, space);
    let Some(values) = Values::of(image, known.full_scale) else {
        // With nothing observed, an image of zeros is as good as any.
        return survey(&[0.0; 3][..space.channels], &Space { sides: [1; 3], channels: space.channels }, known);
    };
    let border = border::find(&picture, &values);
    if !border.is_empty() {
        let mut rest = image.to_vec();
        border.iter().for_each(|&index| rest[index as usize] = f32::NAN);
        if let Some(values) = Values::of(&rest, known.full_scale) {
            let (survey, is_noisy) = measure(&Picture::new(&rest, space), &values, known);
            // Around a clean picture, a constant area is its background.
            if is_noisy {
                return Survey { border, ..survey };
            }
        }
    }
    measure(&picture, &values, known).0
}

/// Also says whether the image has noise beyond doubt.
fn measure(picture: &Picture, values: &Values, known: &Known) -> (Survey, bool) {
    let given = known.saturation.map(|saturation| saturation as f32);
    let ceiling = given.or_else(|| saturation::ceiling(picture.values, values, known.full_scale));
    let mut blocks = Blocks::of(picture, values, ceiling);
    let has_blocks = blocks.independent() >= LEAST_BLOCKS;
    if !has_blocks && known.has_camera() {
        blocks = runs_of_whole_pixels(picture, values, ceiling);
    }
    let live: Vec<usize> = (0..picture.channels).filter(|&channel| varies(picture, channel)).collect();
    let white = vec![vec![1.0; blocks.frequencies.len()]; picture.channels];
    let measure = |shapes: &[Vec<f64>]| Variances::measure(&blocks, shapes, values, ceiling, known);
    let plain = |skips_constant: bool| picture.high_pass(skips_constant).deviation(&values.sorted);
    let clean = || {
        let measured = plain(false);
        let level = Estimate::new(measured, values.clean_floor.max(values.precision()));
        // The flat top of a clean drawing is a pile too.
        let is_real = |top: &f32| !level.at_floor || measured > 0.0 && saturation::is_full_code(*top, known.full_scale);
        (Survey::white(level, given.or(ceiling.filter(is_real))), has_blocks && !level.at_floor)
    };
    let Some(mut variances) = measure(&white).filter(|_| has_blocks || known.has_camera()) else { return clean() };

    let floor = values.rounding().max(values.precision());
    let flattest = |variances: &Variances| {
        let curves = variances.curves(values, 0.25 * values.rounding());
        Flattest::measure(&blocks, &curves, &live).filter(|_| has_blocks)
    };
    let mut correlation = None;
    if let Some(first) = flattest(&variances) {
        let coloured = |flattest: &Flattest| {
            correlation::is_coloured(flattest, &blocks)
                .then(|| Correlation::in_space(flattest, &blocks, picture.channels))?
        };
        // The variances were measured as if the noise were white, and the spectrum with those variances.
        let again = coloured(&first).and_then(|guess| {
            let variances = measure(&guess.shapes(&blocks))?;
            let second = flattest(&variances).filter(|second| correlation::is_noise(second, &blocks))?;
            Some((coloured(&second)?, variances))
        });
        match again {
            Some((found, remeasured)) => (correlation, variances) = (Some(found), remeasured),
            None => correlation = Correlation::in_colour(&first, &blocks),
        }
    }

    let surest = variances.surest_deviation();
    let is_grey = picture.channels == 3
        && live.len() == 3
        && picture.values.chunks(3).all(|p| p[0].is_nan() || p[0] == p[1] && p[1] == p[2]);
    if !(known.has_camera() || variances.counts_photons(values) || surest > FAINT * values.rounding()) {
        let (survey, is_noisy) = clean();
        let spectrum = correlation.filter(|_| is_grey && !survey.level.at_floor).map(|found| found.spectrum);
        return (Survey { spectrum, ..survey }, is_noisy);
    }
    let mut curves = variances.curves(values, if known.has_camera() { values.precision() } else { floor });
    let typical = variances::typical(&curves, &blocks, values);
    let deviation = match &correlation {
        _ if !variances.is_constant() => typical.sqrt(),
        Some(found) => (typical * found.scale).sqrt(),
        None => plain(true),
    };
    let has_empty = !known.has_camera() && live.len() < picture.channels;
    for channel in (0..picture.channels).filter(|channel| has_empty && !live.contains(channel)) {
        curves[channel] = variances::of_empty_channel(typical, values);
    }
    let survey = Survey {
        level: Estimate::new(deviation, if variances.is_constant() { floor } else { values.precision() }),
        curves: (has_empty || !variances.is_constant()).then_some(curves),
        camera: variances.camera(),
        spectrum: correlation.map(|found| found.spectrum),
        ceiling,
        border: Vec::new(),
    };
    (survey, has_blocks)
}

/// For an image with too few whole blocks: its observed pixels, taken as a signal.
fn runs_of_whole_pixels(picture: &Picture, values: &Values, ceiling: Option<f32>) -> Blocks {
    let whole = picture.values.chunks_exact(picture.channels).filter(|pixel| !pixel.iter().any(|value| value.is_nan()));
    let line: Vec<f32> = whole.flatten().copied().take(picture.channels << 20).collect();
    let signal = Picture { values: &line, height: 1, width: line.len() / picture.channels, channels: picture.channels };
    Blocks::of(&signal, values, ceiling)
}

fn varies(picture: &Picture, channel: usize) -> bool {
    let mut observed = picture.values.iter().skip(channel).step_by(picture.channels).filter(|value| !value.is_nan());
    observed.next().is_some_and(|first| observed.any(|value| value != first))
}
