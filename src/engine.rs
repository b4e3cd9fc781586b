//! The entry point: a device, set up once, that samples any number of problems.

use std::path::Path;

use crate::backend::cpu::Cpu;
use crate::backend::gpu::Gpu;
use crate::run::{self, Venue};
use crate::{
    Backend, Control, DeviceSettings, Error, Event, Posterior, Problem, Result, Sampler, Settings, Summary, Task, simd,
};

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
    pub(crate) gpu: Option<Gpu>,
}

impl Engine {
    /// Opens the device.
    pub fn new(device: &DeviceSettings) -> Result<Self> {
        device.validate()?;
        let threads = rayon::ThreadPoolBuilder::new().num_threads(device.threads.unwrap_or(0)).build();
        let threads =
            threads.map_err(|error| Error::Setting(format!("cannot start the threads ({error}); lower --threads")))?;
        // Left to itself, the engine takes a GPU that cannot be opened as no GPU.
        let gpu = Gpu::open(device).or_else(|error| if is_free_to_choose(device) { Ok(None) } else { Err(error) })?;
        Ok(Self { settings: device.clone(), threads, cpu: Cpu { level: simd::Level::new() }, gpu })
    }

    /// The name of the GPU, or the CPU's instruction set.
    pub fn adapter(&self) -> String {
        self.gpu.as_ref().map_or(simd::name(self.cpu.level).into(), |gpu| gpu.adapter.name.clone())
    }

    /// Samples the posterior.
    pub fn sample(&self, problem: &Problem, settings: &Settings) -> Result<Posterior> {
        self.sample_with(problem, settings, &Control::default())
    }

    /// Samples the posterior with progress, cancellation or checkpoints.
    pub fn sample_with(&self, problem: &Problem, settings: &Settings, control: &Control) -> Result<Posterior> {
        self.at_best_venue(problem, settings, control, |venue| run::sample(venue, problem, settings, control))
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
        self.at_best_venue(problem, settings, control, |venue| {
            run::sample_shard(venue, problem, settings, control, shard, share)
        })
    }

    /// Runs on the GPU if there is one. Under `--backend auto`, what the GPU cannot take goes to the CPU.
    fn at_best_venue<T: Send>(
        &self,
        problem: &Problem,
        settings: &Settings,
        control: &Control,
        run: impl Fn(Venue) -> Result<T> + Sync,
    ) -> Result<T> {
        let (memory, is_free) = (self.settings.memory, is_free_to_choose(&self.settings));
        let summary = |backend, adapter: &str| Summary {
            task: problem.task,
            backend,
            adapter: adapter.into(),
            ..Summary::default()
        };
        if let Some(gpu) = self.gpu.as_ref().filter(|_| !(is_free && settings.sampler == Sampler::Skrock)) {
            let operators = Some(gpu.operators(problem.task == Task::Custom));
            let summary = Summary { operators, ..summary(Backend::Gpu, &gpu.adapter.name) };
            let default_chains = gpu.default_chains(problem.shape().iter().product(), CPU_CHAINS);
            match self.threads.install(|| run(Venue { device: gpu, memory, default_chains, summary })) {
                Err(Error::Unsupported(reason)) if is_free => {
                    control.emit(&Event::Note(format!("running on the CPU: {reason}")))
                }
                result => return result,
            }
        }
        let summary = summary(Backend::Cpu, simd::name(self.cpu.level));
        self.threads.install(|| run(Venue { device: &self.cpu, memory, default_chains: CPU_CHAINS, summary }))
    }
}

fn is_free_to_choose(device: &DeviceSettings) -> bool {
    device.backend == Backend::Auto && device.adapter.is_none()
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").field("adapter", &self.adapter()).finish_non_exhaustive()
    }
}
