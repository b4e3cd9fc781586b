//! The problem of a regression.

use std::sync::Arc;

use super::failure::{ensure, failure};
use super::limits;
use super::problem::Measurement;
use crate::{Array, Error, Problem, Result, Task};

impl Problem {
    /// The Bayesian lasso: `response`, of shape `[rows]`, depends on `design`, of shape `[rows, predictors]`.
    ///
    /// The columns are used as they are: none is centred or scaled, and no intercept is added.
    pub fn regress(design: Array, response: Array) -> Result<Self> {
        let &[rows, predictors] = design.shape() else {
            return Err(Error::Data(format!("the design must be a matrix, not of shape {:?}", design.shape())));
        };
        ensure!(rows > 0 && predictors > 0, Data, "the design is empty");
        ensure!(
            predictors <= limits::PREDICTORS && rows * predictors <= limits::TABLE_CELLS,
            Data,
            "the design is {rows}×{predictors}; the limits are {} columns and {} cells",
            limits::PREDICTORS,
            limits::TABLE_CELLS
        );
        let shape = response.shape();
        ensure!(shape == [rows], Data, "the design has {rows} rows, but the response has shape {shape:?}");
        for (name, array, columns) in [("design", &design, predictors), ("response", &response, 1)] {
            if let Some(at) = array.values().iter().position(|v| !v.is_finite()) {
                let (row, column) = (at / columns + 1, at % columns + 1);
                return Err(Error::Data(format!("the {name} is not a finite number in row {row}, column {column}")));
            }
        }
        let measurement = Measurement::Design { design: Arc::new(design), groups: None };
        Ok(Self::new(Task::Regress, response, measurement))
    }

    /// Puts the predictors of a regression into groups, by one label each, and so selects the group prior.
    pub fn with_groups(mut self, labels: &[usize]) -> Result<Self> {
        let Measurement::Design { design, groups } = &mut self.measurement else {
            return Err(failure!(Setting, "{GROUPS} is for regress; images take {PRIOR} group").into());
        };
        let (given, predictors) = (labels.len(), design.shape()[1]);
        ensure!(given == predictors, Data, "the groups label {given} predictors, but the design has {predictors}");
        *groups = Some(labels.to_vec());
        Ok(self)
    }
}
