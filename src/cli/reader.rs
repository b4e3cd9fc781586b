//! From the files and flags of `inpaint`, `deconvolve` and `denoise` to a problem for each image.

use std::cell::RefCell;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::json;

use super::args::{Blur, Deconvolve, Holes, Images, Inpaint};
use super::console::rounded;
use super::geometry::{self, Objective};
use super::input::Input;
use super::origin::Origin;
use super::planes::of_frame;
use super::process::LoadedInput;
use super::values::Width;
use crate::api::failure::ensure;
use crate::io::{
    self, Aids, Axis, Crop, Joining, Kernel, Listing, MaskRule, Observation, Reading, Selection, Simulated, Stack,
    Units,
};
use crate::{Array, Result, Settings, Task};

/// The frames on which the camera of a film is measured: no more than these, and than have so many values.
const FILM_FRAMES: usize = 8;
const FILM_VALUES: usize = 1 << 22;

/// The three commands in one form.
pub(super) struct Request {
    pub(super) task: Task,
    /// Whether an image without holes misses the point of the command.
    pub(super) expects_holes: bool,
    pub(super) images: Images,
    pub(super) holes: Holes,
    pub(super) blur: Blur,
    objective: Objective,
    mend_psf: bool,
    pub(super) sources: Option<PathBuf>,
}

impl Request {
    pub(super) fn inpaint(Inpaint { holes, images }: Inpaint) -> Self {
        Self { task: Task::Inpaint, expects_holes: true, holes, ..Self::denoise(images) }
    }

    pub(super) fn deconvolve(Deconvolve { blur, objective, mend_psf, sources, holes, images }: Deconvolve) -> Self {
        Self { task: Task::Deconvolve, holes, blur, objective, mend_psf, sources, ..Self::denoise(images) }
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
            sources: None,
        }
    }

    /// The channels of a PSF's file, if it has one PSF for each and none was chosen.
    pub(super) fn psf_channels(&self) -> Option<usize> {
        let path = self.blur.psf.as_deref().filter(|_| self.images.channel.is_none() && !self.images.combine)?;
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

/// Holds what all images share, which is read once.
pub(super) struct Reader<'a> {
    pub(super) request: &'a Request,
    pub(super) settings: Settings,
    channel: Option<NonZeroUsize>,
    aids: Aids,
    truth: Option<Arc<Array>>,
    /// The last film from which an input came, by its file, channel and slice.
    film: RefCell<Option<(FilmName, Option<Arc<Array>>)>>,
}

type FilmName = (PathBuf, [Option<usize>; 2]);

/// What the files that go with the data must follow.
#[derive(Default)]
pub(super) struct Following {
    pub crop: Option<Crop>,
    /// Whether the data's format makes them a volume.
    pub is_volume: bool,
    /// In a film or a burst: the frame from 0, and their number.
    pub frame: Option<(usize, usize)>,
}

impl<'a> Reader<'a> {
    /// With the PSF of this `channel`, which decides how the data are read. [`Reader::follow`] reads the other files.
    pub(super) fn new(request: &'a Request, settings: &Settings, channel: Option<NonZeroUsize>) -> Result<Self> {
        Self::of_frame(request, settings, channel, request.images.combine.then_some((0, None)))
    }

    /// The same for one of several frames that are combined, with their number if that is known.
    pub(super) fn of_frame(
        request: &'a Request,
        settings: &Settings,
        channel: Option<NonZeroUsize>,
        frame: Option<(usize, Option<usize>)>,
    ) -> Result<Self> {
        let Request { images, blur, .. } = request;
        let reading = Reading { nodata: images.nodata, grow_mask: images.grow_mask, linearise: images.linearise };
        let geometry = geometry::geometry(&images.grid, &request.objective, blur.psf.as_deref(), blur.blur);
        let like_data = Selection { channel, joining: geometry.joining(None), ..Selection::default() };
        let psf_file = blur.psf.as_deref().filter(|_| geometry.microscope.is_none() && geometry.psf_fit.is_none());
        let read = |path: &Path| match frame {
            Some(_) => of_frame(path, &Selection { is_series: true, ..like_data.clone() }, frame)
                .and_then(|own| io::read_psf(&own.0, &own.1)),
            None => request.read_psf(path, &like_data),
        };
        let kernel = psf_file.map(read).transpose()?;
        let width = if let Some(Width::Pixels(width)) = blur.blur { Some(width) } else { None };
        let mut aids = Aids::new((geometry, reading), kernel, width, request.mend_psf)?;
        aids.sources = match request.sources.as_deref() {
            Some(path) if path == Path::new("auto") && !path.exists() => Some(Listing::Detected),
            Some(path) => Some(Listing::Listed(io::read_catalogue(path)?)),
            None => None,
        };
        Ok(Self { request, settings: settings.clone(), channel, aids, truth: None, film: RefCell::default() })
    }

    /// Of the data.
    pub(super) fn selection(&self) -> Selection {
        let Images { hdu, dataset, crop, series, combine, channel, .. } = &self.request.images;
        let (hdu, dataset, crop) = (hdu.clone(), dataset.clone(), crop.as_ref().map(|own| own.1.clone()));
        Selection {
            hdu,
            dataset,
            crop,
            is_series: *series || *combine,
            channel: *channel,
            joining: self.aids.joining(),
            pages: None,
        }
    }

    pub(super) fn upscale(&self) -> usize {
        self.aids.geometry.upscale()
    }

    pub(super) fn follow(&mut self, Following { crop, is_volume, frame }: Following) -> Result<()> {
        let (Request { images, holes, .. }, aids) = (self.request, &mut self.aids);
        let joining = if is_volume { Joining::Always } else { aids.joining() };
        let like_data =
            Selection { channel: self.channel, joining, crop, is_series: frame.is_some(), ..Selection::default() };
        // The colours of a mask or of labels are not the data's channels.
        let drawn = Selection { channel: None, ..like_data.clone() };
        let part =
            |path: &Path, selection: &Selection| of_frame(path, selection, frame.map(|(at, count)| (at, Some(count))));
        let rule = MaskRule { invert: holes.invert_mask, threshold: holes.mask_threshold };
        let mask = |path: &Path| part(path, &drawn).and_then(|own| io::read_mask(&own.0, &own.1));
        aids.holes = holes.mask.as_deref().map(mask).transpose()?.map(|mask| mask.holes(rule));
        let drawing = |path: &Path| part(path, &drawn).and_then(|own| io::read_drawing(&own.0, &own.1));
        aids.regions = images.regions.file.as_deref().map(drawing).transpose()?;
        aids.measuring =
            io::Measuring { frame: frame.filter(|_| images.series).map(|own| own.0 + 1), ..images.regions.measuring() };
        let variance = |path: &Path| part(path, &like_data).and_then(|own| io::read_variance(&own.0, &own.1));
        aids.variance = images.variance.as_deref().map(variance).transpose()?;
        let reading = aids.reading;
        let picture = |path: &Path| {
            part(path, &like_data)
                .and_then(|own| io::read_picture(&own.0, &own.1))
                .map(|own| reading.of_picture(own, images.units).array)
        };
        aids.guide = images.guide.as_deref().map(picture).transpose()?;
        self.truth = images.truth.as_deref().map(picture).transpose()?.map(Arc::new);
        Ok(())
    }

    /// How many frames of so many `values` show their camera.
    pub(super) fn frames_to_measure(values: usize) -> usize {
        (FILM_VALUES / values).clamp(2, FILM_FRAMES)
    }

    /// Frames of the file that an `input` of so many `values` is one of, to measure their camera on.
    fn film(&self, input: &Input, values: usize) -> Option<Arc<Array>> {
        let name = (input.path.clone(), [Axis::Channel, Axis::Depth].map(|axis| input.place_along(axis)));
        let read = || {
            let of_frame = |frame: &Input| Some(self.load(frame, false).ok()?.problem.observed);
            io::one_below_another(&Vec::from_iter(
                input.film(Self::frames_to_measure(values)).iter().filter_map(of_frame),
            ))
        };
        let mut last = self.film.borrow_mut();
        let film = last.take().filter(|last| last.0 == name).map_or_else(read, |last| last.1);
        last.insert((name, film)).1.clone()
    }

    /// An input with a result of its own.
    pub(super) fn read(&self, input: &Input) -> Result<LoadedInput> {
        let mut loaded = self.load(input, true)?;
        if !loaded.origin.is_simulated() {
            loaded.problem.hints.film = self.film(input, loaded.problem.observed.values().len());
        }
        Ok(loaded)
    }

    /// Only an input that `is_alone` may be taken for a truth to simulate on.
    pub(super) fn load(&self, input: &Input, is_alone: bool) -> Result<LoadedInput> {
        let Request { task, expects_holes, images, .. } = self.request;
        let mut observation = Observation::new(input.read()?, images.units, &self.aids)?;
        let mut notes: Vec<_> = self.aids.notes().iter().map(|note| format!("Note: {note}.")).collect();
        let mut settings = self.settings.clone();
        let mut truth = self.truth.clone();

        let nothing_to_fill = *expects_holes && self.aids.holes.is_none() && !io::has_holes(&observation.picture.array);
        let is_bare = truth.is_none()
            && self.aids.variance.is_none()
            && images.nodata.is_none()
            && self.aids.guide.is_none()
            && self.aids.geometry.mosaic.is_none()
            && self.aids.geometry.upscale() == 1;
        let simulate = is_alone && (images.simulate || (nothing_to_fill && is_bare));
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
        origin.has_made_up_holes = simulate && !images.simulate;
        origin.describe(&observation.picture);
        let (problem, warnings) = observation.into_problem(*task, &self.aids, &settings)?;
        origin.warnings = warnings.iter().map(ToString::to_string).collect();
        Ok(LoadedInput { problem, settings, truth, origin, notes })
    }

    fn origin(&self, input: &Input, simulate: bool) -> Origin {
        let Request { task, images, holes, blur, .. } = self.request;
        let is_joint = images.series || images.combine;
        let title = if is_joint {
            images.paths[0].file_name().unwrap_or_default().to_string_lossy().into()
        } else {
            input.title()
        };
        let mut origin = Origin::new(*task, title, images.common.output.format);
        origin.add_images(if is_joint { &images.paths } else { std::slice::from_ref(&input.path) });
        origin.add_flag("series", images.series);
        origin.add_flag("combine", images.combine);
        origin.add_file("offsets", images.offsets.as_deref());
        origin.add_flag("page", input.page.filter(|_| !is_joint));
        origin.add_flag("dataset", images.dataset.as_deref());
        origin.add_flag("crop", images.crop.as_ref().map(|own| own.0.as_str()));
        origin.add_flag("channel", images.channel.map(NonZeroUsize::get));
        origin.add_flag("hdu", images.hdu.as_deref());
        record_geometry(&self.aids.geometry, &mut origin);
        images.regions.record(&mut origin);
        origin.add_flag("units", (images.units != Units::default()).then(|| json!(images.units)));
        origin.add_file("guide", images.guide.as_deref());
        origin.add_file("variance", images.variance.as_deref());
        origin.add_file("psf", blur.psf.as_deref());
        origin.add_flag("mend_psf", self.request.mend_psf);
        origin.add_flag(
            "blur",
            blur.blur.map(|width| match width {
                Width::Pixels(width) => json!(width),
                Width::Auto => json!("auto"),
            }),
        );
        origin.add_file("sources", self.request.sources.as_deref());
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
    origin.add_flag("mosaic", geometry.mosaic.map(|mosaic| mosaic.to_string()));
    origin.add_flag("psf_oversampling", geometry.psf_oversampling);
    origin.add_flag("na", geometry.na);
    origin.add_flag("wavelength", geometry.wavelength);
    origin.add_flag("index", geometry.index);
    origin.add_flag("pinhole", geometry.pinhole);
    origin.add_flag("excitation", geometry.excitation);
}
