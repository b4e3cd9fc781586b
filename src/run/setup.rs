//! Sets a run up, anew or from its checkpoint: completes the settings, builds the target and fits the prior.

use std::time::Instant;

use super::chains::ChainAllocation;
use super::maps::MapList;
use super::memory::{self, Budget};
use super::patches::Patches;
use super::prior::{self, FittedPrior};
use super::progress::{Checkpointer, Clock, Progress};
use super::state::RunState;
use super::stopwatch::Stopwatch;
use super::summed::Summed;
use super::{blocks, weigh};
use crate::api::failure::{Result, ensure};
use crate::api::limits;
use crate::api::message::{Message, message};
use crate::api::problem::Measurement;
use crate::api::regions::Labels;
use crate::api::sensing::Sensing;
use crate::backend::cpu::curvature::Curvature;
use crate::backend::cpu::lowered::Lowered;
use crate::backend::device::Device;
use crate::model::build::{self, build};
use crate::model::choices::Choices;
use crate::model::compose::Built;
use crate::model::guess::Guess;
use crate::model::noise::words;
use crate::model::prior::is_about_the_guide;
use crate::model::prior::points::PointPrior;
use crate::model::space::{Region, Space};
use crate::model::target::Target;
use crate::model::{choose, mixture};
use crate::scheme::{self, Manner, Scheme};
use crate::stats::kept::Kept;
use crate::stats::label_sums::LabelSums;
use crate::stats::sums::RegionStatistics;
use crate::store::checkpoint::{self, Arrays, Checkpoint};
use crate::store::identity;
use crate::store::records::{v2, v4};
use crate::{Array, Backend, Control, Operators, Problem, Sampler, Settings, Shard};

/// The device that the engine has picked for a run.
pub(crate) struct Hardware<'a> {
    pub device: &'a dyn Device,
    pub backend: Backend,
    pub adapter: String,
    pub operators: Option<Operators>,
    pub memory: Option<u64>,
    pub default_chains: usize,
}

/// What a run is asked to do.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    pub control: &'a Control,
    pub shard: Option<Shard>,
}

/// What stays the same through a run.
pub(super) struct Run<'a> {
    /// That which is sampled: of grey that is stored as RGB, one channel, and coarse data on the grid of the maps.
    pub problem: Problem,
    /// With the prior and the numbers of chains filled in.
    pub settings: Settings,
    pub patches: Patches,
    pub scheme: Scheme,
    pub chains: ChainAllocation,
    /// Those of this process.
    pub regions: Vec<Region>,
    /// Whether it is a shard that takes some of the blocks, with all their chains.
    pub is_by_blocks: bool,
    pub summed: Option<Summed>,
    /// What is left for the waves.
    pub budget: Budget,
    pub checkpointer: Checkpointer<'a>,
    pub stopwatch: Stopwatch,
    /// Both are about the model.
    pub description: Vec<Message>,
    pub warnings: Vec<Message>,
}

impl Run<'_> {
    pub fn finish(&self) -> v4::Finish {
        let Choices { instrument, upscale, .. } = &self.checkpointer.choices;
        v4::Finish {
            is_grey: instrument.is_grey,
            floor: build::floor(&self.problem, &self.settings),
            upscale: Some(*upscale).filter(|&factor| factor > 1),
            is_by_blocks: self.is_by_blocks,
        }
    }
}

/// The run, its progress, and the region that its checkpoint stopped in.
pub(super) fn open<'a>(
    hardware: &Hardware,
    request: Request<'a>,
) -> Result<(Run<'a>, Progress, Option<RegionStatistics>)> {
    let Request { problem, control, shard, .. } = request;
    let started = Instant::now();
    let stopwatch = Stopwatch::start(hardware.device);
    request.settings.validate()?;
    let completed = complete(problem, request.settings, hardware.default_chains, shard)?;
    let checkpoint = find_checkpoint(hardware, request, &completed)?;
    let stored = checkpoint.as_ref().map(|checkpoint| &checkpoint.header);
    let settings = checkpoint.as_ref().map_or(completed, |checkpoint| checkpoint.settings.clone());
    let chains = settings.chains.unwrap_or(1);

    let space = Space::of_image(problem.shape());
    let maps = MapList::new(&settings.quantiles);
    let budget = Budget::new(hardware.memory).spend_on_maps(space.values(), maps.quantiles(), &settings)?;
    let (mut choices, note) = match &checkpoint {
        Some(checkpoint) => (checkpoint.choices(), None),
        None => Choices::new(problem, &settings, chains)?,
    };
    let sampled = choices.sampled(problem);
    let space = Space::of_image(sampled.shape());
    let budget = budget.spend(choices.instrument.bytes(), "the noise of each pixel")?;
    let budget = budget.spend(operator_bytes(problem), "its matrix")?;
    let labelled = problem.labels.as_deref();
    let of_labels =
        labelled.map_or(0, |labels| 4 * labels.pixels() as u64 + LabelSums::bytes(chains, labels.regions.len()));
    let budget = budget.spend(of_labels, message!("{REGIONS}"))?;
    if checkpoint.is_none() {
        blocks::cut_if_too_large(&mut choices, (&sampled, &settings), hardware.device, budget);
    }
    let budget = if choices.blocks.is_some() { budget.with_late_maps(space.values(), &settings) } else { budget };
    budget.admit_grid(&choices, space.channels)?;
    let built = build(&sampled, &settings, &choices)?;
    let target = &built.target;
    scheme::require(&settings, target)?;
    note.iter().for_each(|note| control.note(note));

    // Shards must cut the image alike, whatever their memory, and they keep all of their regions.
    let own_cut = || if shard.is_some() { Budget::unlimited() } else { budget }.region_values();
    let region_values = stored.map_or_else(own_cut, |stored| stored.state.base.region_values);
    let mut regions = target.regions(region_values);
    let of_blocks = shard.filter(|shard| choices.blocks.is_some() && regions.len() >= shard.count);
    if let Some(Shard { index, count }) = of_blocks {
        regions = regions.into_iter().skip(index).step_by(count).collect();
    }
    let of_chains = shard.filter(|_| of_blocks.is_none());
    let largest = regions.iter().map(Region::values).max().unwrap_or(0);
    let budget = budget.spend_on_tallies(target, if of_chains.is_some() { space.values() } else { largest })?;
    // What the device cannot take is refused before the fit.
    hardware.device.capacity(target, settings.sampler, Manner::of(&settings), largest)?;

    let independent = ChainAllocation::new(chains, target.prior.shifts.len(), of_chains);
    let was_continued = stored.map(|stored| stored.state.is_continued);
    let (chains, budget) = allocate(independent, &settings, (target, &regions), budget, was_continued)?;

    stopwatch.lap(|timing| &mut timing.model);
    let (Built { target, first_guess, warnings }, guide) = match checkpoint {
        Some(_) => (built, None),
        None => weigh::refine(built, &mut choices, hardware.device, (&sampled, &settings), control)?,
    };
    let mut description = words::describe(&choices.instrument, problem.full_scale);
    description.extend(choices.points.prior.as_ref().map(PointPrior::describe));
    description.iter().for_each(|sentence| control.note(sentence));
    choices.blocks.iter().for_each(|cut| control.note(&blocks::describe(cut)));
    let lowered = Lowered::new(target);
    let first_guess = first_guess.map(Guess::without_margin);
    let fitted = std::thread::scope(|scope| {
        // A kernel that fails to compile fails again when it is needed, and is reported then.
        scope.spawn(|| {
            hardware.device.prepare(&lowered.target, &[Sampler::HldKinetic, settings.sampler], Manner::of(&settings))
        });
        match &checkpoint {
            Some(checkpoint) => prior::restore(&lowered, first_guess, checkpoint, control),
            None => prior::fit(&lowered, first_guess, guide, hardware.device, (&sampled, &settings), control),
        }
    });
    lowered.target.forward.require_sound()?;
    let FittedPrior { guess, scales, rule } = fitted?;
    let curvature =
        scheme::takes_own_curvatures(&settings).then(|| Curvature::new(&lowered.target, choices.flattening)).flatten();
    let patches = Patches { lowered, guess, scales, rule, curvature };
    let target = patches.target();
    memory::return_freed(target);
    stopwatch.lap(|timing| &mut timing.fit);

    let defaulted =
        stored.map_or_else(|| identity::defaulted(request.settings), |stored| stored.setup.defaulted.clone());
    let checkpointer = Checkpointer {
        control,
        clock: Clock { started, earlier_seconds: stored.map_or(0.0, |stored| stored.state.base.seconds) },
        identity: identity::describe(
            problem,
            &settings,
            (hardware.backend, hardware.operators),
            shard,
            &choices,
            target.slots(),
        ),
        setup: v2::Setup {
            defaulted,
            guide_margin: patches.guess.margin,
            bases: choices.bases.clone(),
            shifts: choices.shifts.clone(),
            grid: choices.grid,
            tiled: choices.tiled,
        },
        scales: patches.scales.clone(),
        guide: patches.rule.as_ref().map(|_| patches.guess.image.clone()),
        choices,
        region_values,
        last_saved: 0.into(),
    };
    let state = stored.map_or_else(|| RunState::new(chains.families.is_some()), |stored| RunState::from(&stored.state));
    let (arrays, present) = match checkpoint {
        Some(checkpoint) => checkpoint.read(target, maps.len())?,
        None => (first_arrays(&settings, &target.shape, labelled), None),
    };
    let scheme = Scheme::new(target, &settings, patches.stiffness_at(1))?;
    let run = Run {
        summed: sampled.labels.clone().map(|labels| Summed::new(labels, target)),
        is_by_blocks: of_blocks.is_some(),
        problem: sampled,
        settings,
        patches,
        scheme,
        chains,
        regions,
        budget,
        checkpointer,
        stopwatch,
        description,
        warnings,
    };
    Ok((run, Progress { state, arrays }, present))
}

fn operator_bytes(problem: &Problem) -> u64 {
    let Measurement::Linear(sensed) = &problem.measurement else { return 0 };
    match &sensed.sensing {
        Sensing::Matrix(matrix) => 8 * matrix.values.len() as u64,
        Sensing::Fourier | Sensing::Foreign(_) => 0,
    }
}

/// Puts the chains in families if the settings leave their lengths open and their states fit in the `budget`.
fn allocate(
    independent: ChainAllocation,
    settings: &Settings,
    (target, regions): (&Target, &[Region]),
    budget: Budget,
    was_continued: Option<bool>,
) -> Result<(ChainAllocation, Budget)> {
    let is_open = settings.samples.is_none() && settings.burn_in.is_none() && Manner::of(settings) == Manner::Free;
    let may_continue = was_continued.unwrap_or(is_open && scheme::targets_the_posterior(settings.sampler));
    let Some(chains) = independent.in_families().filter(|_| may_continue) else { return Ok((independent, budget)) };
    let states = |region: &Region| -> usize {
        let of_shift = |shift| target.patches(shift, region).len() * chains.survey().of_shift(shift).len();
        (0..chains.shifts as usize).map(of_shift).sum()
    };
    let states = regions.iter().map(states).max().unwrap_or(0);
    let bytes = 4 * (states * target.slots() + regions.iter().map(Region::values).max().unwrap_or(0)) as u64;
    if was_continued.is_none() && !budget.can_spare(bytes, target) {
        return Ok((independent, budget));
    }
    Ok((chains, budget.spend(bytes, "the states of its chains")?))
}

/// Fills in the prior and the numbers of chains.
fn complete(problem: &Problem, settings: &Settings, default_chains: usize, shard: Option<Shard>) -> Result<Settings> {
    let shards = shard.map_or(1, |shard| shard.count);
    let least = 2 * settings.shifts.unwrap_or(settings.wavelets.len()).max(1).max(shards.min(limits::CHAINS / 2));
    let prior = choose::prior(problem, settings)?;
    let is_blurred = matches!(problem.measurement, Measurement::Blur(_));
    let usual =
        mixture::usual_chains(default_chains, is_about_the_guide(prior, &Space::of_image(problem.shape()), is_blurred));
    let chains = settings.chains.unwrap_or(usual.max(least));
    let save_chains = settings.save_chains.unwrap_or(if settings.chains.is_some() { 64 } else { 4 }).min(chains);
    let draws = chains as u64 * settings.samples.unwrap_or(settings.save_draws as u64);
    ensure!(shards <= chains, Setting, "{SHARD} has {shards} shares, but there are only {chains} {CHAINS}");
    ensure!(
        draws <= limits::DRAWS,
        Setting,
        "{CHAINS} and {SAMPLES} make {draws} draws; the limit is {}",
        limits::DRAWS
    );
    Ok(Settings {
        prior,
        chains: Some(chains),
        save_chains: (settings.save_draws > 0).then_some(save_chains),
        ..settings.clone()
    })
}

fn find_checkpoint(hardware: &Hardware, request: Request, completed: &Settings) -> Result<Option<Checkpoint>> {
    let Request { problem, settings: given, control, shard } = request;
    let path = control.checkpoint.as_ref().map(|(path, _)| path).filter(|path| control.resume && path.exists());
    let request =
        checkpoint::Request { problem, given, completed, backend: (hardware.backend, hardware.operators), shard };
    path.map(|path| Checkpoint::open(path, &request)).transpose()
}

fn first_arrays(settings: &Settings, shape: &[usize], labels: Option<&Labels>) -> Arrays {
    let label_sums = labels.map(|labels| LabelSums::new(settings.chains.unwrap_or(1), labels.regions.len()));
    let draws = settings.save_chains.map(|chains| Array::zeros(&[&[chains, settings.save_draws], shape].concat()));
    Arrays {
        kept: Kept { draws, traces: Vec::new(), label_sums },
        paused: Vec::new(),
        ends: Default::default(),
        maps: Vec::new(),
        finished_regions: Vec::new(),
    }
}
