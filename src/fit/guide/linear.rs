//! The guide under a linear instrument, and the noise that its fit leaves.

use std::sync::Arc;

use super::recipe::{LAST_OF_A_RECONSTRUCTION, MOMENTUM, Recipe, STEP_IN_GUIDE};
use super::{GuideFit, accelerate};
use crate::Array;
use crate::api::failure::Result;
use crate::api::sensing::Sensing;
use crate::backend::operator::{LeastSquares, LinearOp, Operator};
use crate::model::build;
use crate::model::forward::linear::Linear;
use crate::model::forward::linear::fourier::{Mirrors, mirrors};
use crate::model::guess::Guess;
use crate::model::guide::{self, Filter, FilterInput};
use crate::model::noise::level::{Estimate, two_digits};
use crate::numerics::linalg::{dot_of_singles as dot, normals, weighted};

/// The least noise that is estimated, as a share of the range of the image.
const FLOOR: f64 = 1e-3;
/// The data are disturbed by this share of the noise that a round takes them to have.
const DISTURBANCE: f32 = 0.3;
/// `sqrt(RSS / (n - dof))` falls short of the true noise by this factor, since the fit is no projection.
const SHORTFALL: f64 = 1.15;
/// The weight of the last estimate in a step towards the data, and the most conjugate gradients that it takes.
const STIFFNESS: f32 = 2.0;
const STEPS: usize = 10;

impl GuideFit<'_> {
    pub(super) fn with_operator(&self, linear: &Linear) -> Result<Guess> {
        LinearFit::new(self, linear)?.guide()
    }

    /// The noise of a linear instrument, from what the fit leaves of its data.
    pub fn noise(&self, linear: &Linear) -> Result<Estimate> {
        LinearFit::new(self, linear)?.noise()
    }
}

/// All is in the model's units.
struct LinearFit<'a> {
    fit: &'a GuideFit<'a>,
    linear: &'a Linear,
    operator: Box<dyn LinearOp + 'a>,
    data: Vec<f32>,
    measured: Vec<f32>,
    start: Vec<f32>,
    /// Of the start.
    range: f32,
    gain: f32,
}

impl<'a> LinearFit<'a> {
    fn new(fit: &'a GuideFit<'a>, linear: &'a Linear) -> Result<Self> {
        let units = fit.target.units;
        let start: Vec<f32> = linear.probes.start.values().iter().map(|&value| units.inward(value, 0)).collect();
        let (least, most) =
            start.iter().fold((0.0f32, 0.0f32), |(least, most), &value| (least.min(value), most.max(value)));
        Ok(Self {
            fit,
            linear,
            operator: fit.device.operator(Operator::Sensed(&linear.sensed))?,
            data: linear.sensed.data_in(units.unit),
            measured: linear.sensed.measured(),
            start,
            range: (most - least).max(1.0),
            gain: linear.probes.gain_squared.sqrt() as f32,
        })
    }

    fn guide(&self) -> Result<Guess> {
        let target = self.fit.target;
        let sigma = target.noise.beta.powf(-0.5) as f32;
        let round = |filter: &Filter, image: &[f32]| {
            self.filtered(filter, image, &self.towards(&self.data, sigma, filter, image)?)
        };
        let guide = accelerate(self.start.clone(), &self.rounds(sigma), round)?;
        let guide = guide.into_iter().map(|value| target.units.outward(value.into(), 0)).collect();
        Ok(Guess::without_margin(Arc::new(Array::new(&target.shape, guide)?)))
    }

    /// The noise, in the user's units.
    fn noise(&self) -> Result<Estimate> {
        let unit = self.fit.target.units.unit;
        let floor = FLOOR * f64::from(self.range * self.gain);
        let white = || normals(self.data.len(), 4);
        let sigma = match self.linear.sensing() {
            Sensing::Fourier => match mirrors(&self.linear.sensed) {
                Mirrors::Noise(sigma) => sigma / unit,
                Mirrors::Copies => {
                    self.left_by_the_fit(self.operator.apply_to(&normals(self.start.len(), 4))?, floor)?
                }
                Mirrors::TooFew => self.left_by_the_fit(white(), floor)?,
            },
            Sensing::Matrix(_) | Sensing::Foreign(_) => self.left_by_the_fit(white(), floor)?,
        };
        Ok(Estimate { sigma: two_digits(sigma.max(floor) * unit), at_floor: sigma <= floor })
    }

    /// The noise deviation by the discrepancy principle. Each round assumes less noise, until that meets the estimate
    /// `sqrt(RSS / (n - dof))`. The fit's degrees of freedom `dof` are the trace of its Jacobian, which one random
    /// `disturbance` of the data estimates, as in Monte Carlo SURE.
    fn left_by_the_fit(&self, disturbance: Vec<f32>, floor: f64) -> Result<f64> {
        let disturbance = weighted(disturbance, &self.measured);
        let along = |from: &[f32], size: f32, by: &[f32]| -> Vec<f32> {
            from.iter().zip(by).map(|(a, b)| a + size * b).collect()
        };
        let change = |there: &[f32], here: &[f32], size: f32| weighted(along(there, -1.0, here), &[size.recip()]);
        // The image and its derivative along the disturbance: where the last round ended, and where the next starts.
        let mut last = [self.start.clone(), vec![0.0; self.start.len()]];
        let (mut ahead, mut left) = (last.clone(), floor);
        for filter in self.rounds(floor as f32) {
            let sigma = self.noise_of(&filter);
            let ([image, slope], size) = (&ahead, DISTURBANCE * sigma);
            let disturbed = along(image, size, slope);
            let moves = self.towards(&self.data, sigma, &filter, image)?;
            let disturbed_moves = self.towards(&along(&self.data, size, &disturbance), sigma, &filter, &disturbed)?;

            let (residuals, weights) = self.residuals(&along(image, 1.0, &moves), &self.data, sigma)?;
            let residuals = weighted(residuals, &weights);
            let followed = self.operator.apply_to(&along(slope, 1.0, &change(&disturbed_moves, &moves, size)))?;
            let freedom = dot(&disturbance, &disturbance) - dot(&disturbance, &followed);
            left = SHORTFALL * (dot(&residuals, &residuals) / freedom.max(1.0)).sqrt();
            // The first round starts from least squares, which says nothing of the noise.
            if left >= f64::from(sigma) && last[1].iter().any(|value| *value != 0.0) {
                break;
            }

            let next = self.filtered(&filter, image, &moves)?;
            let next = [next.clone(), change(&self.filtered(&filter, &disturbed, &disturbed_moves)?, &next, size)];
            ahead = [0, 1].map(|part| along(&next[part], MOMENTUM, &change(&next[part], &last[part], 1.0)));
            last = next;
        }
        Ok(left)
    }

    /// The noise deviation of the data that this `filter` is made for, if it is the last round.
    fn noise_of(&self, filter: &Filter) -> f32 {
        filter.noise.sqrt() * self.gain / LAST_OF_A_RECONSTRUCTION
    }

    fn rounds(&self, sigma: f32) -> Vec<Filter> {
        Recipe::new(&self.fit.target.space, (sigma / self.gain).powi(2), None).reconstructing(self.range)
    }

    /// The data less their prediction, and their weights for noise of deviation `sigma`.
    fn residuals(&self, image: &[f32], data: &[f32], sigma: f32) -> Result<(Vec<f32>, Vec<f32>)> {
        let mut residuals = self.operator.apply_to(image)?;
        residuals.iter_mut().zip(data).for_each(|(residual, datum)| *residual = datum - *residual);
        let expects_outliers = self.fit.target.noise.loss.expects_outliers();
        let limit = if expects_outliers { self.fit.settings.huber_delta as f32 * sigma } else { f32::INFINITY };
        let weights = residuals.iter().map(|residual| (limit / residual.abs()).min(1.0)).collect();
        Ok((residuals, weighted(weights, &self.measured)))
    }

    /// The move of an `image` towards some `data` with noise of deviation `sigma`, before this `filter`.
    fn towards(&self, data: &[f32], sigma: f32, filter: &Filter, image: &[f32]) -> Result<Vec<f32>> {
        let (data, weights) = &self.residuals(image, data, self.noise_of(filter))?;
        let ridge = STIFFNESS * sigma * sigma / filter.noise;
        let (width, gain_squared) = (self.linear.sensed.sides()[1], self.linear.probes.gain_squared);
        self.operator.solve(&LeastSquares {
            data,
            weights,
            ridge,
            smoothness: 0.0,
            width,
            gain_squared,
            most_steps: STEPS,
        })
    }

    fn filtered(&self, filter: &Filter, image: &[f32], moves: &[f32]) -> Result<Vec<f32>> {
        let GuideFit { target, problem, settings, .. } = *self.fit;
        let (space, plane) = (target.space, guide::plane(&target.space));
        let moved = |share: f32| {
            let pixels = image.iter().zip(moves).map(|(pixel, moved)| pixel + share * moved);
            pixels.chain(std::iter::repeat(0.0)).take(plane).collect::<Vec<f32>>()
        };
        let input =
            FilterInput { space, guide: &moved(STEP_IN_GUIDE), values: &moved(1.0), weights: &vec![1.0; plane] };
        let floor = build::floor(problem, settings).map_or(f32::MIN, |floor| target.units.inward(floor, 0));
        Ok(self.fit.filter(filter, input)?[..image.len()].iter().map(|pixel| pixel.max(floor)).collect())
    }
}
