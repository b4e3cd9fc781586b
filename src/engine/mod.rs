//! The entry point: a device, set up once, that samples any number of problems.

pub(crate) mod audit;
pub(crate) mod chain;
mod checked;
mod family;
mod job;
mod stored;
mod tasks;
#[cfg(test)]
mod tests;
mod timing;
mod trial;
mod twins;

use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};

use checked::{Checked, Trust, cause_of};
use job::Job;
use stored::CheckpointWatch;

use crate::api::failure::{self, Failure, failure};
use crate::api::message::{Message, message};
use crate::backend::cpu::device::Cpu;
use crate::backend::device::Device;
use crate::backend::gpu::device::{self as gpu_device, Gpu};
use crate::numerics::simd;
use crate::run::setup::{Hardware, Request};
use crate::run::verdict::Judged;
use crate::{
    Adapter, Backend, Control, DeviceSettings, Error, Posterior, Problem, Result, Settings, Shard, Summary, run,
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
    /// Under `--backend auto`, it is set by the first job that is not small.
    pub(crate) gpu: OnceLock<Option<Gpu>>,
    trust: Trust,
    /// Under `--backend auto`, a job of fewer updates stays on the CPU.
    small_job: f64,
    /// For each job that has been timed: how many times as fast as the GPU the CPU was, if that makes it the better choice.
    cpu_leads: Mutex<Vec<(Job, Option<f64>)>>,
    /// The first of the GPUs that were timed. It sets the number of chains, so that no timing does.
    foremost: OnceLock<Adapter>,
}

impl Engine {
    /// Opens the device. Under [`Backend::Auto`], a GPU is opened only once a run is large enough for one.
    pub fn new(device: &DeviceSettings) -> Result<Self> {
        Ok(Self::open(device)?)
    }

    /// The name of the GPU, or the CPU's instruction set.
    pub fn adapter(&self) -> String {
        let gpu = self.open_gpu(Job::USUAL).filter(|gpu| self.cpu_lead(gpu, Job::USUAL).is_none());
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
        let gpu = if is_free_to_choose(device) { OnceLock::new() } else { Gpu::open(device)?.into() };
        let (trust, cpu_leads, foremost) = Default::default();
        Ok(Self {
            settings: device.clone(),
            threads,
            cpu: Cpu::new(),
            gpu,
            trust,
            small_job: job::SMALL,
            cpu_leads,
            foremost,
        })
    }

    /// The best for this `job`, if none is open yet. It is kept even if the CPU is faster, for shards and for checkpoints.
    fn open_gpu(&self, job: Job) -> Option<&Gpu> {
        self.gpu.get_or_init(|| self.choose_among(Gpu::open_hardware(self.settings.operators), job)).as_ref()
    }

    fn choose_among(&self, mut gpus: Vec<Gpu>, job: Job) -> Option<Gpu> {
        let first = gpus.first()?;
        self.foremost.get_or_init(|| first.adapter.clone());
        let rates: Vec<Option<f64>> = gpus.iter().map(|gpu| self.time(gpu, job)).collect();
        let decision = timing::decide(self.time(&self.cpu, job).unwrap_or(0.0), &rates);
        self.cpu_leads.lock().unwrap_or_else(PoisonError::into_inner).push((job, decision.cpu_lead));
        let mut gpu = gpus.swap_remove(decision.gpu);
        gpu.rate = rates[decision.gpu].filter(|_| job == Job::USUAL);
        Some(gpu)
    }

    /// `None` if the device fails, which a run on it then reports.
    fn time(&self, device: &dyn Device, job: Job) -> Option<f64> {
        self.threads.install(|| timing::rate(device, &job.family()?, job.width, TIMING_SECONDS)).ok()
    }

    /// Only a free choice is timed, and each job once.
    fn cpu_lead(&self, gpu: &Gpu, job: Job) -> Option<f64> {
        self.foremost.get()?;
        let mut leads = self.cpu_leads.lock().unwrap_or_else(PoisonError::into_inner);
        leads.iter().find(|(timed, _)| *timed == job).map(|(_, lead)| *lead).unwrap_or_else(|| {
            let lead = timing::decide(self.time(&self.cpu, job).unwrap_or(0.0), &[self.time(gpu, job)]).cpu_lead;
            leads.push((job, lead));
            lead
        })
    }

    /// Whether any run could take a GPU. It opens that.
    pub(crate) fn has_gpu(&self) -> bool {
        self.open_gpu(Job::USUAL).is_some()
    }

    /// The GPU, if one is open.
    pub(crate) fn opened_gpu(&self) -> Option<&Gpu> {
        self.gpu.get()?.as_ref()
    }

    pub(crate) fn has_lost_gpu(&self) -> bool {
        self.opened_gpu().is_some_and(|gpu| self.trust.in_use(gpu).require_sound().is_err())
    }

    pub(crate) fn run(&self, request: Request) -> failure::Result<Judged> {
        let (mut judged, warning) = self.on_best_hardware(request, |hardware| run::sample(hardware, request))?;
        judged.posterior.summary.warnings.extend(warning.as_ref().map(Message::to_string));
        judged.warnings.extend(warning);
        Ok(judged)
    }

    pub(crate) fn fit(&self, request: Request) -> failure::Result<()> {
        self.on_best_hardware(request, |hardware| run::fit(hardware, request)).map(drop)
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
        let outcome = self.threads.install(|| run(&hardware));
        self.trust.in_use(gpu).save_cache();
        let cause = match outcome {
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
        let Request { problem, settings, control, shard } = request;
        if !is_free_to_choose(&self.settings) {
            return self.opened_gpu();
        }
        let job = Job::of(problem, settings);
        match stored::resumes_on_gpu(request) {
            _ if !gpu_device::has_shader(settings.sampler) => None,
            // The shards of a run must choose alike, and as those of earlier releases did, so any GPU takes them.
            None if shard.is_some() => self.open_gpu(job),
            Some(is_on_gpu) => is_on_gpu.then(|| self.open_gpu(job)).flatten(),
            None if job::updates(problem, settings) < self.small_job => None,
            None => {
                let gpu = self.open_gpu(job)?;
                let Some(lead) = self.cpu_lead(gpu, job) else { return Some(gpu) };
                gpu.save_cache();
                let name = &gpu.adapter.name;
                control.note(&message!(
                    "running on the CPU, which was {lead:.1} times as fast as {name}; {BACKEND} gpu overrides it"
                ));
                None
            }
        }
    }

    fn default_chains(&self, gpu: &Gpu, problem: &Problem) -> usize {
        let adapter = self.foremost.get().unwrap_or(&gpu.adapter);
        gpu_device::default_chains(adapter, problem.shape().iter().product(), CPU_CHAINS)
    }

    fn cpu_hardware(&self, Request { problem, settings, shard, .. }: Request) -> Hardware<'_> {
        // A shard that has left its GPU keeps the chains of those that have not, or `merge` would refuse it.
        let left = (shard.is_some() && gpu_device::has_shader(settings.sampler))
            .then(|| self.open_gpu(Job::of(problem, settings)))
            .flatten();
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
        f.debug_struct("Engine").field("gpu", &self.opened_gpu().map(|gpu| &gpu.adapter.name)).finish_non_exhaustive()
    }
}
