//! Fits the guide: the estimate of the image about which the adaptive prior lies.
//!
//! Each round takes a step towards the data and then denoises, for ever less noise. That is the same for every kind of
//! data. The fit draws no random number, and its result does not depend on the threads.

mod canvas;
mod estimator;
mod floor;
mod grid;
mod instrument;
mod recipe;
mod rounds;
mod sieve;

pub(super) use rounds::GuideFit;

use crate::api::failure::Result;
use crate::model::forward::Forward;
use crate::model::guess::Guess;
use crate::{Array, Problem};

impl GuideFit<'_> {
    /// `start` is the image with its holes filled.
    pub fn run(&self, start: &Array) -> Result<Guess> {
        match &self.target.forward {
            Forward::Identity => self.on_the_grid(None, start),
            Forward::Blur(blur) => self.on_the_grid(Some(&blur.psf), start),
            Forward::Linear(linear) => self.under_instrument(linear, start),
            Forward::Matrix(_) | Forward::Custom(_) => unreachable!("the adaptive prior is refused for these"),
        }
    }

    /// The data without their noise.
    pub fn of_data(&self, start: &Array) -> Result<Guess> {
        let problem = &Problem { denoiser: None, ..self.problem.clone() };
        GuideFit { problem, ..*self }.on_the_grid(None, start)
    }
}
