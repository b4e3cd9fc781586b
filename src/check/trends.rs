//! Whether the residuals of a regression, or their sizes, follow some other quantity.

use super::misfit::{Covariate, Misfit};
use crate::numerics::linalg::{dot, mean_and_deviation, norm};
use crate::stats::significance::score_limit;

/// A curve matters if it makes up this share of the deviation of the residuals.
const LEAST_CURVE: f64 = 0.15;
/// Their sizes are uneven from this factor on.
const LEAST_UNEVENNESS: f64 = 1.6;
/// A shape of which less than this share is left beside the simpler ones, as of the square of a dummy, is rounding.
const DISTINCT: f64 = 1e-4;

pub(super) struct Trends<'a> {
    pub residuals: &'a [f64],
    /// How far each residual moves with its row's linear prediction.
    pub weights: &'a [f64],
    /// The number of quantities that they are held against.
    pub covariates: usize,
}

impl Trends<'_> {
    /// Whether their mean is over `least` of their deviation.
    pub fn offset(&self, least: f64) -> Option<Misfit> {
        let (size, score) = self.along(&unit(self.weights.to_vec())?);
        (size.abs() > least && score > score_limit(1)).then_some(Misfit::Offset { size })
    }

    pub fn curve(&self, along: Covariate, values: &[f64]) -> Option<Misfit> {
        // The prior's pull leaves a slope, so only the bend counts.
        let (size, score) = self.along(self.shapes(values).get(2)?);
        (size.abs() > LEAST_CURVE && score > score_limit(self.covariates)).then_some(Misfit::Curved { along })
    }

    pub fn unevenness(&self, along: Covariate, values: &[f64]) -> Option<Misfit> {
        let sizes: Vec<f64> = self.residuals.iter().map(|residual| residual.abs()).collect();
        let (_, scatter) = mean_and_deviation(&sizes);
        self.shapes(values).iter().skip(1).find_map(|shape| {
            let side = |sign: f64| {
                let weights: Vec<f64> = shape.iter().map(|value| (sign * value).max(0.0)).collect();
                dot(&weights, &sizes) / weights.iter().sum::<f64>()
            };
            let ratio = (side(1.0) / side(-1.0)).max(side(-1.0) / side(1.0));
            let score = dot(shape, &sizes).abs() / scatter;
            (ratio > LEAST_UNEVENNESS && score > score_limit(2 * self.covariates))
                .then_some(Misfit::Uneven { along, ratio })
        })
    }

    /// The part of the residuals along a `shape` of length 1: as a share of them all, and in standard errors.
    fn along(&self, shape: &[f64]) -> (f64, f64) {
        let (part, length) = (dot(shape, self.residuals), norm(self.residuals));
        // The first error holds however uneven the noise is, and the second however few rows the shape rests on.
        let terms: Vec<f64> = shape.iter().zip(self.residuals).map(|(a, b)| a * b).collect();
        let error = norm(&terms).max(length / (shape.len() as f64).sqrt());
        (part / length, part.abs() / error)
    }

    /// A constant, a line and a parabola in `values`, made orthonormal, as far as they are distinct.
    fn shapes(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let (mean, deviation) = mean_and_deviation(values);
        let mut shapes: Vec<Vec<f64>> = Vec::new();
        for power in 0..3 {
            let term = |(value, weight): (&f64, &f64)| weight * ((value - mean) / deviation).powi(power);
            let Some(mut shape) = unit(values.iter().zip(self.weights).map(term).collect()) else { break };
            for simpler in &shapes {
                let shared = dot(simpler, &shape);
                shape.iter_mut().zip(simpler).for_each(|(value, simpler)| *value -= shared * simpler);
            }
            if norm(&shape) < DISTINCT {
                break;
            }
            shapes.extend(unit(shape));
        }
        shapes
    }
}

fn unit(mut values: Vec<f64>) -> Option<Vec<f64>> {
    let length = Some(norm(&values)).filter(|length| length.is_normal())?;
    values.iter_mut().for_each(|value| *value /= length);
    Some(values)
}
