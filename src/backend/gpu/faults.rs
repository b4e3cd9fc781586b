//! The faults of real drivers, for tests to inject.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::context::Context;
use super::device::Gpu;
use crate::{Backend, DeviceSettings};

#[derive(Clone, Default)]
pub(crate) struct Faults {
    /// Replacements in the text of every shader.
    pub edits: Vec<(&'static str, &'static str)>,
    /// The edits spare a device without subgroups.
    pub only_with_subgroups: bool,
    /// Allocations of more than this fail.
    pub memory_bytes: Option<u64>,
    /// Once it is set, waiting for the device panics, as it does in wgpu when the device is lost.
    pub is_lost: Arc<AtomicBool>,
}

impl Faults {
    pub fn editing(from: &'static str, to: &'static str) -> Self {
        Self { edits: vec![(from, to)], ..Self::default() }
    }

    /// The first adapter, with these faults.
    pub fn open(self) -> Gpu {
        let mut gpu = Gpu::open(&DeviceSettings { backend: Backend::Gpu, ..Default::default() }).unwrap().unwrap();
        gpu.context.memory_bytes = self.memory_bytes.unwrap_or(u64::MAX);
        gpu.context.faults = self;
        gpu
    }

    pub(super) fn miscompile(&self, text: String, subgroups: bool) -> String {
        let edits = self.edits.iter().filter(|_| subgroups || !self.only_with_subgroups);
        edits.fold(text, |text, (from, to)| text.replace(from, to))
    }

    pub(super) fn before_poll(&self) {
        assert!(!self.is_lost.load(Relaxed), "Error in Device::poll: Parent device is lost");
    }
}

/// The name of every kernel in `shaders/`.
pub(crate) fn entry_points() -> Vec<String> {
    let mut paths = vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("shaders")];
    let mut names = Vec::new();
    while let Some(path) = paths.pop() {
        if let Ok(entries) = path.read_dir() {
            paths.extend(entries.map(|entry| entry.unwrap().path()));
            continue;
        }
        let name = |kernel: &str| kernel.split_once("fn ").unwrap().1.split_once('(').unwrap().0.to_owned();
        names.extend(std::fs::read_to_string(path).unwrap().split("@compute").skip(1).map(name));
    }
    assert!(!names.is_empty());
    names
}

impl Gpu {
    pub fn has_compiled(&self, entry: &str) -> bool {
        self.kernels.entries().contains(&entry)
    }
}

impl Context {
    pub(super) fn with_faults_of(mut self, other: &Self) -> Self {
        (self.faults, self.memory_bytes) = (other.faults.clone(), other.memory_bytes);
        self
    }
}
