//! A user's own estimate of the image, or the denoiser that makes one.

use std::sync::Arc;

use super::failure::{self, ensure};
use super::problem::{ForeignDenoiser, Measurement};
use crate::{Array, Problem, Result};

impl Problem {
    /// Puts error bars on another program's picture, such as a network's: the adaptive prior then lies about `guide`.
    ///
    /// It has the shape of the maps and the units of the data. The posterior mean stays near it, as far as the data allow.
    pub fn with_guide(self, guide: Array) -> Result<Self> {
        Ok(self.try_with_guide(guide)?)
    }

    pub(crate) fn try_with_guide(self, guide: Array) -> failure::Result<Self> {
        self.require_no_guide()?;
        let (given, shape) = (guide.shape(), self.shape());
        ensure!(given == shape, Data, "{GUIDE} has shape {given:?}, but the maps have {shape:?}");
        ensure!(
            guide.values().iter().all(|value| value.is_finite()),
            Data,
            "{GUIDE} has NaN or infinite values, but must have no holes"
        );
        Ok(Self { guide: Some(Arc::new(guide)), ..self })
    }

    pub(crate) fn try_with_denoiser(self, denoiser: Arc<dyn ForeignDenoiser>) -> failure::Result<Self> {
        self.require_no_guide()?;
        Ok(Self { denoiser: Some(denoiser), ..self })
    }

    fn require_no_guide(&self) -> failure::Result<()> {
        let is_picture = match self.measurement {
            Measurement::Identity | Measurement::Blur(_) | Measurement::Linear(_) => true,
            Measurement::Design { .. } | Measurement::Custom(_) => false,
        };
        ensure!(is_picture, Setting, "{GUIDE} is for inpaint, deconvolve, denoise and reconstruct");
        ensure!(!self.brings_guide(), Setting, "give either one {GUIDE} or a denoiser");
        Ok(())
    }

    pub(crate) fn brings_guide(&self) -> bool {
        self.guide.is_some() || self.denoiser.is_some()
    }
}

impl dyn ForeignDenoiser {
    pub(crate) fn apply(&self, image: Array, sigma: f64) -> failure::Result<Array> {
        let shape = image.shape().to_vec();
        let clean = self.denoise(image, sigma).ok_or(crate::Error::Interrupted)?;
        ensure!(
            clean.shape() == shape,
            Data,
            "the denoiser returns shape {:?} for an image of {shape:?}",
            clean.shape()
        );
        ensure!(
            clean.values().iter().all(|value| value.is_finite()),
            Data,
            "the denoiser returns NaN or infinite values"
        );
        Ok(clean)
    }
}
