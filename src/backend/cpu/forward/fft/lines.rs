//! Fourier transforms of 16 lines at once, one in each lane, so that no butterfly needs a shuffle.
//!
//! They work in place and leave the frequencies out of order, which a filter does not mind. RustFFT takes one line at
//! a time and needs transposes round it, so it serves only the lengths that have a prime factor above 31.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::{Complex32, Complex64};
use rustfft::{Fft, FftPlanner};

use crate::numerics::simd::*;

/// One point of each line: the real parts, and the imaginary ones.
pub(crate) type Points = [Lanes; 2];

/// In the order in which they are split off.
const RADICES: [usize; 12] = [4, 2, 3, 5, 7, 11, 13, 17, 19, 23, 29, LARGEST];
const LARGEST: usize = 31;

/// The points that 32 KiB hold.
const IN_CACHE: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Forward,
    /// It does not divide by the length.
    Back,
}

pub(crate) enum Lines {
    Stages(Vec<Stage>),
    /// Forward and back.
    Library([Arc<dyn Fft<f32>>; 2]),
}

/// Splits each run of `radix · span` points into `radix` runs.
pub(crate) struct Stage {
    radix: usize,
    span: usize,
    /// The powers of the butterfly's own root of unity.
    roots: Vec<Complex32>,
    /// `radix` for each of the `span` butterflies of a run.
    twiddles: Vec<Complex32>,
}

fn root(power: usize, order: usize) -> Complex32 {
    let Complex64 { re, im } = Complex64::cis(-TAU * power as f64 / order as f64);
    Complex32::new(re as f32, im as f32)
}

impl Lines {
    pub fn new(len: usize) -> Self {
        let (mut stages, mut run) = (Vec::new(), len);
        while let Some(radix) = RADICES.into_iter().find(|&radix| run.is_multiple_of(radix)) {
            let roots = (0..radix).map(|power| root(power, radix)).collect();
            let twiddles = (0..run).map(|at| root((at / radix) * (at % radix), run)).collect();
            run /= radix;
            stages.push(Stage { radix, span: run, roots, twiddles });
        }
        if run == 1 { Self::Stages(stages) } else { Self::Library(library(len)) }
    }

    /// Where the forward transform leaves a frequency.
    pub fn place_of(&self, mut frequency: usize) -> usize {
        let Self::Stages(stages) = self else { return frequency };
        let mut place = 0;
        for Stage { radix, span, .. } in stages {
            place += frequency % radix * span;
            frequency /= radix;
        }
        place
    }

    /// `points` may hold several sets of lines, one after another. `room` is RustFFT's working memory.
    pub fn transform(&self, level: Level, points: &mut [Points], direction: Direction, room: &mut Vec<Complex32>) {
        match self {
            Self::Stages(stages) => run_stages(level, stages, points, direction),
            Self::Library(plans) => lane_by_lane(&*plans[usize::from(direction == Direction::Back)], points, room),
        }
    }
}

/// Depth first, so that the later stages find their runs in the first cache.
fn run_stages(level: Level, stages: &[Stage], points: &mut [Points], direction: Direction) {
    let Some((first, later)) = stages.split_first() else { return };
    if direction == Direction::Forward {
        first.apply::<false>(level, points);
    }
    let together = first.span * (IN_CACHE / first.span).max(1);
    points.chunks_mut(together).for_each(|runs| run_stages(level, later, runs, direction));
    if direction == Direction::Back {
        first.apply::<true>(level, points);
    }
}

/// Forward and back.
pub(crate) fn library(len: usize) -> [Arc<dyn Fft<f32>>; 2] {
    let mut planner = FftPlanner::new();
    [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)]
}

fn lane_by_lane(fft: &dyn Fft<f32>, points: &mut [Points], room: &mut Vec<Complex32>) {
    room.resize(room.len().max(LANES * points.len() + fft.get_inplace_scratch_len()), Complex32::ZERO);
    let (lines, room) = room.split_at_mut(LANES * points.len());
    for (lane, line) in lines.chunks_mut(points.len()).enumerate() {
        line.iter_mut().zip(&*points).for_each(|(value, [re, im])| *value = Complex32::new(re.0[lane], im.0[lane]));
    }
    fft.process_with_scratch(lines, room);
    for (lane, line) in lines.chunks(points.len()).enumerate() {
        line.iter().zip(&mut *points).for_each(|(value, [re, im])| (re.0[lane], im.0[lane]) = (value.re, value.im));
    }
}

/// A butterfly of whole [`Points`] would not fit the registers, so it takes as many lanes as one of them holds.
type Native<S> = [<S as Simd>::f32s; 2];

impl Stage {
    fn apply<const IS_BACK: bool>(&self, level: Level, points: &mut [Points]) {
        dispatch!(level, simd => match self.radix {
            2 => self.butterflies::<_, 2, IS_BACK>(simd, points),
            3 => self.butterflies::<_, 3, IS_BACK>(simd, points),
            4 => self.butterflies::<_, 4, IS_BACK>(simd, points),
            5 => self.butterflies::<_, 5, IS_BACK>(simd, points),
            7 => self.butterflies::<_, 7, IS_BACK>(simd, points),
            _ => self.wide_butterflies::<_, IS_BACK>(simd, points),
        });
    }

    /// The same for an odd radix that is known only at run time, whose points pass through memory.
    #[inline(always)]
    fn wide_butterflies<S: Simd, const IS_BACK: bool>(&self, simd: S, points: &mut [Points]) {
        let (Self { radix, span, roots, .. }, width) = (self, S::f32s::LEN);
        let (parts, half) = ([usize::from(IS_BACK), usize::from(!IS_BACK)], radix / 2 + 1);
        let zero = [S::f32s::splat(simd, 0.0); 2];
        let mut values = [zero; LARGEST];
        for run in points.chunks_exact_mut(radix * span) {
            for (first, twiddles) in self.twiddles.chunks_exact(*radix).enumerate() {
                for lane in (0..LANES).step_by(width) {
                    for (k, value) in values[..*radix].iter_mut().enumerate() {
                        for (value, part) in value.iter_mut().zip(parts) {
                            *value = S::f32s::from_slice(simd, &run[first + k * span][part].0[lane..][..width]);
                        }
                        if IS_BACK {
                            *value = turned::<S>(*value, twiddles[k]);
                        }
                    }
                    for j in 1..half {
                        [values[j], values[radix - j]] = sum_and_difference::<S>(values[j], values[radix - j]);
                    }
                    for k in 0..half {
                        let (mut cosines, mut sines, mut power) = (values[0], zero, 0);
                        for j in 1..half {
                            power = if power + k < *radix { power + k } else { power + k - radix };
                            for part in 0..2 {
                                cosines[part] = values[j][part].mul_add(roots[power].re, cosines[part]);
                                sines[part] = values[radix - j][part].mul_add(roots[power].im, sines[part]);
                            }
                        }
                        for (k, value) in
                            [k, if k == 0 { 0 } else { radix - k }].into_iter().zip(across::<S>(cosines, sines))
                        {
                            let value = if IS_BACK { value } else { turned::<S>(value, twiddles[k]) };
                            for (value, part) in value.iter().zip(parts) {
                                value.store_slice(&mut run[first + k * span][part].0[lane..][..width]);
                            }
                        }
                    }
                }
            }
        }
    }

    /// The way back swaps the real and the imaginary parts, which conjugates every root, and twiddles first.
    #[inline(always)]
    fn butterflies<S: Simd, const RADIX: usize, const IS_BACK: bool>(&self, simd: S, points: &mut [Points]) {
        let (span, width, roots) = (self.span, S::f32s::LEN, self.roots.as_chunks::<RADIX>().0[0]);
        let parts = [usize::from(IS_BACK), usize::from(!IS_BACK)];
        for run in points.chunks_exact_mut(RADIX * span) {
            for (first, twiddles) in self.twiddles.as_chunks::<RADIX>().0.iter().enumerate() {
                for lane in (0..LANES).step_by(width) {
                    let mut values = [[S::f32s::splat(simd, 0.0); 2]; RADIX];
                    for (k, value) in values.iter_mut().enumerate() {
                        for (value, part) in value.iter_mut().zip(parts) {
                            *value = S::f32s::from_slice(simd, &run[first + k * span][part].0[lane..][..width]);
                        }
                    }
                    if IS_BACK && first > 0 {
                        twiddle::<S, RADIX>(&mut values, twiddles);
                    }
                    values = butterfly::<S, RADIX>(values, &roots);
                    if !IS_BACK && first > 0 {
                        twiddle::<S, RADIX>(&mut values, twiddles);
                    }
                    for (k, value) in values.iter().enumerate() {
                        for (value, part) in value.iter().zip(parts) {
                            value.store_slice(&mut run[first + k * span][part].0[lane..][..width]);
                        }
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn twiddle<S: Simd, const RADIX: usize>(values: &mut [Native<S>; RADIX], twiddles: &[Complex32; RADIX]) {
    for k in 1..RADIX {
        values[k] = turned::<S>(values[k], twiddles[k]);
    }
}

#[inline(always)]
fn turned<S: Simd>([re, im]: Native<S>, by: Complex32) -> Native<S> {
    [re.mul_sub(by.re, im * by.im), re.mul_add(by.im, im * by.re)]
}

#[inline(always)]
fn sum_and_difference<S: Simd>(a: Native<S>, b: Native<S>) -> [Native<S>; 2] {
    [[a[0] + b[0], a[1] + b[1]], [a[0] - b[0], a[1] - b[1]]]
}

/// `a + i b` and `a - i b`.
#[inline(always)]
fn across<S: Simd>(a: Native<S>, b: Native<S>) -> [Native<S>; 2] {
    [[a[0] - b[1], a[1] + b[0]], [a[0] + b[1], a[1] - b[0]]]
}

/// The plain transform of a few points.
#[inline(always)]
fn butterfly<S: Simd, const RADIX: usize>(x: [Native<S>; RADIX], roots: &[Complex32; RADIX]) -> [Native<S>; RADIX] {
    let mut y = x;
    if RADIX == 2 {
        [y[0], y[1]] = sum_and_difference::<S>(x[0], x[1]);
    } else if RADIX == 4 {
        let ([even, low], [odd, high]) = (sum_and_difference::<S>(x[0], x[2]), sum_and_difference::<S>(x[1], x[3]));
        [y[0], y[2]] = sum_and_difference::<S>(even, odd);
        [y[3], y[1]] = across::<S>(low, high);
    } else {
        // Opposite points share their cosine, and their sine but for its sign.
        let (half, mut folded) = (RADIX / 2 + 1, x);
        for j in 1..half {
            [folded[j], folded[RADIX - j]] = sum_and_difference::<S>(x[j], x[RADIX - j]);
            y[0] = sum_and_difference::<S>(y[0], folded[j])[0];
        }
        for k in 1..half {
            let (mut cosines, mut sines) = (x[0], x[0]);
            for j in 1..half {
                let root = roots[j * k % RADIX];
                for part in 0..2 {
                    let odd = folded[RADIX - j][part];
                    cosines[part] = folded[j][part].mul_add(root.re, cosines[part]);
                    sines[part] = if j == 1 { odd * root.im } else { odd.mul_add(root.im, sines[part]) };
                }
            }
            [y[k], y[RADIX - k]] = across::<S>(cosines, sines);
        }
    }
    y
}
