//! The paper's figure on mixing: how fast and how truly four chains sample a density with a kink.

use hld_gpu_chart::{Axis, Colour, Figure, GREY, Panel, Plot, Series};
use serde_json::json;

use super::ess::{self, Draws};
use super::findings::{Findings, OVERVIEW};
use super::lab::Lab;
use super::numbers::{log_spaced, mean};
use super::samplers::{OTHER_MYULA, colour_of};
use super::scalar::{Law, Scalar};
use super::table::{Table, short};
use super::walk::Length;
use crate::{Array, Likelihood, Result, Sampler, Settings};

/// The paper does not state the problem. This is the one in its authors' notebook.
const PROBLEM: Scalar = Scalar { a: 0.5, y: 3.014, lambda: 1.2 };
const LAGS: usize = 40;
const SHOWN: (f64, f64) = (-3.0, 9.0);
const BIN_WIDTH: f64 = 0.2;
const COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("step", "step"),
    ("ess_per_10000", "ESS of 10,000 draws"),
    ("ks_of_one_chain", "KS, one chain"),
    ("ks_pooled", "KS, all chains"),
    ("share_at_zero", "share at 0"),
];

/// One sampler's draws, chain after chain.
struct Run {
    label: String,
    colour: Colour,
    draws: Vec<f64>,
    /// The mean KS distance of a chain, against its length.
    distances: Vec<(f64, f64)>,
}

pub(super) fn run(lab: &Lab) -> Result<Findings> {
    let chains = 64;
    let steps = lab.pick(1000, 10_000);
    let lipschitz = PROBLEM.lipschitz();
    let law = PROBLEM.law();
    let myula = |gamma: f64| (Sampler::Myula, Some(gamma), gamma / (1.0 + 4.0 * lipschitz * gamma));
    let at = |sampler, share: f64| (sampler, None, share / lipschitz);
    // The caption gives a step of 0.1 / L, and the notebook takes half of that.
    let (pgld, hld) = (Sampler::Pgld, Sampler::Hld);
    let entrants = [myula(0.1), myula(2.0), at(pgld, 0.1), at(hld, 0.1), at(pgld, 0.05), at(hld, 0.05)];

    let mut table = Table::new("samplers", "Mixing and bias in one dimension", COLUMNS);
    let mut runs = Vec::new();
    let mut stored = Vec::new();
    for (index, (sampler, gamma, step)) in entrants.into_iter().enumerate() {
        let settings = Settings { sampler, gamma, step: Some(step), ..PROBLEM.settings() };
        let length = Length { burn_in: 1, thin: 1, draws: steps as u32 };
        let mut by_step = Vec::new();
        PROBLEM.walk(&lab.part(index, entrants.len()), &settings, &vec![0.0; chains], length, |x| by_step.extend(x))?;
        let draws: Vec<f64> = (0..chains).flat_map(|chain| ess::column(&by_step, chain, chains)).collect();

        let label = gamma.map_or(format!("{sampler}, step {step}"), |gamma| format!("{sampler}, gamma {gamma}"));
        let kept = Draws::new(&label, Array::new(&[chains, steps, 1], draws.iter().map(|&x| x as f32).collect())?);
        let distance = |count: usize| mean(draws.chunks(steps).map(|chain| law.distance(&chain[..count])));
        let distances: Vec<_> =
            log_spaced(steps, 20).into_iter().map(|count| (count as f64, distance(count))).collect();
        let ess = 1e4 * kept.ess[0] / draws.len() as f64;
        let at_zero = mean(draws.iter().map(|&x| f64::from(x == 0.0)));
        table.push(json!([label, step, ess, distance(steps), law.distance(&draws), at_zero]));
        runs.push(Run { label, colour: if index == 1 { OTHER_MYULA } else { colour_of(sampler) }, draws, distances });
        stored.push(kept);
    }
    Ok(Findings {
        settings: json!({"problem": PROBLEM, "beta": 1, "chains": chains, "steps": steps, "start": 0}),
        tables: vec![table],
        details: runs.iter().map(|run| json!({"sampler": run.label, "ks_by_draws": run.distances})).collect(),
        figures: vec![(OVERVIEW, figure(&runs[..4], &law, chains))],
        draws: stored,
        ..Findings::default()
    })
}

fn figure(runs: &[Run], law: &Law, chains: usize) -> Figure {
    let mut correlation = Plot::new("Autocorrelation", Axis::linear("lag"), Axis::linear("correlation"));
    let mut distance = Plot::new("Distance from the true law", Axis::log("draws"), Axis::log("KS distance of a chain"));
    for Run { label, colour, draws, distances } in runs {
        let by_lag = (0..=LAGS).map(|lag| lag as f64).zip(ess::autocorrelation(draws, chains));
        correlation = correlation.with(Series::line(label, *colour, by_lag.collect()));
        distance = distance.with(Series::line(label, *colour, distances.clone()));
    }
    let histograms = runs.iter().map(|run| histogram(run, law).sized(620, 340));
    let panels = histograms.chain([correlation, distance].map(|plot| plot.sized(620, 480))).map(Panel::from);
    let mut figure = Figure::new("Mixing in one dimension", 2, panels.collect());
    let steps = short((runs[0].draws.len() / chains) as f64);
    figure.notes.push(format!("{chains} chains of {steps} steps from 0. The grey line is the true density."));
    figure
}

fn histogram(run: &Run, law: &Law) -> Plot {
    // One bin is centred on 0, where pgld has an atom.
    let bins = ((SHOWN.1 - SHOWN.0) / BIN_WIDTH).round() as usize + 1;
    let centre = |bin: f64| SHOWN.0 + bin * BIN_WIDTH;
    let mut bars: Vec<[f64; 3]> =
        (0..bins).map(|bin| [centre(bin as f64 - 0.5), centre(bin as f64 + 0.5), 0.0]).collect();
    for bin in run.draws.iter().map(|x| ((x - SHOWN.0) / BIN_WIDTH).round()).filter(|&bin| bin >= 0.0) {
        if let Some(bar) = bars.get_mut(bin as usize) {
            bar[2] += (BIN_WIDTH * run.draws.len() as f64).recip();
        }
    }
    let truth = (0..=4 * (bins - 1)).map(|quarter| centre(quarter as f64 / 4.0)).map(|x| (x, law.density(x)));
    Plot::new(&run.label, Axis::linear("x"), Axis::linear("density"))
        .with(Series::bars("", run.colour, bars))
        .with(Series::line("", GREY, truth.collect()))
}
