//! The `inpaint`, `deconvolve` and `denoise` commands: from files and flags to a problem for each image.

use std::cell::RefCell;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::json;

use super::args::{Blur, Deconvolve, Holes, Images, Inpaint};
use super::batch::{self, Inputs};
use super::console::rounded;
use super::geometry::{self, Objective};
use super::input::Input;
use super::origin::Origin;
use super::process::{InputProcessor, LoadedInput};
use crate::api::failure::ensure;
use crate::io::{
    self, Aids, Axis, Joining, Kernel, MaskRule, Observation, Reading, Selection, Simulated, Stack, Units,
};
use crate::{Array, Error, Loss, Result, Settings, Task};

/// The frames on which the camera of a film is measured: no more than these, and than have so many values.
const FILM_FRAMES: usize = 8;
const FILM_VALUES: usize = 1 << 22;

/// The three commands in one form.
pub(super) struct Request {
    task: Task,
    /// Whether an image without holes misses the point of the command.
    expects_holes: bool,
    images: Images,
    holes: Holes,
    blur: Blur,
    objective: Objective,
    mend_psf: bool,
}

impl Request {
    pub(super) fn inpaint(Inpaint { holes, images }: Inpaint) -> Self {
        Self { task: Task::Inpaint, expects_holes: true, holes, ..Self::denoise(images) }
    }

    pub(super) fn deconvolve(Deconvolve { blur, objective, mend_psf, holes, images }: Deconvolve) -> Self {
        Self { task: Task::Deconvolve, holes, blur, objective, mend_psf, ..Self::denoise(images) }
    }

    pub(super) fn denoise(images: Images) -> Self {
        Self {
            task: Task::Denoise,
            expects_holes: false,
            images,
            holes: Holes::default(),
            blur: Blur::default(),
            objective: Objective::default(),
            mend_psf: false,
        }
    }

    /// The channels of a PSF's file, if it has one PSF for each and none was chosen.
    fn psf_channels(&self) -> Option<usize> {
        let path = self.blur.psf.as_deref().filter(|_| self.images.channel.is_none())?;
        let (_, kernels) = io::groups(path, &Selection { joining: Joining::WhereDeep, ..Selection::default() }).ok()?;
        match kernels[0].place[..] {
            [(Axis::Channel, _, count)] => Some(count),
            _ => None,
        }
    }

    /// Three slices look like three colours, and the data decide.
    fn read_psf(&self, path: &Path, selection: &Selection) -> Result<Kernel> {
        let is_deep = |(stack, _): (Stack, _)| stack.is_named && stack.len(Axis::Depth) > 1;
        match io::read_psf(path, selection) {
            Ok(Kernel { is_tinted: true, .. }) | Err(_)
                if io::groups(&self.images.paths[0], selection).is_ok_and(is_deep) =>
            {
                io::read_psf(path, &Selection { joining: Joining::Always, ..selection.clone() })
            }
            kernel => kernel,
        }
    }
}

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
    let readers =
        channels.into_iter().map(|channel| Reader::new(request, &settings, channel)).collect::<Result<Vec<_>>>()?;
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

    let aid_files = [&holes.mask, &blur.psf, &images.variance, &images.truth, &images.regions, &images.guide];
    let aid_files: Vec<&Path> = aid_files.into_iter().filter_map(Option::as_deref).collect();
    let selection =
        Selection { hdu: images.hdu.clone(), channel: images.channel, joining: readers[0].aids.joining(), pages: None };
    match batch::find(&images.paths, &selection, images.page, &aid_files)? {
        Inputs::One(input) => {
            let loaded = read(&input)?;
            InputProcessor::new(&images.common, device)?.run_alone(loaded, &input.stem)
        }
        Inputs::Many(batch) => batch.run(&InputProcessor::new(&images.common, device)?, read),
    }
}

/// Holds what all images share, which is read once.
struct Reader<'a> {
    request: &'a Request,
    settings: Settings,
    aids: Aids,
    /// About the aids.
    notes: Vec<String>,
    truth: Option<Arc<Array>>,
    /// The last film from which an input came, by its file, channel and slice.
    film: RefCell<Option<(FilmName, Option<Arc<Array>>)>>,
}

type FilmName = (PathBuf, [Option<usize>; 2]);

impl<'a> Reader<'a> {
    /// With the aids of this `channel`.
    fn new(request: &'a Request, settings: &Settings, channel: Option<NonZeroUsize>) -> Result<Self> {
        let Request { images, holes, blur, .. } = request;
        let rule = MaskRule { invert: holes.invert_mask, threshold: holes.mask_threshold };
        let reading = Reading { nodata: images.nodata, grow_mask: images.grow_mask, linearise: images.linearise };
        let geometry = geometry::geometry(&images.grid, &request.objective, blur.psf.as_deref());
        let mut like_data = Selection { channel, joining: geometry.joining(None), ..Selection::default() };
        let psf_file = blur.psf.as_deref().filter(|_| geometry.microscope.is_none());
        let kernel = psf_file.map(|path| request.read_psf(path, &like_data)).transpose()?;
        let mut aids = Aids::new((geometry, reading), kernel, blur.blur, request.mend_psf)?;
        like_data.joining = aids.joining();
        // The colours of a mask or of labels are not the data's channels.
        let drawn = Selection { channel: None, ..like_data.clone() };
        aids.holes =
            holes.mask.as_deref().map(|path| io::read_mask(path, &drawn)).transpose()?.map(|mask| mask.holes(rule));
        aids.regions = images.regions.as_deref().map(|path| io::read_labels(path, &drawn)).transpose()?;
        aids.variance = images.variance.as_deref().map(|path| io::read_variance(path, &like_data)).transpose()?;
        let picture =
            |path: &Path| io::read_picture(path, &like_data).map(|own| reading.of_picture(own, images.units).array);
        aids.guide = images.guide.as_deref().map(picture).transpose()?;
        let truth = images.truth.as_deref().map(picture).transpose()?.map(Arc::new);
        let notes = aids.notes().iter().map(|note| format!("Note: {note}.")).collect();
        Ok(Self { request, settings: settings.clone(), aids, notes, truth, film: RefCell::default() })
    }

    /// Frames of the film that an `input` of so many `values` is part of, one below another, to measure their camera on.
    fn film(&self, input: &Input, values: usize) -> Option<Arc<Array>> {
        let name = (input.path.clone(), [Axis::Channel, Axis::Depth].map(|axis| input.place_along(axis)));
        let read = || {
            let of_frame = |frame: &Input| {
                let observation = Observation::new(frame.read().ok()?, self.request.images.units, &self.aids).ok()?;
                Some(observation.into_problem(self.request.task, &self.aids, &self.settings).ok()?.0.observed)
            };
            let frames: Vec<_> =
                input.film((FILM_VALUES / values).clamp(2, FILM_FRAMES)).iter().filter_map(of_frame).collect();
            let mut shape = frames.first().map(|first| first.shape().to_vec()).filter(|shape| shape.len() > 1)?;
            shape[0] *= frames.len();
            Array::new(&shape, frames.iter().flat_map(|frame| frame.values()).copied().collect()).ok().map(Arc::new)
        };
        let mut last = self.film.borrow_mut();
        let film = last.take().filter(|last| last.0 == name).map_or_else(read, |last| last.1);
        last.insert((name, film)).1.clone()
    }

    fn read(&self, input: &Input) -> Result<LoadedInput> {
        let Request { task, expects_holes, images, .. } = self.request;
        let mut observation = Observation::new(input.read()?, images.units, &self.aids)?;
        let mut notes = self.notes.clone();
        let mut settings = self.settings.clone();
        let mut truth = self.truth.clone();

        let nothing_to_fill = *expects_holes && self.aids.holes.is_none() && !io::has_holes(&observation.picture.array);
        let is_bare = truth.is_none()
            && self.aids.variance.is_none()
            && images.nodata.is_none()
            && self.aids.guide.is_none()
            && self.aids.geometry.upscale() == 1;
        let simulate = images.simulate || (nothing_to_fill && is_bare);
        ensure!(simulate || images.missing.is_none(), Setting, "the image has holes, so --missing needs --simulate");
        observation.check_noise_level(&mut settings, simulate);
        if simulate {
            if !images.simulate {
                notes.push("There is no --mask and the image has no holes, so this run simulates the damage.".into());
            }
            let hint =
                if settings.sigma.or(settings.beta).is_none() { " Set the noise with --sigma or --beta." } else { "" };
            let Simulated { truth: clean, sigma, missing } =
                observation.simulate(*task, &self.aids, images.missing, &mut settings)?;
            let blur = if observation.psf.is_some() { "the blur and " } else { "" };
            let holes =
                if missing > 0.0 { format!(", with holes over {:.0}%", 100.0 * missing) } else { String::new() };
            notes.push(format!("Simulating {blur}noise of deviation {}{holes}.{hint}", rounded(sigma)));
            truth = Some(Arc::new(clean));
        }

        let mut origin = self.origin(input, simulate);
        origin.describe(&mut observation.picture);
        let (mut problem, warnings) = observation.into_problem(*task, &self.aids, &settings)?;
        problem.hints.film = (!simulate).then(|| self.film(input, problem.observed.values().len())).flatten();
        origin.warnings = warnings.iter().map(ToString::to_string).collect();
        Ok(LoadedInput { problem, settings, truth, origin, notes })
    }

    fn origin(&self, input: &Input, simulate: bool) -> Origin {
        let Request { task, images, holes, blur, .. } = self.request;
        let mut origin = Origin::new(*task, input.title(), images.common.output.format);
        origin.add_image(&input.path);
        origin.add_flag("page", input.page);
        origin.add_flag("channel", images.channel.map(NonZeroUsize::get));
        origin.add_flag("hdu", images.hdu.as_deref());
        record_geometry(&self.aids.geometry, &mut origin);
        origin.add_file("regions", images.regions.as_deref());
        origin.add_flag("units", (images.units != Units::default()).then(|| json!(images.units)));
        origin.add_file("guide", images.guide.as_deref());
        origin.add_file("variance", images.variance.as_deref());
        origin.add_file("psf", blur.psf.as_deref());
        origin.add_flag("mend_psf", self.request.mend_psf);
        origin.add_flag("blur", blur.blur);
        origin.add_file("mask", holes.mask.as_deref());
        origin.add_flag("invert_mask", holes.invert_mask);
        origin.add_flag("mask_threshold", holes.mask_threshold);
        origin.add_flag("nodata", images.nodata);
        origin.add_flag("grow_mask", images.grow_mask);
        origin.add_flag("linearise", images.linearise);
        origin.add_flag("simulate", simulate);
        origin.add_flag("missing", images.missing);
        origin.add_file("truth", images.truth.as_deref());
        origin
    }
}

/// Adds the flags to the command that repeats the run.
fn record_geometry(geometry: &io::Geometry, origin: &mut Origin) {
    origin.add_flag("volume", geometry.volume);
    origin.add_flag("voxel", geometry.voxel.clone());
    origin.add_flag("upscale", geometry.upscale);
    origin.add_flag("psf_oversampling", geometry.psf_oversampling);
    origin.add_flag("na", geometry.na);
    origin.add_flag("wavelength", geometry.wavelength);
    origin.add_flag("index", geometry.index);
    origin.add_flag("pinhole", geometry.pinhole);
    origin.add_flag("excitation", geometry.excitation);
}
