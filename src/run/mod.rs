//! A run from start to end: set it up, survey and sample each region, find the mode, and give the verdict.

mod chains;
mod convergence;
mod executor;
mod fit;
mod guide;
mod maps;
mod measure;
mod memory;
pub(crate) mod merge;
mod monitor;
pub(crate) mod patches;
mod planner;
mod progress;
mod regions;
pub(crate) mod setup;
mod state;
#[cfg(test)]
mod tests;
pub(crate) mod verdict;
mod watch;
mod waves;

use std::path::Path;

use executor::Executor;
use maps::MapList;
use planner::{Outline, Planner};
use progress::Progress;
use rayon::prelude::*;
use regions::RegionSampler;
use setup::{Hardware, Request, Run};
use state::WorkTotals;
use verdict::Judged;

use crate::api::failure::{Result, ensure};
use crate::api::message::{Message, message};
use crate::backend::cpu::mode;
use crate::stats::tally::RegionStatistics;
use crate::store::records::v2::ShareHeader;
use crate::store::share::{self, Whole};
use crate::{Array, Event, Problem, Settings, Summary, Task, scheme};

/// The version of `summary.json` and of the folder around it.
const FORMAT_VERSION: u32 = 1;

pub(crate) fn sample(hardware: &Hardware, request: Request) -> Result<Judged> {
    let (run, mut progress, present) = setup::open(hardware, request)?;
    let maps = MapList::new(&run.settings.quantiles);
    sample_regions(hardware, &run, Some(&maps), &mut progress, present)?;
    let (whole, mode_warning) = describe_whole(&run, request.problem, &progress)?;
    let Progress { state, arrays } = progress;
    let (summary, warnings) = summarise(hardware, &run, request.problem.task, &state.totals, mode_warning);
    let posterior = maps.into_posterior(arrays.maps, whole, arrays.kept, summary);
    Ok(verdict::judge(posterior, &state.totals, warnings))
}

/// Runs the request's shard, and writes its share to `path`.
pub(crate) fn sample_shard(hardware: &Hardware, request: Request, path: &Path) -> Result<Summary> {
    ensure!(
        request.settings.samples.is_some(),
        Setting,
        "{SHARD} needs {SAMPLES}: shares cannot agree on when to stop"
    );
    let (run, mut progress, present) = setup::open(hardware, request)?;
    sample_regions(hardware, &run, None, &mut progress, present)?;
    let is_first = request.shard.is_none_or(|shard| shard.index == 0);
    let (whole, mode_warning) = is_first.then(|| describe_whole(&run, request.problem, &progress)).transpose()?.unzip();
    let Progress { state, arrays } = progress;
    let (summary, warnings) = summarise(hardware, &run, request.problem.task, &state.totals, mode_warning.flatten());
    let header = ShareHeader {
        identity: run.checkpointer.identity.clone(),
        summary,
        named_settings: warnings.iter().map(|warning| warning.places().to_vec()).collect(),
        units: run.patches.target().units.into(),
        totals: state.totals.into(),
        regions: arrays.finished_regions.len(),
    };
    share::write(path, &header, whole.as_ref(), &arrays.kept, &arrays.finished_regions)?;
    Ok(header.summary)
}

fn sample_regions(
    hardware: &Hardware,
    run: &Run,
    maps: Option<&MapList>,
    progress: &mut Progress,
    present: Option<RegionStatistics>,
) -> Result<()> {
    let Run { settings, patches, scheme, chains, regions, budget, checkpointer, .. } = run;
    let (device, target) = (hardware.device, patches.target());
    let outline = Outline {
        slots: target.slots(),
        bases: target.prior.bases.len(),
        lipschitz: target.lipschitz(),
        fine_stiffness: patches.stiffness_at(1),
        coarse_stiffness: patches.stiffness_at(3),
        is_image: target.image().is_some(),
    };
    let planner = Planner { settings, scheme, chains, outline, lockstep: device.runs_in_lockstep() };
    let executor = Executor {
        device,
        budget: *budget,
        checkpointer,
        patches,
        scheme,
        chains,
        seed: settings.seed,
        regions: regions.len(),
    };
    RegionSampler { regions, planner, executor, maps }.run(progress, present)
}

/// The maps that take no chains, and the warning about the mode.
fn describe_whole(run: &Run, problem: &Problem, progress: &Progress) -> Result<(Whole, Option<Message>)> {
    let (mode, warning) = find_mode(run, progress)?;
    Ok((Whole { mode, prior: run.patches.prior_map(), observed: problem.observed.clone() }, warning))
}

/// The mode on the unshifted grid, and a warning if it is only approximate.
fn find_mode(Run { patches, checkpointer, .. }: &Run, progress: &Progress) -> Result<(Array, Option<Message>)> {
    let (target, control) = (patches.target(), checkpointer.control);
    control.emit(&Event::Progress { stage: "finding the mode", fraction: 1.0 });
    let mut map = Array::zeros(&target.shape);
    let mut violation = 0.0f32;
    for keys in target.patches(0, &target.space.whole()).chunks(patches::PATCHES_AT_ONCE) {
        let find = |&key| {
            let patch = patches.build(key);
            (mode::find(&patches.lowered, &patch, &|| control.is_cancelled()), patch.data.sources)
        };
        for (mode, sources) in keys.par_iter().map(find).collect::<Vec<_>>() {
            target.scatter(&sources, &mode.pixels, map.values_mut());
            violation = violation.max(mode.violation);
        }
        if control.is_cancelled() {
            checkpointer.save_if_due(progress, None, || Ok(()))?;
        }
    }
    let warning = (violation > mode::ACCEPTABLE).then(|| {
        message!(
            "the mode is approximate: its optimality conditions hold only to {:.0}% of lambda; the other maps do not \
             depend on it",
            100.0 * violation
        )
    });
    Ok((map, warning))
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
    let target = run.patches.target();
    let bands = &target.prior.bands;
    let mut warnings = run.warnings.clone();
    warnings.extend(mode_warning);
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
        backend: hardware.backend,
        adapter: hardware.adapter.clone(),
        operators: hardware.operators,
        sampler,
        beta: beta.unwrap_or(target.noise.sigma.powi(-2)),
        lambda: match lambda {
            Some(lambda) => bands.lambdas(lambda, lambda_ratio),
            None => run.patches.scales.iter().map(|&scale| target.invert(scale)).collect(),
        },
        bands: bands.names(),
        bases: run.checkpointer.setup.bases.clone(),
        levels: bands.levels,
        shifts: target.prior.shifts.len(),
        chains: run.chains.chains as usize,
        steps: totals.longest,
        updates: totals.updates,
        seconds: run.checkpointer.clock.seconds(),
        updates_per_second: totals.updates as f64 / totals.seconds.max(1e-9),
        warnings: warnings.iter().map(Message::to_string).collect(),
        settings: run.settings.clone(),
        ..Summary::default()
    };
    (summary, warnings)
}
