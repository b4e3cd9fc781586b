//! Sets a run up, anew or from its checkpoint: completes the settings, shares the memory out, and gets the model.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::blocks;
use super::chains::ChainAllocation;
use super::maps::MapList;
use super::memory::Budget;
use super::progress::{Checkpointer, Clock, Progress};
use super::state::RunState;
use super::stopwatch::Stopwatch;
use super::summed::Summed;
use crate::api::failure::Result;
use crate::api::goal::Goal;
use crate::api::labels::Labels;
use crate::api::message::{Message, message};
use crate::backend::device::Device;
use crate::fit::defaults::{Sharing, complete};
use crate::fit::model::FittedModel;
use crate::fit::rehearsal::Intervals;
use crate::fit::views::magnitude;
use crate::fit::{Fitter, photometry};
use crate::model::build;
use crate::model::choices::Choices;
use crate::model::space::{Region, Space};
use crate::model::target::Target;
use crate::scheme::{self, Scheme, TransitionPolicy};
use crate::stats::kept::Kept;
use crate::stats::label_sums::LabelSums;
use crate::stats::sums::RegionStatistics;
use crate::store::checkpoint::{self, Arrays, Checkpoint};
use crate::store::draft::DraftFile;
use crate::store::identity;
use crate::store::model::{self, SharedModel};
use crate::store::records::{v4, v8};
use crate::{Array, Backend, Control, Operators, Prior, Problem, Settings, Shard, Source};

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
    pub model: Arc<FittedModel>,
    pub scheme: Scheme,
    pub chains: ChainAllocation,
    /// Those of this process.
    pub regions: Vec<Region>,
    /// Whether it is a shard that takes some of the blocks, with all their chains.
    pub is_by_blocks: bool,
    pub summed: Option<Summed>,
    /// With the warnings about them. Among shards only the first has them.
    pub sources: (Vec<Source>, Vec<Message>),
    /// What is left for the waves.
    pub budget: Budget,
    pub checkpointer: Checkpointer<'a>,
    pub stopwatch: Stopwatch,
}

/// Takes the short run of a rehearsal to its end.
pub(super) type Rehearse = fn(&dyn Device, &Run) -> Result<Intervals>;

impl<'a> Run<'a> {
    /// That of a rehearsal, which has its model already and writes no file.
    fn of_stand_in(
        device: &dyn Device,
        (problem, settings): (&Problem, &Settings),
        model: Arc<FittedModel>,
        (control, budget): (&'a Control, Budget),
    ) -> Result<Self> {
        let (target, region_values) = (model.target(), budget.region_values());
        let regions = target.regions(region_values);
        let identity =
            identity::describe(problem, settings, (Backend::Cpu, None), None, &model.choices, target.slots());
        let clock = Clock { started: Instant::now(), earlier_seconds: 0.0 };
        Ok(Self {
            problem: problem.clone(),
            settings: settings.clone(),
            scheme: Scheme::new(target, settings, model.stiffness_at(1))?,
            chains: ChainAllocation::new(settings.chains.unwrap_or(1), target.prior.shifts.len(), None),
            budget: budget.spend_on_tallies(target, regions.iter().map(Region::values).max().unwrap_or(0))?,
            regions,
            is_by_blocks: false,
            summed: None,
            sources: Default::default(),
            checkpointer: Checkpointer {
                control,
                clock,
                identity,
                defaulted: Vec::new(),
                model: model.clone(),
                region_values,
                last_saved: 0.into(),
                shortage: Default::default(),
            },
            stopwatch: Stopwatch::start(device),
            model,
        })
    }

    pub fn goal(&self) -> Goal {
        Goal::of(&self.settings, self.chains.families.unwrap_or(0) as usize)
    }

    pub fn finish(&self) -> v4::Finish {
        let Choices { profile, upscale, magnitudes, .. } = &self.model.choices;
        v4::Finish {
            is_grey: profile.is_grey,
            floor: build::floor(&self.problem, &self.settings),
            upscale: Some(*upscale).filter(|&factor| factor > 1),
            is_by_blocks: self.is_by_blocks,
            is_mosaic: profile.is_mosaic,
            magnitudes: magnitudes.clone(),
            plan: self.problem.labels.as_ref().map(|labels| labels.plan.clone()),
            sources: self.sources.0.clone(),
            psf: self.problem.psf_in_space().and_then(|psf| {
                let (doubt, array) = (psf.doubt?, psf.to_array());
                Some(v8::FittedPsf {
                    shape: array.shape().into(),
                    weights: array.into_values(),
                    widths: psf.widths(),
                    doubt,
                })
            }),
        }
    }
}

/// The run, its progress, and the region that its checkpoint stopped in.
pub(super) fn open<'a>(
    hardware: &Hardware,
    request: Request<'a>,
    rehearse: Rehearse,
) -> Result<(Run<'a>, Progress, Option<RegionStatistics>)> {
    let Request { problem, control, shard, .. } = request;
    let released = resumed_file(control).and_then(|path| checkpoint::as_released(path, problem));
    let planes = magnitude::in_planes(problem);
    let problem = released.as_ref().or(planes.as_ref()).unwrap_or(problem);
    let request = Request { problem, ..request };
    let started = Instant::now();
    let stopwatch = Stopwatch::start(hardware.device);
    request.settings.validate()?;
    let sharing = Sharing { shards: shard.map(|shard| shard.count), has_model: control.model.is_some() };
    let completed = complete(problem, request.settings, hardware.default_chains, sharing)?;
    if request.settings.effort.is_some_and(|given| Some(given) != completed.effort) {
        control.note(&message!("{TARGET_ESS} and {SHARD} make a run thorough, whatever its {EFFORT}"));
    }
    let checkpoint = find_checkpoint(hardware, request, &completed)?;
    let stored = checkpoint.as_ref().map(|checkpoint| &checkpoint.header);
    let settings = checkpoint.as_ref().map_or(completed, |checkpoint| checkpoint.settings.clone());
    let chains = settings.chains.unwrap_or(1);

    // The other priors keep their posteriors, and older checkpoints their models.
    let is_new = settings.prior == Prior::Adaptive && !checkpoint.as_ref().is_some_and(Checkpoint::is_before_widths);
    let deepened = problem.with_whole_psf().filter(|_| is_new);
    let modelled = deepened.as_ref().unwrap_or(problem);

    let space = Space::of_image(problem.shape());
    let maps = MapList::new(&settings.quantiles);
    let budget = Budget::new(hardware.memory).spend_on_maps(space.values(), maps.quantiles(), &settings)?;
    let budget = budget.spend(problem.operator_bytes(), "its matrix")?;
    budget.spend(modelled.psf_bytes(), "its PSF")?;
    // A checkpoint has its own model.
    let path = control.model.as_deref().filter(|_| checkpoint.is_none());
    let (shared, claim) = match path.map(|path| model::find(path, problem, &settings, control)).transpose()? {
        Some(SharedModel::Stored(fit)) => (Some(*fit), None),
        Some(SharedModel::Missing(claim)) => (None, Some(claim)),
        None => (None, None),
    };
    let earlier = checkpoint.as_ref().map(|checkpoint| &checkpoint.fit).or(shared.as_ref());
    let (mut choices, note) = match earlier {
        Some(earlier) => (earlier.choices().clone(), None),
        None => Choices::new(hardware.device, modelled, &settings, chains, control)?,
    };
    let sampled = choices.sampled(modelled)?;
    let space = Space::of_image(sampled.shape());
    let budget = budget.spend(choices.profile.bytes(), "the noise of each pixel")?;
    let labelled = problem.labels.as_deref();
    let of_labels =
        labelled.map_or(0, |labels| 4 * labels.pixels() as u64 + LabelSums::bytes(chains, labels.parts.len()));
    let budget = budget.spend(of_labels, message!("{REGIONS}"))?;
    if earlier.is_none() {
        blocks::cut_if_too_large(&mut choices, (&sampled, &settings), hardware.device, budget);
    }
    let budget = if choices.blocks.is_some() { budget.with_late_maps(space.values(), &settings) } else { budget };
    budget.admit_grid(&choices, space.channels)?;
    let mut built = choices.build(&sampled, &settings, control)?;
    built.warnings.extend(released.is_some().then(|| {
        message!("the checkpoint goes on with the PSF, voxel or column that its release took, which was off; a new run has the right one")
    }));
    let target = &built.target;
    scheme::require(&settings, target)?;
    note.iter().for_each(|note| control.note(note));

    let budget_of_fit = budget;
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
    hardware.device.capacity(target, settings.sampler, TransitionPolicy::of(&settings), largest)?;

    let independent = ChainAllocation::new(chains, target.prior.shifts.len(), of_chains);
    let was_continued = stored.map(|stored| stored.state.is_continued);
    let (chains, budget) = allocate(independent, &settings, (target, &regions), budget, was_continued)?;

    let is_first = shard.is_none_or(|shard| shard.index == 0);
    let sources = is_first.then(|| photometry::measure(problem, &settings, control)).transpose()?.unwrap_or_default();
    stopwatch.lap(|timing| &mut timing.model);
    let draft =
        earlier.is_none().then(|| DraftFile::open(control, (problem, &settings), &choices, hardware.backend)).flatten();
    // A model for others must not depend on the clock.
    let limit = settings.max_time.filter(|_| earlier.is_none() && claim.is_none());
    let of_fit = Control {
        draft: draft.map(|draft| Arc::new(draft) as _),
        deadline: limit.and_then(|seconds| started.checked_add(Duration::try_from_secs_f64(seconds).ok()?)),
        ..control.clone()
    };
    let fitter = Fitter { device: hardware.device, control: &of_fit, problem: &sampled, settings: &settings };
    let model = Arc::new(match earlier.map(|earlier| earlier.for_target(target)).transpose()? {
        Some(fit) => fitter.restore(built, fit)?,
        None => fitter.fit(built, choices, &|device, stand_in, model| {
            let quiet = Control::default().cancel_on(control.cancel.clone());
            rehearse(device, &Run::of_stand_in(device, stand_in, model, (&quiet, budget_of_fit))?)
        })?,
    });
    drop(of_fit);
    let target = model.target();
    let backend = (hardware.backend, hardware.operators);
    let identity = identity::describe(problem, &settings, backend, shard, &model.choices, target.slots());
    if let Some(claim) = claim {
        model.measure_curvatures(hardware.device)?;
        claim.write(&identity, &model.to_stored())?;
    }
    stopwatch.lap(|timing| &mut timing.fit);

    let defaulted =
        stored.map_or_else(|| identity::defaulted(request.settings), |stored| stored.setup.defaulted.clone());
    let checkpointer = Checkpointer {
        control,
        clock: Clock { started, earlier_seconds: stored.map_or(0.0, |stored| stored.state.base.seconds) },
        identity,
        defaulted,
        model: model.clone(),
        region_values,
        last_saved: 0.into(),
        shortage: Default::default(),
    };
    let state = stored.map_or_else(|| RunState::new(chains.families.is_some()), |stored| RunState::from(&stored.state));
    let (arrays, present) = match checkpoint {
        Some(checkpoint) => checkpoint.read(target, maps.len())?,
        None => (first_arrays(&settings, &target.shape, labelled), None),
    };
    let scheme = Scheme::new(target, &settings, model.stiffness_at(1))?;
    let run = Run {
        summed: sampled.labels.clone().map(|labels| Summed::new(labels, target)),
        is_by_blocks: of_blocks.is_some(),
        sources,
        problem: sampled,
        settings,
        model,
        scheme,
        chains,
        regions,
        budget,
        checkpointer,
        stopwatch,
    };
    Ok((run, Progress { state, arrays }, present))
}

/// Puts the chains in families if the settings leave their lengths open and their states fit in the `budget`.
fn allocate(
    independent: ChainAllocation,
    settings: &Settings,
    (target, regions): (&Target, &[Region]),
    budget: Budget,
    was_continued: Option<bool>,
) -> Result<(ChainAllocation, Budget)> {
    let is_open = settings.samples.is_none()
        && settings.burn_in.is_none()
        && TransitionPolicy::of(settings) == TransitionPolicy::Fastest;
    let may_continue = was_continued.unwrap_or(is_open && scheme::targets_the_posterior(settings.sampler));
    let Some(chains) = independent.in_families(Goal::of(settings, 0)).filter(|_| may_continue) else {
        return Ok((independent, budget));
    };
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

fn find_checkpoint(hardware: &Hardware, request: Request, completed: &Settings) -> Result<Option<Checkpoint>> {
    let Request { problem, settings: given, control, shard } = request;
    let request =
        checkpoint::Request { problem, given, completed, backend: (hardware.backend, hardware.operators), shard };
    resumed_file(control).map(|path| Checkpoint::open(path, &request)).transpose()
}

fn resumed_file(control: &Control) -> Option<&Path> {
    control.checkpoint.as_ref().map(|(path, _)| &**path).filter(|path| control.resume && path.exists())
}

pub(super) fn first_arrays(settings: &Settings, shape: &[usize], labels: Option<&Labels>) -> Arrays {
    let label_sums = labels.map(|labels| LabelSums::new(settings.chains.unwrap_or(1), labels.parts.len()));
    let draws = settings.save_chains.map(|chains| Array::zeros(&[&[chains, settings.save_draws], shape].concat()));
    Arrays {
        kept: Kept { draws, traces: Vec::new(), label_sums },
        paused: Vec::new(),
        ends: Default::default(),
        maps: Vec::new(),
        finished_regions: Vec::new(),
    }
}
