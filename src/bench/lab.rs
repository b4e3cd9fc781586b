//! What an experiment runs on: the devices, the seed, the progress bar and the stop switch.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sysinfo::{CpuRefreshKind, RefreshKind, System};

use crate::{Backend, Control, DeviceSettings, Engine, Error, Event, Posterior, Problem, Result, Sampler, Settings};

/// The devices, opened once for all seeds.
pub(crate) struct Equipment {
    pub engine: Engine,
    /// For `skrock`, which has no shaders, and for a race.
    cpu: Engine,
    /// For a race: a GPU that `auto` would pass over for so small a job.
    spare_gpu: Option<Engine>,
    has_chosen_gpu: bool,
    /// For the chains that an experiment steps itself.
    pub threads: rayon::ThreadPool,
}

impl Equipment {
    pub fn new(device: &DeviceSettings, is_for_a_race: bool) -> Result<Self> {
        let engine = Engine::new(device)?;
        let cpu = Engine::new(&DeviceSettings { backend: Backend::Cpu, adapter: None, ..device.clone() })?;
        let threads = rayon::ThreadPoolBuilder::new().num_threads(device.threads.unwrap_or(0)).build();
        let threads = threads.map_err(|error| Error::Setting(format!("cannot start --threads: {error}")))?;
        let has_chosen_gpu = engine.opened_gpu().is_some();
        let spare_gpu = (is_for_a_race && !has_chosen_gpu && engine.has_gpu())
            .then(|| Engine::new(&DeviceSettings { backend: Backend::Gpu, ..device.clone() }));
        Ok(Self { engine, cpu, spare_gpu: spare_gpu.transpose()?, has_chosen_gpu, threads })
    }

    fn gpu(&self) -> Option<&Engine> {
        self.spare_gpu.as_ref().or(self.has_chosen_gpu.then_some(&self.engine))
    }

    /// The processor, and the GPU if there is one.
    pub fn machine(&self) -> String {
        let system = System::new_with_specifics(RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing()));
        let brand = system.cpus().first().map_or("a CPU", |cpu| cpu.brand().trim());
        let gpu = self.gpu().map(|gpu| format!(", and {}", gpu.adapter())).unwrap_or_default();
        format!("{brand} with {} and {} threads{gpu}", self.cpu.adapter(), self.threads.current_num_threads())
    }
}

/// One piece of the work, with its stretch of the progress bar.
#[derive(Clone)]
pub(crate) struct Lab<'a> {
    pub seed: u64,
    /// The paper's sizes, in place of the quick ones.
    pub full: bool,
    equipment: &'a Equipment,
    bar: Bar,
}

#[derive(Clone)]
struct Bar {
    control: Control,
    start: f64,
    length: f64,
    /// The bits of the furthest position so far. Positive floats are ordered as their bits are.
    furthest: Arc<AtomicU64>,
}

impl Bar {
    fn show(&self, sampler: Sampler, fraction: f64) {
        let position = (self.start + self.length * fraction).to_bits();
        let fraction = f64::from_bits(self.furthest.fetch_max(position, Relaxed).max(position));
        self.control.emit(&Event::Progress { stage: Sampler::NAMES[sampler as usize], fraction });
    }
}

impl<'a> Lab<'a> {
    pub fn new(equipment: &'a Equipment, control: Control, seed: u64, full: bool) -> Self {
        Self { seed, full, equipment, bar: Bar { control, start: 0.0, length: 1.0, furthest: Arc::default() } }
    }

    /// Piece `index` of `count` equal ones.
    pub fn part(&self, index: usize, count: usize) -> Self {
        let length = self.bar.length / count as f64;
        Self { bar: Bar { start: self.bar.start + index as f64 * length, length, ..self.bar.clone() }, ..*self }
    }

    pub(super) fn pick<T>(&self, quick: T, full: T) -> T {
        if self.full { full } else { quick }
    }

    pub(super) fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.equipment.threads.install(work)
    }

    pub(super) fn note(&self, text: String) {
        self.bar.control.emit(&Event::Note(text));
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.bar.control.is_cancelled() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Shows that `fraction` of this piece is done, and fails if the user has asked to stop.
    pub(super) fn report(&self, sampler: Sampler, fraction: f64) -> Result<()> {
        self.bar.show(sampler, fraction);
        self.check()
    }

    /// The back end that the user chose, and the other one if there is a GPU.
    pub(super) fn backends(&self) -> (Backend, Option<Backend>) {
        match self.equipment.has_chosen_gpu {
            true => (Backend::Gpu, Some(Backend::Cpu)),
            false => (Backend::Cpu, self.equipment.gpu().map(|_| Backend::Gpu)),
        }
    }

    /// An ordinary run, with this lab's seed.
    pub(super) fn sample(&self, problem: &Problem, settings: &Settings) -> Result<Posterior> {
        self.sample_on(Backend::Auto, problem, settings)
    }

    /// `Auto` stands for the user's choice.
    pub(super) fn sample_on(&self, backend: Backend, problem: &Problem, settings: &Settings) -> Result<Posterior> {
        let bar = self.bar.clone();
        let sampler = settings.sampler;
        let control = self.bar.control.clone().on_event(move |event| {
            if let Event::Progress { fraction, .. } = event {
                bar.show(sampler, *fraction);
            }
        });
        let Equipment { engine, cpu, .. } = self.equipment;
        let engine = match backend {
            _ if sampler == Sampler::Skrock => cpu,
            Backend::Cpu => cpu,
            Backend::Gpu => self.equipment.gpu().unwrap_or(engine),
            Backend::Auto => engine,
        };
        engine.sample_with(problem, &Settings { seed: self.seed, ..settings.clone() }, &control)
    }
}

/// The outcome at `step`, or at the first of its halves at which no chain diverges; and the step that was used.
pub(super) fn at_stable_step<T>(mut step: f64, run: impl Fn(f64) -> Result<T>) -> Result<(T, f64)> {
    for _ in 0..6 {
        match run(step) {
            Err(Error::Diverged(_)) => step /= 2.0,
            outcome => return Ok((outcome?, step)),
        }
    }
    Ok((run(step)?, step))
}

#[cfg(test)]
pub(super) fn in_test<T>(test: impl FnOnce(&Lab) -> T) -> T {
    let equipment = Equipment::new(&DeviceSettings { backend: Backend::Cpu, ..Default::default() }, false).unwrap();
    test(&Lab::new(&equipment, Control::default(), 0, false))
}
