//! Periodic convolution: directly for small or separable kernels, and by FFT for the rest.
//! `shaders/forward/blur.wgsl` is the twin.

use std::sync::OnceLock;

use super::fft::{self, Form, Spectrum};
use crate::backend::cpu::simd::*;
use crate::model::forward::blur::{self, Blur, DIRECT_TAPS, Tap};
use crate::model::grid::wrap;

pub(crate) struct Convolution {
    pub(super) blur: Blur,
    /// Whether the FFT is faster here than the blur's passes, or there are none.
    pub(super) by_fft: bool,
    /// A direct blur needs these only under `gibbs`.
    spectra: OnceLock<Spectra>,
    complement: OnceLock<Spectrum>,
}

struct Spectra {
    plan: fft::Plan,
    transfer: Spectrum,
}

/// A [`Convolution`] with its working memory.
pub(crate) struct Convolver<'a> {
    convolution: &'a Convolution,
    /// The grid with a periodic margin on both sides of each row.
    extended: Floats,
    taps: Vec<(usize, f32)>,
    fft: fft::Scratch,
}

impl Convolution {
    pub fn new(blur: &Blur) -> Self {
        let suits_fft = blur::prefers_fft(&blur.psf, blur.sides) && blur::is_fast(blur.points());
        let by_fft = blur.passes.is_none() || suits_fft;
        Self { blur: blur.clone(), by_fft, spectra: OnceLock::new(), complement: OnceLock::new() }
    }

    pub fn convolver(&self) -> Convolver<'_> {
        let Blur { psf, sides: [_, height, width], .. } = &self.blur;
        let extended = if self.by_fft { 0 } else { height * (width + 2 * blur::reach(psf)[2]) };
        Convolver {
            convolution: self,
            extended: Floats::zeros(extended),
            taps: Vec::with_capacity(DIRECT_TAPS),
            fft: fft::Scratch::default(),
        }
    }

    pub(super) fn plane(&self) -> usize {
        self.blur.points().next_multiple_of(CHUNK)
    }

    fn spectra(&self) -> &Spectra {
        self.spectra.get_or_init(|| {
            let Blur { psf, sides, .. } = &self.blur;
            let plan = fft::Plan::new(*sides);
            Spectra { transfer: plan.spectrum(&mut blur::wrapped(psf, *sides)), plan }
        })
    }

    fn complement(&self) -> &Spectrum {
        self.complement.get_or_init(|| self.spectra().transfer.map(|gain| self.blur.complement(gain)))
    }
}

impl Convolver<'_> {
    /// Replaces each plane of `grids` by `H` times it, or by `Hᵀ` times it.
    pub fn apply(&mut self, level: Level, grids: &mut [f32], adjoint: bool) {
        let convolution = self.convolution;
        match &convolution.blur.passes {
            Some(passes) if !convolution.by_fft => {
                for grid in grids.chunks_mut(convolution.plane()) {
                    dispatch!(level, simd => self.convolve(simd, passes, grid, adjoint));
                }
            }
            _ => self.filter(
                level,
                grids,
                &convolution.spectra().transfer,
                if adjoint { Form::Conjugate } else { Form::Plain },
            ),
        }
    }

    /// Replaces each plane by `HᵀH` times it.
    pub(super) fn apply_twice(&mut self, level: Level, grids: &mut [f32]) {
        self.filter(level, grids, &self.convolution.spectra().transfer, Form::Power);
    }

    /// Turns white noise into noise of covariance `L - HᵀH`.
    pub(super) fn colour(&mut self, level: Level, noise: &mut [f32]) {
        self.filter(level, noise, self.convolution.complement(), Form::Plain);
    }

    /// Multiplies the spectrum of each plane by that `form` of the `gains`.
    fn filter(&mut self, level: Level, grids: &mut [f32], gains: &Spectrum, form: Form) {
        let (plan, scratch) = (&self.convolution.spectra().plan, &mut self.fft);
        grids.chunks_mut(self.convolution.plane()).for_each(|grid| plan.filter(level, grid, (gains, form), scratch));
    }

    #[inline(always)]
    fn convolve<S: Simd>(&mut self, simd: S, passes: &[Vec<Tap>], grid: &mut [f32], adjoint: bool) {
        let Self { convolution, extended, taps, .. } = self;
        let [_, height, width] = convolution.blur.sides;
        let margin = blur::reach(&convolution.blur.psf)[2];
        let sign = if adjoint { 1 } else { -1 };
        let stride = width + 2 * margin;
        // The pass down, if there is one, fills the extended rows; the last pass reads them.
        for (y, row) in extended.chunks_exact_mut(stride).take(height).enumerate() {
            if let [down, _] = passes {
                taps.clear();
                taps.extend(down.iter().map(|&(dy, _, weight)| (wrap(y as isize + sign * dy, height) * width, weight)));
                weighted_sum(simd, &mut row[margin..][..width], grid, taps);
            } else {
                row[margin..][..width].copy_from_slice(&grid[y * width..][..width]);
            }
            for k in 0..margin {
                row[margin - 1 - k] = row[margin + width - 1 - k];
                row[margin + width + k] = row[margin + k];
            }
        }
        for (y, row) in grid.chunks_exact_mut(width).take(height).enumerate() {
            taps.clear();
            taps.extend(passes[passes.len() - 1].iter().map(|&(dy, dx, weight)| {
                (wrap(y as isize + sign * dy, height) * stride + (margin as isize + sign * dx) as usize, weight)
            }));
            weighted_sum(simd, row, extended, taps);
        }
    }
}
