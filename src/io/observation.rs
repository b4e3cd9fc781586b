//! From an image and the files that go with it to a problem, for the command line and Python alike.

use std::sync::Arc;

use super::geometry::{Blur, Geometry, Kernel};
use super::reading::Reading;
use super::regions::Measuring;
use super::sources::Listing;
use crate::api::failure::{Result, ensure};
use crate::api::message::{Message, message};
use crate::api::problem::{Hints, Measurement, Sources};
use crate::api::shape;
use crate::api::volume::check_voxel;
use crate::fit::noise::detect::{is_free, leaves_noise_open};
use crate::model::holes;
use crate::model::noise::level::ROUNDING_NOISE;
use crate::{Array, Problem, Psf, Settings, Task};
use hld_gpu_io::Joining;
use hld_gpu_io::Units;
use hld_gpu_io::labels::Drawing;
use hld_gpu_io::mask::Holes;
use hld_gpu_io::picture::Picture;

/// An error extension that leaves a larger share of the data without a variance is a placeholder.
const MOST_WITHOUT_VARIANCE: f64 = 0.1;
/// Flags on a larger share mean something else, such as the pixels to keep.
const MOST_FLAGGED: f64 = 0.5;
/// Floats that span fewer steps of single precision have lost digits that matter.
const LEAST_STEPS: f64 = 64.0;

/// What serves every image of a command.
pub(crate) struct Aids {
    pub geometry: Geometry,
    pub reading: Reading,
    blur: Option<Blur>,
    pub holes: Option<Holes>,
    /// In the squared counts of the image's file.
    pub variance: Option<Array>,
    pub regions: Option<Drawing>,
    pub measuring: Measuring,
    pub sources: Option<Listing>,
    /// In the units of the run.
    pub guide: Option<Array>,
    notes: Vec<Message>,
}

impl Aids {
    /// Begins with the blur, which decides how the other files are read.
    pub(crate) fn new(
        (geometry, reading): (Geometry, Reading),
        mut kernel: Option<Kernel>,
        gaussian: Option<f64>,
        mend_psf: bool,
    ) -> Result<Self> {
        let mut notes = Vec::new();
        ensure!(kernel.is_some() || !mend_psf, Setting, "{MEND_PSF} is for a measured {PSF}");
        if let Some(kernel) = kernel.as_mut().filter(|_| mend_psf) {
            let (psf, repairs) = kernel.psf.mended();
            kernel.psf = psf;
            notes.push(match repairs.is_empty() {
                true => message!("{MEND_PSF} found nothing to mend"),
                false => message!("the PSF was mended: {}", repairs.join("; ")),
            });
        }
        let blur = geometry.blur(kernel, gaussian, &mut notes)?;
        Ok(Self {
            geometry,
            reading,
            blur,
            holes: None,
            variance: None,
            regions: None,
            measuring: Measuring::default(),
            sources: None,
            guide: None,
            notes,
        })
    }

    pub(crate) fn joining(&self) -> Joining {
        self.geometry.joining(self.blur.as_ref())
    }

    /// On how the mask and the PSF were understood.
    pub(crate) fn notes(&self) -> Vec<Message> {
        self.holes.iter().flat_map(|holes| &holes.notes).chain(&self.notes).cloned().collect()
    }
}

/// An image on its way to a problem.
pub(crate) struct Observation {
    /// In the units of the run.
    pub picture: Picture,
    /// On the grid of the maps.
    pub psf: Option<Psf>,
    warnings: Vec<Message>,
}

impl Observation {
    pub(crate) fn new(picture: Picture, units: Units, aids: &Aids) -> Result<Self> {
        let mut warnings = Vec::new();
        let mut picture = aids.reading.of_data(picture, units, &mut warnings)?;
        picture.sampling = aids.geometry.sampling(picture.sampling);
        let sides = picture.array.shape();
        ensure!(
            shape::is_volume(sides) || aids.joining() != Joining::Always,
            Data,
            "{VOLUME}, or a PSF with three axes, needs a stack of slices, but the image has shape {sides:?}"
        );
        warnings.extend(last_digits(&picture).into_iter().chain(picture.notes.drain(..).map(Message::from)));
        if let Some(cause) = picture.vanishing_counts() {
            warnings.push(message!("{cause}; keep the counts with {UNITS} raw, or save the data as floats"));
        }
        let psf = aids.blur.as_ref().map(|blur| aids.geometry.psf(blur, &picture, &mut warnings)).transpose()?;
        Ok(Self { picture, psf, warnings })
    }

    /// Takes a noise level as counts where no image on the scale from 0 to 1 could have it.
    ///
    /// If the noise `is_to_be_added`, the image does not show it yet.
    pub(crate) fn check_noise_level(&mut self, settings: &mut Settings, is_to_be_added: bool) {
        let Some(sigma) = settings.sigma.or(settings.beta.map(|beta| beta.sqrt().recip())) else { return };
        let full_scale = self.picture.full_scale;
        if full_scale == 1.0 || sigma < ROUNDING_NOISE {
            return;
        }
        let range = range(&self.picture.array);
        if sigma <= if is_to_be_added || range == 0.0 { 1.0 } else { range } {
            return;
        }
        let given = match settings.beta {
            Some(beta) => message!("{BETA} {beta} makes sigma {sigma:.3}, which"),
            None => message!("{SIGMA} {sigma}"),
        };
        let cause = message!("{given} exceeds the whole range of the image, whose counts are divided by {full_scale}");
        // With lambda the model is run as given, and lambda would have to be in counts too.
        if settings.lambda.is_some() || sigma / full_scale > range {
            self.warnings.push(message!("{cause}; if it is meant in counts, add {UNITS} raw"));
            return;
        }
        settings.sigma = settings.sigma.map(|sigma| sigma / full_scale);
        settings.beta = settings.beta.map(|beta| beta * full_scale * full_scale);
        self.warnings.push(message!("{cause}, so it was taken as counts; {UNITS} raw keeps the maps in counts too"));
    }

    /// The problem, and the warnings about its inputs.
    pub(crate) fn into_problem(self, task: Task, aids: &Aids, settings: &Settings) -> Result<(Problem, Vec<Message>)> {
        let Self { picture, psf, mut warnings } = self;
        let Picture { array: mut image, full_scale, sampling, annotations, header, original, .. } = picture;
        let corner = aids.measuring.corner.or(original.map(|original| original.window.corner())).unwrap_or_default();
        if let Some(holes) = &aids.holes {
            warnings.extend(holes.cut(&mut image)?);
        }
        aids.reading.grow_mask.iter().for_each(|&reach| holes::grow(&mut image, reach));
        if annotations.is_gamma_encoded && task == Task::Deconvolve {
            warnings.push(message!(
                "the file's values have a gamma, as in sRGB, but a lens or a shake blurs linear light; if one did, add {LINEARISE}"
            ));
        }
        let deviations = annotations.deviations.filter(|_| aids.variance.is_none() && leaves_noise_open(settings));
        let hints = Hints {
            deviations: deviations
                .and_then(|own| found_deviations(own, full_scale, &mut image, &mut warnings))
                .map(Arc::new),
            flagged: found_flags(annotations.flagged, &image, settings, &mut warnings).into(),
            gain: annotations.gain.map(|gain| gain / full_scale),
            gives_voxel: aids.geometry.voxel.is_none(),
            ..Hints::default()
        };
        let measurement = psf.map_or(Measurement::Identity, Measurement::Blur);
        let mut problem = match shape::is_volume(image.shape()) {
            true => {
                let voxel = sampling.voxel().filter(|sides| check_voxel(sides).is_ok());
                Problem { voxel, ..Problem::volume(task, image, measurement)? }
            }
            false => Problem::imaging(task, image, measurement)?,
        };
        problem.hints = hints;
        problem = problem.with_full_scale(full_scale)?.try_with_upscale(aids.geometry.upscale())?;
        if let Some(variance) = &aids.variance {
            problem = problem.try_with_variance(scaled_variance(variance, full_scale)?)?;
        }
        if let Some(mosaic) = aids.geometry.mosaic {
            let is_plain = aids.geometry.psf_fit.is_none() && aids.sources.is_none();
            ensure!(is_plain, Setting, "{MOSAIC} has no {SOURCES}, and no PSF that is fitted");
            problem = problem.try_with_mosaic(mosaic.cropped(corner[1], corner[2]))?;
        }
        if let Some(fit) = aids.geometry.psf_fit {
            problem = problem.with_fitted_psf(fit, settings)?;
        }
        if let Some(listing) = &aids.sources {
            let places = listing.places(header.as_ref(), corner)?;
            ensure!(
                places.is_some() || aids.measuring.frame.is_none(),
                Setting,
                "{SERIES} follows the same points through its frames, so {SOURCES} must list them; a run on one frame finds them"
            );
            let finer = aids.blur.as_ref().and_then(|blur| aids.geometry.as_measured(blur, sampling));
            problem = problem.try_with_sources(Sources { places, finer })?;
        }
        problem = aids.measuring.give_to(aids.regions.as_ref(), corner, problem)?;
        if let Some(guide) = &aids.guide {
            problem = problem.try_with_guide(guide.clone())?;
        }
        if aids.holes.is_some() && !has_holes(&problem.observed) {
            warnings.push(message!(
                "the mask marks no holes: they are its non-zero pixels, or its zeros with {INVERT_MASK}"
            ));
        } else if task == Task::Inpaint && problem.upscale() == 1 && !has_holes(&problem.observed) {
            warnings.push(message!("the image has no holes, so this run only removes noise; mark them with {MASK}"));
        }
        Ok((problem, warnings))
    }
}

pub(crate) fn has_holes(image: &Array) -> bool {
    image.values().iter().any(|value| value.is_nan())
}

/// From the least finite value to the greatest.
fn range(image: &Array) -> f64 {
    let finite = image.values().iter().filter(|value| value.is_finite());
    let (least, most) = finite.fold((f32::MAX, f32::MIN), |(least, most), &value| (least.min(value), most.max(value)));
    (f64::from(most) - f64::from(least)).max(0.0)
}

/// Warns of data on an offset that leaves them few digits.
fn last_digits(picture: &Picture) -> Option<Message> {
    let size = f64::from(picture.array.values().iter().find(|value| value.is_finite())?.abs());
    let (range, step) = (range(&picture.array), size * f64::from(f32::EPSILON));
    (picture.full_scale == 1.0 && range < LEAST_STEPS * step && (range > 0.0 || step > 1.0)).then(|| {
        message!("the data vary only in the last of the seven digits that single precision keeps; subtract their offset of {size:.3e}")
    })
}

/// Those of the file's error extension, if it is usable. Data without one become holes.
fn found_deviations(
    mut deviations: Vec<f32>,
    full_scale: f64,
    image: &mut Array,
    warnings: &mut Vec<Message>,
) -> Option<Array> {
    deviations.iter_mut().for_each(|deviation| *deviation = (f64::from(*deviation) / full_scale) as f32);
    let data = || image.values().iter().zip(&deviations).filter(|(value, _)| !value.is_nan());
    let (all, without) = (data().count(), data().filter(|(_, deviation)| !deviation.is_normal()).count());
    if without as f64 > MOST_WITHOUT_VARIANCE * all as f64 {
        warnings.push(message!("the file's error extension gives no usable variance, so the noise is estimated"));
        return None;
    }
    if without > 0 {
        warnings.push(message!("the file's error extension gives {without} pixels no variance, so they are holes"));
    }
    for (value, deviation) in image.values_mut().iter_mut().zip(&mut deviations) {
        if value.is_nan() || !deviation.is_normal() {
            (*value, *deviation) = (f32::NAN, f32::NAN);
        }
    }
    Array::new(image.shape(), deviations).ok()
}

/// The data that the file flags, if they are to be set aside.
fn found_flags(mut flagged: Vec<u32>, image: &Array, settings: &Settings, warnings: &mut Vec<Message>) -> Vec<u32> {
    flagged.retain(|&index| !image.values()[index as usize].is_nan());
    let (count, all) = (flagged.len(), image.values().iter().filter(|value| !value.is_nan()).count());
    let cause = match count {
        0 => return flagged,
        _ if count as f64 > MOST_FLAGGED * all as f64 => message!("they are most of the image"),
        _ if !is_free(settings) => message!("{LAMBDA} and {NOISE} white take all data as they are"),
        _ => return flagged,
    };
    warnings
        .push(message!("the {count} pixels that the file flags are not set aside, since {cause}; {MASK} the bad ones"));
    Vec::new()
}

fn scaled_variance(variance: &Array, full_scale: f64) -> Result<Array> {
    let mut scaled = variance.clone();
    for value in scaled.values_mut().iter_mut().filter(|value| value.is_normal() && **value > 0.0) {
        *value = (f64::from(*value) / (full_scale * full_scale)) as f32;
        ensure!(value.is_normal(), Data, "{VARIANCE} vanishes on the scale of the image's integers; add {UNITS} raw");
    }
    Ok(scaled)
}

/// The `frames` of a film or the pieces of a stack one below another, to measure their camera on. Signals have none.
pub(crate) fn one_below_another(frames: &[Arc<Array>]) -> Option<Arc<Array>> {
    let mut shape = frames.first().map(|first| first.shape().to_vec()).filter(|shape| shape.len() > 1)?;
    shape[0] *= frames.len();
    Array::new(&shape, frames.iter().flat_map(|frame| frame.values()).copied().collect()).ok().map(Arc::new)
}
