//! Takes one problem from a vetted folder to a published result.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::console::{self, Console};
use super::flags::Common;
use super::origin::{self, Origin};
use super::signals::Signals;
use super::{publish, shares};
use crate::api::failure::ensure;
use crate::api::problem::Measurement;
use crate::fit::defaults;
use crate::folder::{Folder, Format, Record, names};
use crate::{Array, Control, DeviceSettings, Engine, Prior, Problem, Result, Settings};

/// An input that has been read, with all that its run needs.
pub(super) struct LoadedInput {
    pub(super) problem: Problem,
    pub(super) settings: Settings,
    pub(super) truth: Option<Arc<Array>>,
    pub(super) origin: Origin,
    /// Printed only once its run starts, so that a refusal is a single line.
    pub(super) notes: Vec<String>,
}

/// An input whose result is in its folder.
pub(super) struct Completed {
    pub(super) record: Record,
    /// It was finished before this run.
    pub(super) skipped: bool,
}

/// Samples and publishes the inputs of one command, on one engine.
pub(super) struct InputProcessor<'a> {
    pub(super) flags: &'a Common,
    pub(super) signals: Signals,
    device: DeviceSettings,
    pub(super) engine: Engine,
}

impl<'a> InputProcessor<'a> {
    pub(super) fn new(flags: &'a Common, device: DeviceSettings) -> Result<Self> {
        super::allocator::tune(device.memory.into_iter().chain(crate::run::memory::address_space()).min());
        Ok(Self { flags, signals: Signals::install(), engine: Engine::new(&device)?, device })
    }

    /// The name of the folder for an input called `stem`.
    pub(super) fn folder_name(&self, stem: &OsStr) -> PathBuf {
        let mut name = OsString::from(stem);
        if let Some(shard) = self.flags.long_runs.shard {
            name.push(format!(".shard-{}-of-{}", shard.index, shard.count));
        }
        name.push(".hld");
        name.into()
    }

    /// Runs the only input of a command.
    pub(super) fn run_alone(&self, input: LoadedInput, stem: &OsStr) -> Result<()> {
        let output = &self.flags.output;
        let path = output.out.clone().unwrap_or_else(|| self.folder_name(stem));
        let outcome = self.run(input, &path, &Console { quiet: output.publishing.quiet, subject: None })?;
        if output.publishing.json { console::print_json(outcome.record) } else { Ok(()) }
    }

    pub(super) fn run(&self, input: LoadedInput, path: &Path, console: &Console) -> Result<Completed> {
        let LoadedInput { problem, settings, truth, mut origin, notes } = input;
        let long_runs = &self.flags.long_runs;
        let publishing = &self.flags.output.publishing;
        require_fitting_truth(&problem, truth.as_deref())?;
        let data = origin.hash_data(&problem, truth.as_deref());
        origin.fingerprint = origin::fingerprint(&data, &settings);
        origin.device = self.device.clone();

        let mut folder = Folder::open(path)?;
        let is_this_run = |stored: &serde_json::Value| {
            let is_of = |data: &blake3::Hasher| origin::is_fingerprint_of(stored, data, &settings);
            // Releases without efforts read some files otherwise.
            let readings = if stored["settings"].get("effort").is_none() { problem.as_released() } else { Vec::new() };
            is_of(&data) || readings.iter().any(|reading| is_of(&origin.hash_data(reading, truth.as_deref())))
        };
        if let Some(record) = self.finished(&folder, is_this_run)? {
            console.note(&format!("{} is already finished.", path.display()));
            return Ok(Completed { record, skipped: true });
        }
        folder.reserve(&match long_runs.shard {
            Some(_) => shares::file_names(truth.is_some()),
            None => file_names(&problem, &settings, origin.format)?,
        })?;
        self.signals.check()?;
        notes.iter().for_each(|note| console.note(note));
        origin.warnings.iter().for_each(|warning| console.warn(warning));

        let progress = console.progress();
        let control = Control::default()
            .on_event(progress.listener())
            .cancel_on(self.signals.cancel.clone())
            .checkpoint(folder.use_checkpoint(), long_runs.checkpoint_every)
            .resume(long_runs.resume);
        let control = Control { model: long_runs.model_file.clone(), ..control };
        let record = if let Some(shard) = long_runs.shard {
            let share = folder.stage().join(names::SHARE);
            let summary = self.engine.sample_shard(&problem, &settings, &control, shard, &share)?;
            drop(progress);
            summary.warnings.iter().for_each(|warning| console.warn(warning));
            let record = shares::publish(folder, shard, &summary, origin, truth.as_deref())?;
            console.note(&format!("Wrote {}. `hld-gpu merge` joins all {} shares.", path.display(), shard.count));
            record
        } else {
            let posterior = self.engine.sample_with(&problem, &settings, &control)?;
            drop((progress, problem));
            publish::result(folder, posterior, truth, &origin, console, publishing)?
        };
        Ok(Completed { record, skipped: false })
    }

    /// The record of this very run if `--resume` may skip it, and an error if the run may not use the folder.
    pub(super) fn finished(
        &self,
        folder: &Folder,
        is_this_run: impl Fn(&serde_json::Value) -> bool,
    ) -> Result<Option<Record>> {
        let long_runs = &self.flags.long_runs;
        let force = self.flags.output.publishing.force;
        if !long_runs.resume {
            return if force { Ok(None) } else { publish::require_empty(folder).map(|()| None) };
        }
        if force && folder.has_checkpoint() {
            return Ok(None);
        }
        let Some(record) = folder.record() else { return Ok(None) };
        let stored = serde_json::Value::Object(record.clone());
        let same = is_this_run(&stored) && stored["shard"] == serde_json::json!(long_runs.shard);
        let path = folder.path().display();
        ensure!(same || force, Data, "{path} holds a result of other data or settings; add --force to replace it");
        Ok(same.then_some(record))
    }
}

pub(super) fn require_fitting_truth(problem: &Problem, truth: Option<&Array>) -> Result<()> {
    let Some(truth) = truth else { return Ok(()) };
    let (shape, needed) = (truth.shape(), problem.shape());
    ensure!(shape == needed, Data, "--truth has shape {shape:?}, but the result will have {needed:?}");
    ensure!(truth.values().iter().any(|value| value.is_finite()), Data, "--truth has no finite value");
    Ok(())
}

/// Those that the result of a `problem` may have.
pub(super) fn file_names(problem: &Problem, settings: &Settings, format: Format) -> Result<Vec<String>> {
    let is_complex = matches!(&problem.measurement, Measurement::Linear(sensed) if sensed.is_complex());
    let optional = [
        (settings.save_draws > 0, names::DRAWS),
        (problem.labels.is_some(), names::REGIONS),
        (problem.labels.iter().any(|labels| !labels.plan.contrasts.is_empty()), names::CONTRASTS),
        (problem.sources.is_some(), names::SOURCES),
        (problem.psf_in_space().is_some_and(|psf| psf.doubt.is_some()), names::FITTED_PSF),
        (is_complex, names::COMPLEX),
        (is_complex, names::COILS),
    ];
    let has_prior = defaults::prior(problem, settings)? == Prior::Adaptive;
    Ok(names::of_result(problem.task, &settings.quantiles, has_prior, &optional, format))
}
