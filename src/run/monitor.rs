//! Watches a running wave: moves the progress bar, asks for pauses, and takes the draws that are kept.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use super::chains::ChainAllocation;
use super::planner;
use super::progress::Checkpointer;
use super::state::RunState;
use super::summed::{Summed, Terms};
use super::watch::{self, Picks, TRACED_CHAINS};
use crate::Event;
use crate::backend::device::{Monitor, Team};
use crate::model::space::Region;
use crate::model::target::Target;
use crate::stats::kept::Kept;

/// A survey takes about this share of the work on a region: of a few chains, and of those that then go on.
const SURVEY_SHARES: [f64; 2] = [0.08, 0.3];

/// The progress bar during one wave.
pub(super) struct Bar {
    stage: &'static str,
    /// The share of the run that was done before the wave, and the share that a unit of work adds.
    done: f64,
    per_work: f64,
}

impl Bar {
    /// For a pass of so much `work`, in a run of so many `regions`.
    pub fn new(state: &RunState, work: f64, regions: usize) -> Self {
        let planned = state.earlier_work
            + work / if state.is_survey() { SURVEY_SHARES[usize::from(state.is_continued)] } else { 1.0 };
        Self {
            stage: ["surveying", "sampling", "sampling slow pixels further"][(state.pass as usize).min(2)],
            done: (state.region as f64 + (state.earlier_work + state.pass_work) / planned) / regions as f64,
            per_work: (planned * regions as f64).recip(),
        }
    }
}

pub(super) struct WaveMonitor<'a> {
    checkpointer: &'a Checkpointer<'a>,
    target: &'a Target,
    teams: &'a [Team],
    /// That the chains have done between them.
    work: AtomicU64,
    bar: Bar,
    /// The number of chains whose draws are kept, and how many of each.
    saved_chains: u32,
    saved_draws: u32,
    /// For each team, its traces with their slots.
    traced: Vec<Vec<(usize, usize)>>,
    /// For each team that holds labelled pixels: those, and the draws that are summed. Empty without labels.
    summed: Vec<Option<(Arc<Terms>, Picks)>>,
    kept: Mutex<Option<&'a mut Kept>>,
}

impl<'a> WaveMonitor<'a> {
    /// Without `kept`, no draw is wanted.
    pub fn new(
        checkpointer: &'a Checkpointer,
        target: &'a Target,
        teams: &'a [Team],
        bar: Bar,
        kept: Option<&'a mut Kept>,
    ) -> Self {
        let traces = kept.as_ref().map_or(&[][..], |kept| &kept.traces);
        let traced = |Team { run, chains, .. }: &Team| match chains.start < TRACED_CHAINS {
            true => watch::traced_slots(target, traces, &run.patch.data.sources, &run.frame.indices),
            false => Vec::new(),
        };
        let saved = |axis: usize| {
            kept.as_ref().and_then(|kept| kept.draws.as_ref()).map_or(0, |draws| draws.shape()[axis] as u32)
        };
        Self {
            checkpointer,
            target,
            teams,
            summed: Vec::new(),
            work: AtomicU64::new(0),
            bar,
            saved_chains: saved(0),
            saved_draws: saved(1),
            traced: teams.iter().map(traced).collect(),
            kept: Mutex::new(kept),
        }
    }

    /// Also sums the labelled regions, while the statistics of `region` are gathered.
    pub fn sum(&mut self, summed: &Summed, chains: &ChainAllocation, region: &Region) {
        let kept = self.kept.get_mut().unwrap_or_else(PoisonError::into_inner);
        let Some(sums) = kept.as_mut().and_then(|kept| kept.label_sums.as_mut()) else { return };
        for (number, team) in self.teams.iter().enumerate() {
            let key = team.run.key;
            if number > 0 && self.teams[number - 1].run.key == key {
                self.summed.push(self.summed[number - 1].clone());
                continue;
            }
            let (terms, all) =
                (summed.terms(self.target, key, &team.run.patch.data.sources, region), chains.of_shift(key.shift));
            self.summed.push((!terms.regions.is_empty()).then(|| {
                let picks = sums.open(key, all.start as usize..all.end as usize, &terms.regions);
                (Arc::new(terms), Picks::repeating(picks, team.run.schedule.draws))
            }));
        }
    }

    fn summed(&self, team: usize) -> Option<&(Arc<Terms>, Picks)> {
        self.summed.get(team)?.as_ref()
    }

    pub fn into_work(self) -> f64 {
        self.work.into_inner() as f64
    }

    /// The draws of a chain to keep whole, and those to trace.
    fn picks(&self, team: usize, chain: u32) -> [Option<Picks>; 2] {
        let draws = self.teams[team].run.schedule.draws;
        let is_traced = chain < TRACED_CHAINS && !self.traced[team].is_empty();
        [
            (chain < self.saved_chains).then(|| Picks::new(self.saved_draws, draws)),
            is_traced.then(|| Picks::of_trace(draws)),
        ]
    }
}

impl Monitor for WaveMonitor<'_> {
    fn advanced(&self, team: usize, steps: u64) {
        let Bar { stage, done, per_work } = self.bar;
        let added =
            (steps as f64 * self.target.slots() as f64 * planner::step_cost(&self.teams[team].run.schedule)) as u64;
        let work = self.work.fetch_add(added, Relaxed) + added;
        self.checkpointer.control.emit(&Event::Progress { stage, fraction: (done + work as f64 * per_work).min(1.0) });
    }

    fn should_pause(&self) -> bool {
        // However short the interval, something gets done between two checkpoints.
        self.checkpointer.control.is_cancelled() || (self.work.load(Relaxed) > 0 && self.checkpointer.is_due())
    }

    fn next_wanted(&self, team: usize, chain: u32, draw: u32) -> Option<u32> {
        let summed = self.summed(team).map(|(_, picks)| *picks);
        self.picks(team, chain).into_iter().chain([summed]).filter_map(|picks| Some(picks?.next(draw)?.1)).min()
    }

    fn observe(&self, team: usize, chain: u32, draw: u32, pixels: &[f32]) {
        let [saved, traced] = self.picks(team, chain);
        let summed = self.summed(team).map(|(terms, picks)| (terms, picks.numbers_of(draw)));
        let summed = summed
            .filter(|(_, picks)| !picks.is_empty())
            .map(|(terms, picks)| (picks, terms.sums(self.target, pixels)));
        let Some(kept) = &mut *self.kept.lock().unwrap_or_else(PoisonError::into_inner) else { return };
        if let (Some((picks, sums)), Some(all)) = (summed, &mut kept.label_sums) {
            all.record(self.teams[team].run.key, chain as usize, picks, &sums);
        }
        if let (Some(picks), Some(draws)) = (saved, &mut kept.draws) {
            let sources =
                self.target.kept_sources(self.teams[team].run.key, self.teams[team].run.patch.data.sources.clone());
            watch::keep_draw(self.target, draws, (chain, draw), picks, &sources, pixels);
        }
        if let Some(picks) = traced {
            for &(trace, slot) in &self.traced[team] {
                let value = self.target.units.outward(pixels[slot].into(), slot / self.target.layout.plane());
                watch::extend_trace(&mut kept.traces[trace], chain, picks, draw, value);
            }
        }
    }
}
