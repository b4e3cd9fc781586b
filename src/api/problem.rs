//! The data of an inverse problem, and how they depend on the unknown.

use std::sync::Arc;

use super::failure::{self, ensure, failure};
use super::labels::Labels;
use super::sensing::{Sensed, Sensing};
use super::{limits, shape};
use crate::{Array, Background, Mosaic, Psf, Result, Task};

/// A user's own data term `G`, which enters the posterior as `exp(-beta G(image))`.
///
/// For a linear operator `A` and Gaussian noise, `G = |A image - y|² / 2`, the gradient is `Aᵀ(A image - y)` and the
/// Lipschitz constant is `|A|²`. Any other smooth loss works too. On the GPU back end it runs on the host.
pub trait Likelihood: Send + Sync {
    /// Overwrites `gradient` with that of `G` at `image`. Both are laid out like the first guess.
    ///
    /// Many threads call this at once.
    fn gradient(&self, image: &[f32], gradient: &mut [f32]);

    /// An upper bound on the Lipschitz constant of the gradient. The step sizes follow from it.
    fn lipschitz(&self) -> f64;

    /// `G` itself at `image`, up to a constant. Only [`Settings::metropolis`](crate::Settings::metropolis) needs it.
    fn value(&self, _image: &[f32]) -> Option<f64> {
        None
    }
}

/// A denoiser that lives outside the library, as those of Python do.
pub trait ForeignDenoiser: Send + Sync {
    /// For white noise of deviation `sigma`. With `None` the run ends as interrupted, and its owner tells why.
    fn denoise(&self, image: Array, sigma: f64) -> Option<Array>;
}

/// How the data depend on the unknown, as the user gave it.
#[derive(Clone)]
pub(crate) enum Measurement {
    Identity,
    Blur(Psf),
    Design {
        /// With a column for the intercept, if there is one.
        design: Arc<Array>,
        groups: Option<Vec<usize>>,
        /// Whether the constant column is free of the penalty whatever the settings.
        intercept: bool,
        /// Of the columns, for warnings. Empty if they are not known.
        names: Arc<[String]>,
    },
    Custom(Arc<dyn Likelihood>),
    Linear(Arc<Sensed>),
}

/// What the file holds beside the data. It serves where the settings leave the noise open.
///
/// A checkpoint keeps what the fit made of it, so it is no part of a fingerprint.
#[derive(Clone, Default)]
pub(crate) struct Hints {
    /// Of the noise of each datum.
    pub deviations: Option<Arc<Array>>,
    /// The indices of the data that it marks as bad.
    pub flagged: Arc<[u32]>,
    /// The step from one photon to the next.
    pub gain: Option<f64>,
    /// Frames from the same camera, one below another.
    pub film: Option<Arc<Array>>,
    /// Whether the voxel is the file's, and not the user's.
    pub gives_voxel: bool,
    /// The same regression with its columns as they are, if some were moved to keep their digits.
    pub rounded: Option<Arc<Problem>>,
    /// The raw mosaic whose values the colours are.
    pub raw: Option<(Arc<Problem>, Mosaic)>,
}

/// The points whose fluxes are asked for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    /// Across and down. Without them, they are detected.
    pub places: Option<Vec<[f64; 2]>>,
    /// The PSF before it was binned, with its samples for each pixel down and across.
    pub finer: Option<(Psf, [f64; 2])>,
}

/// What was observed, and how. An image is a signal `[n]`, grey `[height, width]` or RGB `[height, width, 3]`.
#[derive(Clone)]
pub struct Problem {
    pub(crate) task: Task,
    /// The data, NaN in the holes; the response of a regression; the first guess of a custom problem. A linear
    /// instrument keeps its own data, and this is then 0 until the run has found the least-squares image.
    pub(crate) observed: Arc<Array>,
    pub(crate) measurement: Measurement,
    /// Of each datum, if the user gave it. NaN in the holes.
    pub(crate) variance: Option<Arc<Array>>,
    pub(crate) hints: Hints,
    /// The camera's counts that a value of 1 stands for.
    pub(crate) full_scale: f64,
    /// The sides of a datum's voxel: deep, down and across.
    pub(crate) voxel: Option<[f64; 3]>,
    /// The shape of the maps, if they are finer than the data.
    pub(crate) fine_shape: Option<Vec<usize>>,
    pub(crate) labels: Option<Arc<Labels>>,
    pub(crate) sources: Option<Arc<Sources>>,
    /// At most one of these takes the place of the built-in guide.
    pub(crate) guide: Option<Arc<Array>>,
    pub(crate) denoiser: Option<Arc<dyn ForeignDenoiser>>,
}

impl Problem {
    /// The PSF, if there is one, as it blurs an image of this shape.
    pub(crate) fn psf_in_space(&self) -> Option<Psf> {
        let Measurement::Blur(psf) = &self.measurement else { return None };
        Some(psf.for_shape(self.shape()))
    }

    /// How releases up to e8fcbb0 may have understood the same files and flags, so that their runs go on.
    ///
    /// They binned an even PSF off centre, found no voxel where ImageJ implies the spacing, and rounded timestamps.
    pub(crate) fn as_released(&self) -> Vec<Self> {
        let released = if let Measurement::Blur(psf) = &self.measurement { psf.released.as_deref() } else { None };
        let with_psf = released.map(|psf| Self { measurement: Measurement::Blur(psf.clone()), ..self.clone() });
        let without_voxel = self.voxel.filter(|_| self.hints.gives_voxel).map(|_| Self { voxel: None, ..self.clone() });
        with_psf.into_iter().chain(without_voxel).chain(self.hints.rounded.as_deref().cloned()).collect()
    }

    /// With the whole depth of a computed PSF, if that was cut to the stack's.
    pub(crate) fn with_whole_psf(&self) -> Option<Self> {
        let Measurement::Blur(Psf { whole: Some(whole), .. }) = &self.measurement else { return None };
        Some(Self { measurement: Measurement::Blur((**whole).clone()), ..self.clone() })
    }

    /// The memory of its operator. A design is also held in double precision, twice over, and with its Gram matrix.
    pub(crate) fn operator_bytes(&self) -> u64 {
        match &self.measurement {
            Measurement::Design { design, .. } => (20 * design.values().len() + 24 * design.shape()[1].pow(2)) as u64,
            Measurement::Linear(sensed) => match &sensed.sensing {
                Sensing::Matrix(matrix) => 8 * matrix.values.len() as u64,
                Sensing::Views(views) => 4 * views.steps().map(|step| step.table.len() as u64).sum::<u64>(),
                Sensing::Fourier | Sensing::Foreign(_) => 0,
            },
            Measurement::Identity | Measurement::Blur(_) | Measurement::Custom(_) => 0,
        }
    }

    /// The memory that the copies of its PSF take while the model is built.
    pub(crate) fn psf_bytes(&self) -> u64 {
        if let Measurement::Blur(psf) = &self.measurement { 48 * psf.weights.len() as u64 } else { 0 }
    }

    /// Fill the holes of `image`, which are its NaN values, and remove its noise.
    pub fn inpaint(image: Array) -> Result<Self> {
        Ok(Self::imaging(Task::Inpaint, image, Measurement::Identity)?)
    }

    /// Remove the noise of `image`. NaN values are holes here too.
    pub fn denoise(image: Array) -> Result<Self> {
        Ok(Self::imaging(Task::Denoise, image, Measurement::Identity)?)
    }

    /// Undo the blur of `image` by `psf`. NaN values are holes. A PSF with three axes takes it for a volume.
    pub fn deconvolve(image: Array, psf: &Psf) -> Result<Self> {
        if psf.depth > 1 {
            return Self::deconvolve_volume(image, psf);
        }
        Ok(Self::imaging(Task::Deconvolve, image, Measurement::Blur(psf.clone()))?)
    }

    /// An image seen through a user's own `likelihood`. The chains start near `first_guess`, which sets the shape.
    ///
    /// [`Settings::beta`](crate::Settings::beta) must be given. A checkpoint cannot see inside the likelihood: it
    /// tells two apart by their gradients at the first guess.
    pub fn custom(first_guess: Array, likelihood: impl Likelihood + 'static) -> Result<Self> {
        let bound = likelihood.lipschitz();
        ensure!(
            bound > 0.0 && bound.is_finite(),
            Data,
            "the Lipschitz constant must be a positive number, not {bound}"
        );
        ensure!(!first_guess.values().iter().any(|v| v.is_nan()), Data, "the first guess has NaN values");
        Ok(Self::imaging(Task::Custom, first_guess, Measurement::Custom(Arc::new(likelihood)))?)
    }

    /// Gives the noise variance of each value of an image, in its units squared. NaN or infinity makes a hole.
    ///
    /// A variance of shape `[height, width]` serves every channel, or every slice.
    pub fn with_variance(self, variance: Array) -> Result<Self> {
        Ok(self.try_with_variance(variance)?)
    }

    pub(crate) fn try_with_variance(mut self, variance: Array) -> failure::Result<Self> {
        let is_picture = matches!(self.measurement, Measurement::Identity | Measurement::Blur(_));
        ensure!(is_picture, Setting, "{VARIANCE} is for inpaint, deconvolve and denoise");
        let (shape, given) = (self.observed.shape().to_vec(), variance.shape());
        let mut variances: Vec<f32> = if given == shape {
            variance.into_values()
        } else if shape::is_colour(&shape) && given == &shape[..2] {
            variance.values().iter().flat_map(|&value| [value; 3]).collect()
        } else if shape::is_volume(&shape) && given == &shape[1..] {
            variance.values().repeat(shape[0])
        } else {
            return Err(failure!(Data, "{VARIANCE} has shape {given:?}, but the image has {shape:?}"));
        };
        for (value, variance) in Arc::make_mut(&mut self.observed).values_mut().iter_mut().zip(&mut variances) {
            if value.is_nan() || variance.is_nan() || *variance == f32::INFINITY {
                (*value, *variance) = (f32::NAN, f32::NAN);
            } else {
                ensure!(
                    *variance > 0.0,
                    Data,
                    "{VARIANCE} must be above 0 wherever there are data, but has {variance}"
                );
            }
        }
        ensure!(variances.iter().any(|variance| !variance.is_nan()), Data, "{VARIANCE} makes every pixel a hole");
        Ok(Self { variance: Some(Arc::new(Array::new(&shape, variances)?)), ..self })
    }

    /// Says that the image is a camera's counts divided by `counts`, such as 255 for an 8-bit file.
    ///
    /// The gain, offset, read noise and saturation of the [`Settings`](crate::Settings) are in those counts. Without
    /// this they are in the units of the image.
    pub fn with_full_scale(self, counts: f64) -> Result<Self> {
        ensure!(counts > 0.0 && counts.is_finite(), Data, "the full scale must be a positive number, not {counts}");
        Ok(Self { full_scale: counts, ..self })
    }

    /// Makes the maps `factor` times finer than the data, each of which is then the mean of a block of pixels.
    ///
    /// A PSF must be sampled as finely as the maps. The slices of a volume stay as many.
    pub fn with_upscale(self, factor: usize) -> Result<Self> {
        Ok(self.try_with_upscale(factor)?)
    }

    pub(crate) fn try_with_upscale(self, factor: usize) -> failure::Result<Self> {
        let is_picture = matches!(self.measurement, Measurement::Identity | Measurement::Blur(_));
        ensure!(is_picture, Setting, "{UPSCALE} is for inpaint, deconvolve and denoise");
        check_upscale(factor)?;
        ensure!(self.labels.is_none(), Setting, "the regions are shaped like the maps, so give {UPSCALE} first");
        ensure!(self.guide.is_none(), Setting, "{GUIDE} is shaped like the maps, so give {UPSCALE} first");
        let fine = shape::with_sides(self.observed.shape(), |side| side * factor);
        let pixels: usize = shape::of_pixels(&fine).iter().product();
        ensure!(pixels <= limits::PIXELS, Data, "{UPSCALE} makes {pixels} pixels; the limit is {}", limits::PIXELS);
        Ok(Self { fine_shape: (factor > 1).then_some(fine), ..self })
    }

    /// Asks for the posterior of each region's sum, in [`Posterior::regions`](crate::Posterior::regions).
    ///
    /// There is one label for each pixel of the maps, so call [`Problem::with_upscale`] first. 0 is no region.
    pub fn with_regions(self, labels: &[u32]) -> Result<Self> {
        Ok(self.try_with_regions(Labels::new(labels)?)?)
    }

    /// The same for regions that may overlap, each with its name and the indices of its pixels in the maps.
    pub fn with_outlines(self, outlines: &[(&str, &[usize])]) -> Result<Self> {
        let set = |(label, (name, pixels)): (u32, &(&str, &[usize]))| {
            (label, name.to_string(), pixels.iter().map(|&pixel| u32::try_from(pixel).unwrap_or(u32::MAX)).collect())
        };
        let labels =
            Labels::of_sets(shape::of_pixels(self.shape()).iter().product(), (1..).zip(outlines).map(set).collect())?;
        Ok(self.try_with_regions(labels)?)
    }

    /// Takes a background off the average of each of its regions, in each draw.
    pub fn with_background(self, background: Background) -> Result<Self> {
        Ok(self.try_with_background(background)?)
    }

    /// Asks for the difference and the ratio of two of its regions' averages, by name or label, in
    /// [`Posterior::contrasts`](crate::Posterior::contrasts).
    pub fn with_contrast(mut self, a: &str, b: &str) -> Result<Self> {
        let labels = Arc::make_mut(self.labels.as_mut().ok_or_else(|| failure!(Setting, "{COMPARE} needs {REGIONS}"))?);
        labels.compare(a, b).and_then(|()| labels.check_contrasts())?;
        Ok(self)
    }

    pub(crate) fn try_with_background(mut self, background: Background) -> failure::Result<Self> {
        let labels = self.labels.take().ok_or_else(|| failure!(Setting, "{BACKGROUND} needs {REGIONS}"))?;
        let labels = Arc::unwrap_or_clone(labels).with_background(background, self.sides_of_a_slice())?;
        labels.check_contrasts()?;
        Ok(Self { labels: Some(Arc::new(labels)), ..self })
    }

    /// Of the maps. A signal is one row.
    pub(crate) fn sides_of_a_slice(&self) -> [usize; 2] {
        let sides = shape::of_pixels(self.shape());
        sides.last_chunk().copied().unwrap_or([1, sides.iter().product()])
    }

    pub(crate) fn try_with_regions(self, labels: Labels) -> failure::Result<Self> {
        ensure!(self.task != Task::Regress, Setting, "{REGIONS} is for images, not for regress");
        let (given, pixels) = (labels.pixels(), shape::of_pixels(self.shape()).iter().product::<usize>());
        ensure!(given == pixels, Data, "{REGIONS} labels {given} pixels, but the maps have {pixels}");
        Ok(Self { labels: Some(Arc::new(labels.outlined(self.sides_of_a_slice()))), ..self })
    }

    /// Whether its operator is a user's own, which only the host can apply.
    pub(crate) fn is_foreign(&self) -> bool {
        match &self.measurement {
            Measurement::Custom(_) => true,
            Measurement::Linear(sensed) => matches!(sensed.sensing, Sensing::Foreign(_)),
            Measurement::Identity | Measurement::Blur(_) | Measurement::Design { .. } => false,
        }
    }

    pub(crate) fn upscale(&self) -> usize {
        self.fine_shape.as_ref().and_then(|fine| shape::upscale(fine, self.observed.shape())).unwrap_or(1)
    }

    pub(super) fn new(task: Task, observed: Array, measurement: Measurement) -> Self {
        Self {
            task,
            observed: Arc::new(observed),
            measurement,
            variance: None,
            hints: Hints::default(),
            full_scale: 1.0,
            voxel: None,
            fine_shape: None,
            labels: None,
            sources: None,
            guide: None,
            denoiser: None,
        }
    }

    /// The shape of the unknown, and so of every map.
    pub fn shape(&self) -> &[usize] {
        match &self.measurement {
            Measurement::Design { design, .. } => &design.shape()[1..],
            Measurement::Identity | Measurement::Blur(_) | Measurement::Custom(_) | Measurement::Linear(_) => {
                self.fine_shape.as_deref().unwrap_or(self.observed.shape())
            }
        }
    }

    pub(crate) fn imaging(task: Task, image: Array, mut measurement: Measurement) -> failure::Result<Self> {
        if let (Measurement::Blur(psf), [_]) = (&mut measurement, image.shape()) {
            *psf = psf.along_a_line()?;
        }
        check_image_shape(image.shape())?;
        Self::observing(task, image, measurement)
    }

    pub(super) fn observing(task: Task, image: Array, measurement: Measurement) -> failure::Result<Self> {
        let values = image.values();
        ensure!(
            !values.iter().any(|v| v.is_infinite()),
            Data,
            "the image has infinite values; mask them or make them NaN"
        );
        ensure!(
            values.iter().any(|v| !v.is_nan()),
            Data,
            "every pixel is a hole: check the mask, or try {INVERT_MASK}"
        );
        Ok(Self::new(task, image, measurement))
    }
}

pub(crate) fn check_upscale(factor: usize) -> failure::Result<()> {
    let most = limits::UPSCALE;
    ensure!((1..=most).contains(&factor), Setting, "{UPSCALE} must be from 1 to {most}, not {factor}");
    Ok(())
}

pub(crate) fn check_image_shape(shape: &[usize]) -> Result<()> {
    ensure!(
        matches!(shape, [_] | [_, _] | [_, _, 3]),
        Data,
        "an image has shape (n), (height, width) or (height, width, 3), not {shape:?}"
    );
    let pixels: usize = shape.iter().take(2).product();
    ensure!(pixels > 0, Data, "the image is empty");
    ensure!(pixels <= limits::PIXELS, Data, "the image has {pixels} pixels; the limit is {}", limits::PIXELS);
    Ok(())
}

impl std::fmt::Debug for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Problem").field("task", &self.task).field("shape", &self.shape()).finish_non_exhaustive()
    }
}
