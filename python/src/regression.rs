//! A regression, read from Python's arrays.

use hld_gpu::binding::{self, Message, Result};
use hld_gpu::regression::{self, Model, Outcome, Table};
use hld_gpu::{Array, Problem};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::errors::exception;

/// The attributes of `hld_gpu._regress.Text`.
#[derive(FromPyObject)]
struct Text {
    cells: Vec<String>,
    order: Option<Vec<String>>,
}

impl Text {
    fn borrow(&self) -> regression::Text<'_> {
        regression::Text { cells: &self.cells, order: self.order.as_deref() }
    }
}

/// The attributes of `hld_gpu._regress.Regression`.
#[derive(FromPyObject)]
pub(crate) struct Regression {
    numbers: PyBackedBytes,
    names: Vec<String>,
    texts: Vec<(usize, Text)>,
    response_name: Option<String>,
    response_text: Option<Text>,
    columns: Option<Vec<String>>,
    drop: Vec<String>,
    groups: Option<Vec<usize>>,
    intercept: bool,
    truth_lacks_intercept: bool,
}

impl Regression {
    /// `observed` is the response, unless that is text or a column.
    fn model(&self, observed: &[u8]) -> Result<Model> {
        let response = match (&self.response_name, &self.response_text) {
            (Some(name), _) => Outcome::Column(name),
            (None, Some(text)) => Outcome::Text(text.borrow()),
            (None, None) => Outcome::Numbers(observed),
        };
        let table = Table {
            numbers: &self.numbers,
            names: &self.names,
            texts: self.texts.iter().map(|(at, text)| (*at, text.borrow())).collect(),
            response,
            columns: self.columns.clone(),
            drop: self.drop.clone(),
            groups: self.groups.clone(),
            intercept: self.intercept,
        };
        table.into_model()
    }

    /// The problem, and the warnings about its data.
    pub fn problem(&self, observed: &[u8]) -> Result<(Problem, Vec<Message>)> {
        self.model(observed).map(|model| (model.problem, model.warnings))
    }

    /// The true coefficients.
    pub fn truth(&self, npy: &[u8]) -> Result<Array> {
        let mut values = binding::read_line("truth", npy.to_vec())?.into_values();
        values.extend(self.truth_lacks_intercept.then_some(f32::NAN));
        Ok(Array::new(&[values.len()], values)?)
    }
}

/// The names of the coefficients, and whether the last is an intercept that the table lacks.
#[pyfunction]
pub(crate) fn predictors(
    py: Python<'_>,
    regression: Regression,
    observed: PyBackedBytes,
) -> PyResult<(Vec<String>, bool)> {
    py.detach(|| regression.model(&observed)).map(|model| (model.names, model.has_added_intercept)).map_err(exception)
}
