//! `hld-gpu bench`: what the experiments find, and what they do to their folder.

use serde_json::Value;

use crate::common::Scratch;

/// Runs an experiment into `out`, checks its files, and returns its summary.
fn bench(scratch: &Scratch, words: &str) -> Value {
    let finished = scratch.run(&format!("bench {words} --backend cpu --out out"));
    assert_eq!(finished.succeeds().stdout.as_bytes(), scratch.read("out/table.txt"));
    assert!(image::load_from_memory(&scratch.read("out/overview.png")).unwrap().width() > 1000);
    let summary = scratch.summary("out");
    assert_eq!((&summary["format_version"], &summary["device"]["backend"]), (&1.into(), &"cpu".into()));
    summary
}

/// A column of a table of the first seed, with NaN for the cells that are empty.
fn column(summary: &Value, table: &str, key: &str) -> Vec<f64> {
    let rows = summary["runs"][0]["tables"][table].as_array().unwrap();
    rows.iter().map(|row| row.get(key).unwrap().as_f64().unwrap_or(f64::NAN)).collect()
}

#[test]
fn mixing_shows_the_atom_of_pgld_and_what_smoothing_trades() {
    let scratch = Scratch::new();
    let summary = bench(&scratch, "mixing");
    let [ess, distance, at_zero] =
        ["ess_per_10000", "ks_pooled", "share_at_zero"].map(|key| column(&summary, "samplers", key));
    assert_eq!(at_zero.iter().map(|&share| share > 0.01).collect::<Vec<_>>(), [false, false, true, false, true, false]);
    assert!(ess[1] > ess[0] && distance[1] > distance[0] && ess[3] > ess[2], "{ess:?} {distance:?}");
    assert_eq!(scratch.npy("out/draws.npy").0, [6, 64, 1000, 1]);
}

/// The stationary `E[x²]` of MYULA for `A = 1`, `y = 3` and `lambda = 2.7`, by iterating its kernel on a grid.
fn stationary_moment_of_myula(gamma: f64, step: f64) -> f64 {
    let grid: Vec<f64> = (-80..140).map(|node| f64::from(node) * 0.05).collect();
    let kernel_from = |&x: &f64| {
        let centre = x - step * (x - 3.0 + (x / gamma).clamp(-2.7, 2.7));
        let row: Vec<f64> = grid.iter().map(|to| (-(to - centre).powi(2) / (4.0 * step)).exp()).collect();
        let mass: f64 = row.iter().sum();
        row.into_iter().map(|weight| weight / mass).collect()
    };
    let kernel: Vec<Vec<f64>> = grid.iter().map(kernel_from).collect();
    let mut law = vec![1.0 / grid.len() as f64; grid.len()];
    for _ in 0..(15.0 / step) as usize {
        law = (0..grid.len()).map(|to| law.iter().zip(&kernel).map(|(mass, row)| mass * row[to]).sum()).collect();
    }
    law.iter().zip(&grid).map(|(mass, x)| mass * x * x).sum()
}

#[test]
fn rate_measures_the_bias_that_the_kernel_of_myula_has_and_an_order_of_one_for_hld() {
    let summary = bench(&Scratch::new(), "rate");
    let truth = summary["runs"][0]["settings"]["true_second_moment"].as_f64().unwrap();
    let [step, bias, error] = ["step", "bias", "standard_error"].map(|key| column(&summary, "bias", key));
    for (row, gamma) in (6..).zip([1.0, 0.5, 0.25, 0.125]) {
        let expected = stationary_moment_of_myula(gamma, step[row]) - truth;
        assert!((bias[row] - expected).abs() < 4.0 * error[row], "gamma {gamma}: {} for {expected}", bias[row]);
    }
    assert_eq!(column(&summary, "fits", "slope")[0].round(), 1.0);
    assert!(
        column(&summary, "fits", "decay_rate").iter().all(|&rate| rate > 1.0),
        "the posterior is 1-strongly convex"
    );
}

#[test]
fn with_the_test_hld_has_no_bias_at_any_step() {
    let summary = bench(&Scratch::new(), "rate --metropolis");
    let [bias, error] = ["bias", "standard_error"].map(|key| column(&summary, "bias", key));
    assert!((0..6).all(|row| bias[row].abs() < 4.0 * error[row] && error[row] < 0.02), "{bias:?} ± {error:?}");
}

#[test]
fn each_of_several_seeds_gives_what_it_gives_alone() {
    let several = bench(&Scratch::new(), "synthetic --seed 4 --seeds 2");
    let alone = bench(&Scratch::new(), "synthetic --seed 5 --threads 1");
    assert_eq!(several["runs"][1], alone["runs"][0]);
    assert_ne!(several["runs"][0]["tables"], alone["runs"][0]["tables"]);
    let ess = column(&alone, "samplers", "median_ess");
    assert!(ess.is_sorted(), "myula, hld and gibbs: {ess:?}");
}

#[test]
fn hld_on_scaled_columns_finds_the_mean_that_gibbs_finds_in_deconvolution() {
    let summary = bench(&Scratch::new(), "deconv-1d");
    let of = |sampler: usize, key: &str| -> Vec<f64> {
        serde_json::from_value(summary["runs"][0]["details"][sampler][key].clone()).unwrap()
    };
    let (mean, ess, exact, width) = (of(1, "mean"), of(1, "ess"), of(2, "mean"), of(2, "width"));
    // A 90% interval is 3.29 deviations wide. The points share a few slow coefficients, so their scores are far from
    // independent, but the mean square of 8 independent ones is still under 3 at 99.8%.
    let score = |i: usize| (mean[i] - exact[i]).powi(2) * ess[i] / (width[i] / 3.29).powi(2);
    let mean_square = (0..mean.len()).map(score).sum::<f64>() / mean.len() as f64;
    assert!(mean_square < 3.0, "{mean_square}");
    assert!(column(&summary, "samplers", "share_above_myula")[1] > 0.5);
}

#[test]
fn inpaint_finds_the_width_of_the_noise_where_the_prior_is_weak() {
    let scratch = Scratch::new();
    let summary = bench(&scratch, "inpaint --size 64");
    assert_eq!(column(&summary, "samplers", "beta"), [5.0, 5.0, 5.0, 100.0, 100.0, 100.0, 500.0, 500.0, 500.0]);
    // At beta 5 the prior is 20 times as wide as the noise. Quantiles of 150 draws fall about 3% short.
    let ratio = column(&summary, "samplers", "width")[2] / (3.29 / 5f64.sqrt());
    assert!((0.93..1.0).contains(&ratio), "{ratio}");
    assert!(column(&summary, "samplers", "holes_ratio")[2] > 10.0 && scratch.has("out/mean.png"));
}

fn texts<'a>(summary: &'a Value, key: &str) -> Vec<&'a str> {
    summary["runs"][0]["tables"]["arrivals"].as_array().unwrap().iter().map(|row| row[key].as_str().unwrap()).collect()
}

#[test]
fn compare_tunes_the_baselines_until_they_arrive_and_says_what_ran() {
    let scratch = Scratch::new();
    let summary = bench(&scratch, "compare a.png --seeds 2");
    let run = &summary["runs"][0];
    assert_eq!(run["settings"]["problem"]["shape"], serde_json::json!([12, 16]));
    let released =
        ["hld-kinetic", "gibbs", "hld", "myula", "hld, one step", "myula, tuned", "pgld, tuned", "skrock, tuned"];
    assert_eq!(texts(&summary, "sampler"), [&released[..], &["hld-kinetic, plain"]].concat());
    for (row, kind) in texts(&summary, "kind").into_iter().enumerate() {
        assert_eq!(kind, if row == 3 { "not reached" } else { "measured" }, "row {row}");
    }
    let direct = column(&summary, "arrivals", "direct_fraction");
    assert!(
        texts(&summary, "method").iter().zip(&direct).all(|(&name, &share)| (name == "direct draws") == (share > 0.0))
    );
    let [seconds, of_first, of_hld] =
        ["seconds", "time_ratio", "time_over_hld"].map(|key| column(&summary, "arrivals", key));
    assert_eq!((of_first[5], of_hld[5], seconds[3].is_nan()), (seconds[5] / seconds[0], seconds[5] / seconds[4], true));

    let (steps, rungs) = (column(&summary, "arrivals", "steps")[4], run["details"][4]["runs"].as_array().unwrap());
    for rung in rungs {
        assert_eq!(rung["steps"].as_f64().unwrap() >= steps, rung["errors"]["std"].as_f64().unwrap() <= 0.05);
    }
    let curves = scratch.read("out/curves.csv");
    let rows: Vec<(String, String, u64, f64, f64, f64, f64)> =
        csv::Reader::from_reader(&curves[..]).deserialize().map(Result::unwrap).collect();
    for (row, rung) in rows.iter().zip(rungs) {
        let expected = ["/steps", "/seconds", "/errors/mean", "/errors/std"]
            .map(|key| rung.pointer(key).unwrap().as_f64().unwrap());
        assert_eq!((&*row.0, &*row.1, row.2, [row.3, row.4, row.5, row.6]), ("hld as published", "cpu", 0, expected));
    }
    assert_eq!(rows.last().map(|row| (&*row.0, row.2)), Some(("direct draws", 1)));

    let [table, figure] =
        ["table.txt", "overview.svg"].map(|name| String::from_utf8(scratch.read(&format!("out/{name}"))).unwrap());
    for words in ["l1 on", "beta 100", env!("CARGO_PKG_VERSION"), "threads", "hld-kinetic, own steps"] {
        assert!(table.contains(words) && figure.contains(words), "{words}");
    }
    assert!(figure.contains("<polygon") && !table.contains("gibbs"), "{table}");
    bench(&scratch, "mixing --force");
    assert!(!scratch.has("out/curves.csv"));
}

#[test]
fn under_a_blur_nothing_is_drawn_directly_and_the_exact_samplers_arrive() {
    let summary = bench(&Scratch::new(), "compare --task deconvolve --beta 400 --size 8 --seeds 1");
    let problem = &summary["runs"][0]["settings"]["problem"];
    assert_eq!((&problem["task"], &problem["sigma"]), (&"deconvolve".into(), &0.05.into()));
    assert_eq!(texts(&summary, "method")[..2], ["hld-kinetic, default", "gibbs"]);
    assert!([0, 1, 4, 8].iter().all(|&row| texts(&summary, "kind")[row] == "measured"), "{summary}");
}

#[test]
#[ignore = "needs an adapter"]
fn the_shaders_race_the_proximal_samplers_of_the_cpu() {
    let scratch = Scratch::new();
    scratch.run("bench compare --size 8 --seeds 1 --max-steps 8192 --backend gpu --out out").succeeds();
    let summary = scratch.summary("out");
    let rows = Vec::from_iter(texts(&summary, "method").into_iter().zip(texts(&summary, "backend")));
    for row in [
        ("hld as published", "gpu"),
        ("hld-kinetic, own steps", "gpu"),
        ("myula, tuned", "cpu"),
        ("skrock, tuned", "cpu"),
    ] {
        assert!(rows.contains(&row), "{rows:?}");
    }
}

#[test]
fn tune_reports_the_best_of_its_candidates_and_compare_can_use_them() {
    let scratch = Scratch::new();
    let summary = bench(&scratch, "tune a.png --max-steps 8192");
    let trials = summary["runs"][0]["details"].as_array().unwrap();
    for best in summary["runs"][0]["tables"]["best"].as_array().unwrap() {
        let own = Vec::from_iter(trials.iter().filter(|trial| trial["tuning"]["sampler"] == best["sampler"]));
        let errors: Vec<f64> = own.iter().filter_map(|trial| trial["errors"].as_array()?.last()?[1].as_f64()).collect();
        assert!(errors.len() >= 5);
        match own.iter().filter_map(|trial| trial["steps_to_goal"].as_f64()).reduce(f64::min) {
            Some(fewest) => assert_eq!(best["steps_to_goal"], fewest),
            None => assert_eq!(best["std_error_percent"], 100.0 * errors.into_iter().fold(f64::MAX, f64::min)),
        }
    }

    let race = bench(&scratch, "compare a.png --max-steps 8192 --seeds 1 --tuned out --force");
    let unit = race["runs"][0]["settings"]["problem"]["time_unit"].as_f64().unwrap();
    for (entrant, step) in (4..).zip(column(&summary, "best", "step")) {
        assert_eq!(race["runs"][0]["details"][entrant]["settings"]["step"], step * unit);
    }
    scratch.run("bench --tuned out").refuses(1, "is no result of");
}

#[test]
fn a_folder_is_replaced_only_by_force_and_a_users_files_never() {
    let scratch = Scratch::new();
    let finished = scratch.run("bench mixing --json");
    assert_eq!(finished.succeeds().json(), scratch.summary("bench-mixing"));
    let first = scratch.hashes("bench-mixing", "");
    scratch.run("bench mixing --seed 1").refuses(1, "--force");
    assert_eq!(scratch.hashes("bench-mixing", ""), first);

    scratch.write("bench-mixing/notes.txt", "mine");
    assert_eq!(scratch.run("bench mixing --seed 1 --force --quiet").succeeds().stdout, "");
    assert_ne!(scratch.hashes("bench-mixing", "")["table.txt"], first["table.txt"]);
    assert_eq!(scratch.read("bench-mixing/notes.txt"), b"mine");

    scratch.write("other/table.txt", "mine");
    scratch.run("bench mixing --out other --force").refuses(1, "table.txt is in the way");
    assert_eq!(scratch.read("other/table.txt"), b"mine");
}

#[test]
fn wrong_usage_is_named_and_leaves_no_folder() {
    let scratch = Scratch::new();
    for (words, status, cause) in [
        ("nonsense", 2, "deconv-1d"),
        ("rate a.png", 2, "does not take an IMAGE"),
        ("--lambda 1", 2, "bench compare does not take --lambda"),
        ("rate --task deconvolve", 2, "bench rate does not take --task"),
        ("--beta -1", 2, "--beta must be"),
        ("inpaint --lambda nan", 2, "--lambda must be"),
        ("inpaint --size 100", 2, "multiple of 64"),
        ("--seeds 0", 2, "--seeds"),
        ("--seed 18446744073709551615 --seeds 2", 2, "too large"),
        ("--threads 0", 2, "--threads"),
        ("compare missing.png", 1, "missing.png"),
    ] {
        scratch.run(&format!("bench {words}")).refuses(status, cause);
    }
    assert_eq!(scratch.list("."), ["a.png"]);
}

#[cfg(unix)]
#[test]
fn an_interrupt_stops_a_long_experiment_and_leaves_nothing() {
    for name in ["compare", "inpaint"] {
        let scratch = Scratch::new();
        let mut child = scratch.command(&format!("bench {name} --full --seeds 9 --out out")).spawn().unwrap();
        // The handlers are in place before the folder is made.
        while !scratch.has("out") && child.try_wait().unwrap().is_none() {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        scratch.bash(&format!("kill -INT {}", child.id())).succeeds();
        crate::common::Finished::from(child.wait_with_output().unwrap()).exits(130).says("nothing was written");
        assert!(!scratch.has("out"));
    }
}
