//! Periodic convolution of a grid: directly for small or separable kernels, by FFT for the rest.

use num_complex::Complex32;

use super::fft::{self, Form};
use super::wavelet::wrap;
use crate::Psf;
use crate::simd::*;

/// Past this many multiplications a pixel, the FFT is always used.
const DIRECT_TAPS: usize = 160;
/// Past this many it is already faster on the CPU, for an image with sides that suit it.
const CPU_TAPS: usize = 32;

/// `(down, right, weight)`: the output at a pixel takes `weight` times the input that far up and left of it.
pub(crate) type Tap = (isize, isize, f32);

/// The kernel as one pass of taps, or as a pass down and a pass across. `None` if that takes more than `most` taps.
fn direct_passes(psf: &Psf, most: usize) -> Option<Vec<Vec<Tap>>> {
    let passes = separate(psf).unwrap_or_else(|| vec![psf.taps().map(|(y, x, w)| (y, x, w as f32)).collect()]);
    (passes.iter().map(Vec::len).sum::<usize>() <= most).then_some(passes)
}

/// Whether a grid of this height is worth padding to sides that suit the FFT.
pub(crate) fn prefers_fft(psf: &Psf, height: usize) -> bool {
    direct_passes(psf, if height == 1 { DIRECT_TAPS } else { CPU_TAPS }).is_none()
}

/// The two factors of a kernel that is an outer product to within single precision.
fn separate(psf: &Psf) -> Option<Vec<Vec<Tap>>> {
    let Psf { height, width, weights, .. } = psf;
    // The kernel sums to 1, so if it has factors they are its marginals.
    let (down, across) = (psf.marginal(true).weights, psf.marginal(false).weights);
    let misfit: f64 = weights.iter().enumerate().map(|(i, w)| (w - down[i / width] * across[i % width]).abs()).sum();
    let centred = |factor: Vec<f64>| {
        let origin = (factor.len() / 2) as isize;
        (-origin..).zip(factor).filter(|(_, weight)| *weight != 0.0)
    };
    (misfit < 1e-6 && *height > 1 && *width > 1).then(|| {
        vec![
            centred(down).map(|(y, w)| (y, 0, w as f32)).collect(),
            centred(across).map(|(x, w)| (0, x, w as f32)).collect(),
        ]
    })
}

/// The transfer function, and that of the noise which `gibbs` adds.
pub(crate) struct Spectra {
    pub plan: fft::Plan,
    pub transfer: Vec<Complex32>,
    /// `sqrt(L - |transfer|²)`. Empty unless asked for.
    pub complement: Vec<Complex32>,
}

pub(crate) struct Blur {
    height: usize,
    width: usize,
    /// `|H|²`.
    pub lipschitz: f64,
    /// How far the kernel reaches down and across.
    pub reach: (usize, usize),
    pub passes: Option<Vec<Vec<Tap>>>,
    pub spectra: Option<Spectra>,
    /// Whether the CPU takes the FFT. A GPU takes the passes if there are any.
    pub by_fft: bool,
}

pub(crate) struct Scratch {
    /// The grid with a periodic margin on both sides of each row.
    extended: Floats,
    taps: Vec<(usize, f32)>,
    fft: Option<fft::Scratch>,
}

impl Blur {
    pub fn new(psf: &Psf, height: usize, width: usize, with_complement: bool) -> Self {
        let passes = direct_passes(psf, DIRECT_TAPS);
        let by_fft = passes.is_none() || (prefers_fft(psf, height) && fft::is_fast(height * width));
        let has_negative_lobes = psf.weights.iter().any(|&weight| weight < 0.0);
        let mut lipschitz = 1.0;
        let spectra = (by_fft || with_complement || has_negative_lobes).then(|| {
            let plan = fft::Plan::new(height, width);
            let mut kernel = vec![0.0; height * width];
            psf.taps().for_each(|(y, x, weight)| kernel[wrap(y, height) * width + wrap(x, width)] += weight as f32);
            let transfer = plan.spectrum(&mut kernel);
            if has_negative_lobes {
                lipschitz = transfer.iter().map(|gain| f64::from(gain.norm_sqr())).fold(1.0, f64::max);
            }
            let complement = |gain: &Complex32| (lipschitz as f32 - gain.norm_sqr()).max(0.0).sqrt().into();
            let complement = if with_complement { transfer.iter().map(complement).collect() } else { Vec::new() };
            Spectra { plan, transfer, complement }
        });
        Self { height, width, lipschitz, reach: (psf.height / 2, psf.width / 2), passes, spectra, by_fft }
    }

    pub fn scratch(&self) -> Scratch {
        let extended = if self.by_fft { 0 } else { self.height * (self.width + 2 * self.reach.1) };
        let fft = self.spectra.as_ref().map(|spectra| spectra.plan.scratch());
        Scratch { extended: Floats::zeros(extended), taps: Vec::with_capacity(DIRECT_TAPS), fft }
    }

    /// Replaces `grid` by `H grid`, or by `Hᵀ grid`.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, grid: &mut [f32], adjoint: bool, scratch: &mut Scratch) {
        let Some(passes) = self.passes.as_ref().filter(|_| !self.by_fft) else {
            return self.filter(simd.level(), grid, if adjoint { Form::Conjugate } else { Form::Plain }, scratch);
        };
        let Self { height, width, reach: (_, margin), .. } = *self;
        let (sign, stride) = (if adjoint { 1 } else { -1 }, width + 2 * margin);
        let Scratch { extended, taps, .. } = scratch;
        // The pass down, if there is one, fills the extended rows; the last pass reads them.
        for (y, row) in extended.chunks_exact_mut(stride).take(height).enumerate() {
            if let [down, _] = &passes[..] {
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

    /// Multiplies the spectrum of `grid` by that `form` of the transfer function. [`Form::Power`] applies `HᵀH`.
    pub fn filter(&self, level: Level, grid: &mut [f32], form: Form, scratch: &mut Scratch) {
        if let (Some(spectra), Some(fft)) = (&self.spectra, &mut scratch.fft) {
            spectra.plan.filter(level, grid, (&spectra.transfer, form), fft);
        }
    }

    /// Turns white noise into noise of covariance `L - HᵀH`.
    pub fn colour_noise(&self, level: Level, noise: &mut [f32], scratch: &mut Scratch) {
        if let (Some(spectra), Some(fft)) = (&self.spectra, &mut scratch.fft) {
            spectra.plan.filter(level, noise, (&spectra.complement, Form::Plain), fft);
        }
    }

    /// Sets to 1 every pixel that the kernel's bounding box can carry into a nonzero one, and the others to 0.
    pub fn dilate(&self, grid: &mut [f32]) {
        let Self { height, width, reach, .. } = *self;
        for (lines, line_stride, len, stride, reach) in
            [(height, width, width, 1, reach.1), (width, 1, height, width, reach.0)]
        {
            for start in (0..lines).map(|line| line * line_stride) {
                let set: Vec<i32> = (0..len).map(|i| i32::from(grid[start + i * stride] != 0.0)).collect();
                let (at, reach) = (|i: isize| set[wrap(i, len)], reach as isize);
                let mut inside: i32 = (-reach..=reach).map(at).sum();
                for i in 0..len as isize {
                    grid[start + i as usize * stride] = f32::from(inside > 0);
                    inside += at(i + reach + 1) - at(i - reach);
                }
            }
        }
    }
}
