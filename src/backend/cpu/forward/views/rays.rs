//! The projector of [`Rays`] and its adjoint. Each gathers: a bin from two pixels of every line, and a pixel from two bins
//! of every angle. A batch of images has a lane for each, which shares the places and the weights.

use rayon::prelude::*;

use crate::api::views::Rays;
use crate::model::forward::linear::RAYS_BATCH;
use crate::numerics::simd::*;

/// Lines that are written in one sweep over those that are read, and stay in the cache meanwhile.
const TOGETHER: usize = 8;
/// Added to a float below it, this leaves the nearest whole number in the last bits.
const ROUNDER: f32 = (1 << 23) as f32;

pub(super) struct Projector<'a> {
    rays: Rays,
    angles: &'a [[f32; 2]],
    level: Level,
    /// The least number of sweeps that a thread takes.
    grain: usize,
}

/// Output `at` takes the points of a line that lie within `reach` of `first + at · step`, with a tent of this `height`.
#[derive(Clone, Copy)]
struct Sweep {
    first: f32,
    step: f32,
    reach: f32,
    height: f32,
}

impl<'a> Projector<'a> {
    pub fn new(rays: Rays, table: &'a [f32], level: Level, grain: usize) -> Self {
        Self { rays, angles: table.as_chunks().0, level, grain }
    }

    /// For vectors that lie one after another. A lane's result does not depend on the others.
    pub fn apply(&self, is_adjoint: bool, inputs: &[f32], outputs: &mut [f32]) {
        let lines = [self.rays.side, self.angles.len()];
        let [from, to] = [is_adjoint, !is_adjoint].map(|is_data| self.rays.side * lines[usize::from(is_data)]);
        for (inputs, outputs) in inputs.chunks(RAYS_BATCH * from).zip(outputs.chunks_mut(RAYS_BATCH * to)) {
            match inputs.len() == from {
                true => self.in_lanes::<1>(is_adjoint, (inputs, from), (outputs, to)),
                false => self.in_lanes::<RAYS_BATCH>(is_adjoint, (inputs, from), (outputs, to)),
            }
        }
    }

    fn in_lanes<const N: usize>(
        &self,
        is_adjoint: bool,
        (inputs, from): (&[f32], usize),
        (outputs, to): (&mut [f32], usize),
    ) {
        let (Rays { side, centre }, middle) = (self.rays, (self.rays.side / 2) as f32);
        // Each line has one zero before it and two after.
        let padded = |index: &dyn Fn(usize, usize) -> usize| {
            let mut lines = vec![[0.0; N]; from / side * (side + 3)];
            for (lane, input) in inputs.chunks(from).enumerate() {
                for (number, line) in lines.chunks_mut(side + 3).enumerate() {
                    line[1..=side]
                        .iter_mut()
                        .enumerate()
                        .for_each(|(at, point)| point[lane] = input[index(number, at)]);
                }
            }
            lines
        };
        let rows = padded(&|row, at| row * side + at);
        let columns = if is_adjoint { Vec::new() } else { padded(&|column, at| at * side + column) };
        let source = |written: usize, read: usize| {
            let [cos, sin] = self.angles[if is_adjoint { read } else { written }];
            let most = cos.abs().max(sin.abs());
            if is_adjoint {
                let first = centre - middle * cos - (written as f32 - middle) * sin;
                return (&rows, Sweep { first, step: cos, reach: most, height: most.recip() });
            }
            let (lines, along, between) =
                if cos.abs() >= sin.abs() { (&rows, cos, -sin) } else { (&columns, -sin, cos) };
            let first = middle - (centre + (read as f32 - middle) * between) / along;
            (lines, Sweep { first, step: along.recip(), reach: 1.0, height: most.recip() })
        };
        let (mut sums, ramp) = (vec![[0.0; N]; to], Vec::from_iter((0..side).map(|at| at as f32)));
        sums.par_chunks_mut(TOGETHER * side).with_min_len(self.grain).enumerate().for_each(|(number, sums)| {
            let mut taps = (vec![0; side], [vec![0.0; side], vec![0.0; side]]);
            dispatch!(self.level, _simd => for read in 0..from / side {
                for (within, sums) in sums.chunks_mut(side).enumerate() {
                    let (lines, sweep) = source(number * TOGETHER + within, read);
                    gather(sweep, (&lines[read * (side + 3)..][..side + 3], &ramp), sums, &mut taps);
                }
            });
        });
        for (lane, output) in outputs.chunks_mut(to).enumerate() {
            output.iter_mut().zip(&sums).for_each(|(value, sum)| *value = sum[lane]);
        }
    }
}

/// The `ramp` counts from 0.
#[inline(always)]
fn gather<const N: usize>(
    Sweep { first, step, reach, height }: Sweep,
    (line, ramp): (&[[f32; N]], &[f32]),
    sums: &mut [[f32; N]],
    (places, [lower, upper]): &mut (Vec<u32>, [Vec<f32>; 2]),
) {
    let (end, slope) = (sums.len() as f32 + 1.0, height / reach);
    let above = |value: f32, least: f32| if value > least { value } else { least };
    for (((place, lower), upper), at) in places.iter_mut().zip(lower.iter_mut()).zip(upper.iter_mut()).zip(ramp) {
        let point = -above(-above(first + 1.0 + at * step, 0.0), -end);
        let rounded = above(point - 0.5, 0.0) + ROUNDER;
        let part = point - (rounded - ROUNDER);
        *place = rounded.to_bits().wrapping_sub(ROUNDER.to_bits());
        (*lower, *upper) = (above(height - slope * part, 0.0), above(height - slope * (1.0 - part), 0.0));
    }
    let (below, beyond) = (&line[..line.len() - 1], &line[1..]);
    let last = below.len() - 1;
    for (((sum, &place), &lower), &upper) in sums.iter_mut().zip(&*places).zip(&*lower).zip(&*upper) {
        let at = (place as usize).min(last);
        *sum = std::array::from_fn(|lane| sum[lane] + (lower * below[at][lane] + upper * beyond[at][lane]));
    }
}
