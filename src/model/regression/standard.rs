//! The standard coordinates in which the chains of a regression move, and the way back to the user's.
//!
//! Each column is divided by a scale, so that one penalty suits them all. Beside a constant column the others and the
//! response are centred too. That leaves the model as it is, since the constant's prior is flat, and it removes the
//! ridge that a column such as a calendar year would make with the constant.

use super::loss::RowLoss;
use crate::model::noise::level::median;
use crate::numerics::linalg::{Columns, mean_and_deviation, norm};

/// Keeps a coefficient in the user's units, and its square, within single precision.
pub(super) const LEAST_SCALE: f64 = 1e-12;

/// The user's coefficient `j` is `factors[j]` times the standard one. The intercept has more terms.
#[derive(Clone, Debug)]
pub(crate) struct Standardisation {
    pub factors: Vec<f64>,
    pub intercept: Option<Intercept>,
}

/// The coefficient of the constant column gains `shift + Σ shares[j] · standard[j]`.
#[derive(Clone, Debug)]
pub(crate) struct Intercept {
    pub column: usize,
    pub shares: Vec<f64>,
    pub shift: f64,
}

/// How the penalty treats the columns.
#[derive(Clone, Copy)]
pub(super) enum Scaling<'a> {
    AsGiven,
    /// By the spread of each, times the root of the size of its group if there are `labels`.
    BySpread {
        labels: Option<&'a [usize]>,
    },
}

/// The deviation of each column, or without a `constant` column to take up the means, its root mean square.
pub(super) fn spreads(design: &Columns, constant: Option<usize>) -> Vec<f64> {
    let spread = |column: &[f64]| match constant {
        Some(_) if column.iter().all(|value| *value == column[0]) => 0.0,
        Some(_) => mean_and_deviation(column).1,
        None => norm(column) / (column.len() as f64).sqrt(),
    };
    design.iter().map(spread).collect()
}

impl Standardisation {
    /// Puts the `design` and the `response` into standard form, in which the `constant` column is all ones.
    pub(super) fn apply(
        design: &mut Columns,
        (response, loss): (&mut [f64], RowLoss),
        constant: Option<usize>,
        scaling: Scaling,
    ) -> Self {
        let mut factors = factors(design, constant, scaling);
        let mut means = vec![0.0; factors.len()];
        if let Some(column) = constant {
            means = design.iter().map(|values| mean_and_deviation(values).0).collect();
            factors[column] = design.at(0, column).recip();
            means[column] = 0.0;
        }
        for ((values, mean), factor) in design.iter_mut().zip(&means).zip(&factors) {
            values.iter_mut().for_each(|value| *value = (*value - mean) * factor);
        }
        let intercept = constant.map(|column| {
            let centre = centre(response, loss);
            response.iter_mut().for_each(|value| *value -= centre);
            let shares = means.iter().zip(&factors).map(|(mean, factor)| -mean * factor * factors[column]);
            Intercept { column, shares: shares.collect(), shift: centre * factors[column] }
        });
        Self { factors, intercept }
    }

    /// From standard coefficients to the user's, in place. Values past the last predictor are left alone.
    pub fn outward<T: Real>(&self, values: &mut [T]) {
        let extra = self.intercept.as_ref().map(|intercept| (intercept.column, intercept.extra(values)));
        for (value, factor) in values.iter_mut().zip(&self.factors) {
            *value = T::narrow((*value).into() * factor);
        }
        if let Some((column, extra)) = extra {
            values[column] = T::narrow(values[column].into() + extra);
        }
    }

    /// The inverse of [`Self::outward`].
    pub fn inward(&self, values: &mut [f32]) {
        let mut standard: Vec<f64> =
            values.iter().zip(&self.factors).map(|(&value, factor)| f64::from(value) / factor).collect();
        if let Some(intercept) = &self.intercept {
            standard[intercept.column] -= intercept.extra(&standard) / self.factors[intercept.column];
        }
        values.iter_mut().zip(standard).for_each(|(value, standard)| *value = standard as f32);
    }
}

impl Intercept {
    fn extra<T: Real>(&self, standard: &[T]) -> f64 {
        self.shift + self.shares.iter().zip(standard).map(|(share, &value)| share * value.into()).sum::<f64>()
    }
}

/// A float of either precision.
pub(crate) trait Real: Copy + Into<f64> {
    fn narrow(value: f64) -> Self;
}

impl Real for f32 {
    fn narrow(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    fn narrow(value: f64) -> Self {
        value
    }
}

fn factors(design: &Columns, constant: Option<usize>, scaling: Scaling) -> Vec<f64> {
    let Scaling::BySpread { labels } = scaling else { return vec![1.0; design.count()] };
    let factor = |(column, spread): (usize, f64)| {
        // A column that says nothing has no spread to go by.
        let scale = if spread > 0.0 { spread.max(LEAST_SCALE) } else { design.at(0, column).abs().max(1.0) };
        // Unweighted, the prior of a group would widen with the number of its members.
        let members = labels.map_or(1, |labels| labels.iter().filter(|label| **label == labels[column]).count());
        (scale * (members as f64).sqrt()).recip()
    };
    spreads(design, constant).into_iter().enumerate().map(factor).collect()
}

/// About the prediction at the means of the columns.
fn centre(response: &[f64], loss: RowLoss) -> f64 {
    match loss {
        RowLoss::Squared => mean_and_deviation(response).0,
        RowLoss::Huber { .. } => median(response.to_vec()),
        RowLoss::Logistic => 0.0,
    }
}

/// For a warning.
pub(crate) fn name_of(names: &[String], column: usize) -> String {
    names.get(column).map_or_else(|| format!("predictor {}", column + 1), |name| format!("{name:?}"))
}
