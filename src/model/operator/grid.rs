//! The gradient on a whole padded grid: any wavelet, with a mask, a blur or a user's own likelihood.

use std::sync::Arc;

use super::blur::{self, Blur};
use super::colour::{FROM_RGB, TO_RGB, rotate_planes};
use super::fft::Form;
use super::wavelet::{self, Transform};
use super::{Signals, residual};
use crate::Likelihood;
use crate::model::patch::{NO_LIMIT, OUTSIDE, Patch};
use crate::simd::*;

pub(crate) struct Grid {
    pub transform: Transform,
    pub channels: usize,
    pub blur: Option<Blur>,
    pub custom: Option<Custom>,
}

/// A user's likelihood, with what converts to and from the user's units.
pub(crate) struct Custom {
    pub likelihood: Arc<dyn Likelihood>,
    pub values: usize,
    pub unit: f32,
    pub offsets: [f32; 3],
}

pub(crate) struct Scratch {
    wavelet: wavelet::Scratch,
    blur: Option<blur::Scratch>,
    misfit: Floats,
    noise: Floats,
    /// The image and the gradient as a user's likelihood sees them.
    custom: [Vec<f32>; 2],
}

impl Grid {
    /// The floats in one channel.
    pub fn plane(&self) -> usize {
        self.transform.size().next_multiple_of(CHUNK)
    }

    /// `Hᵀy` if the gradient is `HᵀH pixels - Hᵀy` and takes FFTs, of which that saves half. Else nothing.
    pub fn pull_back(&self, patch: &Patch) -> Floats {
        let mut limits = patch.limit.chunks(self.plane()).flat_map(|plane| &plane[..self.transform.size()]);
        let Some(blur) = self.blur.as_ref().filter(|blur| blur.by_fft && limits.all(|&limit| limit == NO_LIMIT)) else {
            return Floats::default();
        };
        let (mut data, mut scratch) = (patch.data.clone(), blur.scratch());
        for channel in data.chunks_exact_mut(self.plane()) {
            dispatch!(Level::new(), simd => blur.apply(simd, channel, true, &mut scratch));
        }
        data
    }

    pub fn scratch(&self) -> Scratch {
        let values = self.custom.as_ref().map_or(0, |custom| custom.values);
        Scratch {
            wavelet: self.transform.scratch(),
            blur: self.blur.as_ref().map(Blur::scratch),
            misfit: Floats::zeros(self.channels * self.plane()),
            noise: Floats::default(),
            custom: [vec![0.0; values], vec![0.0; values]],
        }
    }

    #[inline(always)]
    pub fn gradient<S: Simd>(&self, simd: S, signals: Signals, scratch: &mut Scratch) {
        let Signals { patch, x, pixels, gradient, jitter } = signals;
        let plane = self.plane();
        for (x, pixels) in x.chunks_exact(plane).zip(pixels.chunks_exact_mut(plane)) {
            self.transform.synthesise(simd, x, pixels, &mut scratch.wavelet);
        }
        if self.channels == 3 {
            rotate_planes(&TO_RGB, pixels);
        }
        match &self.custom {
            Some(custom) => custom.gradient(patch, pixels, &mut scratch.misfit, &mut scratch.custom),
            None => self.pixel_gradient(simd, patch, pixels, jitter, scratch),
        }
        if self.channels == 3 {
            rotate_planes(&FROM_RGB, &mut scratch.misfit);
        }
        for (misfit, gradient) in scratch.misfit.chunks_exact(plane).zip(gradient.chunks_exact_mut(plane)) {
            self.transform.analyse(simd, misfit, gradient, &mut scratch.wavelet);
        }
    }

    /// `misfit = Hᵀ residual(H pixels)`.
    #[inline(always)]
    fn pixel_gradient<S: Simd>(
        &self,
        simd: S,
        patch: &Patch,
        pixels: &Floats,
        jitter: Option<&Floats>,
        scratch: &mut Scratch,
    ) {
        let Scratch { misfit, noise, blur, .. } = scratch;
        let mut blur = self.blur.as_ref().zip(blur.as_mut());
        misfit.copy_from_slice(pixels);
        if let Some((blur, scratch)) = blur.as_mut().filter(|_| !patch.pulled_back.is_empty()) {
            for channel in misfit.chunks_exact_mut(self.plane()) {
                blur.filter(simd.level(), channel, Form::Power, scratch);
            }
            misfit.iter_mut().zip(patch.pulled_back.iter()).for_each(|(value, data)| *value -= data);
        }
        for adjoint in [false, true].into_iter().filter(|_| patch.pulled_back.is_empty()) {
            if adjoint {
                let data = patch.data.lanes().iter().zip(patch.limit.lanes());
                for (at, (value, (data, limit))) in misfit.lanes_mut().iter_mut().zip(data).enumerate() {
                    value.set(residual(value.get(simd), data, limit, jitter.map(|noise| &noise.lanes()[at])));
                }
            }
            if let Some((blur, scratch)) = &mut blur {
                for channel in misfit.chunks_exact_mut(self.plane()) {
                    blur.apply(simd, channel, adjoint, scratch);
                }
            }
        }
        if let (Some((blur, scratch)), Some(jitter)) = (blur, jitter) {
            if noise.is_empty() {
                *noise = Floats::zeros(self.plane());
            }
            let white = jitter[pixels.len()..].chunks_exact(self.plane());
            for (channel, white) in misfit.chunks_exact_mut(self.plane()).zip(white) {
                noise.copy_from_slice(white);
                blur.colour_noise(simd.level(), noise, scratch);
                channel.iter_mut().zip(noise.iter()).for_each(|(sum, noise)| *sum += noise);
            }
        }
    }
}

impl Custom {
    fn gradient(&self, patch: &Patch, pixels: &[f32], out: &mut [f32], [image, gradient]: &mut [Vec<f32>; 2]) {
        let plane = pixels.len() / patch.channels;
        for (slot, (&source, pixel)) in patch.source.iter().zip(pixels).enumerate() {
            if source != OUTSIDE {
                image[source as usize] = pixel * self.unit + self.offsets[slot / plane];
            }
        }
        self.likelihood.gradient(image, gradient);
        for (&source, out) in patch.source.iter().zip(out) {
            *out = if source == OUTSIDE { 0.0 } else { gradient[source as usize] / self.unit };
        }
    }
}
