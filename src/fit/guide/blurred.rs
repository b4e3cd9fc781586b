//! The guide under a blur.

use std::sync::Arc;

use super::canvas::Canvas;
use super::recipe::{DATA_STEPS, LAST_STIFFNESS, Recipe, SHARPNESS_UNDER_BLUR, STEP_IN_GUIDE};
use super::sharp::{self, Sharpener};
use super::{GuideFit, accelerate};
use crate::api::failure::Result;
use crate::backend::lowered::Lowered;
use crate::backend::patch::PatchData;
use crate::backend::prepare;
use crate::fit::countdown::{Countdown, Stage};
use crate::model::basis::tile;
use crate::model::build::{self, build};
use crate::model::choices::Choices;
use crate::model::forward::Forward;
use crate::model::forward::blur::{self, Blur};
use crate::model::guess::Guess;
use crate::model::guide::{Averaging, DataStep, Filter, FilterInput};
use crate::model::lattice::Lattice;
use crate::model::noise::profile::NoiseProfile;
use crate::model::space::{PerAxis, Space};
use crate::model::target::Target;
use crate::{Array, Boundary, Prior, Problem, Sampler, Settings, Wavelet};

/// The weight of the last estimate in a step towards the data. A volume's blur passes less, so it gets less.
const STIFFNESS: f32 = 2.0;
const STIFFNESS_IN_A_VOLUME: f32 = 0.35;
/// The fit takes about 150 bytes a slot of its canvas, and the chains of a block 450. The maps are not allocated yet,
/// which frees one more slot for every ten values.
const CANVASES_IN_A_BLOCK: usize = 3;
const VALUES_FOR_A_SLOT: usize = 10;
/// In slots. A larger canvas would save little more work on the overlaps of its blocks.
const LARGEST_CANVAS: usize = 1 << 23;

impl GuideFit<'_> {
    /// Block by block, if the run has blocks.
    pub(super) fn with_blur(&self, blur: &Blur, observed: Arc<Array>, start: Arc<Array>) -> Result<Guess> {
        let margin = blur::reach(&blur.psf);
        let lowered = Lowered::new(self.pixel_target(blur, observed)?);
        let Target { space: image, units, ref layout, .. } = lowered.target;
        let floor = self.floor().map_or(f32::MIN, |floor| units.inward(floor, 0));
        let background = image.is_volume().then(|| sharp::background(&lowered.target).max(floor));
        let kept = match self.settings.boundary {
            Boundary::Unknown => margin,
            Boundary::Periodic => [0; 3],
        };
        let data = lowered.target.image().unwrap_or_default().iter().enumerate();
        let largest =
            data.fold(0.0, |most: f32, (index, &value)| most.max(units.inward(value, index % image.channels).abs()));
        let [depth, height, width] = [0, 1, 2].map(|axis| image.sides[axis] + 2 * kept[axis]);
        let mut guide = Array::zeros(&[depth * height, width, image.channels]);
        let (space, start) = (Space { sides: layout.grid, ..image }, Guess::without_margin(start));
        let keys = lowered.target.patches(0, &image.whole());
        let mut countdown = Countdown::start(Stage::Fit, self.target, [0, keys.len()], self.control);
        for key in keys {
            let canvas = Canvas { space, image, window: lowered.target.window(key), margin, units };
            let data = prepare::data(&lowered, key, &start);
            let smooth = || self.deblur(&lowered, &data, canvas.paint(start.image.values(), |value| value), largest);
            let fitted = match (background, &lowered.target.forward) {
                (Some(background), Forward::Blur(blur)) => {
                    Sharpener { fit: self, lowered: &lowered, blur, data: &data, background }.sharpen(smooth)?
                }
                _ => smooth()?,
            };
            let core = layout.blocks.map_or_else(|| image.whole().spans, |blocks| blocks.around(key.tile, [0; 3]));
            canvas.copy_out(&fitted, &core, kept, guide.values_mut());
            countdown.advance(1);
        }
        Ok(Guess { image: Arc::new(guide), margin: kept })
    }

    /// Alternates steps towards the data with filters, on a canvas that holds all that the blur lets the data see.
    fn deblur(&self, lowered: &Lowered, data: &PatchData, start: Vec<f32>, largest: f32) -> Result<Vec<f32>> {
        let Target { space: image, units, ref noise, ref layout, ref lattice, .. } = lowered.target;
        let space = Space { sides: layout.grid, ..image };
        let noise = noise.beta.recip() as f32;
        let rounds = Recipe::new(&space, noise, None).deblurring(largest);
        let data_step = self.device.data_stepper(lowered, data)?;
        // Under `--upscale K` the curvature is K² times smaller, and accelerated descent needs K times the steps.
        let steps = DATA_STEPS * lattice.as_ref().map_or(1, Lattice::factor) as u32;
        let (stiff, steps) = if space.is_volume() { (STIFFNESS_IN_A_VOLUME, 2 * steps) } else { (STIFFNESS, steps) };
        let weights = vec![1.0; start.len()];
        let round = |filter: &Filter, image: &[f32]| {
            let moves = data_step(DataStep { image, stiffness: stiff * noise / filter.noise, steps })?;
            let moved =
                |share: f32| image.iter().zip(&moves).map(|(pixel, moved)| pixel + share * moved).collect::<Vec<f32>>();
            let input = FilterInput { space, guide: &moved(STEP_IN_GUIDE), values: &moved(1.0), weights: &weights };
            let mut filtered = self.filter(filter, input)?;
            if let Some(floor) = self.floor() {
                for (channel, plane) in filtered.chunks_mut(layout.plane()).enumerate() {
                    plane.iter_mut().for_each(|pixel| *pixel = pixel.max(units.inward(floor, channel)));
                }
            }
            Ok(filtered)
        };
        let mut guide = accelerate(start, &rounds, round)?;
        if space.dimensions() == 2 {
            let mut values = data_step(DataStep { image: &guide, stiffness: LAST_STIFFNESS, steps })?;
            values.iter_mut().zip(&guide).for_each(|(value, pixel)| *value += pixel);
            let sharpness = SHARPNESS_UNDER_BLUR / noise;
            guide = self.blend_with_alike(Averaging { space, guide: &guide, values: &values, sharpness })?;
        }
        Ok(guide)
    }

    /// The least value of the guide. Without a camera's zero, a volume would explain missing haze by negative light.
    fn floor(&self) -> Option<f32> {
        let camera = self.target.noise.weights.profile.camera.filter(|_| self.target.space.is_volume());
        build::floor(self.problem, self.settings).or(camera.map(|camera| camera.zero() as f32))
    }

    /// The data term alone, on a grid with a margin round the image. That suits periodic data too.
    fn pixel_target(&self, blur: &Blur, observed: Arc<Array>) -> Result<Target> {
        let margin = blur::reach(&blur.psf);
        let needs_fft = blur::prefers_fft(&blur.psf, blur.sides);
        let Target { space, .. } = self.target;
        let most_slots =
            (CANVASES_IN_A_BLOCK * self.target.slots() + space.values() / VALUES_FOR_A_SLOT).min(LARGEST_CANVAS);
        let fits = |window: PerAxis| {
            let slots = space.channels * (0..3).map(|axis| window[axis] + 2 * margin[axis]).product::<usize>();
            slots <= most_slots && self.device.grid_limits(slots, Sampler::HldKinetic, 0).is_some()
        };
        // Blocks that start at multiples of a tile keep the filters' tiles where one whole canvas would have them.
        let blocks = self.target.layout.blocks.map(|blocks| blocks.widened(tile::SIDE, fits));
        let window = blocks.map_or(self.target.space.sides, |blocks| blocks.window_sides());
        let side = |axis: usize| {
            let least = window[axis] + 2 * margin[axis];
            if needs_fft { blur::fast_side(least) } else { least }
        };
        let choices = Choices {
            profile: self.levelled(),
            bases: vec![Wavelet::Haar],
            shifts: vec![margin],
            blocks,
            upscale: self.target.lattice.as_ref().map_or(1, Lattice::factor),
            ..Choices::plain([0, 1, 2].map(side), self.target.noise.sigma)
        };
        let settings = Settings { prior: Prior::L1, ..Settings::default() };
        Ok(build(&Problem { observed, ..self.problem.clone() }, &settings, &choices)?.target)
    }

    /// The filters know one level of noise, so no datum counts as less noisy than the mean of them all.
    fn levelled(&self) -> NoiseProfile {
        let mut profile = NoiseProfile { is_counted: false, ..self.target.noise.weights.profile.clone() };
        if let Some(deviations) = &mut profile.deviations {
            let values = Arc::make_mut(deviations).values_mut();
            let mean = values.iter().map(|&value| f64::from(value)).sum::<f64>() / values.len() as f64;
            values.iter_mut().for_each(|value| *value = value.max(mean as f32));
        }
        profile
    }
}
