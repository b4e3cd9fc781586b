//! One result from many runs, each of a part of the data.

use std::ffi::OsString;
use std::sync::Arc;
use std::time::Instant;

use super::console::{self, Console};
use super::flags::Common;
use super::origin::{self, Origin};
use super::process::{self, InputProcessor, LoadedInput};
use super::{publish, shares};
use crate::api::failure::ensure;
use crate::folder::{Cut, Folder, Format, Parts, Pieces, Record, names};
use crate::{Array, Control, DeviceSettings, Error, Event, Result, Settings};

pub(super) struct Runs<'a> {
    pub flags: &'a Common,
    pub settings: Settings,
    pub device: DeviceSettings,
    pub cut: Cut,
    /// Some of the data from all over, on which their noise is measured.
    pub camera: Option<Arc<Array>>,
    /// What the folder is named after.
    pub stem: OsString,
    /// Of a film: the number of its frames, and whether one file holds them.
    pub film: Option<(usize, bool)>,
    /// Whether the frames do not follow the numbers in their names.
    pub is_unordered: bool,
}

impl Runs<'_> {
    /// `read` gives a part by its number.
    pub(super) fn run(self, read: &mut dyn FnMut(usize) -> Result<LoadedInput>) -> Result<()> {
        let Self { flags, settings, device, cut, camera, stem, film, is_unordered } = self;
        let mut load = |part: usize| {
            let suits =
                |own: LoadedInput| process::require_fitting_truth(&own.problem, own.truth.as_deref()).map(|()| own);
            read(part).and_then(suits).map_err(|error| about(&cut, part, error))
        };
        let (first, long_runs) = (load(0)?, &flags.long_runs);
        cut.admit(&first.problem, &settings, flags.output.format == Format::Zarr, device.memory)?;
        let of_runs = DeviceSettings {
            memory: if cut.pieces.is_some() { Pieces::memory(device.memory) } else { device.memory },
            ..device.clone()
        };
        let processor = InputProcessor::new(flags, of_runs)?;
        let console = Console { quiet: flags.output.publishing.quiet, subject: None };
        let path = flags.output.out.clone().unwrap_or_else(|| processor.folder_name(&stem));
        let (index, step) = long_runs.shard.map_or((0, 1), |shard| (shard.index, shard.count));
        let own: Vec<usize> = (index..cut.count()).step_by(step).collect();

        let hash = |loaded: &LoadedInput| loaded.origin.hash_data(&loaded.problem, loaded.truth.as_deref());
        let (shape, common) = (first.problem.observed.shape().to_vec(), origin::fingerprint(&hash(&first), &settings));
        let mut names = process::file_names(&first.problem, &settings, flags.output.format)?;
        names.extend(names::OF_A_FILM.into_iter().filter(|_| cut.frames.is_some()).map(String::from));
        let LoadedInput { origin, notes, .. } = first;
        let mut origin = Origin { device, warnings: Vec::new(), ..origin };
        if let Some((frames, is_one_file)) = film {
            origin.header = origin.header.map(|header| header.of_film(frames, is_one_file));
        }

        let (mut folder, mut data) = (Folder::open(&path)?, blake3::Hasher::new());
        if long_runs.resume && folder.record().is_some() {
            for &part in &own {
                data.update(hash(&load(part)?).finalize().to_hex().as_bytes());
            }
        }
        if let Some(record) =
            processor.finished(&folder, |stored| origin::is_fingerprint_of(stored, &data, &settings))?
        {
            console.note(&format!("{} is already finished.", path.display()));
            return finish(record, flags.output.publishing.json);
        }
        folder.reserve(&if long_runs.shard.is_some() { vec![names::SHARE_RECORD.into()] } else { names })?;
        let goes_on = long_runs.resume && folder.record().is_none_or(|record| !record.contains_key("shard"));
        let parts = Parts::new(cut.clone(), vec![folder.parts(goes_on)?]);
        notes.iter().for_each(|note| console.note(note));
        if let Some(pieces) = &cut.pieces {
            console.note(&format!(
                "The data are larger than the memory, so they are run in {} overlapping pieces.",
                pieces.count()
            ));
        }
        if is_unordered {
            console.warn("the frames follow the order of the command, which is not that of the numbers in their names");
        }

        let (started, mut done) = (Instant::now(), 0);
        data.reset();
        for (at, &part) in own.iter().enumerate() {
            processor.signals.check()?;
            let mut loaded = load(part)?;
            let (own_data, own_shape) = (hash(&loaded), loaded.problem.observed.shape());
            ensure!(
                cut.pieces.is_some() || own_shape == shape,
                Data,
                "{} has shape {own_shape:?}, but the first has {shape:?}",
                cut.name_of(part)
            );
            let hashes = [own_data.finalize().to_hex().to_string(), origin::fingerprint(&own_data, &settings)];
            data.update(hashes[0].as_bytes());
            if parts.has(part, &hashes[1])? {
                continue;
            }
            let minutes = started.elapsed().as_secs_f64() / 60.0 * (own.len() - at) as f64 / f64::from(done);
            let left = if minutes.is_finite() && minutes >= 1.0 {
                format!(", about {minutes:.0} min left")
            } else {
                String::new()
            };
            console.note(&format!("[{}/{}] {}{left}", at + 1, own.len(), cut.name_of(part)));
            loaded.problem.hints.film.clone_from(&camera);
            let progress = console.progress();
            // The notes of the first part stand for all.
            let (listener, is_first) = (progress.listener(), done == 0);
            let control = Control::default()
                .on_event(move |event| {
                    if is_first || !matches!(event, Event::Note(_)) {
                        listener(event)
                    }
                })
                .cancel_on(processor.signals.cancel.clone())
                .checkpoint(parts.checkpoint(part), long_runs.checkpoint_every)
                .resume(true);
            let outcome = processor.engine.sample_with(&loaded.problem, &loaded.settings, &control);
            let mut posterior = outcome.map_err(|error| about(&cut, part, error))?;
            publish::complete(&mut posterior, loaded.truth, &loaded.origin)?;
            parts.store(part, hashes, &posterior)?;
            done += 1;
        }
        origin.fingerprint = origin::fingerprint(&data, &settings);
        let record = match long_runs.shard {
            Some(shard) => shares::publish_parts(folder, shard, (settings, cut, common), origin, &console)?,
            None => {
                folder.use_checkpoint();
                publish::parts(folder, &parts, &origin, &console)?
            }
        };
        finish(record, flags.output.publishing.json)
    }
}

fn finish(record: Record, is_wanted: bool) -> Result<()> {
    if is_wanted { console::print_json(record) } else { Ok(()) }
}

pub(super) fn about(cut: &Cut, part: usize, error: Error) -> Error {
    match error {
        Error::Data(cause) => Error::Data(format!("{}: {cause}", cut.name_of(part))),
        other => other,
    }
}
