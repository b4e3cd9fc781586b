//! The mean as the blur shows it.
//!
//! The maps lack the margin that the blur brings in from beyond the edges. So along them, it is fitted to the data.

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::model::expectation::Expectation;
use crate::model::forward::blur;
use crate::model::grid::wrap;
use crate::model::space::Space;
use crate::{Array, Boundary, Psf, Summary};

/// The side of the pieces in which an image is blurred, unless the PSF is larger still.
const PIECE: usize = 480;
/// Of conjugate gradients, for each piece of the margin.
const MOST_STEPS: usize = 25;
/// The mean square of the residuals at which the margin explains the data about as well as a posterior mean does.
const GOOD_FIT: f32 = 0.9;
/// The rim ends where no more than this share of the PSF lies beyond the edge.
const NEGLIGIBLE_MASS: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Edges {
    Joined,
    /// Periodic, but with unobserved padding between them.
    Padded,
    Open,
}

impl Edges {
    pub fn new(summary: &Summary, space: &Space) -> Self {
        let is_whole = |&side: &usize| side == 1 || side.is_multiple_of(1 << summary.levels);
        match summary.settings.boundary {
            Boundary::Periodic if space.sides.iter().all(is_whole) => Self::Joined,
            Boundary::Periodic => Self::Padded,
            Boundary::Unknown => Self::Open,
        }
    }

    /// The rows and the columns along each edge whose residuals depend on the fit of the margin.
    pub fn rim(self, psf: &Psf) -> [usize; 2] {
        match self {
            Self::Joined => [0, 0],
            Self::Padded | Self::Open => [true, false].map(|down| effective_reach(&psf.marginal(down))),
        }
    }
}

/// How far all but a negligible part of a PSF of one row reaches.
fn effective_reach(line: &Psf) -> usize {
    let mass_beyond = |reach: usize| line.taps().filter(move |tap| tap.1.unsigned_abs() > reach).map(|tap| tap.2.abs());
    (0..line.width).find(|&reach| mass_beyond(reach).sum::<f64>() <= NEGLIGIBLE_MASS).unwrap_or(line.width)
}

/// An image of one row or one column is a signal, blurred by the PSF's marginal.
pub(super) fn in_space(psf: &Psf, shape: &[usize]) -> Psf {
    match shape {
        [_] | [1, ..] => psf.marginal(false),
        [_, 1, ..] => psf.marginal(true),
        _ => psf.clone(),
    }
}

pub(super) fn predict(mean: &Array, psf: &Psf, edges: Edges, observed: &Array, expectation: &Expectation) -> Array {
    let Space { sides: [_, height, width], channels } = Space::of_image(mean.shape());
    let [_, down, across] = blur::reach(psf);
    let mut prediction = Array::zeros(mean.shape());
    let mut planner = FftPlanner::new();
    let extend = |index: isize, side: usize| match edges {
        Edges::Joined | Edges::Padded => wrap(index, side),
        Edges::Open => index.clamp(0, side as isize - 1) as usize,
    };
    for rows in pieces(height, down) {
        for columns in pieces(width, across) {
            let window = Window::new(psf, [rows.len() + 2 * down, columns.len() + 2 * across], &mut planner);
            let first = [rows.start as isize - down as isize, columns.start as isize - across as isize];
            let places = || window.places(first);
            let is_within = |(y, x): (isize, isize), rows: &Range<usize>, columns: &Range<usize>| {
                rows.contains(&(y as usize)) && columns.contains(&(x as usize))
            };
            let is_margin: Vec<bool> = places().map(|place| !is_within(place, &(0..height), &(0..width))).collect();
            let is_rim = rows.start < down || rows.end + down > height;
            let is_rim = is_rim || columns.start < across || columns.end + across > width;
            for channel in 0..channels {
                let index = |(y, x)| (extend(y, height) * width + extend(x, width)) * channels + channel;
                // The slots of the window that this piece predicts, each with its index in the maps.
                let own = places().enumerate().filter(|&(_, place)| is_within(place, &rows, &columns));
                let own: Vec<(usize, usize)> = own.map(|(slot, place)| (slot, index(place))).collect();
                let scaled = Scaled::new(places().map(|place| mean.values()[index(place)]).collect());
                let mut blurred = window.blur(&scaled.values, false);
                if is_rim && edges != Edges::Joined {
                    let data = own.iter().filter_map(|&(slot, at)| {
                        let deviation = f64::from(expectation.deviations.values()[at]);
                        let (value, weight) = (scaled.inward(observed.values()[at]), (scaled.unit / deviation) as f32);
                        (value * weight).is_finite().then_some(Datum { slot, value, weight })
                    });
                    fit_margin(&window, &is_margin, &data.collect::<Vec<_>>(), &mut blurred);
                }
                own.iter().for_each(|&(slot, at)| prediction.values_mut()[at] = scaled.outward(blurred[slot]));
            }
        }
    }
    prediction
}

/// Cuts an axis into its two rims and the pieces between.
fn pieces(side: usize, reach: usize) -> Vec<Range<usize>> {
    let (start, end) = if side > 2 * reach { (reach, side - reach) } else { (0, side) };
    let step = PIECE.max(4 * reach);
    let inner = (start..end).step_by(step).map(|first| first..end.min(first + step));
    std::iter::once(0..start).chain(inner).chain(std::iter::once(end..side)).filter(|piece| !piece.is_empty()).collect()
}

/// Values brought near 1 about 0, so that a transform in single precision neither overflows nor loses the noise.
struct Scaled {
    values: Vec<f32>,
    centre: f64,
    unit: f64,
}

impl Scaled {
    fn new(values: Vec<f32>) -> Self {
        let centre = values.iter().map(|&value| f64::from(value)).sum::<f64>() / values.len() as f64;
        let reach = values.iter().fold(0.0, |most: f64, &value| most.max((f64::from(value) - centre).abs()));
        let empty = Self { values: Vec::new(), centre, unit: if reach > 0.0 { reach } else { 1.0 } };
        Self { values: values.into_iter().map(|value| empty.inward(value)).collect(), ..empty }
    }

    fn inward(&self, value: f32) -> f32 {
        ((f64::from(value) - self.centre) / self.unit) as f32
    }

    fn outward(&self, value: f32) -> f32 {
        (f64::from(value) * self.unit + self.centre) as f32
    }
}

struct Datum {
    slot: usize,
    value: f32,
    /// The inverse of its deviation.
    weight: f32,
}

/// Adds to `blurred` the blur of the change of the margin that best explains the `data`, by conjugate gradients.
fn fit_margin(window: &Window, is_margin: &[bool], data: &[Datum], blurred: &mut [f32]) {
    let square = |value: f32| f64::from(value).powi(2);
    let mut direction = vec![0.0; blurred.len()];
    let mut last_norm = f64::INFINITY;
    for _ in 0..MOST_STEPS {
        let residual = |datum: &Datum| (datum.value - blurred[datum.slot]) * datum.weight;
        if data.iter().map(|datum| square(residual(datum))).sum::<f64>() <= f64::from(GOOD_FIT) * data.len() as f64 {
            return;
        }
        let mut pull = vec![0.0; blurred.len()];
        data.iter().for_each(|datum| pull[datum.slot] = residual(datum) * datum.weight);
        let mut gradient = window.blur(&pull, true);
        gradient.iter_mut().zip(is_margin).filter(|(_, is_margin)| !**is_margin).for_each(|(value, _)| *value = 0.0);
        let norm: f64 = gradient.iter().map(|&value| square(value)).sum();
        let kept = (norm / last_norm) as f32;
        direction.iter_mut().zip(gradient).for_each(|(value, gradient)| *value = gradient + kept * *value);
        let change = window.blur(&direction, false);
        let step = (norm / data.iter().map(|datum| square(change[datum.slot] * datum.weight)).sum::<f64>()) as f32;
        if !step.is_normal() {
            return;
        }
        blurred.iter_mut().zip(change).for_each(|(value, change)| *value += step * change);
        last_norm = norm;
    }
}

/// A periodic blur of a piece with all that it sees.
struct Window {
    sides: [usize; 2],
    /// Across, and then down.
    transforms: [Arc<dyn Fft<f32>>; 2],
    gains: Vec<Complex32>,
}

impl Window {
    fn new(psf: &Psf, least: [usize; 2], planner: &mut FftPlanner<f32>) -> Self {
        let sides @ [height, width] = least.map(|least| (least..).find(|&side| blur::is_fast(side)).unwrap_or(least));
        let transforms = [width, height].map(|len| planner.plan_fft_forward(len));
        let mut window = Self { sides, transforms, gains: Vec::new() };
        window.gains = window.transform(blur::wrapped(psf, height, width).into_iter().map(Complex32::from).collect());
        window
    }

    /// The row and the column in the image of each slot.
    fn places(&self, [top, left]: [isize; 2]) -> impl Iterator<Item = (isize, isize)> {
        let [height, width] = self.sides.map(|side| side as isize);
        (top..top + height).flat_map(move |y| (left..left + width).map(move |x| (y, x)))
    }

    fn blur(&self, values: &[f32], is_adjoint: bool) -> Vec<f32> {
        let mut spectrum = self.transform(values.iter().map(Complex32::from).collect());
        // The transform of the conjugate is the inverse transform, for a real result.
        for (value, gain) in spectrum.iter_mut().zip(&self.gains) {
            *value = value.conj() * if is_adjoint { *gain } else { gain.conj() };
        }
        self.transform(spectrum).iter().map(|value| value.re / values.len() as f32).collect()
    }

    fn transform(&self, mut values: Vec<Complex32>) -> Vec<Complex32> {
        for fft in &self.transforms {
            fft.process(&mut values);
            let mut transposed = Vec::with_capacity(values.len());
            (0..fft.len()).for_each(|first| transposed.extend(values[first..].iter().step_by(fft.len())));
            values = transposed;
        }
        values
    }
}
