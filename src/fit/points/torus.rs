//! The periodic grid on which a field is fitted, and the blur on it, in double precision for stars of any brightness.

use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::scene::Scene;
use super::shape::{Place, Shape};
use crate::model::forward::blur::{fast_side, reach};
use crate::model::grid::wrap;

/// The image lies at the origin. Unless it is periodic, its margins and some padding follow, without data.
pub(super) struct Torus {
    pub sides: [usize; 2],
    pub image: [usize; 2],
    pub margin: [usize; 2],
    pub shape: Shape,
    /// The image of a point at the origin.
    pub kernel: Vec<f64>,
    /// The box of offsets that the PSF covers.
    pub extent: [Place; 2],
    gains: Vec<Complex64>,
    gains_of_square: Vec<Complex64>,
    plans: [Arc<dyn Fft<f64>>; 2],
}

impl Torus {
    pub fn new(scene: &Scene, shape: Shape) -> Self {
        let [_, height, width] = scene.space.sides;
        let [_, down, across] = reach(scene.psf);
        let image = [height, width];
        let margin = if scene.is_periodic { [0, 0] } else { [down, across] };
        let sides = [0, 1].map(|axis| {
            let least = image[axis] + 2 * margin[axis];
            if scene.is_periodic { least } else { fast_side(least) }
        });
        let mut planner = FftPlanner::new();
        let mut torus = Self {
            sides,
            image,
            margin,
            shape,
            kernel: vec![0.0; sides[0] * sides[1]],
            extent: [-1, 1].map(|sign| [sign * down as isize, sign * across as isize]),
            gains: Vec::new(),
            gains_of_square: Vec::new(),
            plans: sides.map(|side| planner.plan_fft_forward(side)),
        };
        for (y, x, weight) in scene.psf.taps() {
            let at = torus.index([y, x]);
            torus.kernel[at] += weight;
        }
        torus.gains = torus.spectrum(torus.kernel.iter().copied());
        torus.gains_of_square = torus.spectrum(torus.kernel.iter().map(|weight| weight * weight));
        torus
    }

    pub fn len(&self) -> usize {
        self.kernel.len()
    }

    pub fn index(&self, [y, x]: Place) -> usize {
        wrap(y, self.sides[0]) * self.sides[1] + wrap(x, self.sides[1])
    }

    pub fn place(&self, index: usize) -> Place {
        [(index / self.sides[1]) as isize, (index % self.sides[1]) as isize]
    }

    /// The index of a pixel of the image.
    pub fn of_pixel(&self, pixel: usize) -> usize {
        pixel / self.image[1] * self.sides[1] + pixel % self.image[1]
    }

    /// A map with the value of each pixel of the image, and 0 elsewhere.
    pub fn lay_out(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut map = vec![0.0; self.len()];
        for (y, row) in map.chunks_mut(self.sides[1]).take(self.image[0]).enumerate() {
            row.iter_mut().zip(y * self.image[1]..(y + 1) * self.image[1]).for_each(|(cell, at)| *cell = value(at));
        }
        map
    }

    /// The indices of the image with its margins, row after row.
    pub fn with_margins(&self) -> impl Iterator<Item = usize> {
        let span = |axis: usize| -(self.margin[axis] as isize)..(self.image[axis] + self.margin[axis]) as isize;
        span(0).flat_map(move |y| span(1).map(move |x| self.index([y, x])))
    }

    /// The sides of a box, cut so that it does not meet itself.
    pub fn box_sides(&self, [first, last]: [Place; 2]) -> [usize; 2] {
        [0, 1].map(|axis| ((last[axis] - first[axis] + 1) as usize).min(self.sides[axis]))
    }

    /// Calls `visit` with the parts of a box that are contiguous both in a map and in the image of a point at `source`:
    /// where each starts in the map, and that image there.
    pub fn for_runs(&self, corners: [Place; 2], source: Place, mut visit: impl FnMut(usize, &[f64])) {
        let [height, width] = self.box_sides(corners);
        let [top, left] = corners[0];
        let side = self.sides[1];
        for y in top..top + height as isize {
            let (row, kernel_row) = (self.index([y, 0]), self.index([y - source[0], 0]));
            let mut done = 0;
            while done < width {
                let x = left + done as isize;
                let (column, kernel_column) = (wrap(x, side), wrap(x - source[1], side));
                let len = (width - done).min(side - column.max(kernel_column));
                visit(row + column, &self.kernel[kernel_row + kernel_column..][..len]);
                done += len;
            }
        }
    }

    pub fn blur(&self, image: impl Iterator<Item = f64>) -> Vec<f64> {
        self.filter(image, self.gains.iter().copied())
    }

    /// For a point at each pixel, the product of its image with `values`.
    pub fn correlate(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        self.filter(values, self.gains.iter().map(Complex64::conj))
    }

    /// For a point at each pixel, the energy of its image under `weights`.
    pub fn energies(&self, weights: impl Iterator<Item = f64>) -> Vec<f64> {
        self.filter(weights, self.gains_of_square.iter().map(Complex64::conj))
    }

    /// Column after column.
    fn spectrum(&self, values: impl Iterator<Item = f64>) -> Vec<Complex64> {
        transform(values.map(Complex64::from).collect(), &*self.plans[1], &*self.plans[0])
    }

    fn filter(&self, values: impl Iterator<Item = f64>, gains: impl Iterator<Item = Complex64>) -> Vec<f64> {
        let mut spectrum = self.spectrum(values);
        // The forward transform of the conjugate inverts, up to a conjugate that a real result does not notice.
        spectrum.iter_mut().zip(gains).for_each(|(value, gain)| *value = (*value * gain).conj());
        let filtered = transform(spectrum, &*self.plans[0], &*self.plans[1]);
        filtered.iter().map(|value| value.re / self.len() as f64).collect()
    }
}

/// Transforms along the lines, transposes, and transforms along the new lines.
fn transform(mut values: Vec<Complex64>, first: &dyn Fft<f64>, second: &dyn Fft<f64>) -> Vec<Complex64> {
    first.process(&mut values);
    let mut transposed = Vec::with_capacity(values.len());
    for start in 0..first.len() {
        transposed.extend(values[start..].iter().step_by(first.len()));
    }
    second.process(&mut transposed);
    transposed
}
