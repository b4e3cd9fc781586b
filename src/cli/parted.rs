//! Cuts images into parts: the frames of a film, and the pieces of data that are larger than the memory.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::input::Input;
use super::process::LoadedInput;
use super::reader::{Following, Reader};
use super::runs::{self, Runs};
use super::slices;
use crate::api::failure::ensure;
use crate::api::message::{Flag, flag};
use crate::folder::{Cut, Pieces};
use crate::io::{self, Axis, Crop, Window};
use crate::{Array, DeviceSettings, Result};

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
        let frames = frames(inputs, &images.paths, images.series.then_some(flag::SERIES))?;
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

    /// The cut, and some of the data from all over, which show the camera.
    fn plan(&mut self, memory: Option<u64>) -> Result<(Cut, Option<Arc<Array>>)> {
        let count = self.frames.len();
        let frames = self.reader.request.images.series.then_some(count);
        let Some(sides) = self.window.as_ref().filter(|_| self.is_cut).map(Window::sides) else {
            let cut = Cut { frames, ..Cut::default() };
            let mut data = |part: usize| {
                self.load(part, None).map(|own| own.problem.observed).map_err(|error| runs::about(&cut, part, error))
            };
            let most = Reader::frames_to_measure(data(0)?.values().len());
            let sample = (0..count).step_by(count.div_ceil(most)).map(data);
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
            Cut { frames, pieces: Some(Pieces::plan(sides, &problem, &settings, memory)?), is_stack: false },
            io::one_below_another(&sample),
        ))
    }

    pub(super) fn run(mut self, device: DeviceSettings) -> Result<()> {
        let (images, settings) = (&self.reader.request.images, self.reader.settings.clone());
        let (cut, camera) = self.plan(device.memory)?;
        let is_unordered = images.series && !self.frames.is_sorted_by_key(|input| slices::natural(&input.path));
        let film = images.series.then(|| (self.frames.len(), self.frames[0].page.is_some()));
        let stem = Input::new(&images.paths[0]).stem;
        let runs = Runs { flags: &images.common, settings, device, cut: cut.clone(), camera, stem, film, is_unordered };
        runs.run(&mut |part| self.load(part / cut.in_a_frame(), cut.window_of(part)))
    }
}

/// The `inputs` in their order, which in a folder is that of the numbers in their names. The flag that joins them, if any,
/// needs them to differ in one respect alone.
pub(super) fn frames<'a>(inputs: &'a [Input], paths: &[PathBuf], flag: Option<Flag>) -> Result<Vec<&'a Input>> {
    inputs.iter().try_for_each(Input::require_sound)?;
    let mut frames: Vec<&Input> = inputs.iter().collect();
    if let Some(flag) = flag {
        require_one_axis(inputs, flag)?;
        if matches!(paths, [folder] if folder.is_dir()) {
            frames.sort_by_cached_key(|input| slices::natural(&input.path));
        }
    }
    Ok(frames)
}

fn require_one_axis(inputs: &[Input], flag: Flag) -> Result<()> {
    ensure!(
        inputs.len() > 1,
        Data,
        "{flag} needs several frames, and there is one; name several files, or one with time points"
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
