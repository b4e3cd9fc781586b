//! Keeps the last engine for the next call, since opening a GPU and compiling its shaders is slow.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use hld_gpu::{Backend, Control, DeviceSettings, Engine, binding};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::background::{self, Watch};

struct Idle {
    process: u32,
    device: DeviceSettings,
    engine: Engine,
}

/// A call takes the engine out, so no two threads share one. Nobody waits for the lock, which a fork may leave held.
static IDLE: Mutex<Option<Idle>> = Mutex::new(None);
/// The process that has opened a GPU, or 0.
static GPU_OWNER: AtomicU32 = AtomicU32::new(0);

/// Runs `work` in the background on an engine for `device`. After an error the engine, which may be lost, is closed.
pub(crate) fn run<T: Send>(
    device: &DeviceSettings,
    watch: Watch,
    work: impl FnOnce(&Engine, &Control) -> binding::Result<T> + Send,
) -> PyResult<T> {
    if device.backend != Backend::Cpu {
        require_gpu_access()?;
    }
    background::watched(watch, |control| {
        let process = std::process::id();
        let engine = match swap(None).filter(|idle| idle.device == *device) {
            Some(idle) => idle.engine,
            None => binding::open(device)?,
        };
        // A run may be the one that opens the GPU.
        let note_owner = || binding::has_gpu(&engine).then(|| GPU_OWNER.store(process, Ordering::Relaxed));
        note_owner();
        let outcome = work(&engine, control);
        note_owner();
        let outcome = outcome?;
        // A run that fell back to the CPU succeeds even so.
        if !binding::has_lost_gpu(&engine) {
            swap(Some(Idle { process, device: device.clone(), engine }));
        }
        Ok(outcome)
    })
}

/// Graphics drivers hang or crash in the fork of a process that has used them.
pub(crate) fn require_gpu_access() -> PyResult<()> {
    if [0, std::process::id()].contains(&GPU_OWNER.load(Ordering::Relaxed)) {
        return Ok(());
    }
    Err(PyRuntimeError::new_err(
        "this process was forked from one that has used the GPU; start it with \"spawn\", or pass backend=\"cpu\"",
    ))
}

fn swap(new: Option<Idle>) -> Option<Idle> {
    let old = std::mem::replace(&mut *IDLE.try_lock().ok()?, new)?;
    if old.process == std::process::id() {
        return Some(old);
    }
    // Its threads and its device stayed in the parent, so even dropping it could hang.
    std::mem::forget(old);
    None
}
