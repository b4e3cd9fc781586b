//! `--simulate`: takes an image for the truth, and degrades it as its task would have.

use super::{Aids, Observation};
use crate::api::failure::{Result, ensure};
use crate::{Array, Degradation, Settings, Task};

/// The share of pixels that a simulated inpainting loses.
const MISSING: f64 = 0.3;

pub(crate) struct Simulated {
    pub truth: Array,
    pub sigma: f64,
    pub missing: f64,
}

impl Observation {
    /// Noise that is chosen here goes into `settings` as known.
    pub(crate) fn simulate(
        &mut self,
        task: Task,
        aids: &Aids,
        missing: Option<f64>,
        settings: &mut Settings,
    ) -> Result<Simulated> {
        ensure!(aids.geometry.upscale() == 1, Setting, "{SIMULATE} makes no coarser data, so it takes no {UPSCALE}");
        ensure!(aids.geometry.psf_fit.is_none(), Setting, "{SIMULATE} needs a known blur, and cannot fit one");
        ensure!(aids.measuring.frame.is_none(), Setting, "{SIMULATE} takes one image, and no {SERIES}");
        let (image, psf) = (&mut self.picture.array, self.psf.clone());
        let of_peak = if task == Task::Deconvolve { 0.02 } else { 0.1 };
        let given = settings.sigma.or(settings.beta.map(|beta| beta.sqrt().recip()));
        let sigma = given.unwrap_or_else(|| *settings.sigma.insert(of_peak * peak(image)));
        let missing = missing.unwrap_or(if task == Task::Inpaint && aids.holes.is_none() { MISSING } else { 0.0 });
        let degraded =
            Degradation { psf, boundary: settings.boundary, sigma, missing, seed: settings.seed }.try_apply(image)?;
        self.picture.annotations = Default::default();
        Ok(Simulated { truth: std::mem::replace(image, degraded), sigma, missing })
    }
}

/// 1 for an image within [0, 1], and its range otherwise.
pub(crate) fn peak(image: &Array) -> f64 {
    let finite = image.values().iter().filter(|value| value.is_finite()).map(|&value| f64::from(value));
    let (least, most) = finite.fold((f64::MAX, f64::MIN), |(least, most), value| (least.min(value), most.max(value)));
    if (least >= 0.0 && most <= 1.0) || least >= most { 1.0 } else { most - least }
}
