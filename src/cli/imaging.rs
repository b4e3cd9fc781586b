//! The `inpaint`, `deconvolve` and `denoise` commands: one input, a batch, or one result in parts.

use std::num::NonZeroUsize;
use std::path::Path;

use super::batch::{self, Inputs};
use super::combined;
use super::input::Input;
use super::parted::{self, Parted};
use super::process::InputProcessor;
use super::reader::{Following, Reader, Request};
use crate::api::failure::ensure;
use crate::io::{self, Axis, Crop, MaskRule, Selection};
use crate::{Error, Loss, Result};

pub(super) fn run(request: &Request) -> Result<()> {
    let Request { expects_holes, images, holes, blur, .. } = request;
    let (settings, device) = images.common.settings()?;
    let suits_images = match settings.loss {
        Loss::Squared | Loss::Huber | Loss::Poisson => true,
        Loss::Logistic => false,
    };
    ensure!(suits_images, Setting, "--loss logistic is for regress; images take squared, huber or poisson");
    if let Some(missing) = images.missing {
        ensure!((0.0..1.0).contains(&missing), Setting, "--missing must be at least 0 and under 1, not {missing}");
        ensure!(images.simulate || *expects_holes, Setting, "--missing needs --simulate");
    }
    MaskRule { invert: holes.invert_mask, threshold: holes.mask_threshold }.validate()?;
    let psf_channels = request.psf_channels();
    let channels = psf_channels.map_or(vec![images.channel], |count| (1..=count).map(NonZeroUsize::new).collect());
    let mut readers =
        channels.into_iter().map(|channel| Reader::new(request, &settings, channel)).collect::<Result<Vec<_>>>()?;
    let aid_files = [
        &holes.mask,
        &blur.psf,
        &images.variance,
        &images.truth,
        &images.regions.file,
        &images.guide,
        &request.sources,
        &images.offsets,
    ];
    let aid_files: Vec<&Path> = aid_files.into_iter().filter_map(Option::as_deref).collect();
    let inputs = batch::find(&images.paths, &readers[0].selection(), images.page, &aid_files)?;

    let (all, upscale) = (inputs.all(), readers[0].upscale());
    if images.combine {
        return combined::run(request, all, &settings, device);
    }
    let too_large = all.first().and_then(|first| parted::too_large(first, upscale, device.memory));
    if images.series || (too_large.is_some() && matches!(inputs, Inputs::One(_))) {
        ensure!(psf_channels.is_none(), Data, "the PSF has several channels; choose a --channel");
        return Parted::new(readers.remove(0), all, too_large)?.run(device);
    }
    let window =
        || all.iter().find_map(|input| input.read().ok()?.original).map(|original| Crop::from(&original.window));
    let (crop, is_volume) = (images.crop.as_ref().and_then(|_| window()), all.iter().any(|input| input.is_volume));
    readers
        .iter_mut()
        .try_for_each(|reader| reader.follow(Following { crop: crop.clone(), is_volume, frame: None }))?;
    let read = |input: &Input| match psf_channels {
        None => readers[0].read(input),
        Some(count) => {
            let has_as_many = io::groups(&input.path, &Selection::default())
                .is_ok_and(|(stack, _)| stack.len(Axis::Channel) == count);
            let channel = input.place_along(Axis::Channel).filter(|_| has_as_many);
            let unpaired =
                || Error::Data(format!("the PSF has {count} channels, and the image has not; choose a --channel"));
            readers[channel.ok_or_else(unpaired)? - 1].read(input)
        }
    };

    match &inputs {
        Inputs::One(input) => {
            let loaded = read(input)?;
            InputProcessor::new(&images.common, device)?.run_alone(loaded, &input.stem)
        }
        Inputs::Many(batch) => batch.run(&InputProcessor::new(&images.common, device)?, read),
    }
}
