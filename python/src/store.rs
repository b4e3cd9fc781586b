//! The finished frames or pieces of a result, in a folder.

use std::ops::Range;
use std::path::PathBuf;

use hld_gpu::binding::{self, Judged, Labels, Message};
use pyo3::prelude::*;

use crate::background::detached;
use crate::errors::exception;
use crate::job::Job;
use crate::options::from_json;
use crate::parts::Parts;

/// The start and the end along each axis: deep, down and across.
type Spans = [(usize, usize); 3];

fn ends(spans: [Range<usize>; 3]) -> Spans {
    spans.map(|span| (span.start, span.end))
}

#[pyclass(frozen, module = "hld_gpu._native")]
pub(crate) struct Store(binding::Parts);

#[pymethods]
impl Store {
    /// With `sides`, each frame is cut into pieces. A `probe` shows the problem, unless all frames are finished.
    /// Those may be the slices of a scan, which make a stack.
    #[new]
    #[pyo3(signature = (folder, frames, sides, probe, is_stack = false))]
    fn new(
        folder: PathBuf,
        frames: Option<usize>,
        sides: Option<[usize; 3]>,
        probe: Option<&Job>,
        is_stack: bool,
    ) -> PyResult<Self> {
        let Some(Job { problem, settings, device, .. }) = probe else {
            return Ok(Self(binding::frames(folder, frames.unwrap_or(1), is_stack)));
        };
        binding::parts(folder, (frames, sides), (problem, settings), device.memory).map(Self).map_err(exception)
    }

    /// The windows that show the camera of large data.
    #[staticmethod]
    fn probes(sides: [usize; 3]) -> Vec<Spans> {
        binding::probes(sides).into_iter().map(ends).collect()
    }

    #[staticmethod]
    fn memory_of_a_piece(memory: Option<u64>) -> Option<u64> {
        binding::memory_of_a_piece(memory)
    }

    /// What each part reads of its frame, unless that is all of it.
    fn windows(&self) -> Vec<Option<Spans>> {
        binding::windows(&self.0).into_iter().map(|window| window.map(ends)).collect()
    }

    fn checkpoint(&self, part: usize) -> PathBuf {
        self.0.checkpoint(part)
    }

    fn has(&self, part: usize, fingerprint: &str) -> PyResult<bool> {
        self.0.has(part, fingerprint).map_err(exception)
    }

    fn put(&self, py: Python<'_>, part: usize, fingerprint: String, parts: Parts) -> PyResult<()> {
        let posterior = parts.into_posterior(py)?;
        detached(py, || Ok(self.0.store(part, [fingerprint.clone(), fingerprint], &posterior)?))
    }

    fn get(&self, py: Python<'_>, part: usize) -> PyResult<Parts> {
        let posterior = detached(py, || Ok(self.0.load(part)?))?;
        let warnings = posterior.summary.warnings.iter().cloned().map(Message::from).collect();
        Parts::of(py, Judged { posterior, warnings })
    }

    /// That of the whole, as JSON.
    fn summary(&self, py: Python<'_>) -> PyResult<String> {
        Ok(serde_json::json!(detached(py, || Ok(self.0.summary()?))?).to_string())
    }

    /// Writes the result folder, and returns its summary. Both that and `labels` are JSON.
    fn save(&self, py: Python<'_>, labels: &str, directory: PathBuf) -> PyResult<String> {
        let labels = from_json::<Labels>(labels)?;
        Ok(serde_json::json!(detached(py, || labels.save_parts(&self.0, &directory))?).to_string())
    }
}
