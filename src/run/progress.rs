//! What a run has done so far, its clock, and its checkpoints.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::state::RunState;
use crate::api::failure::{Failure, Result};
use crate::api::message::{Message, message};
use crate::fit::model::FittedModel;
use crate::stats::sums::RegionStatistics;
use crate::store::checkpoint::{self, Arrays};
use crate::store::draft;
use crate::store::records::v1;
use crate::{Control, Error};

const NO_ROOM: [ErrorKind; 3] = [ErrorKind::StorageFull, ErrorKind::QuotaExceeded, ErrorKind::FileTooLarge];

/// With the statistics of the present region, this is all that changes in a run.
pub(super) struct Progress {
    pub state: RunState,
    pub arrays: Arrays,
}

#[derive(Clone, Copy)]
pub(super) struct Clock {
    pub started: Instant,
    /// Wall time before a resumption.
    pub earlier_seconds: f64,
}

impl Clock {
    pub fn seconds(&self) -> f64 {
        self.earlier_seconds + self.started.elapsed().as_secs_f64()
    }
}

/// Decides when to write a checkpoint, and holds the parts of it that never change.
pub(super) struct Checkpointer<'a> {
    pub control: &'a Control,
    pub clock: Clock,
    pub identity: v1::Identity,
    /// The settings that the user left alone.
    pub defaulted: Vec<String>,
    pub model: Arc<FittedModel>,
    pub region_values: usize,
    /// Nanoseconds from the start of the clock to the last checkpoint.
    pub last_saved: AtomicU64,
    /// The warning, if a checkpoint did not fit the disk.
    pub shortage: OnceLock<Message>,
}

impl Checkpointer<'_> {
    pub fn is_due(&self) -> bool {
        let since = || self.clock.started.elapsed().as_nanos().saturating_sub(self.last_saved.load(Relaxed).into());
        self.control.checkpoint.as_ref().is_some_and(|(_, interval)| since() >= interval.as_nanos())
    }

    /// Once a checkpoint holds the whole fit, or the run is over.
    pub fn remove_draft(&self) {
        self.control.checkpoint.iter().for_each(|(path, _)| drop(std::fs::remove_file(draft::path(path))));
    }

    /// Writes a checkpoint if one is due, and ends the run if it was cancelled.
    pub fn save_if_due(&self, progress: &Progress, present: Option<&RegionStatistics>) -> Result<()> {
        let cancelled = self.control.is_cancelled();
        if let Some((path, _)) = self.control.checkpoint.as_ref().filter(|_| cancelled || self.is_due()) {
            let state = progress.state.to_record(&self.model.scales, self.region_values, self.clock.seconds());
            let written = checkpoint::write(
                path,
                (&self.identity, &self.defaulted, &self.model.to_stored()),
                state,
                &progress.arrays,
                present,
            );
            match written {
                Ok(()) => self.remove_draft(),
                Err(Failure { error: Error::File { cause, .. }, .. })
                    if !cancelled && NO_ROOM.contains(&cause.kind()) =>
                {
                    let warning =
                        message!("a checkpoint did not fit the disk ({cause}), so the run went on without it");
                    if self.shortage.set(warning.clone()).is_ok() {
                        self.control.note(&warning);
                    }
                }
                Err(failure) => return Err(failure),
            }
            self.last_saved.store(self.clock.started.elapsed().as_nanos() as u64, Relaxed);
        }
        if cancelled { Err(Error::Interrupted.into()) } else { Ok(()) }
    }
}
