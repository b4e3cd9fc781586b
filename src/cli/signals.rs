//! Turns SIGINT and SIGTERM into a request to stop, and a second one into an exit.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{SigId, flag, low_level};

use super::status::INTERRUPTED;
use crate::{Error, Result};

/// `timeout` and job schedulers signal a process and then its group. Signals this close together count as one.
const ECHO: Duration = Duration::from_millis(100);

/// The handlers, which stay installed until this is dropped.
pub(super) struct Signals {
    pub(super) cancel: Arc<AtomicBool>,
    handlers: Vec<SigId>,
    /// Dropping it ends the thread that arms the exit.
    _watcher: mpsc::Sender<()>,
}

impl Signals {
    pub(super) fn install() -> Self {
        let cancel = Arc::<AtomicBool>::default();
        let armed = Arc::<AtomicBool>::default();
        // A signal that cannot be handled just ends the process, which the folder survives.
        let mut handlers = Vec::new();
        for signal in [SIGINT, SIGTERM] {
            handlers.extend(flag::register_conditional_shutdown(signal, INTERRUPTED.into(), armed.clone()));
            handlers.extend(flag::register(signal, cancel.clone()));
        }
        // Once handled, a limit on file size fails the write instead of killing the process.
        #[cfg(unix)]
        handlers.extend(flag::register(signal_hook::consts::SIGXFSZ, Arc::default()));

        let (watcher, alive) = mpsc::channel();
        let cancelled = cancel.clone();
        std::thread::spawn(move || {
            let mut seen = false;
            while alive.recv_timeout(ECHO) == Err(mpsc::RecvTimeoutError::Timeout) {
                armed.store(seen, Ordering::SeqCst);
                seen = cancelled.load(Ordering::SeqCst);
            }
        });
        Self { cancel, handlers, _watcher: watcher }
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.cancel.load(Ordering::SeqCst) { Err(Error::Interrupted) } else { Ok(()) }
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        for handler in self.handlers.drain(..) {
            low_level::unregister(handler);
        }
    }
}
