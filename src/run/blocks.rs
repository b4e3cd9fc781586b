//! When a run is cut into blocks.

use super::memory::Budget;
use crate::backend::device::Device;
use crate::model::choices::Choices;
use crate::model::space::Space;
use crate::{Problem, Settings};

/// Leaves the grid whole if one chain of it fits the `budget` and the `device`, and also if no block would.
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
    if budget.admit_grid(choices, space.channels).is_err() || chains_in(budget, slots, space.values()) == 0 {
        let budget = budget.with_late_maps(space.values(), settings);
        choices.cut_into_blocks(sampled, settings, &|slots, values| chains_in(budget, slots, values));
    }
}
