//! The mode of the whole image, on the unshifted grid of the first basis.

use rayon::prelude::*;

use super::blocks::{Countdown, Stage};
use super::patches::{Patches, patches_at_once};
use crate::api::message::{Message, message};
use crate::backend::cpu::curvature::Purpose;
use crate::backend::cpu::mode;
use crate::model::regression::penalty::Block;
use crate::model::regression::system::System;
use crate::model::regression::{self, system_of};
use crate::model::target::Target;
use crate::{Array, Control};

/// What the search holds for each slot of a patch.
const BYTES_PER_SLOT: usize = 120;

/// The memory that it takes, with its map and that of the prior, if it runs beside the chains.
pub(super) fn bytes(target: &Target) -> u64 {
    let results = 8 * patches_at_once(target);
    let searches = if target.layout.is_tiled() { 1 } else { patches_at_once(target) };
    (8 * target.space.values() + (BYTES_PER_SLOT * searches + results) * target.slots()) as u64
}

/// With a warning if it is only approximate. It is unfinished if `should_stop` has said so.
pub(super) fn find(
    patches: &Patches,
    control: &Control,
    should_stop: &(dyn Fn() -> bool + Sync),
) -> (Array, Option<Message>) {
    let target = patches.target();
    if let Some(system) = system_of(target) {
        let (map, violation) = of_regression(target, system, patches.scales[0], should_stop);
        return (map, (violation > regression::mode::ACCEPTABLE).then(|| approximate(violation)));
    }
    let mut map = Array::zeros(&target.shape);
    let mut violation = 0.0f32;
    let all = target.patches(0, &target.space.whole());
    let mut countdown = target.layout.blocks.map(|_| Countdown::start(Stage::Mode, 0, all.len(), control));
    for keys in all.chunks(patches_at_once(target)).take_while(|_| !should_stop()) {
        let find = |&key| {
            let patch = patches.build_with(key, Purpose::Mode);
            (mode::find(&patches.lowered, &patch, should_stop), target.kept_sources(key, patch.data.sources))
        };
        for (mode, sources) in keys.par_iter().map(find).collect::<Vec<_>>() {
            target.scatter(&sources, &mode.pixels, map.values_mut());
            violation = violation.max(mode.violation);
        }
        countdown.iter_mut().for_each(|countdown| countdown.advance(keys.len()));
    }
    (map, (violation > mode::ACCEPTABLE).then(|| approximate(violation.into())))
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
