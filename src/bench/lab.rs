//! What an experiment runs on: the devices, the seed, the progress bar and the stop switch.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{Backend, Control, DeviceSettings, Engine, Error, Event, Posterior, Problem, Result, Sampler, Settings};

/// The devices, opened once for all seeds.
pub(crate) struct Equipment {
    pub engine: Engine,
    /// For `skrock`, which has no shaders.
    cpu: Engine,
    /// For the chains that an experiment steps itself.
    pub threads: rayon::ThreadPool,
}

impl Equipment {
    pub fn new(device: &DeviceSettings) -> Result<Self> {
        let engine = Engine::new(device)?;
        let cpu = Engine::new(&DeviceSettings { backend: Backend::Cpu, adapter: None, ..device.clone() })?;
        let threads = rayon::ThreadPoolBuilder::new().num_threads(device.threads.unwrap_or(0)).build();
        let threads = threads.map_err(|error| Error::Setting(format!("cannot start --threads: {error}")))?;
        Ok(Self { engine, cpu, threads })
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

    /// An ordinary run, with this lab's seed.
    pub(super) fn sample(&self, problem: &Problem, settings: &Settings) -> Result<Posterior> {
        let bar = self.bar.clone();
        let sampler = settings.sampler;
        let control = self.bar.control.clone().on_event(move |event| {
            if let Event::Progress { fraction, .. } = event {
                bar.show(sampler, *fraction);
            }
        });
        let engine = match sampler {
            Sampler::Skrock => &self.equipment.cpu,
            Sampler::HldKinetic | Sampler::Hld | Sampler::Gibbs | Sampler::Myula | Sampler::Pgld => {
                &self.equipment.engine
            }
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
    let equipment = Equipment::new(&DeviceSettings { backend: Backend::Cpu, ..Default::default() }).unwrap();
    test(&Lab::new(&equipment, Control::default(), 0, false))
}
