//! The buffers and bound kernels of some teams, which step together.

use std::ops::Range;
use std::sync::Arc;

use super::context::Context;
use super::kernels::Kernel;
use super::layout::{self, GROUP_PARTS, Op, PRIOR_PLANES, TUNING_PLANES, VIEW_PLANES, Wave, push_quads};
use super::program::{Dispatch, Program};
use super::runner::GpuRunner;
use crate::backend::{Paused, Subject, Team, Totals, diverged};
use crate::model::Model;
use crate::stats::recorder::{PLANES, TOTALS};
use crate::{Error, Result};

const CHAIN_WORDS: usize = size_of::<layout::Chain>() / 4;

/// Whom a buffer has an entry for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Owner {
    Chain,
    Team,
    Subject,
}

/// Draws that the log holds.
pub(super) fn log_capacity(model: &Model) -> usize {
    if model.is_tiled() { 128 } else { 16 }
}

/// The name, the owner and the 32-bit words for each owner of every buffer of a batch.
pub(super) fn buffers(model: &Model, program: &Program, logged: usize) -> [(&'static str, Owner, usize); 13] {
    let slots = model.slots();
    [
        ("chains", Owner::Chain, CHAIN_WORDS),
        ("teams", Owner::Team, size_of::<layout::Team>() / 4),
        ("priors", Owner::Subject, PRIOR_PLANES * slots),
        ("views", Owner::Subject, VIEW_PLANES * slots),
        ("targets", Owner::Subject, slots),
        ("moving", Owner::Chain, program.fields * slots),
        ("tuning", Owner::Chain, TUNING_PLANES * slots),
        ("sums", Owner::Chain, PLANES * slots),
        ("bin_log", Owner::Chain, logged * slots / 4),
        ("work", Owner::Chain, program.work),
        ("group_parts", Owner::Chain, if model.groups.is_some() { GROUP_PARTS * slots } else { 0 }),
        ("spectra", Owner::Chain, program.spectra),
        ("totals", Owner::Team, TOTALS * slots),
    ]
}

/// A dispatch that is ready to be encoded.
pub(super) struct Bound {
    kernel: Arc<Kernel>,
    group: wgpu::BindGroup,
    workgroups: [u32; 3],
}

pub(super) struct Batch<'a> {
    runner: &'a GpuRunner<'a>,
    context: &'a Context,
    /// The number in the wave of its first team.
    first_team: usize,
    teams: &'a [Team],
    buffers: Vec<(&'static str, wgpu::Buffer)>,
    wave: Wave,
    /// The steps encoded so far, and the draws that have been counted into the histograms.
    pub step: u32,
    counted: u32,
    gradient: Vec<Bound>,
    record: Vec<Bound>,
    update: Vec<Bound>,
    count_bins: Vec<Bound>,
}

impl<'a> Batch<'a> {
    /// `None` if the device is out of memory.
    pub fn allocate(runner: &'a GpuRunner<'a>, first_team: usize, teams: &'a [Team]) -> Option<Self> {
        let (context, pass, schedule) = (&runner.gpu.context, &runner.pass, teams[0].subject.schedule);
        let chains = teams.iter().map(|team| team.chains.len()).sum();
        let count = |owner| match owner {
            Owner::Chain => chains,
            Owner::Team => teams.len(),
            Owner::Subject => subjects(teams).count(),
        };
        let logged =
            if pass.histograms.is_some() { log_capacity(pass.model).min(schedule.draws as usize).max(1) } else { 1 };
        let wanted = buffers(pass.model, &runner.program, logged);
        let allocated = context.allocate(&wanted.map(|(_, owner, words)| 4 * (count(owner) * words) as u64))?;
        let wave = Wave {
            key: pass.key,
            schedule,
            chains: chains as u32,
            teams: teams.len() as u32,
            quads: pass.model.slots() as u32 / 4,
            log_capacity: logged as u32,
            beta: pass.scheme.beta,
            step: pass.scheme.step,
            gamma: pass.scheme.gamma,
            relaxation: pass.scheme.relaxation,
            ..bytemuck::Zeroable::zeroed()
        };
        let buffers =
            wanted.iter().map(|buffer| buffer.0).zip(allocated).chain([("wave", context.uniform(&wave))]).collect();
        let [gradient, record, update, count_bins] = Default::default();
        Some(Self {
            runner,
            context,
            first_team,
            teams,
            buffers,
            wave,
            step: 0,
            counted: 0,
            gradient,
            record,
            update,
            count_bins,
        })
    }

    pub fn buffer(&self, name: &str) -> &wgpu::Buffer {
        let found = self.buffers.iter().chain(&self.runner.constants).find(|buffer| buffer.0 == name);
        &found.expect("the shaders bind only buffers that exist").1
    }

    pub fn chains(&self) -> usize {
        self.wave.chains as usize
    }

    /// For each chain: its team's number in the wave, its patch, and its name.
    pub fn members(&self) -> impl Iterator<Item = (usize, &'a Subject, u32)> + use<'a> {
        let teams = (self.first_team..).zip(self.teams);
        teams.flat_map(|(number, team)| team.chains.clone().map(move |name| (number, &*team.subject, name)))
    }

    /// Where some chains lie in a plane of `work`.
    pub fn in_work(&self, plane: u32, chains: Range<usize>) -> Range<usize> {
        let at = |chain: usize| (plane as usize * self.chains() + chain) * 4 * self.wave.quads as usize;
        at(chains.start)..at(chains.end)
    }

    /// Uploads the patches, binds the kernels, and starts the chains or restores them from `from`.
    pub fn load(&mut self, from: &[Paused]) -> Result<()> {
        let (mut priors, mut views, mut targets) = (Vec::new(), Vec::new(), Vec::new());
        let (mut chains, mut teams) = (Vec::new(), Vec::new());
        for (index, members) in subjects(self.teams).enumerate() {
            let (Subject { patch, frame, weight, .. }, subject) = (&*members[0].subject, index as u32);
            [&patch.scale, &patch.stiffness, &patch.pinned, &patch.curvature, &patch.guess]
                .iter()
                .for_each(|plane| push_quads(&mut priors, plane));
            [&patch.data, &patch.limit, &frame.centre, &frame.inverse_span]
                .iter()
                .for_each(|plane| push_quads(&mut views, plane));
            push_quads(&mut targets, &frame.target);
            for team in members {
                teams.push(layout::Team {
                    subject,
                    first: chains.len() as u32,
                    len: team.chains.len() as u32,
                    weight: *weight,
                });
                for (name, paused) in team.chains.clone().zip(&from[chains.len()..]) {
                    chains.push(layout::Chain {
                        subject,
                        name,
                        site: patch.site,
                        step: paused.step,
                        guarded: paused.guarded,
                        diverged: 0,
                    });
                }
            }
        }
        self.context.write(self.buffer("priors"), 0, &priors);
        self.context.write(self.buffer("views"), 0, &views);
        self.context.write(self.buffer("targets"), 0, &targets);
        self.context.write(self.buffer("chains"), 0, &chains);
        self.context.write(self.buffer("teams"), 0, &teams);

        let program = &self.runner.program;
        (self.gradient, self.record, self.update) =
            (self.bind_all(&program.gradient)?, self.bind_all(&program.record)?, self.bind_all(&program.update)?);
        for (pixels, histograms) in &self.runner.histograms {
            let op = Op { source: pixels.start as u32, width: pixels.len() as u32, ..Op::default() };
            self.count_bins.push(self.bind(&Dispatch { op, ..program.count_bins.clone() }, Some(histograms))?);
        }
        self.step = from[0].step;
        self.counted = self.wave.schedule.draws_before(self.step);
        if self.step == 0 {
            self.submit(&self.bind_all(&program.start)?);
        } else {
            self.restore(from)?;
        }
        Ok(())
    }

    fn bind_all(&self, dispatches: &[Dispatch]) -> Result<Vec<Bound>> {
        dispatches.iter().map(|dispatch| self.bind(dispatch, None)).collect()
    }

    fn bind(&self, dispatch: &Dispatch, histograms: Option<&wgpu::Buffer>) -> Result<Bound> {
        let kernel = self.runner.gpu.kernels.get(self.context, &dispatch.source, dispatch.entry)?;
        let op = self.context.uniform(&dispatch.op);
        let entry = |(name, binding): &(String, u32)| {
            let buffer = match (name.as_str(), histograms) {
                ("op", _) => &op,
                ("histograms", Some(histograms)) => histograms,
                _ => self.buffer(name),
            };
            wgpu::BindGroupEntry { binding: *binding, resource: buffer.as_entire_binding() }
        };
        let (layout, entries) =
            (kernel.pipeline.get_bind_group_layout(0), kernel.bindings.iter().map(entry).collect::<Vec<_>>());
        let group = self.context.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: Some(dispatch.entry),
            layout: &layout,
            entries: &entries,
        });
        let workgroups = dispatch
            .extent
            .workgroups(self.chains(), self.teams.len(), self.context.workgroups)
            .map(|count| count as u32);
        Ok(Bound { kernel, group, workgroups })
    }

    fn submit(&self, dispatches: &[Bound]) {
        self.context.queue.submit([self.encode(dispatches).finish()]);
    }

    fn encode<'b>(&self, dispatches: impl IntoIterator<Item = &'b Bound>) -> wgpu::CommandEncoder {
        let mut encoder = self.context.encoder();
        let mut pass = encoder.begin_compute_pass(&Default::default());
        for Bound { kernel, group, workgroups: [x, y, z] } in dispatches {
            pass.set_pipeline(&kernel.pipeline);
            pass.set_bind_group(0, group, &[]);
            pass.dispatch_workgroups(*x, *y, *z);
        }
        drop(pass);
        encoder
    }

    /// The step before which the log must be emptied, or the last one.
    pub fn horizon(&self) -> u32 {
        let schedule = &self.wave.schedule;
        let draws = if self.count_bins.is_empty() {
            schedule.draws
        } else {
            schedule.draws.min(self.counted + self.wave.log_capacity)
        };
        schedule.burn_in + draws * schedule.thin
    }

    /// Encodes the steps up to `end`, which must not pass the horizon.
    pub fn encode_steps(&mut self, end: u32) -> wgpu::CommandEncoder {
        let (steps, schedule) = (std::mem::replace(&mut self.step, end)..end, self.wave.schedule);
        if self.record.is_empty() {
            // The resident kernel loops over the steps itself.
            if std::mem::replace(&mut self.wave.stretch, steps.len() as u32) != steps.len() as u32 {
                self.context.write(self.buffer("wave"), 0, &[self.wave]);
            }
            return self.encode(&self.update);
        }
        let record =
            |step: u32| if step == schedule.step_of(schedule.draws_before(step)) { &self.record[..] } else { &[] };
        self.encode(steps.flat_map(|step| self.gradient.iter().chain(record(step)).chain(&self.update)))
    }

    /// Empties the log into the histograms.
    pub fn count_bins(&mut self) {
        let recorded = self.wave.schedule.draws_before(self.step);
        if recorded > self.counted && !self.count_bins.is_empty() {
            (self.wave.log_first, self.wave.log_len) = (self.counted % self.wave.log_capacity, recorded - self.counted);
            self.context.write(self.buffer("wave"), 0, &[self.wave]);
            // One submission each, to stay well within a driver's time limit.
            self.count_bins.chunks(1).for_each(|dispatch| self.submit(dispatch));
        }
        self.counted = recorded;
    }

    /// Checks that every chain took every step and is still finite, and returns the counts of the guard.
    pub fn inspect(&self) -> Result<Vec<u32>> {
        let words: Vec<u32> = self.context.read(self.buffer("chains"), 0..CHAIN_WORDS * self.chains())?;
        let chains: &[layout::Chain] = bytemuck::cast_slice(&words);
        if let Some(chain) = chains.iter().find(|chain| chain.step != self.step) {
            return Err(self.context.fail(format!("dropped work: a chain took {} of {} steps", chain.step, self.step)));
        }
        if chains.iter().any(|chain| chain.diverged != 0) {
            return Err(diverged(self.runner.pass.scheme));
        }
        Ok(chains.iter().map(|chain| chain.guarded).collect())
    }

    pub fn totals(&self) -> Result<Vec<Totals>> {
        self.submit(&[self.bind(&self.runner.program.sum_teams, None)?]);
        let (mut guarded, len) = (self.inspect()?.into_iter(), TOTALS * 4 * self.wave.quads as usize);
        let planes = self.context.read(self.buffer("totals"), 0..len * self.teams.len())?;
        let total = |(team, planes): (&Team, &[f32])| Totals {
            planes: planes.to_vec(),
            guarded: guarded.by_ref().take(team.chains.len()).map(u64::from).sum(),
        };
        Ok(self.teams.iter().zip(planes.chunks(len)).map(total).collect())
    }

    /// The buffers that hold a chain's state, each with the words that a chain has in it. `work` starts with `x`.
    fn state_layout(&self) -> [(&'static str, usize); 3] {
        let slots = 4 * self.wave.quads as usize;
        [("work", slots), ("tuning", TUNING_PLANES * slots), ("moving", self.runner.program.fields * slots)]
    }

    pub fn pause(&self) -> Result<Vec<Paused>> {
        let mut chains: Vec<Paused> = self
            .inspect()?
            .into_iter()
            .map(|guarded| Paused { step: self.step, guarded, ..Paused::default() })
            .collect();
        let sums = ("sums", PLANES * 4 * self.wave.quads as usize);
        for (name, len) in self.state_layout().into_iter().chain([sums]).filter(|part| part.1 > 0) {
            let values: Vec<f32> = self.context.read(self.buffer(name), 0..len * chains.len())?;
            for (chain, values) in chains.iter_mut().zip(values.chunks(len)) {
                if name == sums.0 { &mut chain.sums } else { &mut chain.state }.extend_from_slice(values);
            }
        }
        Ok(chains)
    }

    fn restore(&self, from: &[Paused]) -> Result<()> {
        for (index, chain) in from.iter().enumerate() {
            let mut rest = &chain.state[..];
            for (name, len) in self.state_layout() {
                let values = rest
                    .split_off(..len)
                    .ok_or_else(|| Error::Data("the checkpoint is damaged: a chain is cut short".into()))?;
                self.context.write(self.buffer(name), index * len, values);
            }
            self.context.write(self.buffer("sums"), index * chain.sums.len(), &chain.sums);
        }
        Ok(())
    }
}

/// The teams of each patch.
fn subjects(teams: &[Team]) -> impl Iterator<Item = &[Team]> {
    teams.chunk_by(|a, b| Arc::ptr_eq(&a.subject, &b.subject))
}
