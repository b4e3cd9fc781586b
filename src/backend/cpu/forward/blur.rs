//! Periodic convolution: directly for small or separable kernels, and by FFT for the rest.
//! `shaders/forward/blur.wgsl` is the twin.

use std::sync::OnceLock;

use num_complex::Complex32;

use super::fft::{self, Form};
use super::operands::{Operands, Operator, PixelGradient};
use crate::backend::cpu::patch::PatchData;
use crate::backend::cpu::simd::*;
use crate::model::forward::blur::{self, Blur, DIRECT_TAPS, Tap};
use crate::model::grid::wrap;
use crate::model::noise::DatumLoss;

pub(crate) struct Convolution {
    blur: Blur,
    /// Whether the FFT is faster here than the blur's passes, or there are none.
    by_fft: bool,
    /// A direct blur needs these only under `gibbs`.
    spectra: OnceLock<Spectra>,
    complement: OnceLock<Vec<Complex32>>,
}

struct Spectra {
    plan: fft::Plan,
    transfer: Vec<Complex32>,
}

/// A [`Convolution`] with its working memory.
pub(crate) struct Convolver<'a> {
    convolution: &'a Convolution,
    /// The grid with a periodic margin on both sides of each row.
    extended: Floats,
    taps: Vec<(usize, f32)>,
    fft: Option<fft::Scratch>,
}

impl Convolution {
    pub fn new(blur: &Blur) -> Self {
        let suits_fft = blur::prefers_fft(&blur.psf, blur.height) && blur::is_fast(blur.height * blur.width);
        let by_fft = blur.passes.is_none() || suits_fft;
        Self { blur: blur.clone(), by_fft, spectra: OnceLock::new(), complement: OnceLock::new() }
    }

    pub fn convolver(&self) -> Convolver<'_> {
        let Blur { psf, height, width, .. } = &self.blur;
        let extended = if self.by_fft { 0 } else { height * (width + 2 * blur::reach(psf)[2]) };
        Convolver {
            convolution: self,
            extended: Floats::zeros(extended),
            taps: Vec::with_capacity(DIRECT_TAPS),
            fft: None,
        }
    }

    fn plane(&self) -> usize {
        (self.blur.height * self.blur.width).next_multiple_of(CHUNK)
    }

    fn spectra(&self) -> &Spectra {
        self.spectra.get_or_init(|| {
            let Blur { psf, height, width, .. } = &self.blur;
            let plan = fft::Plan::new(*height, *width);
            Spectra { transfer: plan.spectrum(&mut blur::wrapped(psf, *height, *width)), plan }
        })
    }

    fn complement(&self) -> &[Complex32] {
        self.complement
            .get_or_init(|| self.spectra().transfer.iter().map(|&gain| self.blur.complement(gain).into()).collect())
    }
}

impl Operator for Convolution {
    fn worker(&self) -> Box<dyn PixelGradient + '_> {
        Box::new(Worker { convolver: self.convolver(), noise: Floats::default() })
    }

    /// Where the whole grid is observed, `HᵀH` takes one pair of FFTs in place of two.
    fn pull_back(&self, loss: DatumLoss, values: &Floats, weights: &Floats) -> Option<Floats> {
        let mut weights = weights.chunks(self.plane()).flat_map(|plane| &plane[..self.blur.height * self.blur.width]);
        (self.by_fft && loss.is_quadratic() && weights.all(|&weight| weight == 1.0)).then(|| {
            let mut pulled_back = values.clone();
            self.convolver().apply(Level::new(), &mut pulled_back, true);
            pulled_back
        })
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

    /// Multiplies the spectrum of each plane by that `form` of the `gains`.
    fn filter(&mut self, level: Level, grids: &mut [f32], gains: &[Complex32], form: Form) {
        let plan = &self.convolution.spectra().plan;
        let scratch = self.fft.get_or_insert_with(|| plan.scratch());
        grids.chunks_mut(self.convolution.plane()).for_each(|grid| plan.filter(level, grid, (gains, form), scratch));
    }

    #[inline(always)]
    fn convolve<S: Simd>(&mut self, simd: S, passes: &[Vec<Tap>], grid: &mut [f32], adjoint: bool) {
        let Self { convolution, extended, taps, .. } = self;
        let Blur { height, width, .. } = convolution.blur;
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

struct Worker<'a> {
    convolver: Convolver<'a>,
    noise: Floats,
}

impl PixelGradient for Worker<'_> {
    fn evaluate(&mut self, operands: Operands, gradient: &mut Floats) {
        let Operands { level, data: PatchData { pulled_back, .. }, pixels, jitter, .. } = operands;
        let convolution = self.convolver.convolution;
        gradient.copy_from_slice(pixels);
        if let Some(pulled_back) = pulled_back {
            self.convolver.filter(level, gradient, &convolution.spectra().transfer, Form::Power);
            add_multiple(level, gradient, -1.0, pulled_back);
        } else {
            self.convolver.apply(level, gradient, false);
            operands.take_residuals(gradient);
            self.convolver.apply(level, gradient, true);
        }
        if let Some(jitter) = jitter {
            if self.noise.is_empty() {
                self.noise = Floats::zeros(pixels.len());
            }
            self.noise.copy_from_slice(&jitter[pixels.len()..]);
            self.convolver.filter(level, &mut self.noise, convolution.complement(), Form::Plain);
            add_multiple(level, gradient, 1.0, &self.noise);
        }
    }
}

fn add_multiple(level: Level, sums: &mut Floats, factor: f32, values: &Floats) {
    dispatch!(level, simd => for (sum, value) in sums.lanes_mut().iter_mut().zip(values.lanes()) {
        sum.set(value.get(simd).mul_add(factor, sum.get(simd)));
    });
}
