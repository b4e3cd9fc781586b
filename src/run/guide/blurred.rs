//! The guide under a blur.

use std::sync::Arc;

use super::canvas::Canvas;
use super::recipe::{DATA_STEPS, LAST_STIFFNESS, Recipe, SHARPNESS_UNDER_BLUR, STEP_IN_GUIDE};
use super::{GuideFit, accelerate};
use crate::api::failure::Result;
use crate::backend::cpu::lowered::Lowered;
use crate::backend::cpu::prepare;
use crate::model::build::{self, build};
use crate::model::choices::Choices;
use crate::model::forward::blur::{self, Blur};
use crate::model::guess::Guess;
use crate::model::guide::{Averaging, DataStep, Filter, FilterInput};
use crate::model::noise::instrument::Instrument;
use crate::model::prior::points::Points;
use crate::model::space::Space;
use crate::model::target::{PatchKey, Target};
use crate::{Array, Boundary, Prior, Problem, Settings, Wavelet};

impl GuideFit<'_> {
    /// Alternates steps towards the data with filters, on a canvas that holds all that the blur lets the data see.
    pub(super) fn with_blur(&self, blur: &Blur, observed: Arc<Array>, start: Arc<Array>) -> Result<Guess> {
        let margin = blur::reach(&blur.psf);
        let lowered = Lowered::new(self.pixel_target(blur, observed)?);
        let data = prepare::data(&lowered, PatchKey { shift: 0, tile: [0; 3] }, &Guess::without_margin(start.clone()));
        let Target { space: image, units, ref noise, ref layout, .. } = lowered.target;
        let space = Space { sides: layout.grid, ..image };
        let canvas = Canvas { space, image, margin, units };
        let noise = noise.beta.recip() as f32;
        let largest = data.values.iter().fold(0.0, |most: f32, value| most.max(value.abs()));
        let rounds = Recipe::new(&space, noise, None).deblurring(largest);

        let data_step = self.device.data_stepper(&lowered, &data)?;
        let weights = vec![1.0; data.values.len()];
        let round = |filter: &Filter, image: &[f32]| {
            let moves = data_step(DataStep { image, stiffness: 2.0 * noise / filter.noise, steps: DATA_STEPS })?;
            let moved =
                |share: f32| image.iter().zip(&moves).map(|(pixel, moved)| pixel + share * moved).collect::<Vec<f32>>();
            let input = FilterInput { space, guide: &moved(STEP_IN_GUIDE), values: &moved(1.0), weights: &weights };
            let mut filtered = self.filter(filter, input)?;
            if let Some(floor) = build::floor(self.problem, self.settings) {
                for (channel, plane) in filtered.chunks_mut(layout.plane()).enumerate() {
                    plane.iter_mut().for_each(|pixel| *pixel = pixel.max(units.inward(floor, channel)));
                }
            }
            Ok(filtered)
        };
        let mut guide = accelerate(canvas.paint(start.values(), |value| value), &rounds, round)?;
        if space.dimensions() == 2 {
            let mut values = data_step(DataStep { image: &guide, stiffness: LAST_STIFFNESS, steps: DATA_STEPS })?;
            values.iter_mut().zip(&guide).for_each(|(value, pixel)| *value += pixel);
            let sharpness = SHARPNESS_UNDER_BLUR / noise;
            guide = self.blend_with_alike(Averaging { space, guide: &guide, values: &values, sharpness })?;
        }
        let kept = match self.settings.boundary {
            Boundary::Unknown => margin,
            Boundary::Periodic => [0; 3],
        };
        canvas.crop(&guide, kept)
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
            instrument: self.levelled(),
            points: Points::default(),
            bases: vec![Wavelet::Haar],
            levels: 0,
            shifts: vec![margin],
            grid: [0, 1, 2].map(side),
            tiled: false,
        };
        let settings = Settings { prior: Prior::L1, ..Settings::default() };
        Ok(build(&Problem { observed, ..self.problem.clone() }, &settings, &choices)?.target)
    }

    /// The filters know one level of noise, so no datum counts as less noisy than the mean of them all.
    fn levelled(&self) -> Instrument {
        let mut instrument = Instrument { is_counted: false, ..self.target.noise.weights.instrument.clone() };
        if let Some(deviations) = &mut instrument.deviations {
            let values = Arc::make_mut(deviations).values_mut();
            let mean = values.iter().map(|&value| f64::from(value)).sum::<f64>() / values.len() as f64;
            values.iter_mut().for_each(|value| *value = value.max(mean as f32));
        }
        instrument
    }
}
