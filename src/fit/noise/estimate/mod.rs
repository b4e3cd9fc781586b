//! Measures the noise of an image from the data alone.
//!
//! Nearly everything comes from the cosines of small blocks. The flattest blocks at each level give the variance there,
//! and the flattest of all give the spectrum. Each departure from white noise has to be significant, and to matter.

mod bins;
mod blocks;
mod border;
mod correlation;
mod fit;
mod flattest;
mod hot;
mod known;
mod law;
mod measure;
mod neighbours;
mod outcome;
mod picture;
pub(super) mod places;
mod pyramid;
mod rings;
mod saturation;
mod smooth;
pub(super) mod stuck;
#[cfg(test)]
mod tests;
mod variances;

pub(crate) use self::hot::hot_pixels;
pub(crate) use self::known::Known;
use self::measure::measure;
pub(crate) use self::outcome::NoiseFindings;
use self::picture::{Picture, Values};
use crate::model::space::Space;

/// `image` has NaN in its holes.
pub(crate) fn estimate(image: &[f32], space: &Space, known: &Known) -> NoiseFindings {
    let picture = Picture::new(image, space);
    if picture.is_grey_as_colour() {
        return of_grey_as_colour(image, space, known);
    }
    let Some(values) = Values::of(image, known.full_scale) else {
        // With nothing observed, one zero is as good as anything.
        return estimate(&[0.0], &Space::line(1), known);
    };
    let border = border::find(&picture, &values);
    let without_border = || {
        let mut rest = image.to_vec();
        border.iter().for_each(|&index| rest[index as usize] = f32::NAN);
        Some(measure(&Picture::new(&rest, space), &Values::of(&rest, known.full_scale)?, known))
    };
    // Around a clean picture, a constant area is its background.
    match (!border.is_empty()).then(without_border).flatten().filter(|rest| rest.is_noisy) {
        Some(rest) => NoiseFindings { border, ..rest.findings },
        None => measure(&picture, &values, known).findings,
    }
}

/// Of three channels that are alike, and so have all their noise in the luminance.
fn of_grey_as_colour(image: &[f32], space: &Space, known: &Known) -> NoiseFindings {
    let channel: Vec<f32> = image.iter().step_by(3).copied().collect();
    let grey = estimate(&channel, &Space { channels: 1, ..*space }, known);
    NoiseFindings {
        curves: grey.curves.map(|curves| vec![curves[0].clone(); 3]),
        spectrum: (!grey.level.at_floor).then(|| correlation::of_grey(grey.spectrum.as_ref())),
        border: grey.border.iter().flat_map(|pixel| 3 * pixel..3 * pixel + 3).collect(),
        ..grey
    }
}
