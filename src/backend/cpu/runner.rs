//! Runs waves on the CPU: each thread takes one chain at a time through its whole schedule, so that a tile stays in cache.
//! Under an operator that serves many chains at once, it takes a batch of them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;

use super::record::{self, BinLog};
use super::running::{Running, Seat};
use super::stepper::Stepper;
use crate::Sampler;
use crate::api::failure::{Result, ensure};
use crate::backend::device::{Monitor, Outcome, Pass, Paused, Team, Totals, WaveRunner};
use crate::model::forward::Batches;
use crate::model::target::Target;
use crate::numerics::simd::Level;
use crate::scheme::TransitionPolicy;
use crate::stats::histogram::Histograms;
use crate::stats::tally::TOTALS;

/// Updates between two looks at the monitor.
const STRETCH: usize = 1 << 18;

/// [`Forward::batches`](crate::model::forward::Forward::batches), if each step takes one gradient, at its start.
pub(super) fn together(target: &Target, sampler: Sampler, policy: TransitionPolicy) -> Option<Batches> {
    let has_one_gradient = match sampler {
        Sampler::HldKinetic | Sampler::Hld | Sampler::Myula | Sampler::Pgld => policy != TransitionPolicy::Adjusted,
        Sampler::Gibbs | Sampler::Skrock => false,
    };
    target.forward.batches(rayon::current_num_threads()).filter(|_| has_one_gradient)
}

pub(super) struct CpuRunner<'a> {
    pass: Pass<'a>,
    histograms: Option<Arc<Histograms>>,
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
    fn run(
        &mut self,
        teams: &[Team],
        mut chains: Vec<Paused>,
        _at_once: usize,
        monitor: &dyn Monitor,
    ) -> Result<Outcome> {
        let names =
            teams.iter().enumerate().flat_map(|(index, team)| team.chains.clone().map(move |chain| (index, chain)));
        let mut seats: Vec<Seat> = names
            .zip(&mut chains)
            .map(|((index, name), paused)| Seat { index, team: &teams[index], name, paused })
            .collect();
        let Pass { lowered, scheme, policy, .. } = self.pass;
        let is_whole = |seat: &Seat| seat.is_whole(scheme.sampler());
        ensure!(seats.iter().all(is_whole), Data, "the chains of the checkpoint do not fit its plan");
        seats.retain(|seat| !seat.is_finished());
        let batches = together(&lowered.target, scheme.sampler(), policy);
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
            return Ok(Outcome::Paused(Vec::new(), chains));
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

impl<'a> CpuRunner<'a> {
    pub fn new(pass: Pass<'a>, histograms: Option<Arc<Histograms>>, level: Level) -> Self {
        Self { pass, histograms, level, idle: Mutex::default(), diverged: AtomicBool::new(false) }
    }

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
        let (stretch, team) = (STRETCH.div_ceil(work), seats[0].index);
        logs.resize_with(logs.len().max(seats.len()), || BinLog::new(target.slots()));
        let mut chains: Vec<Running> = (seats.iter_mut().zip(logs))
            .map(|(seat, log)| {
                Running::new(seat, log, stepper, (&self.pass, self.histograms.as_deref(), self.level), monitor)
            })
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
            monitor.advanced(team, steps);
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
