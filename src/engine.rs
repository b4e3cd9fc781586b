//! The entry point: a device, set up once, that samples any number of problems.

use std::path::Path;

use crate::backend::cpu::Cpu;
use crate::run::{self, Venue};
use crate::{Backend, Control, DeviceSettings, Error, Posterior, Problem, Result, Settings, Summary, simd};

/// Two chains for each of the default shifts.
const CPU_CHAINS: usize = 32;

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
pub struct Engine {
    settings: DeviceSettings,
    threads: rayon::ThreadPool,
    cpu: Cpu,
}

impl Engine {
    /// Opens the device.
    pub fn new(device: &DeviceSettings) -> Result<Self> {
        device.validate()?;
        let threads = rayon::ThreadPoolBuilder::new().num_threads(device.threads.unwrap_or(0)).build();
        let threads =
            threads.map_err(|error| Error::Setting(format!("cannot start the threads ({error}); lower --threads")))?;
        Ok(Self { settings: device.clone(), threads, cpu: Cpu { level: simd::Level::new() } })
    }

    /// The name of the GPU, or the CPU's instruction set.
    pub fn adapter(&self) -> String {
        simd::name(self.cpu.level).into()
    }

    /// Samples the posterior.
    pub fn sample(&self, problem: &Problem, settings: &Settings) -> Result<Posterior> {
        self.sample_with(problem, settings, &Control::default())
    }

    /// Samples the posterior with progress, cancellation or checkpoints.
    pub fn sample_with(&self, problem: &Problem, settings: &Settings, control: &Control) -> Result<Posterior> {
        self.threads.install(|| run::sample(self.venue(problem, settings, control)?, problem, settings, control))
    }

    /// Runs one share of the chains and writes it, atomically, to the file `share`, for [`merge`](crate::merge).
    ///
    /// [`Settings::samples`] must be given. The summary has no verdict, which only the merged run can have.
    pub fn sample_shard(
        &self,
        problem: &Problem,
        settings: &Settings,
        control: &Control,
        shard: Shard,
        share: &Path,
    ) -> Result<Summary> {
        self.threads.install(|| {
            run::sample_shard(self.venue(problem, settings, control)?, problem, settings, control, shard, share)
        })
    }

    fn venue(&self, problem: &Problem, _settings: &Settings, _control: &Control) -> Result<Venue<'_>> {
        let summary =
            Summary { task: problem.task, backend: Backend::Cpu, adapter: self.adapter(), ..Summary::default() };
        Ok(Venue { device: &self.cpu, memory: self.settings.memory, default_chains: CPU_CHAINS, summary })
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").field("adapter", &self.adapter()).finish_non_exhaustive()
    }
}
