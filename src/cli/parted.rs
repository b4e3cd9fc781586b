//! One result from many runs: the frames of a film, and the pieces of data that are larger than the memory.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::console::{self, Console};
use super::input::Input;
use super::origin::{self, Origin};
use super::process::{self, InputProcessor, LoadedInput};
use super::reader::{Following, Reader};
use super::{publish, shares, slices};
use crate::api::failure::ensure;
use crate::folder::{Cut, Folder, Format, Parts, Pieces, Record, names};
use crate::io::{self, Axis, Crop, Window};
use crate::{Array, Control, DeviceSettings, Error, Event, Result};

/// Its window, if it can be read part by part and is too large to be read whole.
pub(super) fn too_large(input: &Input, upscale: usize, memory: Option<u64>) -> Option<Window> {
    let (window, channels) = input.survey()?;
    let values = window.sides().into_iter().chain([channels, upscale, upscale]).map(|side| side as u64);
    Pieces::are_needed(values.fold(1, u64::saturating_mul), memory).then_some(window)
}

pub(super) struct Parted<'a> {
    reader: Reader<'a>,
    frames: Vec<&'a Input>,
    /// Of each frame in its file, if that is cut or cropped.
    window: Option<Window>,
    is_cut: bool,
}

impl<'a> Parted<'a> {
    /// `too_large` is the window of inputs that need pieces.
    pub(super) fn new(reader: Reader<'a>, inputs: &'a [Input], too_large: Option<Window>) -> Result<Self> {
        let images = &reader.request.images;
        ensure!(!images.simulate, Setting, "{SIMULATE} needs the data in {MEMORY}; raise that, or {CROP} them");
        ensure!(
            images.common.long_runs.model_file.is_none(),
            Setting,
            "{MODEL} is the model of one run, and cannot serve frames or pieces"
        );
        inputs.iter().try_for_each(Input::require_sound)?;
        let mut frames: Vec<&Input> = inputs.iter().collect();
        if images.series {
            require_one_axis(inputs)?;
            if let [folder] = &images.paths[..]
                && folder.is_dir()
            {
                frames.sort_by_cached_key(|input| slices::natural(&input.path));
            }
        }
        let is_cut = too_large.is_some();
        let of_crop = images.crop.as_ref().filter(|_| !is_cut).map(|_| frames[0].read()).transpose()?;
        let window = too_large.or(of_crop.and_then(|picture| picture.original).map(|original| original.window));
        Ok(Self { reader, frames, window, is_cut })
    }

    /// A frame, or these `spans` of it.
    fn load(&mut self, frame: usize, spans: Option<[Range<usize>; 3]>) -> Result<LoadedInput> {
        let window = self.window.as_ref().map(|own| match spans {
            Some(spans) => Window {
                spans: [0, 1, 2]
                    .map(|axis| own.spans[axis].start + spans[axis].start..own.spans[axis].start + spans[axis].end),
                ..*own
            },
            None => own.clone(),
        });
        let (input, crop) = (self.frames[frame], window.as_ref().map(Crop::from));
        let piece = crop.clone().filter(|_| self.is_cut).map(|crop| input.cropped(crop));
        let frame = self.reader.request.images.series.then_some((frame, self.frames.len()));
        self.reader.follow(Following { crop, is_volume: input.is_volume, frame })?;
        self.reader.load(piece.as_ref().unwrap_or(input), false)
    }

    fn load_part(&mut self, cut: &Cut, part: usize) -> Result<LoadedInput> {
        let loaded = self.load(part / cut.in_a_frame(), cut.window_of(part)).and_then(|loaded| {
            process::require_fitting_truth(&loaded.problem, loaded.truth.as_deref()).map(|()| loaded)
        });
        loaded.map_err(|error| about(cut, part, error))
    }

    /// The cut, and some of the data from all over, which show the camera.
    fn plan(&mut self, memory: Option<u64>) -> Result<(Cut, Option<Arc<Array>>)> {
        let count = self.frames.len();
        let frames = self.reader.request.images.series.then_some(count);
        let Some(sides) = self.window.as_ref().filter(|_| self.is_cut).map(Window::sides) else {
            let cut = Cut { frames, pieces: None };
            let most = Reader::frames_to_measure(self.load_part(&cut, 0)?.problem.observed.values().len());
            let sample =
                (0..count).step_by(count.div_ceil(most)).map(|part| Ok(self.load_part(&cut, part)?.problem.observed));
            let sample = sample.collect::<Result<Vec<_>>>()?;
            return Ok((cut, io::one_below_another(&sample)));
        };
        let probes = Pieces::probes(sides);
        let step = count as f64 / probes.len() as f64;
        let mut loaded: Vec<_> = probes
            .into_iter()
            .enumerate()
            .map(|(at, spans)| self.load((at as f64 * step) as usize, Some(spans)))
            .collect();
        loaded.sort_by_key(Result::is_err);
        let varies = |data: &Arc<Array>| data.values().iter().any(|value| *value != data.values()[0]);
        let sample: Vec<_> = loaded.iter().flatten().map(|own| own.problem.observed.clone()).filter(varies).collect();
        let LoadedInput { problem, settings, .. } = loaded.swap_remove(0)?;
        Ok((
            Cut { frames, pieces: Some(Pieces::plan(sides, &problem, &settings, memory)?) },
            io::one_below_another(&sample),
        ))
    }

    /// That of the whole, from that of the first part.
    fn origin(&self, first: Origin, device: &DeviceSettings) -> Origin {
        let mut origin = Origin { device: device.clone(), warnings: Vec::new(), ..first };
        if self.reader.request.images.series {
            origin.header =
                origin.header.map(|header| header.of_film(self.frames.len(), self.frames[0].page.is_some()));
        }
        origin
    }

    pub(super) fn run(mut self, device: DeviceSettings) -> Result<()> {
        let (images, settings) = (&self.reader.request.images, self.reader.settings.clone());
        let (flags, long_runs) = (&images.common, &images.common.long_runs);
        let (cut, camera) = self.plan(device.memory)?;
        let first = self.load_part(&cut, 0)?;
        cut.admit(&first.problem, &settings, flags.output.format == Format::Zarr, device.memory)?;
        let of_runs = DeviceSettings {
            memory: if self.is_cut { Pieces::memory(device.memory) } else { device.memory },
            ..device.clone()
        };
        let processor = InputProcessor::new(flags, of_runs)?;
        let console = Console { quiet: flags.output.publishing.quiet, subject: None };
        let path =
            flags.output.out.clone().unwrap_or_else(|| processor.folder_name(&Input::new(&images.paths[0]).stem));
        let (index, step) = long_runs.shard.map_or((0, 1), |shard| (shard.index, shard.count));
        let own: Vec<usize> = (index..cut.count()).step_by(step).collect();

        let hash = |loaded: &LoadedInput| loaded.origin.hash_data(&loaded.problem, loaded.truth.as_deref());
        let (shape, common) = (first.problem.observed.shape().to_vec(), origin::fingerprint(&hash(&first), &settings));
        let mut names = process::file_names(&first.problem, &settings, flags.output.format)?;
        names.extend(names::OF_A_FILM.into_iter().filter(|_| images.series).map(String::from));
        let LoadedInput { origin, notes, .. } = first;
        let mut origin = self.origin(origin, &device);

        let (mut folder, mut data) = (Folder::open(&path)?, blake3::Hasher::new());
        if long_runs.resume && folder.record().is_some() {
            for &part in &own {
                data.update(hash(&self.load_part(&cut, part)?).finalize().to_hex().as_bytes());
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
        if images.series && !self.frames.is_sorted_by_key(|input| slices::natural(&input.path)) {
            console.warn("the frames follow the order of the command, which is not that of the numbers in their names");
        }

        let (started, mut done) = (Instant::now(), 0);
        data.reset();
        for (at, &part) in own.iter().enumerate() {
            processor.signals.check()?;
            let mut loaded = self.load_part(&cut, part)?;
            let (own_data, own_shape) = (hash(&loaded), loaded.problem.observed.shape());
            ensure!(
                self.is_cut || own_shape == shape,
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

fn about(cut: &Cut, part: usize, error: Error) -> Error {
    match error {
        Error::Data(cause) => Error::Data(format!("{}: {cause}", cut.name_of(part))),
        other => other,
    }
}

/// The frames of a film differ in one respect alone.
fn require_one_axis(inputs: &[Input]) -> Result<()> {
    ensure!(
        inputs.len() > 1,
        Data,
        "{SERIES} needs several frames, and there is one; name several files, or one with time points"
    );
    let places = |axis: Axis| inputs.iter().filter_map(|input| input.place_along(axis)).collect::<BTreeSet<_>>().len();
    let files = inputs.iter().map(|input| &input.path).collect::<BTreeSet<_>>().len();
    // Writers call a plain stack's pages channels, where there are too many for that to be true.
    let are_frames = places(Axis::Channel) == inputs.len() && inputs.len() > 4;
    ensure!(places(Axis::Channel) <= 1 || are_frames, Data, "the film has several channels; choose a --channel");
    let is_flat = places(Axis::Depth) <= 1 || (places(Axis::Time) <= 1 && files == 1);
    ensure!(is_flat, Data, "the film has several slices; add {VOLUME}, or take one with {CROP}");
    Ok(())
}
