//! From an image and the files that go with it to a problem, for the command line and Python alike.

use super::mask::Holes;
use super::picture::{Kernel, Picture};
use super::sampling;
use super::units::Units;
use crate::api::failure::{Result, ensure};
use crate::api::message::{Message, message};
use crate::api::problem::Measurement;
use crate::model::noise::level::ROUNDING_NOISE;
use crate::{Array, Problem, Psf, Settings, Task};

/// What serves every image of a command.
#[derive(Default)]
pub(crate) struct Aids {
    pub kernel: Option<Kernel>,
    pub holes: Option<Holes>,
    /// In the squared counts of the image's file.
    pub variance: Option<Array>,
}

impl Aids {
    /// Mends the PSF if asked to. Returns notes on that, and on how the mask was understood.
    pub(crate) fn prepare(&mut self, mend_psf: bool) -> Vec<Message> {
        let mut notes = self.holes.as_ref().map(|holes| holes.notes.clone()).unwrap_or_default();
        if let Some(kernel) = self.kernel.as_mut().filter(|_| mend_psf) {
            let (psf, repairs) = kernel.psf.mended();
            kernel.psf = psf;
            notes.push(match repairs.is_empty() {
                true => message!("{MEND_PSF} found nothing to mend"),
                false => message!("the PSF was mended: {}", repairs.join("; ")),
            });
        }
        notes
    }

    pub(crate) fn psf(&self) -> Option<Psf> {
        self.kernel.as_ref().map(|kernel| kernel.psf.clone())
    }
}

/// An image on its way to a problem.
pub(crate) struct Observation {
    /// In the units of the run.
    pub picture: Picture,
    warnings: Vec<Message>,
}

impl Observation {
    pub(crate) fn new(picture: Picture, units: Units) -> Self {
        let mut picture = picture.in_units(units);
        let mut warnings: Vec<Message> = picture.notes.drain(..).map(Message::from).collect();
        if let Some(cause) = picture.vanishing_counts() {
            warnings.push(message!("{cause}; keep the counts with {UNITS} raw, or save the data as floats"));
        }
        Self { picture, warnings }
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
    pub(crate) fn into_problem(self, task: Task, aids: &Aids) -> Result<(Problem, Vec<Message>)> {
        let Self { picture, mut warnings } = self;
        let Picture { array: mut image, full_scale, sampling, .. } = picture;
        if let Some(holes) = &aids.holes {
            warnings.extend(holes.cut(&mut image)?);
        }
        warnings.extend(aids.kernel.as_ref().and_then(|kernel| sampling::mismatch(kernel.sampling, sampling)));
        let measurement = aids.psf().map_or(Measurement::Identity, Measurement::Blur);
        let mut problem = Problem::imaging(task, image, measurement)?.with_full_scale(full_scale)?;
        if let Some(variance) = &aids.variance {
            problem = problem.try_with_variance(scaled_variance(variance, full_scale)?)?;
        }

        if aids.holes.is_some() && !has_holes(&problem.observed) {
            warnings.push(message!(
                "the mask marks no holes: they are its non-zero pixels, or its zeros with {INVERT_MASK}"
            ));
        } else if task == Task::Inpaint && !has_holes(&problem.observed) {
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

fn scaled_variance(variance: &Array, full_scale: f64) -> Result<Array> {
    let mut scaled = variance.clone();
    for value in scaled.values_mut().iter_mut().filter(|value| value.is_normal() && **value > 0.0) {
        *value = (f64::from(*value) / (full_scale * full_scale)) as f32;
        ensure!(value.is_normal(), Data, "{VARIANCE} vanishes on the scale of the image's integers; add {UNITS} raw");
    }
    Ok(scaled)
}
