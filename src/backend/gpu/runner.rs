//! Takes the waves of a region through their schedules on the GPU, in submissions short enough that no driver ends them.
//!
//! A wave is cut into batches that step together. They follow each other on the queue, and the host waits for none.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use super::batch::{Batch, Returning};
use super::buffers::{self, Buffers};
use super::context::{Context, Named};
use super::flight::{Flights, Wanted, WantedChain};
use super::host;
use super::program::GradientPath;
use super::resources::Resources;
use super::shelf::Shelf;
use super::statistics::Statistics;
use crate::api::failure::Result;
use crate::backend::device::{Ends, Monitor, Outcome, Pass, Paused, RegionRunner, Team, WaveRunner};
use crate::model::target::PatchKey;
use crate::stats::pending;
use crate::stats::sums::RegionStatistics;
use crate::stats::tally::Tally;

/// Gives the programs of a pass, and what they share.
pub(super) trait Provider {
    fn resources<'a>(&'a self, pass: Pass<'a>) -> Result<Resources<'a>>;
}

/// What stays on the device from pass to pass.
pub(super) struct Resident<'a> {
    context: &'a Context,
    provider: &'a dyn Provider,
    statistics: Statistics<'a>,
    shelf: Shelf,
    /// The buffers of a batch. Host operators take two sets.
    workspaces: Vec<Vec<Named>>,
}

impl<'a> Resident<'a> {
    pub fn new(provider: &'a dyn Provider, context: &'a Context, statistics: Statistics<'a>, room: u64) -> Self {
        Self { context, provider, statistics, shelf: Shelf::new(room), workspaces: Vec::new() }
    }
}

impl RegionRunner for Resident<'_> {
    fn pass<'b>(&'b mut self, pass: Pass<'b>, statistics: &mut RegionStatistics) -> Result<Box<dyn WaveRunner + 'b>> {
        let resources = self.provider.resources(pass)?;
        self.context.guard(|| self.statistics.begin(statistics, pass.fills_histograms))?;
        Ok(Box::new(GpuRunner { resources, resident: self }))
    }

    fn rescale(&mut self, _tally: &Tally, totals: &[f64]) -> Result<()> {
        self.context.guard(|| self.statistics.rescale(totals))
    }

    fn quantiles(&mut self, _tally: &Tally, probabilities: &[f64]) -> Result<Vec<f64>> {
        self.context.guard(|| self.statistics.quantiles(probabilities))
    }

    fn fetch_histograms(&mut self, tally: &mut Tally) -> Result<()> {
        self.context.guard(|| self.statistics.fetch_histograms(tally))
    }
}

struct GpuRunner<'a, 'b> {
    resources: Resources<'b>,
    resident: &'b mut Resident<'a>,
}

/// Some teams of a wave, and their chains.
#[derive(Clone)]
struct Cut {
    teams: Range<usize>,
    chains: Range<usize>,
}

impl GpuRunner<'_, '_> {
    /// The batches. Two that run side by side, as under host operators, are listed together.
    fn cut(&self, teams: &[Team], from: &[Paused], at_once: usize) -> Vec<Vec<Cut>> {
        let mut cuts: Vec<Cut> = Vec::new();
        let (mut chain, mut factors) = (0, 0);
        for (number, team) in teams.iter().enumerate() {
            let kind = |team: &Team, chain: usize| (team.run.schedule, team.run.patch.data.basis, from[chain].step);
            let (own, end) = (buffers::factor_words(&self.resident.shelf, &team.run), chain + team.chains.len());
            let has_room = |cut: &Cut| {
                end - cut.chains.start <= at_once && 4 * (factors + own) as u64 <= self.resources.context.binding_bytes
            };
            match cuts
                .last_mut()
                .filter(|cut| kind(&teams[cut.teams.start], cut.chains.start) == kind(team, chain) && has_room(cut))
            {
                Some(cut) => (cut.teams.end, cut.chains.end, factors) = (number + 1, end, factors + own),
                None => {
                    cuts.push(Cut { teams: number..number + 1, chains: chain..end });
                    factors = own;
                }
            }
            chain = end;
        }
        let in_halves = |cut: Cut| match self.resources.program(&teams[cut.teams.clone()]).path {
            // One half is on the GPU while the other is on the CPU.
            GradientPath::Host if cut.teams.len() > 1 => {
                let team = cut.teams.start + cut.teams.len().div_ceil(2);
                let chain =
                    cut.chains.start + teams[cut.teams.start..team].iter().map(|team| team.chains.len()).sum::<usize>();
                vec![
                    Cut { teams: cut.teams.start..team, chains: cut.chains.start..chain },
                    Cut { teams: team..cut.teams.end, chains: chain..cut.chains.end },
                ]
            }
            GradientPath::Host | GradientPath::Resident | GradientPath::Staged => vec![cut],
        };
        cuts.into_iter().map(in_halves).collect()
    }

    /// Makes the workspaces large enough for every batch. False if the device is out of memory.
    fn make_room(&mut self, teams: &[Team], batches: &[Vec<Cut>]) -> bool {
        let Resident { shelf, workspaces, .. } = &mut *self.resident;
        let each =
            batches.iter().flatten().map(|cut| buffers::words_for(&self.resources, shelf, &teams[cut.teams.clone()]));
        let most =
            each.reduce(|a, b| a.into_iter().zip(b).map(|(a, b)| (a.0, a.1.max(b.1))).collect()).unwrap_or_default();
        workspaces
            .retain(|own| own.iter().zip(&most).all(|((_, buffer), (_, words))| buffer.size() >= 4 * *words as u64));
        let count = batches.iter().map(Vec::len).max().unwrap_or(0);
        (workspaces.len()..count)
            .all(|_| self.resources.context.allocate_named(&most).map(|own| workspaces.push(own)).is_some())
    }

    fn run_wave(
        &mut self,
        teams: &[Team],
        mut from: Vec<Paused>,
        at_once: usize,
        monitor: &dyn Monitor,
    ) -> Result<Outcome> {
        let batches = self.cut(teams, &from, at_once);
        if !self.make_room(teams, &batches) {
            return Ok(Outcome::TooLarge(from));
        }
        let (resources, Resident { statistics, shelf, workspaces, .. }) = (&self.resources, &mut *self.resident);
        let mut flights = Flights::new(resources, monitor);
        let (mut returning, mut totals) = (VecDeque::<Returning>::new(), Vec::new());
        let mut unfinished = None;
        for cuts in &batches {
            let mut batches = Vec::new();
            for (cut, workspace) in cuts.iter().zip(&*workspaces) {
                let (own, from) = (&teams[cut.teams.clone()], &from[cut.chains.clone()]);
                let buffers = Buffers::fill(resources, workspace, shelf, own, from);
                batches.push(Batch::load(resources, buffers, &statistics.parts, (cut.teams.start, own), from)?);
            }
            let (schedule, first) = (batches[0].schedule(), batches[0].step);
            match batches[0].program.path {
                GradientPath::Host => host::advance(resources, &mut batches, schedule.steps(), monitor)?,
                GradientPath::Resident | GradientPath::Staged => {
                    advance(resources, &mut flights, &mut batches[0], monitor)?
                }
            }
            for batch in &mut batches {
                batch.count_bins();
                statistics.owe(batch.teams, schedule.draws_before(batch.step) - schedule.draws_before(first));
            }
            if batches[0].step < schedule.steps() {
                for (batch, cut) in batches.iter().zip(cuts).filter(|(batch, _)| batch.step > first) {
                    from.splice(cut.chains.clone(), batch.pause()?);
                }
                unfinished = Some(cuts[0].chains.start);
                break;
            }
            // These have long arrived, and their staging buffers are freed.
            for earlier in returning.drain(..returning.len().saturating_sub(1)) {
                totals.extend(earlier.collect(resources)?);
            }
            for batch in batches {
                returning.push_back(batch.finish(&statistics.parts, shelf)?);
            }
        }
        flights.land_all_but(0)?;
        for last in returning {
            totals.extend(last.collect(resources)?);
        }
        Ok(match unfinished {
            Some(chain) => Outcome::Paused(totals, from.split_off(chain)),
            None => Outcome::Finished(totals),
        })
    }
}

/// Keeps one submission queued behind the one that runs, so that the device never waits for the host.
fn advance(resources: &Resources, flights: &mut Flights, batch: &mut Batch, monitor: &dyn Monitor) -> Result<()> {
    let (schedule, pace) = (batch.schedule(), resources.pace(batch.teams));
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
    Ok(())
}

/// The first draw from `from` on that the monitor wants of any chain.
fn next_wanted(batch: &Batch, from: u32, monitor: &dyn Monitor) -> Option<Wanted> {
    let of_chain =
        |(index, (team, _, name))| Some((monitor.next_wanted(team, name, from)?, WantedChain { index, team, name }));
    let all: Vec<_> = batch.members().enumerate().filter_map(of_chain).collect();
    let draw = all.iter().map(|(draw, _)| *draw).min()?;
    Some(Wanted { draw, chains: all.into_iter().filter(|(its, _)| *its == draw).map(|(_, chain)| chain).collect() })
}

impl WaveRunner for GpuRunner<'_, '_> {
    fn run(&mut self, teams: &[Team], from: Vec<Paused>, at_once: usize, monitor: &dyn Monitor) -> Result<Outcome> {
        let context = self.resources.context;
        context.guard(|| self.run_wave(teams, from, at_once, monitor))
    }

    fn held(&self) -> BTreeSet<(PatchKey, bool)> {
        self.resident.shelf.held()
    }

    fn release(&mut self, ends: &mut Ends) -> Result<()> {
        let (context, shelf) = (self.resources.context, std::mem::replace(&mut self.resident.shelf, Shelf::new(0)));
        self.resident.workspaces.clear();
        context.guard(|| shelf.fetch_ends(context, ends))
    }

    fn settle(&mut self, region: &mut RegionStatistics, ends: &mut Ends) -> Result<()> {
        let (Resources { context, pass, .. }, Resident { statistics, shelf, .. }) =
            (&self.resources, &mut *self.resident);
        context.guard(|| {
            let sums = statistics.audited_sums()?;
            region.pending = if pass.pooling.is_some() { [sums, statistics.carried()?].concat() } else { Vec::new() };
            statistics.fetch_histograms(&mut region.tally)?;
            shelf.fetch_ends(context, ends)
        })
    }

    fn finish(&mut self, region: &mut RegionStatistics) -> Result<()> {
        let Resources { context, pass, .. } = &self.resources;
        let sums = context.guard(|| self.resident.statistics.audited_sums())?;
        if !sums.iter().fold(true, |finite, sum| finite & sum.is_finite()) {
            return Err(pass.scheme.diverged());
        }
        pass.pooling.iter().for_each(|&weight| pending::pool_into(&mut region.tally, &sums, weight));
        region.pending = Vec::new();
        Ok(())
    }
}
