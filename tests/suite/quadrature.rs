//! Posteriors in one to three dimensions, against sums over a fine grid.

use std::f64::consts::SQRT_2;

use hld_gpu::{Array, Engine, Likelihood, Operators, Posterior, Problem, Psf};
use serde_json::{Value, json};

use crate::library::{cpu, gpu, settings};

/// One coordinate of a posterior: each point of the grid with its probability.
struct Marginal(Vec<(f64, f64)>);

impl Marginal {
    fn expect(&self, f: impl Fn(f64) -> f64) -> f64 {
        self.0.iter().map(|&(x, probability)| probability * f(x)).sum()
    }

    /// The quantile, and the density there.
    fn quantile(&self, mut probability: f64) -> (f64, f64) {
        let spacing = self.0[1].0 - self.0[0].0;
        for &(x, mass) in &self.0 {
            if probability < mass {
                return (x + spacing * (probability / mass - 0.5), mass / spacing);
            }
            probability -= mass;
        }
        panic!("the masses sum to less than 1");
    }
}

/// The marginals of `exp(-energy)` on the cube of half-width `reach`.
fn integrate(dimensions: u32, reach: f64, energy: impl Fn(&[f64]) -> f64) -> Vec<Marginal> {
    let side: usize = [4001, 601, 141][dimensions as usize - 1];
    let at = |index: usize| reach * (2.0 * index as f64 / (side - 1) as f64 - 1.0);
    let (mut masses, mut point) = (vec![vec![0.0; side]; dimensions as usize], vec![0.0; dimensions as usize]);
    for cell in 0..side.pow(dimensions) {
        let index = |axis: usize| cell / side.pow(axis as u32) % side;
        point.iter_mut().enumerate().for_each(|(axis, x)| *x = at(index(axis)));
        let mass = (-energy(&point)).exp();
        masses.iter_mut().enumerate().for_each(|(axis, masses)| masses[index(axis)] += mass);
    }
    let total: f64 = masses[0].iter().sum();
    assert!(masses.iter().all(|masses| masses[0] + masses[side - 1] < 1e-5 * total), "the cube is too small");
    masses
        .iter()
        .map(|masses| Marginal(masses.iter().enumerate().map(|(i, mass)| (at(i), mass / total)).collect()))
        .collect()
}

/// Allows 4.5 Monte Carlo errors, and `bias` deviations for the step size.
#[track_caller]
fn assert_matches(posterior: &Posterior, exact: &[Marginal], bias: f64) {
    let what = format!("{} with the {} loss", posterior.summary.sampler, posterior.summary.settings.loss);
    let draws = posterior.summary.chains as f64 * posterior.summary.settings.samples.unwrap() as f64;
    for (axis, marginal) in exact.iter().enumerate() {
        let mean = marginal.expect(|x| x);
        let std = marginal.expect(|x| (x - mean).powi(2)).sqrt();
        let kurtosis = marginal.expect(|x| ((x - mean) / std).powi(4));
        // Draws that alternate help the mean alone, so the ESS counts for no more than their number.
        let ess = f64::from(posterior.ess.values()[axis]).min(draws);
        assert!(ess > 20_000.0, "{what}: an ESS of {ess} is too blunt a test");
        let check = |name: &str, map: &Array, exact: f64, spread: f64, resolution: f64| {
            let (got, allowed) = (f64::from(map.values()[axis]), 4.5 * spread / ess.sqrt() + (bias + resolution) * std);
            assert!((got - exact).abs() < allowed, "{what}: {name} {axis} is {got}, not {exact} ± {allowed}");
        };
        check("mean", &posterior.mean, mean, std, 0.0);
        check("deviation", &posterior.std, std, std * (kurtosis - 1.0).sqrt() / 2.0, 0.0);
        for (probability, map) in &posterior.quantiles {
            let (quantile, density) = marginal.quantile(*probability);
            check("quantile", map, quantile, (probability * (1.0 - probability)).sqrt() / density, 0.03);
        }
    }
}

/// A sampler, its thinning, and the bias that its default step may have.
const EXACT_SAMPLERS: [(&str, u32, f64); 3] = [("hld-kinetic", 4, 0.02), ("hld", 30, 0.02), ("gibbs", 4, 0.0)];

fn sample(engine: &Engine, problem: &Problem, mut fields: Value, sampler: &str, thin: u32) -> Posterior {
    let run = json!({"sampler": sampler, "thin": thin, "chains": 256, "burn_in": 60 * thin, "samples": 400});
    fields.as_object_mut().unwrap().extend(run.as_object().unwrap().clone());
    engine.sample(problem, &settings(fields)).unwrap()
}

fn one_point() -> Problem {
    Problem::denoise(Array::new(&[1], vec![3.0]).unwrap()).unwrap()
}

fn check_one_dimension(engine: &Engine, samplers: &[(&str, u32, f64)]) {
    let exact = integrate(1, 8.0, |x| 2.7 * x[0].abs() + (x[0] - 3.0).powi(2) / 2.0);
    for &(sampler, thin, bias) in samplers {
        assert_matches(&sample(engine, &one_point(), json!({"beta": 1, "lambda": 2.7}), sampler, thin), &exact, bias);
    }
}

const DESIGN: [[f32; 3]; 6] =
    [[1.0, 0.5, -0.3], [0.2, -1.0, 0.8], [-0.7, 0.4, 1.0], [1.2, 0.9, 0.1], [0.3, -0.2, -1.1], [-0.5, 1.1, 0.4]];

fn regression(predictors: usize, response: [f32; 6]) -> Problem {
    let design = Array::new(&[6, predictors], DESIGN.iter().flat_map(|row| &row[..predictors]).copied().collect());
    Problem::regress(design.unwrap(), Array::new(&[6], response.to_vec()).unwrap()).unwrap()
}

fn loss(x: &[f64], response: [f32; 6], of_row: impl Fn(f64, f64) -> f64) -> f64 {
    let predict = |row: &[f32; 3]| row.iter().zip(x).map(|(&a, x)| f64::from(a) * x).sum();
    DESIGN.iter().zip(response).map(|(row, y)| of_row(predict(row), y.into())).sum()
}

fn l1(x: &[f64]) -> f64 {
    x.iter().map(|x| x.abs()).sum()
}

fn huber(residual: f64, delta: f64) -> f64 {
    if residual.abs() < delta { residual * residual / 2.0 } else { delta * (residual.abs() - delta / 2.0) }
}

fn check_losses_and_groups(engine: &Engine, samplers: &[(&str, u32, f64)]) {
    let (outlier, classes, plain) =
        ([1.5, 0.3, -0.4, 7.0, 0.1, -0.6], [1.0, 0.0, 0.0, 1.0, 1.0, 0.0], [1.5, -0.3, 0.4, 2.0, 0.1, 0.6]);
    let robust = integrate(2, 5.0, |x| 4.0 * (0.5 * l1(x) + loss(x, outlier, |z, y| huber(z - y, 1.345 / 2.0))));
    let logistic = integrate(2, 11.0, |x| 1.2 * l1(x) + loss(x, classes, |z, y| z.exp().ln_1p() - y * z));
    let grouped = integrate(3, 3.2, |x| {
        2.0 * (1.5 * (x[0].hypot(x[2]) + x[1].abs()) + loss(x, plain, |z, y| (z - y).powi(2) / 2.0))
    });
    for &(sampler, thin, bias) in samplers {
        let run = |problem: Problem, fields: Value| sample(engine, &problem, fields, sampler, thin);
        assert_matches(
            &run(regression(3, plain).with_groups(&[4, 9, 4]).unwrap(), json!({"beta": 2, "lambda": 1.5})),
            &grouped,
            bias,
        );
        if sampler != "gibbs" {
            assert_matches(
                &run(regression(2, outlier), json!({"beta": 4, "lambda": 0.5, "loss": "huber"})),
                &robust,
                bias,
            );
            assert_matches(&run(regression(2, classes), json!({"lambda": 1.2, "loss": "logistic"})), &logistic, bias);
        }
    }
}

/// A smooth loss that no built-in one equals.
struct LogCosh;

impl Likelihood for LogCosh {
    fn gradient(&self, image: &[f32], gradient: &mut [f32]) {
        gradient[0] = 3.0 * (3.0 * (image[0] - 0.8)).tanh();
    }

    fn lipschitz(&self) -> f64 {
        9.0
    }

    fn value(&self, image: &[f32]) -> Option<f64> {
        Some((3.0 * (f64::from(image[0]) - 0.8)).cosh().ln())
    }
}

fn check_custom_loss(engine: &Engine) {
    let exact = integrate(1, 4.0, |x| 2.0 * (x[0].abs() + (3.0 * (x[0] - 0.8)).cosh().ln()));
    let problem = Problem::custom(Array::new(&[1], vec![0.5]).unwrap(), LogCosh).unwrap();
    assert_matches(&sample(engine, &problem, json!({"beta": 2, "lambda": 1}), "hld-kinetic", 4), &exact, 0.02);
}

/// Two pixels under Haar, with `beta lambda = 0.7` and this `loss` of each.
fn two_pixels(reach: f64, loss: impl Fn(usize, f64) -> f64) -> Vec<Marginal> {
    integrate(2, reach, |z| 0.7 * ((z[0] + z[1]).abs() + (z[0] - z[1]).abs()) / SQRT_2 + loss(0, z[0]) + loss(1, z[1]))
}

/// The energy of the bound at 0, on a grid whose cell there is half inside.
fn unless_negative(z: f64) -> f64 {
    match z {
        ..-1e-9 => f64::INFINITY,
        ..1e-9 => 2f64.ln(),
        _ => 0.0,
    }
}

fn sample_two(engine: &Engine, problem: Problem, mut fields: Value, sampler: &str, thin: u32) -> Posterior {
    let model = json!({"lambda": 0.7, "levels": 1, "boundary": "periodic"});
    fields.as_object_mut().unwrap().extend(model.as_object().unwrap().clone());
    sample(engine, &problem, fields, sampler, thin)
}

fn pair(values: [f32; 2]) -> Array {
    Array::new(&[2], values.to_vec()).unwrap()
}

fn check_weights_and_a_lower_bound(engine: &Engine) {
    let problem = Problem::denoise(pair([0.5, 1.5])).unwrap().with_variance(pair([0.25, 1.0])).unwrap();
    let below = |z: f64| -(libm::erfc((1.5 - z) / SQRT_2) / 2.0).ln();
    let exact = two_pixels(14.0, |pixel, z| if pixel == 0 { 2.0 * (z - 0.5).powi(2) } else { below(z) });
    assert_matches(&sample_two(engine, problem, json!({"saturation": 1.5}), "hld-kinetic", 8), &exact, 0.02);
}

#[test]
fn weighted_and_censored_posteriors_match() {
    let problem = Problem::denoise(pair([0.5, 2.5])).unwrap().with_variance(pair([0.25, 1.0])).unwrap();
    let exact = two_pixels(7.0, |pixel, z| (z - [0.5, 2.5][pixel]).powi(2) / [0.5, 2.0][pixel]);
    for (sampler, thin, bias) in EXACT_SAMPLERS {
        assert_matches(&sample_two(&cpu(), problem.clone(), json!({}), sampler, 2 * thin), &exact, bias);
    }
    check_weights_and_a_lower_bound(&cpu());
}

#[test]
fn a_positive_posterior_matches_with_and_without_a_blur() {
    let (data, fields) = ([-1.0, 1.2], json!({"beta": 1, "positive": true}));
    let exact = two_pixels(6.0, |pixel, z| (z - f64::from(data[pixel])).powi(2) / 2.0 + unless_negative(z));
    let problem = Problem::denoise(pair(data)).unwrap();
    assert_matches(&sample_two(&cpu(), problem, fields.clone(), "hld-kinetic", 40), &exact, 0.02);

    let exact = integrate(2, 7.0, |z| {
        let misfit = |own: usize| (0.8 * z[own] + 0.2 * z[1 - own] - f64::from(data[own])).powi(2) / 2.0;
        let prior = 0.7 * ((z[0] + z[1]).abs() + (z[0] - z[1]).abs()) / SQRT_2;
        prior + misfit(0) + misfit(1) + unless_negative(z[0]) + unless_negative(z[1])
    });
    let problem = Problem::deconvolve(pair(data), &Psf::new(&pair([0.2, 0.8])).unwrap()).unwrap();
    assert_matches(&sample_two(&cpu(), problem, fields, "hld-kinetic", 40), &exact, 0.02);
}

#[test]
fn a_poisson_posterior_matches() {
    for counts in [[0.0, 3.0], [1.0, 6.0]] {
        let loss = |pixel: usize, z: f64| z - f64::from(counts[pixel]) * z.max(1e-300).ln() + unless_negative(z);
        let problem = Problem::denoise(pair(counts)).unwrap();
        let posterior = sample_two(&cpu(), problem, json!({"loss": "poisson"}), "hld-kinetic", 100);
        assert_matches(&posterior, &two_pixels(14.0, loss), 0.02);
    }
}

#[test]
fn the_posterior_of_one_point_matches() {
    check_one_dimension(&cpu(), &EXACT_SAMPLERS);
}

#[test]
fn huber_logistic_and_group_posteriors_match() {
    check_losses_and_groups(&cpu(), &EXACT_SAMPLERS);
}

#[test]
fn a_custom_loss_matches() {
    check_custom_loss(&cpu());
}

#[test]
fn the_group_prior_across_colours_matches() {
    let colour = [1.0, -0.4, 0.3];
    let misfit = |x: &[f64]| x.iter().zip(colour).map(|(x, y)| (x - f64::from(y)).powi(2) / 2.0).sum::<f64>();
    let exact = integrate(3, 3.2, |x| 4.0 * (0.8 * x[0].hypot(x[1]).hypot(x[2]) + misfit(x)));
    let problem = Problem::denoise(Array::new(&[1, 1, 3], colour.to_vec()).unwrap()).unwrap();
    for (sampler, thin, bias) in EXACT_SAMPLERS {
        assert_matches(
            &sample(&cpu(), &problem, json!({"beta": 4, "lambda": 0.8, "prior": "group"}), sampler, thin),
            &exact,
            bias,
        );
    }
}

#[test]
fn the_baselines_match_their_own_targets_at_a_small_step() {
    // MYULA and SK-ROCK aim at the Moreau envelope of the penalty, which is a Huber function. The step times the
    // largest curvature is at most 0.04, and their bias in the deviation is under half of that.
    let smoothed = integrate(1, 8.0, |x| huber(x[0], 2.7 * 0.1) / 0.1 + (x[0] - 3.0).powi(2) / 2.0);
    for sampler in ["myula", "skrock"] {
        let fields = json!({"beta": 1, "lambda": 2.7, "gamma": 0.1, "step": 0.0035});
        assert_matches(&sample(&cpu(), &one_point(), fields, sampler, 100), &smoothed, 0.02);
    }
    let exact = integrate(1, 8.0, |x| 2.7 * x[0].abs() + (x[0] - 3.0).powi(2) / 2.0);
    assert_matches(
        &sample(&cpu(), &one_point(), json!({"beta": 1, "lambda": 2.7, "step": 0.003}), "pgld", 120),
        &exact,
        0.02,
    );
}

#[test]
fn skrock_with_many_stages_has_the_variance_of_its_theory() {
    // With next to no penalty the target is Gaussian, and the scheme linear: x' = R x + Q noise,
    // with R and Q from Chebyshev polynomials (Pereyra, Vargas Mieles and Zygalakis 2020). Here it takes 7 stages.
    let (stages, step) = (7.0f64, 0.7);
    let origin = 1.0 + 0.05 / stages.powi(2);
    let slope = origin.acosh().sinh() / (stages * (stages * origin.acosh()).tanh());
    let angle = (origin - slope * step).acos();
    let keep = (stages * angle).cos() / (stages * origin.acosh()).cosh();
    let noise = (stages * angle).sin() / angle.sin() * origin.acosh().sinh() / (stages * origin.acosh()).sinh()
        * (1.0 - slope * step / 2.0);
    let variance = 2.0 * step * noise * noise / (1.0 - keep * keep);
    let exact = integrate(1, 10.0, |x| (x[0] - 3.0).powi(2) / (2.0 * variance));
    let fields = json!({"beta": 1, "lambda": 1e-5, "gamma": 0.01, "step": step});
    assert_matches(&sample(&cpu(), &one_point(), fields, "skrock", 2), &exact, 0.0);
}

/// Each loss and the groups, with steps for `hld-kinetic` and for `hld` that are too long to go untested.
fn at_long_steps() -> Vec<(Problem, Value, Vec<Marginal>, [f64; 2])> {
    let (outlier, classes, counts) = ([1.5, 0.3, -0.4, 7.0, 0.1, -0.6], [1.0, 0.0, 0.0, 1.0, 1.0, 0.0], [2.0, 6.0]);
    let robust = integrate(2, 5.0, |x| 4.0 * (0.5 * l1(x) + loss(x, outlier, |z, y| huber(z - y, 1.345 / 2.0))));
    let logistic = integrate(2, 11.0, |x| 1.2 * l1(x) + loss(x, classes, |z, y| z.exp().ln_1p() - y * z));
    let poisson = two_pixels(14.0, |pixel, z| z - f64::from(counts[pixel]) * z.max(1e-300).ln() + unless_negative(z));
    let grouped = integrate(2, 5.0, |x| 1.5 * x[0].hypot(x[1]) + loss(x, classes, |z, y| (z - y).powi(2) / 2.0));
    let of_counts = json!({"loss": "poisson", "lambda": 0.7, "levels": 1, "boundary": "periodic"});
    vec![
        (regression(2, outlier), json!({"beta": 4, "lambda": 0.5, "loss": "huber"}), robust, [0.75, 0.3]),
        (regression(2, classes), json!({"lambda": 1.2, "loss": "logistic"}), logistic, [0.9, 0.4]),
        (Problem::denoise(pair(counts)).unwrap(), of_counts, poisson, [0.6, 0.15]),
        (
            regression(2, classes).with_groups(&[0, 0]).unwrap(),
            json!({"beta": 1, "lambda": 1.5}),
            grouped,
            [0.45, 0.08],
        ),
    ]
}

fn with(mut fields: Value, more: Value) -> Value {
    fields.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    fields
}

#[test]
fn the_test_removes_the_bias_of_a_step_at_which_the_plain_scheme_fails() {
    for (problem, model, exact, steps) in at_long_steps() {
        for (sampler, step) in ["hld-kinetic", "hld"].into_iter().zip(steps) {
            let run = |metropolis: bool| with(model.clone(), json!({"step": step, "metropolis": metropolis}));
            assert_matches(&sample(&cpu(), &problem, run(true), sampler, 30), &exact, 0.0);

            let short = json!({"sampler": sampler, "thin": 10, "chains": 64, "burn_in": 200, "samples": 400});
            let error = |untested: Posterior| {
                let of_axis = |(axis, marginal): (usize, &Marginal)| {
                    let mean = marginal.expect(|x| x);
                    let std = marginal.expect(|x| (x - mean).powi(2)).sqrt();
                    let [found_mean, found_std] =
                        [&untested.mean, &untested.std].map(|map| f64::from(map.values()[axis]));
                    (found_mean - mean).abs().max((found_std - std).abs()) / std
                };
                exact.iter().enumerate().map(of_axis).fold(0.0, f64::max)
            };
            // The allowance above is at most 0.032 deviations. A run that diverges has failed too.
            let error = cpu().sample(&problem, &settings(with(run(false), short))).map_or(f64::MAX, error);
            assert!(error > 0.05, "{sampler} with {model} errs by only {error}");
        }
    }
}

#[test]
fn warm_up_tunes_the_step_to_its_rate_of_acceptance() {
    let exact = integrate(1, 4.0, |x| 2.0 * (x[0].abs() + (3.0 * (x[0] - 0.8)).cosh().ln()));
    let problem = Problem::custom(Array::new(&[1], vec![0.5]).unwrap(), LogCosh).unwrap();
    for (sampler, aim) in [("hld-kinetic", 0.85), ("hld", 0.6)] {
        let posterior = sample(&cpu(), &problem, json!({"beta": 2, "lambda": 1, "metropolis": true}), sampler, 10);
        assert_matches(&posterior, &exact, 0.0);
        // This is a goal of efficiency, which is flat round its best. With one variable `hld` settles above its aim.
        assert!((posterior.summary.acceptance.unwrap() - aim).abs() < 0.1, "{:?}", posterior.summary.acceptance);
    }
}

#[test]
fn the_test_is_refused_where_it_cannot_work() {
    struct NoValue;
    impl Likelihood for NoValue {
        fn gradient(&self, image: &[f32], gradient: &mut [f32]) {
            gradient.copy_from_slice(image);
        }

        fn lipschitz(&self) -> f64 {
            1.0
        }
    }
    let large = Problem::deconvolve(Array::new(&[130, 130], vec![0.0; 16_900]).unwrap(), &Psf::gaussian(1.0).unwrap());
    for (problem, sampler, words) in [
        (large, "hld", "uselessly short steps"),
        (Problem::custom(pair([0.0; 2]), NoValue), "hld", "Likelihood::value"),
        (Ok(one_point()), "myula", "belongs to --sampler hld-kinetic and hld"),
    ] {
        let run = settings(json!({"beta": 1, "lambda": 1, "metropolis": true, "sampler": sampler}));
        let error = cpu().sample(&problem.unwrap(), &run).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_shaders_match() {
    let engine = gpu(Operators::Device);
    check_losses_and_groups(&engine, &EXACT_SAMPLERS[..1]);
    check_one_dimension(&engine, &EXACT_SAMPLERS[2..]);
    check_weights_and_a_lower_bound(&engine);
    // A custom loss runs with host operators.
    check_custom_loss(&engine);
}
