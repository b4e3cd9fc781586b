//! The entry point: a device, set up once, that samples any number of problems.

pub(crate) mod audit;
mod checked;
mod family;
mod stored;
#[cfg(test)]
mod tests;
mod timing;
mod trial;
mod twins;

use std::path::Path;

use checked::{Checked, Trust, cause_of};
use family::{Family, Image};
use stored::CheckpointWatch;

use crate::api::failure::{self, Failure, failure};
use crate::api::message::{Message, message};
use crate::backend::cpu::runner::Cpu;
use crate::backend::cpu::simd;
use crate::backend::device::Device;
use crate::backend::gpu::device::{self as gpu_device, Gpu};
use crate::run::setup::{Hardware, Request};
use crate::run::verdict::Judged;
use crate::{
    Adapter, Backend, Control, DeviceSettings, Error, Posterior, Problem, Result, Settings, Shard, Summary, Wavelet,
    run,
};

/// Two chains for each of the default shifts.
const CPU_CHAINS: usize = 32;
/// The least that `--backend auto` times each device for.
const TIMING_SECONDS: f64 = 0.025;

/// A back end with its threads, device and pipelines.
pub struct Engine {
    settings: DeviceSettings,
    threads: rayon::ThreadPool,
    cpu: Cpu,
    pub(crate) gpu: Option<Gpu>,
    trust: Trust,
    /// How many times as fast as the GPU the CPU was, if that makes it the better choice.
    cpu_lead: Option<f64>,
    /// The first of the GPUs that were timed. It sets the number of chains, so that no timing does.
    foremost: Option<Adapter>,
}

impl Engine {
    /// Opens the device.
    pub fn new(device: &DeviceSettings) -> Result<Self> {
        Ok(Self::open(device)?)
    }

    /// The name of the GPU, or the CPU's instruction set.
    pub fn adapter(&self) -> String {
        let gpu = self.gpu.as_ref().filter(|_| self.cpu_lead.is_none());
        gpu.map_or(simd::name(self.cpu.level).into(), |gpu| gpu.adapter.name.clone())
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
        let mut engine = Self {
            settings: device.clone(),
            threads,
            cpu: Cpu { level: simd::Level::new() },
            gpu: None,
            trust: Trust::default(),
            cpu_lead: None,
            foremost: None,
        };
        if is_free_to_choose(device) {
            engine.choose_among(Gpu::open_hardware(device.operators))?;
        } else {
            engine.gpu = Gpu::open(device)?;
        }
        Ok(engine)
    }

    /// Keeps the best GPU even if the CPU is faster, for shards and for checkpoints.
    fn choose_among(&mut self, mut gpus: Vec<Gpu>) -> failure::Result<()> {
        let Some(first) = gpus.first() else { return Ok(()) };
        self.foremost = Some(first.adapter.clone());
        let family = Family::usual(Some(Image::tiles(Wavelet::Haar, 1)));
        let time = |device: &dyn Device| self.threads.install(|| timing::rate(device, &family, TIMING_SECONDS));
        let rates: Vec<Option<f64>> = gpus.iter().map(|gpu| time(gpu).ok()).collect();
        let decision = timing::decide(time(&self.cpu)?, &rates);
        let mut gpu = gpus.swap_remove(decision.gpu);
        gpu.rate = rates[decision.gpu];
        self.gpu = Some(gpu);
        self.cpu_lead = decision.cpu_lead;
        Ok(())
    }

    pub(crate) fn has_lost_gpu(&self) -> bool {
        self.gpu.as_ref().is_some_and(|gpu| self.trust.in_use(gpu).require_sound().is_err())
    }

    pub(crate) fn run(&self, request: Request) -> failure::Result<Judged> {
        let (mut judged, warning) = self.on_best_hardware(request, |hardware| run::sample(hardware, request))?;
        judged.posterior.summary.warnings.extend(warning.as_ref().map(Message::to_string));
        judged.warnings.extend(warning);
        Ok(judged)
    }

    pub(crate) fn run_shard(&self, request: Request, share: &Path) -> failure::Result<Summary> {
        let (mut summary, warning) =
            self.on_best_hardware(request, |hardware| run::sample_shard(hardware, request, share))?;
        summary.warnings.extend(warning.as_ref().map(Message::to_string));
        Ok(summary)
    }

    /// Under `--backend auto`, a run that the GPU fails starts again on the CPU, and comes with a warning.
    fn on_best_hardware<T: Send>(
        &self,
        request: Request,
        run: impl Fn(&Hardware) -> failure::Result<T> + Sync,
    ) -> failure::Result<(T, Option<Message>)> {
        let on_cpu = || self.threads.install(|| run(&self.cpu_hardware(request)));
        let Some(gpu) = self.gpu_for(request) else { return Ok((on_cpu()?, None)) };
        let Request { problem, settings, control, .. } = request;
        let threads = self.threads.current_num_threads();
        let hardware = Hardware {
            device: &Checked { gpu, trust: &self.trust, cpu: &self.cpu, threads, sampler: settings.sampler, control },
            backend: Backend::Gpu,
            adapter: gpu.adapter.name.clone(),
            operators: Some(gpu.operators(problem.is_foreign())),
            memory: self.settings.memory,
            default_chains: self.default_chains(gpu, problem),
        };
        let checkpoint = CheckpointWatch::start(control);
        let cause = match self.threads.install(|| run(&hardware)) {
            Err(failure @ Failure { error: Error::Device(_) | Error::Unsupported(_), .. })
                if is_free_to_choose(&self.settings) =>
            {
                cause_of(&failure)
            }
            result => return Ok((result?, None)),
        };
        if let Some(path) = checkpoint.in_use() {
            return Err(failure!(
                Device,
                "{cause}; {RESUME} goes on from {} once the GPU works, or delete that file and use {BACKEND} cpu",
                path.display()
            ));
        }
        control.note(&message!("running on the CPU: {cause}"));
        Ok((on_cpu()?, Some(message!("the run fell back from {} to the CPU: {cause}", gpu.adapter.name))))
    }

    /// The GPU, if the run is to start on it.
    fn gpu_for(&self, request: Request) -> Option<&Gpu> {
        let gpu = self.gpu.as_ref()?;
        if !is_free_to_choose(&self.settings) {
            return Some(gpu);
        }
        if !gpu.has_shader(request.settings.sampler) {
            return None;
        }
        match (stored::resumes_on_gpu(request), self.cpu_lead) {
            (Some(is_on_gpu), _) => is_on_gpu.then_some(gpu),
            // The shards of a run must choose alike, so they pay no heed to a timing.
            (None, Some(lead)) if request.shard.is_none() => {
                let name = &gpu.adapter.name;
                request.control.note(&message!(
                    "running on the CPU, which was {lead:.1} times as fast as {name}; {BACKEND} gpu overrides it"
                ));
                None
            }
            (None, _) => Some(gpu),
        }
    }

    fn default_chains(&self, gpu: &Gpu, problem: &Problem) -> usize {
        let adapter = self.foremost.as_ref().unwrap_or(&gpu.adapter);
        gpu_device::default_chains(adapter, problem.shape().iter().product(), CPU_CHAINS)
    }

    fn cpu_hardware(&self, Request { problem, settings, shard, .. }: Request) -> Hardware<'_> {
        // A shard that has left its GPU keeps the chains of those that have not, or `merge` would refuse it.
        let left = self.gpu.as_ref().filter(|gpu| shard.is_some() && gpu.has_shader(settings.sampler));
        Hardware {
            device: &self.cpu,
            backend: Backend::Cpu,
            adapter: simd::name(self.cpu.level).into(),
            operators: None,
            memory: self.settings.memory,
            default_chains: left.map_or(CPU_CHAINS, |gpu| self.default_chains(gpu, problem)),
        }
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
