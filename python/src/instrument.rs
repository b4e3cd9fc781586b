//! A linear instrument, read from Python's arrays.

use std::sync::Arc;

use hld_gpu::Problem;
use hld_gpu::binding::{self, ForeignOperator, InstrumentArrays, OwnGuide, Result};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::callback::Callback;
use crate::options::keywords;

/// The attributes of `hld_gpu._reconstruct.Instrument`.
#[derive(FromPyObject)]
pub(crate) struct Instrument {
    shape: Vec<usize>,
    matrix: Option<PyBackedBytes>,
    pub caller: Option<Py<PyAny>>,
    coils: Option<PyBackedBytes>,
    flats: Option<PyBackedBytes>,
    darks: Option<PyBackedBytes>,
    centre: Option<f64>,
    regions: Option<PyBackedBytes>,
    /// Both as JSON.
    angles: String,
    measuring: String,
}

impl Instrument {
    pub fn problem(&self, data: &[u8], callback: Option<Arc<Callback>>, guide: OwnGuide) -> Result<Problem> {
        let foreign = callback.and_then(|callback| Some((callback.sides?, callback as Arc<dyn ForeignOperator>)));
        let (matrix, regions) = (self.matrix.as_deref(), self.regions.as_deref());
        InstrumentArrays {
            data,
            shape: &self.shape,
            matrix,
            foreign,
            coils: self.coils.as_deref(),
            angles: keywords(&self.angles)?,
            fields: [self.flats.as_deref(), self.darks.as_deref()],
            centre: self.centre,
            regions,
            measuring: keywords(&self.measuring)?,
            guide,
        }
        .into_problem()
    }

    pub fn truth(&self, npy: &[u8]) -> Result<hld_gpu::Array> {
        Ok(binding::read_truth(npy.to_vec(), (binding::Units::Scaled, Default::default()), &self.shape)?)
    }
}
