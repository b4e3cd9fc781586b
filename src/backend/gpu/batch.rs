//! Some teams that step together, with their kernels bound to their buffers.

use std::ops::Range;
use std::sync::Arc;

use super::bound::{Bound, encode};
use super::buffers::{Buffers, CHAIN_WORDS};
use super::context::{Context, Download, Named};
use super::dispatch::{Dispatch, Extent};
use super::layout::{self, BROKEN_SUBGROUP, DIVERGED, Op, TUNING_PLANES, X};
use super::program::{GradientPath, Program};
use super::resources::Resources;
use super::shelf::Shelf;
use super::statistics::{self, Part};
use crate::api::failure::{Result, ensure, failure};
use crate::backend::cpu::record::PLANES;
use crate::backend::device::{PatchRun, Paused, Team, Totals};
use crate::scheme::schedule::{Schedule, Transition};
use crate::stats::tally::TOTALS;

/// The `more` buffers are those of a part of the statistics.
fn bind(resources: &Resources, buffers: &Buffers, dispatch: &Dispatch, more: &[Named]) -> Result<Bound> {
    let find = |name: &str| match more.iter().find(|own| own.0 == name) {
        Some((_, buffer)) => buffer,
        None => buffers.get(if name == "frames" { "views" } else { name }),
    };
    Bound::new(resources.context, resources.kernels, dispatch, [buffers.wave.chains, buffers.wave.teams], find)
}

fn bind_all(resources: &Resources, buffers: &Buffers, dispatches: &[Dispatch]) -> Result<Vec<Bound>> {
    dispatches.iter().map(|dispatch| bind(resources, buffers, dispatch, &[])).collect()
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
            bind(resources, buffers, &Dispatch { op: Op { parity, ..dispatch.op }, ..dispatch.clone() }, &[])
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

/// What a finished batch sends back: its counters, and perhaps the totals and the ends of its teams.
pub(super) struct Returning<'a> {
    teams: &'a [Team],
    end_lengths: Vec<usize>,
    downloads: [Option<Download>; 3],
}

impl Returning<'_> {
    pub fn collect(self, resources: &Resources) -> Result<Vec<Totals>> {
        let [counters, planes, ends] = self
            .downloads
            .map(|download| download.map_or(Ok(Vec::new()), |download| resources.context.collect::<f32>(download)));
        let (planes, ends) = (planes?, ends?);
        let steps = self.teams[0].run.schedule.steps();
        let mut guarded = check_counters(resources, bytemuck::cast_slice(&counters?), steps)?.into_iter();
        let (each, mut ends) = (planes.len() / self.teams.len(), &ends[..]);
        let total = |(number, (team, end_length)): (usize, (&Team, usize))| Totals {
            planes: planes[number * each..][..each].to_vec(),
            guarded: guarded.by_ref().take(team.chains.len()).map(u64::from).sum(),
            end: ends.split_off(..end_length).unwrap_or_default().to_vec(),
        };
        Ok(self.teams.iter().zip(self.end_lengths).enumerate().map(total).collect())
    }
}

pub(super) struct Batch<'a> {
    resources: &'a Resources<'a>,
    context: &'a Context,
    pub program: &'a Program,
    /// The number in the wave of its first team.
    pub first_team: usize,
    pub teams: &'a [Team],
    buffers: Buffers,
    /// The steps encoded so far, and the draws that have been counted into the histograms.
    pub step: u32,
    counted: u32,
    by_parity: [StepKernels; 2],
    count_bins: Vec<Bound>,
}

impl<'a> Batch<'a> {
    /// Binds the kernels, and starts the chains or restores them from `from`.
    pub fn load(
        resources: &'a Resources<'a>,
        buffers: Buffers,
        parts: &[Part],
        (first_team, teams): (usize, &'a [Team]),
        from: &[Paused],
    ) -> Result<Self> {
        let context = resources.context;
        let program = resources.program(teams);
        let for_each_part = |dispatch: &Dispatch| -> Result<Vec<Bound>> {
            let of_part =
                |part: &Part| bind(resources, &buffers, &Dispatch { op: part.op(), ..dispatch.clone() }, &part.buffers);
            parts.iter().map(of_part).collect()
        };
        let mut first = for_each_part(&Dispatch::new(
            &statistics::source(),
            "frame_patches",
            Extent::PerTeam(buffers.wave.quads as usize),
        ))?;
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
            count_bins: if resources.pass.fills_histograms { for_each_part(&program.count_bins)? } else { Vec::new() },
            buffers,
        };
        if batch.step == 0 {
            first.extend(bind_all(resources, &batch.buffers, &program.start)?);
        } else {
            batch.restore(from)?;
        }
        first.extend(bind_all(resources, &batch.buffers, &program.prime)?);
        batch.submit(&first);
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
        self.chains() * self.schedule().transition.gradients() as usize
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

    /// Sums the teams of a batch that has taken all its steps. What the device neither pools nor holds is sent on its way.
    pub fn finish(self, parts: &[Part], shelf: &mut Shelf) -> Result<Returning<'a>> {
        let (context, pools) = (self.context, self.resources.pass.pooling.is_some());
        let mut dispatches = vec![bind(self.resources, &self.buffers, &self.program.sum_teams, &[])?];
        for teams in self.disjoint_runs().into_iter().filter(|_| pools) {
            let schedule = self.schedule();
            let extra =
                [schedule.batches(), (schedule.thin as f32 * schedule.transition.worth() as f32).to_bits(), 0, 0];
            let extent = Extent::Fixed(teams.len() * 4 * self.buffers.wave.quads as usize);
            for part in parts {
                let op = Op { extra, destination: teams.start as u32, height: teams.len() as u32, ..part.op() };
                let dispatch = Dispatch { op, ..Dispatch::new(&statistics::source(), "pool_teams", extent) };
                dispatches.push(bind(self.resources, &self.buffers, &dispatch, &part.buffers)?);
            }
        }
        let first_chain = |next: &mut usize, team: &Team| {
            let first = std::mem::replace(next, *next + team.chains.len());
            Some(self.in_work(X, first..first + 1))
        };
        let mut ends: Vec<_> = self.teams.iter().scan(0, first_chain).collect();
        let of_family = |(team, end): (&Team, &Range<usize>)| {
            Some(((team.run.key, team.ended_family()?), self.buffers.span("work", end.clone())))
        };
        let (families, spans): (Vec<_>, Vec<_>) = self.teams.iter().zip(&ends).filter_map(of_family).unzip();
        let are_held = shelf.keep_ends(context, &families, &spans);
        let stays = |team: &Team| pools && (are_held || team.ended_family().is_none());
        self.teams.iter().zip(&mut ends).filter(|(team, _)| stays(team)).for_each(|(_, end)| *end = 0..0);

        let mut encoder = encode(context, &dispatches);
        let planes = if pools { 0 } else { TOTALS * 4 * self.buffers.wave.quads as usize * self.teams.len() };
        let mut stage = |name, ranges: &[Range<usize>]| {
            let ranges: Vec<_> = ranges.iter().filter(|words| !words.is_empty()).cloned().collect();
            (!ranges.is_empty()).then(|| context.stage(&mut encoder, self.buffer(name), &ranges))
        };
        let staged = [
            stage("chains", &[0..CHAIN_WORDS * self.chains(); 1]),
            stage("totals", &[0..planes; 1]),
            stage("work", &ends),
        ];
        let submission = context.queue.submit([encoder.finish()]);
        let downloads = staged.map(|staging| staging.map(|staging| Download::after(&submission, staging)));
        Ok(Returning { teams: self.teams, end_lengths: ends.iter().map(Range::len).collect(), downloads })
    }

    /// The teams in runs that one dispatch can pool: the patches of a shift share no value, and only one patch at a
    /// time may use what is carried over.
    fn disjoint_runs(&self) -> Vec<Range<usize>> {
        let is_resumed = self.teams[0].chains.start != self.teams[0].run.chains.start;
        let is_first = |team: &Team| is_resumed && Arc::ptr_eq(&team.run, &self.teams[0].run);
        let runs = self.teams.chunk_by(|a, b| a.run.key.shift == b.run.key.shift && is_first(a) == is_first(b));
        runs.scan(0, |next, teams| Some(std::mem::replace(next, *next + teams.len())..*next)).collect()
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
        if self.program.transition == Transition::Adjusted {
            let words: Vec<u32> = self.context.read(self.buffer("chains"), 0..CHAIN_WORDS * chains.len())?;
            let counters: &[layout::Chain] = bytemuck::cast_slice(&words);
            chains.iter_mut().zip(counters).for_each(|(chain, counters)| chain.state.extend(counters.adjustment));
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
                && rest.len() == if self.program.transition == Transition::Adjusted { 2 } else { 0 }
                && chain.step <= self.schedule().steps();
            ensure!(is_whole, Data, "the chains of the checkpoint do not fit its plan");
            self.context.write(self.buffer("sums"), index * chain.sums.len(), &chain.sums);
        }
        Ok(())
    }
}
