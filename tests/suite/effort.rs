//! What each effort costs, how near it comes to a long run, and when it says that it fell short.

use hld_gpu::{Array, Boundary, Effort, Engine, Operators, Posterior, Problem, Psf};
use serde_json::{Value, json};

use crate::common::Scratch;
use crate::library::*;

fn blurred(side: usize) -> Problem {
    let psf = Psf::gaussian(1.2).unwrap();
    Problem::deconvolve(degrade(&camera(100, 200, side), 0.01, 0.0, Some(&psf), Boundary::Unknown), &psf).unwrap()
}

fn holed(side: usize) -> Problem {
    Problem::inpaint(degrade(&camera(100, 200, side), 0.05, 0.3, None, Boundary::Unknown)).unwrap()
}

fn sample(engine: &Engine, problem: &Problem, fields: Value) -> Posterior {
    engine.sample(problem, &settings(fields)).unwrap()
}

/// In deviations of the `long` run, rms.
fn distance(ours: &Posterior, long: &Posterior, map: fn(&Posterior) -> &Array) -> f64 {
    let pairs = map(ours).values().iter().zip(map(long).values()).zip(long.std.values());
    mean(pairs.map(|((ours, theirs), std)| ((ours - theirs) / std).powi(2))).sqrt()
}

/// The images are too small for a rehearsal, so that every effort samples the same posterior.
fn check_errors(engine: &Engine, problem: &Problem) {
    let long = sample(&cpu(), problem, json!({"effort": "thorough", "shifts": 4, "seed": 1}));
    let of_long = long.summary.monte_carlo_error.unwrap();
    for (effort, limit) in [("normal", 0.1), ("quick", 0.22)] {
        let short = sample(engine, problem, json!({"effort": effort, "shifts": 4}));
        let told = short.summary.monte_carlo_error.unwrap();
        assert!(short.summary.converged && told.mean <= limit, "{:?}", short.summary);
        assert!(2 * short.summary.updates < long.summary.updates, "{:?}", [&short.summary, &long.summary]);
        // Neighbours are alike, so these averages have some two hundred degrees of freedom: four standard errors are a fifth.
        let found = [distance(&short, &long, |it| &it.mean), distance(&short, &long, |it| it.quantile(0.95).unwrap())];
        assert!(found[0] < 1.2 * told.mean.hypot(of_long.mean), "{effort}: {found:?}, {told:?}");
        assert!(found[1] < 1.2 * told.interval.hypot(of_long.interval), "{effort}: {found:?}, {told:?}");
        let widening = mean(short.std.values().iter().zip(long.std.values()).map(|(ours, theirs)| ours / theirs));
        assert!((widening - 1.0).abs() < limit / 2.0, "{effort}: {widening}");
    }
}

#[test]
fn a_short_run_lies_within_the_error_that_it_reports_of_a_long_one() {
    [blurred(44), holed(44)].iter().for_each(|problem| check_errors(&cpu(), problem));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn so_does_a_short_run_of_the_shaders() {
    check_errors(&gpu(Operators::Device), &blurred(32));
}

#[test]
fn without_smoothing_two_seeds_differ_by_the_errors_that_they_report() {
    let run = |seed: u64| {
        sample(&cpu(), &holed(64), json!({"effort": "normal", "lambda": 0.05, "sigma": 0.05, "seed": seed}))
    };
    let (first, second) = (run(0), run(1));
    let told = first.summary.monte_carlo_error.unwrap().mean.hypot(second.summary.monte_carlo_error.unwrap().mean);
    // Some five hundred degrees of freedom: four standard errors are an eighth.
    let found = distance(&first, &second, |it| &it.mean);
    assert!((found / told - 1.0).abs() < 0.125, "{found} for {told}");
}

#[test]
fn the_maps_under_a_given_lambda_are_the_statistics_of_the_draws_at_any_effort() {
    let run = |effort: &str| {
        sample(&cpu(), &holed(24), json!({"effort": effort, "lambda": 0.05, "chains": 4, "burn_in": 8, "samples": 8}))
    };
    let (quick, thorough) = (run("quick"), run("thorough"));
    assert!(quick.mean == thorough.mean && quick.std == thorough.std && quick.quantiles == thorough.quantiles);
}

#[test]
fn a_run_that_is_too_short_is_flagged_at_every_effort() {
    for effort in ["quick", "normal", "thorough"] {
        for mut fields in [json!({"burn_in": 2, "samples": 4, "thin": 1}), json!({"max_time": 1e-3})] {
            fields["effort"] = effort.into();
            let summary = sample(&cpu(), &blurred(24), fields).summary;
            assert!(!summary.converged && summary.warnings[0].starts_with("not converged"), "{summary:?}");
        }
    }
}

#[test]
fn the_default_is_normal_unless_a_setting_asks_for_the_chains_own_statistics() {
    let effort = |fields: Value| sample(&cpu(), &holed(12), fields).summary.settings.effort.unwrap();
    assert_eq!(effort(json!({})), Effort::Normal);
    for fields in [
        json!({"samples": 4}),
        json!({"burn_in": 4}),
        json!({"target_ess": 50, "effort": "quick"}),
        json!({"prior": "l1"}),
        json!({"lambda": 0.1}),
        json!({"sampler": "gibbs"}),
        json!({"save_draws": 2}),
        json!({"chains": 64}),
        json!({"quantiles": [0.001]}),
    ] {
        assert_eq!(effort(fields.clone()), Effort::Thorough, "{fields}");
    }
}

#[test]
fn the_usual_ess_keeps_its_meaning_when_it_is_given() {
    let scratch = Scratch::new();
    scratch.run("denoise a.png --backend cpu --sigma 0.05 --target-ess 400").succeeds();
    let (summary, (_, ess)) = (scratch.summary("a.hld"), scratch.npy("a.hld/ess.npy"));
    assert!(summary["converged"] == true && summary["settings"]["effort"] == "thorough", "{summary}");
    assert!(mean(ess.iter().map(|&ess| f32::from(ess >= 400.0))) >= 0.99);
}
