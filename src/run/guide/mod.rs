//! Fits the guide: the estimate of the image from which the adaptive prior takes its scales.
//!
//! Rounds of Wiener filters refine it, each in many bases and shifts at once, so that every basis learns from the others
//! where the edges are. The fit draws no random number, and the result does not depend on the memory or the threads.

mod canvas;
mod recipe;

use std::sync::Arc;

use canvas::Canvas;
use recipe::{DATA_STEPS, LAST_STIFFNESS, MOMENTUM, Recipe, SHARPNESS, SHARPNESS_UNDER_BLUR, STEP_IN_GUIDE};

use crate::api::failure::{Result, ensure};
use crate::backend::cpu::lowered::Lowered;
use crate::backend::cpu::prepare;
use crate::backend::device::Device;
use crate::model::build::{self, build};
use crate::model::choices::Choices;
use crate::model::forward::Forward;
use crate::model::forward::blur::{self, Blur};
use crate::model::guess::Guess;
use crate::model::guide::{Averaging, DataStep, Filter, FilterInput};
use crate::model::space::Space;
use crate::model::target::{PatchKey, Target};
use crate::{Array, Boundary, Control, Error, Event, Prior, Problem, Settings, Wavelet};

pub(super) struct GuideFit<'a> {
    pub device: &'a dyn Device,
    pub control: &'a Control,
    pub problem: &'a Problem,
    pub target: &'a Target,
    pub boundary: Boundary,
}

impl GuideFit<'_> {
    /// `start` is the image with its holes filled.
    pub fn run(&self, start: Arc<Array>) -> Result<Guess> {
        let observed = build::without_outliers(&self.problem.observed, self.target)?;
        let guide = match &self.target.forward {
            Forward::Identity => self.without_blur(&observed, start),
            Forward::Blur(blur) => self.with_blur(blur, observed, start),
            Forward::Matrix(_) | Forward::Custom(_) => unreachable!("the adaptive prior is refused for these"),
        }?;
        let is_finite = guide.image.values().iter().all(|value| value.is_finite());
        ensure!(is_finite, Diverged, "the fit of the adaptive prior diverged; check {SIGMA}, or use {PRIOR} l1");
        Ok(guide)
    }

    fn without_blur(&self, observed: &Array, start: Arc<Array>) -> Result<Guess> {
        let Target { space, units, noise, .. } = *self.target;
        let canvas = Canvas { space, image: space, margin: [0; 3], units };
        let noise = noise.beta.recip() as f32;
        let mut recipe = Recipe::new(&space, noise);
        let values = canvas.paint(observed.values(), |value| if value.is_nan() { 0.0 } else { value });
        let weights = canvas.paint(observed.values(), |value| f32::from(!value.is_nan()));
        let filter = |filter: &Filter, guide: &[f32]| {
            self.filter(filter, FilterInput { space, guide, values: &values, weights: &weights })
        };
        let towards_data = |guide: &mut [f32], share: f32| {
            guide
                .iter_mut()
                .zip(&values)
                .zip(&weights)
                .for_each(|((guide, value), weight)| *guide += share * weight * (value - *guide));
        };

        let mut guide = canvas.paint(start.values(), |value| value);
        drop(start);
        let has_holes = observed.values().iter().any(|value| value.is_nan());
        if has_holes {
            let total =
                |values: &[f32], power: i32| values.iter().map(|&value| f64::from(value).powi(power)).sum::<f64>();
            let deviation = (total(&values, 2) / total(&weights, 1)).sqrt() as f32;
            guide = accelerate(guide, &recipe.filling(deviation), filter)?;
            towards_data(&mut guide, 1.0);
        }
        for round in recipe.cleaning(has_holes) {
            guide = filter(&round, &guide)?;
        }
        if !has_holes && space.dimensions() == 2 {
            // Half of the data restore the detail that the filters took.
            let mut values = guide.clone();
            towards_data(&mut values, 0.5);
            guide = self.blend_with_alike(Averaging {
                space,
                guide: &guide,
                values: &values,
                sharpness: SHARPNESS / noise,
            })?;
        }
        canvas.crop(&guide, [0; 3])
    }

    /// Alternates steps towards the data with filters, on a canvas that holds all that the blur lets the data see.
    fn with_blur(&self, blur: &Blur, observed: Arc<Array>, start: Arc<Array>) -> Result<Guess> {
        let margin = blur::reach(&blur.psf);
        let lowered = Lowered::new(self.pixel_target(blur, observed)?);
        let data = prepare::data(&lowered, PatchKey { shift: 0, tile: [0; 3] }, &Guess::without_margin(start.clone()));
        let Target { space: image, units, noise, ref layout, .. } = lowered.target;
        let space = Space { sides: layout.grid, ..image };
        let canvas = Canvas { space, image, margin, units };
        let noise = noise.beta.recip() as f32;
        let largest = data.values.iter().fold(0.0, |most: f32, value| most.max(value.abs()));
        let rounds = Recipe::new(&space, noise).deblurring(largest);

        let data_step = self.device.data_stepper(&lowered, &data)?;
        let weights = vec![1.0; data.values.len()];
        let round = |filter: &Filter, image: &[f32]| {
            let moves = data_step(DataStep { image, stiffness: 2.0 * noise / filter.noise, steps: DATA_STEPS })?;
            let moved =
                |share: f32| image.iter().zip(&moves).map(|(pixel, moved)| pixel + share * moved).collect::<Vec<f32>>();
            self.filter(
                filter,
                FilterInput { space, guide: &moved(STEP_IN_GUIDE), values: &moved(1.0), weights: &weights },
            )
        };
        let mut guide = accelerate(canvas.paint(start.values(), |value| value), &rounds, round)?;
        if space.dimensions() == 2 {
            let mut values = data_step(DataStep { image: &guide, stiffness: LAST_STIFFNESS, steps: DATA_STEPS })?;
            values.iter_mut().zip(&guide).for_each(|(value, pixel)| *value += pixel);
            let sharpness = SHARPNESS_UNDER_BLUR / noise;
            guide = self.blend_with_alike(Averaging { space, guide: &guide, values: &values, sharpness })?;
        }
        let kept = match self.boundary {
            Boundary::Unknown => margin,
            Boundary::Periodic => [0; 3],
        };
        canvas.crop(&guide, kept)
    }

    /// Places that look alike share what no one block can show.
    fn blend_with_alike(&self, averaging: Averaging) -> Result<Vec<f32>> {
        let mut blend = self.device.average(averaging)?;
        blend.iter_mut().zip(averaging.guide).for_each(|(alike, guide)| *alike = (guide + *alike) / 2.0);
        Ok(blend)
    }

    /// The data term alone, on a grid with a margin round the image. That suits periodic data too.
    fn pixel_target(&self, blur: &Blur, observed: Arc<Array>) -> Result<Target> {
        let margin = blur::reach(&blur.psf);
        let needs_fft = blur::prefers_fft(&blur.psf, blur.height);
        let side = |axis: usize| {
            let least = self.target.space.sides[axis] + 2 * margin[axis];
            (least..).find(|&side| !needs_fft || blur::is_fast(side)).unwrap_or(least)
        };
        let choices = Choices {
            sigma: self.target.noise.sigma,
            bases: vec![Wavelet::Haar],
            levels: 0,
            shifts: vec![margin],
            grid: [0, 1, 2].map(side),
            tiled: false,
        };
        let settings = Settings { prior: Prior::L1, ..Settings::default() };
        Ok(build(&Problem { observed, ..self.problem.clone() }, &settings, &choices)?.target)
    }

    fn filter(&self, filter: &Filter, input: FilterInput) -> Result<Vec<f32>> {
        self.control.emit(&Event::Progress { stage: "fitting the prior", fraction: 0.0 });
        if self.control.is_cancelled() {
            return Err(Error::Interrupted.into());
        }
        self.device.filter(filter, input)
    }
}

/// Takes the `rounds`, each from a little beyond where the last one ended.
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
