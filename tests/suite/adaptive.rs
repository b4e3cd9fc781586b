//! What the adaptive prior is for: better pictures than one scale a band, and maps that tell edges from the sky.

use hld_gpu::{Array, Boundary, Operators, Posterior, Problem, Psf};
use serde_json::json;

use crate::common::Scratch;
use crate::library::*;

/// The mean of a grey map over the pixels for which `is_in(y, x)`.
fn mean_over(map: &Array, is_in: impl Fn(usize, usize) -> bool) -> f64 {
    let width = map.shape()[1];
    mean(map.values().iter().enumerate().filter(|(at, _)| is_in(at / width, at % width)).map(|(_, value)| *value))
}

fn squared_errors(posterior: &Posterior, truth: &Array) -> Array {
    let errors = posterior.mean.values().iter().zip(truth.values()).map(|(mean, truth)| (mean - truth).powi(2));
    Array::new(truth.shape(), errors.collect()).unwrap()
}

#[test]
fn it_restores_a_photograph_better_than_one_scale_a_band_and_covers_it_neither_too_little_nor_too_much() {
    let (truth, psf) = (camera(100, 200, 96), Psf::gaussian(1.5).unwrap());
    let problems = [
        Problem::denoise(degrade(&truth, 0.1, 0.0, None, Boundary::Unknown)),
        Problem::inpaint(degrade(&truth, 0.05, 0.3, None, Boundary::Unknown)),
        Problem::deconvolve(degrade(&truth, 0.02, 0.0, Some(&psf), Boundary::Unknown), &psf),
    ];
    for problem in problems.map(Result::unwrap) {
        let [adaptive, l1] = ["auto", "l1"]
            .map(|prior| scored(&problem, json!({"prior": prior, "burn_in": 150, "samples": 60}), &truth).summary);
        assert!(adaptive.psnr.unwrap() > l1.psnr.unwrap() + 0.5, "{adaptive:?} against {:?}", l1.psnr);
        assert!(COVERAGE.contains(&adaptive.coverage.unwrap()), "{adaptive:?}");
        assert!(adaptive.calibration.is_some() && l1.calibration.is_none());
    }
}

#[test]
fn the_rehearsal_brings_its_own_coverage_nearer_to_ninety_percent() {
    // Squares stay sharp at half their size, so the default widths are wrong for them.
    let (truth, psf) = (image(64, 64, |y, x| f32::from((y / 6 + x / 6) % 2 == 0)), Psf::gaussian(1.5).unwrap());
    let problem = Problem::deconvolve(degrade(&truth, 0.02, 0.0, Some(&psf), Boundary::Unknown), &psf).unwrap();
    let found =
        scored(&problem, json!({"sigma": 0.02, "burn_in": 4, "samples": 4}), &truth).summary.calibration.unwrap();
    assert!((found.coverage_after - 0.9).abs() < (found.coverage_before - 0.9).abs(), "{found:?}");
}

#[test]
fn another_programs_picture_keeps_its_quality_and_gets_intervals_that_hold() {
    let truth = camera(100, 200, 96);
    let noisy = add_noise(truth.clone(), 0.1, 1);
    // One that is worse than the built-in guide, and one that is better than the data allow.
    let smoothed = degrade(&noisy, 1e-9, 0.0, Some(&Psf::gaussian(0.8).unwrap()), Boundary::Unknown);
    for (guide, least) in [(smoothed, COVERAGE.start), (add_noise(truth.clone(), 0.02, 2), 0.9)] {
        let own = -10.0 * mean(guide.values().iter().zip(truth.values()).map(|(a, b)| (a - b).powi(2))).log10();
        let problem = Problem::denoise(noisy.clone()).unwrap().with_guide(guide.clone()).unwrap();
        let posterior = scored(&problem, json!({}), &truth);
        let (apart, deviation) = (
            mean(squared_errors(&posterior, &guide).into_values()).sqrt(),
            mean(posterior.std.values().iter().copied()),
        );
        assert!(
            apart < 0.4 * deviation && posterior.summary.coverage.unwrap() > least,
            "{apart} of {deviation} from {own} dB: {:?}",
            posterior.summary
        );
    }
}

#[test]
fn one_changed_bit_of_the_data_moves_the_prior_by_rounding() {
    let (truth, psf) = (camera(100, 200, 40), Psf::gaussian(1.0).unwrap());
    for psf in [None, Some(&psf)] {
        let data = degrade(&truth, 0.03, 0.1, psf, Boundary::Unknown);
        let [ours, theirs] = [0, 1].map(|bit| {
            let mut data = data.clone();
            let value = data.values_mut().iter_mut().skip(800).find(|value| !value.is_nan()).unwrap();
            *value = f32::from_bits(value.to_bits() ^ bit);
            let problem =
                psf.map_or_else(|| Problem::inpaint(data.clone()), |psf| Problem::deconvolve(data.clone(), psf));
            scored(&problem.unwrap(), json!({"sigma": 0.03, "chains": 4, "burn_in": 4, "samples": 4}), &truth)
                .prior
                .unwrap()
        });
        let worst = ours.values().iter().zip(theirs.values()).map(|(a, b)| (a / b - 1.0).abs()).fold(0.0, f32::max);
        assert!(worst < 1e-3, "{worst}");
    }
}

#[test]
fn one_dye_leaves_no_trace_in_the_other() {
    let cell = |y: usize, x: usize, centre: usize| f32::from(y.abs_diff(20).pow(2) + x.abs_diff(centre).pow(2) < 50);
    let noise = normals(2 * 40 * 40, 1);
    let pixel = |at: usize| {
        [
            0.0,
            cell(at / 40, at % 40, 10) + 0.2 * noise[2 * at],
            0.3 * cell(at / 40, at % 40, 29) + 0.2 * noise[2 * at + 1],
        ]
    };
    let data = Array::new(&[40, 40, 3], (0..1600).flat_map(pixel).collect()).unwrap();
    let posterior = cpu().sample(&Problem::denoise(data).unwrap(), &settings(json!({}))).unwrap();
    let under_green =
        (0..1600).filter(|at| cell(at / 40, at % 40, 10) > 0.0).map(|at| posterior.mean.values()[3 * at + 2]);
    // Four standard errors of the mean of the cell's 145 data.
    assert!(mean(under_green).abs() < 4.0 * 0.2 / 12.0);
}

#[test]
fn an_edge_gets_a_wider_prior_and_a_wider_interval_than_the_sky() {
    let truth = image(64, 64, |y, x| f32::from(2 * x + y > 130) * 0.6);
    let posterior = scored(&Problem::denoise(add_noise(truth.clone(), 0.05, 1)).unwrap(), json!({}), &truth);
    for map in [&posterior.std, posterior.prior.as_ref().unwrap()] {
        let (edge, sky) = (mean_over(map, |y, x| (2 * x + y).abs_diff(130) < 2), mean_over(map, |_, x| x < 12));
        assert!(edge > 3.0 * sky, "{edge} at the edge and {sky} in the sky");
    }
}

#[test]
fn a_bright_star_leaves_the_rest_of_the_sky_as_clean() {
    let error_far_from = |brightness: f32| {
        let truth =
            image(96, 96, |y, x| brightness * (-((y.abs_diff(20).pow(2) + x.abs_diff(20).pow(2)) as f32) / 4.0).exp());
        let posterior =
            scored(&Problem::denoise(add_noise(truth.clone(), 1.0, 1)).unwrap(), json!({"samples": 40}), &truth);
        mean_over(&squared_errors(&posterior, &truth), |y, x| y.max(x) > 56).sqrt()
    };
    let [without, with] = [0.0, 3000.0].map(error_far_from);
    assert!(without < 0.15 && with < 0.15, "{without} and {with} of the noise are left");
}

#[test]
fn stripes_are_carried_across_a_scratch() {
    let truth = image(64, 64, |y, x| 0.5 + 0.3 * (0.7 * x as f32 + 0.3 * y as f32).sin());
    let is_hole = |y: usize, _| (29..35).contains(&y);
    let problem = Problem::inpaint(punch(&add_noise(truth.clone(), 0.02, 1), is_hole)).unwrap();
    let error = mean_over(&squared_errors(&scored(&problem, json!({"sigma": 0.02}), &truth), &truth), is_hole).sqrt();
    // A flat fill is off by 0.21. Half of the mixture has blocks that span the scratch.
    assert!(error < 0.21 / 2.0, "{error}");
}

#[test]
fn a_grey_scene_in_colour_is_restored_about_as_well_as_the_mean_of_its_channels() {
    let grey = camera(60, 160, 64);
    let truth = Array::new(&[64, 64, 3], grey.values().iter().flat_map(|&value| [value; 3]).collect()).unwrap();
    let noisy = add_noise(truth.clone(), 0.1, 3);
    let averaged = image(64, 64, |y, x| noisy.values()[3 * (64 * y + x)..][..3].iter().sum::<f32>() / 3.0);
    let [in_colour, ideal] = [(noisy, 100, &truth), (averaged, 300, &grey)].map(|(data, beta, truth)| {
        scored(&Problem::denoise(data).unwrap(), json!({"beta": beta}), truth).summary.psnr.unwrap()
    });
    // Channel by channel it would lose over 2 dB.
    assert!(in_colour > ideal - 0.5, "{in_colour} against {ideal}");
}

#[test]
fn a_signal_keeps_its_jump_and_loses_its_noise() {
    let values = (0..500).map(|at| (at as f32 / 40.0).sin() + 2.0 * f32::from(at >= 301));
    let truth = Array::new(&[500], values.collect()).unwrap();
    let posterior = scored(&Problem::denoise(add_noise(truth.clone(), 0.2, 1)).unwrap(), json!({}), &truth);
    let restored = posterior.mean.values();
    assert!(mean(squared_errors(&posterior, &truth).into_values()).sqrt() < 0.1 && restored[301] - restored[300] > 1.5);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn both_back_ends_fit_the_same_prior() {
    let (truth, psf) = (camera(100, 200, 40), Psf::gaussian(1.0).unwrap());
    let problems = [
        Problem::denoise(degrade(&truth, 0.05, 0.0, None, Boundary::Unknown)),
        Problem::inpaint(degrade(&truth, 0.05, 0.3, None, Boundary::Unknown)),
        Problem::deconvolve(degrade(&truth, 0.02, 0.0, Some(&psf), Boundary::Unknown), &psf),
    ];
    let short = settings(json!({"chains": 4, "burn_in": 4, "samples": 4}));
    for problem in problems.map(Result::unwrap) {
        let [ours, theirs] =
            [cpu(), gpu(Operators::Device)].map(|engine| engine.sample(&problem, &short).unwrap().prior.unwrap());
        let gaps = ours.values().iter().zip(theirs.values()).map(|(a, b)| (a / b - 1.0).abs());
        let worst = gaps.max_by(f32::total_cmp).unwrap();
        assert!(worst < 0.02, "{worst}");
    }
}

#[test]
fn the_folder_names_the_bases_and_holds_the_prior_only_where_it_is_adaptive() {
    let scratch = Scratch::new();
    scratch.quick("denoise a.png --shifts 4 --out default").succeeds();
    assert_eq!(scratch.summary("default")["bases"], json!(["dct8", "haar", "dct16", "dct4"]));
    assert_eq!(scratch.npy("default/prior.npy").0, scratch.npy("default/mean.npy").0);
    for (flags, bases) in [
        ("--prior l1", json!(["haar"])),
        ("--lambda 0.1", json!(["haar"])),
        ("--prior l1 --wavelet dct8,sym4 --shifts 2", json!(["dct8", "sym4"])),
    ] {
        scratch.quick(&format!("denoise a.png {flags} --out other --force")).succeeds();
        assert!(scratch.summary("other")["bases"] == bases && !scratch.has("other/prior.npy"), "{flags}");
    }
}

#[test]
fn what_cannot_be_done_is_refused_by_name() {
    let scratch = Scratch::new();
    scratch.write_npy("x.npy", &[3, 1], [1.0, 2.0, 3.0]);
    scratch.write_npy("y.npy", &[3], [1.0, 2.0, 4.0]);
    scratch.write_npy("hole.npy", &[3], [1.0, f32::NAN, 4.0]);
    scratch.write_npy("counts.npy", &[3], [255.0, 510.0, 1020.0]);
    for (command, cause) in [
        ("regress --design x.npy --response y.npy --prior adaptive", "--prior adaptive"),
        ("denoise a.png --prior adaptive --lambda 1", "--lambda"),
        ("denoise a.png --guide a.png --prior l1", "--guide is for --prior adaptive"),
        ("denoise a.png --guide a.png --lambda 1", "--guide is for --prior adaptive"),
        ("denoise a.png --guide x.npy", "--guide has shape [3, 1]"),
        ("denoise y.npy --guide hole.npy", "must have no holes"),
        ("denoise y.npy --sigma 0.1 --guide counts.npy", "in the same units"),
        ("denoise a.png --wavelet dct16 --levels 2", "--levels"),
        ("denoise a.png --wavelet dct8,haar --shifts 1", "--shifts"),
    ] {
        let finished = scratch.run(&format!("{command} --backend cpu --quiet"));
        assert!(matches!(finished.status, Some(1 | 2)), "{command}");
        finished.says(cause);
    }
}
