//! When a run is cut into blocks, and what the user is told of them.

use std::time::Instant;

use super::memory::Budget;
use crate::api::message::{Message, message};
use crate::backend::device::Device;
use crate::model::blocks::Blocks;
use crate::model::choices::Choices;
use crate::model::space::Space;
use crate::{Problem, Settings};

/// The most notes on the time that is left.
const NOTES: usize = 20;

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

pub(super) fn describe(blocks: &Blocks) -> Message {
    let sides = blocks.window_sides().into_iter().skip_while(|&side| side == 1).map(|side| side.to_string());
    message!(
        "the data are too large to sample whole, so they are cut into {} overlapping blocks of up to {}; more {MEMORY} \
         wastes less on the overlaps",
        blocks.count(),
        sides.collect::<Vec<_>>().join("×")
    )
}

/// Tells the time that is left from that which the blocks so far have taken. All have the same grid.
pub(super) struct Countdown {
    started: Instant,
    /// The blocks that were finished by then, and all of them.
    before: usize,
    count: usize,
}

impl Countdown {
    pub fn start(finished: usize, count: usize) -> Self {
        Self { started: Instant::now(), before: finished, count }
    }

    /// A note, after the first block and now and then.
    pub fn after(&self, finished: usize) -> Option<Message> {
        let (timed, count) = (finished - self.before, self.count);
        let left = self.started.elapsed().as_secs_f64() / timed as f64 * (count - finished) as f64;
        let is_due = timed == 1 || timed.is_multiple_of(count.div_ceil(NOTES));
        (is_due && finished < count)
            .then(|| message!("{finished} of {count} blocks are done; the rest will take {}", duration(left)))
    }
}

fn duration(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("about {seconds:.0} s"),
        ..7200.0 => format!("about {:.0} minutes", seconds / 60.0),
        _ => format!("about {:.1} hours", seconds / 3600.0),
    }
}
