//! What decides which kernels a run uses, and a small problem that uses the same ones.

use std::fmt;

use super::chain::Chain;
use crate::api::failure::Result;
use crate::api::sensing::{Sensed, Sensing};
use crate::backend;
use crate::model::basis::Basis;
use crate::model::forward::Forward;
use crate::model::noise::DatumLoss;
use crate::model::regression::standardisation_of;
use crate::model::space::{PerAxis, Space};
use crate::model::target::Target;
use crate::numerics::linalg::normals;
use crate::scheme::TransitionPolicy;
use crate::{Array, Boundary, Likelihood, Loss, Matrix, Prior, Problem, Psf, Sampler, Settings, Wavelet};

/// A grid of so many slots keeps its size, for which its FFT is compiled. A larger one would take too long, and in a
/// smaller one a single value would weigh too much.
const KEPT_SLOTS: std::ops::RangeInclusive<usize> = 1 << 10..=1 << 17;
/// Two tiles, with padding.
const TILED: [usize; 2] = [30, 50];
const SIGNAL: usize = 4096;
const VOLUME: [usize; 3] = [16, 32, 32];
const ROWS: usize = 90;
const PREDICTORS: usize = 70;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Family {
    pub sampler: Sampler,
    pub policy: TransitionPolicy,
    pub loss: Loss,
    pub is_grouped: bool,
    pub is_saturated: bool,
    pub is_positive: bool,
    /// Whether the prior has a centre.
    pub is_centred: bool,
    /// Whether the chains of a regression move in standard coordinates.
    pub is_standardised: bool,
    /// `None` for a regression.
    pub image: Option<Image>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Image {
    /// The height and the width of the grid. `None` if it falls into tiles.
    pub grid: Option<[usize; 2]>,
    /// Its slices.
    pub depth: usize,
    pub channels: usize,
    pub bases: Vec<Wavelet>,
    pub levels: u32,
    pub operator: Operator,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Operator {
    Identity,
    Blur(Psf),
    /// Of an image with these sides, for which its FFT is compiled.
    Fourier([usize; 2]),
    Matrix,
    Views(Chain),
    Custom,
}

impl Operator {
    /// On a grid of so many `slots`.
    fn of(sensed: &Sensed, slots: usize) -> Self {
        match &sensed.sensing {
            Sensing::Fourier if KEPT_SLOTS.contains(&slots) => Self::Fourier(sensed.sides()),
            Sensing::Fourier => Self::Fourier(if sensed.sides()[0] == 1 { [1, SIGNAL] } else { [64, 64] }),
            Sensing::Matrix(_) => Self::Matrix,
            Sensing::Views(views) => Self::Views(match Chain::of(views) {
                Chain::Coils(_) if !KEPT_SLOTS.contains(&slots) => Chain::Coils([32, 64]),
                chain => chain,
            }),
            Sensing::Foreign(_) => Self::Custom,
        }
    }
}

/// The grid that stands in for one of these `sides` and so many `slots`.
fn small_grid(sides @ [depth, height, width]: PerAxis, slots: usize, operator: &Operator) -> PerAxis {
    match operator {
        Operator::Views(Chain::Rays) => [1, 64, 64],
        _ if KEPT_SLOTS.contains(&slots) && (depth == 1 || height.min(width) >= 4) => sides,
        _ if depth > 1 => VOLUME,
        _ if height == 1 => [1, 1, SIGNAL],
        Operator::Blur(psf) => {
            let [height, width] = [psf.height, psf.width].map(|side| side.next_power_of_two().clamp(64, 256));
            [1, height, width]
        }
        Operator::Identity | Operator::Fourier(_) | Operator::Matrix | Operator::Views(_) | Operator::Custom => {
            [1, 64, 64]
        }
    }
}

/// Stands in for a user's likelihood, which may take only its own shape.
struct Pull;

impl Likelihood for Pull {
    fn gradient(&self, image: &[f32], gradient: &mut [f32]) {
        gradient.iter_mut().zip(image).for_each(|(gradient, pixel)| *gradient = pixel - 1.0);
    }

    fn lipschitz(&self) -> f64 {
        1.0
    }
}

impl Family {
    pub fn of(target: &Target, sampler: Sampler, policy: TransitionPolicy) -> Self {
        let image = |operator| Some(Image::of(target, operator));
        Self {
            sampler,
            policy,
            loss: match target.noise.loss {
                DatumLoss::Squared => Loss::Squared,
                DatumLoss::Huber { .. } => Loss::Huber,
                DatumLoss::Logistic => Loss::Logistic,
                DatumLoss::Poisson(_) => Loss::Poisson,
            },
            is_saturated: target.noise.bounds.ceiling.is_some(),
            is_positive: target.noise.wall.is_some(),
            is_centred: target.prior.has_centre(),
            is_standardised: standardisation_of(target).is_some(),
            is_grouped: target.prior.groups.is_some(),
            image: match &target.forward {
                Forward::Identity => image(Operator::Identity),
                Forward::Blur(blur) => image(Operator::Blur(blur.psf.clone())),
                Forward::Custom(_) => image(Operator::Custom),
                Forward::Linear(linear) => image(Operator::of(&linear.sensed, target.slots())),
                Forward::Matrix(_) => None,
            },
        }
    }

    /// With the default sampler and loss.
    pub fn usual(image: Option<Image>) -> Self {
        Self {
            sampler: Sampler::default(),
            policy: TransitionPolicy::Fastest,
            loss: Loss::default(),
            is_grouped: false,
            is_saturated: false,
            is_positive: false,
            is_centred: false,
            is_standardised: false,
            image,
        }
    }

    /// Its data are noise, so that no coefficient is idle. It is well conditioned, so that rounding stays small.
    pub fn stand_in(&self) -> Result<(Problem, Settings)> {
        let is_counted = self.loss == Loss::Poisson;
        let settings = Settings {
            beta: Some(7.0),
            lambda: Some(0.1),
            lambda_ratio: 1.3,
            prior: if self.is_grouped { Prior::Group } else { Prior::L1 },
            loss: self.loss,
            sampler: self.sampler,
            saturation: self.is_saturated.then_some(1.0),
            positive: self.is_positive,
            gain: is_counted.then_some(0.5),
            offset: is_counted.then_some(-5.0),
            read_noise: is_counted.then_some(0.0),
            ..Settings::default()
        };
        let Some(image) = &self.image else {
            return Ok((regression(self.is_grouped, self.is_standardised)?, settings));
        };
        // A periodic image is its own grid.
        let boundary = if image.grid.is_some() { Boundary::Periodic } else { Boundary::Unknown };
        let settings = Settings { wavelets: image.bases.clone(), levels: Some(image.levels), boundary, ..settings };
        Ok((image.problem()?, settings))
    }
}

/// Its response is 0 or 1, which suits every loss.
fn regression(is_grouped: bool, has_intercept: bool) -> Result<Problem> {
    let design = Array::new(&[ROWS, PREDICTORS], normals(ROWS * PREDICTORS, 1))?;
    let response = normals(ROWS, 2).into_iter().map(|value| f32::from(value > 0.0)).collect();
    let problem = Problem::regress(design, Array::new(&[ROWS], response)?)?;
    let labels: Vec<usize> = (0..PREDICTORS).map(|predictor| predictor * predictor % 41).collect();
    let problem = if is_grouped { problem.with_groups(&labels)? } else { problem };
    Ok(if has_intercept { problem.with_intercept()? } else { problem })
}

impl Image {
    pub fn tiles(basis: Wavelet, channels: usize) -> Self {
        Self { grid: None, depth: 1, channels, bases: vec![basis], levels: 5, operator: Operator::Identity }
    }

    /// A grid for an operator alone. `None` if that has no shaders.
    pub fn of_operator(operator: backend::operator::Operator) -> Option<Self> {
        let (sides, operator) = match operator {
            backend::operator::Operator::Blur(blur) => (blur.sides, Operator::Blur(blur.psf.clone())),
            backend::operator::Operator::Sensed(sensed) => {
                let [height, width] = sensed.sides();
                (
                    [1, height, width],
                    Some(Operator::of(sensed, sensed.pixels())).filter(|own| *own != Operator::Custom)?,
                )
            }
        };
        let [depth, height, width] = small_grid(sides, sides.iter().product(), &operator);
        Some(Self { grid: Some([height, width]), depth, channels: 1, bases: vec![Wavelet::Haar], levels: 0, operator })
    }

    fn of(target: &Target, operator: Operator) -> Self {
        let name = |basis: &Basis| {
            Wavelet::ALL.iter().copied().find(|&name| Basis::named(name, basis.levels()).in_place() == basis.in_place())
        };
        let bases = target.prior.bases.iter().filter_map(name).collect();
        let Space { channels, .. } = target.space;
        let levels = target.prior.bands.levels;
        if target.layout.is_tiled() {
            return Self { grid: None, depth: 1, channels, bases, levels, operator };
        }
        let [depth, height, width] = small_grid(target.layout.grid, target.slots(), &operator);
        let shortest = if height == 1 { width } else { height.min(width) };
        let levels = if depth > 1 { levels } else { levels.min(shortest.ilog2()) };
        Self { grid: Some([height, width]), depth, channels, bases, levels, operator }
    }

    fn problem(&self) -> Result<Problem> {
        let [height, width] = self.grid.unwrap_or(TILED);
        let all = [self.depth, height, width, self.channels];
        let shape = &all[usize::from(self.depth == 1)..if self.channels == 1 { 3 } else { 4 }];
        let values = normals(shape.iter().product(), 1);
        let with_holes = || {
            let is_hole = |pixel: usize| pixel % 53 == 7 || (pixel / width < 9 && (20..29).contains(&(pixel % width)));
            let punch = |(index, &value): (usize, &f32)| if is_hole(index / self.channels) { f32::NAN } else { value };
            Array::new(shape, values.iter().enumerate().map(punch).collect())
        };
        Ok(match &self.operator {
            Operator::Identity if self.depth > 1 => Problem::inpaint_volume(with_holes()?),
            Operator::Blur(psf) if self.depth > 1 => Problem::deconvolve_volume(with_holes()?, psf),
            Operator::Identity => Problem::inpaint(with_holes()?),
            Operator::Blur(psf) => Problem::deconvolve(with_holes()?, psf),
            &Operator::Fourier([height, width]) => {
                let mut parts = normals(2 * height * width, 1);
                parts.iter_mut().step_by(6).for_each(|part| *part = f32::NAN);
                Problem::fourier(Array::new(&[height, width, 2], parts)?)
            }
            Operator::Matrix => {
                let (pixels, rows) = (values.len(), values.len() / 2 + 1);
                let entry = |(at, value): (usize, f32)| (at % rows, at * 7919 % pixels, 0.3 * value);
                let entries: Vec<_> = normals(4 * pixels, 2).into_iter().enumerate().map(entry).collect();
                Problem::reconstruct(
                    Matrix::sparse(rows, pixels, &entries)?,
                    Array::new(&[rows], normals(rows, 3))?,
                    shape,
                )
            }
            Operator::Views(chain) => Ok(chain.problem(shape)?),
            Operator::Custom => Problem::custom(Array::new(shape, values)?, Pull),
        }?)
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.image {
            Some(image) => write!(f, "{} on {image}", self.sampler)?,
            None => write!(f, "{} on a regression", self.sampler)?,
        }
        f.write_str(match self.policy {
            TransitionPolicy::Fastest => "",
            TransitionPolicy::Plain => ", plain",
            TransitionPolicy::Adjusted => ", metropolis",
        })?;
        if self.loss != Loss::default() {
            write!(f, ", {} loss", self.loss)?;
        }
        f.write_str(if self.is_saturated { ", saturated" } else { "" })?;
        f.write_str(if self.is_positive { ", positive" } else { "" })?;
        f.write_str(if self.is_centred { ", centred" } else { "" })?;
        f.write_str(if self.is_standardised { ", standardised" } else { "" })?;
        f.write_str(if self.is_grouped { ", group prior" } else { "" })
    }
}

impl fmt::Display for Image {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bases: Vec<String> = self.bases.iter().map(Wavelet::to_string).collect();
        let (bases, colour) = (bases.join("+"), if self.channels == 1 { "grey" } else { "colour" });
        match self.grid {
            None => write!(f, "{colour} {bases} tiles")?,
            Some([height, width]) if self.depth > 1 => write!(f, "a {}×{height}×{width} {bases} volume", self.depth)?,
            Some([1, _]) => write!(f, "a {bases} signal")?,
            Some([height, width]) => write!(f, "a {height}×{width} {colour} {bases} grid")?,
        }
        match &self.operator {
            Operator::Identity => Ok(()),
            Operator::Blur(psf) => write!(f, ", {}×{} blur", psf.height, psf.width),
            Operator::Fourier([height, width]) => write!(f, ", {height}×{width} spectrum"),
            Operator::Matrix => f.write_str(", sparse matrix"),
            Operator::Views(chain) => write!(f, ", {chain}"),
            Operator::Custom => f.write_str(", custom likelihood"),
        }
    }
}
