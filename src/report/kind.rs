//! Tells an image from a signal and from the coefficients of a regression.

use super::maps::Maps;
use super::shown::Shown;
use crate::Task;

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

/// Whether the unknown is a list of coefficients, each with a name, and no image or signal.
pub(crate) fn has_predictors(task: Task) -> bool {
    match task {
        Task::Regress => true,
        Task::Inpaint | Task::Deconvolve | Task::Denoise | Task::Custom | Task::Reconstruct => false,
    }
}
