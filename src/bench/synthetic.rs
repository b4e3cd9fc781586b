//! The paper's lasso in 20 dimensions: running means and ESS of one chain of each sampler.

use std::array::from_fn;

use hld_gpu_chart::{Axis, Figure, PALETTE, Panel, Plot, Series};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use serde_json::json;

use super::ess::{self, Draws};
use super::findings::{Findings, OVERVIEW};
use super::lab::{Lab, at_stable_step};
use super::numbers::{log_spaced, quantiles};
use super::samplers::{colour_of, has_smoothing, has_step};
use super::table::Table;
use super::walk::Length;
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

type Column = [f64; ROWS];

pub(super) fn run(lab: &Lab) -> Result<Findings> {
    let mut rng = ChaCha8Rng::seed_from_u64(lab.seed);
    let mut entry = || Distribution::<f64>::sample(&StandardNormal, &mut rng) / (4.0 * (ROWS as f64).sqrt());
    let columns: [Column; DIMENSIONS] = from_fn(|_| from_fn(|_| entry()));
    // The columns are exchangeable, so the first two stand for any two.
    let response: Column = from_fn(|row| columns[0][row] - columns[1][row]);
    let lambda = LAMBDA_SHARE * columns.iter().map(|column| dot(column, &response).abs()).fold(0.0, f64::max);
    let lipschitz = squared_norm(&columns);
    let design = (0..ROWS).flat_map(|row| columns.map(|column| column[row] as f32)).collect();
    let problem = Problem::regress(
        Array::new(&[ROWS, DIMENSIONS], design)?,
        Array::new(&[ROWS], response.map(|value| value as f32).into())?,
    )?;

    let draws = lab.pick(20_000, 100_000);
    let langevin = Length { burn_in: draws / 10, thin: 1, draws };
    let gibbs = Length { burn_in: 10, thin: 1, draws: draws / 10 };
    let entrants = [(Sampler::Myula, langevin), (Sampler::Hld, langevin), (Sampler::Gibbs, gibbs)];
    let mut table = Table::new("samplers", "ESS over the 20 dimensions", COLUMNS);
    let mut runs = Vec::new();
    for (index, (sampler, length)) in entrants.into_iter().enumerate() {
        let (posterior, step) = at_stable_step(1.0 / (30.0 * lipschitz), |step| {
            let settings = Settings {
                sampler,
                beta: Some(BETA),
                lambda: Some(lambda),
                step: has_step(sampler).then_some(step),
                gamma: has_smoothing(sampler).then_some(1.0 / (5.0 * lipschitz)),
                save_draws: length.draws as usize,
                ..Settings::default()
            };
            lab.part(index, entrants.len()).sample(&problem, &length.apply(settings))
        })?;
        let run = Draws::new(&sampler.to_string(), posterior.draws.expect("the draws were asked for"));
        let [least, median] = quantiles(&mut run.ess.clone(), [0.0, 0.5]);
        table.push(json!([
            sampler,
            has_step(sampler).then_some(step * lipschitz),
            length.draws,
            least,
            least.ln(),
            median
        ]));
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
        ..Findings::default()
    })
}

fn dot(first: &[f64], second: &[f64]) -> f64 {
    first.iter().zip(second).map(|(a, b)| a * b).sum()
}

/// The largest eigenvalue of the Gram matrix of `columns`.
fn squared_norm<const N: usize>(columns: &[Column; N]) -> f64 {
    let gram = columns.map(|first| columns.map(|second| dot(&first, &second)));
    // Squaring doubles the power, so even close eigenvalues part, and what is left projects onto the largest.
    let mut power = gram;
    for _ in 0..60 {
        let trace_of_square = dot(power.as_flattened(), power.as_flattened());
        power = power.map(|first| power.map(|second| dot(&first, &second) / trace_of_square));
    }
    dot(gram.as_flattened(), power.as_flattened())
}

fn running_means(run: &Draws) -> Plot {
    let title = format!("Running means: {}", run.label);
    let counts = log_spaced(run.values.shape()[1], 200);
    let line = |dimension: usize| {
        let mut sums = vec![0.0];
        ess::column(run.values.values(), dimension, DIMENSIONS).for_each(|x| sums.push(sums[sums.len() - 1] + x));
        let means =
            counts.iter().filter(|&&count| count >= 100).map(|&count| (count as f64, sums[count] / count as f64));
        Series::line("", PALETTE[dimension % PALETTE.len()], means.collect())
    };
    (0..DIMENSIONS).map(line).fold(Plot::new(&title, Axis::log("draws"), Axis::linear("mean")), Plot::with)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_norm_of_a_matrix_of_differences_has_its_closed_form() {
        let difference =
            |column: usize| from_fn(|row| f64::from(i8::from(row == column) - i8::from(row == column + 1)));
        let expected = 2.0 + 2.0 * (std::f64::consts::PI / (DIMENSIONS + 1) as f64).cos();
        assert!((squared_norm::<DIMENSIONS>(&from_fn(difference)) - expected).abs() < 1e-13);
    }
}
