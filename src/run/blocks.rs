//! When a run is cut into blocks, and what the user is told of them.

use std::time::Instant;

use super::memory::Budget;
use crate::api::message::{Message, message};
use crate::backend::device::Device;
use crate::model::blocks::Blocks;
use crate::model::choices::Choices;
use crate::model::space::Space;
use crate::{Control, Problem, Settings};

/// The most notes on the time that a stage has left.
const NOTES: usize = 10;
/// The first block also pays for what is done once, so the first note waits for one block in so many.
const FIRST_NOTE: usize = 40;
/// A shorter wait needs none.
const LEAST_SECONDS: f64 = 5.0;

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

/// What goes block by block, in this order.
#[derive(Clone, Copy)]
pub(super) enum Stage {
    Fit,
    Sampling,
    Mode,
}

/// Tells the time that a stage has left from that which its blocks so far have taken. All have the same grid.
pub(super) struct Countdown<'a> {
    stage: Stage,
    control: &'a Control,
    started: Instant,
    /// The blocks that were finished by then, those that are now, and all of them.
    before: usize,
    finished: usize,
    count: usize,
    next_note: usize,
}

impl<'a> Countdown<'a> {
    pub fn start(stage: Stage, finished: usize, count: usize, control: &'a Control) -> Self {
        let next_note = finished + count.div_ceil(FIRST_NOTE);
        Self { stage, control, started: Instant::now(), before: finished, finished, count, next_note }
    }

    /// Counts more `blocks` as finished, and now and then gives a note.
    pub fn advance(&mut self, blocks: usize) {
        self.finished += blocks;
        let Self { finished, count, .. } = *self;
        let left = self.started.elapsed().as_secs_f64() / (finished - self.before) as f64 * (count - finished) as f64;
        if finished < self.next_note || left < LEAST_SECONDS {
            return;
        }
        self.next_note = finished + count.div_ceil(NOTES);
        let (done, then) = match self.stage {
            Stage::Fit => ("have their prior", ", and then the sampling begins"),
            Stage::Sampling => ("are sampled", ", and then the mode is found"),
            Stage::Mode => ("have their mode", ""),
        };
        let left = duration(left);
        self.control.note(&message!("{finished} of {count} blocks {done}; the rest will take {left}{then}"));
    }
}

fn duration(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("about {seconds:.0} s"),
        ..7200.0 => format!("about {:.0} minutes", seconds / 60.0),
        _ => format!("about {:.1} hours", seconds / 3600.0),
    }
}
