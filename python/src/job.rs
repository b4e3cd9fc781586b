//! A problem with its settings, read from Python's arrays and ready to run.

use std::path::PathBuf;

use hld_gpu::binding::{self, Flag, Judged, Message, Result};
use hld_gpu::{Array, DeviceSettings, Error, Problem, Settings, Shard, Task};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::errors::exception;
use crate::parts::Parts;
use crate::regression::Regression;
use crate::{background, engine, options};

/// The attributes of `hld_gpu._request.Request`. Arrays are `.npy` files.
#[derive(FromPyObject)]
struct Request {
    task: String,
    /// The image, or the response of a regression.
    observed: PyBackedBytes,
    mask: Option<PyBackedBytes>,
    invert_mask: bool,
    psf: Option<PyBackedBytes>,
    blur: Option<f64>,
    regression: Option<Regression>,
    truth: Option<PyBackedBytes>,
    options: String,
}

impl Request {
    /// The problem, and the warnings about its data.
    fn imaging(&self) -> Result<(Problem, Vec<Message>)> {
        let (mut image, notes) = binding::read_image("image", self.observed.to_vec())?;
        let mut warnings: Vec<Message> = notes.into_iter().map(Message::from).collect();
        if let Some(mask) = &self.mask {
            warnings.extend(binding::apply_mask(mask.to_vec(), &mut image, self.invert_mask)?);
        }
        let task: Task = self.task.parse()?;
        if (task == Task::Inpaint || self.mask.is_some()) && !image.values().iter().any(|value| value.is_nan()) {
            warnings.push(Message::new(format_args!(
                "the image has no holes: they are NaN, or the non-zero pixels of {}",
                Flag("mask")
            )));
        }
        let psf = match (&self.psf, self.blur) {
            _ if task != Task::Deconvolve => None,
            (Some(psf), None) => Some(binding::read_psf(psf.to_vec())?),
            (None, Some(blur)) => Some(binding::gaussian(blur)?),
            _ => return Err(Error::Setting("give exactly one of `psf` and `blur`".into()).into()),
        };
        Ok((binding::imaging(task, image, psf)?, warnings))
    }

    /// Checked now, so that a long run is not lost to a truth that cannot score it.
    fn truth(&self, needed: &[usize]) -> Result<Option<Array>> {
        let Some(npy) = &self.truth else { return Ok(None) };
        let truth = match &self.regression {
            Some(regression) => regression.truth(npy)?,
            None => binding::read_image("truth", npy.to_vec())?.0,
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
        let (settings, device) = options::parse(&request.options)?;
        let read = || -> Result<Self> {
            let (problem, warnings) = match &request.regression {
                Some(regression) => regression.problem(&request.observed)?,
                None => request.imaging()?,
            };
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
