//! Runs the jobs of a pass, as many chains at a time as fit, and pools them in a fixed order.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use rayon::prelude::*;

use super::Run;
use super::crew::Crew;
use super::progress::{Kept, Ledger, Progress};
use super::watch::{self, Picks, TRACED_CHAINS};
use crate::backend::{Capacity, Monitor, Outcome, Pass, Paused, Runner, Subject, Team, Totals, diverged};
use crate::error::ensure;
use crate::model::patch::OUTSIDE;
use crate::sampler::noise;
use crate::stats::histogram::Histograms;
use crate::stats::tally::PatchSums;
use crate::{Error, Event, Result};

/// A survey takes about this share of the work on a region, for the progress bar.
const SURVEY_SHARE: f64 = 0.08;

/// A team before its patch is built: the job's place in the plan, and the chains.
type Entry = (usize, Range<u32>);

impl Run<'_> {
    /// Finishes the pass that `progress` is in.
    pub(super) fn run_pass(&self, progress: &mut Progress) -> Result<()> {
        let is_survey = progress.ledger.pass == 0;
        let (crew, scheme) =
            if is_survey { (self.crew.survey(), &self.pilot) } else { (self.crew.clone(), &self.scheme) };
        let histograms: Arc<Histograms> = progress.tally.histograms.clone();
        let capacity = self.device.capacity(&self.model, scheme, histograms.len())?;
        let key = noise::key(self.settings.seed, progress.ledger.pass);
        let histograms = (!is_survey).then_some(&*histograms);
        let mut runner = self.device.begin(Pass { model: &self.model, scheme, key, histograms })?;
        let mut most_chains = capacity.most_chains;

        while progress.ledger.next.0 < progress.ledger.plan.len() {
            let clock = Instant::now();
            let entries = self.next_wave(progress, &crew, Capacity { most_chains, ..capacity })?;
            let teams = self.build_teams(progress, &crew, &entries);
            let chains: usize = entries.iter().map(|entry| entry.1.len()).sum();
            let mut from: Vec<Paused> = progress.paused.drain(..chains.min(progress.paused.len())).collect();
            from.resize_with(chains, Paused::default);

            let monitor = WaveMonitor::new(self, &progress.ledger, &crew, &teams, &mut progress.kept);
            let outcome = runner.run(&teams, from, &monitor)?;
            let work = monitor.steps.into_inner() as f64 * self.model.slots() as f64;
            progress.ledger.count_work(work, clock.elapsed().as_secs_f64());
            match outcome {
                Outcome::Finished(totals) => {
                    if !totals.iter().all(|team| team.planes.iter().fold(true, |finite, sum| finite & sum.is_finite()))
                    {
                        return Err(diverged(scheme));
                    }
                    for ((entry, team), totals) in entries.iter().zip(&teams).zip(totals) {
                        self.pool_team(progress, &crew, entry.0, team, &totals);
                    }
                }
                Outcome::Paused(chains) => drop(progress.paused.splice(..0, chains)),
                Outcome::TooLarge(paused) => {
                    ensure!(
                        teams.len() > 1,
                        Device,
                        "the GPU is out of memory even for {chains} chains; try --backend cpu"
                    );
                    progress.paused.splice(..0, paused);
                    most_chains = chains / 2;
                }
            }
            drop(teams);
            self.save_if_due(progress, Some(&mut *runner))?;
        }
        runner.settle()
    }

    /// Writes a checkpoint if one is due, and ends the run if it was cancelled.
    pub(super) fn save_if_due(&self, progress: &mut Progress, runner: Option<&mut (dyn Runner + '_)>) -> Result<()> {
        let cancelled = self.control.is_cancelled();
        if let Some((path, _)) = self.control.checkpoint.as_ref().filter(|_| cancelled || self.checkpoint_is_due()) {
            runner.map_or(Ok(()), Runner::settle)?;
            progress.ledger.seconds = self.seconds();
            progress.save(path, &self.identity)?;
            self.last_saved.store(self.started.elapsed().as_nanos() as u64, Relaxed);
        }
        if cancelled { Err(Error::Interrupted) } else { Ok(()) }
    }

    fn checkpoint_is_due(&self) -> bool {
        let since = || self.started.elapsed().as_nanos().saturating_sub(self.last_saved.load(Relaxed).into());
        self.control.checkpoint.as_ref().is_some_and(|(_, interval)| since() >= interval.as_nanos())
    }

    /// The teams that come next, as many as fit.
    fn next_wave(&self, progress: &Progress, crew: &Crew, capacity: Capacity) -> Result<Vec<Entry>> {
        let Ledger { plan, next: (first_job, first_chain), .. } = &progress.ledger;
        let budget = self.budget.spend(capacity.fixed_bytes, "its device")?;
        let step_of = |chain: usize| progress.paused.get(chain).map_or(0, |paused| paused.step);
        let (mut entries, mut chains, mut bytes) = (Vec::<Entry>::new(), 0, 0);
        for (index, job) in plan.iter().enumerate().skip(*first_job) {
            let mut own = crew.own_of_shift(job.key.shift);
            own.start = own.start.max(if index == *first_job { *first_chain } else { 0 });
            bytes += capacity.bytes_per_patch;
            while !own.is_empty() {
                let mut team = crew.team(job.key.shift, own.start, self.model.slots());
                team.end = team.start + team.len().min(capacity.largest_team) as u32;
                bytes += capacity.bytes_per_chain * team.len() as u64;
                let in_step = job.schedule == plan[*first_job].schedule && step_of(chains) == step_of(0);
                chains += team.len();
                if entries.is_empty() {
                    budget.spend(bytes, "one wave of chains")?;
                } else if chains > capacity.most_chains || bytes > budget.wave() || (capacity.lockstep && !in_step) {
                    return Ok(entries);
                }
                own.start = team.end;
                entries.push((index, team));
            }
        }
        Ok(entries)
    }

    fn build_teams(&self, progress: &Progress, crew: &Crew, entries: &[Entry]) -> Vec<Team> {
        let teams_of_job = |entries: &[Entry]| {
            let job = &progress.ledger.plan[entries[0].0];
            let patch = self.model.patch(job.key, &progress.ledger.scales);
            let (frame, weight) = (progress.tally.frame(&patch.source), crew.weight(job.key.shift, job.schedule.draws));
            let subject = Arc::new(Subject { patch, frame, schedule: job.schedule, weight });
            entries.iter().map(|entry| Team { subject: subject.clone(), chains: entry.1.clone() }).collect::<Vec<_>>()
        };
        entries.par_chunk_by(|a, b| a.0 == b.0).flat_map_iter(teams_of_job).collect()
    }

    fn pool_team(&self, progress: &mut Progress, crew: &Crew, index: usize, team: &Team, totals: &Totals) {
        let Progress { ledger, tally, unpooled, .. } = progress;
        let (job, chains) = (ledger.plan[index], team.chains.len() as u32);
        if unpooled.last().is_none_or(|sums| sums.key != job.key) {
            let (chains, weight) = ((0, crew.of_shift(job.key.shift).len() as u32), f64::from(crew.shifts).recip());
            unpooled.push(PatchSums {
                key: job.key,
                schedule: job.schedule,
                chains,
                weight,
                target: Vec::new(),
                sums: Vec::new(),
            });
        }
        if let Some(sums) = unpooled.last_mut() {
            sums.add(&team.subject.frame, chains, &totals.planes);
        }
        if let Some(sums) = unpooled.pop_if(|sums| sums.is_complete()) {
            tally.pool(&sums);
        }
        let is_last = team.chains.end == crew.own_of_shift(job.key.shift).end;
        ledger.next = if is_last { (index + 1, 0) } else { (index, team.chains.end) };
        if ledger.pass > 0 {
            let recorded = team.subject.frame.target.iter().filter(|&&target| target != OUTSIDE).count() as u64;
            let (counts, schedule) = (&mut ledger.counts, job.schedule);
            let gradients = u64::from(schedule.steps()) * self.scheme.gradients_per_step();
            counts.updates += recorded * u64::from(chains) * gradients;
            counts.longest = counts.longest.max(gradients);
            counts.guarded.0 += totals.guarded;
            counts.guarded.1 +=
                self.model.slots() as u64 * u64::from(chains) * u64::from(schedule.draws * schedule.thin);
        }
    }
}

struct WaveMonitor<'a> {
    run: &'a Run<'a>,
    teams: &'a [Team],
    steps: AtomicU64,
    /// The stage, the share of the run that was done before this wave, and the share that one step adds.
    bar: (&'static str, f64, f64),
    /// The number of chains whose draws are kept, and how many of each.
    saved: (u32, u32),
    /// For each team, its traces with their slots.
    traced: Vec<Vec<(usize, usize)>>,
    kept: Mutex<&'a mut Kept>,
}

impl<'a> WaveMonitor<'a> {
    fn new(run: &'a Run, ledger: &Ledger, crew: &Crew, teams: &'a [Team], kept: &'a mut Kept) -> Self {
        let is_survey = ledger.pass == 0;
        let planned = ledger.earlier_work + run.work(crew, &ledger.plan) / if is_survey { SURVEY_SHARE } else { 1.0 };
        let regions = run.regions.len() as f64;
        let done = (ledger.region as f64 + (ledger.earlier_work + ledger.pass_work) / planned) / regions;
        let stage = ["surveying", "sampling", "sampling slow pixels again"][(ledger.pass as usize).min(2)];
        let traced = |Team { subject, chains }: &Team| match !is_survey && chains.start < TRACED_CHAINS {
            true => watch::traced_slots(&run.model, &kept.traces, &subject.patch, &subject.frame.target),
            false => Vec::new(),
        };
        let saved = kept
            .draws
            .as_ref()
            .filter(|_| !is_survey)
            .map_or((0, 0), |draws| (draws.shape()[0] as u32, draws.shape()[1] as u32));
        Self {
            run,
            teams,
            steps: AtomicU64::new(0),
            bar: (stage, done, run.model.slots() as f64 / planned / regions),
            saved,
            traced: teams.iter().map(traced).collect(),
            kept: Mutex::new(kept),
        }
    }

    /// The draws of a chain to keep whole, and those to trace.
    fn picks(&self, team: usize, chain: u32) -> [Option<Picks>; 2] {
        let draws = self.teams[team].subject.schedule.draws;
        let is_traced = chain < TRACED_CHAINS && !self.traced[team].is_empty();
        [(chain < self.saved.0).then(|| Picks::new(self.saved.1, draws)), is_traced.then(|| Picks::of_trace(draws))]
    }
}

impl Monitor for WaveMonitor<'_> {
    fn advanced(&self, steps: u64) {
        let (stage, done, per_step) = self.bar;
        let steps = self.steps.fetch_add(steps, Relaxed) + steps;
        self.run.control.emit(&Event::Progress { stage, fraction: (done + steps as f64 * per_step).min(1.0) });
    }

    fn should_pause(&self) -> bool {
        // However short the interval, something gets done between two checkpoints.
        self.run.control.is_cancelled() || (self.steps.load(Relaxed) > 0 && self.run.checkpoint_is_due())
    }

    fn next_wanted(&self, team: usize, chain: u32, draw: u32) -> Option<u32> {
        self.picks(team, chain).into_iter().filter_map(|picks| Some(picks?.next(draw)?.1)).min()
    }

    fn observe(&self, team: usize, chain: u32, draw: u32, pixels: &[f32]) {
        let (model, patch, [saved, traced]) =
            (&self.run.model, &self.teams[team].subject.patch, self.picks(team, chain));
        let kept = &mut **self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        if let (Some(picks), Some(draws)) = (saved, &mut kept.draws) {
            watch::keep_draw(model, draws, (chain, draw), picks, patch, pixels);
        }
        if let Some(picks) = traced {
            for &(trace, slot) in &self.traced[team] {
                let value = model.units.outward(pixels[slot].into(), slot / model.operator.plane());
                watch::extend_trace(&mut kept.traces[trace], chain, picks, draw, value);
            }
        }
    }
}
