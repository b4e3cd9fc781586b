//! A problem with its settings, read from Python's arrays and ready to run.

use std::path::PathBuf;

use hld_gpu::binding::{self, Judged, Message, Result};
use hld_gpu::{Array, DeviceSettings, Error, Problem, Settings, Shard};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::errors::exception;
use crate::imaging::Imaging;
use crate::parts::Parts;
use crate::regression::Regression;
use crate::{background, engine, options};

/// The attributes of `hld_gpu._request.Request`. Arrays are `.npy` files.
#[derive(FromPyObject)]
struct Request {
    task: String,
    /// The image, or the response of a regression.
    observed: PyBackedBytes,
    imaging: Option<Imaging>,
    regression: Option<Regression>,
    truth: Option<PyBackedBytes>,
    options: String,
}

impl Request {
    /// The problem, and the warnings about its data.
    fn problem(&self, settings: &mut Settings) -> Result<(Problem, Vec<Message>)> {
        match (&self.imaging, &self.regression) {
            (Some(imaging), _) => imaging.problem(self.task.parse()?, &self.observed, settings),
            (None, Some(regression)) => regression.problem(&self.observed),
            (None, None) => Err(Error::Setting("the request holds neither an image nor a design".into()).into()),
        }
    }

    /// Checked now, so that a long run is not lost to a truth that cannot score it.
    fn truth(&self, needed: &[usize]) -> Result<Option<Array>> {
        let truth = match (&self.truth, &self.imaging, &self.regression) {
            (Some(npy), Some(imaging), _) => imaging.truth(npy, needed)?,
            (Some(npy), None, Some(regression)) => regression.truth(npy)?,
            (None, ..) | (_, None, None) => return Ok(None),
        };
        let shape = truth.shape();
        if shape != needed {
            return Err(Error::Data(format!("`truth` has shape {shape:?}, but the result will have {needed:?}")).into());
        }
        if !truth.values().iter().any(|value| value.is_finite()) {
            return Err(Error::Data("`truth` has no finite value".into()).into());
        }
        Ok(Some(truth))
    }
}

/// A request that has been read and checked.
#[pyclass(frozen, module = "hld_gpu._native")]
pub(crate) struct Job {
    problem: Problem,
    settings: Settings,
    device: DeviceSettings,
    truth: Option<Array>,
    /// About the input.
    warnings: Vec<Message>,
}

#[pymethods]
impl Job {
    #[new]
    fn new(py: Python<'_>, request: Request) -> PyResult<Self> {
        let (mut settings, device) = options::parse(&request.options)?;
        let read = || -> Result<Self> {
            let (problem, warnings) = request.problem(&mut settings)?;
            Ok(Self { truth: request.truth(problem.shape())?, problem, settings, device, warnings })
        };
        py.detach(read).map_err(exception)
    }

    /// Runs all chains.
    fn sample(&self, listener: &Bound<'_, PyAny>) -> PyResult<Parts> {
        let judged = engine::run(&self.device, listener, |engine, control| {
            self.conclude(binding::sample(engine, &self.problem, &self.settings, control)?)
        })?;
        Parts::of(listener.py(), judged)
    }

    /// Runs share `index` of `count` into the file `path`.
    fn sample_share(&self, listener: &Bound<'_, PyAny>, index: usize, count: usize, path: PathBuf) -> PyResult<()> {
        let shard = Shard::new(index, count).map_err(exception)?;
        engine::run(&self.device, listener, |engine, control| {
            binding::sample_shard(engine, &self.problem, &self.settings, control, shard, &path)
        })
        .map(drop)
    }

    /// Joins the files of all shares.
    fn merge(&self, py: Python<'_>, paths: Vec<PathBuf>) -> PyResult<Parts> {
        Parts::of(py, background::detached(py, || self.conclude(binding::merge(&paths)?))?)
    }
}

impl Job {
    fn conclude(&self, mut judged: Judged) -> Result<Judged> {
        if let Some(truth) = &self.truth {
            judged.posterior.score(truth)?;
        }
        judged.posterior.summary.warnings.splice(0..0, self.warnings.iter().map(Message::to_string));
        judged.warnings.splice(0..0, self.warnings.iter().cloned());
        Ok(judged)
    }
}
