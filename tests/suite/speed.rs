//! What shortens a run leaves its answer alone: direct draws, curvatures under a blur, and many short chains.

use hld_gpu::{Engine, Operators, Posterior, Problem, Psf};
use serde_json::{Value, json};

use crate::library::*;

fn sample(engine: &Engine, problem: &Problem, fields: Value) -> Posterior {
    engine.sample(problem, &settings(fields)).unwrap()
}

/// The means differ by their Monte Carlo errors and by no more than `bias` deviations, and so do the deviations.
#[track_caller]
fn assert_same_posterior(ours: &Posterior, exact: &Posterior, bias: f64) {
    let pixels = ours.mean.values().len();
    let at = |map: &hld_gpu::Array, pixel: usize| f64::from(map.values()[pixel]);
    let (mut of_means, mut of_deviations, mut expected, mut drift) = (0.0, 0.0, 0.0, 0.0);
    for pixel in 0..pixels {
        let std = at(&exact.std, pixel);
        of_means += ((at(&ours.mean, pixel) - at(&exact.mean, pixel)) / std).powi(2);
        of_deviations += (at(&ours.std, pixel) / std - 1.0).powi(2);
        drift += at(&ours.std, pixel) / std - 1.0;
        expected += 1.0 / at(&ours.ess, pixel) + 1.0 / at(&exact.ess, pixel);
    }
    // Neighbours are alike, so these sums have about a hundred degrees of freedom, and scatter by a seventh.
    let most = 1.6 * expected + pixels as f64 * bias * bias;
    assert!(of_means < most && of_deviations < 2.0 * most, "{of_means} and {of_deviations}, for {expected}");
    let drift = drift / pixels as f64;
    assert!(drift.abs() < bias + 0.4 * (expected / pixels as f64).sqrt(), "the deviations are off by {drift}");
}

fn scratched() -> Problem {
    let is_scratched = |y: usize, x: usize| (y + 2 * x).abs_diff(60) < 5;
    Problem::inpaint(punch(&add_noise(camera(100, 200, 40), 0.01, 1), is_scratched)).unwrap()
}

fn check_direct_draws(engine: &Engine, priors: &[&str]) {
    for prior in priors {
        let model =
            |plain: bool| json!({"sigma": 0.01, "prior": prior, "shifts": 4, "plain": plain, "sampler": "gibbs"});
        let exact = sample(&cpu(), &scratched(), model(true));
        let direct = sample(engine, &scratched(), model(false));
        assert!(
            direct.summary.converged && direct.summary.direct_fraction > 0.4 && exact.summary.direct_fraction == 0.0
        );
        assert!(3 * direct.summary.updates < exact.summary.updates, "{:?}", [&direct.summary, &exact.summary]);
        assert_same_posterior(&direct, &exact, 0.0);
    }
}

#[test]
fn direct_draws_give_the_posterior_of_plain_gibbs_in_far_fewer_updates() {
    check_direct_draws(&cpu(), &["l1", "adaptive"]);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn direct_draws_give_the_posterior_of_plain_gibbs_on_the_shaders() {
    // The move in cosine tiles takes minutes on a software driver. `src/run/tests.rs` holds it to an exact sampler.
    check_direct_draws(&gpu(Operators::Device), &["l1"]);
}

fn blurred() -> Problem {
    let psf = Psf::gaussian(1.0).unwrap();
    Problem::deconvolve(degrade(&camera(100, 200, 24), 0.01, 0.0, Some(&psf), hld_gpu::Boundary::Unknown), &psf)
        .unwrap()
}

#[test]
fn a_curvature_for_each_coefficient_leaves_the_posterior_under_a_blur() {
    for prior in ["l1", "adaptive"] {
        let model =
            |sampler| json!({"sigma": 0.01, "prior": prior, "shifts": 4, "sampler": sampler, "target_ess": 2000});
        let [ours, exact] = ["hld-kinetic", "gibbs"].map(|sampler| sample(&cpu(), &blurred(), model(sampler)));
        assert_same_posterior(&ours, &exact, 0.02);
    }
}

#[test]
fn a_thousand_chains_take_a_few_times_the_work_of_32_and_give_their_answer() {
    for problem in [scratched(), blurred()] {
        let [few, many] = [32, 1024]
            .map(|chains| sample(&cpu(), &problem, json!({"sigma": 0.01, "chains": chains, "effort": "thorough"})));
        assert!(few.summary.converged && many.summary.converged && many.summary.families == 32);
        let work = many.summary.updates as f64 / few.summary.updates as f64;
        assert!(work < 8.0 && many.summary.steps < few.summary.steps, "{work}");
        assert_same_posterior(&many, &few, 0.0);
    }
}

#[test]
fn a_thousand_chains_that_are_too_short_are_flagged() {
    let cut_short = json!({"sigma": 0.001, "chains": 1024, "max_time": 1e-3});
    let fixed = json!({"sigma": 0.001, "chains": 1024, "samples": 4, "burn_in": 8});
    for (fields, families) in [(cut_short, 32), (fixed, 0)] {
        let summary = sample(&cpu(), &blurred(), fields).summary;
        assert!(!summary.converged && summary.converged_fraction < 0.5 && summary.families == families, "{summary:?}");
    }
}

#[test]
fn the_phases_add_up_to_the_run() {
    let summary = sample(&cpu(), &scratched(), json!({})).summary;
    let timing = &summary.timing;
    let phases = [timing.model, timing.fit, timing.survey, timing.sampling, timing.statistics, timing.mode];
    assert!(phases.iter().all(|&seconds| seconds > 0.0) && phases.iter().sum::<f64>() <= summary.seconds);
    assert_eq!((timing.device_busy, timing.round_trips), (None, None));
}
