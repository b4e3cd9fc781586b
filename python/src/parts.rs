//! A result as plain Python data, which can be pickled, and the way back for saving and drawing it.

use std::path::PathBuf;
use std::sync::Arc;

use hld_gpu::binding::{self, Judged, Labels};
use hld_gpu::{Array, Posterior};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::background::detached;
use crate::errors::{exception, spell};
use crate::options::from_json;

/// A shape and its `f32` values. NumPy can write to a `bytearray` without copying it.
type Buffer = (Vec<usize>, Py<PyByteArray>);

/// A dictionary on the Python side.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Parts {
    mean: Buffer,
    std: Buffer,
    mode: Buffer,
    prior: Option<Buffer>,
    noise: Option<Buffer>,
    residual: Option<Buffer>,
    ess: Buffer,
    rhat: Buffer,
    observed: Buffer,
    quantiles: Vec<(f64, Buffer)>,
    draws: Option<Buffer>,
    /// As JSON.
    traces: String,
    /// As JSON.
    regions: String,
    /// As JSON.
    contrasts: String,
    /// As JSON.
    sources: String,
    psf: Option<Buffer>,
    complex: Option<Buffer>,
    coils: Option<Buffer>,
    /// As JSON.
    set_aside: String,
    /// As JSON.
    summary: String,
    /// Those of the summary, with keywords in place of flags.
    warnings: Vec<String>,
}

impl Parts {
    pub(crate) fn of(py: Python<'_>, Judged { posterior, warnings }: Judged) -> PyResult<Self> {
        // Each map is freed as soon as it is copied.
        let buffer = |array: Array| -> PyResult<Buffer> {
            let bytes: &[u8] = bytemuck::cast_slice(array.values());
            let copy = PyByteArray::new_with(py, bytes.len(), |copy| {
                copy.copy_from_slice(bytes);
                Ok(())
            })?;
            Ok((array.shape().to_vec(), copy.unbind()))
        };
        let quantiles = posterior.quantiles.into_iter().map(|(probability, map)| Ok((probability, buffer(map)?)));
        Ok(Self {
            mean: buffer(posterior.mean)?,
            std: buffer(posterior.std)?,
            mode: buffer(posterior.mode)?,
            prior: posterior.prior.map(buffer).transpose()?,
            noise: posterior.noise.map(buffer).transpose()?,
            residual: posterior.residual.map(buffer).transpose()?,
            ess: buffer(posterior.ess)?,
            rhat: buffer(posterior.rhat)?,
            observed: buffer(Arc::unwrap_or_clone(posterior.observed))?,
            quantiles: quantiles.collect::<PyResult<_>>()?,
            draws: posterior.draws.map(buffer).transpose()?,
            traces: serde_json::json!(posterior.traces).to_string(),
            regions: serde_json::json!(posterior.regions).to_string(),
            contrasts: serde_json::json!(posterior.contrasts).to_string(),
            sources: serde_json::json!(posterior.sources).to_string(),
            psf: posterior.psf.map(buffer).transpose()?,
            complex: posterior.complex.map(buffer).transpose()?,
            coils: posterior.coils.map(buffer).transpose()?,
            set_aside: serde_json::json!(posterior.set_aside).to_string(),
            summary: serde_json::json!(posterior.summary).to_string(),
            warnings: warnings.iter().map(spell).collect(),
        })
    }

    pub(crate) fn into_posterior(self, py: Python<'_>) -> PyResult<Posterior> {
        let array = |(shape, bytes): Buffer| {
            Array::new(&shape, bytemuck::pod_collect_to_vec(&bytes.bind(py).to_vec())).map_err(exception)
        };
        let [mean, std, mode, ess, rhat, observed] =
            [self.mean, self.std, self.mode, self.ess, self.rhat, self.observed].map(array);
        let mut posterior = binding::assemble([mean?, std?, mode?, ess?, rhat?, observed?], from_json(&self.summary)?);
        for (probability, map) in self.quantiles {
            posterior.quantiles.push((probability, array(map)?));
        }
        posterior.prior = self.prior.map(array).transpose()?;
        posterior.noise = self.noise.map(array).transpose()?;
        posterior.residual = self.residual.map(array).transpose()?;
        posterior.draws = self.draws.map(array).transpose()?;
        posterior.traces = from_json(&self.traces)?;
        posterior.regions = from_json(&self.regions)?;
        posterior.contrasts = from_json(&self.contrasts)?;
        posterior.sources = from_json(&self.sources)?;
        posterior.psf = self.psf.map(array).transpose()?;
        posterior.complex = self.complex.map(array).transpose()?;
        posterior.coils = self.coils.map(array).transpose()?;
        posterior.set_aside = from_json(&self.set_aside)?;
        Ok(posterior)
    }
}

/// Writes the result folder. `labels` is JSON.
#[pyfunction]
pub(crate) fn save(py: Python<'_>, parts: Parts, labels: &str, directory: PathBuf) -> PyResult<()> {
    let (posterior, labels) = (parts.into_posterior(py)?, from_json::<Labels>(labels)?);
    detached(py, || labels.save(&posterior, &directory))
}

/// The values of the finished picture.
#[pyfunction]
pub(crate) fn restored(py: Python<'_>, parts: Parts) -> PyResult<Py<PyByteArray>> {
    Ok(PyByteArray::new(py, bytemuck::cast_slice(parts.into_posterior(py)?.restored().values())).unbind())
}

/// The content of `overview.png`. `labels` is JSON.
#[pyfunction]
pub(crate) fn overview_png(py: Python<'_>, parts: Parts, labels: &str) -> PyResult<Vec<u8>> {
    let (posterior, labels) = (parts.into_posterior(py)?, from_json::<Labels>(labels)?);
    detached(py, || labels.overview_png(&posterior))
}
