//! The sections about a linear instrument: its probes in a checkpoint, and its operator and data in a share.

use std::sync::Arc;

use super::archive::{Reader, Writer};
use super::records::v5;
use crate::api::failure::Result;
use crate::api::problem::Measurement;
use crate::api::sensing::{Sensed, Sensing};
use crate::api::shape;
use crate::api::views::{Coils, Findings, Kind, Step, Views};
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
            Sensing::Views(views) => return self.views(views, sensed.weights.as_deref()),
            Sensing::Foreign(_) => return Err(std::io::Error::other("an operator from outside cannot be stored")),
        };
        self.slice(starts)?;
        self.slice(indices)?;
        self.slice(values)
    }

    fn views(&mut self, views: &Views, weights: Option<&[f32]>) -> std::io::Result<()> {
        let kinds: Vec<Vec<Kind>> = views.each.iter().map(|view| view.iter().map(|step| step.kind).collect()).collect();
        self.json(&(kinds, &views.findings))?;
        views.steps().try_for_each(|step| self.slice(&step.table))?;
        self.slice(weights.unwrap_or_default())?;
        self.array(views.coils.as_ref().map(|coils| &coils.sensitivities))?;
        self.array(views.coils.as_ref().map(|coils| &coils.phase))
    }
}

impl Reader {
    pub fn probes(&mut self, problem: &Problem) -> Result<Option<Arc<Probes>>> {
        let stored: Option<v5::Probes> = if self.version >= 5 { self.json()? } else { None };
        self.expect(stored.is_some() == (problem.task == Task::Reconstruct))?;
        let Some(v5::Probes { norm_squared, gain_squared }) = stored else { return Ok(None) };
        self.expect([norm_squared, gain_squared].iter().all(|size| (1e-20..1e30).contains(size)))?;
        let mut map =
            |shape: &[usize]| self.array()?.filter(|map| map.shape() == shape).ok_or_else(|| self.inconsistent());
        let grey = shape::of_pixels(problem.shape());
        let (spectrum, coverage, start) = (map(grey)?, map(grey)?, Arc::new(map(problem.shape())?));
        Ok(Some(Arc::new(Probes { norm_squared, gain_squared, spectrum, coverage, start, pedestal: None })))
    }

    /// The views that made these `data` of an image of this `shape`.
    pub fn views(&mut self, data: Array, shape: &[usize]) -> Result<Measurement> {
        let (kinds, findings): (Vec<Vec<Kind>>, Findings) = self.json()?;
        let mut step = |kind| Ok(Step { kind, table: self.vector()? });
        let each = kinds.into_iter().map(|view| view.into_iter().map(&mut step).collect()).collect::<Result<_>>()?;
        let weights = Some(self.vector::<f32>()?).filter(|weights| !weights.is_empty());
        let coils = self.array()?.zip(self.array()?).map(|(sensitivities, phase)| Coils { sensitivities, phase });
        self.expect(coils.iter().all(
            |own| matches!(*shape, [height, width] if height % 2 == 0 && own.phase.shape() == [height / 2, width, 2]),
        ))?;
        self.expect(weights.iter().all(|own| own.len() == data.values().len()))?;
        let sensing = Sensing::Views(Box::new(Views { each, findings, coils, ..Views::default() }));
        let sensed = Sensed { sensing, shape: shape.to_vec(), data, weights };
        let is_whole = !shape::is_volume(shape) && sensed.data.values().len().is_multiple_of(sensed.channels());
        self.expect(is_whole && sensed.views().is_some_and(|views| views.join(sensed.pixels(), sensed.rows())))?;
        Ok(Measurement::Linear(Arc::new(sensed)))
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
