//! Runs waves on the CPU: each thread takes one chain at a time through its whole schedule, so that a tile stays in cache.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::guide;
use super::lowered::Lowered;
use super::patch::{PATCH_PLANES, PatchData};
use super::record::{self, BinLog, PLANES};
use super::scheme::state::State;
use super::simd::*;
use super::stepper::{self, Chain, STEPPER_PLANES, Stepper};
use crate::Sampler;
use crate::api::failure::{Result, ensure};
use crate::backend::device::{
    Capacity, DataStepper, Device, GridBytes, Monitor, Outcome, Pass, PatchRun, Paused, Team, Totals, WaveRunner,
};
use crate::model::guide::{Averaging, Filter, FilterInput};
use crate::model::target::Target;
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

    fn capacity(&self, target: &Target, sampler: Sampler, _recorded: usize) -> Result<Capacity> {
        Ok(capacity(target.slots(), sampler))
    }

    fn grid_limits(&self, slots: usize, sampler: Sampler, _recorded: usize) -> Option<GridBytes> {
        let Capacity { fixed_bytes, bytes_per_chain, bytes_per_patch, .. } = capacity(slots, sampler);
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

fn capacity(slots: usize, sampler: Sampler) -> Capacity {
    let threads = rayon::current_num_threads();
    let plane = 4 * slots as u64;
    // Only a running chain has a state, and twice over while it is being paused.
    let running = STEPPER_PLANES + 2 * (stepper::fields(sampler) + 2) + PLANES + BinLog::capacity(slots).div_ceil(4);
    // Many small chains share a thread's memory. Large ones are counted one by one, so that fewer may run.
    let is_large = slots > WAVE_SLOTS / 8;
    Capacity {
        fixed_bytes: if is_large { 0 } else { plane * (threads * running) as u64 },
        bytes_per_chain: plane * (PLANES + TOTALS + 2 + if is_large { running } else { 0 }) as u64,
        bytes_per_patch: plane * (PATCH_PLANES + 3 + 2 * TOTALS + 1) as u64,
        most_chains: threads * (WAVE_SLOTS / slots).max(if slots > 8 * WAVE_SLOTS { 1 } else { 4 }),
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
    log: BinLog,
}

impl WaveRunner for CpuRunner<'_> {
    fn run(&mut self, teams: &[Team], mut chains: Vec<Paused>, monitor: &dyn Monitor) -> Result<Outcome> {
        let names =
            teams.iter().enumerate().flat_map(|(index, team)| team.chains.clone().map(move |chain| (index, chain)));
        let is_whole = |((team, _), paused): ((usize, u32), &Paused)| self.is_whole(&teams[team].run, paused);
        ensure!(names.clone().zip(&chains).all(is_whole), Data, "the chains of the checkpoint do not fit its plan");
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        // A bridge hands the chains out in order, the longest first, so that the threads finish together.
        names.zip(&mut chains).par_bridge().for_each(|((team, chain), paused)| {
            if paused.step < teams[team].run.schedule.steps() && !self.should_stop(monitor) {
                let spare = idle().pop();
                let mut worker = spare.unwrap_or_else(|| Worker {
                    stepper: Stepper::new(self.pass.lowered, self.pass.scheme, self.level),
                    log: BinLog::new(self.pass.lowered.target.slots()),
                });
                self.advance(&mut worker, (team, &teams[team]), chain, paused, monitor);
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
    /// Whether the chain holds all that it needs at its step. Only one from a file can fail to.
    fn is_whole(&self, PatchRun { patch, schedule, .. }: &PatchRun, paused: &Paused) -> bool {
        let state = (2 + stepper::fields(self.pass.scheme.sampler())) * patch.len();
        let has_state = paused.step >= schedule.steps() || paused.state.len() == state;
        paused.step == 0 || (has_state && paused.sums.len() == PLANES * patch.len())
    }

    fn should_stop(&self, monitor: &dyn Monitor) -> bool {
        self.diverged.load(Relaxed) || monitor.should_pause()
    }

    /// Runs one chain to its end, or until the wave must stop.
    fn advance(
        &self,
        worker: &mut Worker,
        (index, team): (usize, &Team),
        name: u32,
        paused: &mut Paused,
        monitor: &dyn Monitor,
    ) {
        let Worker { stepper, log } = worker;
        let PatchRun { patch, frame, schedule, weight } = &*team.run;
        let slots = patch.len();
        let chain = Chain { patch, schedule, key: self.pass.key, index: name };
        let (mut state, mut sums) = if paused.step == 0 {
            let state = match &team.start {
                Some(x) => stepper.start_at(&chain, Floats::from_slice(x)),
                None => stepper.start(&chain),
            };
            (state, Floats::zeros(PLANES * slots))
        } else {
            let stored = std::mem::take(&mut paused.state);
            let [x, size, fields] =
                [&stored[..slots], &stored[slots..2 * slots], &stored[2 * slots..]].map(Floats::from_slice);
            (State { x, size, fields }, Floats::from_slice(&paused.sums))
        };
        let mut draw = schedule.draws_before(paused.step);
        let mut wanted = monitor.next_wanted(index, name, draw);
        let flush = |log: &mut BinLog| dispatch!(self.level, _simd => log.flush(frame, self.pass.histograms, *weight));

        while paused.step < schedule.steps() {
            let stretch = paused.step..schedule.steps().min(paused.step + STRETCH.div_ceil(slots) as u32);
            for step in stretch.clone() {
                let guarded = stepper.step(&chain, &mut state, step).guarded;
                paused.guarded = paused.guarded.saturating_add(if step >= schedule.burn_in { guarded } else { 0 });
                if step == schedule.step_of(draw) {
                    dispatch!(self.level, simd => record::record(simd, &stepper.pixels, frame, (schedule, draw), &mut sums, log));
                    if log.is_full() {
                        flush(log);
                    }
                    if wanted == Some(draw) {
                        monitor.observe(index, name, draw, &stepper.pixels);
                        wanted = monitor.next_wanted(index, name, draw + 1);
                    }
                    draw += 1;
                }
            }
            paused.step = stretch.end;
            monitor.advanced(stretch.len() as u64);
            if (stretch.len() > 1 || stretch.end % 16 == 0 || stretch.end == schedule.steps()) && state.has_diverged() {
                self.diverged.store(true, Relaxed);
            }
            if self.should_stop(monitor) {
                break;
            }
        }
        flush(log);
        paused.sums = sums.to_vec();
        if paused.step < schedule.steps() {
            paused.state = [&state.x[..], &state.size, &state.fields].concat();
        } else if name == team.chains.start {
            paused.state = state.x.to_vec();
        }
    }
}
