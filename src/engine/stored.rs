//! What a run's checkpoint means for the choice of a device. It can be resumed only where it was written.

use std::path::Path;
use std::time::SystemTime;

use crate::run::setup::Request;
use crate::store::checkpoint;
use crate::{Backend, Control};

/// Whether the checkpoint that the run resumes is a GPU's. `None` if it resumes none.
///
/// One that cannot be read counts as the CPU's, and the run then says what is wrong with it.
pub(super) fn resumes_on_gpu(Request { problem, control, .. }: Request) -> Option<bool> {
    let path = path_of(control).filter(|path| control.resume && path.exists())?;
    Some(checkpoint::backend(path, problem).is_ok_and(|backend| backend == Backend::Gpu))
}

/// Tells whether a run has come to depend on its checkpoint file.
pub(super) struct CheckpointWatch<'a> {
    control: &'a Control,
    before: Option<Stamp>,
}

/// The time and the length of a file.
type Stamp = (Option<SystemTime>, u64);

impl<'a> CheckpointWatch<'a> {
    pub fn start(control: &'a Control) -> Self {
        Self { control, before: stamp(control) }
    }

    /// The file, if the run has resumed or written it. One that an earlier run left was to be replaced anyway.
    pub fn in_use(&self) -> Option<&'a Path> {
        let now = stamp(self.control);
        path_of(self.control).filter(|_| now.is_some() && (self.control.resume || now != self.before))
    }
}

fn path_of(control: &Control) -> Option<&Path> {
    control.checkpoint.as_ref().map(|(path, _)| &**path)
}

fn stamp(control: &Control) -> Option<Stamp> {
    let metadata = path_of(control)?.metadata().ok()?;
    Some((metadata.modified().ok(), metadata.len()))
}
