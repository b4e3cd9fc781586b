//! The queue of a GPU, with an account of when it had work.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::backend::device::Activity;

#[derive(Clone)]
pub(super) struct Submission {
    /// `None` if the submission failed, which the error handler then records.
    pub index: Option<wgpu::SubmissionIndex>,
    /// Counts from 1.
    number: u64,
}

pub(super) struct Queue {
    queue: wgpu::Queue,
    ledger: Mutex<Ledger>,
}

/// Work counts as in flight from its submission until the host has seen it finish.
#[derive(Default)]
struct Ledger {
    submitted: u64,
    finished: u64,
    busy_since: Option<Instant>,
    /// Without the stretch that began at `busy_since`.
    activity: Activity,
}

impl Queue {
    pub fn new(queue: wgpu::Queue) -> Self {
        Self { queue, ledger: Mutex::default() }
    }

    pub fn submit(&self, commands: impl IntoIterator<Item = wgpu::CommandBuffer>) -> Submission {
        // The lock keeps the numbers in the order of the queue.
        let mut ledger = self.ledger();
        let number = ledger.submit(Instant::now());
        Submission { index: self.queue.submit(commands), number }
    }

    pub fn write_buffer(&self, buffer: &wgpu::Buffer, offset: u64, bytes: &[u8]) {
        self.queue.write_buffer(buffer, offset, bytes);
    }

    /// The host has waited for `submission`.
    pub fn note_finished(&self, submission: &Submission) {
        self.ledger().finish(submission.number, Instant::now());
    }

    pub fn activity(&self) -> Activity {
        self.ledger().activity_at(Instant::now())
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ledger {
    fn submit(&mut self, now: Instant) -> u64 {
        self.busy_since.get_or_insert(now);
        self.submitted += 1;
        self.submitted
    }

    fn finish(&mut self, number: u64, now: Instant) {
        if number > self.finished && number == self.submitted {
            self.activity = self.activity_at(now);
            self.activity.round_trips += 1;
            self.busy_since = None;
        }
        self.finished = self.finished.max(number);
    }

    fn activity_at(&self, now: Instant) -> Activity {
        let open = self.busy_since.map_or(0.0, |since| now.duration_since(since).as_secs_f64());
        Activity { busy_seconds: self.activity.busy_seconds + open, ..self.activity }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn overlapping_work_counts_once_and_only_an_empty_queue_makes_a_round_trip() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let read = |ledger: &Ledger, seconds| {
            let Activity { busy_seconds, round_trips } = ledger.activity_at(at(seconds));
            (busy_seconds, round_trips)
        };
        let mut ledger = Ledger::default();
        let [first, second] = [1, 2].map(|seconds| ledger.submit(at(seconds)));
        ledger.finish(first, at(3));
        assert_eq!(read(&ledger, 4), (3.0, 0));
        ledger.finish(second, at(5));
        ledger.finish(second, at(6));
        assert_eq!(read(&ledger, 9), (4.0, 1));
        let third = ledger.submit(at(10));
        ledger.finish(third, at(12));
        assert_eq!(read(&ledger, 20), (6.0, 2));
    }
}
