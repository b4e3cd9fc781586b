//! Fits the guide: the estimate of the image from which the adaptive prior takes its scales.
//!
//! Rounds of Wiener filters refine it, each in many bases and shifts at once, so that every basis learns from the others
//! where the edges are. The fit draws no random number, and the result does not depend on the memory or the threads.

mod blurred;
mod canvas;
mod linear;
mod pointwise;
mod recipe;
mod sharp;
mod stabilise;
mod volume;

use std::sync::Arc;

use recipe::MOMENTUM;

use crate::api::failure::{Result, ensure};
use crate::backend::device::Device;
use crate::model::build;
use crate::model::forward::Forward;
use crate::model::guess::Guess;
use crate::model::guide::{Averaging, Filter, FilterInput};
use crate::model::target::{Data, Target};
use crate::{Array, Control, Error, Event, Problem, Settings};

pub(super) struct GuideFit<'a> {
    pub device: &'a dyn Device,
    pub control: &'a Control,
    pub problem: &'a Problem,
    pub target: &'a Target,
    pub settings: &'a Settings,
}

impl GuideFit<'_> {
    /// `start` is the image with its holes filled.
    pub fn run(&self, start: Arc<Array>) -> Result<Guess> {
        match &self.target.forward {
            Forward::Identity => self.of_data(start),
            Forward::Blur(blur) => finite(self.with_blur(blur, self.observed()?, start)?),
            Forward::Linear(linear) => finite(self.with_operator(linear)?),
            Forward::Matrix(_) | Forward::Custom(_) => unreachable!("the adaptive prior is refused for these"),
        }
    }

    /// The data without their noise, which without a blur is the guide.
    pub fn of_data(&self, start: Arc<Array>) -> Result<Guess> {
        finite(Guess::without_margin(self.denoise(&*self.observed()?, start)?))
    }

    fn observed(&self) -> Result<Arc<Array>> {
        match &self.target.data {
            Data::OnGrid(image) => build::without_outliers(image, self.target),
            Data::Listed(_) => unreachable!("only data on the grid are filtered"),
        }
    }

    /// The mean of the guide and its non-local means.
    fn blend_with_alike(&self, averaging: Averaging) -> Result<Vec<f32>> {
        let mut blend = self.device.average(averaging)?;
        blend.iter_mut().zip(averaging.guide).for_each(|(alike, guide)| *alike = (guide + *alike) / 2.0);
        Ok(blend)
    }

    fn filter(&self, filter: &Filter, input: FilterInput) -> Result<Vec<f32>> {
        self.control.emit(&Event::Progress { stage: "fitting the prior", fraction: 0.0 });
        if self.control.is_cancelled() {
            return Err(Error::Interrupted.into());
        }
        match input.space.is_volume() {
            true => volume::filter(self.device, filter, input, self.problem.aspect()),
            false => self.device.filter(filter, input),
        }
    }
}

fn finite(guide: Guess) -> Result<Guess> {
    let is_finite = guide.image.values().iter().all(|value| value.is_finite());
    ensure!(is_finite, Diverged, "the fit of the adaptive prior diverged; check {SIGMA}, or use {PRIOR} l1");
    Ok(guide)
}

/// Takes the `rounds` with momentum.
fn accelerate(
    mut ahead: Vec<f32>,
    rounds: &[Filter],
    round: impl Fn(&Filter, &[f32]) -> Result<Vec<f32>>,
) -> Result<Vec<f32>> {
    let mut last = round(&rounds[0], &ahead)?;
    ahead.copy_from_slice(&last);
    for filter in &rounds[1..] {
        let next = round(filter, &ahead)?;
        ahead
            .iter_mut()
            .zip(next.iter().zip(&last))
            .for_each(|(ahead, (next, last))| *ahead = next + MOMENTUM * (next - last));
        last = next;
    }
    Ok(last)
}
