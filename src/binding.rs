//! What the Python package needs beyond the public API. It is built from the same source, so nothing here is promised.

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;

use crate::io::Depth;
pub use crate::io::memory::{apply_mask, read_design, read_image, read_line, read_psf};
use crate::report::{self, Context};
use crate::{Array, DeviceSettings, Engine, Posterior, Result, Settings, Summary};

/// Checks the settings without starting a run.
pub fn validate(settings: &Settings, device: &DeviceSettings) -> Result<()> {
    settings.validate().and_then(|()| device.validate())
}

/// Whether the engine holds a GPU open.
pub fn has_gpu(engine: &Engine) -> bool {
    engine.gpu.is_some()
}

/// A result with no quantiles, draws or traces yet, from its mean, deviation, mode, ESS, R-hat and data.
pub fn assemble([mean, std, mode, ess, rhat, observed]: [Array; 6], summary: Summary) -> Posterior {
    let (observed, quantiles, traces) = (Arc::new(observed), Vec::new(), Vec::new());
    Posterior { mean, std, quantiles, mode, ess, rhat, observed, draws: None, traces, summary }
}

/// What the pictures and tables take from the input: its depth, and the names of a regression's predictors.
#[derive(Debug, Deserialize)]
pub struct Labels {
    depth: Depth,
    names: Vec<String>,
}

impl Labels {
    /// As [`Posterior::save`].
    pub fn save(self, posterior: &Posterior, dir: &Path) -> Result<()> {
        posterior.save_with(&self.into_context(), dir)
    }

    /// As [`Posterior::overview_png`].
    pub fn overview_png(self, posterior: &Posterior) -> Result<Vec<u8>> {
        report::overview_png(posterior, &self.into_context())
    }

    fn into_context(self) -> Context {
        Context { depth: self.depth, names: self.names, ..Context::default() }
    }
}
