//! The problem on which the samplers are compared.

use serde_json::json;

use super::lab::Lab;
use super::table::short;
use super::tuning::{SHIFTS, Tunings};
use crate::fit::model::FittedModel;
use crate::{Array, Boundary, Degradation, Error, Prior, Problem, Psf, Result, Settings};

const CAMERA: &[u8] = include_bytes!("../../assets/camera.png");
const MISSING: f64 = 0.3;
/// The deviation of the Gaussian PSF, in pixels.
const BLUR: f64 = 1.5;

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Damage {
    /// Holes over 30% of the image
    #[default]
    Inpaint,
    /// A periodic Gaussian blur of 1.5 pixels
    Deconvolve,
}

impl Damage {
    /// The noise that is added unless `beta` is given, as a share of the image's peak. `--simulate` adds the same.
    pub fn noise(self) -> f64 {
        match self {
            Self::Inpaint => 0.1,
            Self::Deconvolve => 0.02,
        }
    }
}

/// What a user may choose about the experiments on images.
pub(crate) struct ImageOptions {
    /// In place of the camera image.
    pub image: Option<Array>,
    pub damage: Damage,
    /// The deviation of the noise to add.
    pub sigma: f64,
    /// The side of the central square that is used.
    pub size: Option<usize>,
    /// Gradient steps, over all chains, of the longest run.
    pub max_steps: Option<u64>,
    /// How a comparison runs the samplers that have one step size, in place of what it would search for.
    pub tunings: Option<Tunings>,
    /// In place of the `lambda` of the paper's inpainting.
    pub lambda: Option<f64>,
}

/// A damaged image, with the prior that any run of the lab's seed fits to it.
pub(super) struct Scene {
    pub problem: Problem,
    pub settings: Settings,
    pub patches: FittedModel,
    pub lambda: Vec<f64>,
    pub damage: Damage,
    /// The rms relative error of the deviation map that counts as accurate.
    pub goal: f64,
    /// Gradient steps, over all chains, of the longest run.
    pub max_steps: u64,
}

impl Scene {
    pub fn new(lab: &Lab, options: &ImageOptions) -> Result<Self> {
        let ImageOptions { damage, sigma, .. } = *options;
        // A blur does not fall apart into tiles, so each candidate of the search must run on the whole of it.
        let size = options.size.unwrap_or(match damage {
            Damage::Inpaint => lab.pick(64, 256),
            Damage::Deconvolve => lab.pick(32, 64),
        });
        let truth = match &options.image {
            Some(image) => crop(image, size),
            None if size <= 256 => crop(&halve(&camera()?)?, size),
            None => crop(&camera()?, size),
        }?;
        let noisy = Degradation { sigma, seed: lab.seed, ..Default::default() };
        let (problem, boundary) = match damage {
            Damage::Inpaint => {
                (Problem::inpaint(Degradation { missing: MISSING, ..noisy }.apply(&truth)?)?, Boundary::Unknown)
            }
            Damage::Deconvolve => {
                let (psf, boundary) = (Psf::gaussian(BLUR)?, Boundary::Periodic);
                let blurred = Degradation { psf: Some(psf.clone()), boundary, ..noisy }.apply(&truth)?;
                (Problem::deconvolve(blurred, &psf)?, boundary)
            }
        };
        let settings = Settings { sigma: Some(sigma), prior: Prior::L1, boundary, ..Settings::default() };
        // The shortest of runs, for its fit. It also wakes the device, so that the first timed run does not have to.
        let brief = Settings { chains: Some(SHIFTS), burn_in: Some(8), samples: Some(4), ..settings.clone() };
        let lambda = lab.sample(&problem, &brief)?.summary.lambda;
        let patches = FittedModel::with_lambdas(&problem, &settings, SHIFTS, |_| lambda.clone())?;
        let max_steps = options.max_steps.unwrap_or(lab.pick(1 << 18, 1 << 22));
        Ok(Self { problem, settings, patches, lambda, damage, goal: lab.pick(0.05, 0.02), max_steps })
    }

    pub fn title(&self) -> String {
        let target = self.patches.target();
        let shape = Vec::from_iter(self.problem.shape().iter().map(usize::to_string)).join("×");
        let beta = short(target.noise.sigma.powi(-2));
        match self.damage {
            Damage::Inpaint => format!("Inpainting of {shape} with {}% holes, at beta {beta}", 100.0 * MISSING),
            Damage::Deconvolve => {
                format!("Deconvolution of {shape} under a periodic blur of {BLUR} pixels, at beta {beta}")
            }
        }
    }

    pub fn caption(&self) -> Vec<String> {
        vec![self.title(), format!("Prior: {}", self.prior())]
    }

    fn prior(&self) -> String {
        let prior = &self.patches.target().prior;
        let (levels, shifts) = (prior.bands.levels, prior.shifts.len());
        format!("l1 on {levels} levels of Haar, with a lambda fitted for each band, pooled over {shifts} shifts")
    }

    /// The time in which a coefficient of the finest level diffuses across its prior, `1 / (beta lambda²)`, with the
    /// geometric mean of those bands' `lambda`. The bias of a proximal sampler depends on its step over this.
    pub fn time_unit(&self) -> f64 {
        let target = self.patches.target();
        let bands = &target.prior.bands;
        let finest = (0..bands.count()).filter(|&band| bands.depth(band) == bands.levels as usize);
        let log_scale = super::numbers::mean(finest.map(|band| self.patches.scales[band].ln()));
        // Under a weak prior it is the data that limit the step.
        (target.noise.beta * (2.0 * log_scale).exp()).min(0.25 / target.lipschitz())
    }

    pub fn describe(&self) -> serde_json::Value {
        let target = self.patches.target();
        let (missing, blur) = match self.damage {
            Damage::Inpaint => (MISSING, 0.0),
            Damage::Deconvolve => (0.0, BLUR),
        };
        json!({
            "task": self.damage, "prior": self.prior(), "blur": blur,
            "shape": target.shape, "missing": missing, "sigma": target.noise.sigma, "lambda": self.lambda,
            "bands": target.prior.bands.names(), "shifts": target.prior.shifts.len(), "time_unit": self.time_unit(),
        })
    }
}

/// scikit-image's photograph of a man with a camera, 512 pixels a side.
pub(super) fn camera() -> Result<Array> {
    let image = image::load_from_memory(CAMERA).map_err(|error| Error::Data(format!("the camera image: {error}")))?;
    let shape = [image.height() as usize, image.width() as usize];
    Array::new(&shape, image.into_luma8().iter().map(|&level| f32::from(level) / 255.0).collect())
}

/// The means of the 2×2 blocks of a grey image.
fn halve(image: &Array) -> Result<Array> {
    let (height, width) = (image.shape()[0] / 2, image.shape()[1] / 2);
    let block = |pixel: usize| {
        let corner = 4 * width * (pixel / width) + 2 * (pixel % width);
        [0, 1, 2 * width, 2 * width + 1].map(|offset| image.values()[corner + offset]).iter().sum::<f32>() / 4.0
    };
    Array::new(&[height, width], (0..height * width).map(block).collect())
}

/// The middle `most` of `len` indices.
pub(super) fn middle(len: usize, most: usize) -> std::ops::Range<usize> {
    let first = len.saturating_sub(most) / 2;
    first..first + len.min(most)
}

/// The middle of an image, at most `side` pixels a side; or as many points from the middle of a signal.
pub(super) fn crop(image: &Array, side: usize) -> Result<Array> {
    let mut shape = image.shape().to_vec();
    if let [len] = shape[..] {
        let points = middle(len, side * side);
        return Array::new(&[points.len()], image.values()[points].to_vec());
    }
    let (rows, columns, channels) =
        (middle(shape[0], side), middle(shape[1], side), shape.get(2).copied().unwrap_or(1));
    let lines = image.values().chunks(shape[1] * channels).skip(rows.start).take(rows.len());
    let values = lines.flat_map(|line| &line[columns.start * channels..columns.end * channels]).copied().collect();
    (shape[0], shape[1]) = (rows.len(), columns.len());
    Array::new(&shape, values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cropping_and_halving_take_the_right_pixels() {
        let ramp = |shape: &[usize]| Array::new(shape, (0..shape.iter().product()).map(|i: usize| i as f32).collect());
        assert_eq!(crop(&ramp(&[4, 6]).unwrap(), 2).unwrap().values(), [8.0, 9.0, 14.0, 15.0]);
        assert_eq!(crop(&ramp(&[1, 3, 3]).unwrap(), 1).unwrap().values(), [3.0, 4.0, 5.0]);
        assert_eq!(crop(&ramp(&[8]).unwrap(), 2).unwrap().values(), [2.0, 3.0, 4.0, 5.0]);
        assert_eq!(halve(&ramp(&[4, 4]).unwrap()).unwrap().values(), [2.5, 4.5, 10.5, 12.5]);
    }
}
