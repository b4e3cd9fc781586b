//! Regressions on columns as they come: on unlike scales, far from zero, and as text.

use hld_gpu::{Array, Control, Engine, Operators, Posterior, Problem, Shard};
use serde_json::{Value, json};

use crate::common::Scratch;
use crate::library::{cpu, gpu, image, normals, settings};

const ROWS: usize = 60;

fn regression(columns: usize, entry: impl Fn(usize, usize) -> f32, response: impl Fn(usize) -> f32) -> Problem {
    Problem::regress(image(ROWS, columns, entry), Array::new(&[ROWS], (0..ROWS).map(response).collect()).unwrap())
        .unwrap()
}

fn sample(problem: &Problem, fields: Value) -> Posterior {
    cpu().sample(problem, &settings(fields)).unwrap()
}

fn warns(posterior: &Posterior, words: &str) -> bool {
    posterior.summary.warnings.iter().any(|warning| warning.contains(words))
}

/// Twelve columns of these `scales`, of which the last has the coefficient 0.6 over its scale.
fn on_scales(scales: impl Fn(usize) -> f32) -> Problem {
    let (z, noise) = (normals(ROWS * 12, 1), normals(ROWS, 2));
    let response = |row: usize| 2.0 * z[12 * row] - z[12 * row + 1] + 0.6 * z[12 * row + 11] + 0.5 * noise[row];
    regression(12, |row, column| z[12 * row + column] * scales(column), response)
}

#[test]
fn the_units_of_a_column_change_only_those_of_its_coefficient() {
    // Powers of two change no rounding.
    let scales = |column: usize| if column == 11 { 1.0 / 128.0 } else { 1024.0 };
    for labels in [None, Some([0, 0, 1, 1, 1, 2, 2, 2, 2, 3, 4, 0])] {
        let grouped = |problem: Problem| labels.map_or(problem.clone(), |labels| problem.with_groups(&labels).unwrap());
        let run = |problem| sample(&grouped(problem), json!({"chains": 8, "burn_in": 200, "samples": 400}));
        let (plain, mixed) = (run(on_scales(|_| 1.0)), run(on_scales(scales)));
        for (ours, theirs) in [(&mixed.mean, &plain.mean), (&mixed.std, &plain.std), (&mixed.mode, &plain.mode)] {
            for column in 0..12 {
                let moved = ours.values()[column] * scales(column) - theirs.values()[column];
                assert!(moved.abs() < 1e-3 * plain.std.values()[column], "column {column} moved by {moved}");
            }
        }
        let (mean, std) = (mixed.mean.values()[11], mixed.std.values()[11]);
        assert!((mean - 0.6 * 128.0).abs() < 4.0 * std && std < 12.0, "{mean} ± {std}");
        assert!(!warns(&mixed, "scale"));
    }
}

#[test]
fn columns_of_any_size_give_the_same_fit_also_in_shares() {
    let scales = |column: usize| [2f32.powi(-90), 2f32.powi(90), 1.0][column % 3];
    let (fields, folder) = (json!({"chains": 8, "burn_in": 50, "samples": 50, "save_draws": 2}), Scratch::new());
    let [plain, mixed] = [on_scales(|_| 1.0), on_scales(scales)].map(|problem| {
        let problem = problem.with_intercept().unwrap();
        let shares = [0, 1].map(|index| {
            let (path, shard) = (folder.path(&index.to_string()), Shard::new(index, 2).unwrap());
            cpu().sample_shard(&problem, &settings(fields.clone()), &Control::default(), shard, &path).unwrap();
            path
        });
        hld_gpu::merge(&shares).unwrap()
    });
    let maps = |own: &Posterior| {
        [&own.mean, &own.std, &own.mode, own.quantile(0.95).unwrap(), own.draws.as_ref().unwrap()].map(Array::clone)
    };
    for (ours, theirs) in maps(&mixed).iter().zip(maps(&plain)) {
        for (at, (ours, theirs)) in ours.values().iter().zip(theirs.values()).enumerate() {
            let moved = ours * if at % 13 == 12 { 1.0 } else { scales(at % 13) } - theirs;
            assert!(moved.abs() < 0.05 * plain.std.values()[at % 13], "value {at} moved by {moved}");
        }
    }
    assert_eq!(mixed.summary.model_fits, Some(true));
}

#[test]
fn timestamps_keep_their_digits_as_a_predictor_and_as_the_response() {
    let (scratch, noise) = (Scratch::new(), normals(ROWS, 4));
    for (name, [time, level]) in [("near", [0.0, 0.0]), ("far", [1.7e12, 4e9])] {
        // The least of each column is 0, and the noise has few digits.
        let y =
            |row: usize| row as f64 + if row == 0 { 0.0 } else { f64::from(noise[row] * 16.0).round().abs() / 16.0 };
        let rows: String = (0..ROWS).map(|row| format!("{},{}\n", time + 2.0 * row as f64, level + y(row))).collect();
        scratch.write("table.csv", format!("time,y\n{rows}"));
        scratch.quick(&format!("regress --design table.csv --response y --intercept --out {name}")).succeeds();
    }
    assert_eq!(scratch.hashes("far", "mean.npy"), scratch.hashes("near", "mean.npy"));
    let warnings = scratch.summary("far")["warnings"].to_string();
    assert!(warnings.contains("from 1700000000000:") && warnings.contains("from 4000000000:"), "{warnings}");
}

#[test]
fn one_penalty_on_unlike_scales_is_warned_of() {
    let short = |mut fields: Value| {
        fields.as_object_mut().unwrap().extend([("burn_in".into(), json!(8)), ("samples".into(), json!(8))]);
        fields
    };
    let mixed = on_scales(|column| if column == 11 { 0.01 } else { 1000.0 });
    assert!(warns(&sample(&mixed, short(json!({"lambda": 1}))), "for predictor 12, and with --lambda"));
    assert!(warns(&sample(&mixed, short(json!({"unscaled": true}))), "with --unscaled"));
    assert!(!warns(&sample(&on_scales(|_| 1000.0), short(json!({"lambda": 1}))), "unlike scales"));
}

fn year(row: usize) -> f32 {
    (1995 + row * 7 % 26) as f32
}

fn trend(row: usize) -> f32 {
    500.0 + 0.04 * (year(row) - 2000.0) + normals(ROWS, 3)[row]
}

/// The means and deviations of the slope and the intercept, under a flat prior on the intercept and `weight · |slope|`.
/// The grid is over the slope and the prediction for 2007, which lies within 4 of `level`.
fn integrate(weight: f64, level: f64, loss: impl Fn(usize, f64) -> f64) -> [(f64, f64); 2] {
    let mut sums = [0.0; 5];
    for (i, j) in (-150..=150).flat_map(|i| (-60..=60).map(move |j| (i, j))) {
        let (slope, height) = (f64::from(i) * 0.002, level + f64::from(j) / 15.0);
        let losses = (0..ROWS).map(|row| loss(row, height + slope * (f64::from(year(row)) - 2007.0)));
        let mass = (-weight * slope.abs() - losses.sum::<f64>()).exp();
        let intercept = height - 2007.0 * slope;
        let terms = [1.0, slope, slope * slope, intercept, intercept * intercept];
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += mass * term);
    }
    [1, 3].map(|at| (sums[at] / sums[0], (sums[at + 1] / sums[0] - (sums[at] / sums[0]).powi(2)).sqrt()))
}

/// Allows 4.5 Monte Carlo errors, and a fiftieth of a deviation for the step size.
#[track_caller]
fn assert_moments(posterior: &Posterior, exact: [(f64, f64); 2]) {
    let what = format!("{} with the {} loss", posterior.summary.sampler, posterior.summary.settings.loss);
    for (at, (mean, std)) in exact.into_iter().enumerate() {
        let ess = f64::from(posterior.ess.values()[at]).min(64.0 * 300.0);
        assert!(ess > 2000.0, "{what}: an ESS of {ess} is too blunt a test");
        for (found, exact) in [(posterior.mean.values()[at], mean), (posterior.std.values()[at], std)] {
            let allowed = (4.5 / ess.sqrt() + 0.02) * std;
            assert!((f64::from(found) - exact).abs() < allowed, "{what}: {found} is not {exact} ± {allowed}");
        }
    }
}

fn check_a_calendar_year(engine: &Engine, samplers: &[(&str, u32)]) {
    let response: Vec<f32> = (0..ROWS).map(trend).collect();
    let classes: Vec<f32> = response.iter().map(|&y| f32::from(y > 500.5)).collect();
    let residual = |row: usize, z: f64| (z - f64::from(response[row])).abs();
    let huber = |r: f64| if r < 1.345 { r * r / 2.0 } else { 1.345 * (r - 1.345 / 2.0) };
    let cases = [
        ("squared", &response, integrate(30.0, 500.0, |row, z| residual(row, z).powi(2) / 2.0)),
        ("huber", &response, integrate(30.0, 500.0, |row, z| huber(residual(row, z)))),
        ("logistic", &classes, integrate(30.0, 0.0, |row, z| z.exp().ln_1p() - f64::from(classes[row]) * z)),
    ];
    for (loss, response, exact) in cases {
        let problem = regression(1, |row, _| year(row), |row| response[row]).with_intercept().unwrap();
        for &(sampler, thin) in samplers.iter().filter(|(sampler, _)| *sampler != "gibbs" || loss == "squared") {
            let fields = json!({"beta": 1, "lambda": 30, "loss": loss, "sampler": sampler, "thin": thin,
                "chains": 64, "burn_in": 60 * thin, "samples": 300});
            assert_moments(&engine.sample(&problem, &settings(fields)).unwrap(), exact);
        }
    }
}

#[test]
fn an_intercept_beside_a_calendar_year_matches_quadrature() {
    check_a_calendar_year(&cpu(), &[("hld-kinetic", 4), ("hld", 40), ("gibbs", 4)]);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn an_intercept_beside_a_calendar_year_matches_quadrature_on_a_gpu() {
    check_a_calendar_year(&gpu(Operators::Device), &[("hld-kinetic", 4), ("gibbs", 4)]);
    check_a_calendar_year(&gpu(Operators::Host), &[("hld-kinetic", 4)]);
}

/// The slope and the intercept of `trend` that minimise half the squared residuals plus `pulls · coefficients`.
fn pulled_least_squares(pulls: [f64; 2]) -> [f64; 2] {
    let sum =
        |term: &dyn Fn(f64, f64) -> f64| (0..ROWS).map(|row| term(year(row).into(), trend(row).into())).sum::<f64>();
    let (n, x, xx) = (ROWS as f64, sum(&|x, _| x), sum(&|x, _| x * x));
    let (xy, y) = (sum(&|x, y| x * y) - pulls[0], sum(&|_, y| y) - pulls[1]);
    [(n * xy - x * y) / (n * xx - x * x), (xx * y - x * xy) / (n * xx - x * x)]
}

#[track_caller]
fn assert_mode(posterior: &Posterior, exact: [f64; 2]) {
    assert!(exact.iter().all(|value| *value > 0.0), "the pulls have the wrong signs");
    for (&found, exact) in posterior.mode.values().iter().zip(exact) {
        assert!((f64::from(found) / exact - 1.0).abs() < 1e-5, "the mode is {found}, not {exact}");
    }
}

#[test]
fn a_constant_column_is_free_of_a_fitted_penalty() {
    let posterior = sample(&regression(2, |row, column| [year(row), 1.0][column], trend), json!({"beta": 1}));
    assert!(posterior.summary.converged, "{:?}", posterior.summary.warnings);
    let years = || (0..ROWS).map(|row| f64::from(year(row)));
    let centre = years().sum::<f64>() / ROWS as f64;
    let deviation = (years().map(|year| (year - centre).powi(2)).sum::<f64>() / ROWS as f64).sqrt();
    let weight = posterior.summary.lambda[0] * deviation;
    assert_mode(&posterior, pulled_least_squares([weight, 0.0]));

    let response: Vec<f64> = (0..ROWS).map(|row| trend(row).into()).collect();
    for (at, (mean, std)) in
        integrate(weight, 500.0, |row, z| (z - response[row]).powi(2) / 2.0).into_iter().enumerate()
    {
        let allowed = 4.5 * std / f64::from(posterior.ess.values()[at]).min(400.0).sqrt();
        assert!((f64::from(posterior.mean.values()[at]) - mean).abs() < allowed);
        assert!((f64::from(posterior.std.values()[at]) - std).abs() < allowed);
    }
}

#[test]
fn the_mode_of_the_papers_model_is_right_beside_a_calendar_year() {
    let problem = regression(2, |row, column| [year(row), 1.0][column], trend);
    let posterior = sample(&problem, json!({"beta": 1, "lambda": 0.01, "burn_in": 8, "samples": 8}));
    assert_mode(&posterior, pulled_least_squares([0.01, 0.01]));
    assert!(warns(&posterior, "--intercept frees the constant") && !warns(&posterior, "mode"));
}

#[test]
fn columns_that_nearly_cancel_are_not_shrunk_away() {
    let noise = normals(ROWS, 5);
    let response = |row: usize| 0.1 * (year(row) - 2008.0).powi(2) + noise[row];
    let problem = regression(2, |row, column| year(row).powi(1 + column as i32), response).with_intercept().unwrap();
    let curvature = sample(&problem, json!({"burn_in": 8, "samples": 8})).mode.values()[1];
    // The centred square has a deviation of 50, so least squares has one of 1 / (50 √60).
    assert!((curvature - 0.1).abs() < 4.5 * 0.0026, "{curvature}");
}

#[test]
fn gross_outliers_do_not_raise_the_noise_of_the_huber_loss() {
    let response = |row: usize| if row < 3 { 5e4 } else { trend(row) };
    let problem = regression(1, |row, _| year(row), response).with_intercept().unwrap();
    let sigma = sample(&problem, json!({"loss": "huber", "burn_in": 8, "samples": 8})).summary.beta.powf(-0.5);
    // A median of 60 absolute values has a relative error of 1.17 / √60.
    assert!((sigma - 1.0).abs() < 4.5 * 0.15, "{sigma}");
}

#[test]
fn separable_classes_are_named() {
    let z = normals(ROWS, 4);
    let run = |class: &dyn Fn(usize) -> bool| {
        let entry = |row: usize, column: usize| [z[row], f32::from(row < 7)][column];
        let problem = regression(2, entry, |row| class(row).into()).with_intercept().unwrap();
        sample(&problem, json!({"loss": "logistic", "burn_in": 8, "samples": 8}))
    };
    assert!(warns(&run(&|row| z[row] > 0.3), "(complete separation): predictor 1"));
    let quasi = "(quasi-complete separation): predictor 2 can predict 7 of 60 rows";
    assert!(warns(&run(&|row| row < 7 || row % 2 == 0), quasi));
    assert!(warns(&run(&|_| true), "every response is 1"));
    assert!(!warns(&run(&|row| row % 2 == 0), "separable"));
}

/// `table.csv` with an identifier and categories, and the same regression coded by hand.
fn tables() -> Scratch {
    let scratch = Scratch::new();
    let lines = |header: &str, line: &dyn Fn(usize) -> String| {
        (0..ROWS).fold(format!("{header}\n"), |text, row| text + &line(row) + "\n")
    };
    let y = |row: usize| trend(row) + [2.0, 0.0, -1.0][row % 3];
    let colour = |row: usize| ["red", "blue", "green"][row % 3];
    let line =
        |row| format!("case-{row},{},{},{},{}", colour(row), y(row), year(row), if row == 5 { "NA" } else { "1.5" });
    scratch.write("table.csv", lines("id,colour,y,\"year, AD\",spare", &line));
    let coded = |row| format!("{},{},{},1", u8::from(row % 3 == 2), u8::from(row % 3 == 0), year(row));
    scratch.write("coded.csv", lines("a,b,c,d", &coded));
    scratch.write("y.csv", lines("y", &|row| y(row).to_string()));
    scratch.write("groups.csv", "0,0,1,2");
    scratch
}

fn names(scratch: &Scratch, folder: &str) -> Vec<String> {
    let text = scratch.read(&format!("{folder}/coefficients.csv"));
    csv::Reader::from_reader(&text[..]).records().map(|record| record.unwrap()[0].to_owned()).collect()
}

#[test]
fn a_text_column_is_a_group_of_dummies() {
    let scratch = tables();
    scratch.quick("regress --design coded.csv --response y.csv --groups groups.csv --out hand").succeeds();
    let done = scratch.quick("regress --design table.csv --response y --drop id,spare --intercept --out a");
    done.succeeds().says("compared with \"blue\"");
    assert_eq!(names(&scratch, "a"), ["colour=green", "colour=red", "year, AD", "intercept"]);
    assert_eq!(scratch.hashes("a", ".npy"), scratch.hashes("hand", ".npy"));

    scratch.quick("regress --design table.csv --response y --columns Colour --out b").succeeds();
    assert_eq!(names(&scratch, "b"), ["colour=blue", "colour=green", "colour=red"]);
}

#[cfg(unix)]
#[test]
fn the_stored_command_picks_the_same_columns() {
    let scratch = tables();
    let flags = "--design table.csv --response y --columns 'year, AD,colour' --intercept --samples 8 --backend cpu";
    scratch.bash(&format!("hld-gpu regress {flags} --out a")).succeeds();
    assert_eq!(names(&scratch, "a"), ["year, AD", "colour=green", "colour=red", "intercept"]);
    scratch.bash(&format!("{} --out b", scratch.summary("a")["command"].as_str().unwrap())).succeeds();
    assert_eq!(scratch.hashes("a", ".npy"), scratch.hashes("b", ".npy"));
}

#[test]
fn a_column_that_cannot_be_used_is_named() {
    let scratch = tables();
    for (flags, cause) in [
        ("--response y", "column \"id\" looks like an identifier"),
        ("--response y --drop id", "row 7, column 5 (\"spare\"): the value is missing"),
        ("--response y --drop name", "--drop names \"name\", but the design's columns are \"id\", \"colour\""),
        ("--response why.csv", "no such file, nor such a column"),
        ("--response colour --columns y", "two classes, but it has 3"),
        ("--response y --columns y", "no column of the design is left"),
        ("--response y --columns colour --groups groups.csv", "the groups label 4 predictors"),
    ] {
        scratch.quick(&format!("regress --design table.csv {flags}")).refuses(1, cause);
    }
}

#[test]
fn shares_with_an_intercept_merge_to_the_whole_run() {
    let scratch = tables();
    let run = |more: &str| scratch.quick(&format!("regress --design table.csv --response y --drop id,spare {more}"));
    run("--intercept --out whole").succeeds();
    run("--intercept --shard 0/2 --out 0").succeeds();
    run("--intercept --shard 1/2 --out 1").succeeds();
    scratch.run("merge 0 1 --out merged").succeeds();
    assert_eq!(names(&scratch, "merged"), names(&scratch, "whole"));
    let deviations = scratch.npy("whole/std.npy").1;
    for map in ["mean", "q95", "map"] {
        let [whole, merged] = ["whole", "merged"].map(|folder| scratch.npy(&format!("{folder}/{map}.npy")).1);
        assert!((0..4).all(|at| (whole[at] - merged[at]).abs() <= 1e-3 * deviations[at]), "{map}");
    }
}

#[test]
fn freeing_a_constant_column_makes_another_problem() {
    let scratch = tables();
    let run = |more: &str| scratch.quick(&format!("regress --design coded.csv --response y.csv --lambda 1 {more}"));
    run("--out a").succeeds();
    run("--out a --resume --intercept").refuses(1, "other data or settings");
    run("--shard 0/2 --out 0").succeeds();
    run("--shard 1/2 --out 1 --intercept").succeeds();
    scratch.run("merge 0 1 --out merged").exits(1).says("another");
}
