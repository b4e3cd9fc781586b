//! The host as a device.

use super::arrays::HostArrays;
use super::operator::HostOperator;
use super::record::{BinLog, PLANES};
use super::runner::{CpuRunner, together};
use super::stepper::{self, STEPPER_PLANES};
use super::term::HostTerm;
use crate::Sampler;
use crate::api::failure::Result;
use crate::backend::device::{Capacity, Device, GridBytes, Pass, RegionRunner, WaveRunner};
use crate::backend::lowered::Lowered;
use crate::backend::operator::{DataTerm, Identity, LinearOp, Operator, Term};
use crate::backend::patch::{PATCH_PLANES, PatchData};
use crate::model::forward::Batches;
use crate::model::target::Target;
use crate::numerics::simd::Level;
use crate::scheme::TransitionPolicy;
use crate::stats::histogram;
use crate::stats::sums::RegionStatistics;
use crate::stats::tally::{TOTALS, Tally};

/// Coefficients for each thread in a wave: enough that threads seldom wait for the last chain.
const WAVE_SLOTS: usize = 1 << 17;

#[derive(Clone, Copy)]
pub(crate) struct Cpu {
    pub level: Level,
}

impl Cpu {
    pub fn new() -> Self {
        Self { level: Level::new() }
    }
}

impl Device for Cpu {
    fn is_host(&self) -> bool {
        true
    }

    fn capacity(
        &self,
        target: &Target,
        sampler: Sampler,
        policy: TransitionPolicy,
        _recorded: usize,
    ) -> Result<Capacity> {
        Ok(capacity(target.slots(), sampler, together(target, sampler, policy)))
    }

    fn grid_limits(&self, slots: usize, sampler: Sampler, _recorded: usize) -> Option<GridBytes> {
        let Capacity { fixed_bytes, bytes_per_chain, bytes_per_patch, .. } = capacity(slots, sampler, None);
        Some(GridBytes { fixed: fixed_bytes, per_chain: bytes_per_chain + bytes_per_patch })
    }

    fn begin<'a>(
        &'a self,
        _target: &Target,
        _policy: TransitionPolicy,
        _room: u64,
    ) -> Result<Box<dyn RegionRunner + 'a>> {
        Ok(Box::new(*self))
    }

    fn operator<'a>(&'a self, operator: Operator) -> Result<Box<dyn LinearOp + 'a>> {
        Ok(Box::new(HostOperator::new(self.level, operator)))
    }

    fn data_term<'a>(
        &'a self,
        lowered: &'a Lowered,
        patches: &[&'a PatchData],
        term: Term,
    ) -> Result<Box<dyn DataTerm + 'a>> {
        Ok(Box::new(HostTerm::new(self.level, lowered, patches, term)))
    }

    /// Each thread takes a patch of its own, which then stays in its cache.
    fn patches_in_a_term(&self, _target: &Target) -> usize {
        1
    }

    fn identity<'a>(&'a self, pixels: usize) -> Result<Box<dyn LinearOp + 'a>> {
        Ok(Box::new(Identity { arrays: HostArrays(self.level), pixels }))
    }
}

impl RegionRunner for Cpu {
    fn pass<'a>(&'a mut self, pass: Pass<'a>, statistics: &mut RegionStatistics) -> Result<Box<dyn WaveRunner + 'a>> {
        let histograms = pass.fills_histograms.then(|| {
            statistics.tally.add_histograms();
            statistics.tally.histograms.clone()
        });
        Ok(Box::new(CpuRunner::new(pass, histograms, self.level)))
    }

    fn rescale(&mut self, tally: &Tally, totals: &[f64]) -> Result<()> {
        histogram::rescale_all(&tally.histograms, totals);
        Ok(())
    }

    fn quantiles(&mut self, tally: &Tally, probabilities: &[f64]) -> Result<Vec<f64>> {
        Ok(histogram::quantiles(&tally.histograms, probabilities))
    }
}

fn capacity(slots: usize, sampler: Sampler, batches: Option<Batches>) -> Capacity {
    let threads = rayon::current_num_threads();
    let plane = 4 * slots as u64;
    // Only a running chain has a state, and twice over while it is being paused.
    let running = STEPPER_PLANES + 2 * (stepper::fields(sampler) + 2) + PLANES + BinLog::capacity(slots).div_ceil(4);
    // Many small chains share a thread's memory. Large ones are counted one by one, so that fewer may run.
    let is_large = slots > WAVE_SLOTS / 8 || batches.is_some();
    let alone = threads * (WAVE_SLOTS / slots).max(if slots > 8 * WAVE_SLOTS { 1 } else { 4 });
    Capacity {
        fixed_bytes: if is_large { 0 } else { plane * (threads * running) as u64 },
        bytes_per_chain: plane * (PLANES + TOTALS + 2 + if is_large { running } else { 0 }) as u64,
        bytes_per_patch: plane * (PATCH_PLANES + 3 + 2 * TOTALS + 1) as u64,
        most_chains: batches.map_or(alone, |batches| batches.chains * batches.at_once),
        largest_team: usize::MAX,
        bytes_per_team: 0,
        lockstep: false,
        pools: false,
        memory: None,
    }
}
