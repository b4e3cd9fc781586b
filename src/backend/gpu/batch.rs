//! Some teams that step together, with their kernels bound to their buffers.

use std::ops::Range;

use super::bound::{Bound, encode};
use super::buffers::{Buffers, CHAIN_WORDS};
use super::context::{Context, Download};
use super::dispatch::Dispatch;
use super::layout::{self, BROKEN_SUBGROUP, DIVERGED, Op, TUNING_PLANES, X};
use super::program::{GradientPath, Program};
use super::resources::Resources;
use crate::api::failure::{Result, ensure, failure};
use crate::backend::cpu::record::PLANES;
use crate::backend::device::{PatchRun, Paused, Team, Totals};
use crate::scheme::schedule::{Motion, Schedule};
use crate::stats::tally::TOTALS;

fn bind(
    resources: &Resources,
    buffers: &Buffers,
    dispatch: &Dispatch,
    histograms: Option<&wgpu::Buffer>,
) -> Result<Bound> {
    let find = |name: &str| histograms.filter(|_| name == "histograms").unwrap_or_else(|| buffers.get(name));
    Bound::new(resources.context, resources.kernels, dispatch, [buffers.wave.chains, buffers.wave.teams], find)
}

fn bind_all(resources: &Resources, buffers: &Buffers, dispatches: &[Dispatch]) -> Result<Vec<Bound>> {
    dispatches.iter().map(|dispatch| bind(resources, buffers, dispatch, None)).collect()
}

/// Checks that every chain has taken so many `steps` and is still finite, and returns the counts of the guard.
pub(super) fn check_counters(resources: &Resources, chains: &[layout::Chain], steps: u32) -> Result<Vec<u32>> {
    // This does not count against the device, which may go on without subgroups.
    ensure!(
        chains.iter().all(|chain| chain.faults & BROKEN_SUBGROUP == 0),
        Device,
        "the GPU does not fill its subgroups; use {BACKEND} cpu"
    );
    if let Some(count) = chains.iter().map(|chain| chain.steps[steps as usize % 2]).find(|&count| count != steps) {
        return Err(resources.context.fail(format!("dropped work: a chain took {count} of {steps} steps")));
    }
    if chains.iter().any(|chain| chain.faults & DIVERGED != 0) {
        return Err(resources.pass.scheme.diverged());
    }
    Ok(chains.iter().map(|chain| chain.guarded).collect())
}

/// The kernels of the even steps, or of the odd ones.
struct StepKernels {
    gradient: Vec<Bound>,
    record: Vec<Bound>,
    update: Vec<Bound>,
}

impl StepKernels {
    fn bind(resources: &Resources, buffers: &Buffers, program: &Program, parity: u32) -> Result<Self> {
        let bind_one = |dispatch: &Dispatch| {
            bind(resources, buffers, &Dispatch { op: Op { parity, ..dispatch.op }, ..dispatch.clone() }, None)
        };
        let bind_each = |dispatches: &[Dispatch]| dispatches.iter().map(bind_one).collect::<Result<Vec<_>>>();
        Ok(Self {
            gradient: bind_each(&program.gradient)?,
            record: bind_each(&program.record)?,
            update: bind_each(&program.update)?,
        })
    }

    fn of_step(&self, records: bool) -> impl Iterator<Item = &Bound> {
        self.gradient.iter().chain(if records { &self.record[..] } else { &[] }).chain(&self.update)
    }
}

pub(super) struct Batch<'a> {
    resources: &'a Resources<'a>,
    context: &'a Context,
    pub program: &'a Program,
    /// The number in the wave of its first team.
    first_team: usize,
    teams: &'a [Team],
    buffers: Buffers,
    /// The steps encoded so far, and the draws that have been counted into the histograms.
    pub step: u32,
    counted: u32,
    by_parity: [StepKernels; 2],
    count_bins: Vec<Bound>,
}

impl<'a> Batch<'a> {
    /// Uploads the patches, binds the kernels, and starts the chains or restores them from `from`.
    pub fn load(
        resources: &'a Resources<'a>,
        buffers: Buffers,
        first_team: usize,
        teams: &'a [Team],
        from: &[Paused],
    ) -> Result<Self> {
        let context = resources.context;
        let program = resources.program(teams);
        buffers.upload(context, teams, from);
        let count_into = |(pixels, histograms): &(Range<usize>, wgpu::Buffer)| {
            let op = Op { source: pixels.start as u32, width: pixels.len() as u32, ..Op::default() };
            bind(resources, &buffers, &Dispatch { op, ..program.count_bins.clone() }, Some(histograms))
        };
        let batch = Self {
            resources,
            context,
            program,
            first_team,
            teams,
            step: from[0].step,
            counted: teams[0].run.schedule.draws_before(from[0].step),
            by_parity: [
                StepKernels::bind(resources, &buffers, program, 0)?,
                StepKernels::bind(resources, &buffers, program, 1)?,
            ],
            count_bins: resources.histograms.iter().map(count_into).collect::<Result<_>>()?,
            buffers,
        };
        if batch.step == 0 {
            batch.submit(&bind_all(resources, &batch.buffers, &program.start)?);
        } else {
            batch.restore(from)?;
        }
        if !program.prime.is_empty() {
            batch.submit(&bind_all(resources, &batch.buffers, &program.prime)?);
        }
        Ok(batch)
    }

    pub fn buffer(&self, name: &str) -> &wgpu::Buffer {
        self.buffers.get(name)
    }

    pub fn schedule(&self) -> Schedule {
        self.teams[0].run.schedule
    }

    pub fn chains(&self) -> usize {
        self.buffers.wave.chains as usize
    }

    /// Its chains, each counted once for each gradient of a step.
    pub fn load_of_a_step(&self) -> usize {
        self.chains() * self.schedule().motion.gradients() as usize
    }

    /// For each chain: its team's number in the wave, its patch, and its name.
    pub fn members(&self) -> impl Iterator<Item = (usize, &'a PatchRun, u32)> + use<'a> {
        let teams = (self.first_team..).zip(self.teams);
        teams.flat_map(|(number, team)| team.chains.clone().map(move |name| (number, &*team.run, name)))
    }

    /// Where some chains lie in a plane of `work`.
    pub fn in_work(&self, plane: u32, chains: Range<usize>) -> Range<usize> {
        let at = |chain: usize| (plane as usize * self.chains() + chain) * 4 * self.buffers.wave.quads as usize;
        at(chains.start)..at(chains.end)
    }

    fn submit(&self, dispatches: &[Bound]) {
        self.context.queue.submit([encode(self.context, dispatches).finish()]);
    }

    /// The step before which the log must be emptied, or the last one.
    pub fn horizon(&self) -> u32 {
        let schedule = self.schedule();
        let draws = if self.count_bins.is_empty() {
            schedule.draws
        } else {
            schedule.draws.min(self.counted + self.buffers.wave.log_capacity)
        };
        schedule.burn_in + draws * schedule.thin
    }

    /// Encodes the steps up to `end`, which must not pass the horizon.
    pub fn encode_steps(&mut self, end: u32) -> wgpu::CommandEncoder {
        let steps = std::mem::replace(&mut self.step, end)..end;
        let schedule = self.schedule();
        if self.program.path == GradientPath::Resident {
            // The resident kernel loops over the steps itself.
            self.buffers.wave.first_step = steps.start;
            self.buffers.wave.stretch = steps.len() as u32;
            self.context.write(self.buffer("wave"), 0, &[self.buffers.wave]);
            return encode(self.context, &self.by_parity[0].update);
        }
        let records = |step: u32| step == schedule.step_of(schedule.draws_before(step));
        encode(self.context, steps.flat_map(|step| self.by_parity[step as usize % 2].of_step(records(step))))
    }

    /// Empties the log into the histograms.
    pub fn count_bins(&mut self) {
        let recorded = self.schedule().draws_before(self.step);
        if recorded > self.counted && !self.count_bins.is_empty() {
            self.buffers.wave.log_first = self.counted % self.buffers.wave.log_capacity;
            self.buffers.wave.log_len = recorded - self.counted;
            self.context.write(self.buffer("wave"), 0, &[self.buffers.wave]);
            // One submission each, to stay well within a driver's time limit.
            self.count_bins.chunks(1).for_each(|dispatch| self.submit(dispatch));
        }
        self.counted = recorded;
    }

    /// [`check_counters`], and returns the counts of the guard.
    pub fn inspect(&self) -> Result<Vec<u32>> {
        let words: Vec<u32> = self.context.read(self.buffer("chains"), 0..CHAIN_WORDS * self.chains())?;
        check_counters(self.resources, bytemuck::cast_slice(&words), self.step)
    }

    /// All that comes back is copied before the host waits for any of it.
    pub fn totals(&self) -> Result<Vec<Totals>> {
        let context = self.context;
        let mut encoder = encode(context, [&bind(self.resources, &self.buffers, &self.program.sum_teams, None)?]);
        let first_chain = |next: &mut usize, team: &Team| {
            let first = std::mem::replace(next, *next + team.chains.len());
            Some(self.in_work(X, first..first + 1))
        };
        let ends: Vec<_> = self.teams.iter().scan(0, first_chain).collect();
        let all_counters = 0..CHAIN_WORDS * self.chains();
        let staged = [
            context.stage(&mut encoder, self.buffer("chains"), &[all_counters]),
            context.stage(&mut encoder, self.buffer("work"), &ends),
        ];
        let submission = context.queue.submit([encoder.finish()]);
        let [counters, ends] = staged.map(|staging| Download::after(&submission, staging));
        let slots = 4 * self.buffers.wave.quads as usize;
        let planes: Vec<f32> = context.read(self.buffer("totals"), 0..TOTALS * slots * self.teams.len())?;
        let mut guarded = check_counters(self.resources, &context.collect(counters)?, self.step)?.into_iter();
        let total = |((team, planes), end): ((&Team, &[f32]), &[f32])| Totals {
            planes: planes.to_vec(),
            guarded: guarded.by_ref().take(team.chains.len()).map(u64::from).sum(),
            end: end.to_vec(),
        };
        let ends = context.collect(ends)?;
        Ok(self.teams.iter().zip(planes.chunks(TOTALS * slots)).zip(ends.chunks(slots)).map(total).collect())
    }

    /// The buffers that hold a chain's state, each with the words that a chain has in it. `work` starts with `x`.
    fn state_layout(&self) -> [(&'static str, usize); 3] {
        let slots = 4 * self.buffers.wave.quads as usize;
        [("work", slots), ("tuning", TUNING_PLANES * slots), ("moving", self.program.fields * slots)]
    }

    pub fn pause(&self) -> Result<Vec<Paused>> {
        let mut chains: Vec<Paused> = self
            .inspect()?
            .into_iter()
            .map(|guarded| Paused { step: self.step, guarded, ..Paused::default() })
            .collect();
        let sums = ("sums", PLANES * 4 * self.buffers.wave.quads as usize);
        for (name, len) in self.state_layout().into_iter().chain([sums]).filter(|part| part.1 > 0) {
            let values: Vec<f32> = self.context.read(self.buffer(name), 0..len * chains.len())?;
            for (chain, values) in chains.iter_mut().zip(values.chunks(len)) {
                if name == sums.0 { &mut chain.sums } else { &mut chain.state }.extend_from_slice(values);
            }
        }
        if self.program.motion == Motion::Tested {
            let words: Vec<u32> = self.context.read(self.buffer("chains"), 0..CHAIN_WORDS * chains.len())?;
            let counters: &[layout::Chain] = bytemuck::cast_slice(&words);
            chains.iter_mut().zip(counters).for_each(|(chain, counters)| chain.state.extend(counters.dial));
        }
        Ok(chains)
    }

    fn restore(&self, from: &[Paused]) -> Result<()> {
        for (index, chain) in from.iter().enumerate() {
            let mut rest = &chain.state[..];
            for (name, len) in self.state_layout() {
                let values = rest
                    .split_off(..len)
                    .ok_or_else(|| failure!(Data, "the checkpoint is damaged: a chain is cut short"))?;
                self.context.write(self.buffer(name), index * len, values);
            }
            let is_whole = chain.sums.len() == PLANES * 4 * self.buffers.wave.quads as usize
                && rest.len() == if self.program.motion == Motion::Tested { 2 } else { 0 }
                && chain.step <= self.schedule().steps();
            ensure!(is_whole, Data, "the chains of the checkpoint do not fit its plan");
            self.context.write(self.buffer("sums"), index * chain.sums.len(), &chain.sums);
        }
        Ok(())
    }
}
