//! The loss of one datum of an image, from the settings and in the user's units.

use std::f64::consts::{PI, SQRT_2};

use super::cases::Case;
use crate::Loss;
use crate::api::problem::Measurement;
use crate::backend::patch::Patch;

/// The derivative of the data term over `beta` at this `prediction`, in the model's units, and the weight of the datum.
/// Only the knee of the Poisson loss is taken from the model. Under a linear instrument, `slot` is the row.
pub fn derivative(case: &Case, patch: &Patch, slot: usize, prediction: f64) -> (f64, f64) {
    let (settings, target) = (&case.settings, case.target());
    let (data, index) = match &case.problem.measurement {
        Measurement::Linear(sensed) => (sensed.data.values(), slot),
        _ => (case.problem.observed.values(), patch.data.sources[slot] as usize),
    };
    let Some(&datum) = data.get(index).filter(|datum| !datum.is_nan()) else {
        return (0.0, 0.0);
    };
    let (unit, datum) = (target.units.unit, f64::from(datum));
    let (prediction, beta) = (prediction * unit, target.noise.beta / (unit * unit));
    let given = case.problem.variance.as_ref().map(|variance| f64::from(variance.values()[index]).recip());
    let precision = given.or(settings.beta).unwrap()
        * target.forward.linear().map_or(1.0, |linear| linear.sensed.weight(index).into());
    let of_the_likelihood = match (settings.saturation.filter(|&level| datum >= level), settings.loss) {
        (Some(level), _) => {
            let excess = (prediction - level) * precision.sqrt();
            -precision.sqrt() * (2.0 / PI).sqrt() * (-0.5 * excess * excess).exp() / libm::erfc(-excess / SQRT_2)
        }
        (None, Loss::Squared) => precision * (prediction - datum),
        (None, Loss::Huber) => {
            let limit = settings.huber_delta;
            precision.sqrt() * ((prediction - datum) * precision.sqrt()).clamp(-limit, limit)
        }
        (None, Loss::Poisson) => {
            let (gain, offset) = (settings.gain.unwrap(), settings.offset.unwrap());
            let (rate, count) = ((prediction - offset) / gain, (datum - offset) / gain);
            let curvature = beta * f64::from(patch.data.weights[slot]) * gain * gain / precision;
            let held = rate.max((count.abs().max(PI / 2.0) / curvature).sqrt());
            precision * (1.0 - count / held + curvature * (rate - held)) / gain
        }
        (None, Loss::Logistic) => unreachable!("it is for regressions"),
    };
    (of_the_likelihood / (beta * unit), precision / beta)
}
