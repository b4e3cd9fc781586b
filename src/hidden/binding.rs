//! What the Python package needs beyond the public API. It is built from the same source, so nothing here is promised.
//!
//! The calls that mirror public ones return a [`Failure`], from which Python spells the settings as its keywords.

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;

pub use crate::api::failure::Failure;
pub use crate::api::message::{Flag, Message, Part};
pub use crate::api::problem::ForeignDenoiser;
pub use crate::api::sensing::ForeignOperator;
use crate::io::Depth;
pub use crate::io::memory::{ImageArrays, InstrumentArrays, OwnGuide, Posed, read_line, read_truth};
pub use crate::io::{Geometry, MaskRule, Reading, Units};
use crate::report::{self, Context};
use crate::run::setup::Request;
pub use crate::run::verdict::Judged;
use crate::{Array, Control, DeviceSettings, Engine, Posterior, Problem, Settings, Shard, Summary, Wavelet};

/// The result of a call here.
pub type Result<T> = std::result::Result<T, Failure>;

/// Checks the settings without starting a run.
pub fn validate(settings: &Settings, device: &DeviceSettings) -> Result<()> {
    settings.validate().and_then(|()| device.validate())
}

/// As `--wavelet` does.
pub fn with_bases(settings: Settings, bases: &[Wavelet]) -> Settings {
    settings.with_bases(bases)
}

/// As [`Engine::new`].
pub fn open(device: &DeviceSettings) -> Result<Engine> {
    Engine::open(device)
}

/// As [`Engine::sample_with`].
pub fn sample(engine: &Engine, problem: &Problem, settings: &Settings, control: &Control) -> Result<Judged> {
    engine.run(Request { problem, settings, control, shard: None })
}

/// As [`Engine::sample_shard`].
pub fn sample_shard(
    engine: &Engine,
    problem: &Problem,
    settings: &Settings,
    control: &Control,
    shard: Shard,
    share: &Path,
) -> Result<Summary> {
    engine.run_shard(Request { problem, settings, control, shard: Some(shard) }, share)
}

/// Writes the file of [`Control::model`] as that `shard` would, and samples nothing.
pub fn fit(engine: &Engine, problem: &Problem, settings: &Settings, control: &Control, shard: Shard) -> Result<()> {
    engine.fit(Request { problem, settings, control, shard: Some(shard) })
}

/// As [`crate::merge`].
pub fn merge(shares: &[impl AsRef<Path>]) -> Result<Judged> {
    crate::run::merge::merge(shares)
}

/// Sends the notes of a run to `listener`, in place of [`Event::Note`](crate::Event::Note).
pub fn on_note(control: Control, listener: impl Fn(&Message) + Send + Sync + 'static) -> Control {
    Control { note_listener: Some(Arc::new(listener)), ..control }
}

/// Whether the engine holds a GPU open.
pub fn has_gpu(engine: &Engine) -> bool {
    engine.opened_gpu().is_some()
}

/// Whether its GPU was lost, so that only a new engine could use it again.
pub fn has_lost_gpu(engine: &Engine) -> bool {
    engine.has_lost_gpu()
}

/// A result with no quantiles, draws or traces yet, from its mean, deviation, mode, ESS, R-hat and data.
pub fn assemble([mean, std, mode, ess, rhat, observed]: [Array; 6], summary: Summary) -> Posterior {
    let (observed, quantiles, traces) = (Arc::new(observed), Vec::new(), Vec::new());
    Posterior {
        mean,
        std,
        quantiles,
        mode,
        prior: None,
        noise: None,
        residual: None,
        ess,
        rhat,
        observed,
        draws: None,
        traces,
        regions: Vec::new(),
        set_aside: Vec::new(),
        summary,
    }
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
        Ok(report::overview_png(posterior, &self.into_context())?)
    }

    fn into_context(self) -> Context {
        Context { names: self.names, ..Context::new(self.depth, None, None) }
    }
}
