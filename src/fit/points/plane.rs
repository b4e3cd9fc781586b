//! One channel while it is fitted: its data, its background, its points and what they leave.

use super::background::{Ladder, Smooth};
use super::scene::Scene;
use super::shape::{Place, plus};
use super::stepwise::Stepwise;
use super::torus::Torus;
use crate::numerics::linalg::Columns;

/// A pixel says half as much about the background when stars add so many deviations of the matched filter to it.
const STARLIGHT_DEVIATIONS: f64 = 4.0;
/// A peak of that filter beyond so many deviations is taken for a star that is still to be found.
const UNFITTED_DEVIATIONS: f64 = 3.0;
/// Two quantiles of the lower tail, and their distance for a standard normal variable.
const TAIL_SHARES: [f64; 2] = [0.1, 0.35];
const TAIL_DEVIATIONS: f64 = 0.896_231;
/// The rows of a local fit miss at most this share of what the data say about its first point. Beside a hole, and under
/// photon noise, much of that is in the wings.
const UNSEEN_ENERGY: f64 = 0.05;
/// They also grow, by so many half widths at most, until they miss only so many deviations of its brightest point.
const WING_STEPS: usize = 3;
const UNSEEN_DEVIATIONS: f64 = 3.0;
/// A pixel that sends less of its energy to the data cannot be told from rounding.
const LEAST_VISIBILITY: f64 = 1e-9;

/// Every map lies on the torus.
pub(super) struct Plane<'a> {
    pub torus: &'a Torus,
    data: Vec<f64>,
    pub weights: Vec<f64>,
    /// For a point at each pixel, the share of its energy that falls on data.
    pub visibility: Vec<f64>,
    /// One over the variance of the flux of a lone point at each pixel, or 0 where it cannot be seen.
    pub precisions: Vec<f64>,
    pub background: Smooth,
    blurred_background: Vec<f64>,
    pub points: Vec<f64>,
    pub residual: Vec<f64>,
}

impl<'a> Plane<'a> {
    /// With no points, and a background fitted to a rough one, which gives each pixel a value or NaN.
    pub fn new(scene: &Scene, channel: usize, torus: &'a Torus, ladder: &Ladder, rough: impl Fn(usize) -> f64) -> Self {
        let weights = torus.lay_out(|pixel| scene.weight(pixel, channel));
        let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
        let data = torus.lay_out(|pixel| finite(scene.value(pixel, channel)));
        let visibility = torus.energies(weights.iter().map(|&weight| f64::from(weight > 0.0) / torus.shape.energy));
        let mut precisions = torus.energies(weights.iter().copied());
        for (precision, &visibility) in precisions.iter_mut().zip(&visibility) {
            *precision = if visibility > LEAST_VISIBILITY { precision.max(0.0) } else { 0.0 };
        }
        let rough = torus.lay_out(rough);
        let background =
            ladder.fit(torus, |at| (finite(rough[at]), weights[at] * f64::from(rough[at].is_finite())), 1.0);
        let blurred_background = torus.blur(background.values.iter().copied());
        let residual = data.iter().zip(&blurred_background).map(|(datum, below)| datum - below).collect();
        let points = vec![0.0; torus.len()];
        Self { torus, data, weights, visibility, precisions, background, blurred_background, points, residual }
    }

    /// The blurred points.
    pub fn starlight(&self, at: usize) -> f64 {
        self.data[at] - self.blurred_background[at] - self.residual[at]
    }

    pub fn refit_background(&mut self, ladder: &Ladder, significances: &[f64], spread: f64) {
        let datum = |at: usize| {
            let starlight = self.starlight(at).abs() * (self.weights[at] / self.torus.shape.energy).sqrt() / spread;
            let unfitted = (significances[at] / spread - UNFITTED_DEVIATIONS).max(0.0);
            // Under a star, the background and the flux would trade places only slowly.
            let light = (starlight + unfitted) / STARLIGHT_DEVIATIONS;
            (self.background.values[at] + self.residual[at], self.weights[at] / (1.0 + light * light))
        };
        self.background = ladder.fit(self.torus, datum, spread);
        let blurred = self.torus.blur(self.background.values.iter().copied());
        for ((residual, old), new) in self.residual.iter_mut().zip(&self.blurred_background).zip(&blurred) {
            *residual += old - new;
        }
        self.blurred_background = blurred;
    }

    /// The flux of one more point at each pixel, in its deviations: the matched filter.
    pub fn significances(&self) -> Vec<f64> {
        let products = self.torus.correlate(self.residual.iter().zip(&self.weights).map(|(r, weight)| r * weight));
        let scaled =
            |(product, &precision): (f64, &f64)| if precision > 0.0 { product / precision.sqrt() } else { 0.0 };
        products.into_iter().zip(&self.precisions).map(scaled).collect()
    }

    /// The deviation of such a map over the data, and at least 1. Only its lower tail counts, which stars leave alone.
    pub fn spread(&self, significances: &[f64]) -> f64 {
        let observed = significances.iter().zip(&self.weights).filter(|(_, weight)| **weight > 0.0);
        let mut values: Vec<f64> = observed.map(|(&value, _)| value).collect();
        let len = values.len();
        let mut quantile = |share: f64| match len {
            0 => 0.0,
            _ => *values.select_nth_unstable_by((share * len as f64) as usize, f64::total_cmp).1,
        };
        ((quantile(TAIL_SHARES[1]) - quantile(TAIL_SHARES[0])) / TAIL_DEVIATIONS).max(1.0)
    }

    /// The same for one pixel, from the residual as it is now.
    pub fn significance(&self, place: Place) -> f64 {
        let mut product = 0.0;
        self.torus.for_runs(self.torus.extent.map(|corner| plus(place, corner)), place, |start, image| {
            let data = self.residual[start..].iter().zip(&self.weights[start..]);
            product += image.iter().zip(data).map(|(value, (r, weight))| value * r * weight).sum::<f64>();
        });
        product / self.precisions[self.torus.index(place)].sqrt()
    }

    /// The largest flux at these places, in deviations of a lone point's.
    pub fn brightest(&self, places: &[Place]) -> f64 {
        let indices = places.iter().map(|&place| self.torus.index(place));
        indices.map(|at| self.points[at].abs() * self.precisions[at].sqrt()).fold(0.0, f64::max)
    }

    pub fn set_point(&mut self, place: Place, flux: f64) {
        let change = flux - std::mem::replace(&mut self.points[self.torus.index(place)], flux);
        if change != 0.0 {
            self.torus.for_runs(self.torus.extent.map(|corner| plus(place, corner)), place, |start, image| {
                self.residual[start..].iter_mut().zip(image).for_each(|(residual, value)| *residual -= change * value);
            });
        }
    }

    /// The least squares problem of the points at these places, with all others as they are.
    pub fn local_problem(&self, places: &[Place], spread: f64) -> Stepwise {
        let window = self.window(places, spread);
        let (mut roots, mut data) = (Vec::new(), Vec::new());
        self.torus.for_runs(window, [0, 0], |start, run| {
            roots.extend(self.weights[start..start + run.len()].iter().map(|weight| weight.sqrt()));
            data.extend_from_slice(&self.residual[start..start + run.len()]);
        });
        let rows = roots.len();
        let mut columns = Vec::with_capacity(rows * (places.len() + 1));
        for &place in places {
            self.torus.for_runs(window, place, |_, image| columns.extend_from_slice(image));
            let flux = self.points[self.torus.index(place)];
            data.iter_mut().zip(&columns[columns.len() - rows..]).for_each(|(datum, value)| *datum += flux * value);
        }
        columns.extend(data);
        let entry = |row: usize, column: usize| roots[row] * columns[column * rows + row];
        Stepwise::new(&Columns::from_fn(rows, places.len() + 1, entry).gram())
    }

    /// The cores of the points' images, and of their wings as much as matters.
    fn window(&self, places: &[Place], spread: f64) -> [Place; 2] {
        let Torus { shape, extent, .. } = self.torus;
        let lowest = [0, 1].map(|axis| places.iter().map(|place| place[axis]).min().unwrap_or(0));
        let highest = [0, 1].map(|axis| places.iter().map(|place| place[axis]).max().unwrap_or(0));
        let (mut offsets, step) = (shape.core, shape.reach(0.5));
        let mut steps = 0;
        let brightest = self.brightest(places) / spread;
        loop {
            let share = if steps < WING_STEPS { (UNSEEN_DEVIATIONS / brightest).powi(2) } else { 1.0 };
            let window = [plus(lowest, offsets[0]), plus(highest, offsets[1])];
            let holds = |&place: &Place| {
                let mut energy = 0.0;
                self.torus.for_runs(window, place, |start, image| {
                    energy += image.iter().zip(&self.weights[start..]).map(|(k, weight)| k * k * weight).sum::<f64>();
                });
                energy >= (1.0 - share.min(UNSEEN_ENERGY)) * self.precisions[self.torus.index(place)]
            };
            let wider = [
                [0, 1].map(|axis| (offsets[0][axis] - step[axis]).max(extent[0][axis])),
                [0, 1].map(|axis| (offsets[1][axis] + step[axis]).min(extent[1][axis])),
            ];
            if wider == offsets || places.first().is_none_or(holds) {
                return window;
            }
            offsets = wider;
            steps += 1;
        }
    }
}
