//! A run from start to end: fit the prior, then survey and sample each region, then find the mode.

mod convergence;
pub(crate) mod crew;
mod fit;
pub(crate) mod maps;
mod memory;
mod plan;
pub(crate) mod progress;
mod watch;
mod waves;

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use crew::Crew;
use maps::Maps;
use memory::Budget;
use progress::{Kept, Ledger, Progress};
use rayon::prelude::*;

use crate::backend::Device;
use crate::error::ensure;
use crate::model::geometry::Region;
use crate::model::{Model, mode};
use crate::sampler::Scheme;
use crate::stats::tally::{Range, Tally};
use crate::store::checkpoint::Checkpoint;
use crate::store::identity::{Choices, Identity};
use crate::store::share::Share;
use crate::{Array, Control, Event, Posterior, Problem, Result, Sampler, Settings, Shard, Summary, limits};

/// The version of `summary.json` and of the folder around it.
const FORMAT_VERSION: u32 = 1;
/// The default `--max-time`: this many seconds for each million values, and at least twice that.
const SECONDS_PER_MILLION: f64 = 60.0;
/// A histogram's span over the surveyed deviation. Too wide costs less than too narrow.
const SPAN: f64 = 1.3;

/// The device of a run, as the engine describes it.
pub(crate) struct Venue<'a> {
    pub device: &'a dyn Device,
    pub memory: Option<u64>,
    pub default_chains: usize,
    /// A summary with the back end, adapter and operators filled in.
    pub summary: Summary,
}

/// What stays the same through a run.
pub(crate) struct Run<'a> {
    model: Model,
    /// With the numbers of chains filled in.
    settings: Settings,
    scheme: Scheme,
    pilot: Scheme,
    crew: Crew,
    regions: Vec<Region>,
    device: &'a dyn Device,
    lockstep: bool,
    budget: Budget,
    control: &'a Control,
    identity: Identity,
    summary: Summary,
    started: Instant,
    /// Wall time before a resumption.
    earlier_seconds: f64,
    /// Nanoseconds from `started` to the last checkpoint.
    last_saved: AtomicU64,
}

pub(crate) fn sample(venue: Venue, problem: &Problem, settings: &Settings, control: &Control) -> Result<Posterior> {
    let (mut run, mut progress) = Run::open(venue, problem, settings, control, None)?;
    run.sample_regions(&mut progress)?;
    let mode = run.find_mode(&mut progress)?;
    let summary = run.summarise(&progress.ledger);
    let maps = progress.maps.unwrap_or_else(|| Maps::new(&run.model.shape, &settings.quantiles));
    Ok(maps.into_posterior(mode, problem.observed.clone(), progress.kept, summary, &progress.ledger.counts))
}

pub(crate) fn sample_shard(
    venue: Venue,
    problem: &Problem,
    settings: &Settings,
    control: &Control,
    shard: Shard,
    path: &Path,
) -> Result<Summary> {
    ensure!(settings.samples.is_some(), Setting, "--shard needs --samples: shares cannot agree on when to stop");
    let (mut run, mut progress) = Run::open(venue, problem, settings, control, Some(shard))?;
    run.sample_regions(&mut progress)?;
    let mode = if shard.index == 0 { Some(run.find_mode(&mut progress)?) } else { None };
    let summary = run.summarise(&progress.ledger);
    let whole = mode.as_ref().map(|mode| (mode, &*problem.observed));
    Share { identity: &run.identity, summary: &summary, units: run.model.units, progress: &progress, whole }
        .write(path)?;
    Ok(summary)
}

/// Fills in the numbers of chains.
fn complete(settings: &Settings, default_chains: usize, shard: Option<Shard>) -> Result<Settings> {
    let least =
        (2 * settings.shifts.unwrap_or(1)).max(2 * shard.map_or(1, |shard| shard.count.min(limits::CHAINS / 2)));
    let chains = settings.chains.unwrap_or(default_chains.max(least));
    let save_chains = settings.save_chains.unwrap_or(if settings.chains.is_some() { 64 } else { 4 }).min(chains);
    let (shards, draws) =
        (shard.map_or(1, |shard| shard.count), chains as u64 * settings.samples.unwrap_or(settings.save_draws as u64));
    ensure!(shards <= chains, Setting, "--shard has {shards} shares, but there are only {chains} --chains");
    ensure!(
        draws <= limits::DRAWS,
        Setting,
        "--chains and --samples make {draws} draws; the limit is {}",
        limits::DRAWS
    );
    Ok(Settings {
        chains: Some(chains),
        save_chains: (settings.save_draws > 0).then_some(save_chains),
        ..settings.clone()
    })
}

impl<'a> Run<'a> {
    /// Sets a run up, from its checkpoint if it resumes.
    fn open(
        venue: Venue<'a>,
        problem: &Problem,
        settings: &Settings,
        control: &'a Control,
        shard: Option<Shard>,
    ) -> Result<(Self, Progress)> {
        let started = Instant::now();
        settings.validate()?;
        let settings = complete(settings, venue.default_chains, shard)?;
        let (chains, values) = (settings.chains.unwrap_or(1), problem.shape().iter().product());
        let budget = Budget::new(venue.memory).spend_on_maps(
            values,
            maps::probabilities(&settings.quantiles).len(),
            &settings,
        )?;

        let mut identity = Identity::new(problem, &settings, &venue.summary, shard);
        let stored = control.checkpoint.as_ref().map(|(path, _)| path).filter(|path| control.resume && path.exists());
        let checkpoint = stored.map(|path| Checkpoint::open(path, &identity)).transpose()?;
        let pinned =
            checkpoint.as_ref().map_or_else(|| settings.clone(), |checkpoint| checkpoint.choices().pin(&settings));
        // One chain with its patch and its histograms takes some 500 bytes a slot.
        let admit = |slots: usize| budget.spend(500 * slots as u64, "its padded grid").map(drop);
        let mut model = Model::new(problem, &pinned, chains, &admit)?;
        identity.choices = Choices::of(&model);
        model.notes.iter().for_each(|note| control.emit(&Event::Note(note.clone())));

        let mut ledger = checkpoint.as_ref().map(|checkpoint| checkpoint.ledger().clone()).unwrap_or_default();
        if checkpoint.is_none() {
            ledger.region_values = if shard.is_some() { Budget::new(Some(u64::MAX)) } else { budget }.region_values();
        }
        let regions = model.regions(ledger.region_values);
        let largest = regions.iter().map(Region::values).max().unwrap_or(0);
        let budget = budget.spend_on_tallies(&model, if shard.is_some() { values } else { largest })?;
        let capacity = venue.device.capacity(&model, &Scheme::new(&model, &settings, 1.0)?, largest)?;
        if checkpoint.is_none() {
            ledger.scales = fit::scales(&mut model, &settings, control)?;
        }
        fit::start_at_mode(&mut model, &ledger.scales, control);

        let run = Self {
            scheme: Scheme::new(&model, &settings, Self::stiffness_at(&model, &ledger.scales, 1))?,
            pilot: Scheme::pilot(&model),
            crew: Crew::new(chains, model.shifts.len(), shard),
            regions,
            device: venue.device,
            lockstep: capacity.lockstep,
            budget,
            control,
            identity,
            summary: venue.summary,
            started,
            earlier_seconds: ledger.seconds,
            last_saved: AtomicU64::new(0),
            model,
            settings,
        };
        let progress = match checkpoint {
            Some(checkpoint) => checkpoint.into_progress(&run.model)?,
            None => run.first_progress(ledger),
        };
        Ok((run, progress))
    }

    fn first_progress(&self, mut ledger: Ledger) -> Progress {
        let draws = self
            .settings
            .save_chains
            .map(|chains| Array::zeros(&[&[chains, self.settings.save_draws], &self.model.shape[..]].concat()));
        let tally = self.start_region(&mut ledger);
        Progress {
            ledger,
            tally,
            unpooled: Vec::new(),
            paused: Vec::new(),
            kept: Kept { draws, traces: Vec::new() },
            maps: None,
            shelf: Vec::new(),
        }
    }

    fn seconds(&self) -> f64 {
        self.earlier_seconds + self.started.elapsed().as_secs_f64()
    }

    /// The work that the present region's share of the remaining time allows.
    fn work_left(&self, ledger: &Ledger) -> f64 {
        if self.settings.samples.is_some() {
            return f64::INFINITY;
        }
        let limit = self.settings.max_time.unwrap_or(SECONDS_PER_MILLION * (self.model.values() as f64 / 1e6).max(2.0));
        // Damage is seldom spread evenly, so a region may take up to twice its share of what is left.
        let sharing = (self.regions.len() - ledger.region + 1) as f64 / 2.0;
        ledger.work_in(0.9 * (limit - self.seconds()) / sharing)
    }

    /// Plans the survey of the ledger's region, and returns its empty tally.
    fn start_region(&self, ledger: &mut Ledger) -> Tally {
        let region = self.regions[ledger.region].clone();
        let ranges = (0..region.values())
            .map(|index| Range { centre: self.model.guess(region.in_image(index)), inverse_span: 1.0 })
            .collect();
        let tally = Tally::new(region, ranges);
        ledger.start_pass(0, self.plan_survey(&tally, &ledger.scales, None, 0.15 * self.work_left(ledger)));
        tally
    }

    fn sample_regions(&self, progress: &mut Progress) -> Result<()> {
        while progress.ledger.region < self.regions.len() {
            self.run_pass(progress)?;
            if !self.start_next_pass(progress) {
                self.finish_region(progress);
            }
        }
        Ok(())
    }

    /// False if the region needs no more, or there is no time for it.
    fn start_next_pass(&self, progress: &mut Progress) -> bool {
        let Progress { ledger, tally, kept, .. } = progress;
        if ledger.pass == 0 {
            if let Some(plan) = self.plan_next_survey(ledger, tally) {
                ledger.start_pass(0, plan);
                return true;
            }
            tally.open.fill(true);
        }
        if ledger.pass > 0 && (self.settings.samples.is_some() || !self.open_unconverged(tally)) {
            return false;
        }
        let Some(plan) = self.plan_pass(tally, &ledger.scales, &ledger.history, self.work_left(ledger)) else {
            ledger.counts.ran_out_of_time = true;
            return false;
        };
        if ledger.pass == 0 && ledger.region == self.regions.len() / 2 {
            kept.traces = watch::choose_traces(&self.model, tally, self.crew.survey().freedom());
        }
        tally.restart_open(SPAN);
        tally.add_histograms();
        ledger.start_pass(ledger.pass + 1, plan);
        true
    }

    fn plan_next_survey(&self, ledger: &Ledger, tally: &mut Tally) -> Option<Vec<plan::Job>> {
        if !tally.open.contains(&false) && tally.recentre_if_lost() {
            return Some(ledger.plan.clone());
        }
        let plan = self.plan_longer_survey(tally, &ledger.scales, &ledger.plan, 0.15 * self.work_left(ledger))?;
        tally.restart_open(SPAN);
        Some(plan)
    }

    fn finish_region(&self, progress: &mut Progress) {
        let Progress { ledger, tally, unpooled, maps, shelf, .. } = progress;
        let finished = std::mem::take(tally);
        if self.identity.shard.is_some() {
            shelf.push((finished, std::mem::take(unpooled)));
        } else {
            let maps = maps.get_or_insert_with(|| Maps::new(&self.model.shape, &self.settings.quantiles));
            ledger.counts.overflowed += maps.fill(&finished, &self.model.units, self.crew.freedom());
            drop(finished);
        }
        ledger.region += 1;
        if ledger.region < self.regions.len() {
            *tally = self.start_region(ledger);
        }
    }

    /// The mode on the unshifted grid.
    fn find_mode(&mut self, progress: &mut Progress) -> Result<Array> {
        let (model, control) = (&self.model, self.control);
        control.emit(&Event::Progress { stage: "finding the mode", fraction: 1.0 });
        let (mut map, mut violation) = (Array::zeros(&model.shape), 0.0f32);
        for keys in model.patches(0, &model.whole()).chunks(1024) {
            let find = |&key| {
                let patch = model.patch(key, &progress.ledger.scales);
                (mode::find(model, &patch, &|| control.is_cancelled()), patch.source)
            };
            for (mode, source) in keys.par_iter().map(find).collect::<Vec<_>>() {
                model.scatter(&source, &mode.pixels, map.values_mut());
                violation = violation.max(mode.violation);
            }
            if control.is_cancelled() {
                self.save_if_due(progress, None)?;
            }
        }
        if violation > mode::ACCEPTABLE {
            self.model.warnings.push(format!(
                "the mode is approximate: its optimality conditions hold only to {:.0}% of lambda; the other maps do not depend on it",
                100.0 * violation
            ));
        }
        Ok(map)
    }

    fn summarise(&self, ledger: &Ledger) -> Summary {
        let (model, sampler, counts) = (&self.model, self.settings.sampler, &ledger.counts);
        let mut warnings = model.warnings.clone();
        if matches!(sampler, Sampler::Myula | Sampler::Pgld | Sampler::Skrock) {
            warnings.push(format!("{sampler} is a biased baseline, and the diagnostics cannot see its bias; compare with --sampler hld-kinetic"));
        }
        Summary {
            format_version: FORMAT_VERSION,
            program_version: env!("CARGO_PKG_VERSION").into(),
            shape: model.shape.clone(),
            sampler,
            beta: self.settings.beta.unwrap_or(model.sigma.powi(-2)),
            lambda: match self.settings.lambda {
                Some(_) => {
                    (0..ledger.scales.len()).filter_map(|band| model.given_lambda(&self.settings, band)).collect()
                }
                None => ledger.scales.iter().map(|&scale| model.invert(scale)).collect(),
            },
            bands: model.band_names(),
            levels: model.levels,
            shifts: model.shifts.len(),
            chains: self.crew.chains as usize,
            steps: counts.longest,
            updates: counts.updates,
            seconds: self.seconds(),
            updates_per_second: counts.updates as f64 / counts.seconds.max(1e-9),
            warnings,
            settings: self.settings.clone(),
            ..self.summary.clone()
        }
    }
}
