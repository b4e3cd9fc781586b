//! The unitary Fourier transform of an image, and what a part of it says of itself.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftDirection, FftPlanner};

use crate::api::message::{Message, message};
use crate::api::sensing::Sensed;
use crate::model::noise::level::{NORMAL_MEDIAN, median};

/// With fewer pairs, their differences give the noise no better than the fit does.
const LEAST_PAIRS: usize = 50;
/// Mirror images that agree to this share of their size are copies.
const ROUNDING: f32 = 1e-5;

pub(crate) struct Transform {
    sides: [usize; 2],
    /// Forward and inverse; across and down.
    plans: [[Arc<dyn Fft<f32>>; 2]; 2],
}

impl Transform {
    pub fn new(sides @ [height, width]: [usize; 2]) -> Self {
        let mut planner = FftPlanner::new();
        let directions = [FftDirection::Forward, FftDirection::Inverse];
        Self { sides, plans: directions.map(|direction| [width, height].map(|len| planner.plan_fft(len, direction))) }
    }

    pub fn of_image(&self, image: &[f32]) -> Vec<Complex32> {
        self.apply(image.iter().map(Complex32::from).collect(), false)
    }

    /// The real part of the inverse, which is the adjoint.
    pub fn to_image(&self, spectrum: &[Complex32]) -> Vec<f32> {
        self.apply(spectrum.to_vec(), true).iter().map(|value| value.re).collect()
    }

    pub fn apply(&self, mut values: Vec<Complex32>, is_inverse: bool) -> Vec<Complex32> {
        let ([height, width], [across, down]) = (self.sides, &self.plans[usize::from(is_inverse)]);
        across.process(&mut values);
        let mut columns = Vec::with_capacity(values.len());
        (0..width).for_each(|x| columns.extend(values[x..].iter().step_by(width)));
        down.process(&mut columns);
        let scale = (values.len() as f32).sqrt().recip();
        for (y, row) in values.chunks_mut(width).enumerate() {
            row.iter_mut().zip(columns[y..].iter().step_by(height)).for_each(|(value, turned)| *value = turned * scale);
        }
        values
    }
}

/// The index of the opposite frequency.
pub(crate) fn mirror([height, width]: [usize; 2], index: usize) -> usize {
    (height - index / width) % height * width + (width - index % width) % width
}

/// What the frequencies that were measured together with their opposites say. Of a real image, those are conjugate.
pub(crate) enum Mirrors {
    TooFew,
    /// They share their noise, as if it had been added to the image.
    Copies,
    /// The deviation of each part.
    Noise(f64),
}

pub(crate) fn mirrors(sensed: &Sensed) -> Mirrors {
    let spectrum: &[Complex32] = bytemuck::cast_slice(sensed.data.values());
    let opposite = |index: usize| mirror(sensed.sides(), index);
    let pairs = (0..spectrum.len()).filter(|&index| index < opposite(index));
    let pairs = pairs.map(|index| (spectrum[index] - spectrum[opposite(index)].conj(), spectrum[index].norm()));
    let pairs: Vec<(Complex32, f32)> = pairs.filter(|(difference, _)| !difference.is_nan()).collect();
    let copies = pairs.iter().filter(|(difference, size)| difference.norm() <= ROUNDING * size).count();
    if 2 * copies > pairs.len() {
        Mirrors::Copies
    } else if pairs.len() < LEAST_PAIRS {
        Mirrors::TooFew
    } else {
        let sizes = pairs.iter().flat_map(|(difference, _)| [difference.re, difference.im]);
        Mirrors::Noise(median(sizes.map(|part| part.abs().into()).collect()) / NORMAL_MEDIAN / std::f64::consts::SQRT_2)
    }
}

/// About the usual slips in preparing a spectrum.
pub(super) fn warnings(sensed: &Sensed) -> Vec<Message> {
    let (spectrum, [height, width]): (&[Complex32], _) = (bytemuck::cast_slice(sensed.data.values()), sensed.sides());
    let measured = || spectrum.iter().enumerate().filter(|(_, value)| !value.is_nan());
    let is_central = |at: usize, side: usize| side < 8 || at.abs_diff(side / 2) < side / 8;
    let central = measured().filter(|(at, _)| is_central(at / width, height) && is_central(at % width, width));
    let power = |sum: f64, (_, value): (usize, &Complex32)| sum + f64::from(value.norm()).powi(2);
    let mut warnings = Vec::new();
    if height.max(width) >= 8 && central.fold(0.0, power) > 0.6 * measured().fold(0.0, power) {
        warnings.push(message!(
            "the spectrum is strongest in its middle, where the highest frequencies belong; undo an fftshift with ifftshift"
        ));
    }
    let zeros = measured().filter(|(_, value)| **value == Complex32::ZERO).count();
    if 5 * zeros > spectrum.len() {
        warnings
            .push(message!("{zeros} frequencies are exactly 0, and count as measured; make those that were not NaN"));
    }
    warnings
}
