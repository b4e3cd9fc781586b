//! What the Python package needs beyond the public API. It is built from the same source, so nothing here is promised.
//!
//! The calls that mirror public ones return a [`Failure`], from which Python spells the settings as its keywords.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;

pub use crate::api::failure::Failure;
pub use crate::api::message::{Flag, Message, Part};
pub use crate::api::problem::ForeignDenoiser;
pub use crate::api::scan::Angles;
pub use crate::api::sensing::ForeignOperator;
pub use crate::folder::Parts;
use crate::folder::{Cut, Export, Folder, Format, Pieces, Record};
pub use crate::io::memory::{ImageArrays, InstrumentArrays, OwnGuide, Posed, read_line, read_truth};
use crate::io::{self, Depth};
pub use crate::io::{Geometry, MaskRule, Measuring, Reading, Units};
use crate::report::{self, Context};
use crate::run::setup::Request;
pub use crate::run::verdict::Judged;
use crate::{Array, Control, DeviceSettings, Engine, Posterior, Problem, Settings, Shard, Summary, Wavelet};
use hld_gpu_io::sampling::Sampling;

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
pub fn assemble(maps: [Array; 6], summary: Summary) -> Posterior {
    Posterior::of_maps(maps, summary)
}

/// Gives the sources their places on the sky by the cards of a `header`, and in the image that was cropped at a `corner`.
pub fn locate(posterior: &mut Posterior, header: Option<&str>, corner: [usize; 3]) {
    io::locate(&mut posterior.sources, header.map(io::Header::of_text).as_ref(), corner);
}

/// Has the noise of a `problem` measured on the data of all these `others`.
pub fn with_camera_of(mut problem: Problem, others: &[&Problem]) -> Problem {
    let varies = |data: &Arc<Array>| data.values().iter().any(|value| *value != data.values()[0]);
    problem.hints.film =
        io::one_below_another(&Vec::from_iter(others.iter().map(|own| own.observed.clone()).filter(varies)));
    problem
}

/// The windows that show the camera and the PSF of large data with these `sides`.
pub fn probes(sides: [usize; 3]) -> Vec<[Range<usize>; 3]> {
    Pieces::probes(sides)
}

/// The parts of so many `frames` in a `folder`. With `sides`, each is cut into pieces that fit the `memory`.
pub fn parts(
    folder: PathBuf,
    (frames, sides): (Option<usize>, Option<[usize; 3]>),
    (probe, settings): (&Problem, &Settings),
    memory: Option<u64>,
) -> Result<Parts> {
    let pieces = sides.map(|sides| Pieces::plan(sides, probe, settings, memory)).transpose()?;
    let cut = Cut { frames, pieces, is_stack: probe.findings().is_some() };
    cut.admit(probe, settings, true, memory)?;
    Ok(Parts::new(cut, vec![folder]))
}

/// The same for frames that are finished.
pub fn frames(folder: PathBuf, count: usize, is_stack: bool) -> Parts {
    Parts::new(Cut { frames: Some(count), pieces: None, is_stack }, vec![folder])
}

/// As [`Problem::combine`], with the noise that the `settings` give.
pub fn combine(frames: &[Problem], offsets: Option<&[[f64; 2]]>, settings: &Settings) -> Result<Problem> {
    Problem::try_combine(frames, offsets, settings)
}

/// The centre and the angles of a scan.
pub fn rotation(problem: &Problem) -> Option<(f64, Vec<f64>)> {
    problem.findings().and_then(|own| Some((own.centre?, own.angles.clone())))
}

/// The number of some `parts`, and what each reads of its frame.
pub fn windows(parts: &Parts) -> Vec<Option<[Range<usize>; 3]>> {
    (0..parts.cut.count()).map(|part| parts.cut.window_of(part)).collect()
}

/// What is left of `memory` for the run of a piece.
pub fn memory_of_a_piece(memory: Option<u64>) -> Option<u64> {
    Pieces::memory(memory)
}

/// What the pictures and tables take from the input: its depth, and the names of a regression's predictors.
#[derive(Debug, Deserialize)]
pub struct Labels {
    depth: Depth,
    names: Vec<String>,
    #[serde(default)]
    format: Format,
    /// Of the data, in µm: down and across, after any depth.
    #[serde(default)]
    voxel: Vec<f64>,
    #[serde(default)]
    corner: [usize; 3],
}

impl Labels {
    /// As [`Posterior::save`].
    pub fn save(self, posterior: &Posterior, dir: &Path) -> Result<()> {
        posterior.save_with(&self.context(), &self.export(), dir)
    }

    /// The same for finished `parts`.
    pub fn save_parts(self, parts: &Parts, dir: &Path) -> Result<Summary> {
        let mut folder = Folder::open_new(dir)?;
        folder.reserve(&parts.file_names(self.format)?)?;
        Ok(folder.publish_parts(parts, &self.export(), |_| (self.context(), Record::new()))?.1)
    }

    /// As [`Posterior::overview_png`].
    pub fn overview_png(self, posterior: &Posterior) -> Result<Vec<u8>> {
        Ok(report::overview_png(posterior, &self.context())?)
    }

    fn export(&self) -> Export<'static> {
        Export { format: self.format, sampling: Sampling::of_voxel(&self.voxel), ..Export::default() }
    }

    fn context(&self) -> Context {
        let (sampling, corner) = (self.export().sampling, [self.corner[1], self.corner[2]]);
        Context { names: self.names.clone(), sampling, corner, ..Context::new(self.depth, None, None) }
    }
}
