//! What a run asks of a back end: to take a wave of chains through their whole schedules, and the steps of the fit.

use std::ops::Range;
use std::sync::Arc;

use super::cpu::lowered::Lowered;
use super::cpu::patch::{Patch, PatchData};
use super::cpu::record::Frame;
use crate::Sampler;
use crate::api::failure::Result;
use crate::model::guide::{Averaging, DataStep, Filter, FilterInput};
use crate::model::target::Target;
use crate::scheme::Manner;
use crate::scheme::Scheme;
use crate::scheme::schedule::Schedule;
use crate::scheme::stream::Key;
use crate::stats::histogram::Histograms;

/// A patch, with how it is run and recorded in this pass.
pub(crate) struct PatchRun {
    pub patch: Patch,
    pub frame: Frame,
    pub schedule: Schedule,
    /// What each draw adds to its histogram bin.
    pub weight: u32,
}

/// Chains of one patch that are summed together. Teams do not depend on the wave, so neither does the rounding.
pub(crate) struct Team {
    pub run: Arc<PatchRun>,
    pub chains: Range<u32>,
    /// The coefficients that all of them start from. Without any, they disperse from the first guess.
    pub start: Option<Arc<Vec<f32>>>,
}

/// A chain that was stopped midway. The default has not started. The layout of the floats is the back end's own, and
/// checkpoints hold it: a change to it needs a migration.
#[derive(Clone, Debug, Default)]
pub(crate) struct Paused {
    pub step: u32,
    pub guarded: u32,
    pub state: Vec<f32>,
    pub sums: Vec<f32>,
}

/// The result of one team.
pub(crate) struct Totals {
    /// [`TOTALS`](crate::stats::tally::TOTALS) planes.
    pub planes: Vec<f32>,
    /// Updates after warm-up on which the guard acted.
    pub guarded: u64,
    /// The coefficients at which its first chain ended.
    pub end: Vec<f32>,
}

pub(crate) enum Outcome {
    Finished(Vec<Totals>),
    /// The monitor asked for a pause. There is one entry for each chain of the wave.
    Paused(Vec<Paused>),
    /// The device could not allocate the wave, and nothing was done.
    TooLarge(Vec<Paused>),
}

/// What a running wave reports to, from any thread.
pub(crate) trait Monitor: Sync {
    /// Chains of the wave have taken this many more steps between them.
    fn advanced(&self, steps: u64);
    fn should_pause(&self) -> bool;
    /// The first draw from `draw` on whose pixels are wanted, for a chain of a team.
    fn next_wanted(&self, team: usize, chain: u32, draw: u32) -> Option<u32>;
    fn observe(&self, team: usize, chain: u32, draw: u32, pixels: &[f32]);
}

/// What stays the same through one pass over a region.
#[derive(Clone, Copy)]
pub(crate) struct Pass<'a> {
    /// The target, with the CPU's kernels for it.
    pub lowered: &'a Lowered,
    pub scheme: &'a Scheme,
    pub key: Key,
    pub histograms: Option<&'a Histograms>,
    pub manner: Manner,
}

/// How large a wave may be.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    /// Bytes for the pass, whatever its waves.
    pub fixed_bytes: u64,
    pub bytes_per_chain: u64,
    pub bytes_per_patch: u64,
    pub most_chains: usize,
    /// The most chains that the device can take at once, which cuts a team short only on a very small one.
    pub largest_team: usize,
}

/// The memory that a grid takes, as far as that can be told before its target is built.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GridBytes {
    pub fixed: u64,
    /// With a patch of its own.
    pub per_chain: u64,
}

/// What a device has done since it was opened.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Activity {
    /// While it had work that was submitted and not finished.
    pub busy_seconds: f64,
    /// The times that the host waited for it with nothing else queued.
    pub round_trips: u64,
}

pub(crate) type DataStepper<'a> = Box<dyn Fn(DataStep) -> Result<Vec<f32>> + 'a>;

pub(crate) trait Device: Sync {
    /// Whether all chains of a wave must share one schedule and one basis.
    fn runs_in_lockstep(&self) -> bool;
    /// For a pass whose histograms cover `recorded` values.
    fn capacity(&self, target: &Target, sampler: Sampler, manner: Manner, recorded: usize) -> Result<Capacity>;
    /// The same for a grid of so many `slots`, or a little more. `None` if its buffers cannot hold one.
    fn grid_limits(&self, slots: usize, sampler: Sampler, recorded: usize) -> Option<GridBytes>;

    /// Gets the kernels of these samplers ready. It runs on a thread of its own, beside the fit of the prior.
    fn prepare(&self, _target: &Target, _samplers: &[Sampler], _manner: Manner) -> Result<()> {
        Ok(())
    }
    fn begin<'a>(&'a self, pass: Pass<'a>) -> Result<Box<dyn WaveRunner + 'a>>;
    /// `None` if the device is the host itself.
    fn activity(&self) -> Option<Activity> {
        None
    }

    /// The steps of the adaptive prior's fit.
    fn filter(&self, filter: &Filter, input: FilterInput) -> Result<Vec<f32>>;
    fn average(&self, averaging: Averaging) -> Result<Vec<f32>>;
    /// For a target that is one patch with these `data`.
    fn data_stepper<'a>(&'a self, lowered: &'a Lowered, data: &'a PatchData) -> Result<DataStepper<'a>>;
}

/// A device at work on one pass.
pub(crate) trait WaveRunner {
    /// Runs the chains of `teams` on from `from`, which has one entry for each of them.
    fn run(&mut self, teams: &[Team], from: Vec<Paused>, monitor: &dyn Monitor) -> Result<Outcome>;

    /// Brings the pass's histograms up to date with every draw so far.
    fn settle(&mut self) -> Result<()> {
        Ok(())
    }
}
