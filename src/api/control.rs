//! Watching, stopping and resuming a run.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use super::message::Message;

type Listener<T> = Arc<dyn Fn(&T) + Send + Sync>;

/// What a run reports while it works.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A choice that the program made, as a sentence for the user.
    Note(String),
    /// How far the run has come.
    #[non_exhaustive]
    Progress {
        /// What it is doing, in a few words.
        stage: &'static str,
        /// The share that is done, from 0 to 1. It falls back when slow pixels turn out to need more.
        fraction: f64,
    },
}

/// The listener, the stop switch and the files of a run. The default has none of them.
#[derive(Clone, Default)]
#[must_use]
pub struct Control {
    pub(crate) listener: Option<Listener<Event>>,
    /// Takes the notes in place of `listener`, for a front end that spells settings in its own way.
    pub(crate) note_listener: Option<Listener<Message>>,
    pub(crate) cancel: Arc<AtomicBool>,
    pub(crate) checkpoint: Option<(PathBuf, Duration)>,
    pub(crate) resume: bool,
    pub(crate) model: Option<PathBuf>,
    /// These two are set for the fit alone. After the deadline it takes fewer rounds.
    pub(crate) draft: Option<Arc<dyn Draft>>,
    pub(crate) deadline: Option<Instant>,
}

/// What an unfinished fit has done, from one sitting to the next. A fit is a fixed sequence of estimates.
pub(crate) trait Draft: Send + Sync {
    /// Moves on to the next estimate. Returns the rounds of it that an earlier sitting took, and their outcome.
    fn next(&self) -> Option<(usize, Vec<f32>)>;

    /// Whether the outcome of an unfinished estimate should be kept now.
    fn is_due(&self) -> bool;

    /// The outcome of so many `rounds` of the present estimate.
    fn keep(&self, rounds: usize, values: &[f32]);
}

impl Control {
    /// Calls `listener` with each [`Event`], from any thread.
    pub fn on_event(mut self, listener: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        self.listener = Some(Arc::new(listener));
        self
    }

    /// Ends the run with [`Error::Interrupted`](crate::Error::Interrupted) soon after `flag` is set.
    pub fn cancel_on(mut self, flag: Arc<AtomicBool>) -> Self {
        self.cancel = flag;
        self
    }

    /// Replaces the file at `path` atomically every `interval`, and when the run is cancelled.
    ///
    /// The file stays when the run ends: remove it once the results are safe.
    pub fn checkpoint(mut self, path: impl Into<PathBuf>, interval: Duration) -> Self {
        self.checkpoint = Some((path.into(), interval));
        self
    }

    /// Goes on from the checkpoint if it exists. One that is damaged or of another problem is an error.
    pub fn resume(mut self, resume: bool) -> Self {
        self.resume = resume;
        self
    }

    /// Takes the fitted model from the file at `path`, or fits it and writes it there if the file does not exist.
    ///
    /// Shards that name one file sample one posterior, and only the first of them fits it. A file that is damaged or of
    /// another problem is an error.
    pub fn model(mut self, path: impl Into<PathBuf>) -> Self {
        self.model = Some(path.into());
        self
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancel.load(std::sync::atomic::Ordering::Relaxed)
    }

    pub(crate) fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }

    pub(crate) fn note(&self, note: &Message) {
        match &self.note_listener {
            Some(listener) => listener(note),
            None => self.emit(&Event::Note(note.to_string())),
        }
    }

    pub(crate) fn emit(&self, event: &Event) {
        if let Some(listener) = &self.listener {
            listener(event);
        }
    }
}

impl std::fmt::Debug for Control {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Control").field("checkpoint", &self.checkpoint).finish_non_exhaustive()
    }
}
