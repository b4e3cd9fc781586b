//! The residuals of a regression, and their tests.

use super::assumptions::{Assumptions, Scatter, Source};
use super::misfit::{Covariate, Misfit};
use super::trends::Trends;
use crate::Array;
use crate::model::noise::level::{NORMAL_MEDIAN, median};
use crate::numerics::linalg::dot;
use crate::stats::significance::{VarianceRatio, is_surprising, score_limit};

/// The residuals are too large from so many times the variance of the noise on, and too small under this share of it.
const MOST_POWER: f64 = 1.5;
const LEAST_POWER: f64 = 0.64;
/// The asymptotic efficiency of the median absolute deviation of normal data.
const MEDIAN_EFFICIENCY: f64 = 0.37;
/// Outliers matter if they are this share of the rows, or if one is so many times beyond the limit.
const LEAST_OUTLIERS: f64 = 1e-3;
const GROSS: f64 = 2.0;
/// A mean of the residuals matters from this share of their deviation on.
const LEAST_OFFSET: f64 = 0.25;
/// The same for the correlation of neighbouring rows.
const LEAST_CORRELATION: f64 = 0.3;
/// Residuals are cut off at so many deviations where single ones are not to count.
const CUT_OFF: f64 = 3.0;
/// The residuals are held against the prediction and so many of the clearest predictors.
const MOST_COLUMNS: usize = 32;
/// A chance of 0 or 1 would leave a response no deviation.
const LEAST_CHANCE: f64 = 1e-12;

pub(super) struct Rows<'a> {
    design: &'a Array,
    /// The mean and the deviation of each coefficient.
    coefficients: [&'a [f32]; 2],
    response: &'a [f32],
    /// The design times the mean.
    linear: Vec<f64>,
    deviations: Vec<f64>,
    residuals: Vec<f64>,
}

impl<'a> Rows<'a> {
    /// The `deviations` of responses of 0 and 1 follow from their chances, and are set here.
    pub fn new(
        design: &'a Array,
        coefficients: [&'a Array; 2],
        response: &'a Array,
        deviations: &mut Array,
        assumptions: &Assumptions,
    ) -> Self {
        let (coefficients, response) = (coefficients.map(Array::values), response.values());
        let times_mean =
            |row: &[f32]| row.iter().zip(coefficients[0]).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum();
        let linear: Vec<f64> = design.values().chunks(design.shape()[1]).map(times_mean).collect();
        let mut residuals = Vec::with_capacity(linear.len());
        for ((&linear, &datum), deviation) in linear.iter().zip(response).zip(deviations.values_mut()) {
            let prediction = match assumptions.scatter {
                Scatter::Normal | Scatter::Heavy { .. } => linear,
                Scatter::Binary => {
                    let chance = (1.0 + (-linear).exp()).recip().clamp(LEAST_CHANCE, 1.0 - LEAST_CHANCE);
                    *deviation = (chance * (1.0 - chance)).sqrt() as f32;
                    chance
                }
            };
            residuals.push((f64::from(datum) - prediction) / f64::from(*deviation));
        }
        let deviations = deviations.values().iter().map(|&deviation| deviation.into()).collect();
        Self { design, coefficients, response, linear, deviations, residuals }
    }

    pub fn residual_map(&self) -> Array {
        let mut map = Array::zeros(&[self.residuals.len()]);
        map.values_mut().iter_mut().zip(&self.residuals).for_each(|(value, &residual)| *value = residual as f32);
        map
    }

    pub fn misfit(&self, assumptions: &Assumptions) -> Option<Misfit> {
        let cut_off = match assumptions.scatter {
            Scatter::Binary => return self.binary_misfit(),
            Scatter::Normal => CUT_OFF,
            Scatter::Heavy { from } => from,
        };
        // Data without noise leave only rounding and the prior's pull.
        if assumptions.source == Source::Floor {
            return self.size(assumptions);
        }
        let limit = cut_off * self.robust_power().ratio.sqrt();
        let cut: Vec<f64> = self.residuals.iter().map(|residual| residual.max(-limit).min(limit)).collect();
        let weights = vec![1.0; cut.len()];
        let trends = self.trends(&cut, &weights);
        // Cutting the residuals off would flatten a bend.
        let bends = self.trends(if assumptions.expects_outliers() { &cut } else { &self.residuals }, &weights);
        (trends.offset(LEAST_OFFSET))
            .or_else(|| self.covariates().find_map(|(along, values)| bends.curve(along, &values)))
            .or_else(|| self.covariates().find_map(|(along, values)| trends.unevenness(along, &values)))
            .or_else(|| self.outliers(assumptions))
            .or_else(|| self.size(assumptions))
            .or_else(|| self.serial(&cut))
    }

    fn binary_misfit(&self) -> Option<Misfit> {
        let trends = self.trends(&self.residuals, &self.deviations);
        // The square of such a residual is the odds against its response.
        let is_impossible =
            |row: &usize| is_surprising((1.0 + self.residuals[*row].powi(2)).recip(), self.residuals.len());
        let impossible = || (0..self.residuals.len()).filter(is_impossible);
        (trends.offset(LEAST_OFFSET / 2.0))
            .or_else(|| self.covariates().find_map(|(along, values)| trends.curve(along, &values)))
            .or_else(|| impossible().next().map(|row| Misfit::Impossible { count: impossible().count(), row }))
    }

    fn trends<'b>(&self, residuals: &'b [f64], weights: &'b [f64]) -> Trends<'b> {
        Trends { residuals, weights, covariates: 1 + self.coefficients[0].len().min(MOST_COLUMNS) }
    }

    /// The clearest predictors first, since the prediction mixes them and so says less.
    fn covariates(&self) -> impl Iterator<Item = (Covariate, Vec<f64>)> {
        let [mean, std] = self.coefficients;
        let mut columns: Vec<usize> = (0..mean.len()).collect();
        columns.sort_by(|&a, &b| (mean[b] / std[b]).abs().total_cmp(&(mean[a] / std[a]).abs()));
        let column = |column: usize| {
            let values = self.design.values()[column..].iter().step_by(mean.len());
            (Covariate::Column(column), values.map(|&value| value.into()).collect())
        };
        columns.into_iter().take(MOST_COLUMNS).map(column).chain([(Covariate::Prediction, self.linear.clone())])
    }

    /// The rows that are left even if the fit follows the data with every coefficient.
    fn spare_rows(&self) -> f64 {
        self.residuals.len().saturating_sub(self.coefficients[0].len()) as f64
    }

    /// From the median size of the residuals.
    fn robust_power(&self) -> VarianceRatio {
        let deviation = median(self.residuals.iter().map(|residual| residual.abs()).collect()) / NORMAL_MEDIAN;
        VarianceRatio { ratio: deviation * deviation, freedom: MEDIAN_EFFICIENCY * self.residuals.len() as f64 }
    }

    fn size(&self, assumptions: &Assumptions) -> Option<Misfit> {
        let rows = self.residuals.len() as f64;
        let power = match assumptions.expects_outliers() {
            true => self.robust_power(),
            false => VarianceRatio { ratio: dot(&self.residuals, &self.residuals) / rows, freedom: rows },
        };
        let spare = self.spare_rows() / rows;
        let at_most = VarianceRatio { ratio: power.ratio / spare, freedom: power.freedom * spare };
        let is_too_large = power.over(assumptions.widening()).is_above(MOST_POWER);
        match (is_too_large, assumptions.noise_is_given()) {
            // An estimate is what some fit left, so this one has lost part of the signal.
            (true, false) => (spare > 0.0).then(|| Misfit::Structure { ratio: power.ratio.sqrt() }),
            (true, true) => Some(Misfit::Level { ratio: power.ratio.sqrt() }),
            (false, true) => at_most.is_below(LEAST_POWER).then(|| Misfit::Level { ratio: at_most.ratio.sqrt() }),
            (false, false) => None,
        }
    }

    /// Against the scatter of the other rows, since outliers inflate an estimate of the noise.
    fn outliers(&self, assumptions: &Assumptions) -> Option<Misfit> {
        let (rows, spare) = (self.residuals.len() as f64, self.spare_rows());
        let robust = self.robust_power().ratio;
        let normal = score_limit(self.residuals.len());
        let (deviation, limit) = if 2.0 * spare > rows {
            // Student's quantile, to first order.
            (
                (robust * rows / spare).sqrt(),
                normal * (1.0 + (normal * normal + 1.0) / (4.0 * MEDIAN_EFFICIENCY * spare)),
            )
        } else {
            (robust.sqrt().max(1.0), normal)
        };
        // Most rows may be fitted exactly, as where the response is mostly 0.
        let deviation = if deviation > 0.0 { deviation } else { 1.0 };
        let sizes = || self.residuals.iter().map(|residual| residual.abs() / deviation);
        let (count, largest) = (sizes().filter(|&size| size > limit).count(), sizes().fold(0.0, f64::max));
        let matter = count as f64 >= LEAST_OUTLIERS * rows || largest > GROSS * limit;
        (matter && !assumptions.expects_outliers()).then_some(Misfit::Outliers { count, largest })
    }

    fn serial(&self, residuals: &[f64]) -> Option<Misfit> {
        // Sorting the rows by the response sorts their noise too.
        let is_sorted = self.response.is_sorted() || self.response.iter().rev().is_sorted();
        let correlation = dot(&residuals[1..], &residuals[..residuals.len() - 1]) / dot(residuals, residuals);
        let is_sure = correlation * self.spare_rows().sqrt() > score_limit(1);
        (!is_sorted && is_sure && correlation > LEAST_CORRELATION).then_some(Misfit::Serial { correlation })
    }
}
