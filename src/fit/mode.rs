//! The mode of the whole image, on the unshifted grid of the first basis.

use rayon::prelude::*;

use super::countdown::{Countdown, Stage};
use super::curvature::Purpose;
use super::fista;
use super::model::{FittedModel, patches_at_once};
use crate::api::failure::Result;
use crate::api::message::{Message, message};
use crate::backend::device::Device;
use crate::model::regression::penalty::Block;
use crate::model::regression::system::System;
use crate::model::regression::{self, system_of};
use crate::model::target::{PatchKey, Target};
use crate::{Array, Control, Effort, Settings};

/// A violation beyond this is worth a warning.
pub(crate) const ACCEPTABLE: f32 = 0.1;
/// About the guide, the largest violation lies in a few stiff coefficients. At this one, the mode of a blurred image or
/// volume is within 0.004 deviations of its place, rms.
const ABOUT_THE_GUIDE: f32 = 0.3;
/// A normal run takes no more, since the rest would cost as much as its chains.
const STEPS_FROM_THE_GUIDE: usize = 100;
/// What the search holds for each slot of a patch: on the host alone, or there and on a GPU.
const BYTES_PER_SLOT: [usize; 2] = [120, 200];

/// The memory that it takes, with its map and that of the prior, if it runs beside the chains.
pub(crate) fn bytes(target: &Target, device: &dyn Device) -> u64 {
    let at_once = patches_at_once(target).min(target.patches(0, &target.space.whole()).len());
    let searches = if target.layout.is_tiled() && device.is_host() { 1 } else { at_once };
    let per_slot = BYTES_PER_SLOT[usize::from(!device.is_host())] * searches + 8 * patches_at_once(target);
    (8 * target.space.values() + per_slot * target.slots()) as u64
}

/// With a warning if it is only approximate. It is unfinished if `should_stop` has said so. The `control` is told the time left.
pub(crate) fn find(
    model: &FittedModel,
    device: &dyn Device,
    (settings, control): (&Settings, Option<&Control>),
    should_stop: &(dyn Fn() -> bool + Sync),
) -> Result<(Array, Option<Message>)> {
    let target = model.target();
    if let Some(system) = system_of(target) {
        let (map, violation) = of_regression(target, system, model.scales[0], should_stop);
        return Ok((map, (violation > regression::mode::ACCEPTABLE).then(|| approximate(violation))));
    }
    let mut map = Array::zeros(&target.shape);
    let mut violation = 0.0f32;
    let all = target.patches(0, &target.space.whole());
    let quiet = Control::default();
    let mut countdown = Countdown::start(Stage::Mode, (target, settings), [0, all.len()], control.unwrap_or(&quiet));
    let (limits, acceptable) = match model.widths().filter(|_| !target.layout.is_tiled()).and(settings.effort) {
        Some(Effort::Quick) => ((STEPS_FROM_THE_GUIDE / 2, ABOUT_THE_GUIDE), f32::MAX),
        Some(Effort::Normal) => ((STEPS_FROM_THE_GUIDE, ABOUT_THE_GUIDE), f32::MAX),
        Some(Effort::Thorough) => ((fista::MOST_ITERATIONS, ABOUT_THE_GUIDE), 1.0),
        None => ((fista::MOST_ITERATIONS, fista::tolerance(target)), ACCEPTABLE),
    };
    for keys in all.chunks(patches_at_once(target)).take_while(|_| !should_stop()) {
        let search = |keys: &[PatchKey]| -> Result<_> {
            let patches = model.build_together(device, keys, Purpose::Mode)?;

            let mode = fista::iterate(device, &model.lowered, &patches, limits, should_stop)?;
            let sources = keys.iter().zip(patches).map(|(&key, patch)| target.kept_sources(key, patch.data.sources));
            Ok((mode, sources.collect::<Vec<_>>()))
        };
        for (mode, sources) in
            keys.par_chunks(device.patches_in_a_term(target)).map(search).collect::<Result<Vec<_>>>()?
        {
            let patches = sources.iter().zip(mode.pixels.chunks(target.slots()));
            patches.for_each(|(sources, pixels)| target.scatter(sources, pixels, map.values_mut()));
            violation = violation.max(mode.violation);
        }
        countdown.advance(keys.len());
    }
    Ok((map, (violation > acceptable).then(|| approximate(violation.into()))))
}

/// Under a prior of this `scale`, in the user's units; and the violation of its optimality conditions.
pub(super) fn of_regression(
    target: &Target,
    system: &System,
    scale: f64,
    should_stop: &dyn Fn() -> bool,
) -> (Array, f64) {
    let blocks = Block::all(system, &target.prior, scale);
    let regression::mode::Mode { x, violation } = regression::mode::find(system, &blocks, should_stop);
    (in_user_units(target, system, x), violation)
}

pub(super) fn in_user_units(target: &Target, system: &System, mut x: Vec<f64>) -> Array {
    system.standardisation.iter().for_each(|standardisation| standardisation.outward(&mut x));
    let mut map = Array::zeros(&target.shape);
    map.values_mut().iter_mut().zip(x).for_each(|(value, x)| *value = target.units.outward(x, 0));
    map
}

fn approximate(violation: f64) -> Message {
    message!(
        "the mode is approximate: its optimality conditions hold only to {:.0}% of lambda; the other maps do not \
         depend on it",
        100.0 * violation
    )
}
