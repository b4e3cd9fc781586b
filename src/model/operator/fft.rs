//! Periodic filtering of a real grid in Fourier space, planned once.

use std::sync::Arc;

use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

/// Columns transformed together: one cache line of each row.
const STRIP: usize = 8;

/// Whether `size` has no prime factor above 7, so that its transform is fast.
pub(crate) fn is_fast(size: usize) -> bool {
    [2, 3, 5, 7].into_iter().fold(size, |mut rest, prime| {
        while rest.is_multiple_of(prime) {
            rest /= prime;
        }
        rest
    }) == 1
}

/// A spectrum is stored column after column, for the `width / 2 + 1` columns that a real grid needs.
pub(crate) struct Plan {
    height: usize,
    width: usize,
    rows: (Arc<dyn RealToComplex<f32>>, Arc<dyn ComplexToReal<f32>>),
    columns: (Arc<dyn Fft<f32>>, Arc<dyn Fft<f32>>),
}

pub(crate) struct Scratch {
    rows: Vec<Complex32>,
    strip: Vec<Complex32>,
    library: Vec<Complex32>,
}

impl Plan {
    pub fn new(height: usize, width: usize) -> Self {
        let (mut real, mut complex) = (RealFftPlanner::new(), FftPlanner::new());
        let rows = (real.plan_fft_forward(width), real.plan_fft_inverse(width));
        Self { height, width, rows, columns: (complex.plan_fft_forward(height), complex.plan_fft_inverse(height)) }
    }

    pub fn spectrum_width(&self) -> usize {
        self.width / 2 + 1
    }

    pub fn scratch(&self) -> Scratch {
        let rows = self.rows.0.get_scratch_len().max(self.rows.1.get_scratch_len());
        let columns = self.columns.0.get_inplace_scratch_len().max(self.columns.1.get_inplace_scratch_len());
        let zeros = |len| vec![Complex32::ZERO; len];
        Scratch {
            rows: zeros(self.height * self.spectrum_width()),
            strip: zeros(self.height * STRIP),
            library: zeros(rows.max(columns)),
        }
    }

    /// The spectrum of `grid`, which is overwritten.
    pub fn spectrum(&self, grid: &mut [f32]) -> Vec<Complex32> {
        let (mut scratch, mut spectrum) = (self.scratch(), Vec::new());
        self.forward_rows(grid, &mut scratch);
        for first in (0..self.spectrum_width()).step_by(STRIP) {
            let len = self.forward_strip(first, &mut scratch);
            spectrum.extend_from_slice(&scratch.strip[..len]);
        }
        spectrum
    }

    /// Multiplies the spectrum of `grid` by `shape` of each of `gains`, which must include `1 / size`.
    #[inline(always)]
    pub fn filter(
        &self,
        grid: &mut [f32],
        gains: &[Complex32],
        shape: impl Fn(Complex32) -> Complex32,
        scratch: &mut Scratch,
    ) {
        let (height, stride) = (self.height, self.spectrum_width());
        self.forward_rows(grid, scratch);
        for first in (0..stride).step_by(STRIP) {
            let len = self.forward_strip(first, scratch);
            let strip = &mut scratch.strip[..len];
            for (value, gain) in strip.iter_mut().zip(&gains[first * height..]) {
                *value *= shape(*gain);
            }
            self.columns.1.process_with_scratch(strip, &mut scratch.library);
            for (y, row) in scratch.rows.chunks_exact_mut(stride).enumerate() {
                for (value, column) in row[first..].iter_mut().zip(strip.chunks_exact(height)) {
                    *value = column[y];
                }
            }
        }
        for (spectrum, row) in scratch.rows.chunks_exact_mut(stride).zip(grid.chunks_exact_mut(self.width)) {
            // With matching lengths the only error is rounding in the imaginary part of a real bin, which it ignores.
            let _ = self.rows.1.process_with_scratch(spectrum, row, &mut scratch.library);
        }
    }

    fn forward_rows(&self, grid: &mut [f32], scratch: &mut Scratch) {
        let spectra = scratch.rows.chunks_exact_mut(self.spectrum_width());
        for (spectrum, row) in spectra.zip(grid.chunks_exact_mut(self.width)) {
            self.rows.0.process_with_scratch(row, spectrum, &mut scratch.library).expect("the lengths are the plan's");
        }
    }

    /// Transforms the columns from `first` into the strip, and returns how much of it they fill.
    fn forward_strip(&self, first: usize, scratch: &mut Scratch) -> usize {
        let (height, stride) = (self.height, self.spectrum_width());
        let strip = &mut scratch.strip[..STRIP.min(stride - first) * height];
        for (y, row) in scratch.rows.chunks_exact(stride).enumerate() {
            for (value, column) in row[first..].iter().zip(strip.chunks_exact_mut(height)) {
                column[y] = *value;
            }
        }
        self.columns.0.process_with_scratch(strip, &mut scratch.library);
        strip.len()
    }
}
