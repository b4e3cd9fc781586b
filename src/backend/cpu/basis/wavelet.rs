//! A wavelet transform of a whole grid. `shaders/basis/wavelet.wgsl` is the twin.

use super::haar;
use crate::model::basis::wavelet::{Family, Pyramid};
use crate::model::grid::wrap;
use crate::numerics::simd::{Floats, Simd, weighted_sum};

const MAX_TAPS: usize = 8;

/// A transform, planned for one size. Output `i` of a filter is `Σ filter[k] · input[2i + k - lead]`.
#[derive(Clone, Debug)]
pub(crate) struct Transform {
    height: usize,
    width: usize,
    levels: u32,
    /// The low-pass and the high-pass filter.
    filters: [Vec<f32>; 2],
    /// Haar on an image, which has a faster way.
    is_haar: bool,
}

/// Working memory for one [`Transform`].
pub(crate) struct Scratch {
    approximations: [Floats; 2],
    rows: Rows,
}

struct Rows {
    /// One full row, or an even and an odd half.
    whole: Floats,
    /// Two half rows, each with a periodic margin of `MAX_TAPS` on both sides.
    halves: Floats,
}

impl Transform {
    pub fn new(pyramid: Pyramid, height: usize, width: usize) -> Self {
        let is_haar = pyramid.wavelet == Family::Haar && height > 1;
        Self { height, width, levels: pyramid.levels, filters: pyramid.filters(), is_haar }
    }

    /// The same supports with positive taps, so that a coefficient is 0 only if all of its pixels are.
    pub fn supports(&self) -> Self {
        let flat = vec![1.0 / self.taps() as f32; self.taps()];
        Self { filters: [flat.clone(), flat], is_haar: false, ..*self }
    }

    fn taps(&self) -> usize {
        self.filters[0].len()
    }

    fn size(&self) -> usize {
        self.height * self.width
    }

    /// The height and width of the approximation after `level` levels.
    fn shape_at(&self, level: u32) -> (usize, usize) {
        ((self.height >> level).max(1), self.width >> level)
    }

    pub fn scratch(&self) -> Scratch {
        let (height, width) = self.shape_at(1);
        let rows = Rows { whole: Floats::zeros(self.width), halves: Floats::zeros(self.width + 8 * MAX_TAPS) };
        Scratch { approximations: [Floats::zeros(height * width), Floats::zeros(height * width)], rows }
    }

    /// `coefficients = W pixels`.
    #[inline(always)]
    pub fn analyse<S: Simd>(&self, simd: S, pixels: &[f32], coefficients: &mut [f32], scratch: &mut Scratch) {
        let [finer, coarser] = &mut scratch.approximations;
        for level in 1..=self.levels {
            let (height, width) = self.shape_at(level);
            let source = if level == 1 { pixels } else { &finer[..] };
            for row in 0..height {
                if self.is_haar {
                    let bands = haar::rows_mut(coefficients, (height, width), row);
                    haar::analyse(simd, &source[4 * row * width..], &mut coarser[row * width..][..width], bands);
                } else {
                    self.analyse_row(simd, (level, row), source, coarser, coefficients, &mut scratch.rows);
                }
            }
            std::mem::swap(finer, coarser);
            if level == self.levels {
                coefficients[..height * width].copy_from_slice(&finer[..height * width]);
            }
        }
        if self.levels == 0 {
            coefficients[..self.size()].copy_from_slice(&pixels[..self.size()]);
        }
    }

    /// One row of each band of `level`.
    #[inline(always)]
    fn analyse_row<S: Simd>(
        &self,
        simd: S,
        (level, row): (u32, usize),
        source: &[f32],
        approximation: &mut [f32],
        coefficients: &mut [f32],
        rows: &mut Rows,
    ) {
        let ((height, width), count) = (self.shape_at(level), self.taps());
        let (lead, stride) = (count / 2 - 1, width + 2 * MAX_TAPS);
        let mut taps = [(0, 0.0); MAX_TAPS];
        for down in 0..if self.height == 1 { 1 } else { 2 } {
            let line = if self.height == 1 {
                &source[..2 * width]
            } else {
                for (k, tap) in taps[..count].iter_mut().enumerate() {
                    *tap =
                        (wrap((2 * row + k) as isize - lead as isize, 2 * height) * 2 * width, self.filters[down][k]);
                }
                weighted_sum(simd, &mut rows.whole[..2 * width], source, &taps[..count]);
                &rows.whole[..2 * width]
            };
            let (even, odd) = rows.halves.split_at_mut(stride);
            for ((pair, even), odd) in
                line.as_chunks::<2>().0.iter().zip(&mut even[MAX_TAPS..]).zip(&mut odd[MAX_TAPS..])
            {
                [*even, *odd] = *pair;
            }
            wrap_margins(&mut rows.halves, width, count / 4);
            for across in 0..2 {
                for (k, tap) in taps[..count].iter_mut().enumerate() {
                    let at = 2 * MAX_TAPS + k - lead;
                    *tap = (at % 2 * stride + at / 2, self.filters[across][k]);
                }
                let band = 2 * down + across;
                let out = if band == 0 { &mut *approximation } else { &mut coefficients[band * height * width..] };
                weighted_sum(simd, &mut out[row * width..][..width], &rows.halves, &taps[..count]);
            }
        }
    }

    /// `pixels = Wᵀ coefficients`.
    #[inline(always)]
    pub fn synthesise<S: Simd>(&self, simd: S, coefficients: &[f32], pixels: &mut [f32], scratch: &mut Scratch) {
        let [coarser, finer] = &mut scratch.approximations;
        for level in (1..=self.levels).rev() {
            let (height, width) = self.shape_at(level - 1);
            let approximation = if level == self.levels { coefficients } else { &coarser[..] };
            let out = if level == 1 { &mut *pixels } else { &mut finer[..] };
            if self.is_haar {
                for (row, lines) in out.chunks_exact_mut(2 * width).take(height / 2).enumerate() {
                    let at = |band: usize| (band * height / 2 + row) * width / 2;
                    haar::synthesise(
                        simd,
                        [
                            &approximation[at(0)..],
                            &coefficients[at(1)..],
                            &coefficients[at(2)..],
                            &coefficients[at(3)..],
                        ],
                        lines,
                    );
                }
            } else {
                for (row, line) in out.chunks_exact_mut(width).take(height).enumerate() {
                    self.synthesise_row(simd, (level, row), approximation, coefficients, line, &mut scratch.rows);
                }
            }
            std::mem::swap(finer, coarser);
        }
        if self.levels == 0 {
            pixels[..self.size()].copy_from_slice(&coefficients[..self.size()]);
        }
    }

    /// One row of the approximation below `level`.
    #[inline(always)]
    fn synthesise_row<S: Simd>(
        &self,
        simd: S,
        (level, row): (u32, usize),
        approximation: &[f32],
        coefficients: &[f32],
        line: &mut [f32],
        rows: &mut Rows,
    ) {
        let ((height, width), count) = (self.shape_at(level), self.taps());
        let (lead, stride, band) = (count / 2 - 1, width + 2 * MAX_TAPS, height * width);
        let mut taps = [(0, 0.0); MAX_TAPS];
        let (low, high) = rows.halves.split_at_mut(stride);
        let (low, high) = (&mut low[MAX_TAPS..][..width], &mut high[MAX_TAPS..][..width]);
        if self.height == 1 {
            low.copy_from_slice(&approximation[..width]);
            high.copy_from_slice(&coefficients[width..2 * width]);
        } else {
            // Half of each filter's taps meet this row: those of its parity.
            let half = count / 2;
            for j in 0..half {
                let k = 2 * j + (row + lead) % 2;
                let at = wrap(((row + lead) as isize - k as isize) / 2, height) * width;
                (taps[j], taps[half + j]) = ((at, self.filters[0][k]), (2 * band + at, self.filters[1][k]));
            }
            weighted_sum(simd, high, &coefficients[band..], &taps[..count]);
            weighted_sum(simd, low, approximation, &taps[..half]);
            weighted_sum(simd, &mut rows.whole[..width], coefficients, &taps[half..count]);
            for (sum, detail) in low.iter_mut().zip(rows.whole.iter()) {
                *sum += detail;
            }
        }
        wrap_margins(&mut rows.halves, width, count / 4);
        for parity in 0..2 {
            for (j, tap) in taps[..count].iter_mut().enumerate() {
                let (filter, k) = (j % 2, j / 2 * 2 + (parity + lead) % 2);
                *tap = (filter * stride + (2 * MAX_TAPS + parity + lead - k) / 2, self.filters[filter][k]);
            }
            weighted_sum(simd, &mut rows.whole[parity * width..][..width], &rows.halves, &taps[..count]);
        }
        let (even, odd) = rows.whole.split_at(width);
        for ((pair, &even), &odd) in line.as_chunks_mut::<2>().0.iter_mut().zip(even).zip(odd) {
            *pair = [even, odd];
        }
    }
}

#[inline(always)]
fn wrap_margins(halves: &mut [f32], width: usize, reach: usize) {
    for start in [MAX_TAPS, width + 3 * MAX_TAPS] {
        for k in 0..reach {
            halves[start - 1 - k] = halves[start + width - 1 - k];
            halves[start + width + k] = halves[start + k];
        }
    }
}
