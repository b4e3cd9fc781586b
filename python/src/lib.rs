//! `hld_gpu._native`: the library's calls, for the typed Python in `hld_gpu/` to wrap.
//!
//! Arrays come in as `.npy` bytes, so that they pass through the very readers that the command line uses.

mod background;
mod callback;
mod engine;
mod errors;
mod imaging;
mod instrument;
mod job;
mod options;
mod parts;
mod regression;
mod saving;
mod store;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::job::Job;
    #[pymodule_export]
    use crate::parts::{overview_png, restored, save};
    #[pymodule_export]
    use crate::regression::predictors;
    #[pymodule_export]
    use crate::store::Store;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the `hld-gpu` command and returns its exit status.
    #[pyfunction]
    fn main(py: Python<'_>, args: Vec<OsString>) -> u8 {
        py.detach(|| hld_gpu::cli::main(args))
    }

    /// The name, graphics API and kind of each GPU.
    #[pyfunction]
    fn adapters(py: Python<'_>) -> PyResult<Vec<(String, String, String)>> {
        crate::engine::require_gpu_access()?;
        Ok(py.detach(hld_gpu::adapters).into_iter().map(|adapter| (adapter.name, adapter.api, adapter.kind)).collect())
    }
}
