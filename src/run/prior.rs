//! The prior of a run and where its chains start: fitted, or taken from its checkpoint.

use super::fit;
use super::guide::GuideFit;
use crate::api::failure::Result;
use crate::backend::cpu::lowered::Lowered;
use crate::backend::device::Device;
use crate::model::guess::Guess;
use crate::model::prior::adaptive::ScaleRule;
use crate::store::checkpoint::Checkpoint;
use crate::{Control, Prior, Problem, Settings};

/// The fields of [`Patches`](super::patches::Patches) of the same names.
pub(super) struct FittedPrior {
    pub guess: Guess,
    pub scales: Vec<f64>,
    pub rule: Option<ScaleRule>,
}

/// The adaptive prior takes the `guide`, if there is one already.
pub(super) fn fit(
    lowered: &Lowered,
    first_guess: Option<Guess>,
    guide: Option<Guess>,
    device: &dyn Device,
    (problem, settings): (&Problem, &Settings),
    control: &Control,
) -> Result<FittedPrior> {
    match (settings.prior, first_guess) {
        (Prior::Adaptive, Some(start)) => {
            let fit = GuideFit { device, control, problem, target: &lowered.target, settings };
            let guess = guide.map_or_else(|| fit.run(start.image), Ok)?;
            let rule = ScaleRule::new(&lowered.target, &guess);
            Ok(FittedPrior { scales: fit::mean_scales(lowered, &rule, &guess), guess, rule: Some(rule) })
        }
        (Prior::Adaptive, None) | (Prior::Auto, _) => {
            unreachable!("the completed settings name a prior that suits the problem")
        }
        (Prior::L1 | Prior::Group, first_guess) => {
            let scales = fit::scales(lowered, first_guess.clone(), settings, control)?;
            Ok(with_band_scales(lowered, first_guess, scales, control))
        }
    }
}

pub(super) fn restore(
    lowered: &Lowered,
    first_guess: Option<Guess>,
    checkpoint: &Checkpoint,
    control: &Control,
) -> Result<FittedPrior> {
    let scales = checkpoint.header.state.base.scales.clone();
    Ok(match checkpoint.guide(&lowered.target)? {
        Some(guess) => FittedPrior { rule: Some(ScaleRule::new(&lowered.target, &guess)), guess, scales },
        None => with_band_scales(lowered, first_guess, scales, control),
    })
}

fn with_band_scales(lowered: &Lowered, first_guess: Option<Guess>, scales: Vec<f64>, control: &Control) -> FittedPrior {
    let guess = first_guess.unwrap_or_else(|| fit::mode_from_zero(lowered, &scales, control));
    FittedPrior { guess, scales, rule: None }
}
