//! Races every sampler to an accurate deviation map, by ordinary runs on one inpainting problem.

use hld_gpu_chart::{Axis, Colour, Figure, GREY, Panel, Plot, Series};
use serde_json::json;

use super::ensemble::{Maps, Reference};
use super::findings::{Findings, OVERVIEW};
use super::lab::Lab;
use super::ladder::{self, Arrival, GOAL, Rung};
use super::numbers::quantiles;
use super::samplers::{OTHER_MYULA, colour_of};
use super::scene::{ImageOptions, Scene};
use super::table::Table;
use super::tuning::SHIFTS;
use super::walk;
use crate::api::failure::ensure;
use crate::{Array, Posterior, Result, Sampler, Settings, Timing};

/// The samplers that run at their own steps, with the thinning of a default run.
const UNTUNED: [(Sampler, u64); 4] =
    [(Sampler::HldKinetic, 1), (Sampler::Gibbs, 1), (Sampler::Hld, 10), (Sampler::Myula, 10)];
/// The colour of `hld` as published, with one step for all coefficients.
const OTHER_HLD: Colour = [20, 30, 90];
/// That of `hld-kinetic` without its direct draws.
const OTHER_KINETIC: Colour = [90, 20, 90];
/// What an ordinary run spends on its burn-in.
const BURN_IN_SHARE: f64 = 0.2;

const ARRIVAL_COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("kind", "figure is"),
    ("seconds", "seconds"),
    ("steps", "gradient steps"),
    ("time_ratio", "time / hld-kinetic's"),
    ("step_ratio", "steps / hld-kinetic's"),
];
const RUN_COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("backend", "on"),
    ("seconds", "seconds"),
    ("steps", "gradient steps"),
    ("million_updates_per_second", "M updates/s"),
    ("median_ess_per_second", "median ESS/s"),
    ("slowest_ess_per_second", "slowest 1% ESS/s"),
    ("mean_error_percent", "mean error, %"),
    ("std_error_percent", "deviation error, %"),
];
const PHASE_COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("model", "model"),
    ("fit", "fit"),
    ("survey", "survey"),
    ("sampling", "sampling"),
    ("statistics", "statistics"),
    ("mode", "mode"),
    ("device_busy_percent", "GPU busy, %"),
    ("round_trips", "round trips"),
];
const REFERENCE_COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("steps", "gradient steps"),
    ("mean_error_percent", "mean error, %"),
    ("std_error_percent", "deviation error, %"),
];

struct Entrant {
    label: String,
    colour: Colour,
    settings: Settings,
    burn_in_share: f64,
}

fn entrants(scene: &Scene, options: &ImageOptions) -> Vec<Entrant> {
    let untuned = UNTUNED.map(|(sampler, thin)| Entrant {
        label: sampler.to_string(),
        colour: match sampler {
            Sampler::Myula => OTHER_MYULA,
            Sampler::HldKinetic | Sampler::Hld | Sampler::Gibbs | Sampler::Pgld | Sampler::Skrock => colour_of(sampler),
        },
        settings: Settings { sampler, chains: Some(2 * SHIFTS), thin: Some(thin), ..scene.settings.clone() },
        burn_in_share: BURN_IN_SHARE,
    });
    let tuned = options.tunings.map(|tuning| {
        let sampler = tuning.sampler;
        let (variant, colour) = match sampler {
            Sampler::Hld => ("one step", OTHER_HLD),
            Sampler::HldKinetic | Sampler::Gibbs | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => {
                ("tuned", colour_of(sampler))
            }
        };
        Entrant {
            label: format!("{sampler}, {variant}"),
            colour,
            settings: tuning.settings(scene),
            burn_in_share: tuning.burn_in_share,
        }
    });
    let plain = Entrant {
        label: format!("{}, plain", Sampler::HldKinetic),
        colour: OTHER_KINETIC,
        settings: Settings { plain: true, chains: Some(2 * SHIFTS), thin: Some(3), ..scene.settings.clone() },
        burn_in_share: BURN_IN_SHARE,
    };
    untuned.into_iter().chain(tuned).chain([plain]).collect()
}

pub(super) fn run(lab: &Lab, options: &ImageOptions) -> Result<Findings> {
    let parts = 2 + UNTUNED.len() + options.tunings.len();
    let scene = Scene::new(&lab.part(0, 8 * parts), options, lab.pick(64, 256))?;
    let reference = Reference::new(&lab.part(0, parts), &scene, &scene.patches.target().space.whole())?;
    let max_steps = options.max_steps.unwrap_or(lab.pick(1 << 17, 1 << 20));

    let mut arrivals = Table::new("arrivals", "Until the deviation map is within 2% rms of exact", ARRIVAL_COLUMNS);
    let mut longest =
        Table::new("longest_runs", "The longest run of each; errors are rms, over the exact deviation", RUN_COLUMNS);
    let mut phases = Table::new("phases", "The seconds of each phase of those runs", PHASE_COLUMNS);
    let mut ladders = Vec::new();
    let mut details = Vec::new();
    let mut pace = None;
    for (index, entrant) in entrants(&scene, options).into_iter().enumerate() {
        let (rungs, posterior) = climb(&lab.part(index + 1, parts), &scene, &reference, &entrant, max_steps)?;
        let label = &entrant.label;
        let summary = &posterior.summary;
        let Rung { steps, seconds, errors } = rungs[rungs.len() - 1];
        lab.note(format!("{label}: {:.2}% after {steps:.0} steps and {seconds:.1} s", 100.0 * errors.std));
        let [slowest, median] = quantiles(&mut widen(&posterior.ess), [0.01, 0.5]).map(|ess| ess / seconds);
        let speed = summary.updates_per_second / 1e6;
        let mean = 100.0 * errors.mean;
        let std = 100.0 * errors.std;
        longest.push(json!([label, summary.backend, seconds, steps, speed, median, slowest, mean, std]));
        let Timing { model, fit, survey, sampling, statistics, mode, device_busy, round_trips } = summary.timing;
        let busy = device_busy.map(|share| 100.0 * share);
        phases.push(json!([label, model, fit, survey, sampling, statistics, mode, busy, round_trips]));

        let (kind, steps, seconds) = match ladder::arrival(&rungs) {
            Arrival::Measured { steps, seconds } => ("measured", steps, seconds),
            Arrival::Extrapolated { steps, seconds } => ("extrapolated", steps, seconds),
            Arrival::NotReached => ("not reached", f64::NAN, f64::NAN),
        };
        let pace = pace.get_or_insert((seconds, steps));
        arrivals.push(json!([label, kind, seconds, steps.round(), seconds / pace.0, steps / pace.1]));
        details
            .push(json!({"sampler": label, "settings": summary.settings, "adapter": summary.adapter, "runs": rungs}));
        ladders.push((entrant, rungs));
    }
    let mut own = Table::new("reference", "The reference's own error, which is taken out above", REFERENCE_COLUMNS);
    own.push(json!([Sampler::Gibbs, reference.steps, 100.0 * reference.noise.mean, 100.0 * reference.noise.std]));
    Ok(Findings {
        settings: json!({"problem": scene.describe(), "max_steps": max_steps, "goal": GOAL, "tuned": options.tunings}),
        tables: vec![arrivals, longest, own, phases],
        details: details.into(),
        figures: vec![(OVERVIEW, figure(&scene, &ladders))],
        ..Findings::default()
    })
}

fn widen(map: &Array) -> Vec<f64> {
    map.values().iter().map(|&value| value.into()).collect()
}

/// The runs of one entrant, and the result of the last.
fn climb(
    lab: &Lab,
    scene: &Scene,
    reference: &Reference,
    entrant: &Entrant,
    max_steps: u64,
) -> Result<(Vec<Rung>, Posterior)> {
    let Entrant { settings, burn_in_share, .. } = entrant;
    let gradients = walk::scheme(&scene.patches, settings)?.gradients_per_step();
    let cost = gradients * settings.chains.unwrap_or(1) as u64;
    let thin = settings.thin.unwrap_or(1);
    let mut rungs = Vec::new();
    let mut wanted = ladder::FIRST_STEPS;
    loop {
        let burn_in = (burn_in_share * wanted as f64 / cost as f64) as u64;
        let samples = (wanted / cost - burn_in).div_ceil(thin).max(4);
        let settings = Settings { burn_in: Some(burn_in), samples: Some(samples), ..settings.clone() };
        let posterior = lab.part(rungs.len().min(5), 6).sample(&scene.problem, &settings)?;
        ensure!(
            posterior.summary.lambda == scene.lambda,
            Data,
            "{} fitted another lambda than the reference",
            entrant.label
        );
        let errors = reference.errors(&Maps { mean: widen(&posterior.mean), std: widen(&posterior.std) });
        let steps = ((burn_in + samples * thin) * cost) as f64;
        rungs.push(Rung { steps, seconds: posterior.summary.seconds, errors });
        match ladder::next(&rungs, max_steps) {
            Some(steps) => wanted = steps,
            None => return Ok((rungs, posterior)),
        }
    }
}

fn figure(scene: &Scene, ladders: &[(Entrant, Vec<Rung>)]) -> Figure {
    let plot = |title: &str, cost: &str, point: fn(&Rung) -> (f64, f64)| {
        let plot = Plot::new(title, Axis::log(cost), Axis::log("rms error, % of the exact deviation")).sized(640, 620);
        ladders.iter().fold(plot, |plot, (Entrant { label, colour, .. }, rungs)| {
            let points: Vec<_> = rungs.iter().map(point).map(|(cost, error)| (cost, 100.0 * error)).collect();
            plot.with(Series::line(label, *colour, points.clone())).with(Series::points("", *colour, points))
        })
    };
    let goal = || Series::horizontal("", GREY, 100.0 * GOAL);
    let panels = [
        plot("Deviation map, by time", "seconds", |rung| (rung.seconds, rung.errors.std)).with(goal()),
        plot("Deviation map, by steps", "gradient steps", |rung| (rung.steps, rung.errors.std)).with(goal()),
        plot("Mean map, by time", "seconds", |rung| (rung.seconds, rung.errors.mean)),
    ];
    let shape: Vec<String> = scene.problem.shape().iter().map(usize::to_string).collect();
    let title = format!("Inpainting, {}: error against an exact reference", shape.join("×"));
    let mut figure = Figure::new(&title, panels.len(), panels.map(Panel::from).into());
    figure.notes.push("Each dot is a whole run, with its fit of lambda and its warm-up. The dashed line is 2%.".into());
    figure
}
