//! The steps of a coil: its sensitivity, and the Fourier transform.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::Fft;

use crate::backend::cpu::forward::fft::lines::{self, Direction, Lines, Points};
use crate::numerics::simd::*;

pub(super) fn modulate(level: Level, factors: &[f32], is_adjoint: bool, (input, output): (&[f32], &mut [f32])) {
    let factors = factors.as_chunks::<2>().0;
    dispatch!(level, _simd => if is_adjoint {
        let (real, imaginary) = output.split_at_mut(factors.len());
        for (((re, im), [a, b]), [c, d]) in real.iter_mut().zip(imaginary).zip(input.as_chunks::<2>().0).zip(factors) {
            (*re, *im) = (a * c + b * d, b * c - a * d);
        }
    } else {
        let (real, imaginary) = input.split_at(factors.len());
        for (((a, b), out), [c, d]) in real.iter().zip(imaginary).zip(output.as_chunks_mut::<2>().0).zip(factors) {
            *out = [a * c - b * d, b * c + a * d];
        }
    });
}

/// Columns are transformed side by side, and rows one by one.
pub(super) struct Plan {
    sides: [usize; 2],
    down: Lines,
    /// Where that leaves each frequency.
    places: Vec<usize>,
    /// Forward and back.
    across: [Arc<dyn Fft<f32>>; 2],
}

impl Plan {
    pub fn new(sides @ [height, width]: [usize; 2]) -> Self {
        let down = Lines::new(height);
        Self { sides, places: (0..height).map(|y| down.place_of(y)).collect(), down, across: lines::library(width) }
    }

    /// Only the `wanted` rows are transformed across. The output begins as zeros.
    pub fn transform(&self, level: Level, wanted: &[f32], is_adjoint: bool, (input, output): (&[f32], &mut [f32])) {
        let ([height, width], across) = (self.sides, &self.across[usize::from(is_adjoint)]);
        let (input, output): (&[Complex32], &mut [Complex32]) =
            (bytemuck::cast_slice(input), bytemuck::cast_slice_mut(output));
        let (mut strip, mut room) =
            (vec![Points::default(); height], vec![Complex32::ZERO; across.get_inplace_scratch_len()]);
        let (rows, scale) = ((0..height).filter(|&y| wanted[y] != 0.0), (input.len() as f32).sqrt().recip());
        if is_adjoint {
            for y in rows.clone() {
                output[y * width..][..width].copy_from_slice(&input[y * width..][..width]);
                across.process_with_scratch(&mut output[y * width..][..width], &mut room);
            }
        }
        dispatch!(level, _simd => for left in (0..width).step_by(LANES) {
            let span = |y: usize| y * width + left..y * width + width.min(left + LANES);
            if is_adjoint {
                strip.fill(Points::default());
                for y in rows.clone() {
                    part(&output[span(y)], &mut strip[self.places[y]]);
                }
                self.down.transform(level, &mut strip, Direction::Back, &mut room);
                for (y, points) in strip.iter().enumerate() {
                    join(points, scale, &mut output[span(y)]);
                }
            } else {
                for (y, points) in strip.iter_mut().enumerate() {
                    part(&input[span(y)], points);
                }
                self.down.transform(level, &mut strip, Direction::Forward, &mut room);
                for y in rows.clone() {
                    join(&strip[self.places[y]], scale, &mut output[span(y)]);
                }
            }
        });
        rows.filter(|_| !is_adjoint)
            .for_each(|y| across.process_with_scratch(&mut output[y * width..][..width], &mut room));
    }
}

#[inline(always)]
fn part(values: &[Complex32], [re, im]: &mut Points) {
    match values.first_chunk::<LANES>() {
        Some(all) => {
            (re.0, im.0) = (std::array::from_fn(|lane| all[lane].re), std::array::from_fn(|lane| all[lane].im))
        }
        None => values.iter().enumerate().for_each(|(lane, value)| (re.0[lane], im.0[lane]) = (value.re, value.im)),
    }
}

#[inline(always)]
fn join([re, im]: &Points, scale: f32, values: &mut [Complex32]) {
    let value = |lane: usize| Complex32::new(scale * re.0[lane], scale * im.0[lane]);
    match values.first_chunk_mut::<LANES>() {
        Some(all) => *all = std::array::from_fn(value),
        None => values.iter_mut().enumerate().for_each(|(lane, own)| *own = value(lane)),
    }
}
