//! What happens between the blocks of a stage: the time left is told, and freed memory goes back to the system.

use std::time::Instant;

use crate::Control;
use crate::api::message::message;
use crate::model::target::Target;

/// The most notes on the time that a stage has left.
const NOTES: usize = 10;
/// The first block also pays for what is done once, so the first note waits for one block in so many.
const FIRST_NOTE: usize = 40;
/// A shorter wait needs none.
const LEAST_SECONDS: f64 = 5.0;

/// What goes block by block, in this order.
#[derive(Clone, Copy)]
pub(crate) enum Stage {
    Fit,
    Sampling,
    Mode,
}

/// Tells the time that a stage has left from that which its blocks so far have taken. All have the same grid.
pub(crate) struct Countdown<'a> {
    stage: Stage,
    control: &'a Control,
    has_blocks: bool,
    started: Instant,
    /// The blocks that were finished by then, those that are now, and all of them.
    before: usize,
    finished: usize,
    count: usize,
    next_note: usize,
}

impl<'a> Countdown<'a> {
    /// Of a target without blocks it does nothing.
    pub fn start(stage: Stage, target: &Target, [finished, count]: [usize; 2], control: &'a Control) -> Self {
        let (has_blocks, next_note) = (target.layout.blocks.is_some(), finished + count.div_ceil(FIRST_NOTE));
        let countdown =
            Self { stage, control, has_blocks, started: Instant::now(), before: finished, finished, count, next_note };
        countdown.return_freed();
        countdown
    }

    /// glibc keeps the arrays that each thread has freed, but takes new pages for other threads and for the maps, and
    /// together they could exceed the budget.
    fn return_freed(&self) {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        if self.has_blocks {
            // SAFETY: this is its signature in glibc. It is thread-safe, and touches no memory that is in use.
            unsafe extern "C" {
                safe fn malloc_trim(pad: usize) -> std::ffi::c_int;
            }
            malloc_trim(0);
        }
    }

    /// Counts more `blocks` as finished, and now and then gives a note.
    pub fn advance(&mut self, blocks: usize) {
        self.return_freed();
        self.finished += blocks;
        let Self { finished, count, .. } = *self;
        let left = self.started.elapsed().as_secs_f64() / (finished - self.before) as f64 * (count - finished) as f64;
        if !self.has_blocks || finished < self.next_note || left < LEAST_SECONDS {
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

impl Drop for Countdown<'_> {
    fn drop(&mut self) {
        self.return_freed();
    }
}

fn duration(seconds: f64) -> String {
    match seconds {
        ..120.0 => format!("about {seconds:.0} s"),
        ..7200.0 => format!("about {:.0} minutes", seconds / 60.0),
        _ => format!("about {:.1} hours", seconds / 3600.0),
    }
}
