//! What a run asks of a back end: to take a wave of chains through their whole schedules, and the steps of the fit.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::frame::Frame;
use super::lowered::Lowered;
use super::operator::{DataTerm, LinearOp, Operator, Term};
use super::patch::{Patch, PatchData};
use crate::Sampler;
use crate::api::failure::Result;
use crate::model::target::{PatchKey, Target};
use crate::scheme::Scheme;
use crate::scheme::TransitionPolicy;
use crate::scheme::schedule::Schedule;
use crate::scheme::stream::Key;
use crate::stats::sums::RegionStatistics;
use crate::stats::tally::Tally;

/// A patch, with how it is run and recorded in this pass.
pub(crate) struct PatchRun {
    pub key: PatchKey,
    /// Only its [outline](super::prepare::outline), if the device [holds](WaveRunner::held) it.
    pub patch: Patch,
    pub frame: Frame,
    pub schedule: Schedule,
    /// What each draw adds to its histogram bin.
    pub weight: u32,
    /// All that it has in the pass, and the number of their families.
    pub chains: Range<u32>,
    pub families: Option<u32>,
}

/// Chains of one patch that are summed together. Teams do not depend on the wave, so neither does the rounding.
pub(crate) struct Team {
    pub run: Arc<PatchRun>,
    pub chains: Range<u32>,
    /// Its number in the patch, and all of its chains.
    pub family: Option<(usize, Range<u32>)>,
    /// The coefficients that all of them start from, unless the device holds newer ones of their family. Without any,
    /// they disperse from the first guess.
    pub start: Option<Arc<Vec<f32>>>,
}

impl PatchRun {
    /// For a trial, in which nothing is pooled or held.
    pub fn alone(patch: Patch, tally: &Tally, schedule: Schedule, weight: u32) -> Arc<Self> {
        let (key, frame) = (PatchKey { shift: 0, tile: [0; 3] }, Frame::new(tally, &patch.data.sources));
        Arc::new(Self { key, patch, frame, schedule, weight, chains: 0..0, families: None })
    }
}

impl Team {
    /// The number of its family, if it is the last team of that.
    pub fn ended_family(&self) -> Option<usize> {
        self.family.as_ref().filter(|(_, chains)| chains.end == self.chains.end).map(|(number, _)| *number)
    }
}

/// By patch and by its number there, the coefficients at which each family last ended.
pub(crate) type Ends = BTreeMap<(PatchKey, usize), Arc<Vec<f32>>>;

/// A chain that was stopped midway. The default has not started. The layout of the floats is the back end's own, and
/// checkpoints hold it: a change to it needs a migration.
#[derive(Clone, Debug, Default)]
pub(crate) struct Paused {
    pub step: u32,
    pub guarded: u32,
    pub state: Vec<f32>,
    pub sums: Vec<f32>,
}

/// The result of one team. What the device pools or holds itself is left empty.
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
    /// The monitor asked for a pause. These first teams have finished, and each of the other chains has an entry.
    Paused(Vec<Totals>, Vec<Paused>),
    /// The device could not allocate the wave, and nothing was done.
    TooLarge(Vec<Paused>),
}

/// What a running wave reports to, from any thread.
pub(crate) trait Monitor: Sync {
    /// Chains whose steps are like those of this `team` have taken so many more between them.
    fn advanced(&self, team: usize, steps: u64);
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
    pub policy: TransitionPolicy,
    pub fills_histograms: bool,
    /// The share of each shift in the mixture, if the device is to pool the teams itself. It must [be able to](Capacity::pools).
    pub pooling: Option<f64>,
}

/// How large a wave may be.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    /// Bytes for the pass, whatever its waves.
    pub fixed_bytes: u64,
    /// For each chain that steps at once.
    pub bytes_per_chain: u64,
    /// For totals that come back to the host.
    pub bytes_per_team: u64,
    pub bytes_per_patch: u64,
    /// That step at once.
    pub most_chains: usize,
    /// Whether chains that step at once must share a schedule and a basis. A wave is then any number of such batches.
    pub lockstep: bool,
    /// Whether it can pool the teams itself.
    pub pools: bool,
    /// The device's own, if it is not the host.
    pub memory: Option<u64>,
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

pub(crate) trait Device: Sync {
    /// Whether its work takes the host's own threads.
    fn is_host(&self) -> bool;
    /// For a pass whose histograms cover `recorded` values.
    fn capacity(
        &self,
        target: &Target,
        sampler: Sampler,
        policy: TransitionPolicy,
        recorded: usize,
    ) -> Result<Capacity>;
    /// The same for a grid of so many `slots`, or a little more. `None` if its buffers cannot hold one.
    fn grid_limits(&self, slots: usize, sampler: Sampler, recorded: usize) -> Option<GridBytes>;

    /// Gets the kernels of these samplers ready. It runs on a thread of its own, beside the fit of the prior.
    fn prepare(&self, _target: &Target, _samplers: &[Sampler], _policy: TransitionPolicy) -> Result<()> {
        Ok(())
    }
    /// For one region of a run under this `policy`. It may hold `room` bytes of patches and chains from pass to pass.
    fn begin<'a>(&'a self, target: &Target, policy: TransitionPolicy, room: u64) -> Result<Box<dyn RegionRunner + 'a>>;
    /// `None` if the device is the host itself.
    fn activity(&self) -> Option<Activity> {
        None
    }

    fn operator<'a>(&'a self, operator: Operator) -> Result<Box<dyn LinearOp + 'a>>;
    /// Of at most [`Self::patches_in_a_term`] patches of one basis.
    fn data_term<'a>(
        &'a self,
        lowered: &'a Lowered,
        patches: &[&'a PatchData],
        term: Term,
    ) -> Result<Box<dyn DataTerm + 'a>>;
    fn patches_in_a_term(&self, target: &Target) -> usize;

    /// The identity on images of so many `pixels`, for its arrays.
    fn identity<'a>(&'a self, pixels: usize) -> Result<Box<dyn LinearOp + 'a>>;
    /// Gets the kernels of the denoiser ready, which the arrays of any operator have.
    fn prepare_denoiser(&self) -> Result<()> {
        Ok(())
    }
}

/// A device at work on one region. From the first pass on, the histograms are its own, and not the tally's.
pub(crate) trait RegionRunner {
    /// The `statistics` may be those of a checkpoint in this pass.
    fn pass<'a>(&'a mut self, pass: Pass<'a>, statistics: &mut RegionStatistics) -> Result<Box<dyn WaveRunner + 'a>>;

    /// Scales each histogram so that it sums to about its total. One whose total is negative stays as it is.
    fn rescale(&mut self, tally: &Tally, totals: &[f64]) -> Result<()>;

    /// [`histogram::quantiles`](crate::stats::histogram::quantiles).
    fn quantiles(&mut self, tally: &Tally, probabilities: &[f64]) -> Result<Vec<f64>>;

    /// Copies the histograms into the `tally`.
    fn fetch_histograms(&mut self, _tally: &mut Tally) -> Result<()> {
        Ok(())
    }
}

/// A device at work on one pass. The host holds nothing back, and needs only [`Self::run`].
pub(crate) trait WaveRunner {
    /// Runs the chains of `teams` on from `from`, which has one entry for each of them, and so many `at_once` at most.
    fn run(&mut self, teams: &[Team], from: Vec<Paused>, at_once: usize, monitor: &dyn Monitor) -> Result<Outcome>;

    /// The patches that need not be built again, each with whether it has the factor of a move in its holes.
    fn held(&self) -> BTreeSet<(PatchKey, bool)> {
        BTreeSet::new()
    }

    /// Lets go of the patches and the chains that it holds, and holds no more.
    fn release(&mut self, _ends: &mut Ends) -> Result<()> {
        Ok(())
    }

    /// Copies to the host all that a checkpoint needs.
    fn settle(&mut self, _statistics: &mut RegionStatistics, _ends: &mut Ends) -> Result<()> {
        Ok(())
    }

    /// After the last wave: adds what it has pooled to the tally.
    fn finish(&mut self, _statistics: &mut RegionStatistics) -> Result<()> {
        Ok(())
    }
}
