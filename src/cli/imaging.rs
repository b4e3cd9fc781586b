//! The `inpaint`, `deconvolve` and `denoise` commands: from files and flags to a problem for each image.

use std::path::Path;
use std::sync::Arc;

use super::args::{Blur, Deconvolve, Holes, Images, Inpaint};
use super::batch::{self, Input, Inputs};
use super::console::rounded;
use super::origin::Origin;
use super::process::{InputProcessor, LoadedInput};
use crate::api::failure::ensure;
use crate::{Array, Degradation, Loss, Problem, Psf, Result, Settings, Task, io};

/// The share of pixels that a simulated inpainting loses.
const MISSING: f64 = 0.3;

/// The three commands in one form.
pub(super) struct Request {
    task: Task,
    /// Whether an image without holes misses the point of the command.
    expects_holes: bool,
    /// The noise that a simulation adds unless told otherwise, as a share of the peak.
    simulated_noise: f64,
    images: Images,
    holes: Holes,
    blur: Blur,
}

impl Request {
    pub(super) fn inpaint(Inpaint { holes, images }: Inpaint) -> Self {
        Self { task: Task::Inpaint, expects_holes: true, simulated_noise: 0.1, images, holes, blur: Blur::default() }
    }

    pub(super) fn deconvolve(Deconvolve { blur, holes, images }: Deconvolve) -> Self {
        Self { task: Task::Deconvolve, expects_holes: false, simulated_noise: 0.02, images, holes, blur }
    }

    pub(super) fn denoise(images: Images) -> Self {
        Self {
            task: Task::Denoise,
            expects_holes: false,
            simulated_noise: 0.1,
            images,
            holes: Holes::default(),
            blur: Blur::default(),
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
    let gaussian = blur.blur.map(Psf::gaussian).transpose()?;
    let reader = Reader {
        request,
        settings,
        psf: blur.psf.as_deref().map(io::read_psf).transpose()?.or(gaussian),
        mask: holes.mask.as_deref().map(io::read_mask).transpose()?,
        truth: images.truth.as_deref().map(io::read_picture).transpose()?.map(|picture| Arc::new(picture.array)),
    };

    let aids: Vec<&Path> = [&holes.mask, &blur.psf, &images.truth].into_iter().filter_map(Option::as_deref).collect();
    match batch::find(&images.paths, images.page, &aids)? {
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
    psf: Option<Psf>,
    mask: Option<io::Mask>,
    truth: Option<Arc<Array>>,
}

impl Reader<'_> {
    fn read(&self, input: &Input) -> Result<LoadedInput> {
        let Request { expects_holes, images, holes, .. } = self.request;
        let io::Picture { array: mut image, depth, notes: warnings } = input.read()?;
        let mut notes = Vec::new();
        let mut settings = self.settings.clone();
        let mut truth = self.truth.clone();
        let has_holes = |image: &Array| image.values().iter().any(|value| value.is_nan());

        let nothing_to_fill = *expects_holes && self.mask.is_none() && !has_holes(&image);
        let simulate = images.simulate || (nothing_to_fill && truth.is_none());
        ensure!(simulate || images.missing.is_none(), Setting, "the image has holes, so --missing needs --simulate");
        if simulate {
            if !images.simulate {
                notes.push("There is no --mask and the image has no holes, so this run simulates the damage.".into());
            }
            let degraded = self.degrade(&image, &mut settings, &mut notes)?;
            truth = Some(Arc::new(std::mem::replace(&mut image, degraded)));
        }
        if let Some(mask) = &self.mask {
            notes.extend(mask.notes.iter().map(|note| format!("Note: {note}.")));
            mask.apply(&mut image, holes.invert_mask)?;
        }

        let mut origin = self.origin(input, simulate);
        origin.depth = depth;
        origin.warnings = warnings;
        if !has_holes(&image) && self.mask.is_some() {
            origin
                .warnings
                .push("the mask marks no holes: they are its non-zero pixels, or its zeros with --invert-mask".into());
        } else if !has_holes(&image) && *expects_holes {
            origin
                .warnings
                .push("the image has no holes, so this run only removes noise; mark them with --mask".into());
        }
        let problem = match &self.psf {
            Some(psf) => Problem::deconvolve(image, psf),
            None if *expects_holes => Problem::inpaint(image),
            None => Problem::denoise(image),
        }?;
        Ok(LoadedInput { problem, settings, truth, origin, notes })
    }

    /// Simulates an observation of `truth`. Noise that is chosen here goes into `settings` as known.
    fn degrade(&self, truth: &Array, settings: &mut Settings, notes: &mut Vec<String>) -> Result<Array> {
        let Request { expects_holes, simulated_noise, images, .. } = self.request;
        let given = settings.sigma.or(settings.beta.map(|beta| beta.sqrt().recip()));
        let sigma = given.unwrap_or_else(|| *settings.sigma.insert(simulated_noise * peak(truth)));
        let cuts_holes = *expects_holes && self.mask.is_none();
        let missing = images.missing.unwrap_or(if cuts_holes { MISSING } else { 0.0 });

        let blur = if self.psf.is_some() { "the blur and " } else { "" };
        let holes = if missing > 0.0 { format!(", with holes over {:.0}%", 100.0 * missing) } else { String::new() };
        let hint = if given.is_none() { " Set the noise with --sigma or --beta." } else { "" };
        notes.push(format!("Simulating {blur}noise of deviation {}{holes}.{hint}", rounded(sigma)));
        Degradation { psf: self.psf.clone(), boundary: settings.boundary, sigma, missing, seed: settings.seed }
            .apply(truth)
    }

    fn origin(&self, input: &Input, simulate: bool) -> Origin {
        let Request { task, images, holes, blur, .. } = self.request;
        let mut origin = Origin::new(*task, input.title(), images.common.output.format);
        origin.add_image(&input.path);
        origin.add_flag("page", input.page);
        origin.add_file("psf", blur.psf.as_deref());
        origin.add_flag("blur", blur.blur);
        origin.add_file("mask", holes.mask.as_deref());
        origin.add_flag("invert_mask", holes.invert_mask);
        origin.add_flag("simulate", simulate);
        origin.add_flag("missing", images.missing);
        origin.add_file("truth", images.truth.as_deref());
        origin
    }
}

/// 1 for an image within [0, 1], and its range otherwise.
pub(super) fn peak(image: &Array) -> f64 {
    let finite = image.values().iter().filter(|value| value.is_finite()).map(|&value| f64::from(value));
    let (least, most) = finite.fold((f64::MAX, f64::MIN), |(least, most), value| (least.min(value), most.max(value)));
    if (least >= 0.0 && most <= 1.0) || least >= most { 1.0 } else { most - least }
}
