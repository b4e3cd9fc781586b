//! One result from several frames of one scene.

use super::input::Input;
use super::parted;
use super::process::{InputProcessor, LoadedInput};
use super::reader::{Following, Reader, Request};
use crate::api::failure::ensure;
use crate::api::limits;
use crate::api::message::flag;
use crate::io::{self, Crop};
use crate::{DeviceSettings, Problem, Result, Settings};

pub(super) fn run(request: &Request, inputs: &[Input], settings: &Settings, device: DeviceSettings) -> Result<()> {
    let (images, count) = (&request.images, inputs.len());
    ensure!(count <= limits::EXPOSURES, Data, "{COMBINE} takes up to {} frames, not {count}", limits::EXPOSURES);
    let frames = parted::frames(inputs, &images.paths, Some(flag::COMBINE))?;
    let offsets = images.offsets.as_deref().map(io::read_offsets).transpose()?;
    let window = images.crop.as_ref().map(|_| frames[0].read()).transpose()?.and_then(|picture| picture.original);
    let load = |(at, input): (usize, &Input)| {
        let mut reader = Reader::of_frame(request, settings, images.channel, Some((at, Some(count))))?;
        let crop = window.as_ref().map(|original| Crop::from(&original.window));
        reader.follow(Following { crop, is_volume: input.is_volume, frame: Some((at, count)) })?;
        reader.load(input, false)
    };
    let mut loaded = frames.into_iter().enumerate().map(load).collect::<Result<Vec<_>>>()?;
    let problems: Vec<Problem> = loaded.iter().map(|own| own.problem.clone()).collect();
    let mut first = loaded.remove(0);
    for warning in loaded.into_iter().flat_map(|own| own.origin.warnings) {
        if !first.origin.warnings.contains(&warning) {
            first.origin.warnings.push(warning);
        }
    }
    let processor = InputProcessor::new(&images.common, device)?;
    let problem = Problem::try_combine(&problems, offsets.as_deref(), &first.settings)?;
    drop(problems);
    processor.run_alone(LoadedInput { problem, ..first }, &Input::new(&images.paths[0]).stem)
}
