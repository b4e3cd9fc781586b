//! The entry point: a device, set up once, that samples any number of problems.

use std::path::Path;

use crate::{Control, DeviceSettings, Error, Posterior, Problem, Result, Settings};

/// A GPU that wgpu can use.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct Adapter {
    /// Its name.
    pub name: String,
    /// The graphics API, such as "vulkan".
    pub api: String,
    /// Such as "discrete", "integrated" or "software".
    pub kind: String,
}

/// The GPUs of this machine, in the order in which [`DeviceSettings::adapter`] numbers them from 0.
pub fn adapters() -> Vec<Adapter> {
    Vec::new()
}

/// One share of the chains of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Shard {
    pub(crate) index: usize,
    pub(crate) count: usize,
}

impl Shard {
    /// Share `index` of `count`, from 0.
    pub fn new(index: usize, count: usize) -> Result<Self> {
        crate::error::ensure!(index < count, Setting, "--shard I/N counts from 0, so {index}/{count} does not exist");
        Ok(Self { index, count })
    }
}

/// A back end with its threads, device and pipelines.
#[derive(Debug)]
pub struct Engine {}

impl Engine {
    /// Opens the device.
    pub fn new(device: &DeviceSettings) -> Result<Self> {
        device.validate()?;
        Ok(Self {})
    }

    /// The name of the GPU, or the CPU's instruction set.
    pub fn adapter(&self) -> String {
        String::new()
    }

    /// Samples the posterior.
    pub fn sample(&self, problem: &Problem, settings: &Settings) -> Result<Posterior> {
        self.sample_with(problem, settings, &Control::default())
    }

    /// Samples the posterior with progress, cancellation or checkpoints.
    pub fn sample_with(&self, _problem: &Problem, _settings: &Settings, _control: &Control) -> Result<Posterior> {
        Err(Error::Device("no back end is built yet".into()))
    }

    /// Runs one share of the chains and writes it, atomically, to the file `share`, for [`merge`].
    ///
    /// [`Settings::samples`] must be given.
    pub fn sample_shard(
        &self,
        _problem: &Problem,
        _settings: &Settings,
        _control: &Control,
        _shard: Shard,
        _share: &Path,
    ) -> Result<crate::Summary> {
        Err(Error::Device("no back end is built yet".into()))
    }
}

/// Joins the files that [`Engine::sample_shard`] wrote into the result of a single run.
pub fn merge(_shares: &[impl AsRef<Path>]) -> Result<Posterior> {
    Err(Error::Device("no back end is built yet".into()))
}
