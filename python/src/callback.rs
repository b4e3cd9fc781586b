//! The way back to Python code: a user's operator and a user's denoiser.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use hld_gpu::Array;
use hld_gpu::binding::{ForeignDenoiser, ForeignOperator};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

/// Calls a `hld_gpu._operator.Caller` and a `hld_gpu._denoiser.Denoising`.
pub(crate) struct Callback {
    /// Users' code keeps buffers of its own, so one thread calls at a time. It takes this before the GIL.
    turn: Mutex<()>,
    operator: Option<Py<PyAny>>,
    denoiser: Option<Py<PyAny>>,
    /// The rows and the columns of the operator.
    pub sides: Option<[usize; 2]>,
    exception: Mutex<Option<PyErr>>,
    is_stopped: AtomicBool,
}

impl Callback {
    /// `None` if there is neither.
    pub fn new(py: Python<'_>, operator: Option<&Py<PyAny>>, denoiser: Option<&Py<PyAny>>) -> PyResult<Option<Self>> {
        let sides = |caller: &Py<PyAny>| -> PyResult<_> {
            Ok([caller.getattr(py, "rows")?.extract(py)?, caller.getattr(py, "columns")?.extract(py)?])
        };
        let sides = operator.map(sides).transpose()?;
        let [operator, denoiser] = [operator, denoiser].map(|code| code.map(|code| code.clone_ref(py)));
        let (turn, exception, is_stopped) = Default::default();
        Ok((operator.is_some() || denoiser.is_some()).then_some(Self {
            turn,
            operator,
            denoiser,
            sides,
            exception,
            is_stopped,
        }))
    }

    pub fn has_denoiser(&self) -> bool {
        self.denoiser.is_some()
    }

    /// Raises what the user's code has raised.
    pub fn check(&self) -> PyResult<()> {
        self.exception.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }

    /// Fails every call from now on, which ends the run at once.
    pub fn stop(&self) {
        self.is_stopped.store(true, Ordering::Release);
    }

    /// Writes the floats that `call` returns as bytes to the `outputs`. `None` if it fails.
    fn call(&self, outputs: &mut [f32], call: impl FnOnce(Python<'_>) -> PyResult<Py<PyAny>>) -> Option<()> {
        let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
        if self.has_failed() {
            return None;
        }
        let outcome = Python::attach(|py| {
            let answer = call(py)?;
            let (answer, room): (&[u8], &mut [u8]) = (answer.extract(py)?, bytemuck::cast_slice_mut(outputs));
            if answer.len() != room.len() {
                return Err(PyValueError::new_err("`operator` has changed its shape"));
            }
            room.copy_from_slice(answer);
            Ok(())
        });
        let keep = |exception| {
            *self.exception.lock().unwrap_or_else(PoisonError::into_inner) = Some(exception);
            self.stop();
        };
        outcome.map_err(keep).ok()
    }
}

impl ForeignOperator for Callback {
    fn apply(&self, count: usize, is_adjoint: bool, inputs: &[f32], outputs: &mut [f32]) {
        if let Some(operator) = &self.operator {
            self.call(outputs, |py| {
                operator.call1(py, (count, is_adjoint, PyBytes::new(py, bytemuck::cast_slice(inputs))))
            });
        }
    }

    fn has_failed(&self) -> bool {
        self.is_stopped.load(Ordering::Acquire)
    }
}

impl ForeignDenoiser for Callback {
    fn denoise(&self, image: Array, sigma: f64) -> Option<Array> {
        let (denoiser, mut clean) = (self.denoiser.as_ref()?, Array::zeros(image.shape()));
        let call = |py: Python<'_>| {
            denoiser.call1(py, (image.shape().to_vec(), PyBytes::new(py, bytemuck::cast_slice(image.values())), sigma))
        };
        self.call(clean.values_mut(), call).map(|()| clean)
    }
}
