//! Whole runs on images: calibration, borders, the fitted prior, the noise estimate and the verdict.

use hld_gpu::{Array, Boundary, Problem, Psf};
use serde_json::json;

use crate::library::*;

/// A draw from the Haar prior of three levels. `scales` are those of the approximation and of each level, coarsest first.
fn prior_draw(side: usize, scales: [f32; 4]) -> Array {
    let mut noise = normals(4 * side * side, 99).into_iter();
    // Twice a product of normals is a difference of squares, so this sum is a difference of exponentials.
    let mut laplace = |scale: f32| scale * (0..2).map(|_| noise.next().unwrap() * noise.next().unwrap()).sum::<f32>();
    let (mut size, mut pixels) = (side / 8, (0..side * side / 64).map(|_| laplace(scales[0])).collect::<Vec<_>>());
    for &scale in &scales[1..] {
        let mut finer = vec![0.0; 4 * size * size];
        for (at, mean) in pixels.into_iter().enumerate() {
            let [across, down, diagonal] = [scale; 3].map(&mut laplace);
            for (dy, dx) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let (a, b) = (1.0 - 2.0 * dx as f32, 1.0 - 2.0 * dy as f32);
                finer[(2 * (at / size) + dy) * 2 * size + 2 * (at % size) + dx] =
                    (mean + a * across + b * down + a * b * diagonal) / 2.0;
            }
        }
        (size, pixels) = (2 * size, finer);
    }
    Array::new(&[side, side], pixels).unwrap()
}

const SCALES: [f32; 4] = [0.4, 0.2, 0.1, 0.05];

#[test]
fn intervals_cover_ninety_percent_of_images_drawn_from_the_prior() {
    // 147,456 pixels, at worst 16 to an independent error: the coverage is good to 0.3%.
    let (truth, psf) = (prior_draw(384, SCALES), Psf::gaussian(1.5).unwrap());
    let fields =
        json!({"beta": 100, "lambda": 0.025, "lambda_ratio": 2, "levels": 3, "boundary": "periodic", "chains": 12});
    let inpaint = Problem::inpaint(degrade(&truth, 0.1, 0.3, None, Boundary::Periodic));
    let deconvolve = Problem::deconvolve(degrade(&truth, 0.1, 0.0, Some(&psf), Boundary::Periodic), &psf);
    for problem in [inpaint, deconvolve] {
        let summary = scored(&problem.unwrap(), fields.clone(), &truth).summary;
        println!("{}: coverage {:?}, in the holes {:?}", summary.task, summary.coverage, summary.coverage_in_holes);
        assert!(summary.converged && (summary.coverage.unwrap() - 0.9).abs() < 0.01, "{summary:?}");
    }
}

#[test]
fn the_fit_finds_the_lambda_of_an_image_drawn_from_the_prior() {
    let problem = Problem::inpaint(degrade(&prior_draw(384, SCALES), 0.1, 0.3, None, Boundary::Unknown)).unwrap();
    let fields = json!({"beta": 100, "prior": "l1", "levels": 3, "shifts": 1, "chains": 2, "burn_in": 0, "samples": 1});
    for (band, lambda) in cpu().sample(&problem, &settings(fields)).unwrap().summary.lambda.into_iter().enumerate() {
        let (depth, coefficients) = (band.div_ceil(3), 2304.0 * 4f64.powi(band.saturating_sub(1) as i32 / 3));
        // The Fisher information of a log scale under this much noise, for the half of the coefficients that are well seen.
        let scale = f64::from(SCALES[depth]);
        let error = (1.0 + 0.005 / scale.powi(2)) / (coefficients / 2.0).sqrt();
        assert!((100.0 * lambda * scale).ln().abs() < 4.0 * error, "band {band}: {lambda}");
    }
}

#[test]
fn the_main_job_denoises_converges_and_is_less_sure_in_the_holes() {
    let truth = camera(60, 160, 150);
    let posterior = scored(
        &Problem::inpaint(degrade(&truth, 0.1, 0.3, None, Boundary::Unknown)).unwrap(),
        json!({"beta": 100}),
        &truth,
    );
    let summary = &posterior.summary;
    assert!(
        summary.converged
            && summary.warnings.is_empty()
            && summary.psnr.unwrap() > 21.0
            && summary.coverage.unwrap() > 0.88,
        "{summary:?}"
    );
    let spread = |hole: bool| {
        mean(
            posterior
                .std
                .values()
                .iter()
                .zip(posterior.observed.values())
                .filter(|(_, y)| y.is_nan() == hole)
                .map(|(std, _)| *std),
        )
    };
    assert!(spread(true) > 1.5 * spread(false));
}

#[test]
fn nothing_leaks_from_one_edge_into_the_opposite_one() {
    // With a fixed prior and seed, the left edge may not notice what the right half holds.
    let edge = |wavelet: &str, boundary: &str, right: f32| {
        let scene = punch(&image(32, 128, |_, x| if x < 96 { 0.0 } else { right }), |_, x| x < 3);
        let fields = json!({"beta": 100, "lambda": 0.01, "lambda_ratio": 2, "levels": 3, "shifts": 16, "chains": 16, "burn_in": 200, "samples": 150, "wavelet": wavelet, "boundary": boundary});
        let posterior = cpu().sample(&Problem::inpaint(scene).unwrap(), &settings(fields)).unwrap();
        let column = |map: &Array| mean(map.values().iter().step_by(128).copied());
        // The rows err independently about every eight pixels.
        (column(&posterior.mean), column(&posterior.std) / (4.0 * column(&posterior.ess)).sqrt())
    };
    for wavelet in ["haar", "db2", "db4", "sym4"] {
        let ((dark, error), (bright, _)) = (edge(wavelet, "unknown", -2.0), edge(wavelet, "unknown", 2.0));
        assert!((bright - dark).abs() < 4.0 * 2f64.sqrt() * error, "{wavelet}: {dark} and {bright} ± {error}");
    }
    assert!(edge("haar", "periodic", 2.0).0 > 0.2, "the test can see a leak");
}

#[test]
fn a_crop_of_a_blurred_photograph_does_not_ring_at_its_border() {
    let (psf, side) = (Psf::gaussian(2.0).unwrap(), 96);
    let blurred = degrade(&camera(40, 90, 128), 0.005, 0.0, Some(&psf), Boundary::Unknown);
    let crop = image(side, side, |y, x| blurred.values()[(y + 16) * 128 + x + 16]);
    let truth = camera(56, 106, side);
    let border_error = |map: &Array| {
        let near = |at: &usize| [at / side, at % side].iter().any(|&i| i.min(side - 1 - i) < 6);
        mean((0..side * side).filter(near).map(|at| (map.values()[at] - truth.values()[at]).powi(2))).sqrt()
    };
    let restore = |boundary: &str| {
        let fields = json!({"sigma": 0.005, "boundary": boundary, "burn_in": 300, "samples": 100});
        border_error(&cpu().sample(&Problem::deconvolve(crop.clone(), &psf).unwrap(), &settings(fields)).unwrap().mean)
    };
    let (blurred, unknown, periodic) = (border_error(&crop), restore("unknown"), restore("periodic"));
    println!(
        "rms error within 6 pixels of the border: blurred {blurred:.4}, unknown {unknown:.4}, periodic {periodic:.4}"
    );
    assert!(unknown < blurred && periodic > 4.0 * unknown);
}

#[test]
fn a_clean_photograph_with_a_scratch_and_a_hole_converges_with_no_flag() {
    let truth = camera(20, 300, 112);
    let damaged =
        punch(&truth, |y, x| (x + y / 4 >= 28 && x + y / 4 < 38) || ((50..90).contains(&y) && (55..95).contains(&x)));
    let posterior = cpu().sample(&Problem::inpaint(damaged).unwrap(), &settings(json!({}))).unwrap();
    let summary = &posterior.summary;
    assert!(summary.converged && summary.beta > 1e4, "{summary:?}");
    // The hidden pixels carry the photograph's own noise, so they are held to the predictive interval.
    let holes = (0..112 * 112).filter(|&at| posterior.observed.values()[at].is_nan());
    let spread = |at: usize| posterior.std.values()[at].hypot(summary.beta.powf(-0.5) as f32);
    let covered =
        mean(holes.map(|at| f32::from((posterior.mean.values()[at] - truth.values()[at]).abs() < 1.645 * spread(at))));
    assert!(covered > 0.88, "{covered}");
}

#[test]
fn a_run_that_is_far_too_short_says_so() {
    let problem = Problem::inpaint(degrade(&camera(60, 160, 64), 0.01, 0.3, None, Boundary::Unknown)).unwrap();
    for (fields, flag) in
        [(json!({"burn_in": 5, "samples": 20, "thin": 1}), "--samples"), (json!({"max_time": 1e-3}), "--max-time")]
    {
        let summary = cpu().sample(&problem, &settings(fields)).unwrap().summary;
        assert!(
            !summary.converged
                && summary.warnings[0].starts_with("not converged")
                && summary.warnings[0].contains(flag),
            "{summary:?}"
        );
    }
}

#[test]
fn a_busy_guard_an_overflow_a_wide_hole_and_a_cornered_psf_are_warned_of() {
    let warnings =
        |problem: Problem, fields| cpu().sample(&problem, &settings(fields)).unwrap().summary.warnings.join("\n");
    let noisy = || Problem::denoise(add_noise(camera(60, 160, 32), 0.1, 1)).unwrap();
    assert!(warnings(noisy(), json!({"beta": 100, "step": 3, "samples": 20})).contains("the guard shortened"));
    // The survey finds the narrow posterior, and a heavily smoothed MYULA then wanders far outside it.
    let smoothed = json!({"beta": 100, "lambda": 100, "sampler": "myula", "samples": 20});
    assert!(warnings(noisy(), smoothed).contains("overflowed"));
    let holed = |side: usize| Problem::inpaint(punch(&camera(60, 160, 32), |y, x| y.max(x) < side)).unwrap();
    let levels = || json!({"beta": 100, "levels": 3, "samples": 4});
    assert!(
        warnings(holed(13), levels()).contains("a hole is 13 pixels wide")
            && !warnings(holed(12), levels()).contains("--levels")
    );
    let cornered = Psf::new(&image(8, 8, |y, x| f32::from(y % 7 == 0 && x % 7 == 0))).unwrap();
    assert!(
        warnings(Problem::deconvolve(camera(60, 160, 16), &cornered).unwrap(), json!({"samples": 4}))
            .contains("corners")
    );
}

#[test]
fn the_noise_is_estimated_from_the_observed_pixels_and_has_a_floor() {
    let sigma = |image: Array| {
        let fields = json!({"lambda": 0.1, "chains": 1, "burn_in": 0, "samples": 1});
        cpu().sample(&Problem::inpaint(image).unwrap(), &settings(fields)).unwrap().summary.beta.powf(-0.5)
    };
    let ramp = image(128, 128, |y, x| (y + 2 * x) as f32 / 400.0);
    // Some 2,000 independent responses give a median good to 2.6%.
    let noisy = degrade(&ramp, 0.03, 0.3, None, Boundary::Unknown);
    assert!((sigma(noisy) / 0.03 - 1.0).abs() < 0.1);
    let saturated = add_noise(ramp.clone(), 0.03, 2).into_values().into_iter().map(|value| value.min(0.55)).collect();
    assert!((sigma(Array::new(&[128, 128], saturated).unwrap()) / 0.03 - 1.0).abs() < 0.1);
    let quantised = image(64, 64, |y, x| ((y + x) / 3) as f32 / 255.0);
    for clean in [quantised, image(8, 8, |_, _| 1.0), image(8, 8, |_, _| 0.0), image(32, 32, |y, x| f32::from(y > x))] {
        assert!((sigma(clean) * 255.0 - 1.0).abs() < 1e-3);
    }
}

#[test]
fn the_units_of_the_data_do_not_matter() {
    let noisy = degrade(&camera(60, 160, 40), 0.05, 0.2, None, Boundary::Unknown);
    let std_in = |unit: f32| {
        let problem = Problem::inpaint(image(40, 40, |y, x| noisy.values()[40 * y + x] * unit)).unwrap();
        cpu()
            .sample(&problem, &settings(json!({"samples": 20})))
            .unwrap()
            .std
            .values()
            .iter()
            .map(|std| std / unit)
            .collect::<Vec<_>>()
    };
    assert!(std_in(1.0) == std_in(2f32.powi(-70)) && std_in(1.0) == std_in(2f32.powi(70)));
}

#[test]
fn a_grey_scene_in_colour_gets_a_tight_prior_on_its_chroma() {
    let grey = camera(60, 160, 64);
    let truth = Array::new(&[64, 64, 3], grey.values().iter().flat_map(|&value| [value; 3]).collect()).unwrap();
    let psnr = |truth: &Array| {
        scored(&Problem::denoise(add_noise(truth.clone(), 0.1, 3)).unwrap(), json!({"beta": 100, "prior": "l1"}), truth)
            .summary
            .psnr
            .unwrap()
    };
    // Channel by channel the two would be equal. Three looks at one scene are worth 4.8 dB of noise.
    assert!(psnr(&truth) > psnr(&grey) + 2.0);
}

#[test]
fn the_huber_loss_ignores_hot_pixels() {
    let truth = camera(20, 300, 64);
    let mut hot = add_noise(truth.clone(), 0.02, 4);
    hot.values_mut().iter_mut().step_by(97).for_each(|value| *value += 1.0);
    let psnr = |loss: &str| {
        scored(&Problem::denoise(hot.clone()).unwrap(), json!({"sigma": 0.02, "loss": loss}), &truth)
            .summary
            .psnr
            .unwrap()
    };
    assert!(psnr("huber") > psnr("squared") + 10.0);
}
