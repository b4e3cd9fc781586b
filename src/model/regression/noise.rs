//! The noise of a regression, for a run with neither `--beta` nor `--sigma`.

use crate::model::noise::level::{Estimate, NORMAL_MEDIAN, median};
use crate::numerics::linalg::{Columns, dot, mean_and_deviation, norm};

/// From the residuals of least squares where there are rows to spare, else of the scaled lasso.
///
/// With `huber_delta`, residuals beyond so many deviations count as outliers.
pub(crate) fn of_regression(design: &Columns, response: &[f64], huber_delta: Option<f64>, floor: f64) -> Estimate {
    let fit = Fit { design: design.normalised(), huber_delta };
    let (rows, predictors) = (design.rows(), design.count());
    let has_rows_to_spare = rows >= predictors + 5 + predictors / 4;
    let sigma = has_rows_to_spare.then(|| fit.least_squares(response)).flatten().unwrap_or_else(|| fit.lasso(response));
    Estimate::new(sigma, floor)
}

/// The least deviation that an estimate may have.
pub(super) fn floor(response: &[f64]) -> f64 {
    floor_of(response, mean_and_deviation(response).1, 1e-5)
}

/// The same in standard coordinates, where an offset costs fewer digits. If it `is_robust`, outliers do not raise it.
pub(super) fn standard_floor(response: &[f64], is_robust: bool) -> f64 {
    let middle = median(response.to_vec());
    let robust = median(response.iter().map(|y| (y - middle).abs()).collect()) / NORMAL_MEDIAN;
    floor_of(response, if is_robust && robust > 0.0 { robust } else { mean_and_deviation(response).1 }, 1e-6)
}

fn floor_of(response: &[f64], spread: f64, resolution: f64) -> f64 {
    let size = response.iter().fold(0.0, |most: f64, y| most.max(y.abs()));
    if size == 0.0 { 1.0 } else { (1e-3 * spread).max(resolution * size) }
}

struct Fit {
    /// With columns of norm 1.
    design: Columns,
    huber_delta: Option<f64>,
}

impl Fit {
    /// The deviation that these residuals show, after a fit of so many coefficients.
    fn deviation(&self, residual: &[f64], fitted: usize) -> f64 {
        let spare = residual.len().saturating_sub(fitted).max(1) as f64;
        match self.huber_delta {
            Some(_) => {
                median(residual.iter().map(|r| r.abs()).collect()) / NORMAL_MEDIAN
                    * (residual.len() as f64 / spare).sqrt()
            }
            None => norm(residual) / spare.sqrt(),
        }
    }

    /// The largest residual that pulls with its full size.
    fn limit(&self, sigma: f64) -> f64 {
        self.huber_delta.map_or(f64::MAX, |delta| (delta * sigma).max(f64::MIN_POSITIVE))
    }

    fn least_squares(&self, response: &[f64]) -> Option<f64> {
        let normal = self.design.gram().scaled_plus_identity(1.0, 1e-12).cholesky()?;
        let mut residual = response.to_vec();
        let mut sigma = self.deviation(&residual, 0);
        for _ in 0..if self.huber_delta.is_some() { 100 } else { 2 } {
            let limit = self.limit(sigma);
            let pull: Vec<f64> = residual.iter().map(|r| r.clamp(-limit, limit)).collect();
            let fitted = self.design.times(&normal.solve(self.design.transposed_times(&pull)));
            residual.iter_mut().zip(fitted).for_each(|(r, fitted)| *r -= fitted);
            sigma = self.deviation(&residual, self.design.count());
        }
        Some(sigma)
    }

    fn lasso(&self, response: &[f64]) -> f64 {
        let mut x = vec![0.0; self.design.count()];
        let mut residual = response.to_vec();
        let mut sigma = self.deviation(&residual, 0);
        let mut pull = vec![0.0; residual.len()];
        for _ in 0..100 {
            let threshold = sigma * (x.len() as f64).ln().max(1.0).sqrt();
            let limit = self.limit(sigma);
            for (x, column) in x.iter_mut().zip(self.design.iter()) {
                pull.iter_mut().zip(&residual).for_each(|(pull, r)| *pull = r.clamp(-limit, limit));
                let free = *x + dot(column, &pull);
                let shrunk = free - free.clamp(-threshold, threshold);
                residual.iter_mut().zip(column).for_each(|(r, a)| *r += (*x - shrunk) * a);
                *x = shrunk;
            }
            sigma = self.deviation(&residual, x.iter().filter(|x| **x != 0.0).count());
        }
        sigma
    }
}
