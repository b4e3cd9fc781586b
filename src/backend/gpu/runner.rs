//! Takes a wave through its schedule on the GPU, in submissions short enough that no driver ends them.

use super::batch::Batch;
use super::buffers::Buffers;
use super::flight::{Flights, Wanted, WantedChain};
use super::host;
use super::program::GradientPath;
use super::resources::Resources;
use crate::api::failure::Result;
use crate::backend::device::{Monitor, Outcome, Paused, Team, WaveRunner};
use crate::stats::histogram::{BINS, BinCounts};

pub(super) struct GpuRunner<'a> {
    resources: Resources<'a>,
    /// What the bins of each histogram on the device must add up to. It wraps as they do.
    owed: Vec<u32>,
}

impl<'a> GpuRunner<'a> {
    pub fn new(resources: Resources<'a>) -> Self {
        Self { owed: vec![0; resources.pass.histograms.map_or(0, |all| all.len())], resources }
    }

    fn run_wave(&self, teams: &[Team], from: Vec<Paused>, monitor: &dyn Monitor) -> Result<Outcome> {
        let resources = &self.resources;
        let path = resources.program(teams).path;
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

    /// Keeps one submission queued behind the one that runs, so that the device never waits for the host.
    fn advance(&self, batch: &mut Batch, teams: &[Team], monitor: &dyn Monitor) -> Result<()> {
        let schedule = teams[0].run.schedule;
        let pace = self.resources.pace(teams);
        let mut flights = Flights::new(&self.resources, pace, monitor, batch);
        while batch.step < schedule.steps() && !monitor.should_pause() {
            let stretch = pace.steps(batch.load_of_a_step()).min(batch.program.most_steps);
            let end = (batch.step + stretch).min(batch.horizon());
            let wanted = next_wanted(batch, schedule.draws_before(batch.step), monitor)
                .filter(|wanted| schedule.step_of(wanted.draw) < end);
            let end = wanted.as_ref().map_or(end, |wanted| schedule.step_of(wanted.draw) + 1);
            flights.launch(batch, end, wanted);
            if end == batch.horizon() {
                batch.count_bins();
            }
            flights.land_all_but(1)?;
        }
        flights.land_all_but(0)
    }

    /// Adds the draws that the chains of `teams` have recorded from step `first` up to step `end`.
    fn owe(&mut self, teams: &[Team], first: u32, end: u32) {
        for Team { run, chains, .. } in teams {
            let draws = run.schedule.draws_before(end) - run.schedule.draws_before(first);
            let added = run.weight.wrapping_mul(draws).wrapping_mul(chains.len() as u32);
            for &index in &run.frame.indices {
                if let Some(owed) = self.owed.get_mut(index as usize) {
                    *owed = owed.wrapping_add(added);
                }
            }
        }
    }
}

/// The first draw from `from` on that the monitor wants of any chain.
fn next_wanted(batch: &Batch, from: u32, monitor: &dyn Monitor) -> Option<Wanted> {
    let of_chain =
        |(index, (team, _, name))| Some((monitor.next_wanted(team, name, from)?, WantedChain { index, team, name }));
    let all: Vec<_> = batch.members().enumerate().filter_map(of_chain).collect();
    let draw = all.iter().map(|(draw, _)| *draw).min()?;
    Some(Wanted { draw, chains: all.into_iter().filter(|(its, _)| *its == draw).map(|(_, chain)| chain).collect() })
}

impl WaveRunner for GpuRunner<'_> {
    fn run(&mut self, teams: &[Team], from: Vec<Paused>, monitor: &dyn Monitor) -> Result<Outcome> {
        let first = from[0].step;
        let outcome = self.resources.context.guard(|| self.run_wave(teams, from, monitor))?;
        match &outcome {
            Outcome::Finished(_) => self.owe(teams, first, teams[0].run.schedule.steps()),
            Outcome::Paused(chains) => self.owe(teams, first, chains[0].step),
            Outcome::TooLarge(_) => {}
        }
        Ok(outcome)
    }

    fn settle(&mut self) -> Result<()> {
        let Self { resources: Resources { context, pass, histograms, .. }, owed } = self;
        let Some(pooled) = pass.histograms else { return Ok(()) };
        context.guard(|| {
            let mut wrong = 0;
            for (pixels, buffer) in &*histograms {
                let mut indices = pixels.clone();
                context.read_in_pieces(buffer, 0..pixels.len() * BINS, |piece: &[BinCounts]| {
                    for (counts, index) in piece.iter().zip(&mut indices) {
                        let held = counts.iter().fold(0, |sum: u32, &count| sum.wrapping_add(count));
                        wrong += usize::from(held != std::mem::take(&mut owed[index]));
                        pooled.add(index, counts, 1);
                    }
                })?;
                context.clear(buffer);
            }
            if wrong > 0 {
                return Err(context.fail(format!("dropped work: {wrong} histograms do not hold their draws")));
            }
            Ok(())
        })
    }
}
