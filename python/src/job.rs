//! A problem with its settings, read from Python's arrays and ready to run.

use std::path::PathBuf;
use std::sync::Arc;

use hld_gpu::binding::{self, ForeignDenoiser, Judged, Message, OwnGuide, Posed, Result};
use hld_gpu::{Array, DeviceSettings, Error, Problem, Settings, Shard};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::background::Watch;
use crate::callback::Callback;
use crate::errors::exception;
use crate::imaging::Imaging;
use crate::instrument::Instrument;
use crate::parts::Parts;
use crate::regression::Regression;
use crate::saving::Saving;
use crate::{background, engine, options};

/// The attributes of `hld_gpu._request.Request`. Arrays are `.npy` files.
#[derive(FromPyObject)]
struct Request {
    task: String,
    /// The image, the response of a regression, or the data of an instrument.
    observed: PyBackedBytes,
    imaging: Option<Imaging>,
    regression: Option<Regression>,
    instrument: Option<Instrument>,
    truth: Option<PyBackedBytes>,
    guide: Option<PyBackedBytes>,
    denoiser: Option<Py<PyAny>>,
    options: String,
    /// The other frames of its scene.
    others: Vec<Request>,
    offsets: Option<Vec<[f64; 2]>>,
}

impl Request {
    /// The problem, the warnings about its data, and its truth if it is simulated.
    fn problem(&self, settings: &mut Settings, callback: Option<Arc<Callback>>) -> Result<Posed> {
        let denoiser = callback.clone().filter(|callback| callback.has_denoiser());
        let guide =
            OwnGuide { image: self.guide.as_deref(), denoiser: denoiser.map(|own| own as Arc<dyn ForeignDenoiser>) };
        let (problem, warnings) = match (&self.imaging, &self.regression, &self.instrument) {
            (Some(imaging), ..) => return imaging.problem(self.task.parse()?, &self.observed, guide, settings),
            (None, Some(regression), _) => regression.problem(&self.observed)?,
            (None, None, Some(instrument)) => (instrument.problem(&self.observed, callback, guide)?, Vec::new()),
            (None, None, None) => return Err(Error::Setting("the request holds no problem".into()).into()),
        };
        Ok(Posed { problem, warnings, truth: None })
    }

    /// The same with the other frames, if it has any.
    fn combined(&self, settings: &mut Settings, callback: Option<Arc<Callback>>) -> Result<Posed> {
        let given = settings.clone();
        let first = self.problem(settings, callback)?;
        if self.others.is_empty() {
            return Ok(first);
        }
        let others = self.others.iter().map(|other| Ok(other.problem(&mut given.clone(), None)?.problem));
        let frames = std::iter::once(Ok(first.problem)).chain(others).collect::<Result<Vec<_>>>()?;
        Ok(Posed { problem: binding::combine(&frames, self.offsets.as_deref(), settings)?, ..first })
    }

    /// Checked now, so that a long run is not lost to a truth that cannot score it.
    fn truth(&self, needed: &[usize]) -> Result<Option<Array>> {
        let Some(npy) = &self.truth else { return Ok(None) };
        let truth = match (&self.imaging, &self.regression, &self.instrument) {
            (Some(imaging), ..) => imaging.truth(npy, needed)?,
            (None, Some(regression), _) => regression.truth(npy)?,
            (None, None, Some(instrument)) => instrument.truth(npy)?,
            (None, None, None) => return Ok(None),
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
    pub problem: Problem,
    pub settings: Settings,
    pub device: DeviceSettings,
    saving: Saving,
    callback: Option<Arc<Callback>>,
    truth: Option<Array>,
    /// The cards of its coordinates, and where it was cropped.
    header: Option<String>,
    corner: [usize; 3],
    /// About the input.
    warnings: Vec<Message>,
}

#[pymethods]
impl Job {
    /// The noise is measured on the data of the `camera`, if there are any.
    #[new]
    #[pyo3(signature = (request, camera = Vec::new()))]
    fn new(py: Python<'_>, request: Request, camera: Vec<Py<Job>>) -> PyResult<Self> {
        let (mut settings, device, saving) = options::parse(&request.options)?;
        let operator = request.instrument.as_ref().and_then(|instrument| instrument.caller.as_ref());
        let callback = Callback::new(py, operator, request.denoiser.as_ref())?.map(Arc::new);
        let read = || -> Result<Self> {
            let Posed { problem, warnings, truth } = request.combined(&mut settings, callback.clone())?;
            let truth = truth.or(request.truth(problem.shape())?);
            let problem =
                binding::with_camera_of(problem, &Vec::from_iter(camera.iter().map(|own| &own.get().problem)));
            let (header, corner) =
                request.imaging.as_ref().map(|own| (own.header.clone(), own.corner)).unwrap_or_default();
            Ok(Self { truth, problem, settings, device, saving, callback, header, corner, warnings })
        };
        py.detach(read).map_err(exception)
    }

    /// The centre and the angles, if it is of a scan.
    fn rotation(&self) -> Option<(f64, Vec<f64>)> {
        binding::rotation(&self.problem)
    }

    /// Runs all chains.
    fn sample(&self, listener: &Bound<'_, PyAny>) -> PyResult<Parts> {
        let judged = engine::run(&self.device, self.watch(listener), |engine, control| {
            self.conclude(binding::sample(engine, &self.problem, &self.settings, control)?)
        })?;
        Parts::of(listener.py(), judged).inspect(|_| self.saving.end())
    }

    /// Writes the file of the keyword `model`, for `count` shares to take.
    fn fit_for_shares(&self, listener: &Bound<'_, PyAny>, count: usize) -> PyResult<()> {
        let shard = Shard::new(0, count).map_err(exception)?;
        engine::run(&self.device, self.watch(listener), |engine, control| {
            binding::fit(engine, &self.problem, &self.settings, control, shard)
        })
    }

    /// Runs share `index` of `count` into the file `path`.
    fn sample_share(&self, listener: &Bound<'_, PyAny>, index: usize, count: usize, path: PathBuf) -> PyResult<()> {
        let shard = Shard::new(index, count).map_err(exception)?;
        engine::run(&self.device, self.watch(listener), |engine, control| {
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
    fn watch<'a, 'py>(&'a self, listener: &'a Bound<'py, PyAny>) -> Watch<'a, 'py> {
        Watch { listener, saving: &self.saving, callback: self.callback.as_deref() }
    }

    fn conclude(&self, mut judged: Judged) -> Result<Judged> {
        if let Some(truth) = &self.truth {
            judged.posterior.score(truth)?;
        }
        binding::locate(&mut judged.posterior, self.header.as_deref(), self.corner);
        judged.posterior.summary.warnings.splice(0..0, self.warnings.iter().map(Message::to_string));
        judged.warnings.splice(0..0, self.warnings.iter().cloned());
        Ok(judged)
    }
}
