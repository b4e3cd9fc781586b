//! Runs the library on other threads, while the calling one releases the GIL, reports progress and hears signals.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use hld_gpu::{Control, Event, binding};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::callback::Callback;
use crate::errors::{exception, spell};
use crate::saving::Saving;

const TICK: Duration = Duration::from_millis(50);

/// Where the run stands, and the notes that Python has yet to see.
#[derive(Default)]
struct News {
    stage: &'static str,
    fraction: f64,
    notes: Vec<String>,
}

/// What goes with a run on the side of Python.
pub(crate) struct Watch<'a, 'py> {
    pub listener: &'a Bound<'py, PyAny>,
    pub saving: &'a Saving,
    pub callback: Option<&'a Callback>,
}

/// Calls `listener(stage, fraction, notes)` at every tick and at the end of `work`.
///
/// An exception from it, from a signal handler or from the operator cancels the work, and is raised once the work has
/// stopped.
pub(crate) fn watched<T: Send>(
    Watch { listener, saving, callback }: Watch,
    work: impl FnOnce(&Control) -> binding::Result<T> + Send,
) -> PyResult<T> {
    let py = listener.py();
    let cancel = Arc::<AtomicBool>::default();
    let news = Arc::new(Mutex::new(News { stage: "starting", ..News::default() }));
    let (for_progress, for_notes) = (news.clone(), news.clone());
    let control = saving.begin()?.cancel_on(cancel.clone()).on_event(move |event| {
        if let Event::Progress { stage, fraction, .. } = event {
            let mut news = for_progress.lock().unwrap_or_else(PoisonError::into_inner);
            (news.stage, news.fraction) = (stage, *fraction);
        }
    });
    let control = binding::on_note(control, move |note| {
        for_notes.lock().unwrap_or_else(PoisonError::into_inner).notes.push(spell(note));
    });
    let tell = || {
        let told = {
            let mut news = news.lock().unwrap_or_else(PoisonError::into_inner);
            (news.stage, news.fraction, std::mem::take(&mut news.notes))
        };
        callback.map_or(Ok(()), Callback::check)?;
        py.check_signals().and_then(|()| listener.call1(told)).map(drop)
    };

    let (caller, done) = (thread::current(), AtomicBool::new(false));
    thread::scope(|scope| {
        let worker = thread::Builder::new().spawn_scoped(scope, || {
            let outcome = work(&control);
            done.store(true, Ordering::Release);
            caller.unpark();
            outcome
        })?;
        let heard = loop {
            py.detach(|| thread::park_timeout(TICK));
            // A panic ends the thread without setting the flag.
            let is_last = done.load(Ordering::Acquire) || worker.is_finished();
            let heard = tell();
            if is_last || heard.is_err() {
                break heard;
            }
        };
        cancel.store(true, Ordering::Relaxed);
        // A checkpoint needs the operator until the chains have paused.
        callback.filter(|_| heard.is_err() && saving.checkpoint.is_none()).into_iter().for_each(Callback::stop);
        let outcome = py.detach(|| worker.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        heard.and_then(|()| outcome.map_err(exception))
    })
}

/// Runs `work` without the GIL, on threads of its own: those of rayon's global pool would be missing after a fork.
pub(crate) fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> binding::Result<T> + Send) -> PyResult<T> {
    py.detach(|| rayon::ThreadPoolBuilder::new().build().map(|threads| threads.install(work)))
        .map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?
        .map_err(exception)
}
