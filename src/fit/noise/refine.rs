//! The parts of the noise that need a guide: variances that depend on the signal, the level under a linear instrument,
//! and the excess over the noise that bright points or a blurred volume's guide leave in their residuals.

use super::rectified;
use crate::api::failure::Result;
use crate::backend::cpu::evaluator::Evaluator;
use crate::backend::device::Device;
use crate::backend::lowered::Lowered;
use crate::backend::patch::Signals;
use crate::backend::prepare;
use crate::fit::guide::GuideFit;
use crate::fit::starlight;
use crate::model::build::build;
use crate::model::choices::{Choices, given_sigma, note_on};
use crate::model::compose::Built;
use crate::model::guess::Guess;
use crate::model::noise::level::two_digits;
use crate::model::prior::regime::Regime;
use crate::numerics::simd::{Floats, Level};
use crate::{Control, Problem, Settings};

/// Residuals of more than this many noise variances mean that the PSF is off, and the excess then counts as noise.
const MOST_EXCESS: f64 = 2.0;

/// Builds the `rough` target again where its noise needs a fit. Also returns the guide of the adaptive prior, where that
/// is known by now.
pub(in crate::fit) fn refine(
    rough: Built,
    choices: &mut Choices,
    device: &dyn Device,
    (problem, settings): (&Problem, &Settings),
    control: &Control,
) -> Result<(Built, Option<Guess>)> {
    let (mut built, mut guide) = (
        rough,
        choices.points.prior.as_ref().map(|points| Guess { image: points.start.clone(), margin: points.margin }),
    );
    if let Some(linear) =
        built.target.forward.linear().filter(|own| given_sigma(settings).or(own.sensed.sigma()).is_none())
    {
        let estimate = GuideFit { device, control, problem, target: &built.target, settings }.noise(linear)?;
        control.note(&note_on(&estimate));
        (choices.sigma, choices.profile.at_floor) = (estimate.sigma, estimate.at_floor);
        return Ok((build(problem, settings, choices)?, None));
    }
    if let Some(start) = built.first_guess.clone().filter(|_| choices.profile.curves.is_some()) {
        let signal = GuideFit { device, control, problem, target: &built.target, settings }.of_data(&start)?;
        choices.profile.weigh_by((*signal.image).clone());
        rectified::correct(&mut choices.profile, &problem.observed, &signal.image);
        drop(built);
        built = build(problem, settings, choices)?;
    }
    if let Some(stars) = choices.points.stars.clone() {
        let fit = GuideFit { device, control, problem, target: &built.target, settings };
        guide = Some(starlight::extended_light(&fit, choices, &stars)?);
        drop(built);
        built = build(problem, settings, choices)?;
    }
    let may_have_excess = built.target.prior.regime == Regime::BlurredVolume && !choices.profile.is_counted;
    if let Some(start) = built.first_guess.clone().filter(|_| may_have_excess) {
        let centre = GuideFit { device, control, problem, target: &built.target, settings }.run(&start)?;
        let lowered = Lowered::new(built.target);
        let excess = mean_square_residual(&centre, &lowered);
        (built.target, guide) = (lowered.target, Some(centre));
        if excess > MOST_EXCESS {
            choices.profile.excess = Some(two_digits(excess.min(1e11)));
            drop(built);
            built = build(problem, settings, choices)?;
        }
    }
    Ok((built, guide))
}

/// The mean square of the residuals of the `centre` of a prior, in deviations of the noise.
fn mean_square_residual(centre: &Guess, lowered: &Lowered) -> f64 {
    let (target, mut evaluator) = (&lowered.target, Evaluator::new(lowered));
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
