//! Periodic filtering of a real grid in Fourier space, planned once. `shaders/forward/fft.wgsl` is the twin.
//!
//! Two neighbouring pixels are read as one complex number, so a row takes a transform of half its length. Column `m` of
//! the result and its mirror image then hold, between them, columns `m` and `m + width / 2` of the real spectrum. The
//! weights that part them are constant down a column, so parting, filtering and joining make one vector loop.
//! A row of odd length has no imaginary part, and both columns of its pair are column `m`.
//!
//! In a volume the slices lie one below the other, and each column is itself a grid, which takes two transforms.

use std::ops::{Add, Mul, Neg, Sub};
use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};
use fearless_simd::f64x8;
use num_complex::{Complex, Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use crate::backend::cpu::simd::*;
use crate::model::space::PerAxis;

/// Complex numbers in a vector, and so the rows that are transformed and transposed together.
const BLOCK: usize = LANES / 2;

/// What a filter takes of each gain.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    Plain,
    Conjugate,
    /// The squared magnitude.
    Power,
}

/// A spectrum is stored as pairs of columns.
pub(crate) struct Plan {
    /// The rows of all slices.
    height: usize,
    width: usize,
    /// The complex numbers in a row.
    packed: usize,
    /// From one column to the next in the scratch. Large powers of two would compete for the same lines of cache.
    stride: usize,
    /// Forward and inverse.
    rows: [Arc<dyn Fft<f32>>; 2],
    columns: [Arc<dyn Fft<f32>>; 2],
    /// In a volume.
    deep: Option<[Arc<dyn Fft<f32>>; 2]>,
    /// For each pair, the phase of a delay by one pixel, over `i`.
    twiddles: Vec<Complex32>,
}

pub(crate) struct Scratch {
    /// One for each complex number of a row, and a spare.
    columns: Floats,
    /// A block of rows, if their length is odd.
    odd_rows: Vec<Complex32>,
    /// For RustFFT, after the room for one column of a volume.
    library: Floats,
}

impl Plan {
    pub fn new([depth, rows, width]: PerAxis) -> Self {
        let height = depth * rows;
        let (mut planner, packed) = (FftPlanner::new(), if width.is_multiple_of(2) { width / 2 } else { width });
        let [rows, columns, deep] =
            [packed, rows, depth].map(|len| [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)]);
        let twiddle = |m: usize| Complex64::cis(-std::f64::consts::TAU * (m as f64 / width as f64 + 0.25));
        let twiddles = (0..=packed / 2).map(twiddle).map(|t| Complex32::new(t.re as f32, t.im as f32)).collect();
        let stride = if height.is_multiple_of(4 * BLOCK) { height + BLOCK } else { height };
        Self { height, width, packed, stride, rows, columns, deep: (depth > 1).then_some(deep), twiddles }
    }

    pub fn scratch(&self) -> Scratch {
        let library = self.rows.iter().chain(&self.columns).chain(self.deep.iter().flatten());
        let library = library.map(|fft| fft.get_inplace_scratch_len().max(fft.get_outofplace_scratch_len())).max();
        Scratch {
            columns: Floats::zeros(2 * (self.packed + 1) * self.stride),
            odd_rows: vec![Complex32::ZERO; self.width % 2 * BLOCK.min(self.height) * self.width],
            library: Floats::zeros(2 * (library.unwrap_or(0) + self.deep.as_ref().map_or(0, |_| self.height))),
        }
    }

    /// The spectrum of `grid`, which is overwritten.
    pub fn spectrum(&self, grid: &mut [f32]) -> Vec<Complex32> {
        let (mut scratch, mut spectrum) = (self.scratch(), Vec::new());
        self.forward_rows(Level::new(), grid, &mut scratch);
        for (m, &twiddle) in self.twiddles.iter().enumerate() {
            let [column, mirror] =
                self.forward_pair(Level::new(), m, cast_slice_mut(&mut scratch.columns), &mut scratch.library);
            for half in 0..2 {
                spectrum.extend(column.iter().zip(&*mirror).map(|(&a, &b)| 0.5 * part([a, b], twiddle)[half]));
            }
        }
        spectrum
    }

    /// Multiplies the spectrum of `grid` by that `form` of the spectrum `gains`.
    pub fn filter(&self, level: Level, grid: &mut [f32], (gains, form): (&[Complex32], Form), scratch: &mut Scratch) {
        self.forward_rows(level, grid, scratch);
        let (height, scale) = (self.height, 0.25 / (self.height * self.packed) as f32);
        let Scratch { columns, library, .. } = scratch;
        dispatch!(level, simd => {
            for (m, (&twiddle, gains)) in self.twiddles.iter().zip(gains.chunks_exact(2 * height)).enumerate() {
                let [column, mirror] = self.forward_pair(level, m, cast_slice_mut(columns), library);
                let (low, high) = gains.split_at(height);
                let whole = height - height % LANES;
                for y in (0..whole).step_by(LANES) {
                    let (pair, gains) = ([load(simd, column, y), load(simd, mirror, y)], [load(simd, low, y), load(simd, high, y)]);
                    let [a, b] = filter_pair(pair, gains, form, twiddle, scale);
                    store(a, column, y);
                    store(b, mirror, y);
                }
                for y in whole..height {
                    [column[y], mirror[y]] = filter_pair([column[y], mirror[y]], [low[y], high[y]], form, twiddle, scale);
                }
                self.transform_columns(level, [mirror, column], library, true);
            }
        });
        self.inverse_rows(level, grid, scratch);
    }

    /// Transforms column `m`, and its mirror image backwards, which brings opposite frequencies side by side.
    #[inline(always)]
    fn forward_pair<'a>(
        &self,
        level: Level,
        m: usize,
        columns: &'a mut [Complex32],
        library: &mut [f32],
    ) -> [&'a mut [Complex32]; 2] {
        let Self { height, packed, stride, .. } = *self;
        let is_own_mirror = m == 0 || 2 * m == packed;
        let (before, mirror) = columns.split_at_mut(stride * if is_own_mirror { packed } else { packed - m });
        let (column, mirror) = (&mut before[m * stride..][..height], &mut mirror[..height]);
        if is_own_mirror {
            mirror.copy_from_slice(column);
        }
        self.transform_columns(level, [column, mirror], library, false);
        [column, mirror]
    }

    /// The first forwards and the second backwards. The spectrum of a volume's column is transposed, until the way back.
    fn transform_columns(&self, level: Level, pair: [&mut [Complex32]; 2], library: &mut [f32], is_back: bool) {
        for (way, column) in pair.into_iter().enumerate().filter(|_| self.height > 1) {
            let Some(deep) = &self.deep else {
                self.columns[way].process_with_scratch(column, cast_slice_mut(library));
                continue;
            };
            let (turned, library) = cast_slice_mut::<_, Complex32>(library).split_at_mut(self.height);
            let [first, second] =
                if is_back { [&deep[way], &self.columns[way]] } else { [&self.columns[way], &deep[way]] };
            first.process_with_scratch(column, library);
            transpose(level, (second.len(), first.len()), (column, first.len()), (turned, second.len()));
            second.process_outofplace_with_scratch(turned, column, library);
        }
    }

    fn forward_rows(&self, level: Level, grid: &mut [f32], Scratch { columns, odd_rows, library }: &mut Scratch) {
        for (block, pixels) in grid[..self.height * self.width].chunks_mut(BLOCK * self.width).enumerate() {
            let count = pixels.len() / self.width;
            odd_rows.iter_mut().zip(&*pixels).for_each(|(value, &pixel)| *value = pixel.into());
            let rows = if odd_rows.is_empty() { cast_slice_mut(pixels) } else { &mut odd_rows[..pixels.len()] };
            self.rows[0].process_with_scratch(rows, cast_slice_mut(library));
            let columns = &mut cast_slice_mut(columns)[block * BLOCK..];
            transpose(level, (count, self.packed), (rows, self.packed), (columns, self.stride));
        }
    }

    fn inverse_rows(&self, level: Level, grid: &mut [f32], Scratch { columns, odd_rows, library }: &mut Scratch) {
        for (block, pixels) in grid[..self.height * self.width].chunks_mut(BLOCK * self.width).enumerate() {
            let (count, columns) = (pixels.len() / self.width, &cast_slice(columns)[block * BLOCK..]);
            let rows = if odd_rows.is_empty() { cast_slice_mut(pixels) } else { &mut odd_rows[..pixels.len()] };
            transpose(level, (self.packed, count), (columns, self.stride), (rows, self.packed));
            self.rows[1].process_with_scratch(rows, cast_slice_mut(library));
            pixels.iter_mut().zip(&*odd_rows).for_each(|(pixel, value)| *pixel = value.re);
        }
    }
}

/// One number, or a vector of them.
trait Real:
    Copy + Neg<Output = Self> + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Mul<f32, Output = Self>
{
}
impl Real for f32 {}
impl<S: Simd> Real for Vector<S> {}

#[inline(always)]
fn times<T: Real + Mul<U, Output = T>, U: Copy>(a: Complex<T>, b: Complex<U>) -> Complex<T> {
    Complex::new(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)
}

#[inline(always)]
fn conjugate<T: Real>(a: Complex<T>) -> Complex<T> {
    Complex::new(a.re, -a.im)
}

#[inline(always)]
fn sum_and_difference<T: Real>(a: Complex<T>, b: Complex<T>) -> [Complex<T>; 2] {
    [Complex::new(a.re + b.re, a.im + b.im), Complex::new(a.re - b.re, a.im - b.im)]
}

/// Twice the real spectrum at a low and a high frequency across, from a column and its mirror image.
#[inline(always)]
fn part<T: Real>([column, mirror]: [Complex<T>; 2], twiddle: Complex32) -> [Complex<T>; 2] {
    let [even, odd] = sum_and_difference(column, conjugate(mirror));
    sum_and_difference(even, times(odd, twiddle))
}

#[inline(always)]
fn filter_pair<T: Real>(
    pair: [Complex<T>; 2],
    gains: [Complex<T>; 2],
    form: Form,
    twiddle: Complex32,
    scale: f32,
) -> [Complex<T>; 2] {
    let mut spectrum = part(pair, twiddle);
    for (value, Complex { re, im }) in spectrum.iter_mut().zip(gains) {
        *value = match form {
            Form::Plain => times(*value, Complex::new(re * scale, im * scale)),
            Form::Conjugate => times(*value, Complex::new(re * scale, im * -scale)),
            Form::Power => {
                let power = (re * re + im * im) * scale;
                Complex::new(value.re * power, value.im * power)
            }
        };
    }
    let [even, odd] = sum_and_difference(spectrum[0], spectrum[1]);
    let [column, mirror] = sum_and_difference(even, times(odd, twiddle.conj()));
    [column, conjugate(mirror)]
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[Complex32], at: usize) -> Complex<Vector<S>> {
    let (first, second) = cast_slice(&values[at..at + LANES]).split_at(LANES);
    let (re, im) = Vector::from_slice(simd, first).deinterleave(Vector::from_slice(simd, second));
    Complex::new(re, im)
}

#[inline(always)]
fn store<S: Simd>(vector: Complex<Vector<S>>, values: &mut [Complex32], at: usize) {
    let (first, second) = cast_slice_mut(&mut values[at..at + LANES]).split_at_mut(LANES);
    let halves = vector.re.interleave(vector.im);
    halves.0.store_slice(first);
    halves.1.store_slice(second);
}

/// The source has this shape. Each matrix comes with the distance between its rows.
fn transpose(
    level: Level,
    (height, width): (usize, usize),
    (source, source_stride): (&[Complex32], usize),
    (target, target_stride): (&mut [Complex32], usize),
) {
    let whole = (height - height % BLOCK, width - width % BLOCK);
    dispatch!(level, simd => {
        for y in (0..whole.0).step_by(BLOCK) {
            for x in (0..whole.1).step_by(BLOCK) {
                let (source, target) = (&source[y * source_stride + x..], &mut target[x * target_stride + y..]);
                transpose_block(simd, (source, source_stride), (target, target_stride));
            }
        }
    });
    for y in (if whole.1 == width { whole.0 } else { 0 })..height {
        for x in (if y < whole.0 { whole.1 } else { 0 })..width {
            target[x * target_stride + y] = source[y * source_stride + x];
        }
    }
}

/// A complex number moves as one double, and three perfect shuffles transpose eight rows.
#[inline(always)]
fn transpose_block<S: Simd>(
    simd: S,
    (source, source_stride): (&[Complex32], usize),
    (target, target_stride): (&mut [Complex32], usize),
) {
    let mut rows = [f64x8::splat(simd, 0.0); BLOCK];
    for (y, row) in rows.iter_mut().enumerate() {
        *row = Vector::from_slice(simd, cast_slice(&source[y * source_stride..][..BLOCK])).bitcast();
    }
    for _ in 0..3 {
        let before = rows;
        for k in 0..BLOCK / 2 {
            (rows[2 * k], rows[2 * k + 1]) = before[k].interleave(before[k + BLOCK / 2]);
        }
    }
    for (x, row) in rows.into_iter().enumerate() {
        row.bitcast::<Vector<S>>().store_slice(cast_slice_mut(&mut target[x * target_stride..][..BLOCK]));
    }
}
