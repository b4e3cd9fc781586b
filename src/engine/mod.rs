//! The entry point: a device, set up once, that samples any number of problems.

use std::path::Path;

use crate::api::failure::{self, Failure, failure};
use crate::api::message::message;
use crate::backend::cpu::runner::Cpu;
use crate::backend::cpu::simd;
use crate::backend::gpu::device::{Gpu, default_chains};
use crate::run::setup::{Hardware, Request};
use crate::run::verdict::Judged;
use crate::{Backend, Control, DeviceSettings, Error, Posterior, Problem, Result, Settings, Shard, Summary, Task, run};

/// Two chains for each of the default shifts.
const CPU_CHAINS: usize = 32;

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
        Ok(Self::open(device)?)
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
        Ok(self.run(Request { problem, settings, control, shard: None })?.posterior)
    }

    /// Runs one share of the chains and writes it, atomically, to the file `share`, for [`merge`].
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
        Ok(self.run_shard(Request { problem, settings, control, shard: Some(shard) }, share)?)
    }

    pub(crate) fn open(device: &DeviceSettings) -> failure::Result<Self> {
        device.validate()?;
        let threads = rayon::ThreadPoolBuilder::new().num_threads(device.threads.unwrap_or(0)).build();
        let threads =
            threads.map_err(|error| failure!(Setting, "cannot start the threads ({error}); lower {THREADS}"))?;
        // Left to itself, the engine takes a GPU that cannot be opened as no GPU.
        let gpu = Gpu::open(device).or_else(|error| if is_free_to_choose(device) { Ok(None) } else { Err(error) })?;
        Ok(Self { settings: device.clone(), threads, cpu: Cpu { level: simd::Level::new() }, gpu })
    }

    pub(crate) fn run(&self, request: Request) -> failure::Result<Judged> {
        self.on_best_hardware(request, |hardware| run::sample(hardware, request))
    }

    pub(crate) fn run_shard(&self, request: Request, share: &Path) -> failure::Result<Summary> {
        self.on_best_hardware(request, |hardware| run::sample_shard(hardware, request, share))
    }

    /// Runs on the GPU if there is one. Under `--backend auto`, what the GPU cannot take goes to the CPU.
    fn on_best_hardware<T: Send>(
        &self,
        request: Request,
        run: impl Fn(&Hardware) -> failure::Result<T> + Sync,
    ) -> failure::Result<T> {
        let Request { problem, settings, control, .. } = request;
        let is_free = is_free_to_choose(&self.settings);
        let memory = self.settings.memory;
        if let Some(gpu) = self.gpu.as_ref().filter(|gpu| !is_free || gpu.has_shader(settings.sampler)) {
            let hardware = Hardware {
                device: gpu,
                backend: Backend::Gpu,
                adapter: gpu.adapter.name.clone(),
                operators: Some(gpu.operators(problem.task == Task::Custom)),
                memory,
                default_chains: default_chains(&gpu.adapter, problem.shape().iter().product(), CPU_CHAINS),
            };
            match self.threads.install(|| run(&hardware)) {
                Err(Failure { error: Error::Unsupported(reason), .. }) if is_free => {
                    control.note(&message!("running on the CPU: {reason}"));
                }
                result => return result,
            }
        }
        let hardware = Hardware {
            device: &self.cpu,
            backend: Backend::Cpu,
            adapter: simd::name(self.cpu.level).into(),
            operators: None,
            memory,
            default_chains: CPU_CHAINS,
        };
        self.threads.install(|| run(&hardware))
    }
}

/// Joins the files that [`Engine::sample_shard`] wrote into the result of a single run.
///
/// They may come in any order. A share that is missing, repeated, damaged or of another problem is an error.
pub fn merge(shares: &[impl AsRef<Path>]) -> Result<Posterior> {
    Ok(run::merge::merge(shares)?.posterior)
}

fn is_free_to_choose(device: &DeviceSettings) -> bool {
    match device.backend {
        Backend::Auto => device.adapter.is_none(),
        Backend::Gpu | Backend::Cpu => false,
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").field("adapter", &self.adapter()).finish_non_exhaustive()
    }
}
