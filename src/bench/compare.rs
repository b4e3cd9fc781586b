//! Races every sampler to an accurate deviation map, by ordinary runs on one problem.

use std::f64::consts::SQRT_2;

use serde_json::json;

use super::curves::{Curve, Race};
use super::ensemble::{Maps, Reference};
use super::entrants::{Entrant, Method};
use super::findings::Findings;
use super::lab::Lab;
use super::ladder::{self, Arrival, Rung};
use super::numbers::quantiles;
use super::scene::{ImageOptions, Scene};
use super::table::Table;
use super::{tune, walk};
use crate::api::failure::ensure;
use crate::{Array, Backend, Error, Posterior, Result, Sampler, Settings, Timing};

/// How often a step that was tuned on a strip is shortened, if it fails on the whole image.
const RETRIES: usize = 2;

const ARRIVAL_COLUMNS: &[(&str, &str)] = &[
    ("sampler", ""),
    ("method", "method"),
    ("backend", "on"),
    ("kind", "figure is"),
    ("seconds", "seconds"),
    ("steps", "gradient steps"),
    ("time_over_hld", "time / hld's"),
    ("steps_over_hld", "steps / hld's"),
    ("time_ratio", ""),
    ("step_ratio", ""),
    ("direct_fraction", ""),
];
const RUN_COLUMNS: &[(&str, &str)] = &[
    ("sampler", ""),
    ("method", "method"),
    ("backend", "on"),
    ("seconds", ""),
    ("steps", ""),
    ("million_updates_per_second", "M updates/s"),
    ("median_ess_per_second", "median ESS/s"),
    ("slowest_ess_per_second", "slowest 1% ESS/s"),
    ("mean_error_percent", "mean error, %"),
    ("std_error_percent", "deviation error, %"),
];
const PHASE_COLUMNS: &[(&str, &str)] = &[
    ("sampler", ""),
    ("method", "method"),
    ("backend", "on"),
    ("model", ""),
    ("fit", "fit"),
    ("survey", "survey"),
    ("sampling", "sampling"),
    ("statistics", ""),
    ("mode", ""),
    ("device_busy_percent", "GPU busy, %"),
    ("round_trips", "round trips"),
];
const REFERENCE_COLUMNS: &[(&str, &str)] = &[
    ("sampler", ""),
    ("steps", "gradient steps"),
    ("mean_error_percent", "mean error, %"),
    ("std_error_percent", "deviation error, %"),
];

/// The runs of one entrant, and the result of the last.
struct Finish {
    entrant: Entrant,
    rungs: Vec<Rung>,
    arrival: Arrival,
    last: Posterior,
}

impl Finish {
    fn name(&self) -> &'static str {
        self.entrant.name(&self.last.summary)
    }
}

pub(super) fn run(lab: &Lab, options: &ImageOptions) -> Result<Findings> {
    let scene = Scene::new(&lab.part(0, 80), options)?;
    let (whole, window) = (scene.patches.target().space.whole(), tune::window(&scene));
    let reference = Reference::new(&lab.part(0, 20), &scene, &whole)?;
    let is_strip = window.spans != whole.spans;
    let (tunings, search) = match options.tunings {
        Some(given) => (given.into(), None),
        None => {
            let of_strip = is_strip.then(|| Reference::new(&lab.part(0, 20), &scene, &window)).transpose()?;
            let (found, table) = tune::best(&lab.part(0, 2), &scene, of_strip.as_ref().unwrap_or(&reference))?;
            (found, Some(table))
        }
    };
    let retries = if is_strip && search.is_some() { RETRIES } else { 0 };
    let entrants = Entrant::all(lab.backends(), &tunings);
    let mut finishes = Vec::new();
    for (index, &entrant) in entrants.iter().enumerate() {
        let finish = take_part(&lab.part(1, 2).part(index, entrants.len()), &scene, &reference, entrant, retries)?;
        let Rung { steps, seconds, errors } = finish.rungs[finish.rungs.len() - 1];
        let (name, backend) = (finish.name(), finish.last.summary.backend);
        lab.note(format!(
            "{name}, on the {backend}: {:.2}% after {steps:.0} steps and {seconds:.1} s",
            100.0 * errors.std
        ));
        finishes.push(finish);
    }

    let printed = printed(&finishes);
    let [arrivals, longest, phases] = tables(&finishes, scene.goal).map(|table| table.printing(&printed));
    let mut own =
        Table::new("reference", "The exact reference's own error, which is taken out above", REFERENCE_COLUMNS);
    own.push(json!([Sampler::Gibbs, reference.steps, 100.0 * reference.noise.mean, 100.0 * reference.noise.std]));
    let used = Vec::from_iter(finishes.iter().filter(|own| !own.entrant.is_guest).filter_map(|own| own.entrant.tuning));
    let detail = |own: &Finish| {
        let summary = &own.last.summary;
        json!({"sampler": own.entrant.key(), "method": own.name(), "settings": summary.settings, "adapter": summary.adapter, "runs": own.rungs})
    };
    let curve = |own: &Finish| Curve {
        method: own.name(),
        backend: own.last.summary.backend,
        colour: own.entrant.colour(),
        rungs: own.rungs.clone(),
        arrival: own.arrival.figures(),
    };
    Ok(Findings {
        caption: scene.caption(),
        settings: json!({"problem": scene.describe(), "max_steps": scene.max_steps, "goal": scene.goal, "tuned": used}),
        tables: [arrivals, longest, own, phases].into_iter().chain(search).collect(),
        details: finishes.iter().map(detail).collect(),
        race: Some(Race {
            seed: lab.seed,
            goal: scene.goal,
            curves: printed.iter().map(|&row| curve(&finishes[row])).collect(),
        }),
        ..Findings::default()
    })
}

/// The order for people. Where both `gibbs` and the default draw directly they are one method, and get one row.
fn printed(finishes: &[Finish]) -> Vec<usize> {
    let mut rows = Vec::from_iter(0..finishes.len());
    rows.sort_by_key(|&row| (finishes[row].name() == finishes[0].name(), finishes[row].entrant.method));
    rows.retain(|&row| finishes[row].entrant.method != Method::Gibbs || finishes[row].name() != finishes[0].name());
    rows
}

fn tables(finishes: &[Finish], goal: f64) -> [Table; 3] {
    let title = format!("Until the deviation map is within {}% rms of exact", 100.0 * goal);
    let mut arrivals = Table::new("arrivals", &title, ARRIVAL_COLUMNS);
    let mut longest =
        Table::new("longest_runs", "The longest run of each; errors are rms, over the exact deviation", RUN_COLUMNS);
    let mut phases = Table::new("phases", "The seconds of the main phases of those runs", PHASE_COLUMNS);
    let published = finishes.iter().find(|own| own.entrant.method == Method::Published).expect("it always takes part");
    let [(_, hld_steps, hld_seconds), (_, first_steps, first_seconds)] =
        [published, &finishes[0]].map(|own| own.arrival.figures());
    for finish in finishes {
        let (key, name, summary) = (finish.entrant.key(), finish.name(), &finish.last.summary);
        let (backend, direct) = (summary.backend, summary.direct_fraction);
        let (kind, steps, seconds) = finish.arrival.figures();
        let ratios = [seconds / hld_seconds, steps / hld_steps, seconds / first_seconds, steps / first_steps];
        arrivals.push(json!([
            key,
            name,
            backend,
            kind,
            seconds,
            steps.round(),
            ratios[0],
            ratios[1],
            ratios[2],
            ratios[3],
            direct
        ]));

        let Rung { steps, seconds, errors } = finish.rungs[finish.rungs.len() - 1];
        let [slowest, median] = quantiles(&mut widen(&finish.last.ess), [0.01, 0.5]).map(|ess| ess / seconds);
        let (speed, mean, std) = (summary.updates_per_second / 1e6, 100.0 * errors.mean, 100.0 * errors.std);
        longest.push(json!([key, name, backend, seconds, steps, speed, median, slowest, mean, std]));
        let Timing { model, fit, survey, sampling, statistics, mode, device_busy, round_trips } = summary.timing;
        let busy = device_busy.map(|share| 100.0 * share);
        phases.push(json!([key, name, backend, model, fit, survey, sampling, statistics, mode, busy, round_trips]));
    }
    [arrivals, longest, phases]
}

fn widen(map: &Array) -> Vec<f64> {
    map.values().iter().map(|&value| value.into()).collect()
}

fn take_part(lab: &Lab, scene: &Scene, reference: &Reference, mut entrant: Entrant, retries: usize) -> Result<Finish> {
    let outcome = climb(lab, scene, reference, entrant);
    let has_failed = matches!(outcome, Ok(Finish { arrival: Arrival::NotReached, .. }) | Err(Error::Diverged(_)));
    match entrant.tuning.as_mut().filter(|_| has_failed && retries > 0) {
        Some(tuning) => tuning.step /= SQRT_2,
        None => return outcome,
    }
    take_part(lab, scene, reference, entrant, retries - 1)
}

fn climb(lab: &Lab, scene: &Scene, reference: &Reference, entrant: Entrant) -> Result<Finish> {
    let (settings, burn_in_share) = entrant.settings(scene);
    let gradients = walk::scheme(&scene.patches, &settings)?.gradients_per_step();
    let cost = gradients * settings.chains.unwrap_or(1) as u64;
    let thin = settings.thin.unwrap_or(1);
    let run = |lab: &Lab, wanted: u64| -> Result<(Rung, Posterior)> {
        let burn_in = (burn_in_share * wanted as f64 / cost as f64) as u64;
        let samples = (wanted / cost - burn_in).div_ceil(thin).max(4);
        let settings = Settings { burn_in: Some(burn_in), samples: Some(samples), ..settings.clone() };
        let last = lab.sample_on(entrant.backend, &scene.problem, &settings)?;
        ensure!(
            last.summary.lambda == scene.lambda,
            Data,
            "{} fitted another lambda than the reference",
            entrant.key()
        );
        let errors = reference.errors(&Maps { mean: widen(&last.mean), std: widen(&last.std) });
        Ok((Rung { steps: ((burn_in + samples * thin) * cost) as f64, seconds: last.summary.seconds, errors }, last))
    };
    let mut wanted = ladder::FIRST_STEPS;
    if entrant.backend == Backend::Gpu {
        // Shaders are compiled and checked once, which is no part of a sampler's time.
        run(&lab.part(0, 8), wanted)?;
    }
    let mut rungs = Vec::new();
    loop {
        let (rung, last) = run(&lab.part(rungs.len().min(7), 8), wanted)?;
        rungs.push(rung);
        match ladder::next(&rungs, scene.goal, scene.max_steps) {
            Some(steps) => wanted = steps,
            None => return Ok(Finish { entrant, arrival: ladder::arrival(&rungs, scene.goal), rungs, last }),
        }
    }
}
