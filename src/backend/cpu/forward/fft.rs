//! Periodic filtering of a real grid in Fourier space, planned once. `shaders/forward/fft.wgsl` is the twin.
//!
//! The grid falls into *strips*: 16 columns of one slice, with a lane for each. Two strips are transformed downwards as
//! one complex strip, and then parted into the halves of their spectra that tell all. A few of those frequencies at a
//! time then go through the cache: they are transformed in depth, turned, transformed across, filtered and taken back.

mod lines;

use std::sync::Arc;

use fearless_simd::f32x4;
use lines::{Direction, Lines, Points};
use num_complex::Complex32;
use rustfft::Fft;

use crate::backend::cpu::simd::*;
use crate::model::space::PerAxis;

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

pub(crate) struct Plan {
    points: usize,
    way: Way,
}

enum Way {
    /// A signal has one line, so lanes would not help. Forward and back.
    Signal([Arc<dyn Fft<f32>>; 2]),
    Grid(Grid),
}

struct Grid {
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
    /// The kept frequencies of each strip.
    halves: Vec<Points>,
    /// Those in the cache: by the place of the strip in its slice, the frequency, and the slice.
    band: Vec<Points>,
    /// Down or across.
    line: Vec<Points>,
    /// A signal, and then the room that RustFFT asks for.
    signal: Vec<Complex32>,
}

impl Spectrum {
    /// With a real gain in place of each.
    pub fn map(&self, gain: impl Fn(Complex32) -> f32) -> Self {
        let of_points = |[re, im]: &Points| {
            [Lanes(std::array::from_fn(|lane| gain(Complex32::new(re.0[lane], im.0[lane])))), Lanes::default()]
        };
        Self(self.0.iter().map(of_points).collect())
    }
}

impl Plan {
    pub fn new(sides: PerAxis) -> Self {
        let way = match sides {
            [1, 1, len] => Way::Signal(lines::library(len)),
            _ => Way::Grid(Grid::new(sides)),
        };
        Self { points: sides.iter().product(), way }
    }

    /// The spectrum of `grid`, which is overwritten.
    pub fn spectrum(&self, grid: &mut [f32]) -> Spectrum {
        let mut spectrum = Vec::new();
        self.there_and_back(Level::new(), grid, &mut Scratch::default(), &mut |line| spectrum.extend_from_slice(line));
        spectrum.shrink_to_fit();
        Spectrum(spectrum)
    }

    /// Multiplies the spectrum of `grid` by that `form` of the `gains`.
    pub fn filter(&self, level: Level, grid: &mut [f32], (gains, form): (&Spectrum, Form), scratch: &mut Scratch) {
        let (scale, mut gains) = ((self.points as f32).recip(), gains.0.iter());
        self.there_and_back(level, grid, scratch, &mut |line| {
            dispatch!(level, simd => for (point, gain) in line.iter_mut().zip(&mut gains) {
                let ([re, im], [real, imaginary]) = (get(simd, point), get(simd, gain));
                let [real, imaginary] = match form {
                    Form::Plain => [real * scale, imaginary * scale],
                    Form::Conjugate => [real * scale, imaginary * -scale],
                    Form::Power => [real.mul_add(real, imaginary * imaginary) * scale, splat(simd, 0.0)],
                };
                set(point, [re.mul_sub(real, im * imaginary), re.mul_add(imaginary, im * real)]);
            });
        });
    }

    /// Lets `visit` change each piece of the spectrum, always in the same order.
    fn there_and_back(&self, level: Level, grid: &mut [f32], scratch: &mut Scratch, visit: Visit) {
        let grid = &mut grid[..self.points];
        match &self.way {
            Way::Signal(plans) => through_a_signal(plans, grid, scratch, visit),
            Way::Grid(plan) => {
                plan.make_room(scratch);
                plan.down(level, grid, scratch);
                plan.through_the_bands(level, scratch, visit);
                plan.up(level, grid, scratch);
            }
        }
    }
}

type Visit<'a> = &'a mut dyn FnMut(&mut [Points]);

fn through_a_signal([forward, back]: &[Arc<dyn Fft<f32>>; 2], values: &mut [f32], scratch: &mut Scratch, visit: Visit) {
    let Scratch { signal, line, .. } = scratch;
    let room = forward.get_inplace_scratch_len().max(back.get_inplace_scratch_len());
    signal.resize(values.len() + room, Complex32::ZERO);
    line.resize(values.len().div_ceil(LANES), Points::default());
    let (signal, room) = signal.split_at_mut(values.len());
    signal.iter_mut().zip(&*values).for_each(|(point, &value)| *point = value.into());
    forward.process_with_scratch(signal, room);
    for (points, [re, im]) in signal.chunks(LANES).zip(&mut *line) {
        (0..points.len()).for_each(|lane| (re.0[lane], im.0[lane]) = (points[lane].re, points[lane].im));
    }
    visit(line);
    for (points, [re, im]) in signal.chunks_mut(LANES).zip(&*line) {
        (0..points.len()).for_each(|lane| points[lane] = Complex32::new(re.0[lane], im.0[lane]));
    }
    back.process_with_scratch(signal, room);
    values.iter_mut().zip(&*signal).for_each(|(value, point)| *value = point.re);
}

impl Grid {
    fn new(sides @ [depth, height, width]: PerAxis) -> Self {
        let lines = sides.map(Lines::new);
        let kept = (0..=height / 2).map(|at| [at, (height - at) % height].map(|at| lines[1].place_of(at))).collect();
        let at_once = LANES >> depth.trailing_zeros().min(LANES.ilog2());
        Self { sides, lines, strips: width.div_ceil(LANES), kept, at_once }
    }

    fn make_room(&self, Scratch { halves, band, line, .. }: &mut Scratch) {
        let [depth, height, _] = self.sides;
        halves.resize((depth * self.strips).next_multiple_of(2) * self.kept.len(), Points::default());
        band.resize(self.strips * self.at_once * depth, Points::default());
        line.resize(height.max(self.strips * LANES), Points::default());
    }

    /// The first pixel of a strip, and its width. That after the last has none.
    fn strip(&self, number: usize) -> (usize, usize) {
        let ([depth, height, width], left) = (self.sides, number % self.strips * LANES);
        let slice = number / self.strips;
        if slice < depth { (slice * height * width + left, LANES.min(width - left)) } else { (0, 0) }
    }

    fn down(&self, level: Level, grid: &[f32], Scratch { halves, line, .. }: &mut Scratch) {
        let (line, width) = (&mut line[..self.sides[1]], self.sides[2]);
        for (pair, halves) in halves.chunks_exact_mut(2 * self.kept.len()).enumerate() {
            let strips = [self.strip(2 * pair), self.strip(2 * pair + 1)];
            dispatch!(level, _simd => for (y, point) in line.iter_mut().enumerate() {
                for (part, (first, len)) in point.iter_mut().zip(strips) {
                    if len < LANES {
                        *part = Lanes::default();
                    }
                    copy(&grid[first + y * width..], &mut part.0, len);
                }
            });
            self.lines[1].transform(level, line, Direction::Forward);
            let (of_first, of_second) = halves.split_at_mut(self.kept.len());
            dispatch!(level, simd => for ((first, second), &[at, opposite]) in of_first.iter_mut().zip(of_second).zip(&self.kept) {
                let (a, b) = (get(simd, &line[at]), get(simd, &line[opposite]));
                set(first, [(a[0] + b[0]) * 0.5, (a[1] - b[1]) * 0.5]);
                set(second, [(a[1] + b[1]) * 0.5, (b[0] - a[0]) * 0.5]);
            });
        }
    }

    fn up(&self, level: Level, grid: &mut [f32], Scratch { halves, line, .. }: &mut Scratch) {
        let (line, width) = (&mut line[..self.sides[1]], self.sides[2]);
        for (pair, halves) in halves.chunks_exact(2 * self.kept.len()).enumerate() {
            let (of_first, of_second) = halves.split_at(self.kept.len());
            dispatch!(level, simd => for ((first, second), &[at, opposite]) in of_first.iter().zip(of_second).zip(&self.kept) {
                let (a, b) = (get(simd, first), get(simd, second));
                set(&mut line[opposite], [a[0] + b[1], b[0] - a[1]]);
                set(&mut line[at], [a[0] - b[1], a[1] + b[0]]);
            });
            self.lines[1].transform(level, line, Direction::Back);
            let strips = [self.strip(2 * pair), self.strip(2 * pair + 1)];
            dispatch!(level, _simd => for (y, point) in line.iter().enumerate() {
                for (part, (first, len)) in point.iter().zip(strips) {
                    copy(&part.0, &mut grid[first + y * width..], len);
                }
            });
        }
    }

    /// The last band may leave lanes over. They hold what the band before left there, and affect no other lane.
    fn through_the_bands(&self, level: Level, Scratch { halves, band, line, .. }: &mut Scratch, visit: Visit) {
        let ([depth, _, width], kept) = (self.sides, self.kept.len());
        let (room, line) = (self.at_once * depth, &mut line[..self.strips * LANES]);
        for first in (0..kept).step_by(self.at_once) {
            let rows = self.at_once.min(kept - first) * depth;
            for (strip, band) in band.chunks_exact_mut(room).enumerate() {
                dispatch!(level, _simd => for (frequency, slices) in (first..).zip(band[..rows].chunks_exact_mut(depth)) {
                    for (slice, point) in slices.iter_mut().enumerate() {
                        *point = halves[(slice * self.strips + strip) * kept + frequency];
                    }
                });
                self.lines[0].transform(level, &mut band[..rows], Direction::Forward);
            }
            for group in 0..rows.div_ceil(LANES) {
                for (band, line) in band.chunks_exact(room).zip(line.as_chunks_mut().0) {
                    turn(level, &band.as_chunks().0[group], line);
                }
                self.lines[2].transform(level, &mut line[..width], Direction::Forward);
                visit(&mut line[..width]);
                self.lines[2].transform(level, &mut line[..width], Direction::Back);
                for (band, line) in band.chunks_exact_mut(room).zip(line.as_chunks().0) {
                    turn(level, line, &mut band.as_chunks_mut().0[group]);
                }
            }
            for (strip, band) in band.chunks_exact_mut(room).enumerate() {
                self.lines[0].transform(level, &mut band[..rows], Direction::Back);
                dispatch!(level, _simd => for (frequency, slices) in (first..).zip(band[..rows].chunks_exact(depth)) {
                    for (slice, point) in slices.iter().enumerate() {
                        halves[(slice * self.strips + strip) * kept + frequency] = *point;
                    }
                });
            }
        }
    }
}

/// A whole vector takes no call.
#[inline(always)]
fn copy(from: &[f32], to: &mut [f32], len: usize) {
    match (from.first_chunk::<LANES>(), to.first_chunk_mut::<LANES>()) {
        (Some(from), Some(to)) if len == LANES => *to = *from,
        _ => to[..len].copy_from_slice(&from[..len]),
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

/// Swaps the lanes and the points, in squares of four, which every instruction set shuffles cheaply.
fn turn(level: Level, from: &[Points; LANES], to: &mut [Points; LANES]) {
    dispatch!(level, simd => for (down, from) in from.as_chunks::<4>().0.iter().enumerate() {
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
    });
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
            let (gains, mut scratch) = (plan.spectrum(&mut kernel), Scratch::default());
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
