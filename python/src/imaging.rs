//! An image and the arrays that go with it, read from Python's.

use hld_gpu::binding::{self, Geometry, ImageArrays, MaskRule, OwnGuide, Posed, Reading, Result, Units};
use hld_gpu::{Array, Error, Settings, Task};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

/// The attributes of `hld_gpu._request.Imaging`.
#[derive(FromPyObject)]
pub(crate) struct Imaging {
    full_scale: f64,
    is_raw: bool,
    variance: Option<PyBackedBytes>,
    mask: Option<PyBackedBytes>,
    invert_mask: bool,
    mask_threshold: Option<f64>,
    psf: Option<PyBackedBytes>,
    blur: Option<f64>,
    mend_psf: bool,
    regions: Option<PyBackedBytes>,
    simulate: bool,
    missing: Option<f64>,
    /// Both as JSON.
    geometry: String,
    reading: String,
}

impl Imaging {
    fn units(&self) -> Units {
        if self.is_raw { Units::Raw } else { Units::Scaled }
    }

    fn reading(&self) -> Result<Reading> {
        Ok(serde_json::from_str(&self.reading).map_err(|cause| Error::Setting(cause.to_string()))?)
    }

    pub fn problem(&self, task: Task, image: &[u8], guide: OwnGuide, settings: &mut Settings) -> Result<Posed> {
        let geometry: Geometry =
            serde_json::from_str(&self.geometry).map_err(|cause| Error::Setting(cause.to_string()))?;
        let arrays = ImageArrays {
            image,
            full_scale: self.full_scale,
            units: self.units(),
            variance: self.variance.as_deref(),
            mask: self.mask.as_deref(),
            rule: MaskRule { invert: self.invert_mask, threshold: self.mask_threshold },
            psf: self.psf.as_deref(),
            blur: self.blur,
            mend_psf: self.mend_psf,
            regions: self.regions.as_deref(),
            guide,
            geometry,
            reading: self.reading()?,
            simulate: self.simulate,
            missing: self.missing,
        };
        arrays.into_problem(task, settings)
    }

    /// The true image.
    pub fn truth(&self, npy: &[u8], shape: &[usize]) -> Result<Array> {
        Ok(binding::read_truth(npy.to_vec(), (self.units(), self.reading()?), shape)?)
    }
}
