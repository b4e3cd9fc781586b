//! The check of the model: its maps, its silence on sound runs, and the cause that it names for each misfit.

use hld_gpu::{Array, Boundary, Likelihood, Posterior, Problem, Psf};
use serde_json::{Value, json};

use crate::common::Scratch;
use crate::library::*;

const SIDE: usize = 64;
const SIGMA: f32 = 0.03;

/// A run that is long enough for a mean.
fn run(problem: hld_gpu::Result<Problem>, mut fields: Value) -> Posterior {
    let short = json!({"chains": 4, "shifts": 4, "burn_in": 60, "samples": 30, "thin": 2});
    for (name, value) in short.as_object().unwrap() {
        fields.as_object_mut().unwrap().entry(name).or_insert(value.clone());
    }
    cpu().sample(&problem.unwrap(), &settings(fields)).unwrap()
}

fn alarm(posterior: &Posterior) -> Option<&str> {
    let mut alarms = posterior.summary.warnings.iter().filter_map(|text| text.strip_prefix("the model does not fit: "));
    let first = alarms.next();
    assert_eq!((posterior.summary.model_fits, alarms.next()), (Some(first.is_none()), None));
    first
}

#[track_caller]
fn assert_names(posterior: &Posterior, words: &[&str]) {
    let alarm = alarm(posterior).unwrap_or("no alarm");
    assert!(words.iter().all(|word| alarm.contains(word)), "{words:?} are not in: {alarm}");
}

/// Sky, a head and a coat.
fn scene() -> Array {
    let fine = camera(60, 120, 2 * SIDE);
    let at = |y: usize, x: usize| fine.values()[y * 2 * SIDE + x];
    image(SIDE, SIDE, |y, x| (0..4).map(|corner| at(2 * y + corner / 2, 2 * x + corner % 2) / 4.0).sum())
}

fn changed(mut array: Array, change: impl Fn(usize, f32) -> f32) -> Array {
    array.values_mut().iter_mut().enumerate().for_each(|(at, value)| *value = change(at, *value));
    array
}

fn blurred(width: f64) -> Array {
    degrade(&scene(), 0.005, 0.0, Some(&Psf::gaussian(width).unwrap()), Boundary::Unknown)
}

/// A constant and three normal columns. The `error` of a row follows from its predictors and a normal number.
fn regression(rows: usize, seed: u64, error: impl Fn(usize, &[f32], f32) -> f32) -> (Array, Array) {
    let design = Array::new(&[rows, 4], normals(4 * rows, seed)).unwrap();
    let design = changed(design, |at, value| if at % 4 == 0 { 1.0 } else { value });
    let noise = Array::new(&[rows], normals(rows, seed + 1000)).unwrap();
    let response = changed(noise, |row, noise| {
        let x = &design.values()[4 * row..][..4];
        0.5 + 1.5 * x[1] - x[2] + error(row, x, noise)
    });
    (design, response)
}

fn binary((design, response): (Array, Array)) -> hld_gpu::Result<Problem> {
    Problem::regress(design, changed(response, |_, value| f32::from(value > 0.0)))
}

/// A logistic number from a normal one.
fn logistic(normal: f32) -> f32 {
    (libm::erfcf(-normal / 2f32.sqrt()) / libm::erfcf(normal / 2f32.sqrt())).ln()
}

#[test]
fn the_residual_is_the_data_less_the_blurred_mean_over_the_noise() {
    // Lopsided and of even sides, so that a flip or a wrong origin shows. The rows are longer than one piece.
    let (kernel, height, width) = ([0.4, 0.1, 0.0, 0.05, 0.0, 0.1, 0.3, 0.05], 8, 512);
    let psf = Psf::new(&Array::new(&[2, 4], kernel.to_vec()).unwrap()).unwrap();
    let truth = (0..3 * height * width).map(|at| (at / 3 % 37) as f32 / 37.0 + (at % 3 + at / 3 / width % 3) as f32);
    let truth = Array::new(&[height, width, 3], truth.collect()).unwrap();
    for (boundary, name) in [(Boundary::Periodic, "periodic"), (Boundary::Unknown, "unknown")] {
        let data =
            changed(degrade(&truth, 0.05, 0.0, Some(&psf), boundary), |at, y| if at == 5000 { f32::NAN } else { y });
        let result = run(Problem::deconvolve(data, &psf), json!({"sigma": 0.05, "levels": 3, "boundary": name}));
        let (noise, residual) = (result.noise.as_ref().unwrap().values(), result.residual.as_ref().unwrap().values());
        assert!(noise[5000].is_nan() && residual[5000].is_nan() && noise[0] == 0.05);
        let mut rim = Vec::new();
        for at in (0..residual.len()).filter(|&at| !noise[at].is_nan()) {
            let (y, x) = (at / 3 / width, at / 3 % width);
            let seen =
                |tap: usize| ((y + height + 1 - tap / 4) % height * width + (x + width + 2 - tap % 4) % width) * 3;
            let prediction: f32 = (0..8).map(|tap| kernel[tap] * result.mean.values()[seen(tap) + at % 3]).sum();
            if boundary == Boundary::Unknown && (y == height - 1 || x == 0 || x >= width - 2) {
                rim.push(residual[at] * residual[at]);
            } else if boundary == Boundary::Periodic || (y > 0 && x > 1) {
                let expected = (result.observed.values()[at] - prediction) / 0.05;
                assert!((residual[at] - expected).abs() < 1e-3, "{name}, {y}, {x}: {} for {expected}", residual[at]);
            }
        }
        // The true margin would leave a mean square of 1 at most, and repeating the edge leaves over 100.
        assert!(rim.is_empty() || mean(rim) < 1.2);
    }
}

#[test]
fn a_logistic_residual_is_over_the_deviation_of_its_chance() {
    let (design, response) = regression(50, 1, |_, _, noise| logistic(noise));
    let result = run(binary((design.clone(), response)), json!({"loss": "logistic", "shifts": null}));
    for (row, x) in design.values().chunks(4).enumerate() {
        let chance = 1.0 / (1.0 + (-x.iter().zip(result.mean.values()).map(|(a, b)| a * b).sum::<f32>()).exp());
        let [noise, residual] = [&result.noise, &result.residual].map(|map| map.as_ref().unwrap().values()[row]);
        assert!((noise * noise - chance * (1.0 - chance)).abs() < 1e-5);
        assert!((chance + noise * residual - result.observed.values()[row]).abs() < 1e-5);
    }
}

#[test]
fn sound_runs_seldom_raise_the_alarm() {
    let psf = Psf::gaussian(1.2).unwrap();
    let sound = |case: usize| {
        let (seed, sigma) = (case as u64, 0.015 * (1 + case % 5) as f32);
        let truth = camera(case * 37 % 220, case * 59 % 220, 32);
        let noisy = |clean: Array| add_noise(clean, sigma, seed);
        let mut fields = if (case / 6).is_multiple_of(2) { json!({"sigma": sigma}) } else { json!({}) };
        let problem = match case % 6 {
            0 => Problem::denoise(noisy(truth)),
            1 => Problem::inpaint(noisy(punch(&truth, |y, x| (y + 2 * x) % 23 < 3))),
            2 => Problem::deconvolve(noisy(degrade(&truth, 1e-6, 0.0, Some(&psf), Boundary::Unknown)), &psf),
            3 => Problem::denoise(noisy(Array::new(&[512], truth.values()[..512].to_vec()).unwrap())),
            4 => {
                fields["shifts"] = Value::Null;
                let (design, response) = regression(20 + 5 * case, seed, |_, _, noise| sigma * noise);
                Problem::regress(design, response)
            }
            _ => {
                fields = json!({"loss": "logistic", "shifts": null});
                binary(regression(40 + 5 * case, seed, |_, _, noise| logistic(noise)))
            }
        };
        alarm(&run(problem, fields)).map(|alarm| format!("{case}: {alarm}"))
    };
    let alarms: Vec<String> = (0..60).filter_map(sound).collect();
    // At a rate of 1 in 20, more than 7 of 60 have a chance of 1%.
    assert!(alarms.len() <= 7, "{alarms:#?}");
}

#[test]
fn a_wrong_sigma_is_named_with_about_the_right_one() {
    for factor in [0.6, 1.6] {
        let result = run(Problem::denoise(add_noise(scene(), SIGMA, 1)), json!({"sigma": factor * SIGMA}));
        let advised = alarm(&result).and_then(|alarm| alarm.split_once("try --sigma ")?.1.split_once(',')).unwrap().0;
        // From some 700 cosines, so good to 3%.
        assert!((advised.parse::<f32>().unwrap() / SIGMA - 1.0).abs() < 0.12, "{advised}");
    }
    let problem = Problem::denoise(add_noise(scene(), SIGMA, 1)).unwrap().with_variance(changed(scene(), |_, _| SIGMA));
    assert_names(&run(problem, json!({})), &["--variance holds variances"]);
}

#[test]
fn each_fault_of_white_noise_is_named() {
    let (noise, other) = (normals(SIDE * SIDE + SIDE + 1, 2), normals(SIDE, 3));
    let smooth = |at: usize| (noise[at] + noise[at + 1] + noise[at + SIDE] + noise[at + SIDE + 1]) / 2.0;
    type Fault<'a> = &'a dyn Fn(usize, f32) -> f32;
    let faults: [(Fault, [&str; 2]); 5] = [
        (&|at, value| value + 0.1 * value.sqrt() * noise[at], ["depends on the signal", "--noise auto"]),
        (&|at, value| value + 0.08 * smooth(at), ["between neighbours", "--noise auto"]),
        (&|at, value| value + SIGMA * (noise[at] + other[at / SIDE]), ["rows have stripes", "dark frame"]),
        (&|at, value| value + SIGMA * noise[at] + f32::from(at % 800 == 200), ["hot pixels", "--loss huber"]),
        (&|at, value| (value + SIGMA * noise[at]).min(0.8), ["saturated", "--saturation"]),
    ];
    for (fault, words) in faults {
        assert_names(&run(Problem::denoise(changed(scene(), fault)), json!({"noise": "white"})), &words);
    }
    let grey = add_noise(scene(), SIGMA, 4).into_values().into_iter().flat_map(|value| [value; 3]);
    let result =
        run(Problem::denoise(Array::new(&[SIDE, SIDE, 3], grey.collect()).unwrap()), json!({"noise": "white"}));
    assert_names(&result, &["between the colours", "--noise auto"]);
}

#[test]
fn faults_under_a_blur_and_too_strong_a_prior_are_named() {
    let deconvolve =
        |data: Array, width: f64, fields| run(Problem::deconvolve(data, &Psf::gaussian(width).unwrap()), fields);
    assert_names(&deconvolve(blurred(1.0), 2.2, json!({})), &["structure", "too wide"]);
    assert_names(&deconvolve(blurred(2.0), 2.0, json!({"boundary": "periodic"})), &["--boundary unknown"]);
    let scratched = changed(blurred(2.0), |at, value| if at / SIDE == at % SIDE { value + 0.3 } else { value });
    assert_names(&deconvolve(scratched, 2.0, json!({})), &["--mask"]);
    let result = run(Problem::denoise(add_noise(scene(), SIGMA, 5)), json!({"sigma": SIGMA, "lambda": 0.3}));
    assert_names(&result, &["lower --lambda"]);
}

#[test]
fn each_fault_of_a_regression_is_named() {
    let fit = |error: &dyn Fn(usize, &[f32], f32) -> f32, mut fields: Value| {
        let (design, response) = regression(300, 6, error);
        fields["shifts"] = Value::Null;
        run(Problem::regress(design, response), fields)
    };
    let outlying = |row: usize, _: &[f32], noise: f32| noise + if row % 50 == 7 { 12.0 } else { 0.0 };
    assert_names(&fit(&outlying, json!({})), &["outliers", "6 of them", "--loss huber"]);
    assert_eq!(alarm(&fit(&outlying, json!({"loss": "huber"}))), None);
    assert_names(&fit(&|_, x, noise| noise * (0.6 * x[3]).exp(), json!({})), &["uneven", "predictor 4"]);
    assert_names(&fit(&|_, x, noise| noise + 0.6 * x[2] * x[2], json!({})), &["curve in predictor 3"]);
    assert_names(&fit(&|row, _, noise| noise + 1.5 * (row as f32 / 9.0).sin(), json!({})), &["neighbouring rows"]);
    assert_names(&fit(&|_, _, noise| noise, json!({"sigma": 0.5})), &["try --sigma"]);
    let bent = binary(regression(600, 7, |_, x, noise| logistic(noise) + 1.5 * (x[3] * x[3] - 1.0)));
    assert_names(&run(bent, json!({"loss": "logistic", "shifts": null})), &["curve in predictor 4"]);
}

#[test]
fn more_time_is_not_the_only_advice_when_the_model_is_at_fault() {
    let problem = Problem::deconvolve(blurred(1.0), &Psf::gaussian(1.0).unwrap()).unwrap();
    let result =
        cpu().sample(&problem, &settings(json!({"sigma": 0.02, "max_time": 0.01, "target_ess": 1e6}))).unwrap();
    let warnings = &result.summary.warnings;
    assert!(warnings[0].starts_with("not converged") && warnings[0].contains("mend it first"), "{warnings:?}");
    assert!(warnings[1].starts_with("the model does not fit"), "{warnings:?}");
}

#[test]
fn the_terminal_gives_both_verdicts_and_knows_a_sigma_in_counts() {
    let scratch = Scratch::new();
    let noise = normals(1000, 8);
    scratch.png("b.png", |at| (128.0 + 10.0 * noise[at]) as u8);
    scratch.quick("denoise b.png --sigma 0.04 --out a").succeeds().says("onverged after").says("The model fits");
    let run = scratch.quick("denoise b.png --sigma 10 --lambda 1 --out b");
    run.succeeds().says("The model does not fit").says("looks like counts").says("--units raw, or give --sigma 0.039");
}

#[test]
fn a_custom_likelihood_has_no_verdict() {
    struct Flat;
    impl Likelihood for Flat {
        fn gradient(&self, image: &[f32], gradient: &mut [f32]) {
            gradient.copy_from_slice(image);
        }
        fn lipschitz(&self) -> f64 {
            1.0
        }
    }
    let result = run(Problem::custom(camera(0, 0, 8), Flat), json!({"beta": 1}));
    assert!(result.summary.model_fits.is_none() && result.noise.is_none() && result.residual.is_none());
}

#[test]
fn tiny_constant_and_huge_data_get_finite_residuals() {
    let psf = Psf::gaussian(2.0).unwrap();
    for shape in [&[1][..], &[3], &[1, 40], &[40, 1], &[2, 2], &[9, 3, 3], &[20, 20]] {
        let len = shape.iter().product();
        let lone = (0..len).map(|at| if at == 0 { 1.0 } else { f32::NAN }).collect();
        for values in [vec![0.0; len], normals(len, 9).iter().map(|value| 1e30 * value).collect(), lone] {
            let data = Array::new(shape, values).unwrap();
            for problem in [Problem::denoise(data.clone()), Problem::deconvolve(data.clone(), &psf)] {
                let result = run(problem, json!({"shifts": 1, "burn_in": 4, "samples": 4}));
                let [noise, residual] = [&result.noise, &result.residual].map(|map| map.as_ref().unwrap().values());
                assert!(noise.iter().zip(residual).all(|(a, b)| a.is_nan() || b.is_finite()), "{data:?}");
                assert!(alarm(&result).is_none_or(|alarm| !alarm.contains("NaN") && !alarm.contains("inf")));
            }
        }
    }
}
