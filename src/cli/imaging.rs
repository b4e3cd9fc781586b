//! The `inpaint`, `deconvolve` and `denoise` commands: from files and flags to a problem for each image.

use std::path::Path;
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
use crate::io::{self, Aids, MaskRule, Observation, Selection, Simulated, Units};
use crate::{Array, Loss, Result, Settings, Task};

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
    let rule = MaskRule { invert: holes.invert_mask, threshold: holes.mask_threshold };
    rule.validate()?;
    let geometry = geometry::geometry(&images.grid, &request.objective, blur.psf.as_deref());
    let mut like_data = Selection { channel: images.channel, joining: geometry.joining(None), ..Selection::default() };
    let psf_file = blur.psf.as_deref().filter(|_| geometry.microscope.is_none());
    let kernel = psf_file.map(|path| io::read_psf(path, &like_data)).transpose()?;
    let mut aids = Aids::new(geometry, kernel, blur.blur, request.mend_psf)?;
    like_data.joining = aids.joining();
    // The colours of a mask or of labels are not the data's channels.
    let drawn = Selection { channel: None, ..like_data.clone() };
    aids.holes =
        holes.mask.as_deref().map(|path| io::read_mask(path, &drawn)).transpose()?.map(|mask| mask.holes(rule));
    aids.regions = images.regions.as_deref().map(|path| io::read_labels(path, &drawn)).transpose()?;
    aids.variance = images.variance.as_deref().map(|path| io::read_variance(path, &like_data)).transpose()?;
    let guide = images.guide.as_deref().map(|path| io::read_picture(path, &like_data)).transpose()?;
    aids.guide = guide.map(|picture| picture.in_units(images.units).array);
    let notes = aids.notes().iter().map(|note| format!("Note: {note}.")).collect();
    let truth = images.truth.as_deref().map(|path| io::read_picture(path, &like_data)).transpose()?;
    let truth = truth.map(|picture| Arc::new(picture.in_units(images.units).array));
    let reader = Reader { request, settings, aids, notes, truth };

    let aid_files = [&holes.mask, &blur.psf, &images.variance, &images.truth, &images.regions, &images.guide];
    let aid_files: Vec<&Path> = aid_files.into_iter().filter_map(Option::as_deref).collect();
    match batch::find(&images.paths, &Selection { hdu: images.hdu.clone(), ..like_data }, images.page, &aid_files)? {
        Inputs::One(input) => {
            let loaded = reader.read(&input)?;
            InputProcessor::new(&images.common, device)?.run_alone(loaded, &input.stem)
        }
        Inputs::Many(batch) => batch.run(&InputProcessor::new(&images.common, device)?, |input| reader.read(input)),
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
}

impl Reader<'_> {
    fn read(&self, input: &Input) -> Result<LoadedInput> {
        let Request { task, expects_holes, images, .. } = self.request;
        let mut observation = Observation::new(input.read()?, images.units, &self.aids)?;
        let mut notes = self.notes.clone();
        let mut settings = self.settings.clone();
        let mut truth = self.truth.clone();

        let nothing_to_fill = *expects_holes && self.aids.holes.is_none() && !io::has_holes(&observation.picture.array);
        let is_bare = truth.is_none()
            && self.aids.variance.is_none()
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
        origin.depth = observation.picture.depth;
        origin.full_scale = Some(observation.picture.full_scale);
        origin.header = observation.picture.header.take();
        origin.sampling = observation.picture.sampling;
        let (problem, warnings) = observation.into_problem(*task, &self.aids, &settings)?;
        origin.warnings = warnings.iter().map(ToString::to_string).collect();
        Ok(LoadedInput { problem, settings, truth, origin, notes })
    }

    fn origin(&self, input: &Input, simulate: bool) -> Origin {
        let Request { task, images, holes, blur, .. } = self.request;
        let mut origin = Origin::new(*task, input.title(), images.common.output.format);
        origin.add_image(&input.path);
        origin.add_flag("page", input.page);
        origin.add_flag("channel", images.channel.map(std::num::NonZeroUsize::get));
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
}
