//! The data term of a regression in double precision, as the chains see it.

use super::loss::RowLoss;
use super::standard::Standardisation;
use crate::numerics::linalg::Columns;

/// `beta Σ loss(design · x, response)`, in the model's units.
pub(crate) struct System {
    pub design: Columns,
    pub response: Vec<f64>,
    pub loss: RowLoss,
    pub beta: f64,
    /// Unless `x` holds the user's own coefficients.
    pub standardisation: Option<Standardisation>,
}

impl System {
    pub fn value(&self, predictions: &[f64]) -> f64 {
        self.beta * predictions.iter().zip(&self.response).map(|(&z, &y)| self.loss.value(z, y)).sum::<f64>()
    }

    /// The derivative by each prediction.
    pub fn slopes(&self, predictions: &[f64]) -> Vec<f64> {
        predictions.iter().zip(&self.response).map(|(&z, &y)| self.beta * self.loss.slope(z, y)).collect()
    }

    /// The Hessian by the coefficients of these `columns`.
    pub fn hessian(&self, predictions: &[f64], columns: &[usize]) -> Columns {
        let root = |(&z, &y): (&f64, &f64)| (self.beta * self.loss.curvature(z, y)).sqrt();
        let roots: Vec<f64> = predictions.iter().zip(&self.response).map(root).collect();
        Columns::from_fn(roots.len(), columns.len(), |row, at| roots[row] * self.design.at(row, columns[at])).gram()
    }
}
