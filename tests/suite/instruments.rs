//! Real noise and real instruments, each with a known truth and with no flag but what the case is about.

use hld_gpu::{Array, Boundary, Control, Operators, Posterior, Problem, Psf, Shard, merge};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, Poisson};
use serde_json::{Value, json};

use crate::library::*;

const SIDE: usize = 64;
/// The least share of the truth that 90% intervals must hold, in the part of an image that a fault would spoil.
const COVERAGE: f64 = 0.8;

fn is_in_cell(y: usize, x: usize) -> bool {
    y.abs_diff(26).pow(2) + x.abs_diff(36).pow(2) < 200
}

/// A cell and a bar on a slope, from 0.2 to 0.8, with soft edges.
fn scene() -> Array {
    let sharp =
        |y, x| if is_in_cell(y, x) { 0.8 } else { 0.2 + 0.002 * x as f32 + 0.25 * f32::from((50..57).contains(&y)) };
    blurred(&image(SIDE, SIDE, sharp), 0.7)
}

fn blurred(sharp: &Array, width: f64) -> Array {
    degrade(sharp, 1e-9, 0.0, Some(&Psf::gaussian(width).unwrap()), Boundary::Unknown)
}

fn changed(array: &Array, change: impl FnMut((usize, &f32)) -> f32) -> Array {
    Array::new(array.shape(), array.values().iter().enumerate().map(change).collect()).unwrap()
}

fn counts(rates: &Array) -> Array {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    changed(rates, |(_, &rate)| Poisson::new(rate).unwrap().sample(&mut random))
}

fn run(problem: hld_gpu::Result<Problem>, fields: Value) -> Posterior {
    cpu().sample(&problem.unwrap(), &settings(fields)).unwrap()
}

/// The root mean square error and the coverage, over the pixels for which `is_in(y, x)`.
fn judge(posterior: &Posterior, truth: &Array, is_in: impl Fn(usize, usize) -> bool) -> (f64, f64) {
    let scored = || (0..truth.values().len()).filter(|at| is_in(at / SIDE, at % SIDE));
    let [low, high] = [0.05, 0.95].map(|probability| posterior.quantile(probability).unwrap().values());
    let truth = truth.values();
    let error = mean(scored().map(|at| (posterior.mean.values()[at] - truth[at]).powi(2))).sqrt();
    (error, mean(scored().map(|at| f32::from((low[at]..=high[at]).contains(&truth[at])))))
}

#[track_caller]
fn assert_says(posterior: &Posterior, words: &str) {
    assert!(posterior.summary.noise.iter().any(|sentence| sentence.contains(words)), "{:?}", posterior.summary.noise);
}

#[test]
fn white_noise_is_left_as_it_is() {
    let noisy = add_noise(camera(100, 200, SIDE), 0.05, 1);
    let [auto, white] = ["auto", "white"].map(|noise| run(Problem::denoise(noisy.clone()), json!({"noise": noise})));
    assert_eq!(auto.summary.noise, [""; 0]);
    assert!((auto.summary.beta / white.summary.beta - 1.0).abs() < 0.02);
}

#[test]
fn bright_cells_get_their_own_noise() {
    let rates = changed(&scene(), |(_, value)| 1500.0 * (value - 0.19));
    let truth = changed(&rates, |(_, rate)| 100.0 + 2.0 * rate);
    let data = add_noise(changed(&counts(&rates), |(_, count)| 100.0 + 2.0 * count), 3.0, 1);
    for fields in [json!({}), json!({"gain": 2, "offset": 100, "read_noise": 3}), json!({"prior": "l1"})] {
        let posterior = run(Problem::denoise(data.clone()), fields);
        assert!(judge(&posterior, &truth, is_in_cell).1 > COVERAGE);
        for at in [26 * SIDE + 36, 5 * SIDE + 10] {
            let exact = (4.0 * rates.values()[at] + 9.0).sqrt();
            let found = posterior.noise.as_ref().unwrap().values()[at];
            assert!((found / exact - 1.0).abs() < 0.2, "{found}, not {exact}");
        }
    }
}

#[test]
fn few_photons_keep_their_flux() {
    for (photons, fields) in [(0.5, json!({"loss": "poisson"})), (5.0, json!({})), (50.0, json!({}))] {
        let shape = camera(100, 200, SIDE);
        let level = mean(shape.values().iter().map(|value| value + 0.1)) as f32;
        let data = counts(&changed(&shape, |(_, value)| photons * (value + 0.1) / level));
        let posterior = run(Problem::denoise(data.clone()), fields);
        let ratio = mean(posterior.mean.values().iter().copied()) / mean(data.values().iter().copied());
        assert!((ratio - 1.0).abs() < 0.01, "{photons} photons: {ratio}");
    }
}

#[test]
fn a_map_of_variances_serves_both_of_its_halves() {
    let (truth, deviation) = (scene(), |at: usize| if at % SIDE < SIDE / 2 { 0.01 } else { 0.2 });
    let noise = add_noise(image(SIDE, SIDE, |_, _| 0.0), 1.0, 1);
    let data = changed(&truth, |(at, value)| value + deviation(at) * noise.values()[at]);
    let variance = changed(&truth, |(at, _)| deviation(at).powi(2));
    let posterior = run(Problem::denoise(data).unwrap().with_variance(variance), json!({}));
    for (half, sigma) in [(0, 0.01), (1, 0.2)] {
        let (error, coverage) = judge(&posterior, &truth, |_, x| 2 * x / SIDE == half);
        assert!(error < 0.5 * sigma && coverage > COVERAGE, "{half}: {error}, {coverage}");
    }
}

#[test]
fn correlated_noise_is_removed_and_covered() {
    let truth = blurred(&scene(), 0.7);
    let posterior = run(Problem::denoise(blurred(&add_noise(scene(), 0.06, 1), 0.7)), json!({}));
    assert_says(&posterior, "correlated");
    let (error, coverage) = judge(&posterior, &truth, |_, _| true);
    // The smoothing leaves 0.4 of the noise.
    assert!(error < 0.7 * 0.4 * 0.06 && coverage > COVERAGE, "{error}, {coverage}");
}

#[test]
fn grey_in_three_channels_gives_the_maps_of_grey() {
    let grey = add_noise(scene(), 0.05, 1);
    let tripled = |map: &Array| map.values().iter().flat_map(|&value| [value; 3]).collect::<Vec<f32>>();
    let colour = Array::new(&[SIDE, SIDE, 3], tripled(&grey)).unwrap();
    let [of_grey, of_colour] = [grey, colour].map(|data| run(Problem::denoise(data), json!({"save_draws": 2})));
    assert_eq!(of_colour.summary.shape, [SIDE, SIDE, 3]);
    assert_eq!(of_colour.std.values(), tripled(&of_grey.std));
    assert_eq!(of_colour.draws.unwrap().values(), tripled(&of_grey.draws.unwrap()));
}

#[test]
fn hot_pixels_and_a_border_do_not_spoil_a_deconvolution() {
    let (truth, psf) = (scene(), Psf::gaussian(1.5).unwrap());
    let sound = degrade(&truth, 0.01, 0.0, Some(&psf), Boundary::Unknown);
    let spoil = |(at, &value): (usize, &f32)| match (at % 811, at % SIDE) {
        (_, ..6) => 0.0,
        (400, _) => 1.0 + value,
        _ => value,
    };
    let spoilt = run(Problem::deconvolve(changed(&sound, spoil), &psf), json!({}));
    assert_says(&spoilt, "5 hot");
    assert_says(&spoilt, "384 values form a constant border");
    let [(error, coverage), (least, _)] =
        [spoilt, run(Problem::deconvolve(sound, &psf), json!({}))].map(|it| judge(&it, &truth, |_, x| x >= 6));
    assert!(error < 1.2 * least && coverage > COVERAGE, "{error} against {least}, {coverage}");
}

#[test]
fn a_saturated_cell_may_be_brighter_than_its_data() {
    let truth =
        image(SIDE, SIDE, |y, x| 0.3 + 2.0 * (-((y.abs_diff(30).pow(2) + x.abs_diff(30).pow(2)) as f32) / 18.0).exp());
    let psf = Psf::gaussian(1.5).unwrap();
    let data = changed(&degrade(&truth, 0.01, 0.0, Some(&psf), Boundary::Unknown), |(_, value)| value.min(1.0));
    let [auto, white] =
        ["auto", "white"].map(|noise| run(Problem::deconvolve(data.clone(), &psf), json!({"noise": noise})));
    assert!(warns(&auto, "saturated at 1"));
    let [error, as_data] = [auto, white].map(|posterior| judge(&posterior, &truth, |_, _| true).0);
    assert!(error < 0.7 * as_data, "{error} against {as_data}");
}

#[test]
fn a_positive_image_has_less_of_its_mass_near_zero_than_a_clipped_one() {
    let data = add_noise(image(32, 32, |y, x| f32::from(y.max(x) < 9)), 0.3, 1);
    let fields = |positive| json!({"sigma": 0.3, "lambda": 0.3, "levels": 0, "positive": positive});
    let [free, positive] = [false, true].map(|positive| run(Problem::denoise(data.clone()), fields(positive)));
    let zeros =
        |posterior: &Posterior| mean(posterior.quantile(0.5).unwrap().values().iter().map(|&it| f32::from(it <= 0.0)));
    assert!(zeros(&free) > 0.3 && zeros(&positive) == 0.0);
}

fn sky(side: usize) -> Array {
    let flux = |y: usize, x: usize| if y % 20 == 11 && x % 24 == 9 { 500.0 * (1 + y + x / 8) as f32 } else { 0.0 };
    image(side, side, |y, x| 100.0 + 0.3 * x as f32 + flux(y, x))
}

fn warns(posterior: &Posterior, words: &str) -> bool {
    posterior.summary.warnings.iter().any(|warning| warning.contains(words))
}

fn star_field() -> (Array, Problem) {
    let (truth, psf) = (sky(SIDE), Psf::gaussian(1.5).unwrap());
    let data = degrade(&truth, 5.0, 0.0, Some(&psf), Boundary::Unknown);
    (truth, Problem::deconvolve(data, &psf).unwrap())
}

#[test]
fn stars_reach_their_height_and_leave_the_sky_alone() {
    let (truth, problem) = star_field();
    let posterior = run(Ok(problem), json!({}));
    assert_says(&posterior, "points");
    for (&found, &exact) in posterior.mean.values().iter().zip(truth.values()) {
        assert!((found - exact).abs() < 0.03 * exact + 25.0, "{found}, not {exact}");
    }
    assert!(posterior.summary.converged && judge(&posterior, &truth, |_, _| true).1 > COVERAGE);
    assert!(!warns(&posterior, "ring"));
}

#[test]
fn a_run_waits_for_a_masked_star_among_many_hot_pixels() {
    const WIDE: usize = 96;
    let psf = Psf::gaussian(0.7).unwrap();
    let data = degrade(&sky(WIDE), 5.0, 0.0, Some(&psf), Boundary::Unknown);
    let damaged = changed(&data, |(at, &value)| match (at / WIDE, at % WIDE) {
        (31..=32, 33..=34) => f32::NAN,
        (y, x) if y % 20 == 1 && x % 4 == 2 => value + 900.0,
        _ => value,
    });
    let posterior = run(Problem::deconvolve(damaged, &psf), json!({}));
    assert_says(&posterior, "120 hot");
    assert!(posterior.summary.converged, "{:?}", posterior.summary.warnings);
}

#[test]
fn stars_that_are_sharper_than_the_psf_ring_and_get_a_warning() {
    let data = add_noise(blurred(&sky(SIDE), 0.6), 5.0, 1);
    let short = |positive| json!({"chains": 4, "burn_in": 20, "samples": 20, "sigma": 5, "noise": "white", "positive": positive});
    let [free, held] = [false, true]
        .map(|positive| run(Problem::deconvolve(data.clone(), &Psf::gaussian(0.7).unwrap()), short(positive)));
    assert!(free.mean.values().iter().any(|&value| value < -1000.0));
    assert!(warns(&free, "bright points ring") && !warns(&held, "bright points ring"));
}

const ON_A_GALAXY: [(usize, usize); 3] = [(11, 9), (31, 33), (51, 20)];
const FLUX: f32 = 6e4;

/// Stars on extended light, under a blur of this width. The PSF that is given has 1.5.
fn galaxy(width: f64) -> (Array, Problem) {
    let mut truth = changed(&blurred(&camera(100, 200, SIDE), 1.0), |(_, value)| 300.0 + 1500.0 * value);
    ON_A_GALAXY.iter().for_each(|(y, x)| truth.values_mut()[y * SIDE + x] += FLUX);
    let problem = Problem::deconvolve(add_noise(blurred(&truth, width), 5.0, 1), &Psf::gaussian(1.5).unwrap());
    (truth, problem.unwrap())
}

fn is_near_a_star(y: usize, x: usize) -> bool {
    ON_A_GALAXY.iter().any(|star| y.abs_diff(star.0).max(x.abs_diff(star.1)) <= 4)
}

#[test]
fn stars_on_a_galaxy_keep_their_flux_and_get_no_rings() {
    for (width, leeway) in [(1.5, 0.02), (1.35, 0.15)] {
        let (truth, problem) = galaxy(width);
        let posterior = run(Ok(problem), json!({}));
        let errors = changed(&posterior.mean, |(at, found)| found - truth.values()[at]);
        for (y, x) in ON_A_GALAXY {
            assert!(
                errors.values()[y * SIDE + x].abs() < leeway * FLUX,
                "{width}: {:?}",
                errors.values()[y * SIDE + x]
            );
        }
        // Wavelets alone dig rings as deep as a tenth of the flux.
        let deepest = errors.values().iter().copied().fold(0.0, f32::min);
        assert!(deepest > -0.02 * FLUX, "{width}: {deepest}");
        assert!(judge(&posterior, &truth, |y, x| !is_near_a_star(y, x)).1 > COVERAGE);
        assert_eq!(warns(&posterior, "count as noisier"), width < 1.5, "{:?}", posterior.summary.warnings);
    }
}

#[test]
fn one_shift_leaves_such_stars_to_the_wavelets_with_a_warning() {
    let posterior = run(Ok(galaxy(1.5).1), json!({"shifts": 1, "chains": 4, "burn_in": 4, "samples": 4}));
    assert!(warns(&posterior, "bright points lie among"), "{:?}", posterior.summary.warnings);
}

#[test]
fn a_bright_star_just_outside_that_differs_from_the_psf_leaves_the_field_alone() {
    let wings = |scale: f32| {
        let weight =
            |y: usize, x: usize| (1.0 + (y.abs_diff(10).pow(2) + x.abs_diff(10).pow(2)) as f32 / scale).powi(-2);
        Psf::new(&image(21, 21, weight)).unwrap()
    };
    let mut wider = sky(SIDE + 8);
    wider.values_mut()[(SIDE + 5) * (SIDE + 8) + 30] = 2e5;
    let seen = degrade(&wider, 1.0, 0.0, Some(&wings(2.4)), Boundary::Unknown);
    let data = image(SIDE, SIDE, |y, x| seen.values()[y * (SIDE + 8) + x]);
    let posterior = run(Problem::deconvolve(data, &wings(2.0)), json!({"chains": 4, "burn_in": 50, "samples": 50}));
    let light =
        |image: &Array, width: usize| mean((0..56 * SIDE).map(|at| image.values()[at / SIDE * width + at % SIDE]));
    assert!((light(&posterior.mean, SIDE) / light(&wider, SIDE + 8) - 1.0).abs() < 0.05);
}

#[test]
fn an_image_no_wider_than_its_psf_is_not_taken_for_points() {
    let truth = image(8, 8, |y, x| 0.3 + 0.4 * (-((y.abs_diff(3).pow(2) + x.abs_diff(4).pow(2)) as f32) / 12.0).exp());
    let data = add_noise(blurred(&truth, 1.5), 0.01, 1);
    let posterior = run(Problem::deconvolve(data.clone(), &Psf::gaussian(1.5).unwrap()), json!({}));
    let error = |image: &Array| mean(image.values().iter().zip(truth.values()).map(|(a, b)| (a - b).powi(2)));
    assert!(error(&posterior.mean) < error(&data) && posterior.summary.levels > 0);
}

#[test]
fn the_smooth_grain_of_a_processed_photograph_is_taken_for_noise() {
    const WIDE: usize = 128;
    let grain = |seed, width| blurred(&add_noise(image(WIDE, WIDE, |_, _| 0.0), 0.06, seed), width).into_values();
    let (luminance, chromas, grey) =
        (grain(1, 0.8), [grain(2, 2.0), grain(3, 2.0)], blurred(&camera(60, 160, WIDE), 1.5));
    let in_colour = |noise: f32| {
        let pixel = |at: usize| {
            let (own, [first, second]) = (luminance[at], chromas.each_ref().map(|chroma| chroma[at]));
            let noises = [own + first + second, own - 2.0 * second, own - first + second];
            [0, 1, 2].map(|colour| (0.9 - 0.2 * colour as f32) * grey.values()[at] + noise * noises[colour])
        };
        Array::new(&[WIDE, WIDE, 3], (0..WIDE * WIDE).flat_map(pixel).collect()).unwrap()
    };
    let (truth, data) = (in_colour(0.0), in_colour(1.0));
    let posterior = scored(&Problem::denoise(data.clone()).unwrap(), json!({"burn_in": 10, "samples": 10}), &truth);
    assert_says(&posterior, "correlated");
    let error = |image: &Array| mean(image.values().iter().zip(truth.values()).map(|(a, b)| (a - b).powi(2)));
    assert!(error(&posterior.mean) < 0.5 * error(&data), "{:?}", posterior.summary);
    assert!(posterior.summary.coverage.unwrap() > COVERAGE, "{:?}", posterior.summary);
}

/// Between them they have every part of an instrument.
fn instruments() -> [(Problem, Value); 4] {
    let mut photons = counts(&changed(&scene(), |(_, value)| 12.0 * value));
    photons = changed(&photons, |(at, value)| if at == 700 { 900.0 } else { value.min(14.0) });
    let smooth = blurred(&add_noise(scene(), 0.06, 1), 0.7);
    let grey = Array::new(&[SIDE, SIDE, 3], smooth.values().iter().flat_map(|&value| [value - 0.25; 3]).collect());
    let short = |mut fields: Value| {
        let run = json!({"chains": 8, "burn_in": 20, "samples": 8, "thin": 2});
        fields.as_object_mut().unwrap().extend(run.as_object().unwrap().clone());
        fields
    };
    [
        (Problem::denoise(photons).unwrap(), short(json!({"saturation": 14, "shifts": 4}))),
        (Problem::denoise(grey.unwrap()).unwrap(), short(json!({"positive": true, "shifts": 4}))),
        (star_field().1, short(json!({}))),
        (galaxy(1.35).1, short(json!({}))),
    ]
}

/// The largest difference between the means, in deviations.
fn distance(first: &Posterior, second: &Posterior) -> f32 {
    assert_eq!((first.mean.shape(), first.summary.noise.len()), (second.mean.shape(), second.summary.noise.len()));
    let pairs = first.mean.values().iter().zip(second.mean.values()).zip(first.std.values());
    pairs.map(|((first, second), std)| (first - second).abs() / std).fold(0.0, f32::max)
}

#[test]
fn shards_of_each_instrument_merge_into_the_whole_run() {
    let folder = tempfile::tempdir().unwrap();
    for (problem, fields) in instruments() {
        let share = |index: usize| {
            let (path, shard) = (folder.path().join(index.to_string()), Shard::new(index, 2).unwrap());
            cpu().sample_shard(&problem, &settings(fields.clone()), &Control::default(), shard, &path).unwrap();
            path
        };
        let (merged, whole) = (merge(&[share(0), share(1)]).unwrap(), run(Ok(problem), fields));
        assert!(distance(&merged, &whole) < 0.01);
        assert!(merged.summary.model_fits.is_some() && merged.summary.model_fits == whole.summary.model_fits);
        let known = |map: Option<Array>| map.unwrap().values().iter().map(|it| it.max(0.0)).collect::<Vec<f32>>();
        assert_eq!(known(merged.noise), known(whole.noise));
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_shaders_agree_on_each_instrument() {
    let engine = gpu(Operators::Device);
    for (problem, fields) in instruments() {
        let on_gpu = engine.sample(&problem, &settings(fields.clone())).unwrap();
        let apart = distance(&on_gpu, &run(Ok(problem), fields));
        // Other random numbers would put the means of so few draws a deviation or more apart.
        assert!(apart < 0.2, "{apart}: {:?}", on_gpu.summary.noise);
    }
}

#[test]
fn what_cannot_go_together_is_refused_by_name() {
    let plain = || Problem::denoise(scene()).unwrap();
    let weighted = || plain().with_variance(scene()).unwrap();
    let table =
        || Problem::regress(image(5, 2, |y, x| (y + x) as f32), Array::new(&[5], vec![1.0; 5]).unwrap()).unwrap();
    for (problem, fields, cause) in [
        (plain(), json!({"gain": 2, "sigma": 0.1}), "--read-noise"),
        (plain(), json!({"gain": 2, "noise": "white"}), "--noise white"),
        (plain(), json!({"read_noise": -1}), "--read-noise must be 0 or more"),
        (plain(), json!({"sampler": "gibbs", "positive": true}), "--positive"),
        (plain(), json!({"sampler": "gibbs", "saturation": 1}), "--saturation"),
        (plain(), json!({"sampler": "gibbs", "loss": "poisson"}), "poisson"),
        (plain(), json!({"saturation": -1}), "every pixel"),
        (weighted(), json!({"sigma": 0.1}), "--variance"),
        (weighted(), json!({"offset": 3}), "--offset"),
        (table(), json!({"loss": "poisson"}), "not for regress"),
        (table(), json!({"positive": true}), "not for regress"),
    ] {
        let error = cpu().sample(&problem, &settings(fields)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert!(plain().with_variance(changed(&scene(), |_| 0.0)).unwrap_err().to_string().contains("above 0"));
}
