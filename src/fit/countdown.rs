//! What happens between the blocks of a stage: the time left is told, and freed memory goes back to the system.

use std::time::Instant;

use crate::api::goal::Goal;
use crate::api::message::message;
use crate::model::target::Target;
use crate::{Control, Settings};

/// The most notes in a stage.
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

impl Stage {
    /// The work of the later stages, over its own. They are counted in steps of one chain, as a usual run takes them.
    fn later_work(self, settings: &Settings) -> f64 {
        const OF_THE_FIT: f64 = 200.0;
        const OF_THE_MODE: f64 = 100.0;
        const WARM_UP: f64 = 40.0;
        // For each unit of the ESS: that of an average value, and that which 99% reach.
        const STEPS: [f64; 2] = [10.0, 35.0];
        let chains = settings.chains.unwrap_or(1) as f64;
        let recorded = match (settings.samples, Goal::of(settings, 0)) {
            (Some(draws), _) => chains * (draws * settings.thin.unwrap_or(2)) as f64,
            (None, goal @ Goal::Error(_)) => STEPS[0] * goal.ess(),
            (None, goal @ Goal::Ess(_)) => STEPS[1] * goal.ess(),
        };
        let of_sampling = chains * (WARM_UP + settings.burn_in.unwrap_or(0) as f64) + recorded;
        match self {
            Self::Fit => (of_sampling + OF_THE_MODE) / OF_THE_FIT,
            Self::Sampling => OF_THE_MODE / of_sampling,
            Self::Mode => 0.0,
        }
    }
}

/// Tells the time that the run has left from that which the blocks of a stage have taken. All have the same grid.
pub(crate) struct Countdown<'a> {
    stage: Stage,
    control: &'a Control,
    has_blocks: bool,
    later_work: f64,
    started: Instant,
    /// The blocks that were finished by then, those that are now, and all of them.
    before: usize,
    finished: usize,
    count: usize,
    next_note: usize,
}

impl<'a> Countdown<'a> {
    /// Of a target without blocks it does nothing.
    pub fn start(
        stage: Stage,
        (target, settings): (&Target, &Settings),
        [finished, count]: [usize; 2],
        control: &'a Control,
    ) -> Self {
        let (has_blocks, next_note) = (target.layout.blocks.is_some(), finished + count.div_ceil(FIRST_NOTE));
        let countdown = Self {
            stage,
            control,
            has_blocks,
            later_work: stage.later_work(settings),
            started: Instant::now(),
            before: finished,
            finished,
            count,
            next_note,
        };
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
        let of_a_block = self.started.elapsed().as_secs_f64() / (finished - self.before) as f64;
        let left = of_a_block * ((count - finished) as f64 + count as f64 * self.later_work);
        if !self.has_blocks || finished < self.next_note || left < LEAST_SECONDS {
            return;
        }
        self.next_note = finished + count.div_ceil(NOTES);
        let (done, how_sure) = match self.stage {
            Stage::Fit => ("have their prior", ", by a first guess"),
            Stage::Sampling => ("are sampled", ""),
            Stage::Mode => ("have their mode", ""),
        };
        let left = duration(left);
        self.control
            .note(&message!("{finished} of {count} blocks {done}; the rest of the run will take {left}{how_sure}"));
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
