//! An image and the arrays that go with it, read from Python's.

use hld_gpu::binding::{self, ImageArrays, MaskRule, OwnGuide, Posed, Result, Units};
use hld_gpu::{Array, Settings, Task};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::options::keywords;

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
    sources: Option<PyBackedBytes>,
    pub header: Option<String>,
    pub corner: [usize; 3],
    simulate: bool,
    missing: Option<f64>,
    /// All three as JSON.
    geometry: String,
    reading: String,
    measuring: String,
}

impl Imaging {
    fn units(&self) -> Units {
        if self.is_raw { Units::Raw } else { Units::Scaled }
    }

    pub fn problem(&self, task: Task, image: &[u8], guide: OwnGuide, settings: &mut Settings) -> Result<Posed> {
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
            sources: self.sources.as_deref(),
            header: self.header.as_deref(),
            guide,
            geometry: keywords(&self.geometry)?,
            reading: keywords(&self.reading)?,
            measuring: keywords(&self.measuring)?,
            simulate: self.simulate,
            missing: self.missing,
        };
        arrays.into_problem(task, settings)
    }

    /// The true image.
    pub fn truth(&self, npy: &[u8], shape: &[usize]) -> Result<Array> {
        Ok(binding::read_truth(npy.to_vec(), (self.units(), keywords(&self.reading)?), shape)?)
    }
}
