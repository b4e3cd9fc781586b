//! The guide where each datum sees one pixel.
//!
//! The filters know one level of noise. Noise that follows the signal is evened out for them by a change of scale. For
//! a map of variances they run at several levels, and each pixel takes those next to its own.

use std::sync::Arc;

use super::canvas::Canvas;
use super::recipe::{Recipe, SHARPNESS};
use super::stabilise::Stabiliser;
use super::{GuideFit, accelerate};
use crate::Array;
use crate::api::failure::Result;
use crate::model::guide::{Averaging, Filter, FilterInput};
use crate::model::noise::curve::Curve;
use crate::model::noise::profile::Role;
use crate::model::units::Units;
use crate::model::{build, fill};

/// The most by which the variance falls from one level to the next, and the most levels.
const RUNG: f32 = 4.0;
const MOST_RUNGS: usize = 8;
/// A pixel's level is that of the data within this reach.
const NEIGHBOURHOOD: usize = 2;

/// Data with noise of one level, or with weights that tell where there is more.
struct Evened<'a> {
    observed: &'a Array,
    units: Units,
    /// In those units.
    variance: f32,
    weights: Option<&'a [f32]>,
}

impl GuideFit<'_> {
    pub(super) fn denoise(&self, observed: &Array, start: Arc<Array>) -> Result<Arc<Array>> {
        let weights = &self.target.noise.weights;
        if let Some(curves) = &weights.profile.curves {
            return self.stabilised(curves, observed, &start);
        }
        if !weights.are_even() {
            return self.level_by_level(observed, start);
        }
        let variance = weights.typical_variance as f32;
        self.filtered(&Evened { observed, units: self.target.units, variance, weights: None }, start)
    }

    fn stabilised(&self, curves: &[Curve], observed: &Array, start: &Array) -> Result<Arc<Array>> {
        let profile = &self.target.noise.weights.profile;
        let gain = profile.camera.map_or(0.0, |camera| camera.gain);
        let stabilisers: Vec<Stabiliser> = curves.iter().map(|curve| Stabiliser::new(curve, gain)).collect();
        let change = |mut image: Array, way: fn(&Stabiliser, f64) -> f64| {
            let values = image.values_mut().iter_mut().zip(stabilisers.iter().cycle());
            values.for_each(|(value, stabiliser)| *value = way(stabiliser, f64::from(*value)) as f32);
            image
        };
        let [observed, start] = [observed, start].map(|image| change(image.clone(), Stabiliser::forward));
        let units = Units { unit: 1.0, offsets: build::observed_means(observed.values(), curves.len()) };
        let evened = Evened { observed: &observed, units, variance: profile.inflation() as f32, weights: None };
        let estimate = self.filtered(&evened, Arc::new(start))?;
        Ok(Arc::new(change(Arc::unwrap_or_clone(estimate), Stabiliser::backward)))
    }

    /// From the noisiest level down. Each starts from the one before wherever the data are too noisy for it.
    fn level_by_level(&self, observed: &Array, start: Arc<Array>) -> Result<Arc<Array>> {
        let variance_at = |index: usize| self.target.noise.weights.variance(index) as f32;
        let mut local: Vec<f32> = (0..start.values().len()).map(|index| variance_at(index).recip()).collect();
        fill::smooth(&mut local, &self.target.space, NEIGHBOURHOOD);
        local.iter_mut().for_each(|precision| *precision = -precision.ln());
        let noisiest = local.iter().copied().fold(f32::MIN, f32::max);
        let span = noisiest - local.iter().copied().fold(f32::MAX, f32::min);
        let steps = ((span / RUNG.ln()).round() as usize).min(MOST_RUNGS - 1);
        let spacing = if steps == 0 { f32::MAX } else { span / steps as f32 };

        let mut blend = Array::zeros(observed.shape());
        let mut coarser = (*start).clone();
        fill::smooth(coarser.values_mut(), &self.target.space, NEIGHBOURHOOD);
        for step in 0..=steps {
            let level = noisiest - if steps == 0 { span / 2.0 } else { step as f32 * spacing };
            let weights: Vec<f32> = (0..local.len()).map(|index| (level.exp() / variance_at(index)).min(1.0)).collect();
            for (index, value) in coarser.values_mut().iter_mut().enumerate() {
                let is_hole = observed.values()[index].is_nan();
                let share = if is_hole { f32::from(step == 0) } else { weights[index].sqrt() };
                *value += share * (start.values()[index] - *value);
            }
            let evened = Evened { observed, units: self.target.units, variance: level.exp(), weights: Some(&weights) };
            coarser = Arc::unwrap_or_clone(self.filtered(&evened, Arc::new(coarser))?);
            for ((sum, value), own) in blend.values_mut().iter_mut().zip(coarser.values()).zip(&local) {
                *sum += (1.0 - (own - level).abs() / spacing).max(0.0) * (value - self.target.units.offsets[0]);
            }
        }
        blend.values_mut().iter_mut().for_each(|value| *value += self.target.units.offsets[0]);
        Ok(Arc::new(blend))
    }

    fn filtered(&self, evened: &Evened, start: Arc<Array>) -> Result<Arc<Array>> {
        let Evened { observed, units, variance, .. } = *evened;
        let space = self.target.space;
        let canvas = Canvas { space, image: space, window: space.whole().spans, margin: [0; 3], units };
        let mut recipe = Recipe::new(&space, variance, self.target.noise.weights.profile.spectrum.as_ref());
        let values = canvas.paint(observed.values(), |value| if value.is_nan() { 0.0 } else { value });
        let mut weights = canvas.paint(observed.values(), |value| f32::from(!value.is_nan()));
        if let Some(own) = evened.weights {
            let own =
                Canvas { units: Units { unit: 1.0, offsets: [0.0; 3] }, ..canvas.clone() }.paint(own, |weight| weight);
            weights.iter_mut().zip(own).for_each(|(weight, own)| *weight *= own);
        }
        let filter = |filter: &Filter, guide: &[f32]| {
            self.filter(filter, FilterInput { space, guide, values: &values, weights: &weights })
        };
        let towards_data = |guide: &mut [f32], share: f32| {
            let data = values.iter().zip(&weights);
            guide.iter_mut().zip(data).for_each(|(guide, (value, weight))| *guide += share * weight * (value - *guide));
        };

        let mut guide = canvas.paint(start.values(), |value| value);
        drop(start);
        let has_holes = self.has_holes(observed);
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
            let sharpness = SHARPNESS / variance;
            guide = self.blend_with_alike(Averaging { space, guide: &guide, values: &values, sharpness })?;
        }
        let mut image = Array::zeros(observed.shape());
        canvas.copy_out(&guide, &canvas.window, [0; 3], image.values_mut());
        Ok(Arc::new(image))
    }

    /// Hot pixels are too small to need filling.
    fn has_holes(&self, observed: &Array) -> bool {
        let profile = &self.target.noise.weights.profile;
        let is_hole = |(index, value): (usize, &f32)| value.is_nan() && profile.role(index) != Role::Hot;
        observed.values().iter().enumerate().any(is_hole)
    }
}
