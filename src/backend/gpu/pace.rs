//! How many steps go into one submission, from the timings of earlier ones.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::program::Program;
use crate::model::target::Target;

/// How long one submission should take. Windows resets a GPU after 2 s, and macOS can do so much sooner.
const SUBMISSION: Duration = Duration::from_millis(50);
/// Nothing ends a software driver's, and each costs the host as much as a card's does.
const SUBMISSION_TO_SOFTWARE: Duration = Duration::from_millis(400);
/// Updates in the first submission, before any has been timed.
const FIRST_UPDATES: f64 = 4e6;
/// The most by which one timing lengthens the submissions, since it may be a fluke.
const GROWTH: f64 = 4.0;

/// The pace of each program that has run on a device. It outlasts waves, passes and runs.
pub(super) struct Paces {
    submission: Duration,
    known: Mutex<HashMap<u64, Arc<Pace>>>,
}

pub(super) struct Pace {
    submission: Duration,
    work_per_step: usize,
    latest: Mutex<Option<Stretch>>,
}

/// So many steps of so many chains fit in a submission.
#[derive(Clone, Copy)]
struct Stretch {
    steps: f64,
    chains: usize,
}

impl Paces {
    pub fn new(is_software: bool) -> Self {
        Self { submission: if is_software { SUBMISSION_TO_SOFTWARE } else { SUBMISSION }, known: Mutex::default() }
    }

    pub fn of(&self, program: &Program, target: &Target) -> Arc<Pace> {
        let work_per_step = target.work_per_step();
        let mut hasher = DefaultHasher::new();
        work_per_step.hash(&mut hasher);
        for dispatch in program.dispatches() {
            (&dispatch.source, dispatch.entry, bytemuck::bytes_of(&dispatch.op)).hash(&mut hasher);
        }
        let mut paces = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        paces.entry(hasher.finish()).or_insert_with(|| Arc::new(Pace::new(self.submission, work_per_step))).clone()
    }
}

impl Pace {
    fn new(submission: Duration, work_per_step: usize) -> Self {
        Self { submission, work_per_step, latest: Mutex::default() }
    }

    /// At least 1.
    pub fn steps(&self, chains: usize) -> u32 {
        let untimed = FIRST_UPDATES / (chains * self.work_per_step) as f64;
        // Fewer chains may leave the device partly idle, so their steps are not taken to be any quicker.
        let timed = |latest: Stretch| latest.steps * (latest.chains as f64 / chains as f64).min(1.0);
        (self.latest().map_or(untimed, timed) as u32).max(1)
    }

    /// A submission of so many `steps` of so many `chains` `took` this long.
    pub fn record(&self, chains: usize, steps: u32, took: Duration) {
        let fitting = f64::from(steps) * self.submission.as_secs_f64() / took.as_secs_f64().max(1e-6);
        let present = f64::from(self.steps(chains));
        // One that was cut very short has timed little but the cost of submitting.
        let least = if took < self.submission / 10 { present } else { 0.0 };
        let steps = fitting.clamp(least, GROWTH * present);
        *self.latest() = Some(Stretch { steps, chains });
    }

    fn latest(&self) -> MutexGuard<'_, Option<Stretch>> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::backend::gpu::stages::Abilities;
    use crate::scheme::schedule::Transition;
    use crate::testing::cases::{self, Case};
    use crate::{Operators, Sampler};

    #[test]
    fn submissions_grow_with_care_and_shrink_at_once() {
        let pace = Pace::new(SUBMISSION, 1000);
        assert_eq!(pace.steps(100), 40);
        pace.record(100, 40, SUBMISSION / 100);
        assert_eq!(pace.steps(100), 160);
        pace.record(100, 160, SUBMISSION / 2);
        assert_eq!([10, 100, 400].map(|chains| pace.steps(chains)), [320, 320, 80]);
        pace.record(100, 1, SUBMISSION / 50);
        assert_eq!(pace.steps(100), 320);
        pace.record(100, 320, SUBMISSION * 1000);
        assert_eq!(pace.steps(100), 1);
    }

    #[test]
    fn a_program_keeps_its_pace_and_lends_it_to_no_other() {
        let case = Case::new(cases::inpaint(&[40, 37]), json!({"wavelets": ["haar", "dct32"]}));
        let (target, paces) = (case.target(), Paces::new(false));
        let pace = |basis: usize| {
            let program = Program::new(
                target,
                target.prior.bases[basis],
                (Sampler::Hld, Transition::Plain),
                Operators::Device,
                Abilities::least(false),
            );
            paces.of(&program.unwrap().0, target)
        };
        let untimed = pace(0).steps(8);
        pace(0).record(8, 10, SUBMISSION / 2);
        assert_eq!([pace(0).steps(8), pace(1).steps(8)], [20, untimed]);
    }
}
