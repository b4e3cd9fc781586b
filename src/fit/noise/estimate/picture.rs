//! An image as rows of pixels, and what its values alone tell.

use rayon::prelude::*;

use crate::model::noise::level::{self, HighPass};
use crate::model::space::Space;

/// The values that one thread takes at a time.
pub(super) const CHUNK: usize = 1 << 16;
/// Enough values to show their lattice and their quantiles.
const SAMPLE: usize = 1 << 15;
/// The least deviation, over the range, that the sampler accepts after rounding its unit to a power of two.
const LEAST_SHARE_OF_RANGE: f64 = 7.5e-7;
/// About two units in the last place of single precision.
const ROUNDING: f64 = 2e-7;
/// How far from a whole number of steps two values of a lattice may lie apart.
const LATTICE_TOLERANCE: f64 = 0.05;

/// The slices of a volume lie one below the other. A signal has one row.
#[derive(Clone, Copy)]
pub(super) struct Picture<'a> {
    pub values: &'a [f32],
    pub height: usize,
    pub width: usize,
    pub channels: usize,
}

impl<'a> Picture<'a> {
    pub fn new(values: &'a [f32], space: &Space) -> Self {
        let [depth, height, width] = space.sides;
        Self { values, height: depth * height, width, channels: space.channels }
    }

    pub fn pixel(&self, pixel: usize) -> &'a [f32] {
        &self.values[pixel * self.channels..][..self.channels]
    }

    /// NaN outside.
    pub fn at(&self, y: isize, x: isize, channel: usize) -> f64 {
        self.locate(y, x).map_or(f64::NAN, |pixel| self.values[pixel * self.channels + channel].into())
    }

    /// The number of the pixel, if it is inside.
    pub fn locate(&self, y: isize, x: isize) -> Option<usize> {
        let is_inside = (0..self.height as isize).contains(&y) && (0..self.width as isize).contains(&x);
        is_inside.then(|| y as usize * self.width + x as usize)
    }

    /// The row and the column of a pixel.
    pub fn place(&self, pixel: usize) -> (isize, isize) {
        ((pixel / self.width) as isize, (pixel % self.width) as isize)
    }

    pub fn varies(&self, channel: usize) -> bool {
        let mut observed = self.values.iter().skip(channel).step_by(self.channels).filter(|value| !value.is_nan());
        observed.next().is_some_and(|first| observed.any(|value| value != first))
    }

    /// Whether it has three channels that are all alike.
    pub fn is_grey_as_colour(&self) -> bool {
        let is_grey =
            |pixel: &[f32]| pixel.iter().all(|&value| value == pixel[0] || value.is_nan() && pixel[0].is_nan());
        self.channels == 3 && self.values.chunks_exact(3).all(is_grey)
    }

    /// The usual estimate of white noise, with no floor.
    pub fn high_pass(&self, values: &Values, skips_constant: bool) -> f64 {
        let Self { values: image, height, width, channels } = *self;
        let filter = HighPass { image, height, width, channels, skips_constant };
        filter.deviation([values.low as f32, values.high as f32], values.sorted.len())
    }
}

/// The distribution of the observed values.
pub(super) struct Values {
    /// A sample, which is not empty.
    pub sorted: Vec<f32>,
    pub low: f64,
    pub high: f64,
    /// The step of the lattice on which the values lie, or 0.
    pub step: f64,
}

impl Values {
    /// `None` if nothing is observed.
    pub fn of(image: &[f32], full_scale: f64) -> Option<Self> {
        let sorted = level::sorted_sample(image, SAMPLE);
        let first = *sorted.first()?;
        let widen = |a: (f32, f32), b: (f32, f32)| (a.0.min(b.0), a.1.max(b.1));
        let extremes = |chunk: &[f32]| chunk.iter().map(|&value| (value, value)).fold((first, first), widen);
        let (low, high) = image.par_chunks(CHUNK).map(extremes).reduce(|| (first, first), widen);
        let step = lattice_step(&sorted, full_scale);
        Some(Self { sorted, low: low.into(), high: high.into(), step })
    }

    pub fn quantile(&self, share: f64) -> f64 {
        self.sorted[((self.sorted.len() - 1) as f64 * share).round() as usize].into()
    }

    /// The least deviation that single precision resolves beside the largest value.
    pub fn precision(&self) -> f64 {
        (LEAST_SHARE_OF_RANGE * (self.high - self.low)).max(ROUNDING * self.low.abs().max(self.high.abs()))
    }

    /// A smaller deviation may be no more than the rounding of the values.
    pub fn rounding(&self) -> f64 {
        let typical = self.quantile(0.1).abs().max(self.quantile(0.9).abs());
        self.step.max(ROUNDING * typical).max(1e-2 * self.precision())
    }
}

fn lattice_step(sorted: &[f32], full_scale: f64) -> f64 {
    let gaps = sorted.windows(2).map(|pair| f64::from(pair[1]) - f64::from(pair[0]));
    let gaps: Vec<f64> = gaps.filter(|&gap| gap > 0.0).collect();
    let least = gaps.iter().copied().fold(f64::INFINITY, f64::min);
    let is_whole = |steps: f64| steps > 0.5 && (steps - steps.round()).abs() < LATTICE_TOLERANCE;
    // Over long gaps the error of the step adds up.
    let divides = |step: f64| gaps.iter().all(|gap| gap / step > 20.0 || is_whole(gap / step));
    let count = full_scale.recip();
    let values_repeat = sorted.len() >= gaps.len() + 16;
    if gaps.is_empty() {
        0.0
    } else if values_repeat && divides(least) {
        let single: Vec<f64> = gaps.iter().copied().filter(|&gap| gap < 1.5 * least).collect();
        let step = single.iter().sum::<f64>() / single.len() as f64;
        if is_whole(step / count) { (step / count).round() * count } else { step }
    } else if least < 20.0 * count && divides(count) {
        count
    } else {
        0.0
    }
}
