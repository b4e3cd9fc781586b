//! The paper's lasso in 20 dimensions: running means and ESS of one chain of each sampler.

use nalgebra::{DMatrix, DVector};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use serde_json::json;

use super::ess::{self, Draws};
use super::lab::at_stable_step;
use super::numbers::{log_spaced, quantiles};
use super::table::Table;
use super::walk::Length;
use super::{Findings, Lab, OVERVIEW, colour_of};
use crate::report::chart::{Axis, Figure, PALETTE, Panel, Plot, Series};
use crate::{Array, Problem, Result, Sampler, Settings};

const ROWS: usize = 40;
const DIMENSIONS: usize = 20;
const BETA: f64 = 5.0;
/// `lambda` over the least value at which the mode is zero. The paper's text says 0.5, but its notebook takes this.
const LAMBDA_SHARE: f64 = 0.1;
const COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("step_times_l", "step × L"),
    ("draws", "draws"),
    ("least_ess", "least ESS"),
    ("log_least_ess", "its log"),
    ("median_ess", "median ESS"),
];

pub(super) fn run(lab: &Lab) -> Result<Findings> {
    let mut rng = ChaCha8Rng::seed_from_u64(lab.seed);
    let entry = |_, _| Distribution::<f64>::sample(&StandardNormal, &mut rng) / (4.0 * (ROWS as f64).sqrt());
    let design = DMatrix::from_fn(ROWS, DIMENSIONS, entry);
    // The columns are exchangeable, so the first two stand for any two.
    let response: DVector<f64> = design.column(0) - design.column(1);
    let (lambda, lipschitz) = (LAMBDA_SHARE * design.tr_mul(&response).amax(), design.singular_values().max().powi(2));
    let array = |shape: &[usize], values: &[f64]| Array::new(shape, values.iter().map(|&value| value as f32).collect());
    let problem = Problem::regress(
        array(&[ROWS, DIMENSIONS], design.transpose().as_slice())?,
        array(&[ROWS], response.as_slice())?,
    )?;

    let draws = lab.pick(20_000, 100_000);
    let langevin = Length { burn_in: draws / 10, thin: 1, draws };
    let gibbs = Length { burn_in: 10, thin: 1, draws: draws / 10 };
    let entrants = [(Sampler::Myula, langevin), (Sampler::Hld, langevin), (Sampler::Gibbs, gibbs)];
    let (mut table, mut runs) = (Table::new("samplers", "ESS over the 20 dimensions", COLUMNS), Vec::new());
    for (index, (sampler, length)) in entrants.into_iter().enumerate() {
        let has_step = sampler != Sampler::Gibbs;
        let (posterior, step) = at_stable_step(1.0 / (30.0 * lipschitz), |step| {
            let settings = Settings {
                sampler,
                beta: Some(BETA),
                lambda: Some(lambda),
                step: has_step.then_some(step),
                gamma: (sampler == Sampler::Myula).then_some(1.0 / (5.0 * lipschitz)),
                save_draws: length.draws as usize,
                ..Settings::default()
            };
            lab.part(index, entrants.len()).sample(&problem, &length.apply(settings))
        })?;
        let run = Draws::new(&sampler.to_string(), posterior.draws.expect("the draws were asked for"));
        let [least, median] = quantiles(&mut run.ess.clone(), [0.0, 0.5]);
        table.push(json!([sampler, has_step.then_some(step * lipschitz), length.draws, least, least.ln(), median]));
        runs.push(run);
    }

    let mut sizes = Plot::new("Effective sample size", Axis::index("dimension", 1..DIMENSIONS + 1), Axis::log("ESS"));
    for (run, (sampler, length)) in runs.iter().zip(entrants) {
        let points = (1..).map(f64::from).zip(run.ess.iter().copied()).collect();
        sizes = sizes.with(Series::points(&format!("{sampler} of {}", length.draws), colour_of(sampler), points));
    }
    let panels = runs.iter().map(running_means).chain([sizes]).map(Panel::from).collect();
    Ok(Findings {
        settings: json!({
            "rows": ROWS, "dimensions": DIMENSIONS, "beta": BETA, "lambda": lambda, "lipschitz": lipschitz,
            "gamma": 1.0 / (5.0 * lipschitz), "langevin": langevin, "gibbs": gibbs,
        }),
        tables: vec![table],
        details: runs.iter().map(|run| json!({"sampler": run.label, "ess": run.ess})).collect(),
        figures: vec![(OVERVIEW, Figure::new("A lasso in 20 dimensions", 2, panels))],
        draws: runs,
    })
}

fn running_means(run: &Draws) -> Plot {
    let (title, counts) = (format!("Running means: {}", run.label), log_spaced(run.values.shape()[1], 200));
    let line = |dimension: usize| {
        let mut sums = vec![0.0];
        ess::column(run.values.values(), dimension, DIMENSIONS).for_each(|x| sums.push(sums[sums.len() - 1] + x));
        let means =
            counts.iter().filter(|&&count| count >= 100).map(|&count| (count as f64, sums[count] / count as f64));
        Series::line("", PALETTE[dimension % PALETTE.len()], means.collect())
    };
    (0..DIMENSIONS).map(line).fold(Plot::new(&title, Axis::log("draws"), Axis::linear("mean")), Plot::with)
}
