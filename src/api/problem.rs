//! The data of an inverse problem, and how they depend on the unknown.

use std::sync::Arc;

use super::failure::{self, ensure, failure};
use super::limits;
use crate::{Array, Error, Psf, Result, Task};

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
}

/// How the data depend on the unknown, as the user gave it.
#[derive(Clone)]
pub(crate) enum Measurement {
    Identity,
    Blur(Psf),
    Design { design: Arc<Array>, groups: Option<Vec<usize>> },
    Custom(Arc<dyn Likelihood>),
}

/// What was observed, and how. An image is a signal `[n]`, grey `[height, width]` or RGB `[height, width, 3]`.
#[derive(Clone)]
pub struct Problem {
    pub(crate) task: Task,
    /// The data, NaN in the holes; the response of a regression; the first guess of a custom problem.
    pub(crate) observed: Arc<Array>,
    pub(crate) measurement: Measurement,
}

impl Problem {
    /// Fill the holes of `image`, which are its NaN values, and remove its noise.
    pub fn inpaint(image: Array) -> Result<Self> {
        Ok(Self::imaging(Task::Inpaint, image, Measurement::Identity)?)
    }

    /// Remove the noise of `image`. NaN values are holes here too.
    pub fn denoise(image: Array) -> Result<Self> {
        Ok(Self::imaging(Task::Denoise, image, Measurement::Identity)?)
    }

    /// Undo the blur of `image` by `psf`. NaN values are holes.
    pub fn deconvolve(image: Array, psf: &Psf) -> Result<Self> {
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

    /// The Bayesian lasso: `response`, of shape `[rows]`, depends on `design`, of shape `[rows, predictors]`.
    ///
    /// The columns are used as they are: none is centred or scaled, and no intercept is added.
    pub fn regress(design: Array, response: Array) -> Result<Self> {
        let &[rows, predictors] = design.shape() else {
            return Err(Error::Data(format!("the design must be a matrix, not of shape {:?}", design.shape())));
        };
        ensure!(rows > 0 && predictors > 0, Data, "the design is empty");
        ensure!(
            predictors <= limits::PREDICTORS && rows * predictors <= limits::TABLE_CELLS,
            Data,
            "the design is {rows}×{predictors}; the limits are {} columns and {} cells",
            limits::PREDICTORS,
            limits::TABLE_CELLS
        );
        let shape = response.shape();
        ensure!(shape == [rows], Data, "the design has {rows} rows, but the response has shape {shape:?}");
        for (name, array, columns) in [("design", &design, predictors), ("response", &response, 1)] {
            if let Some(at) = array.values().iter().position(|v| !v.is_finite()) {
                let (row, column) = (at / columns + 1, at % columns + 1);
                return Err(Error::Data(format!("the {name} is not a finite number in row {row}, column {column}")));
            }
        }
        let measurement = Measurement::Design { design: Arc::new(design), groups: None };
        Ok(Self { task: Task::Regress, observed: Arc::new(response), measurement })
    }

    /// Puts the predictors of a regression into groups, by one label each, and so selects the group prior.
    pub fn with_groups(mut self, labels: &[usize]) -> Result<Self> {
        let Measurement::Design { design, groups } = &mut self.measurement else {
            return Err(failure!(Setting, "{GROUPS} is for regress; images take {PRIOR} group").into());
        };
        let (given, predictors) = (labels.len(), design.shape()[1]);
        ensure!(given == predictors, Data, "the groups label {given} predictors, but the design has {predictors}");
        *groups = Some(labels.to_vec());
        Ok(self)
    }

    /// The shape of the unknown, and so of every map.
    pub fn shape(&self) -> &[usize] {
        match &self.measurement {
            Measurement::Design { design, .. } => &design.shape()[1..],
            Measurement::Identity | Measurement::Blur(_) | Measurement::Custom(_) => self.observed.shape(),
        }
    }

    pub(crate) fn imaging(task: Task, image: Array, mut measurement: Measurement) -> failure::Result<Self> {
        if let (Measurement::Blur(psf), [_]) = (&mut measurement, image.shape()) {
            *psf = psf.along_a_line()?;
        }
        check_image_shape(image.shape())?;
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
        Ok(Self { task, observed: Arc::new(image), measurement })
    }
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
