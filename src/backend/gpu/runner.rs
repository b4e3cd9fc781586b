//! Takes a wave through its schedule on the GPU, in submissions short enough that no driver ends them.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::batch::Batch;
use super::context::Submission;
use super::layout::PIXELS;
use super::program::{Mode, Program};
use super::{Gpu, host};
use crate::backend::{Monitor, Outcome, Pass, Paused, Runner, Team};
use crate::stats::histogram::{BINS, Counts};
use crate::{Error, Result};

/// How long one submission should take. Windows resets a GPU after 2 s, and macOS can do so much sooner.
const SUBMISSION: Duration = Duration::from_millis(50);
/// Updates in the first submission, before any has been timed.
const FIRST_UPDATES: f64 = 4e6;
/// Mesa's software driver silently ends loops after 65,535 iterations in all, and a step of a colour tile takes 50.
const MOST_STEPS: u32 = 1024;
/// How often the chains are checked on the way.
const INSPECTION: Duration = Duration::from_secs(1);

pub(super) struct GpuRunner<'a> {
    pub gpu: &'a Gpu,
    pub pass: Pass<'a>,
    pub program: Program,
    /// The buffers that all waves share.
    pub constants: Vec<(&'static str, wgpu::Buffer)>,
    /// The pixels that each buffer of histograms holds.
    pub histograms: Vec<(Range<usize>, wgpu::Buffer)>,
}

impl<'a> GpuRunner<'a> {
    pub fn new(gpu: &'a Gpu, pass: Pass<'a>, mut program: Program) -> Result<Self> {
        let context = &gpu.context;
        let table = std::mem::take(&mut program.table);
        let groups: Vec<u32> = pass.model.groups.as_ref().map_or(Vec::new(), |groups| {
            let counts = groups.size.iter().chain(groups.leader.iter()).map(|&count| count as u32);
            counts.chain(groups.members.iter().chain(&groups.starts).copied()).collect()
        });
        let (pixels, per_buffer) =
            (pass.histograms.map_or(0, |all| all.len()), context.binding_bytes as usize / size_of::<Counts>());
        let parts: Vec<Range<usize>> =
            (0..pixels).step_by(per_buffer).map(|first| first..pixels.min(first + per_buffer)).collect();
        let words = [table.len(), groups.len()].into_iter().chain(parts.iter().map(|part| part.len() * BINS));
        let mut buffers =
            context.allocate(&words.map(|words| 4 * words as u64).collect::<Vec<_>>()).ok_or_else(|| {
                Error::Unsupported("the GPU has too little memory for the histograms of this image".into())
            })?;
        let histograms = parts.into_iter().zip(buffers.split_off(2)).collect();
        context.write(&buffers[0], 0, &table);
        context.write(&buffers[1], 0, &groups);
        Ok(Self { gpu, pass, program, constants: ["table", "groups"].into_iter().zip(buffers).collect(), histograms })
    }

    fn run_wave(&self, teams: &[Team], from: Vec<Paused>, monitor: &dyn Monitor) -> Result<Outcome> {
        // With host operators, one half is on the GPU while the other is on the CPU.
        let size = if self.program.mode == Mode::Host { teams.len().div_ceil(2) } else { teams.len() };
        let batches = teams.chunks(size).enumerate().map(|(half, teams)| Batch::allocate(self, half * size, teams));
        let Some(mut batches) = batches.collect::<Option<Vec<Batch>>>() else { return Ok(Outcome::TooLarge(from)) };
        let mut rest = &from[..];
        for batch in &mut batches {
            batch.load(rest.split_off(..batch.chains()).unwrap_or_default())?;
        }
        drop(from);
        let steps = teams[0].subject.schedule.steps();
        match &mut batches[..] {
            [batch] if self.program.mode != Mode::Host => self.advance(batch, teams, monitor)?,
            batches => host::advance(self, batches, steps, monitor)?,
        }
        batches.iter_mut().for_each(Batch::count_bins);
        if batches[0].step < steps {
            return Ok(Outcome::Paused(batches.iter().map(Batch::pause).collect::<Result<Vec<_>>>()?.concat()));
        }
        Ok(Outcome::Finished(
            batches.iter().map(Batch::totals).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect(),
        ))
    }

    /// Encodes each submission while the one before runs.
    fn advance(&self, batch: &mut Batch, teams: &[Team], monitor: &dyn Monitor) -> Result<()> {
        let (context, schedule) = (&self.gpu.context, teams[0].subject.schedule);
        let mut stretch = FIRST_UPDATES / (batch.chains() * self.pass.model.work_per_step()) as f64;
        let (mut running, mut inspected) = (None::<(Submission, Instant, u32)>, Instant::now());
        let finish = |(submission, since, steps): (Submission, Instant, u32), stretch: f64| {
            context.wait(submission)?;
            let fitting = f64::from(steps) * SUBMISSION.as_secs_f64() / since.elapsed().as_secs_f64().max(1e-6);
            Ok::<_, Error>(fitting.min(4.0 * stretch.max(1.0)).min(MOST_STEPS.into()))
        };
        while batch.step < schedule.steps() && !monitor.should_pause() {
            let wanted: Vec<_> = batch
                .members()
                .map(|(team, _, name)| monitor.next_wanted(team, name, schedule.draws_before(batch.step)))
                .collect();
            let next = wanted.iter().flatten().min().copied();
            let end = (batch.step + (stretch as u32).clamp(1, MOST_STEPS)).min(batch.horizon());
            let end = next.map_or(end, |draw| end.min(schedule.step_of(draw) + 1));
            let steps = end - batch.step;
            let commands = batch.encode_steps(end).finish();
            if let Some(earlier) = running.take() {
                stretch = finish(earlier, stretch)?;
            }
            let since = Instant::now();
            running = Some((context.queue.submit([commands]), since, steps));
            monitor.advanced(u64::from(steps) * batch.chains() as u64);

            if let Some(draw) = next.filter(|&draw| end == schedule.step_of(draw) + 1) {
                stretch = running.take().map_or(Ok(stretch), |running| finish(running, stretch))?;
                self.observe(batch, &wanted, draw, monitor)?;
            }
            if end == batch.horizon() {
                batch.count_bins();
            }
            if inspected.elapsed() > INSPECTION {
                batch.inspect()?;
                inspected = Instant::now();
            }
        }
        Ok(())
    }

    /// Shows the monitor the pixels of the chains whose next wanted draw is `draw`, in one read-back.
    fn observe(&self, batch: &Batch, wanted: &[Option<u32>], draw: u32, monitor: &dyn Monitor) -> Result<()> {
        let (context, slots) = (&self.gpu.context, self.pass.model.slots());
        let chains: Vec<_> = batch.members().enumerate().filter(|(index, _)| wanted[*index] == Some(draw)).collect();
        let (mut encoder, staging) = (context.encoder(), context.staging((4 * slots * chains.len()) as u64));
        let words = |index: usize| batch.in_work(PIXELS, index..index + 1);
        for (place, (index, _)) in chains.iter().enumerate().skip(1) {
            let bytes = 4 * slots as u64;
            encoder.copy_buffer_to_buffer(
                batch.buffer("work"),
                4 * words(*index).start as u64,
                &staging,
                place as u64 * bytes,
                bytes,
            );
        }
        let download = context.download(encoder, batch.buffer("work"), words(chains[0].0), staging);
        let show = |pixels: &[f32]| {
            chains
                .iter()
                .zip(pixels.chunks(slots))
                .for_each(|((_, (team, _, name)), pixels)| monitor.observe(*team, *name, draw, pixels))
        };
        context.receive(download, show).map(drop)
    }
}

impl Runner for GpuRunner<'_> {
    fn run(&mut self, teams: &[Team], from: Vec<Paused>, monitor: &dyn Monitor) -> Result<Outcome> {
        self.gpu.context.guard(|| self.run_wave(teams, from, monitor))
    }

    fn settle(&mut self) -> Result<()> {
        let (context, Some(pooled)) = (&self.gpu.context, self.pass.histograms) else { return Ok(()) };
        context.guard(|| {
            for (pixels, buffer) in &self.histograms {
                let mut indices = pixels.clone();
                context.read_in_pieces(buffer, 0..pixels.len() * BINS, |piece: &[Counts]| {
                    piece.iter().zip(&mut indices).for_each(|(counts, index)| pooled.add(index, counts, 1));
                })?;
                let mut encoder = context.encoder();
                encoder.clear_buffer(buffer, 0, None);
                context.queue.submit([encoder.finish()]);
            }
            Ok(())
        })
    }
}
