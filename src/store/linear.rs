//! The sections about a linear instrument: its probes in a checkpoint, and its operator and data in a share.

use std::sync::Arc;

use super::archive::{Reader, Writer};
use super::records::v5;
use crate::api::failure::Result;
use crate::api::problem::Measurement;
use crate::api::sensing::{Sensed, Sensing};
use crate::model::forward::linear::probes::Probes;
use crate::{Array, Matrix, Problem, Task};

impl Writer<'_> {
    pub fn probes(&mut self, probes: Option<&Probes>) -> std::io::Result<()> {
        self.json(&probes.map(|&Probes { norm_squared, gain_squared, .. }| v5::Probes { norm_squared, gain_squared }))?;
        let maps = probes.iter().flat_map(|probes| [&probes.spectrum, &probes.coverage, &*probes.start]);
        maps.into_iter().try_for_each(|map| self.array(Some(map)))
    }

    /// Without any starts of rows, the operator is the Fourier transform.
    pub fn matrix(&mut self, sensed: &Sensed) -> std::io::Result<()> {
        let (starts, indices, values): (&[u32], &[u32], &[f32]) = match &sensed.sensing {
            Sensing::Fourier => (&[], &[], &[]),
            Sensing::Matrix(matrix) => (&matrix.starts, &matrix.indices, &matrix.values),
            Sensing::Foreign(_) => return Err(std::io::Error::other("an operator from outside cannot be stored")),
        };
        self.slice(starts)?;
        self.slice(indices)?;
        self.slice(values)
    }
}

impl Reader {
    pub fn probes(&mut self, problem: &Problem) -> Result<Option<Arc<Probes>>> {
        let stored: Option<v5::Probes> = if self.version >= 5 { self.json()? } else { None };
        self.expect(stored.is_some() == (problem.task == Task::Reconstruct))?;
        let Some(v5::Probes { norm_squared, gain_squared }) = stored else { return Ok(None) };
        self.expect([norm_squared, gain_squared].iter().all(|size| (1e-20..1e30).contains(size)))?;
        let mut map = || self.array()?.filter(|map| map.shape() == problem.shape()).ok_or_else(|| self.inconsistent());
        let (spectrum, coverage, start) = (map()?, map()?, Arc::new(map()?));
        Ok(Some(Arc::new(Probes { norm_squared, gain_squared, spectrum, coverage, start, pedestal: None })))
    }

    /// What made these `data` of an image of this `shape`.
    pub fn matrix(&mut self, data: Array, shape: &[usize]) -> Result<Measurement> {
        let (starts, indices, values): (Vec<u32>, Vec<u32>, Vec<f32>) =
            (self.vector()?, self.vector()?, self.vector()?);
        let problem = if starts.is_empty() {
            Problem::fourier(data)?
        } else {
            let columns = shape.iter().product();
            let has_rows = starts[0] == 0 && starts.is_sorted() && starts[starts.len() - 1] as usize == values.len();
            self.expect(
                has_rows && indices.len() == values.len() && indices.iter().all(|&at| (at as usize) < columns),
            )?;
            Problem::reconstruct(Matrix { columns, starts, indices, values }, data, shape)?
        };
        self.expect(problem.shape() == shape).map(|()| problem.measurement)
    }
}
