//! Data that are not what they seem: each kind is set aside, modelled or named, and its sound twin is left alone.

use std::f32::consts::PI;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use hld_gpu::{Array, Boundary, Control, Defect, Error, Event, Matrix, Posterior, Problem, Psf, Shard};
use serde_json::{Value, json};

use crate::library::*;

const SIDE: usize = 48;
const SIGMA: f32 = 0.03;

/// A disc and a box on a slope.
fn scene() -> Array {
    image(SIDE, SIDE, |y, x| {
        let is_in_box = (30..42).contains(&y) && (26..44).contains(&x);
        0.3 + 0.003 * x as f32
            + 0.4 * f32::from(y.abs_diff(16).pow(2) + x.abs_diff(18).pow(2) < 90)
            + 0.2 * f32::from(is_in_box)
    })
}

fn changed(array: &Array, change: impl Fn(usize, usize, f32) -> f32) -> Array {
    let width = array.shape()[1];
    image(array.shape()[0], width, |y, x| change(y, x, array.values()[y * width + x]))
}

fn run(problem: hld_gpu::Result<Problem>) -> Posterior {
    cpu().sample(&problem.unwrap(), &settings(json!({"effort": "quick"}))).unwrap()
}

/// The mean and the root mean square of the errors, where the truth `counts`.
fn errors(result: &Posterior, truth: &Array, counts: impl Fn(f32) -> bool) -> (f64, f64) {
    let errors = || {
        result.mean.values().iter().zip(truth.values()).filter(|pair| counts(*pair.1)).map(|(own, truth)| own - truth)
    };
    (mean(errors()), mean(errors().map(|error| error * error)).sqrt())
}

fn says(result: &Posterior, words: &str) -> bool {
    result.summary.warnings.iter().chain(&result.summary.noise).any(|sentence| sentence.contains(words))
}

#[test]
fn fill_values_and_stuck_lines_give_the_maps_of_holes_and_are_listed() {
    let psf = Psf::gaussian(1.0).unwrap();
    let sound = degrade(&scene(), SIGMA.into(), 0.0, Some(&psf), Boundary::Unknown);
    let fault = |y: usize, x: usize| match (y, x) {
        (5..8, 30..34) => Some((-9999.0, Defect::Fill)),
        (40, 3) => Some((f32::MAX, Defect::Fill)),
        (10.., 20..22) => Some((0.0, Defect::Line)),
        (3, _) => Some((0.9, Defect::Line)),
        _ => None,
    };
    let result = run(Problem::deconvolve(changed(&sound, |y, x, own| fault(y, x).map_or(own, |fault| fault.0)), &psf));
    let expected = (0..SIDE * SIDE).filter_map(|at| Some((at, fault(at / SIDE, at % SIDE)?.1)));
    assert!(result.set_aside.iter().map(|datum| (datum.index, datum.cause)).eq(expected));
    let masked = run(Problem::deconvolve(punch(&sound, |y, x| fault(y, x).is_some()), &psf));
    assert!(masked.set_aside.is_empty() && errors(&result, &masked.mean, |_| true).1 < 0.1 * f64::from(SIGMA));
}

#[test]
fn noise_that_cannot_go_below_zero_leaves_no_bias_in_the_dark() {
    let truth = changed(&scene(), |_, _, own| if own > 0.5 { own } else { 0.0 });
    let (real, imaginary) = (add_noise(truth.clone(), SIGMA, 1), normals(SIDE * SIDE, 2));
    let clipped = changed(&real, |_, _, own| own.max(0.0));
    let magnitude = changed(&real, |y, x, own| own.hypot(SIGMA * imaginary[y * SIDE + x]));
    // The data are too high by 0.4 and 1.25 deviations. Near 0 a magnitude tells the signal only to the root of its error.
    for (data, name, most) in [(clipped, "clipped at 0", 0.12), (magnitude, "Rician", 0.45)] {
        let result = run(Problem::denoise(data));
        let bias = errors(&result, &truth, |truth| truth == 0.0).0 / f64::from(SIGMA);
        assert!(
            says(&result, name) && bias.abs() < most && result.summary.model_fits == Some(true),
            "{name}: {bias} {:?}",
            result.summary
        );
    }
    assert!(run(Problem::denoise(real)).summary.noise.is_empty());
}

#[test]
fn noise_that_varies_by_place_is_followed() {
    let (truth, noise) = (image(80, 80, |y, _| 0.3 + 0.3 * f32::from(y > 40)), normals(6400, 3));
    let level = |x: usize| 0.02 + 0.001 * x as f32;
    let result = run(Problem::denoise(changed(&truth, |y, x, own| own + level(x) * noise[y * 80 + x])));
    let found = result.noise.as_ref().unwrap().values();
    // The median of a cell's responses errs by an eighth.
    let error = mean((0..6400).map(|at| (found[at] / level(at % 80)).ln().powi(2)).filter(|own| !own.is_nan())).sqrt();
    assert!(says(&result, "from place to place") && error < 0.125, "{error}");
}

fn mosaic() -> Array {
    changed(&scene(), |y, x, own| [own, 0.8 * own, 1.0 - own][y % 2 + x % 2])
}

#[test]
fn a_mosaic_is_restored_plane_by_plane_also_in_shares() {
    let (truth, folder) = (mosaic(), tempfile::tempdir().unwrap());
    let data = changed(&add_noise(truth.clone(), SIGMA, 4), |y, x, own| if (y, x) == (7, 9) { 1e20 } else { own });
    let labels: Vec<u32> = (0..SIDE * SIDE).map(|at| u32::from(at % 2 == 1 && at < 200)).collect();
    let problem = Problem::denoise(data).unwrap().with_regions(&labels).unwrap();
    let run = settings(json!({"chains": 8, "shifts": 4, "burn_in": 20, "samples": 20}));
    let shares = [0, 1].map(|index| {
        let path = folder.path().join(index.to_string());
        cpu().sample_shard(&problem, &run, &Control::default(), Shard::new(index, 2).unwrap(), &path).unwrap();
        path
    });
    let result = hld_gpu::merge(&shares).unwrap();
    assert!(says(&result, "mosaic") && errors(&result, &truth, |_| true).1 < 0.6 * f64::from(SIGMA));
    assert_eq!(Vec::from_iter(result.set_aside.iter().map(|datum| datum.index)), [7 * SIDE + 9]);
    let sum: f32 = result.mean.values().iter().zip(labels).map(|(value, label)| value * label as f32).sum();
    assert!((result.regions[0].mean - f64::from(sum)).abs() < 1e-3);
}

#[test]
fn noise_is_measured_between_samples_that_do_not_touch() {
    let result = run(Problem::inpaint(punch(&add_noise(scene(), SIGMA, 5), |y, x| y % 2 + x % 2 > 0)));
    // Three standard errors of the median of 484 responses that overlap, and the edges.
    assert!((result.summary.beta.sqrt() * f64::from(SIGMA) - 1.0).abs() < 0.3 && says(&result, "cannot be measured"));
}

#[test]
fn a_sharp_star_is_no_hot_pixel() {
    let profile = |at: usize| [0.79, 0.105].get(at.abs_diff(12)).copied().unwrap_or(0.0);
    let sky = image(32, 32, |y, x| 100.0 + 800.0 * profile(y) * profile(x) + 500.0 * f32::from((y, x) == (24, 22)));
    let result = run(Problem::denoise(add_noise(sky, 5.0, 6)));
    assert_eq!(
        Vec::from_iter(result.set_aside.iter().map(|datum| (datum.index, datum.cause))),
        [(24 * 32 + 22, Defect::Spike)]
    );
}

#[test]
fn a_psf_that_is_too_wide_or_flipped_is_doubted_and_the_right_one_is_not() {
    let hook = |y: usize, x: usize| if y == 1 || x == 1 { 1.0 / (y + x + 1) as f32 } else { 0.0 };
    let [right, flipped] =
        [image(7, 7, hook), image(7, 7, |y, x| hook(6 - y, 6 - x))].map(|kernel| Psf::new(&kernel).unwrap());
    let [narrow, wide] = [1.2, 2.0].map(|sigma| Psf::gaussian(sigma).unwrap());
    for (made, given, cause) in [(&narrow, &wide, "too wide"), (&right, &flipped, "turned by 180°")] {
        let data = degrade(&camera(120, 220, 96), 0.005, 0.0, Some(made), Boundary::Unknown);
        let [sound, wrong] = [made, given].map(|psf| run(Problem::deconvolve(data.clone(), psf)));
        assert!(
            says(&wrong, cause) && sound.summary.model_fits == Some(true),
            "{:?} {:?}",
            wrong.summary.warnings,
            sound.summary.warnings
        );
    }
}

/// Parallel beams through a square of 24 pixels, from 24 angles onto 36 bins, about an axis that is `off` centre.
fn rays(off: f32) -> Vec<(usize, usize, f32)> {
    let entry = |(ray, pixel): (usize, usize)| {
        let (angle, [y, x]) = ((ray / 36) as f32 * PI / 24.0, [pixel / 24, pixel % 24].map(|at| at as f32 - 11.5));
        let weight = 1.0 - ((ray % 36) as f32 - 17.5 - off - x * angle.cos() - y * angle.sin()).abs();
        (weight > 0.0).then_some((ray, pixel, weight))
    };
    (0..24 * 36).flat_map(|ray| (0..24 * 24).map(move |pixel| (ray, pixel))).filter_map(entry).collect()
}

#[test]
fn a_wrong_scan_cannot_hide_in_the_estimate_of_its_noise_and_an_offset_changes_nothing() {
    let truth = image(24, 24, |y, x| {
        f32::from(y.abs_diff(12).pow(2) + x.abs_diff(12).pow(2) < 90) * scene().values()[2 * y * SIDE + 2 * x]
    });
    let scan = |off: f32, level: f32| {
        let mut data = vec![0.0f64; 24 * 36];
        rays(off)
            .into_iter()
            .for_each(|(ray, pixel, weight)| data[ray] += f64::from(weight) * f64::from(level + truth.values()[pixel]));
        add_noise(image(24, 36, |y, x| data[y * 36 + x] as f32), 0.05, 7)
    };
    let of =
        |data: Array| run(Problem::reconstruct(Matrix::sparse(24 * 36, 24 * 24, &rays(0.0)).unwrap(), data, &[24, 24]));
    let (sound, gains) = (of(scan(0.0, 0.0)), normals(36, 8));
    assert_eq!(sound.summary.model_fits, Some(true), "{:?}", sound.summary.warnings);
    for (name, data) in [
        ("centre", scan(1.5, 0.0)),
        ("offset", changed(&scan(0.0, 0.0), |_, _, own| own + 0.7)),
        ("gains", changed(&scan(0.0, 0.0), |_, bin, own| own + 0.15 * gains[bin])),
    ] {
        let result = of(data);
        assert!(
            says(&result, name) && result.summary.model_fits == Some(false),
            "{name}: {:?}",
            result.summary.warnings
        );
    }
    let raised = of(scan(0.0, 300.0));
    let [plain, on_offset] =
        [errors(&sound, &truth, |_| true).1, errors(&raised, &changed(&truth, |_, _, own| own + 300.0), |_| true).1];
    assert!(
        on_offset < 1.3 * plain && (raised.summary.beta / sound.summary.beta - 1.0).abs() < 0.3,
        "{plain} {on_offset}"
    );
}

#[test]
fn strong_effects_among_many_predictors_are_said_to_be_shrunk_and_an_exact_response_fits() {
    let of = |rows: usize, count: usize, sigma: f32| {
        let design = Array::new(&[rows, count], normals(rows * count, 9)).unwrap();
        let response = design.values().chunks(count).map(|row| 3.0 * row[1] - 2.0 * row[3]).collect();
        run(Problem::regress(design, add_noise(Array::new(&[rows], response).unwrap(), sigma, 10))
            .unwrap()
            .with_intercept())
    };
    let wide = of(30, 150, 0.3);
    let is_named = |column: &str| says(&wide, &format!("shrinks the strong effects: predictor {column} "));
    assert!(is_named("2") || is_named("4"), "{:?} {:?}", wide.summary.warnings, &wide.mean.values()[..5]);
    [0.3, 0.0].into_iter().for_each(|sigma| assert_eq!(of(40, 4, sigma).summary.warnings, [""; 0]));
}

/// Runs until so many rounds of the guide have begun, or for 0 until the chains have. Returns the outcome, and the rounds that did.
fn sitting(
    problem: &Problem,
    fields: &Value,
    checkpoint: &std::path::Path,
    rounds: usize,
) -> (hld_gpu::Result<Posterior>, usize) {
    let (cancel, begun) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
    let (flag, count) = (cancel.clone(), begun.clone());
    let control = Control::default().checkpoint(checkpoint, Duration::ZERO).resume(true).cancel_on(cancel).on_event(
        move |event| {
            let is_round = matches!(event, Event::Progress { stage: "fitting the prior", .. });
            let has_ended = match is_round {
                true => count.fetch_add(1, Relaxed) + 1 == rounds,
                false => rounds == 0 && matches!(event, Event::Progress { .. }),
            };
            flag.fetch_or(has_ended, Relaxed);
        },
    );
    (cpu().sample_with(problem, &settings(fields.clone()), &control), begun.load(Relaxed))
}

#[test]
fn a_fit_goes_on_from_sitting_to_sitting_and_its_checkpoint_keeps_what_it_found() {
    let (folder, fields) =
        (tempfile::tempdir().unwrap(), json!({"chains": 4, "shifts": 2, "burn_in": 10, "samples": 8}));
    let (path, draft) = (folder.path().join("run"), folder.path().join("run.fit"));
    let dark =
        changed(&add_noise(changed(&mosaic(), |_, _, own| (own - 0.45).max(0.0)), SIGMA, 11), |_, _, own| own.max(0.0));
    let problem = Problem::denoise(dark).unwrap();
    let whole = cpu().sample(&problem, &settings(fields.clone())).unwrap();
    assert!(says(&whole, "mosaic") && says(&whole, "clipped at 0"), "{:?}", whole.summary.noise);
    // There are three estimates of sixteen rounds, and each sitting gets two stages further.
    for _ in 0..4 {
        assert!(matches!(sitting(&problem, &fields, &path, 10).0, Err(Error::Interrupted)) && !path.exists());
    }
    let mut torn = std::fs::read(&draft).unwrap();
    torn.truncate(torn.len() - 9);
    std::fs::write(&draft, torn).unwrap();
    let (outcome, rounds) = sitting(&problem, &fields, &path, 0);
    assert!(outcome.is_err() && path.exists() && !draft.exists() && rounds <= 20, "{rounds}");
    assert_eq!(sitting(&problem, &fields, &path, usize::MAX).0.unwrap().mean, whole.mean);
}
