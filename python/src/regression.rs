//! A regression, read from Python's arrays.

use hld_gpu::binding::{self, Message, Result};
use hld_gpu::{Array, Problem};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

/// The attributes of `hld_gpu._regress.Regression`.
#[derive(FromPyObject)]
pub(crate) struct Regression {
    design: PyBackedBytes,
    groups: Option<Vec<usize>>,
}

impl Regression {
    /// The problem, and the warnings about its data.
    pub fn problem(&self, response: &[u8]) -> Result<(Problem, Vec<Message>)> {
        let response = binding::read_line("response", response.to_vec())?;
        let mut problem = Problem::regress(binding::read_design(self.design.to_vec())?, response)?;
        if let Some(labels) = &self.groups {
            problem = problem.with_groups(labels)?;
        }
        Ok((problem, Vec::new()))
    }

    /// The true coefficients.
    pub fn truth(&self, npy: &[u8]) -> Result<Array> {
        Ok(binding::read_line("truth", npy.to_vec())?)
    }
}
