//! A linear instrument, read from Python's arrays, and the way back to an operator that is Python code.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use hld_gpu::Problem;
use hld_gpu::binding::{self, ForeignOperator, InstrumentArrays, Result};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;

/// The attributes of `hld_gpu._reconstruct.Instrument`.
#[derive(FromPyObject)]
pub(crate) struct Instrument {
    shape: Vec<usize>,
    matrix: Option<PyBackedBytes>,
    caller: Option<Py<PyAny>>,
    regions: Option<PyBackedBytes>,
}

/// Calls a `hld_gpu._operator.Caller`.
pub(crate) struct Callback {
    /// Users' operators keep buffers of their own, so one thread calls at a time. It takes this before the GIL.
    caller: Mutex<Py<PyAny>>,
    sides: [usize; 2],
    exception: Mutex<Option<PyErr>>,
    is_stopped: AtomicBool,
}

impl Instrument {
    pub fn callback(&self, py: Python<'_>) -> PyResult<Option<Arc<Callback>>> {
        let Some(caller) = &self.caller else { return Ok(None) };
        let side = |name| caller.getattr(py, name)?.extract(py);
        Ok(Some(Arc::new(Callback {
            sides: [side("rows")?, side("columns")?],
            caller: Mutex::new(caller.clone_ref(py)),
            exception: Mutex::default(),
            is_stopped: AtomicBool::new(false),
        })))
    }

    pub fn problem(&self, data: &[u8], callback: Option<Arc<Callback>>) -> Result<Problem> {
        let foreign = callback.map(|callback| (callback.sides, callback as Arc<dyn ForeignOperator>));
        let (matrix, regions) = (self.matrix.as_deref(), self.regions.as_deref());
        InstrumentArrays { data, shape: &self.shape, matrix, foreign, regions }.into_problem()
    }

    pub fn truth(&self, npy: &[u8]) -> Result<hld_gpu::Array> {
        Ok(binding::read_truth(npy.to_vec(), binding::Units::Scaled, &self.shape)?)
    }
}

impl Callback {
    /// Raises what the operator has raised.
    pub fn check(&self) -> PyResult<()> {
        self.exception.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }

    /// Fails every call from now on, which ends the run at once.
    pub fn stop(&self) {
        self.is_stopped.store(true, Ordering::Release);
    }
}

impl ForeignOperator for Callback {
    fn apply(&self, count: usize, is_adjoint: bool, inputs: &[f32], outputs: &mut [f32]) {
        let caller = self.caller.lock().unwrap_or_else(PoisonError::into_inner);
        if self.has_failed() {
            return;
        }
        let outcome = Python::attach(|py| {
            let answer = caller.call1(py, (count, is_adjoint, PyBytes::new(py, bytemuck::cast_slice(inputs))))?;
            let (answer, room): (&[u8], &mut [u8]) = (answer.extract(py)?, bytemuck::cast_slice_mut(outputs));
            if answer.len() != room.len() {
                return Err(PyValueError::new_err("`operator` has changed its shape"));
            }
            room.copy_from_slice(answer);
            Ok(())
        });
        if let Err(exception) = outcome {
            *self.exception.lock().unwrap_or_else(PoisonError::into_inner) = Some(exception);
            self.stop();
        }
    }

    fn has_failed(&self) -> bool {
        self.is_stopped.load(Ordering::Acquire)
    }
}
