//! A run from start to end: set it up, survey and sample each region, find the mode, and give the verdict.

mod blocks;
mod chains;
mod convergence;
mod doubt;
mod executor;
mod maps;
mod measure;
pub(crate) mod memory;
pub(crate) mod merge;
mod monitor;
mod planner;
mod progress;
mod regions;
pub(crate) mod setup;
mod smoothing;
mod state;
mod stopwatch;
mod summed;
#[cfg(test)]
mod tests;
pub(crate) mod verdict;
mod watch;
mod waves;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use executor::Executor;
use maps::MapList;
use memory::Budget;
use planner::{Outline, Planner};
use progress::Progress;
use regions::RegionSampler;
use setup::{Hardware, Request, Run};
use state::{RunState, WorkTotals};
use verdict::Judged;

use crate::api::failure::{Result, ensure};
use crate::api::goal::Goal;
use crate::api::message::{Message, message};
use crate::backend::device::Device;
use crate::fit::rehearsal::Intervals;
use crate::fit::{grey, mode, mosaic, views};
use crate::model::expectation::Expectation;
use crate::model::lattice::Lattice;
use crate::model::regression::precision;
use crate::scheme::TransitionPolicy;
use crate::stats::sums::RegionStatistics;
use crate::store::records::v2::ShareHeader;
use crate::store::records::v4::Finish;
use crate::store::share::{self, Sampled, Whole};
use crate::{Event, Posterior, Problem, Settings, Summary, Task, scheme};

/// The version of `summary.json` and of the folder around it.
const FORMAT_VERSION: u32 = 1;

pub(crate) fn sample(hardware: &Hardware, request: Request) -> Result<Judged> {
    let (run, mut progress, present) = setup::open(hardware, request, rehearse)?;
    let maps = MapList::new(&run.settings.quantiles);
    let (whole, mode_warning) = sample_and_describe(hardware, &run, &run.problem, Some(&maps), &mut progress, present)?;
    let Progress { state, mut arrays } = progress;
    if matches!(run.goal(), Goal::Error(_)) && run.model.widths().is_some() {
        maps.smooth(&mut arrays.maps, &run.model.guess);
        run.stopwatch.lap(|timing| &mut timing.statistics);
    }
    let (summary, warnings) = summarise(hardware, &run, request.problem.task, &state.totals, mode_warning);
    let ending = (Expectation::new(&run.problem, run.model.target()), run.finish());
    let posterior = maps.into_posterior(arrays.maps, (whole, ending.0.as_ref(), &ending.1), arrays.kept, summary);
    run.checkpointer.remove_draft();
    // The residuals take the room of the guide and of the kernels.
    drop(run);
    Ok(conclude(posterior, &state.totals, ending, warnings))
}

/// Stops once the model is fitted, and in the file that the request names.
pub(crate) fn fit(hardware: &Hardware, request: Request) -> Result<()> {
    setup::open(hardware, request, rehearse).map(|(run, ..)| run.checkpointer.remove_draft())
}

/// Runs the request's shard, and writes its share to `path`.
pub(crate) fn sample_shard(hardware: &Hardware, request: Request, path: &Path) -> Result<Summary> {
    ensure!(
        request.settings.samples.is_some(),
        Setting,
        "{SHARD} needs {SAMPLES}: shares cannot agree on when to stop"
    );
    ensure!(
        request.problem.task != Task::Reconstruct || !request.problem.is_foreign(),
        Setting,
        "a share cannot hold an operator that is code; give it as a sparse or dense matrix"
    );
    let (run, mut progress, present) = setup::open(hardware, request, rehearse)?;
    let maps = run.is_by_blocks.then(|| MapList::new(&run.settings.quantiles));
    let (whole, mode_warning) = if request.shard.is_none_or(|shard| shard.index == 0) {
        Some(sample_and_describe(hardware, &run, &run.problem, maps.as_ref(), &mut progress, present)?).unzip()
    } else {
        sample_regions(hardware.device, &run, run.budget, maps.as_ref(), &mut progress, present)?;
        (None, None)
    };
    let Progress { state, arrays } = progress;
    let (summary, warnings) = summarise(hardware, &run, request.problem.task, &state.totals, mode_warning.flatten());
    let header = ShareHeader {
        identity: run.checkpointer.identity.clone(),
        summary,
        named_settings: warnings.iter().map(|warning| warning.places().to_vec()).collect(),
        units: run.model.target().units.into(),
        totals: state.totals.into(),
        regions: run.regions.len(),
    };
    let expectation = whole.as_ref().and_then(|_| Expectation::new(&run.problem, run.model.target()));
    let whole = whole.as_ref().map(|whole| (whole, expectation.as_ref()));
    let sampled = match maps {
        Some(_) => Sampled::Blocks(&run.regions, &arrays.maps),
        None => Sampled::Chains(&arrays.finished_regions),
    };
    share::write(path, &header, run.finish(), whole, &arrays.kept, sampled)?;
    run.checkpointer.remove_draft();
    Ok(Summary { shape: request.problem.shape().to_vec(), ..header.summary })
}

/// From the maps as they were sampled to the result.
fn conclude(
    mut posterior: Posterior,
    totals: &WorkTotals,
    (expectation, finish): (Option<Expectation>, Finish),
    warnings: Vec<Message>,
) -> Judged {
    finish.floor.iter().for_each(|&floor| maps::raise_to(&mut posterior, floor));
    if let Some(lattice) = finish.upscale.and_then(|factor| Lattice::new(&posterior.summary.shape, factor)) {
        posterior.observed = Arc::new(lattice.gather(&posterior.observed));
    }
    let of_views =
        expectation.as_ref().and_then(Expectation::views).map(|own| (own.findings.clone(), own.coils.clone()));
    let mut judged = verdict::judge(posterior, totals, expectation, warnings);
    of_views.into_iter().for_each(|(findings, coils)| views::conclude(&mut judged.posterior, findings, coils));
    precision::outward(&mut judged.posterior, &finish.magnitudes);
    if finish.is_mosaic {
        mosaic::interleave(&mut judged.posterior);
    }
    if finish.is_grey {
        grey::widen(&mut judged.posterior);
    }
    judged
}

fn rehearse(device: &dyn Device, run: &Run) -> Result<Intervals> {
    let arrays = setup::first_arrays(&run.settings, &run.model.target().shape, None);
    let (maps, mut progress) = (MapList::new(&[]), Progress { state: RunState::new(false), arrays });
    sample_regions(device, run, run.budget, Some(&maps), &mut progress, None)?;
    Ok(maps::intervals(progress.arrays.maps))
}

fn sample_regions(
    device: &dyn Device,
    run: &Run,
    budget: Budget,
    maps: Option<&MapList>,
    progress: &mut Progress,
    present: Option<RegionStatistics>,
) -> Result<()> {
    let Run { settings, model, scheme, chains, regions, checkpointer, stopwatch, .. } = run;
    let (target, workload) = (model.target(), model.workload(regions.len(), run.goal()));
    let outline = Outline {
        slots: target.slots(),
        bases: target.prior.bases.len(),
        lipschitz: target.lipschitz(),
        fine_stiffness: model.stiffness_at(1),
        coarse_stiffness: model.stiffness_at(3),
        is_image: workload.starts_from_a_picture,
        starts_settled: workload.starts_settled,
    };
    let executor = Executor {
        device,
        budget,
        checkpointer,
        model,
        scheme,
        chains,
        summed: run.summed.as_ref(),
        seed: settings.seed,
        policy: TransitionPolicy::of(settings),
        regions: regions.len(),
    };
    let planner =
        Planner { settings, goal: run.goal(), scheme, chains, outline, lockstep: executor.capacity(0)?.lockstep };
    let direct_draws = model.direct_draws(settings);
    RegionSampler { regions, planner, executor, maps, direct_draws, workload, stopwatch }.run(progress, present)
}

/// Samples, and makes the maps that take no chains. Returns those, and the warning about the mode.
fn sample_and_describe(
    hardware: &Hardware,
    run: &Run,
    problem: &Problem,
    maps: Option<&MapList>,
    progress: &mut Progress,
    present: Option<RegionStatistics>,
) -> Result<(Whole, Option<Message>)> {
    let Run { model, checkpointer, .. } = run;
    let (control, has_failed) = (checkpointer.control, AtomicBool::new(false));
    // Beside the chains, the mode does not know the time that is left.
    let describe = |is_alone: bool| {
        let should_stop = || control.is_cancelled() || has_failed.load(Relaxed);
        mode::find(model, hardware.device, (&run.settings, is_alone.then_some(control)), &should_stop)
            .map(|mode| (mode, model.prior_map(&should_stop)))
    };
    let sample = |budget: Budget| {
        let sampled = sample_regions(hardware.device, run, budget, maps, progress, present);
        has_failed.store(sampled.is_err(), Relaxed);
        sampled.map(|()| control.emit(&Event::Progress { stage: "finding the mode", fraction: 1.0 }))
    };
    // On the CPU the mode slows the first chains down, which would mislead a plan that cannot be extended.
    let may_overlap = run.chains.families.is_some() || !hardware.device.is_host();
    let bytes = mode::bytes(model.target(), hardware.device);
    let (sampled, described) = if may_overlap && run.budget.can_spare(bytes, model.target()) {
        let budget = run.budget.spend(bytes, "its mode")?;
        rayon::join(|| sample(budget), || describe(false))
    } else {
        (sample(run.budget), describe(true))
    };
    sampled?;
    let ((mode, warning), prior) = described?;
    model.target().forward.require_sound()?;
    if control.is_cancelled() {
        checkpointer.save_if_due(progress, None)?;
    }
    run.stopwatch.lap(|timing| &mut timing.mode);
    Ok((Whole { mode, prior, observed: problem.observed.clone(), labels: problem.labels.clone() }, warning))
}

/// The summary before the verdict, and its warnings.
fn summarise(
    hardware: &Hardware,
    run: &Run,
    task: Task,
    totals: &WorkTotals,
    mode_warning: Option<Message>,
) -> (Summary, Vec<Message>) {
    let Settings { sampler, beta, lambda, lambda_ratio, .. } = run.settings;
    let target = run.model.target();
    let bands = &target.prior.bands;
    let mut warnings = run.model.warnings.clone();
    warnings.extend(run.sources.1.iter().cloned());
    warnings.extend(mode_warning.into_iter().chain(run.checkpointer.shortage.get().cloned()));
    if !scheme::targets_the_posterior(sampler) {
        warnings.push(message!(
            "{sampler} is a biased baseline, and the diagnostics cannot see its bias; compare with {SAMPLER} hld-kinetic"
        ));
    }
    let summary = Summary {
        format_version: FORMAT_VERSION,
        program_version: env!("CARGO_PKG_VERSION").into(),
        task,
        shape: target.shape.clone(),
        voxel: run.problem.voxel,
        blocks: target.layout.blocks.map(|blocks| blocks.count()),
        backend: hardware.backend,
        adapter: hardware.adapter.clone(),
        operators: hardware.operators,
        sampler,
        beta: beta.unwrap_or(target.noise.sigma.powi(-2)),
        noise: run.model.description.iter().map(Message::to_string).collect(),
        lambda: match lambda {
            Some(lambda) => bands.lambdas(lambda, lambda_ratio),
            None => run.model.scales.iter().map(|&scale| target.invert(scale)).collect(),
        },
        calibration: run.model.widths().and_then(|widths| widths.calibration),
        bands: bands.names(),
        bases: run.model.choices.bases.clone(),
        levels: bands.levels,
        shifts: target.prior.shifts.len(),
        chains: run.chains.chains as usize,
        families: run.chains.families.unwrap_or(0) as usize,
        direct_fraction: totals.direct_updates as f64 / totals.updates.max(1) as f64,
        steps: totals.longest,
        updates: totals.updates,
        seconds: run.checkpointer.clock.seconds(),
        timing: run.stopwatch.read(hardware.device),
        updates_per_second: totals.updates as f64 / totals.seconds.max(1e-9),
        warnings: warnings.iter().map(Message::to_string).collect(),
        settings: run.settings.clone(),
        ..Summary::default()
    };
    (summary, warnings)
}
