//! Periodic filtering of a real grid in Fourier space, planned once. `shaders/forward/fft.wgsl` is the twin.
//!
//! The grid falls into *strips*: 16 columns of one slice, with a lane for each. Two strips are transformed downwards as
//! one complex strip, and then parted into the halves of their spectra that tell all. A few of those frequencies at a
//! time then go through the cache: they are transformed in depth, turned, transformed across, filtered and taken back.

pub(super) mod lines;

use std::sync::Arc;

use fearless_simd::f32x4;
use lines::{Direction, Lines, Points};
use num_complex::Complex32;
use rustfft::Fft;

use crate::model::space::PerAxis;
use crate::numerics::simd::*;

/// Pairs of strips that are read or written in one sweep down the grid, so that each row gives several cache lines.
const PAIRS_AT_ONCE: usize = 4;
/// Each row of a sweep lies in another page, so the processor must be told of those that lie this far ahead.
const ROWS_AHEAD: usize = 6;

/// What a filter takes of each gain.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    Plain,
    Conjugate,
    /// The squared magnitude.
    Power,
}

/// In the order in which its plan meets the frequencies.
pub(crate) struct Spectrum(Vec<Points>);

/// Where the grid of a plan lies within a larger periodic one.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub outer: PerAxis,
    pub origin: PerAxis,
}

pub(crate) enum Plan {
    /// A signal has one line, so lanes would not help. Forward and back.
    Signal([Arc<dyn Fft<f32>>; 2]),
    Grid(Grid),
}

pub(crate) struct Grid {
    sides: PerAxis,
    lines: PerAxis<Lines>,
    /// The strips of a slice.
    strips: usize,
    /// For each frequency down that is kept, its place in a transformed strip and that of its opposite.
    kept: Vec<[usize; 2]>,
    /// So many of them fill whole vectors, once there is one of each for every slice.
    at_once: usize,
}

#[derive(Default)]
pub(crate) struct Scratch {
    /// The kept frequencies of each strip, filled up to whole bands.
    halves: Vec<Points>,
    /// Those in the cache: by the place of the strip in its slice, the frequency, and the slice.
    band: Vec<Points>,
    /// Some pairs of strips, or one line across.
    lines: Vec<Points>,
    /// What RustFFT transforms, and then the room that it asks for.
    library: Vec<Complex32>,
}

impl Spectrum {
    /// With a real gain in place of each.
    pub fn map(&self, gain: impl Fn(Complex32) -> f32) -> Self {
        let of_points = |[re, im]: &Points| {
            [Lanes(std::array::from_fn(|lane| gain(Complex32::new(re.0[lane], im.0[lane])))), Lanes::default()]
        };
        Self(self.0.iter().map(of_points).collect())
    }

    /// Multiplies each piece that it is shown by the next gains in this `form`, over so many `points`.
    fn multiplier(&self, level: Level, form: Form, points: usize) -> impl FnMut(&mut [Points]) {
        let (scale, mut gains) = ((points as f32).recip(), &self.0[..]);
        move |line| {
            let own = gains.split_off(..line.len()).expect("the spectrum is of this plan");
            dispatch!(level, simd => for (point, gain) in line.iter_mut().zip(own) {
                let ([re, im], [real, imaginary]) = (get(simd, point), get(simd, gain));
                let [real, imaginary] = match form {
                    Form::Plain => [real * scale, imaginary * scale],
                    Form::Conjugate => [real * scale, imaginary * -scale],
                    Form::Power => [real.mul_add(real, imaginary * imaginary) * scale, splat(simd, 0.0)],
                };
                set(point, [re.mul_sub(real, im * imaginary), re.mul_add(imaginary, im * real)]);
            });
        }
    }
}

impl Plan {
    pub fn new(sides: PerAxis) -> Self {
        match sides {
            [1, 1, len] => Self::Signal(lines::library(len)),
            _ => Self::Grid(Grid::new(sides)),
        }
    }

    pub fn spectrum(&self, grid: &[f32]) -> Spectrum {
        let (level, scratch, mut spectrum) = (Level::new(), &mut Scratch::default(), Vec::new());
        match self {
            Self::Signal([forward, _]) => {
                transform_signal(&**forward, grid, scratch);
                spectrum = std::mem::take(&mut scratch.lines);
            }
            Self::Grid(plan) => {
                plan.down(level, (grid, plan.whole()), scratch);
                plan.through_the_bands(level, scratch, false, &mut |line| spectrum.extend_from_slice(line));
            }
        }
        spectrum.shrink_to_fit();
        Spectrum(spectrum)
    }

    /// Multiplies the spectrum of `grid` by that `form` of the `gains`.
    pub fn filter(&self, level: Level, grid: &mut [f32], (gains, form): (&Spectrum, Form), scratch: &mut Scratch) {
        match self {
            Self::Signal([forward, back]) => {
                transform_signal(&**forward, grid, scratch);
                gains.multiplier(level, form, forward.len())(&mut scratch.lines);
                restore_signal(&**back, grid, scratch);
            }
            Self::Grid(plan) => {
                plan.down(level, (grid, plan.whole()), scratch);
                plan.through_the_bands(level, scratch, true, &mut gains.multiplier(level, form, plan.points()));
                plan.up(level, (grid, plan.whole()), scratch);
            }
        }
    }
}

/// Into `scratch.lines`.
fn transform_signal(forward: &dyn Fft<f32>, values: &[f32], Scratch { library, lines, .. }: &mut Scratch) {
    library.resize(forward.len() + forward.get_inplace_scratch_len(), Complex32::ZERO);
    lines.resize(forward.len().div_ceil(LANES), Points::default());
    let (signal, room) = library.split_at_mut(forward.len());
    signal.iter_mut().zip(values).for_each(|(point, &value)| *point = value.into());
    forward.process_with_scratch(signal, room);
    for (points, [re, im]) in signal.chunks(LANES).zip(lines) {
        (0..points.len()).for_each(|lane| (re.0[lane], im.0[lane]) = (points[lane].re, points[lane].im));
    }
}

fn restore_signal(back: &dyn Fft<f32>, values: &mut [f32], Scratch { library, lines, .. }: &mut Scratch) {
    library.resize(back.len() + back.get_inplace_scratch_len(), Complex32::ZERO);
    let (signal, room) = library.split_at_mut(back.len());
    for (points, [re, im]) in signal.chunks_mut(LANES).zip(&*lines) {
        (0..points.len()).for_each(|lane| points[lane] = Complex32::new(re.0[lane], im.0[lane]));
    }
    back.process_with_scratch(signal, room);
    values.iter_mut().zip(&*signal).for_each(|(value, point)| *value = point.re);
}

/// Where a strip lies in the outer grid.
#[derive(Clone, Copy, Default)]
struct Strip {
    /// The start of its slice, and its first column.
    slice: usize,
    column: usize,
    /// Its columns, and those of them that come before the edge of the outer grid.
    width: usize,
    before_the_edge: usize,
}

impl Grid {
    fn new(sides @ [depth, height, width]: PerAxis) -> Self {
        let lines = sides.map(Lines::new);
        let kept = (0..=height / 2).map(|at| [at, (height - at) % height].map(|at| lines[1].place_of(at))).collect();
        let at_once = LANES >> depth.trailing_zeros().min(LANES.ilog2());
        Self { sides, lines, strips: width.div_ceil(LANES), kept, at_once }
    }

    fn points(&self) -> usize {
        self.sides.iter().product()
    }

    fn whole(&self) -> Window {
        Window { outer: self.sides, origin: [0; 3] }
    }

    fn pairs(&self) -> usize {
        (self.sides[0] * self.strips).div_ceil(2)
    }

    /// The room of one strip in `halves`.
    fn half(&self) -> usize {
        self.kept.len().next_multiple_of(self.at_once)
    }

    /// The vectors that [`Self::to_strips`] writes.
    pub fn strip_vectors(&self) -> usize {
        2 * self.pairs() * self.sides[1]
    }

    /// Copies a window of `grid` in the order in which [`Self::filter_twice`] shows its pixels.
    pub fn to_strips(&self, level: Level, grid: (&[f32], Window), strips: &mut [Lanes]) {
        for (group, lines) in strips.as_chunks_mut().0.chunks_mut(PAIRS_AT_ONCE * self.sides[1]).enumerate() {
            self.read(level, grid, group * PAIRS_AT_ONCE, lines);
        }
    }

    /// Writes `Hᵀ change(H from)` to the same window of `to`, where `H` has these `gains`.
    ///
    /// The first filter ends on the strips with which the second begins, so `change` sees those while they are in
    /// cache: a piece at a time, with its place among the vectors of [`Self::to_strips`].
    pub fn filter_twice(
        &self,
        level: Level,
        (from, to, window): (&[f32], &mut [f32], Window),
        gains: &Spectrum,
        scratch: &mut Scratch,
        mut change: impl FnMut(usize, &mut [Lanes]),
    ) {
        self.down(level, (from, window), scratch);
        self.through_the_bands(level, scratch, true, &mut gains.multiplier(level, Form::Plain, self.points()));
        let Scratch { halves, lines, library, .. } = scratch;
        let line = &mut lines[..self.sides[1]];
        for (pair, halves) in halves.chunks_exact_mut(2 * self.half()).enumerate() {
            self.restore_pair(level, halves, line, library);
            change(2 * pair * line.len(), line.as_flattened_mut());
            self.transform_pair(level, line, halves, library);
        }
        self.through_the_bands(level, scratch, true, &mut gains.multiplier(level, Form::Conjugate, self.points()));
        self.up(level, (to, window), scratch);
    }

    /// Those of some pairs from the `first` on. One past the last has no columns.
    fn strips_of(
        &self,
        Window { outer: [depth, height, width], origin }: Window,
        first: usize,
    ) -> [Strip; 2 * PAIRS_AT_ONCE] {
        std::array::from_fn(|at| {
            let (slice, left) = ((2 * first + at) / self.strips, (2 * first + at) % self.strips * LANES);
            let (column, own) = ((origin[2] + left) % width, LANES.min(self.sides[2] - left));
            let strip = Strip {
                slice: (origin[0] + slice) % depth * height * width,
                column,
                width: own,
                before_the_edge: own.min(width - column),
            };
            if slice < self.sides[0] { strip } else { Strip::default() }
        })
    }

    /// The start in its slice of each row of a window.
    fn rows(&self, Window { outer: [_, height, width], origin }: Window) -> impl Iterator<Item = usize> {
        (origin[1]..height).chain(0..origin[1]).take(self.sides[1]).map(move |row| row * width)
    }

    fn read(&self, level: Level, (grid, window): (&[f32], Window), first: usize, lines: &mut [Points]) {
        let (strips, height) = (self.strips_of(window, first), self.sides[1]);
        let strips = &strips[..2 * lines.len() / height];
        dispatch!(level, _simd => for (y, row) in self.rows(window).enumerate() {
            for (at, strip) in strips.iter().enumerate() {
                let (from, to) = (&grid[strip.slice + row..], &mut lines[at / 2 * height + y][at % 2].0);
                from.get(ROWS_AHEAD * window.outer[2] + strip.column + LANES - 1).into_iter().for_each(prefetch);
                if strip.before_the_edge == LANES {
                    to.copy_from_slice(&from[strip.column..][..LANES]);
                } else {
                    *to = [0.0; LANES];
                    let (before, after) = to[..strip.width].split_at_mut(strip.before_the_edge);
                    before.copy_from_slice(&from[strip.column..][..strip.before_the_edge]);
                    after.copy_from_slice(&from[..after.len()]);
                }
            }
        });
    }

    fn write(&self, level: Level, (grid, window): (&mut [f32], Window), first: usize, lines: &[Points]) {
        let (strips, height) = (self.strips_of(window, first), self.sides[1]);
        let strips = &strips[..2 * lines.len() / height];
        dispatch!(level, _simd => for (y, row) in self.rows(window).enumerate() {
            for (at, strip) in strips.iter().enumerate() {
                let (to, from) = (&mut grid[strip.slice + row..], &lines[at / 2 * height + y][at % 2].0);
                to.get(ROWS_AHEAD * window.outer[2] + strip.column + LANES - 1).into_iter().for_each(prefetch);
                if strip.before_the_edge == LANES {
                    to[strip.column..][..LANES].copy_from_slice(from);
                } else {
                    let (before, after) = from[..strip.width].split_at(strip.before_the_edge);
                    to[strip.column..][..before.len()].copy_from_slice(before);
                    to[..after.len()].copy_from_slice(after);
                }
            }
        });
    }

    fn down(&self, level: Level, grid: (&[f32], Window), Scratch { halves, band, lines, library }: &mut Scratch) {
        let ([depth, height, _], pair) = (self.sides, 2 * self.half());
        halves.resize(self.pairs() * pair, Points::default());
        band.resize(if depth == 1 { 0 } else { self.strips * self.at_once * depth }, Points::default());
        lines.resize((PAIRS_AT_ONCE * height).max(self.strips * LANES), Points::default());
        for (group, halves) in halves.chunks_mut(PAIRS_AT_ONCE * pair).enumerate() {
            let lines = &mut lines[..halves.len() / pair * height];
            self.read(level, grid, group * PAIRS_AT_ONCE, lines);
            for (line, halves) in lines.chunks_mut(height).zip(halves.chunks_mut(pair)) {
                self.transform_pair(level, line, halves, library);
            }
        }
    }

    fn up(
        &self,
        level: Level,
        (grid, window): (&mut [f32], Window),
        Scratch { halves, lines, library, .. }: &mut Scratch,
    ) {
        let (height, pair) = (self.sides[1], 2 * self.half());
        for (group, halves) in halves.chunks(PAIRS_AT_ONCE * pair).enumerate() {
            let lines = &mut lines[..halves.len() / pair * height];
            for (line, halves) in lines.chunks_mut(height).zip(halves.chunks(pair)) {
                self.restore_pair(level, halves, line, library);
            }
            self.write(level, (grid, window), group * PAIRS_AT_ONCE, lines);
        }
    }

    /// From two real strips, as one complex `line`, to the half spectrum of each.
    fn transform_pair(&self, level: Level, line: &mut [Points], halves: &mut [Points], room: &mut Vec<Complex32>) {
        self.lines[1].transform(level, line, Direction::Forward, room);
        let (of_first, of_second) = halves.split_at_mut(self.half());
        dispatch!(level, simd => for ((first, second), &[at, opposite]) in of_first.iter_mut().zip(of_second).zip(&self.kept) {
            let (a, b) = (get(simd, &line[at]), get(simd, &line[opposite]));
            set(first, [(a[0] + b[0]) * 0.5, (a[1] - b[1]) * 0.5]);
            set(second, [(a[1] + b[1]) * 0.5, (b[0] - a[0]) * 0.5]);
        });
    }

    fn restore_pair(&self, level: Level, halves: &[Points], line: &mut [Points], room: &mut Vec<Complex32>) {
        let (of_first, of_second) = halves.split_at(self.half());
        dispatch!(level, simd => for ((first, second), &[at, opposite]) in of_first.iter().zip(of_second).zip(&self.kept) {
            let (a, b) = (get(simd, first), get(simd, second));
            set(&mut line[opposite], [a[0] + b[1], b[0] - a[1]]);
            set(&mut line[at], [a[0] - b[1], a[1] + b[0]]);
        });
        self.lines[1].transform(level, line, Direction::Back, room);
    }

    /// Shows each piece of the spectrum to `visit`, always in the same order. If it `returns`, the changed pieces go
    /// back to `halves`.
    ///
    /// The last band may leave lanes over. They hold zeros or earlier values, and affect no other lane.
    fn through_the_bands(
        &self,
        level: Level,
        scratch: &mut Scratch,
        returns: bool,
        visit: &mut dyn FnMut(&mut [Points]),
    ) {
        let Scratch { halves, band, lines, library } = scratch;
        let ([depth, _, width], kept, half) = (self.sides, self.kept.len(), self.half());
        let (room, line) = (self.at_once * depth, &mut lines[..self.strips * LANES]);
        // Each strip has `stride` points in `strips`, of which one vector of frequencies starts at `first`.
        let mut across = |strips: &mut [Points], stride: usize, first: usize, library: &mut Vec<Complex32>| {
            for (at, line) in (first..).step_by(stride).zip(line.as_chunks_mut().0) {
                strips.get(at + 2 * stride..).into_iter().flatten().take(LANES).flatten().for_each(prefetch);
                turn(level, &strips[at..].as_chunks().0[0], line);
            }
            self.lines[2].transform(level, &mut line[..width], Direction::Forward, library);
            visit(&mut line[..width]);
            if returns {
                self.lines[2].transform(level, &mut line[..width], Direction::Back, library);
                for (strip, line) in strips.chunks_mut(stride).zip(line.as_chunks().0) {
                    turn(level, line, &mut strip[first..].as_chunks_mut().0[0]);
                }
            }
        };
        for first in (0..kept).step_by(self.at_once) {
            if depth == 1 {
                across(halves, half, first, library);
                continue;
            }
            let rows = self.at_once.min(kept - first) * depth;
            for (strip, band) in band.chunks_exact_mut(room).enumerate() {
                dispatch!(level, _simd => for (frequency, slices) in (first..).zip(band[..rows].chunks_exact_mut(depth)) {
                    for (slice, point) in slices.iter_mut().enumerate() {
                        *point = halves[(slice * self.strips + strip) * half + frequency];
                    }
                });
                self.lines[0].transform(level, &mut band[..rows], Direction::Forward, library);
            }
            (0..rows).step_by(LANES).for_each(|first| across(band, room, first, library));
            for (strip, band) in band.chunks_exact_mut(room).enumerate().filter(|_| returns) {
                self.lines[0].transform(level, &mut band[..rows], Direction::Back, library);
                dispatch!(level, _simd => for (frequency, slices) in (first..).zip(band[..rows].chunks_exact(depth)) {
                    for (slice, point) in slices.iter().enumerate() {
                        halves[(slice * self.strips + strip) * half + frequency] = *point;
                    }
                });
            }
        }
    }
}

#[inline(always)]
fn get<S: Simd>(simd: S, [re, im]: &Points) -> [Vector<S>; 2] {
    [re.get(simd), im.get(simd)]
}

#[inline(always)]
fn set<S: Simd>([re, im]: &mut Points, values: [Vector<S>; 2]) {
    re.set(values[0]);
    im.set(values[1]);
}

/// Swaps the lanes and the points.
fn turn(level: Level, from: &[Points; LANES], to: &mut [Points; LANES]) {
    dispatch!(level, simd => if fills_a_register(simd) { turn_whole(simd, from, to) } else { turn_in_squares(simd, from, to) });
}

#[inline(always)]
fn fills_a_register<S: Simd>(_simd: S) -> bool {
    S::f32s::LEN == LANES
}

/// Four perfect shuffles transpose 16 rows.
#[inline(always)]
fn turn_whole<S: Simd>(simd: S, from: &[Points; LANES], to: &mut [Points; LANES]) {
    for part in 0..2 {
        let mut rows = [splat(simd, 0.0); LANES];
        for (row, from) in rows.iter_mut().zip(from) {
            *row = from[part].get(simd);
        }
        for _ in 0..4 {
            let before = rows;
            for k in 0..LANES / 2 {
                (rows[2 * k], rows[2 * k + 1]) = before[k].interleave(before[k + LANES / 2]);
            }
        }
        for (row, to) in rows.into_iter().zip(&mut *to) {
            to[part].set(row);
        }
    }
}

/// In squares of four, which every instruction set shuffles cheaply.
#[inline(always)]
fn turn_in_squares<S: Simd>(simd: S, from: &[Points; LANES], to: &mut [Points; LANES]) {
    for (down, from) in from.as_chunks::<4>().0.iter().enumerate() {
        for (across, to) in to.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            for part in 0..2 {
                let mut rows = [f32x4::splat(simd, 0.0); 4];
                for (row, from) in rows.iter_mut().zip(from) {
                    *row = f32x4::load_array_ref(simd, &from[part].0.as_chunks().0[across]);
                }
                for _ in 0..2 {
                    let (low, high) = (rows[0].interleave(rows[2]), rows[1].interleave(rows[3]));
                    rows = [low.0, low.1, high.0, high.1];
                }
                for (row, to) in rows.into_iter().zip(&mut *to) {
                    row.store_array(&mut to[part].0.as_chunks_mut().0[down]);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::space::{self, Space};
    use crate::testing::{assert_close, normals};

    #[test]
    fn a_filter_is_the_periodic_sum_at_every_length_along_every_axis() {
        let along = |len: usize| [[1, 1, len], [1, len, 5], [1, 3, len], [len, 2, 3]];
        for sides in (1..=50).chain([64, 105, 121]).flat_map(along).chain([[6, 35, 20], [1, 48, 40]]) {
            let (grid, plan) = (Space { sides, channels: 1 }, Plan::new(sides));
            let (values, mut kernel) = (normals(grid.values(), 1), normals(grid.values(), 2));
            let taps: Vec<(PerAxis, f32)> = space::places(grid.whole().spans).zip(kernel.clone()).step_by(7).collect();
            kernel.iter_mut().enumerate().for_each(|(at, weight)| *weight *= f32::from(at % 7 == 0));
            let (gains, mut scratch) = (plan.spectrum(&kernel), Scratch::default());
            for (form, sign) in [(Form::Plain, -1), (Form::Conjugate, 1)] {
                let sum = |place: PerAxis| {
                    let from = |by: PerAxis, axis: usize| {
                        (place[axis] + sides[axis]).wrapping_add_signed(sign * by[axis] as isize) % sides[axis]
                    };
                    let value = |by: PerAxis| values[grid.index([0, 1, 2].map(|axis| from(by, axis)))];
                    taps.iter().map(|&(by, weight)| f64::from(weight) * f64::from(value(by))).sum()
                };
                let expected: Vec<f64> = space::places(grid.whole().spans).map(sum).collect();
                for level in levels() {
                    let mut filtered = values.clone();
                    plan.filter(level, &mut filtered, (&gains, form), &mut scratch);
                    assert_close(&filtered, &expected, 1e-5, &format!("{sides:?}"));
                }
            }
        }
    }
}
