//! The problem of a regression.

use std::sync::Arc;

use super::failure::{ensure, failure};
use super::limits;
use super::problem::Measurement;
use crate::{Array, Error, Problem, Result, Task};

/// Any label will do, since the model takes an intercept out of its group.
const INTERCEPT_LABEL: usize = 0;

impl Problem {
    /// The Bayesian lasso: `response`, of shape `[rows]`, depends on `design`, of shape `[rows, predictors]`.
    ///
    /// A fitted penalty weighs each column by its own scale, and spares a constant column. With
    /// [`Settings::lambda`](crate::Settings::lambda), all columns are penalised as they are. The results are always
    /// in the units of the design. No intercept is added, unless [asked for](Self::with_intercept).
    pub fn regress(design: Array, response: Array) -> Result<Self> {
        let &[rows, predictors] = design.shape() else {
            return Err(Error::Data(format!("the design must be a matrix, not of shape {:?}", design.shape())));
        };
        ensure!(rows > 0 && predictors > 0, Data, "the design is empty");
        check_size(rows, predictors)?;
        let shape = response.shape();
        ensure!(shape == [rows], Data, "the design has {rows} rows, but the response has shape {shape:?}");
        for (name, array, columns) in [("design", &design, predictors), ("response", &response, 1)] {
            if let Some(at) = array.values().iter().position(|v| !v.is_finite()) {
                let (row, column) = (at / columns + 1, at % columns + 1);
                return Err(Error::Data(format!("the {name} is not a finite number in row {row}, column {column}")));
            }
        }
        let measurement =
            Measurement::Design { design: Arc::new(design), groups: None, intercept: false, names: Arc::default() };
        Ok(Self::new(Task::Regress, response, measurement))
    }

    /// Gives a regression an intercept, which is never penalised.
    ///
    /// It is a new last coefficient, unless the design has a constant column to serve as one.
    pub fn with_intercept(mut self) -> Result<Self> {
        let Measurement::Design { design, groups, intercept, .. } = &mut self.measurement else {
            return Err(failure!(Setting, "{INTERCEPT} is for regress").into());
        };
        *intercept = true;
        if constant_column(design).is_none() {
            let (rows, predictors) = (design.shape()[0], design.shape()[1]);
            check_size(rows, predictors + 1)?;
            let values = design.values().chunks(predictors).flat_map(|row| row.iter().copied().chain([1.0]));
            *design = Arc::new(Array::new(&[rows, predictors + 1], values.collect())?);
            groups.iter_mut().for_each(|labels| labels.push(INTERCEPT_LABEL));
        }
        Ok(self)
    }

    /// Puts the predictors of a regression into groups, by one label each, and so selects the group prior.
    ///
    /// An intercept is in no group, and one that is the last coefficient needs no label.
    pub fn with_groups(mut self, labels: &[usize]) -> Result<Self> {
        let Measurement::Design { design, groups, intercept, .. } = &mut self.measurement else {
            return Err(failure!(Setting, "{GROUPS} is for regress; images take {PRIOR} group").into());
        };
        let (given, predictors) = (labels.len(), design.shape()[1]);
        let needed = predictors - usize::from(*intercept && constant_column(design) == Some(predictors - 1));
        ensure!(
            given == predictors || given == needed,
            Data,
            "the groups label {given} predictors, but the design has {needed}"
        );
        *groups = Some(labels.iter().copied().chain([INTERCEPT_LABEL]).take(predictors).collect());
        Ok(self)
    }

    /// Lets the warnings of a regression name its predictors.
    pub(crate) fn with_names(mut self, given: &[String]) -> Self {
        if let Measurement::Design { names, .. } = &mut self.measurement {
            *names = given.into();
        }
        self
    }
}

pub(crate) fn check_size(rows: usize, predictors: usize) -> Result<()> {
    ensure!(
        predictors <= limits::PREDICTORS && rows * predictors <= limits::TABLE_CELLS,
        Data,
        "the design is {rows}×{predictors}; the limits are {} columns and {} cells",
        limits::PREDICTORS,
        limits::TABLE_CELLS
    );
    Ok(())
}

/// The column that can serve as an intercept: the first of ones, or else the first of any other value but 0.
pub(crate) fn constant_column(design: &Array) -> Option<usize> {
    let (values, predictors) = (design.values(), design.shape()[1]);
    let is_constant = |&column: &usize| {
        values[column] != 0.0 && values[column..].iter().step_by(predictors).all(|value| *value == values[column])
    };
    (0..predictors).filter(is_constant).min_by_key(|&column| values[column] != 1.0)
}
