//! Runs waves on the CPU: each thread takes one chain at a time through its whole schedule, so that a tile stays in cache.
//! Under an operator that serves many chains at once, it takes a batch of them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::guide;
use super::lowered::Lowered;
use super::patch::{PATCH_PLANES, PatchData};
use super::record::{self, BinLog, PLANES};
use super::running::{Running, Seat};
use super::simd::*;
use super::stepper::{self, STEPPER_PLANES, Stepper};
use crate::Sampler;
use crate::api::failure::{Result, ensure};
use crate::backend::device::{
    Capacity, DataStepper, Device, GridBytes, Monitor, Outcome, Pass, Paused, Team, Totals, WaveRunner,
};
use crate::model::forward::Batches;
use crate::model::guide::{Averaging, Filter, FilterInput};
use crate::model::target::Target;
use crate::scheme::Manner;
use crate::stats::tally::TOTALS;

/// Updates between two looks at the monitor.
const STRETCH: usize = 1 << 18;
/// Coefficients for each thread in a wave: enough that threads seldom wait for the last chain.
const WAVE_SLOTS: usize = 1 << 17;

pub(crate) struct Cpu {
    pub level: Level,
}

impl Device for Cpu {
    fn runs_in_lockstep(&self) -> bool {
        false
    }

    fn capacity(&self, target: &Target, sampler: Sampler, manner: Manner, _recorded: usize) -> Result<Capacity> {
        Ok(capacity(target.slots(), sampler, together(target, sampler, manner)))
    }

    fn grid_limits(&self, slots: usize, sampler: Sampler, _recorded: usize) -> Option<GridBytes> {
        let Capacity { fixed_bytes, bytes_per_chain, bytes_per_patch, .. } = capacity(slots, sampler, None);
        Some(GridBytes { fixed: fixed_bytes, per_chain: bytes_per_chain + bytes_per_patch })
    }

    fn begin<'a>(&'a self, pass: Pass<'a>) -> Result<Box<dyn WaveRunner + 'a>> {
        Ok(Box::new(CpuRunner { pass, level: self.level, idle: Mutex::default(), diverged: AtomicBool::new(false) }))
    }

    fn filter(&self, filter: &Filter, input: FilterInput) -> Result<Vec<f32>> {
        Ok(guide::filter::apply(self.level, filter, input))
    }

    fn average(&self, averaging: Averaging) -> Result<Vec<f32>> {
        Ok(guide::average::apply(self.level, averaging))
    }

    fn data_stepper<'a>(&'a self, lowered: &'a Lowered, data: &'a PatchData) -> Result<DataStepper<'a>> {
        Ok(Box::new(|step| Ok(guide::data_step::apply(self.level, lowered, data, step))))
    }
}

/// [`Forward::batches`](crate::model::forward::Forward::batches), if each step takes one gradient, at its start.
fn together(target: &Target, sampler: Sampler, manner: Manner) -> Option<Batches> {
    let has_one_gradient = match sampler {
        Sampler::HldKinetic | Sampler::Hld | Sampler::Myula | Sampler::Pgld => manner != Manner::Tested,
        Sampler::Gibbs | Sampler::Skrock => false,
    };
    target.forward.batches(rayon::current_num_threads()).filter(|_| has_one_gradient)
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
    }
}

struct CpuRunner<'a> {
    pass: Pass<'a>,
    level: Level,
    /// Working memory that no thread is using.
    idle: Mutex<Vec<Worker<'a>>>,
    diverged: AtomicBool,
}

struct Worker<'a> {
    stepper: Stepper<'a>,
    /// One for each chain that it advances at once.
    logs: Vec<BinLog>,
}

impl WaveRunner for CpuRunner<'_> {
    fn run(&mut self, teams: &[Team], mut chains: Vec<Paused>, monitor: &dyn Monitor) -> Result<Outcome> {
        let names =
            teams.iter().enumerate().flat_map(|(index, team)| team.chains.clone().map(move |chain| (index, chain)));
        let mut seats: Vec<Seat> = names
            .zip(&mut chains)
            .map(|((index, name), paused)| Seat { index, team: &teams[index], name, paused })
            .collect();
        let Pass { lowered, scheme, manner, .. } = self.pass;
        let is_whole = |seat: &Seat| seat.is_whole(scheme.sampler());
        ensure!(seats.iter().all(is_whole), Data, "the chains of the checkpoint do not fit its plan");
        seats.retain(|seat| !seat.is_finished());
        let batches = together(&lowered.target, scheme.sampler(), manner);
        let size = batches.map_or(1, |batches| seats.len().div_ceil(batches.at_once).clamp(1, batches.chains));
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        // A bridge hands the chains out in order, the longest first, so that the threads finish together.
        seats.chunks_mut(size).par_bridge().for_each(|seats| {
            if !self.should_stop(monitor) {
                let spare = idle().pop();
                let mut worker = spare
                    .unwrap_or_else(|| Worker { stepper: Stepper::new(lowered, scheme, self.level), logs: Vec::new() });
                self.advance(&mut worker, seats, batches.is_some(), monitor);
                idle().push(worker);
            }
        });
        if self.diverged.load(Relaxed) {
            return Err(self.pass.scheme.diverged());
        }
        let mut rest = &chains[..];
        let by_team: Vec<_> =
            teams.iter().filter_map(|team| Some((team, rest.split_off(..team.chains.len())?))).collect();
        if by_team.iter().any(|(team, chains)| chains.iter().any(|chain| chain.step < team.run.schedule.steps())) {
            return Ok(Outcome::Paused(chains));
        }
        let total = |(team, chains): (&Team, &[Paused])| {
            let mut planes = vec![0.0; TOTALS * team.run.patch.len()];
            chains.iter().for_each(|chain| record::add_to_totals(&chain.sums, &team.run.schedule, &mut planes));
            let guarded = chains.iter().map(|chain| u64::from(chain.guarded)).sum();
            Totals { planes, guarded, end: chains[0].state.clone() }
        };
        Ok(Outcome::Finished(by_team.into_par_iter().map(total).collect()))
    }
}

impl CpuRunner<'_> {
    fn should_stop(&self, monitor: &dyn Monitor) -> bool {
        self.diverged.load(Relaxed) || monitor.should_pause()
    }

    /// Runs some chains side by side to their ends, or until the wave must stop.
    fn advance(
        &self,
        Worker { stepper, logs }: &mut Worker,
        seats: &mut [Seat],
        is_batched: bool,
        monitor: &dyn Monitor,
    ) {
        let target = &self.pass.lowered.target;
        let work = if is_batched { seats.len() * target.slots() } else { target.slots() };
        let stretch = STRETCH.div_ceil(work);
        logs.resize_with(logs.len().max(seats.len()), || BinLog::new(target.slots()));
        let mut chains: Vec<Running> = (seats.iter_mut().zip(logs))
            .map(|(seat, log)| Running::new(seat, log, stepper, (&self.pass, self.level), monitor))
            .collect();
        for round in 1usize.. {
            let mut steps = 0;
            for _ in 0..stretch {
                if chains.iter().all(Running::is_finished) {
                    break;
                }
                if is_batched {
                    stepper.fetch(chains.iter_mut().filter(|chain| !chain.is_finished()).map(Running::for_fetching));
                }
                for chain in chains.iter_mut().filter(|chain| !chain.is_finished()) {
                    chain.step(stepper);
                    steps += 1;
                }
            }
            monitor.advanced(steps);
            let is_over = chains.iter().all(Running::is_finished);
            if (stretch > 1 || round % 16 == 0 || is_over) && chains.iter().any(Running::has_diverged) {
                self.diverged.store(true, Relaxed);
            }
            if is_over || self.should_stop(monitor) {
                break;
            }
        }
        chains.into_iter().for_each(Running::pause);
    }
}
