//! A raw mosaic as a colour image of which each pixel lacks two channels.

use std::sync::Arc;

use super::mosaic;
use super::noise::detect::{self, Detected};
use crate::api::failure::{self, ensure};
use crate::api::problem::Hints;
use crate::model::choices::given_sigma;
use crate::model::noise::profile::{NoiseProfile, Role};
use crate::{Array, Mosaic, Problem, Psf, Result, Settings};

/// The sides of the part whose greens are measured.
const LEAST_SIDE: usize = 32;
const MOST_SIDE: usize = 1024;

impl Problem {
    /// Remove the noise of a `raw` colour mosaic `[height, width]`, and find its missing colours. The maps are RGB.
    pub fn demosaic(raw: Array, mosaic: Mosaic) -> Result<Self> {
        Ok(Self::denoise(raw)?.try_with_mosaic(mosaic)?)
    }

    /// It comes after the variance, and before all that is shaped like the maps.
    pub(crate) fn try_with_mosaic(self, mosaic: Mosaic) -> failure::Result<Self> {
        let shape = self.observed.shape();
        let is_raw = matches!(shape, [(2..), (2..)]);
        ensure!(is_raw, Data, "{MOSAIC} takes one value for each pixel of an image, but the data have shape {shape:?}");
        ensure!(self.upscale() == 1, Setting, "{MOSAIC} has no {UPSCALE}");
        let is_own = |index: usize| mosaic.channel(index / 3 / shape[1], index / 3 % shape[1]) == index % 3;
        let in_colour = |map: &Arc<Array>| -> Result<_> {
            let value = |index: usize| if is_own(index) { map.values()[index / 3] } else { f32::NAN };
            Array::new(&[shape[0], shape[1], 3], (0..3 * map.values().len()).map(value).collect()).map(Arc::new)
        };
        Ok(Self {
            observed: in_colour(&self.observed)?,
            variance: self.variance.as_ref().map(in_colour).transpose()?,
            hints: Hints { raw: Some((Arc::new(self.clone()), mosaic)), ..Hints::default() },
            ..self.clone()
        })
    }
}

/// The noise of any image. That of a mosaic is measured on its four planes, in which neighbours have one colour.
pub(super) fn detect(problem: &Problem, psf: Option<&Psf>, settings: &Settings) -> failure::Result<Detected> {
    let Some((raw, mosaic)) = &problem.hints.raw else {
        return detect::detect(problem, psf, settings, given_sigma(settings));
    };
    let of_planes = psf.map(|psf| psf.resampled([1.0, 2.0, 2.0])).transpose()?;
    let found = detect::detect(&mosaic::planes(raw), of_planes.as_ref(), settings, given_sigma(settings))?;
    let found = with_the_level_of_the_greens(found, raw, *mosaic, settings)?;
    let (sources, width, own) = (mosaic::sources(raw.shape()), raw.shape()[1], found.profile);
    let in_colour = |map: &Arc<Array>| {
        let mut colours = Array::zeros(problem.observed.shape());
        sources
            .iter()
            .zip(map.values())
            .for_each(|(&pixel, &value)| colours.values_mut()[3 * pixel as usize..][..3].fill(value));
        Arc::new(colours)
    };
    let mut roles = vec![Role::Plain; 3 * own.roles.len()];
    for (pixel, &role) in sources.iter().map(|&pixel| pixel as usize).zip(own.roles.iter()) {
        roles[3 * pixel + mosaic.channel(pixel / width, pixel % width)] = role;
    }
    let profile = NoiseProfile {
        deviations: own.deviations.as_ref().map(in_colour),
        corrections: own.corrections.as_ref().map(in_colour),
        curves: own.curves.as_ref().map(|curves| vec![curves[0].clone(); 3]),
        roles: Arc::new(roles),
        // The pixels of a sensor share no noise.
        spectrum: None,
        ..own
    };
    Ok(Detected { profile, ..found })
}

/// In a plane, fine texture passes for noise. The greens lie closer together, on a grid that is turned by 45 degrees.
fn with_the_level_of_the_greens(
    found: Detected,
    raw: &Problem,
    mosaic: Mosaic,
    settings: &Settings,
) -> failure::Result<Detected> {
    let is_given = raw.variance.is_some() || raw.hints.deviations.is_some() || !detect::leaves_noise_open(settings);
    let [height, width] = raw.sides_of_a_slice();
    if is_given || height.min(width) < LEAST_SIDE {
        return Ok(found);
    }
    let [rows, columns] = [height, width].map(|side| side.min(MOST_SIDE));
    let (top, left, side) = ((height - rows) / 2, (width - columns) / 2, (rows + columns) / 2 + 1);
    let mut turned = vec![f32::NAN; side * side];
    for (y, x) in (0..rows)
        .flat_map(|y| (0..columns).map(move |x| (y, x)))
        .filter(|&(y, x)| mosaic.channel(top + y, left + x) == 1)
    {
        turned[(y + x) / 2 * side + (y + columns - x) / 2] = raw.observed.values()[(top + y) * width + left + x];
    }
    let greens = Problem {
        observed: Arc::new(Array::new(&[side; 2], turned)?),
        hints: Hints::default(),
        labels: None,
        ..raw.clone()
    };
    let own = detect::detect(&greens, None, settings, None)?;
    if own.profile.deviations.is_some() || own.profile.spectrum.is_some() || own.sigma >= found.sigma {
        return Ok(found);
    }
    let NoiseProfile { roles, ceiling, .. } = found.profile;
    Ok(Detected { profile: NoiseProfile { roles, ceiling, ..own.profile }, ..own })
}
