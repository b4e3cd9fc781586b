//! Tells an image from a signal and from the coefficients of a regression.

use super::maps::Maps;
use super::shown::Shown;
use crate::api::failure::ensure;
use crate::api::shape::is_volume;
use crate::{Posterior, Result, Task};

/// What the unknown is, which decides how it is drawn.
pub(super) enum Kind<'a> {
    Image(Maps<'a>),
    Signal,
    Regression,
}

impl<'a> Kind<'a> {
    pub fn of(shown: &'a Shown) -> Self {
        match shown.flat.mean.shape() {
            [_] if has_predictors(shown.flat.summary.task) => Self::Regression,
            [_] => Self::Signal,
            _ => Self::Image(Maps::new(shown)),
        }
    }
}

/// The fields of a [`Posterior`] are open to change.
pub(super) fn check_shapes(posterior: &Posterior) -> Result<()> {
    let shape = posterior.mean.shape();
    let (low, high) = posterior.interval();
    let drawable = (matches!(shape, [_] | [_, _] | [_, _, 1 | 3]) || is_volume(shape)) && !shape.contains(&0);
    ensure!(drawable, Data, "cannot draw maps of shape {shape:?}");
    for map in [&posterior.std, &posterior.mode, &posterior.ess, &posterior.rhat, low, high]
        .into_iter()
        .chain(&posterior.prior)
    {
        ensure!(map.shape() == shape, Data, "cannot draw a map of shape {:?} with a mean of {shape:?}", map.shape());
    }
    for map in posterior.noise.iter().chain(&posterior.residual) {
        let (shape, data) = (map.shape(), posterior.observed.shape());
        ensure!(shape == data, Data, "cannot draw residuals or noise of shape {shape:?} with data of {data:?}");
    }
    Ok(())
}

/// Whether the unknown is a list of coefficients, each with a name, and no image or signal.
pub(crate) fn has_predictors(task: Task) -> bool {
    match task {
        Task::Regress => true,
        Task::Inpaint | Task::Deconvolve | Task::Denoise | Task::Custom => false,
    }
}
