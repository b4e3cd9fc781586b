//! The weights of data whose noise follows the signal.

use super::guide::GuideFit;
use crate::api::failure::Result;
use crate::backend::device::Device;
use crate::model::build::build;
use crate::model::choices::Choices;
use crate::model::compose::Built;
use crate::model::guess::Guess;
use crate::model::prior::points::PointPrior;
use crate::{Control, Problem, Settings};

/// Builds the target again with weights from the denoised data, in place of the `rough` ones, if it has such weights.
/// Also returns the guide of the adaptive prior, where that is known by now.
pub(super) fn refine(
    rough: Built,
    choices: &mut Choices,
    device: &dyn Device,
    (problem, settings): (&Problem, &Settings),
    control: &Control,
) -> Result<(Built, Option<Guess>)> {
    let of_points = choices.points.prior.as_ref().map(PointPrior::guess);
    let Some(start) = rough.first_guess.clone().filter(|_| choices.instrument.curves.is_some()) else {
        return Ok((rough, of_points));
    };
    let signal = GuideFit { device, control, problem, target: &rough.target, settings }.of_data(start)?;
    choices.instrument.weigh_by((*signal.image).clone());
    let guide = of_points.or(rough.target.forward.is_identity().then_some(signal));
    drop(rough);
    Ok((build(problem, settings, choices)?, guide))
}
