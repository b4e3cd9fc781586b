//! The evidence of a linear instrument, and its noise from what the rounds leave of its data.

use std::sync::Arc;

use super::estimator::{Estimator, Evidence};
use super::recipe::{Damage, Recipe, Round};
use super::rounds::{GuideFit, upload};
use crate::Array;
use crate::api::failure::Result;
use crate::api::sensing::Sensing;
use crate::backend::operator::{LinearOp, Operator};
use crate::model::forward::linear::Linear;
use crate::model::forward::linear::fourier::{Mirrors, mirrors};
use crate::model::guess::Guess;
use crate::model::noise::level::{Estimate, two_digits};
use crate::model::target::Data;
use crate::numerics::iterate::Factor::Constant;
use crate::numerics::linalg::{dot_of_singles as dot, normals, weighted};

/// The least noise that is estimated, as a share of the range of the image.
const FLOOR: f32 = 1e-3;
/// The data are disturbed by this share of the noise that a round takes them to have.
const DISTURBANCE: f32 = 0.3;
/// The factor by which that noise falls from one round to the next.
const COOLING: f32 = 1.25;

impl GuideFit<'_> {
    pub(super) fn under_instrument(&self, linear: &Linear, start: &Array) -> Result<Guess> {
        let operator = self.operator(Operator::Sensed(&linear.sensed))?;
        let estimator =
            self.of_instrument(linear, &*operator, start, self.target.noise.weights.typical_variance as f32)?;
        let damage = match linear.sensed.views().map(|views| &views.findings).filter(|own| !own.offsets.is_empty()) {
            Some(frames) if frames.is_blurred => Damage::Blur,
            Some(_) => Damage::Noise,
            None => Damage::Instrument,
        };
        let planes = self.estimate(&*operator, estimator, &self.rounds(start, damage))?;
        let guide: Vec<f32> = planes.into_iter().map(|value| self.target.units.outward(value.into(), 0)).collect();
        Ok(Guess::without_margin(Arc::new(linear.sensed.image(&guide)?)))
    }

    /// For data whose noise has this `variance`.
    fn of_instrument<'b>(
        &self,
        linear: &Linear,
        operator: &'b dyn LinearOp,
        start: &Array,
        variance: f32,
    ) -> Result<Estimator<'b>> {
        let Data::Listed(data) = &self.target.data else { unreachable!("an instrument's data are a list") };
        let ([pixels, rows], gain_squared) = (operator.lengths(), linear.probes.gain_squared as f32);
        let (sensed, channels) = (&linear.sensed, linear.sensed.channels());
        let even = |value: f32, len: usize| upload(operator, vec![value; channels * len], len);
        let of_data = |value: &dyn Fn(usize) -> f32| {
            upload(
                operator,
                (0..data.len()).map(|row| if data[row].is_nan() { 0.0 } else { value(row) }).collect(),
                rows,
            )
        };
        let limits = |deviations: f32| {
            let limit = |row| -deviations * (variance / sensed.weight(row)).sqrt();
            Ok([of_data(&limit)?, of_data(&limit)?])
        };
        let evidence = Evidence {
            sides: self.target.space.sides,
            data: of_data(&|row| data[row])?,
            weights: of_data(&|row| sensed.weight(row) * gain_squared.recip())?,
            norm_squared: linear.probes.norm_squared as f32 / gain_squared,
            limits: self.huber_limit().map::<Result<_>, _>(limits).transpose()?,
            deviations: even(1.0, pixels)?,
            variances: even(variance / gain_squared, pixels)?,
            mixes_colours: channels == 3,
            sharpening: None,
            floors: self.given_floor(0).map(|floor| even(floor, pixels)).transpose()?,
        };
        let start = sensed.planes(start.values()).into_iter().map(|value| self.target.units.inward(value, 0)).collect();
        Estimator::new(operator, evidence, upload(operator, start, pixels)?)
    }

    /// The noise, in the user's units.
    pub fn noise(&self, linear: &Linear) -> Result<Estimate> {
        let unit = self.target.units.unit;
        let (least, most) =
            linear.probes.relief().fold((0.0f32, 0.0f32), |(least, most), value| (least.min(value), most.max(value)));
        let range = ((most - least) / unit as f32).max(1.0) * linear.probes.gain_squared.sqrt() as f32;
        let operator = self.operator(Operator::Sensed(&linear.sensed))?;
        let of_fit = |disturbance| self.left_by_the_fit(linear, &*operator, disturbance, range);
        let white = || normals(linear.sensed.rows(), 4);
        let sigma = match linear.sensing() {
            Sensing::Fourier => match mirrors(&linear.sensed) {
                Mirrors::Noise(sigma) => sigma / unit,
                Mirrors::Copies => of_fit(operator.apply_to(&normals(linear.sensed.pixels(), 4))?)?,
                Mirrors::TooFew => of_fit(white())?,
            },
            Sensing::Matrix(_) | Sensing::Foreign(_) | Sensing::Views(_) => of_fit(white())?,
        };
        let floor = f64::from(FLOOR * range);
        Ok(Estimate { sigma: two_digits(sigma.max(floor) * unit), at_floor: sigma <= floor })
    }

    /// The noise deviation by the discrepancy principle. Each round assumes less noise, until that meets the deviation that
    /// the residuals show. A twin fit with a random `disturbance` of the data tells which share of the noise they keep.
    fn left_by_the_fit(
        &self,
        linear: &Linear,
        operator: &dyn LinearOp,
        disturbance: Vec<f32>,
        range: f32,
    ) -> Result<f64> {
        let arrays = operator.arrays();
        let roots: Vec<f32> = linear.sensed.measured().into_iter().map(f32::sqrt).collect();
        let mut data = linear.inward(linear.sensed.data.values(), self.target.units.unit);
        data.iter_mut().filter(|datum| datum.is_nan()).for_each(|datum| *datum = 0.0);
        let disturbance = weighted(
            disturbance,
            &Vec::from_iter(roots.iter().map(|&root| if root > 0.0 { root.recip() } else { 0.0 })),
        );
        let recipe = Recipe::new(&self.target.space, Damage::Instrument, false);
        let estimator = || self.of_instrument(linear, operator, &linear.probes.start, 1.0);
        let (mut fit, mut twin) = (estimator()?, estimator()?);
        let count = (4.0 * FLOOR).recip().log(COOLING).ceil() as usize + 1;
        let mut left = 0.0;
        for number in 0..count {
            let sigma = range / 4.0 / COOLING.powi(number as i32);
            let disturbed: Vec<f32> =
                data.iter().zip(&disturbance).map(|(datum, by)| datum + DISTURBANCE * sigma * by).collect();
            twin.evidence.data = arrays.upload(&[&disturbed])?;
            for (theirs, ours) in [(&mut twin.image, &fit.image), (&mut twin.last, &fit.last)] {
                arrays.combine(theirs, Constant(COOLING.recip()), Constant(1.0 - COOLING.recip()), ours)?;
            }
            let round = Round { stiffness: recipe.penalty, ..recipe.round(number, count, sigma) };
            let residuals = |estimator: &mut Estimator, data: &[f32]| -> Result<Vec<f32>> {
                self.go_on()?;
                estimator.step_towards_data(&round)?;
                estimator.denoise(&round)?;
                let predictions = operator.apply_to(&arrays.download(&estimator.image)?)?;
                let limit = self.huber_limit().map_or(f32::MAX, |deviations| 2.0 * deviations * sigma);
                let residuals =
                    weighted(data.iter().zip(predictions).map(|(datum, own)| datum - own).collect(), &roots);
                Ok(residuals.into_iter().map(|own| own.clamp(-limit, limit)).collect())
            };
            let own = residuals(&mut fit, &data)?;
            let kept: Vec<f32> =
                residuals(&mut twin, &disturbed)?.iter().zip(&own).map(|(theirs, ours)| theirs - ours).collect();
            left = f64::from(DISTURBANCE * sigma) * (dot(&own, &own) / dot(&kept, &kept).max(f64::MIN_POSITIVE)).sqrt();
            // The first rounds start from least squares, which says nothing of the noise.
            if left >= f64::from(sigma) && number > 1 {
                break;
            }
        }
        Ok(left)
    }
}
