//! A problem with its settings, read from Python's arrays and ready to run.

use std::path::PathBuf;

use hld_gpu::{Array, DeviceSettings, Error, Posterior, Problem, Psf, Result, Settings, Shard, Task, binding};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::errors::exception;
use crate::parts::Parts;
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
    design: Option<PyBackedBytes>,
    groups: Option<Vec<usize>>,
    truth: Option<PyBackedBytes>,
    options: String,
}

impl Request {
    fn regression(&self, design: &[u8]) -> Result<Problem> {
        let response = binding::read_line("response", self.observed.to_vec())?;
        let problem = Problem::regress(binding::read_design(design.to_vec())?, response)?;
        match &self.groups {
            Some(labels) => problem.with_groups(labels),
            None => Ok(problem),
        }
    }

    /// The problem, and the warnings about its data.
    fn imaging(&self) -> Result<(Problem, Vec<String>)> {
        let (mut image, mut warnings) = binding::read_image("image", self.observed.to_vec())?;
        if let Some(mask) = &self.mask {
            warnings.extend(binding::apply_mask(mask.to_vec(), &mut image, self.invert_mask)?);
        }
        let task: Task = self.task.parse()?;
        if (task == Task::Inpaint || self.mask.is_some()) && !image.values().iter().any(|value| value.is_nan()) {
            warnings.push("the image has no holes: they are NaN, or the non-zero pixels of --mask".into());
        }
        let problem = match (task, &self.psf, self.blur) {
            (Task::Inpaint, ..) => Problem::inpaint(image),
            (Task::Denoise, ..) => Problem::denoise(image),
            (_, Some(psf), None) => Problem::deconvolve(image, &binding::read_psf(psf.to_vec())?),
            (_, None, Some(blur)) => Problem::deconvolve(image, &Psf::gaussian(blur)?),
            _ => Err(Error::Setting("give exactly one of --psf and --blur".into())),
        };
        Ok((problem?, warnings))
    }

    /// Checked now, so that a long run is not lost to a truth that cannot score it.
    fn truth(&self, needed: &[usize]) -> Result<Option<Array>> {
        let Some(npy) = &self.truth else { return Ok(None) };
        let truth = match self.design {
            Some(_) => binding::read_line("truth", npy.to_vec())?,
            None => binding::read_image("truth", npy.to_vec())?.0,
        };
        let shape = truth.shape();
        if shape != needed {
            return Err(Error::Data(format!("--truth has shape {shape:?}, but the result will have {needed:?}")));
        }
        if !truth.values().iter().any(|value| value.is_finite()) {
            return Err(Error::Data("--truth has no finite value".into()));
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
    warnings: Vec<String>,
}

#[pymethods]
impl Job {
    #[new]
    fn new(py: Python<'_>, request: Request) -> PyResult<Self> {
        let (settings, device) = options::parse(&request.options)?;
        let read = || {
            let (problem, warnings) = match &request.design {
                Some(design) => (request.regression(design)?, Vec::new()),
                None => request.imaging()?,
            };
            Ok(Self { truth: request.truth(problem.shape())?, problem, settings, device, warnings })
        };
        py.detach(read).map_err(exception)
    }

    /// Runs all chains.
    fn sample(&self, listener: &Bound<'_, PyAny>) -> PyResult<Parts> {
        let posterior = engine::run(&self.device, listener, |engine, control| {
            self.conclude(engine.sample_with(&self.problem, &self.settings, control)?)
        })?;
        Parts::of(listener.py(), posterior)
    }

    /// Runs share `index` of `count` into the file `path`.
    fn sample_share(&self, listener: &Bound<'_, PyAny>, index: usize, count: usize, path: PathBuf) -> PyResult<()> {
        let shard = Shard::new(index, count).map_err(exception)?;
        engine::run(&self.device, listener, |engine, control| {
            engine.sample_shard(&self.problem, &self.settings, control, shard, &path)
        })
        .map(drop)
    }

    /// Joins the files of all shares.
    fn merge(&self, py: Python<'_>, paths: Vec<PathBuf>) -> PyResult<Parts> {
        Parts::of(py, background::detached(py, || self.conclude(hld_gpu::merge(&paths)?))?)
    }
}

impl Job {
    fn conclude(&self, mut posterior: Posterior) -> Result<Posterior> {
        if let Some(truth) = &self.truth {
            posterior.score(truth)?;
        }
        posterior.summary.warnings.splice(0..0, self.warnings.iter().cloned());
        Ok(posterior)
    }
}
