//! When a run is cut into blocks.

use super::memory::Budget;
use crate::api::goal::Goal;
use crate::backend::device::Device;
use crate::model::choices::Choices;
use crate::model::space::Space;
use crate::{Problem, Settings};

/// Leaves the grid whole if enough chains of it fit the `budget` and the `device`, and also if no block would.
pub(super) fn cut_if_too_large(
    choices: &mut Choices,
    (sampled, settings): (&Problem, &Settings),
    device: &dyn Device,
    budget: Budget,
) {
    let chains_in = |budget: Budget, slots: usize, values: usize| {
        device
            .grid_limits(slots, settings.sampler, values)
            .map_or(0, |bytes| budget.chains_at_once(bytes, slots, values))
    };
    let space = Space::of_image(sampled.shape());
    let slots = space.channels * choices.grid.iter().product::<usize>();
    // One chain at a time leaves a core idle, which costs a short run more than overlaps do.
    let enough = match Goal::of(settings, 0) {
        Goal::Error(_) if choices.is_centred && device.is_host() => 2,
        Goal::Error(_) | Goal::Ess(_) => 1,
    };
    if budget.admit_grid(choices, space.channels).is_err() || chains_in(budget, slots, space.values()) < enough {
        let budget = budget.with_late_maps(space.values(), settings);
        choices.cut_into_blocks(sampled, settings, &|slots, values| chains_in(budget, slots, values));
    }
}
