//! The noise that only a fit can tell: that which follows the signal, that of a linear instrument, and the error of
//! a volume's model.

use super::guide::GuideFit;
use crate::api::failure::Result;
use crate::backend::cpu::lowered::Lowered;
use crate::backend::cpu::patch::Signals;
use crate::backend::cpu::prepare;
use crate::backend::cpu::simd::{Floats, Level};
use crate::backend::device::Device;
use crate::model::build::build;
use crate::model::choices::{Choices, given_sigma, note_on};
use crate::model::compose::Built;
use crate::model::guess::Guess;
use crate::model::noise::level::two_digits;
use crate::model::prior::points::PointPrior;
use crate::{Control, Problem, Settings};

/// A guide that leaves this many times the variance of the noise has met something that the model lacks.
const MOST_LEFT: f64 = 2.0;

/// Builds the `rough` target again where its noise needs a fit. Also returns the guide of the adaptive prior, where that
/// is known by now.
pub(super) fn refine(
    rough: Built,
    choices: &mut Choices,
    device: &dyn Device,
    (problem, settings): (&Problem, &Settings),
    control: &Control,
) -> Result<(Built, Option<Guess>)> {
    let (mut built, mut guide) = (rough, choices.points.prior.as_ref().map(PointPrior::guess));
    if let Some(linear) = built.target.forward.linear().filter(|_| given_sigma(settings).is_none()) {
        let estimate = GuideFit { device, control, problem, target: &built.target, settings }.noise(linear)?;
        control.note(&note_on(&estimate));
        (choices.sigma, choices.instrument.at_floor) = (estimate.sigma, estimate.at_floor);
        return Ok((build(problem, settings, choices)?, None));
    }
    if let Some(start) = built.first_guess.clone().filter(|_| choices.instrument.curves.is_some()) {
        let signal = GuideFit { device, control, problem, target: &built.target, settings }.of_data(start)?;
        choices.instrument.weigh_by((*signal.image).clone());
        guide = guide.or(built.target.forward.is_identity().then_some(signal));
        drop(built);
        built = build(problem, settings, choices)?;
    }
    let may_allow =
        built.target.prior.is_about_the_guide && built.target.space.is_volume() && !choices.instrument.is_counted;
    if let Some(start) = built.first_guess.clone().filter(|_| may_allow) {
        let centre = GuideFit { device, control, problem, target: &built.target, settings }.run(start)?;
        let lowered = Lowered::new(built.target);
        let left = left_by(&centre, &lowered);
        (built.target, guide) = (lowered.target, Some(centre));
        if left > MOST_LEFT {
            choices.instrument.excess = Some(two_digits(left.min(1e11)));
            drop(built);
            built = build(problem, settings, choices)?;
        }
    }
    Ok((built, guide))
}

/// The mean square of the residuals of the `centre` of a prior, in deviations of the noise.
fn left_by(centre: &Guess, lowered: &Lowered) -> f64 {
    let (target, mut evaluator) = (&lowered.target, lowered.evaluator());
    let [x, mut pixels, mut gradient] = std::array::from_fn(|_| Floats::zeros(target.slots()));
    let (mut sum, mut count) = (0.0, 0);
    for key in target.patches(0, &target.space.whole()) {
        let data = &prepare::data(lowered, key, centre);
        sum += evaluator
            .measure(Level::new(), Signals { data, x: &x, pixels: &mut pixels, gradient: &mut gradient, jitter: None });
        count += data.weights.iter().filter(|weight| **weight > 0.0).count();
    }
    2.0 * target.noise.beta * sum / count as f64
}
