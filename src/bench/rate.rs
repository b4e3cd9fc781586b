//! The paper's figure on rates: the bias of `E[x²]` against the step, and its error against the iteration.

use hld_gpu_chart::{Axis, Figure, GREY, Plot, Series};
use serde_json::json;

use super::findings::{Findings, OVERVIEW};
use super::lab::Lab;
use super::numbers::{Line, mean, mean_and_error};
use super::samplers::{colour_of, has_smoothing};
use super::scalar::Scalar;
use super::table::Table;
use super::walk::Length;
use crate::{Array, Problem, Result, Sampler, Settings};

const PROBLEM: Scalar = Scalar { a: 1.0, y: 3.0, lambda: 2.7 };
const SAMPLERS: [Sampler; 2] = [Sampler::Hld, Sampler::Myula];
/// The paper's steps are `gamma / (5 (gamma + 1))`.
const GAMMAS: [f64; 6] = [1.0, 0.5, 0.25, 0.125, 0.0625, 0.03125];
const BIAS_PATHS: usize = 4096;
const TESTED_PATHS: usize = 128;
const DECAY_STEP: f64 = 5e-4;
const DECAY: Length = Length { burn_in: 0, thin: 20, draws: 500 };
/// The draws of the first 3000 iterations are compared with the mean of those of the last 1000.
const EARLY_DRAWS: usize = 3000 / DECAY.thin as usize;
const LATE_DRAWS: usize = 1000 / DECAY.thin as usize;

const BIAS_COLUMNS: &[(&str, &str)] =
    &[("sampler", "sampler"), ("step", "step"), ("bias", "bias"), ("standard_error", "standard error")];
const FIT_COLUMNS: &[(&str, &str)] = &[
    ("sampler", "sampler"),
    ("slope", "order of the bias"),
    ("slope_error", "standard error"),
    ("decay_rate", "decay rate per unit of time"),
];

/// With `metropolis`, the steps of `hld` are Metropolis-adjusted where its bias is measured.
pub(super) fn run(lab: &Lab, metropolis: bool) -> Result<Findings> {
    let truth = PROBLEM.law().second_moment();
    let decay_paths = lab.pick(5000, 50_000);
    let times = lab.pick((10, 200), (800, 2500));
    let mut biases = Table::new("bias", "Bias of E[x²]", BIAS_COLUMNS);
    let mut fits = Table::new("fits", "Fits to the points that are three standard errors from zero", FIT_COLUMNS);
    let mut by_step = Plot::new("Bias of E[x²]", Axis::log("step"), Axis::log("absolute bias"));
    let mut by_iteration = Plot::new("Decay of the error", Axis::linear("iteration"), Axis::log("error of E[x²]"));
    let mut details = Vec::new();

    for (index, sampler) in SAMPLERS.into_iter().enumerate() {
        let lab = lab.part(index, SAMPLERS.len());
        let (colour, is_adjusted) = (colour_of(sampler), metropolis && sampler == Sampler::Hld);
        let mut points = Vec::new();
        for (index, gamma) in GAMMAS.into_iter().enumerate() {
            let step = gamma / (5.0 * (gamma + 1.0));
            let measure = if is_adjusted { tested_moment } else { stationary_moment };
            let (moment, error) = measure(&lab.part(index, GAMMAS.len() + 1), sampler, step, times)?;
            biases.push(json!([sampler, step, moment - truth, error]));
            points.push([step, (moment - truth).abs(), error]);
        }
        let order = Line::through_logs(points.iter().map(|&[step, bias, error]| [step.ln(), bias, error]));
        let name = if is_adjusted { "hld with --metropolis" } else { "" };
        let dots = Series::points(name, colour, points.iter().map(|&[step, bias, _]| (step, bias)).collect());
        let bars = points.iter().map(|&[_, bias, error]| (bias - 2.0 * error, bias + 2.0 * error));
        let dots = dots.with_y_errors(bars.collect());
        if !is_adjusted {
            let line = points.iter().map(|&[step, ..]| (step, order.at(step.ln()))).collect();
            by_step = by_step.with(Series::line(&format!("{sampler}, slope {:.2}", order.slope), colour, line));
        }
        by_step = by_step.with(dots);

        let errors = decay(&lab.part(GAMMAS.len(), GAMMAS.len() + 1), sampler, decay_paths)?;
        let rate = -Line::through_logs(errors.iter().copied()).slope / DECAY_STEP;
        let curve = errors.iter().map(|&[iteration, error, _]| (iteration, error.abs())).collect();
        by_iteration = by_iteration.with(Series::line(&format!("{sampler}, rate {rate:.2}"), colour, curve));
        if index + 1 == SAMPLERS.len() {
            let noise = 2.0 * errors[EARLY_DRAWS - 1][2];
            by_iteration = by_iteration.with(Series::horizontal("two standard errors", GREY, noise));
        }
        fits.push(json!([sampler, order.slope, order.slope_error, rate]));
        details.push(json!({"sampler": sampler, "iteration_error_standard_error": errors}));
    }
    let mut figure = Figure::new("Rates in one dimension", 2, vec![by_step.into(), by_iteration.into()]);
    figure.notes.push(format!(
        "Left: bars of two standard errors. Right: {decay_paths} paths from x = {} at step {DECAY_STEP}, against their \
         mean over iterations 9000 to 10000.",
        PROBLEM.y
    ));
    figure.notes.extend(metropolis.then(|| "No step on the right is Metropolis-adjusted.".into()));
    Ok(Findings {
        settings: json!({
            "problem": PROBLEM, "beta": 1, "true_second_moment": truth,
            "bias": {"paths": BIAS_PATHS, "tested_paths": metropolis.then_some(TESTED_PATHS), "burn_in_time": times.0, "draws_per_path": times.1},
            "decay": {"paths": decay_paths, "step": DECAY_STEP, "length": DECAY, "start": PROBLEM.y},
        }),
        tables: vec![biases, fits],
        details: details.into(),
        figures: vec![(OVERVIEW, figure)],
        ..Findings::default()
    })
}

/// `myula` takes the smoothing for which `step` is the paper's step.
fn settings(sampler: Sampler, step: f64) -> Settings {
    let gamma = has_smoothing(sampler).then_some(5.0 * step / (1.0 - 5.0 * step));
    Settings { sampler, gamma, step: Some(step), ..PROBLEM.settings() }
}

/// `E[x²]` and its standard error, from paths that are recorded once in each unit of time.
fn stationary_moment(lab: &Lab, sampler: Sampler, step: f64, (burn_in, draws): (u32, u32)) -> Result<(f64, f64)> {
    // With the penalty on the pixels, each point of a constant signal is a path of its own.
    let problem = Problem::denoise(Array::new(&[BIAS_PATHS], vec![PROBLEM.y as f32; BIAS_PATHS])?)?;
    let thin = step.recip().round() as u32;
    let length = Length { burn_in: burn_in * thin, thin, draws };
    let posterior = lab.sample(&problem, &length.apply(settings(sampler, step)))?;
    let paths = posterior.mean.values().iter().zip(posterior.std.values());
    Ok(mean_and_error(&paths.map(|(mean, std)| f64::from(mean * mean + std * std)).collect::<Vec<_>>()))
}

/// The same with the test, which judges a whole chain, so that each path must be a chain of its own.
fn tested_moment(lab: &Lab, sampler: Sampler, step: f64, (burn_in, draws): (u32, u32)) -> Result<(f64, f64)> {
    let problem = Problem::denoise(Array::new(&[1], vec![PROBLEM.y as f32])?)?;
    let thin = step.recip().round() as u32;
    let settings = Length { burn_in: burn_in * thin, thin, draws }.apply(settings(sampler, step));
    let (chains, save_draws) = (Some(TESTED_PATHS), draws as usize);
    let settings = Settings { metropolis: true, chains, save_chains: chains, save_draws, ..settings };
    let posterior = lab.sample(&problem, &settings)?;
    let paths = posterior.draws.iter().flat_map(|draws| draws.values().chunks(save_draws));
    Ok(mean_and_error(&paths.map(|path| mean(path.iter().map(|&x| f64::from(x * x)))).collect::<Vec<_>>()))
}

/// The iteration, the error of the mean of `x²` over the paths, and the standard error of that mean.
fn decay(lab: &Lab, sampler: Sampler, paths: usize) -> Result<Vec<[f64; 3]>> {
    let mut moments = Vec::new();
    PROBLEM.walk(lab, &settings(sampler, DECAY_STEP), &vec![PROBLEM.y as f32; paths], DECAY, |x| {
        moments.push(mean_and_error(&x.iter().map(|&x| f64::from(x * x)).collect::<Vec<_>>()));
    })?;
    let limit = mean(moments.iter().rev().take(LATE_DRAWS).map(|moment| moment.0));
    let point = |(draw, &(moment, error))| [f64::from(DECAY.schedule().step_of(draw)), moment - limit, error];
    Ok((0..).zip(&moments[..EARLY_DRAWS]).map(point).collect())
}
