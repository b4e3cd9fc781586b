//! Keeps the columns of a regression, and their coefficients, within single precision.
//!
//! A column of extreme size is sampled in a unit of its own. That is a power of two, and a fitted penalty weighs each
//! column by its spread, so neither the model nor any rounding changes.

use std::sync::Arc;

use super::standard::{LEAST_SCALE, name_of, spreads};
use crate::api::failure::{Result, ensure};
use crate::api::problem::Measurement;
use crate::model::compose::nearest_power_of_two;
use crate::numerics::linalg::{Columns, mean_and_deviation};
use crate::{Posterior, Problem};

/// A column whose deviation is under so many steps of single precision has lost digits that matter.
const LEAST_STEPS: f64 = 8.0;
/// Single precision holds whole numbers up to this exactly.
const EXACT_INTEGERS: f64 = (1 << 24) as f64;
/// The size of a coefficient that explains all of the response. Its error and its tails must fit too.
const COEFFICIENTS: std::ops::Range<f64> = 1e-33..1e35;

/// Whether single precision loses, or has lost, the variation of these `values`.
pub(crate) fn is_rounded(values: &[f64]) -> bool {
    let (mean, deviation) = mean_and_deviation(values);
    let is_exact = values.iter().all(|value| value.fract() == 0.0 && value.abs() < EXACT_INTEGERS);
    // A column of timestamps may have been rounded to one value.
    let varies = values.iter().any(|value| *value != values[0]) || mean.abs() >= EXACT_INTEGERS;
    varies && !is_exact && deviation < LEAST_STEPS * f64::from(f32::EPSILON) * mean.abs()
}

/// The unit of each column, or none if all are 1.
pub(super) fn magnitudes(
    design: &Columns,
    response: &[f64],
    constant: Option<usize>,
    names: &[String],
) -> Result<Vec<f64>> {
    let effect = mean_and_deviation(response).1;
    let magnitude = |(column, (values, spread)): (usize, (&[f64], f64))| {
        let largest = values.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let scale = if spread > 0.0 { spread } else { largest };
        if largest == 0.0 || (scale >= LEAST_SCALE && largest < LEAST_SCALE.recip()) {
            return Ok(1.0);
        }
        ensure!(
            effect == 0.0 || COEFFICIENTS.contains(&(effect / scale)),
            Data,
            "the scale of {} is {scale:.1e}, so its coefficient would not fit single precision; rescale it",
            name_of(names, column)
        );
        Ok(nearest_power_of_two(scale))
    };
    let all = design.iter().zip(spreads(design, constant)).enumerate().map(magnitude).collect::<Result<Vec<f64>>>()?;
    Ok(if all.iter().all(|own| *own == 1.0) { Vec::new() } else { all })
}

/// The `problem` with its columns in those units.
pub(crate) fn inward(problem: &Problem, magnitudes: &[f64]) -> Problem {
    let mut problem = problem.clone();
    if let (Measurement::Design { design, .. }, [_, ..]) = (&mut problem.measurement, magnitudes) {
        divide(Arc::make_mut(design).values_mut(), magnitudes);
    }
    problem
}

/// Puts the coefficients back into the user's units.
pub(crate) fn outward(posterior: &mut Posterior, magnitudes: &[f64]) {
    let Posterior { mean, std, mode, quantiles, draws, traces, .. } = posterior;
    let maps = [mean, std, mode].into_iter().chain(draws).chain(quantiles.iter_mut().map(|(_, map)| map));
    maps.for_each(|map| divide(map.values_mut(), magnitudes));
    for trace in traces {
        let own = trace.position.first().and_then(|&column| magnitudes.get(column..=column)).unwrap_or_default();
        trace.chains.iter_mut().for_each(|chain| divide(chain, own));
    }
}

fn divide(rows: &mut [f32], magnitudes: &[f64]) {
    rows.iter_mut().zip(magnitudes.iter().cycle()).for_each(|(value, own)| *value = (f64::from(*value) / own) as f32);
}
