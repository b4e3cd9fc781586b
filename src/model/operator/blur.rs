//! Periodic convolution of a grid: directly for small or separable kernels, by FFT for the rest.

use rustfft::num_complex::Complex32;

use super::fft;
use super::wavelet::wrap;
use crate::Psf;
use crate::simd::{Floats, Simd, weighted_sum};

/// Past this many multiplications a pixel, the FFT is faster.
const DIRECT_TAPS: usize = 160;

/// `(down, right, weight)`: the output at a pixel takes `weight` times the input that far up and left of it.
pub(crate) type Tap = (isize, isize, f32);

/// The kernel as one pass of taps, or as a pass down and a pass across. `None` if the FFT is faster.
pub(crate) fn direct_passes(psf: &Psf) -> Option<Vec<Vec<Tap>>> {
    let passes = separate(psf).unwrap_or_else(|| vec![psf.taps().map(|(y, x, w)| (y, x, w as f32)).collect()]);
    (passes.iter().map(Vec::len).sum::<usize>() <= DIRECT_TAPS).then_some(passes)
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

/// The transfer function, and that of the noise which `gibbs` adds. Both include the FFT's `1 / size`.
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
}

pub(crate) struct Scratch {
    /// The grid with a periodic margin on both sides of each row.
    extended: Floats,
    taps: Vec<(usize, f32)>,
    fft: Option<fft::Scratch>,
}

impl Blur {
    pub fn new(psf: &Psf, height: usize, width: usize, with_complement: bool) -> Self {
        let passes = direct_passes(psf);
        let has_negative_lobes = psf.weights.iter().any(|&weight| weight < 0.0);
        let mut lipschitz = 1.0;
        let spectra = (passes.is_none() || with_complement || has_negative_lobes).then(|| {
            let (plan, size) = (fft::Plan::new(height, width), (height * width) as f32);
            let mut kernel = vec![0.0; height * width];
            psf.taps().for_each(|(y, x, weight)| kernel[wrap(y, height) * width + wrap(x, width)] += weight as f32);
            let mut transfer = plan.spectrum(&mut kernel);
            if has_negative_lobes {
                lipschitz = transfer.iter().map(|gain| f64::from(gain.norm_sqr())).fold(1.0, f64::max);
            }
            let complement = |gain: &Complex32| ((lipschitz as f32 - gain.norm_sqr()).max(0.0).sqrt() / size).into();
            let complement = if with_complement { transfer.iter().map(complement).collect() } else { Vec::new() };
            transfer.iter_mut().for_each(|gain| *gain /= size);
            Spectra { plan, transfer, complement }
        });
        Self { height, width, lipschitz, reach: (psf.height / 2, psf.width / 2), passes, spectra }
    }

    pub fn scratch(&self) -> Scratch {
        let extended = if self.passes.is_some() { self.height * (self.width + 2 * self.reach.1) } else { 0 };
        let fft = self.spectra.as_ref().map(|spectra| spectra.plan.scratch());
        Scratch { extended: Floats::zeros(extended), taps: Vec::with_capacity(DIRECT_TAPS), fft }
    }

    /// Replaces `grid` by `H grid`, or by `Hᵀ grid`.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, grid: &mut [f32], adjoint: bool, scratch: &mut Scratch) {
        let Some(passes) = &self.passes else {
            if let (Some(spectra), Some(fft)) = (&self.spectra, &mut scratch.fft) {
                let sign = if adjoint { -1.0 } else { 1.0 };
                spectra.plan.filter(grid, &spectra.transfer, |gain| Complex32::new(gain.re, sign * gain.im), fft);
            }
            return;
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

    /// Replaces `grid` by `HᵀH grid`, with one pair of FFTs.
    #[inline(always)]
    pub fn apply_twice(&self, grid: &mut [f32], scratch: &mut Scratch) {
        if let (Some(spectra), Some(fft)) = (&self.spectra, &mut scratch.fft) {
            let size = (self.height * self.width) as f32;
            spectra.plan.filter(grid, &spectra.transfer, |gain| (gain * size * gain.conj()).re.into(), fft);
        }
    }

    /// Turns white noise into noise of covariance `L - HᵀH`.
    #[inline(always)]
    pub fn colour_noise(&self, noise: &mut [f32], scratch: &mut Scratch) {
        if let (Some(spectra), Some(fft)) = (&self.spectra, &mut scratch.fft) {
            spectra.plan.filter(noise, &spectra.complement, |gain| gain, fft);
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
