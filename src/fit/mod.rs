//! Fits a model to a problem: its noise, the guide and the scales of its prior, and its curvatures.
//!
//! Every question about the kind of data is settled here. What comes out is a [`FittedModel`], which `run/` samples.

pub(crate) mod blind;
pub(crate) mod choose;
pub(crate) mod countdown;
pub(crate) mod curvature;
pub(crate) mod defaults;
mod demosaic;
pub(crate) mod fista;
pub(crate) mod grey;
mod guide;
mod mixture;
pub(crate) mod mode;
pub(crate) mod model;
pub(crate) mod mosaic;
pub(crate) mod noise;
pub(crate) mod photometry;
mod points;
mod probes;
pub(crate) mod rehearsal;
mod scales;
mod starlight;
pub(crate) mod views;
mod widths;

use curvature::Curvature;
use guide::GuideFit;
use model::FittedModel;

use crate::api::failure::Result;
use crate::api::message::message;
use crate::backend::device::Device;
use crate::backend::lowered::Lowered;
use crate::model::choices::Choices;
use crate::model::compose::Built;
use crate::model::guess::Guess;
use crate::model::noise::words;
use crate::model::prior::adaptive::ScaleRule;
use crate::model::prior::points::PointPrior;
use crate::model::prior::widths::Widths;
use crate::model::stored::StoredFit;
use crate::scheme::{self, Scheme, TransitionPolicy};
use crate::{Control, Prior, Problem, Settings};

pub(crate) struct Fitter<'a> {
    pub device: &'a dyn Device,
    pub control: &'a Control,
    /// As [`Choices::sampled`] gives it.
    pub problem: &'a Problem,
    /// As [`defaults::complete`] gives them.
    pub settings: &'a Settings,
}

/// The fields of [`FittedModel`] of the same names.
struct FittedPrior {
    guess: Guess,
    scales: Vec<f64>,
    rule: Option<ScaleRule>,
}

impl Fitter<'_> {
    /// `built` is the target of the `choices`, whose noise may still be a first estimate.
    pub fn fit(&self, built: Built, mut choices: Choices, sample: rehearsal::Sample) -> Result<FittedModel> {
        let Self { device, control, problem, settings } = *self;
        let (built, guide) = noise::refine::refine(built, &mut choices, device, (problem, settings), control)?;
        self.complete(built, &choices, |lowered, first_guess| match (settings.prior, first_guess) {
            (Prior::Adaptive, Some(start)) => {
                let fit = GuideFit { device, control, problem, target: &lowered.target, settings };
                let guide = guide.map_or_else(|| fit.run(&start.image), Ok)?;
                drop(start);
                let (guess, widths) = match choices.points.prior {
                    Some(_) => (guide, None),
                    None => {
                        about_the_guide(&fit, &choices, guide, sample).map(|(guide, widths)| (guide, Some(widths)))?
                    }
                };
                let rule = ScaleRule::new(&lowered.target, &guess, widths);
                Ok(FittedPrior { scales: scales::mean_scales(lowered, &rule, &guess), guess, rule: Some(rule) })
            }
            (Prior::Adaptive, None) | (Prior::Auto, _) => {
                unreachable!("the completed settings name a prior that suits the problem")
            }
            (Prior::L1 | Prior::Group, first_guess) => {
                let scales = scales::scales(lowered, first_guess.clone(), settings, control)?;
                self.with_band_scales(lowered, first_guess, scales)
            }
        })
    }

    /// The model of an earlier fit. `built` is the target of its choices.
    pub fn restore(
        &self,
        built: Built,
        StoredFit { choices, guide, widths, scales, factors }: StoredFit,
    ) -> Result<FittedModel> {
        let model = self.complete(built, &choices, |lowered, first_guess| match guide {
            Some(guess) => {
                Ok(FittedPrior { rule: Some(ScaleRule::new(&lowered.target, &guess, widths)), guess, scales })
            }
            None => self.with_band_scales(lowered, first_guess, scales),
        })?;
        model.curvature.iter().for_each(|curvature| curvature.factors().extend(&factors));
        Ok(model)
    }

    /// Finds the `prior` while the device compiles the kernels of the chains.
    fn complete(
        &self,
        Built { target, first_guess, mut warnings }: Built,
        choices: &Choices,
        prior: impl FnOnce(&Lowered, Option<Guess>) -> Result<FittedPrior>,
    ) -> Result<FittedModel> {
        let Self { device, control, problem, settings } = *self;
        let mut description = words::describe(&choices.profile, problem.full_scale);
        description.extend(choices.points.prior.as_ref().map(PointPrior::describe));
        description.extend(
            target
                .forward
                .linear()
                .and_then(|linear| linear.sensed.views())
                .into_iter()
                .flat_map(|views| views.notes.clone()),
        );
        description.iter().for_each(|sentence| control.note(sentence));
        choices.blocks.iter().for_each(|blocks| control.note(&blocks.describe()));
        let lowered = Lowered::new(target);
        let fitted = std::thread::scope(|scope| {
            // A kernel that fails to compile fails again when it is needed, and is reported then.
            let samplers = [Scheme::PILOT.sampler(), settings.sampler];
            let target = &lowered.target;
            scope.spawn(move || device.prepare(target, &samplers, TransitionPolicy::of(settings)));
            prior(&lowered, first_guess.map(Guess::without_margin))
        });
        lowered.target.forward.require_sound()?;
        let FittedPrior { guess, scales, rule } = fitted?;
        warnings.extend((rule.is_some() && control.is_late()).then(|| {
            message!("the time ran out while the prior was fitted, so the picture and its intervals are rough; raise {MAX_TIME}")
        }));
        let curvature = scheme::takes_own_curvatures(settings)
            .then(|| Curvature::new(&lowered.target, choices.flattening))
            .flatten();
        Ok(FittedModel { lowered, choices: choices.clone(), guess, scales, rule, curvature, description, warnings })
    }

    fn with_band_scales(&self, lowered: &Lowered, first_guess: Option<Guess>, scales: Vec<f64>) -> Result<FittedPrior> {
        let guess = first_guess.map_or_else(|| scales::mode_from_zero(lowered, &scales, self.control), Ok)?;
        Ok(FittedPrior { guess, scales, rule: None })
    }
}

/// The guide of the prior, which is the user's or else the program's `own`, and the calibrated widths about it.
fn about_the_guide(
    fit: &GuideFit,
    choices: &Choices,
    own: Guess,
    sample: rehearsal::Sample,
) -> Result<(Guess, Widths)> {
    let GuideFit { problem, target, .. } = *fit;
    let is_complex = target.forward.linear().is_some_and(|linear| linear.sensed.is_complex());
    let given = problem.guide.as_ref().map(|given| match is_complex {
        true => Guess::without_margin(views::magnitude::with_phase_of(given, &own.image).into()),
        false => own.with_inside(&target.space, given),
    });
    given.iter().try_for_each(|given| widths::require_alike(target, given, &own))?;
    let calibration = rehearsal::calibrate(fit, choices, &own, sample)?;
    let widths =
        widths::of_guide(target, problem.aspect(), given.as_ref().unwrap_or(&own), given.as_ref().map(|_| &own));
    let factor = calibration.map_or(1.0, |found| found.factor as f32);
    let widths = widths::with_grain(target, &own, Widths { factor, calibration, ..widths });
    Ok(match &choices.points.stars {
        Some(stars) => starlight::with_stars(target, own, widths, stars),
        None => (given.unwrap_or(own), widths),
    })
}
