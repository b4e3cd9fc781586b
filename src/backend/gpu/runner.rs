//! Takes a wave through its schedule on the GPU, in submissions short enough that no driver ends them.

use std::time::{Duration, Instant};

use super::batch::Batch;
use super::buffers::Buffers;
use super::context::Submission;
use super::host;
use super::layout::PIXELS;
use super::program::GradientPath;
use super::resources::Resources;
use crate::api::failure::{Failure, Result};
use crate::backend::device::{Monitor, Outcome, Paused, Team, WaveRunner};
use crate::stats::histogram::{BINS, BinCounts};

/// How long one submission should take. Windows resets a GPU after 2 s, and macOS can do so much sooner.
const SUBMISSION: Duration = Duration::from_millis(50);
/// Updates in the first submission, before any has been timed.
const FIRST_UPDATES: f64 = 4e6;
/// How often the chains are checked on the way.
const INSPECTION: Duration = Duration::from_secs(1);

pub(super) struct GpuRunner<'a> {
    pub resources: Resources<'a>,
}

impl GpuRunner<'_> {
    fn run_wave(&self, teams: &[Team], from: Vec<Paused>, monitor: &dyn Monitor) -> Result<Outcome> {
        let resources = &self.resources;
        let path = resources.variant(teams).program.path;
        let size = match path {
            // One half is on the GPU while the other is on the CPU.
            GradientPath::Host => teams.len().div_ceil(2),
            GradientPath::Resident | GradientPath::Staged => teams.len(),
        };
        let allocated: Option<Vec<Buffers>> =
            teams.chunks(size).map(|teams| Buffers::allocate(resources, teams)).collect();
        let Some(allocated) = allocated else { return Ok(Outcome::TooLarge(from)) };
        let mut batches = Vec::new();
        let mut rest = &from[..];
        for (half, (buffers, teams)) in allocated.into_iter().zip(teams.chunks(size)).enumerate() {
            let from = rest.split_off(..buffers.wave.chains as usize).unwrap_or_default();
            batches.push(Batch::load(resources, buffers, half * size, teams, from)?);
        }
        drop(from);
        let steps = teams[0].run.schedule.steps();
        match path {
            GradientPath::Host => host::advance(resources, &mut batches, steps, monitor)?,
            GradientPath::Resident | GradientPath::Staged => self.advance(&mut batches[0], teams, monitor)?,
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
        let context = self.resources.context;
        let schedule = teams[0].run.schedule;
        let most_steps = batch.program.most_steps;
        let mut stretch = FIRST_UPDATES / (batch.chains() * self.resources.target().work_per_step()) as f64;
        let mut running: Option<(Submission, Instant, u32)> = None;
        let mut inspected = Instant::now();
        let finish = |(submission, since, steps): (Submission, Instant, u32), stretch: f64| {
            context.wait(submission)?;
            let fitting = f64::from(steps) * SUBMISSION.as_secs_f64() / since.elapsed().as_secs_f64().max(1e-6);
            Ok::<_, Failure>(fitting.min(4.0 * stretch.max(1.0)).min(most_steps.into()))
        };
        while batch.step < schedule.steps() && !monitor.should_pause() {
            let wanted: Vec<_> = batch
                .members()
                .map(|(team, _, name)| monitor.next_wanted(team, name, schedule.draws_before(batch.step)))
                .collect();
            let next = wanted.iter().flatten().min().copied();
            let end = (batch.step + (stretch as u32).clamp(1, most_steps)).min(batch.horizon());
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
        let context = self.resources.context;
        let slots = self.resources.target().slots();
        let chains: Vec<_> = batch.members().enumerate().filter(|(index, _)| wanted[*index] == Some(draw)).collect();
        let mut encoder = context.encoder();
        let staging = context.staging((4 * slots * chains.len()) as u64);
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

impl WaveRunner for GpuRunner<'_> {
    fn run(&mut self, teams: &[Team], from: Vec<Paused>, monitor: &dyn Monitor) -> Result<Outcome> {
        self.resources.context.guard(|| self.run_wave(teams, from, monitor))
    }

    fn settle(&mut self) -> Result<()> {
        let Resources { context, pass, histograms, .. } = &self.resources;
        let Some(pooled) = pass.histograms else { return Ok(()) };
        context.guard(|| {
            for (pixels, buffer) in histograms {
                let mut indices = pixels.clone();
                context.read_in_pieces(buffer, 0..pixels.len() * BINS, |piece: &[BinCounts]| {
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
