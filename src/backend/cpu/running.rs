//! One chain on the CPU, from its start or its pause to its next pause or its end.

use super::record::{self, BinLog, PLANES};
use super::scheme::state::State;
use super::stepper::{self, Chain, Fetched, Stepper};
use crate::Sampler;
use crate::backend::device::{Monitor, Pass, PatchRun, Paused, Team};
use crate::backend::patch::Patch;
use crate::numerics::simd::*;
use crate::scheme::metropolis::Adjustment;
use crate::scheme::schedule::Transition;
use crate::stats::histogram::Histograms;

/// A chain's place in its wave.
pub(super) struct Seat<'a> {
    /// The number of its team.
    pub index: usize,
    pub team: &'a Team,
    pub name: u32,
    pub paused: &'a mut Paused,
}

impl Seat<'_> {
    pub fn is_finished(&self) -> bool {
        self.paused.step >= self.team.run.schedule.steps()
    }

    /// Whether the chain holds all that it needs at its step. Only one from a file can fail to.
    pub fn is_whole(&self, sampler: Sampler) -> bool {
        let PatchRun { patch, schedule, .. } = &*self.team.run;
        let state = (2 + stepper::fields(sampler)) * patch.len()
            + if schedule.transition == Transition::Adjusted { 2 } else { 0 };
        let has_state = self.is_finished() || self.paused.state.len() == state;
        self.paused.step == 0 || (has_state && self.paused.sums.len() == PLANES * patch.len())
    }
}

pub(super) struct Running<'a, 'b> {
    seat: &'a mut Seat<'b>,
    log: &'a mut BinLog,
    monitor: &'a dyn Monitor,
    histograms: Option<&'a Histograms>,
    level: Level,
    chain: Chain<'b>,
    state: State,
    sums: Floats,
    fetched: Option<Fetched>,
    /// The next draw, and the next that the monitor wants.
    draw: u32,
    wanted: Option<u32>,
}

impl<'a, 'b> Running<'a, 'b> {
    pub fn new(
        seat: &'a mut Seat<'b>,
        log: &'a mut BinLog,
        stepper: &mut Stepper,
        (pass, histograms, level): (&Pass, Option<&'a Histograms>, Level),
        monitor: &'a dyn Monitor,
    ) -> Self {
        let PatchRun { patch, schedule, .. } = &*seat.team.run;
        let (chain, slots) = (Chain { patch, schedule, key: pass.key, index: seat.name }, patch.len());
        let (state, sums) = if seat.paused.step == 0 {
            let state = match &seat.team.start {
                Some(x) => stepper.start_at(&chain, Floats::from_slice(x)),
                None => stepper.start(&chain),
            };
            (state, Floats::zeros(PLANES * slots))
        } else {
            let stored = std::mem::take(&mut seat.paused.state);
            let (planes, adjustment) = stored.split_at(stored.len() / slots * slots);
            let adjustment =
                if let &[factor, level] = adjustment { Adjustment { factor, level } } else { Adjustment::default() };
            let [x, size, fields] =
                [&planes[..slots], &planes[slots..2 * slots], &planes[2 * slots..]].map(Floats::from_slice);
            (State { x, size, fields, adjustment }, Floats::from_slice(&seat.paused.sums))
        };
        let draw = schedule.draws_before(seat.paused.step);
        let wanted = monitor.next_wanted(seat.index, seat.name, draw);
        Self { seat, log, monitor, histograms, level, chain, state, sums, fetched: None, draw, wanted }
    }

    pub fn is_finished(&self) -> bool {
        self.seat.is_finished()
    }

    pub fn has_diverged(&self) -> bool {
        self.state.has_diverged()
    }

    /// From now on, each step takes its gradient from [`Stepper::fetch`].
    pub fn for_fetching(&mut self) -> (&Patch, &Floats, &mut Fetched) {
        let patch = self.chain.patch;
        (patch, &self.state.x, self.fetched.get_or_insert_with(|| Fetched::new(patch.len())))
    }

    pub fn step(&mut self, stepper: &mut Stepper) {
        let Seat { index, name, team, paused } = &mut *self.seat;
        let PatchRun { frame, schedule, .. } = &*team.run;
        let (step, draw) = (paused.step, self.draw);
        self.fetched.iter_mut().for_each(|fetched| stepper.take_fetched(fetched));
        let guarded = stepper.step(&self.chain, &mut self.state, step).guarded;
        paused.guarded = paused.guarded.saturating_add(if step >= schedule.burn_in { guarded } else { 0 });
        paused.step += 1;
        if step == schedule.step_of(draw) {
            dispatch!(self.level, simd => record::record(simd, &stepper.pixels, frame, (schedule, draw), &mut self.sums, self.log));
            if self.wanted == Some(draw) {
                self.monitor.observe(*index, *name, draw, &stepper.pixels);
                self.wanted = self.monitor.next_wanted(*index, *name, draw + 1);
            }
            self.draw += 1;
            if self.log.is_full() {
                self.flush();
            }
        }
    }

    fn flush(&mut self) {
        let PatchRun { frame, weight, .. } = &*self.seat.team.run;
        dispatch!(self.level, _simd => self.log.flush(frame, self.histograms, *weight));
    }

    /// Leaves in the seat what the chain needs to go on. Of a finished team, only the first leaves its coefficients.
    pub fn pause(mut self) {
        self.flush();
        let State { x, size, fields, adjustment } = &self.state;
        self.seat.paused.sums = self.sums.to_vec();
        if !self.is_finished() {
            let adjustment = if self.chain.schedule.transition == Transition::Adjusted {
                &[adjustment.factor, adjustment.level][..]
            } else {
                &[]
            };
            self.seat.paused.state = [&x[..], size, fields, adjustment].concat();
        } else if self.seat.name == self.seat.team.chains.start {
            self.seat.paused.state = x.to_vec();
        }
    }
}
