//! Regions, contrasts, sources, fitted PSFs and the restored picture.

use std::f32::consts::PI;

use hld_gpu::{
    Array, Background, Boundary, ContrastKind, Engine, Operators, Posterior, Problem, Psf, PsfFit, Source, SourceFlag,
};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::common::{HEIGHT, Scratch, WIDTH, grey};
use crate::library::{add_noise, camera, cpu, degrade, gpu, image, mean, scored, settings};

const STAR_WIDTH: f32 = 1.3;

fn square(top: usize, left: usize, side: usize) -> Vec<usize> {
    (0..side * side).map(|at| (top + at / side) * 24 + left + at % side).collect()
}

/// With so weak a prior, each pixel's posterior is normal about its datum.
fn contrasts_match_their_normal_law(engine: &Engine) {
    let (cell, nucleus, empty) = (square(2, 2, 6), square(4, 4, 3), square(12, 12, 8));
    let light = |at: usize| 1.0 + 2.0 * f32::from(cell.contains(&at)) + 0.1 * f32::from(nucleus.contains(&at));
    let data = add_noise(image(24, 24, |y, x| light(24 * y + x)), 0.2, 0);
    let problem = Problem::denoise(data.clone())
        .and_then(|own| own.with_outlines(&[("cell", &cell), ("nucleus", &nucleus), ("empty", &empty)]))
        .and_then(|own| own.with_background(Background::Region("empty"))?.with_contrast("nucleus", "cell"));
    let run = json!({"sigma": 0.2, "lambda": 1e-4, "sampler": "gibbs", "chains": 16, "burn_in": 8, "samples": 128, "thin": 2});
    let posterior = engine.sample(&problem.unwrap(), &settings(run)).unwrap();

    let average = |pixels: &[usize]| mean(pixels.iter().map(|&at| data.values()[at]));
    // Four errors of a mean of 2,048 draws; that of their deviation is smaller.
    let tolerance = 4.0 / 2048f64.sqrt();
    let agrees = |[got, got_std]: [f64; 2], [exact, std]: [f64; 2]| {
        assert!((got - exact).abs() < tolerance * std, "{got} for {exact}");
        assert!((got_std / std - 1.0).abs() < tolerance, "{got_std} for {std}");
    };
    let [first, second, _] = &posterior.regions[..] else { panic!("{:?}", posterior.regions) };
    assert_eq!([(&*first.name, first.pixels), (&*second.name, second.pixels)], [("cell", 36), ("nucleus", 9)]);
    agrees([first.mean, first.std], [36.0 * average(&cell), 0.2 * 6.0]);
    let (above, variance) = (average(&cell) - average(&empty), 0.04 * (1.0 / 36.0 + 1.0 / 64.0f64));
    agrees([first.average, first.average_std], [above, variance.sqrt()]);

    // The nucleus is part of the cell, so their errors partly cancel.
    let (gap, std) = (average(&nucleus) - average(&cell), 0.2 * (1.0 / 9.0 - 1.0 / 36.0f64).sqrt());
    let [difference, ratio] = &posterior.contrasts[..] else { panic!("{:?}", posterior.contrasts) };
    assert_eq!([difference.kind, ratio.kind], [ContrastKind::Difference, ContrastKind::Ratio]);
    agrees([difference.mean, difference.std], [gap, std]);
    agrees([ratio.mean, ratio.std], [1.0 + gap / above, std / above]);
    let density = |at: i32| (-0.5 * ((f64::from(at) + 0.5) * 1e-3 - gap / std).powi(2)).exp();
    let chance = (0..20_000).map(density).sum::<f64>() * 1e-3 / std::f64::consts::TAU.sqrt();
    assert!((difference.p_greater - chance).abs() < tolerance / 2.0, "{} for {chance}", difference.p_greater);
}

#[test]
fn contrasts_of_overlapping_regions_match_their_normal_law() {
    contrasts_match_their_normal_law(&cpu());
}

#[test]
#[ignore = "needs a GPU adapter"]
fn contrasts_on_the_device_match_their_normal_law() {
    contrasts_match_their_normal_law(&gpu(Operators::Device));
}

#[test]
fn the_default_prior_covers_the_differences_of_bright_cells() {
    let (side, cell) = (160, |y: usize, x: usize| y / 16 * 10 + x / 16);
    let is_inside = |y: usize, x: usize| ((y % 16) as f32 - 7.5).hypot((x % 16) as f32 - 7.5) < 5.0;
    let brightness = |cell: usize| 0.3 + 0.004 * (cell * 37 % 100) as f32;
    let truth = image(side, side, |y, x| f32::from(is_inside(y, x)) * brightness(cell(y, x)));
    let label = |at: usize| u32::from(is_inside(at / side, at % side)) * (1 + cell(at / side, at % side) as u32);
    let problem = Problem::denoise(add_noise(truth, 0.08, 0)).unwrap();
    let mut problem = problem.with_regions(&Vec::from_iter((0..side * side).map(label))).unwrap();
    for cell in 1..100 {
        problem = problem.with_contrast(&cell.to_string(), &(cell + 1).to_string()).unwrap();
    }
    let contrasts = cpu().sample(&problem, &settings(json!({}))).unwrap().contrasts;
    let error = |(cell, own): (usize, &hld_gpu::Contrast)| {
        ((own.mean as f32 - brightness(cell) + brightness(cell + 1)) / own.std as f32).powi(2)
    };
    // Three errors of the root of 99 squares, whose neighbours share a cell.
    let rms = mean(contrasts.iter().step_by(2).enumerate().map(error)).sqrt();
    assert!((rms - 1.0).abs() < 3.0 * (1.5 / 198f64).sqrt(), "the errors are {rms} deviations");
}

#[test]
fn a_ring_follows_the_background_and_leaves_out_other_regions() {
    let labels: Vec<u32> = (0..24 * 24)
        .map(|at| u32::from(square(9, 8, 4).contains(&at)) + 2 * u32::from(square(9, 15, 4).contains(&at)))
        .collect();
    let data = image(24, 24, |y, x| 0.1 * y as f32 + [0.0, 1.0, 50.0][labels[24 * y + x] as usize]);
    let problem = Problem::denoise(data).and_then(|own| own.with_regions(&labels)?.with_background(Background::Ring));
    let run = json!({"sigma": 1e-3, "lambda": 1e-4, "sampler": "gibbs", "chains": 4, "burn_in": 4, "samples": 8});
    let regions = cpu().sample(&problem.unwrap(), &settings(run)).unwrap().regions;
    assert!((regions[0].average - 1.0).abs() < 2e-3 && (regions[1].average - 50.0).abs() < 2e-3, "{regions:?}");
}

/// Places across and down, and fluxes.
fn stars(count: usize, side: usize) -> Vec<[f32; 3]> {
    let (mut random, inside) = (ChaCha8Rng::seed_from_u64(0), 8.0..side as f32 - 8.0);
    let mut star = || [inside.clone(), inside.clone(), 2.5..4.0].map(|range| random.random_range(range));
    (0..count).map(|_| star()).map(|[x, y, power]| [x, y, 10f32.powf(power)]).collect()
}

/// On a galaxy, with noise of deviation 2.
fn field(stars: &[[f32; 3]], side: usize) -> Array {
    let light = |y: usize, x: usize| {
        let of = |&[across, down, flux]: &[f32; 3]| {
            let square = ((x as f32 - across).powi(2) + (y as f32 - down).powi(2)) / STAR_WIDTH.powi(2);
            flux * (-square / 2.0).exp() / (2.0 * PI * STAR_WIDTH.powi(2))
        };
        20.0 + 100.0 * (-(x as f32 - 50.3).hypot(y as f32 - 60.6) / 25.0).exp() + stars.iter().map(of).sum::<f32>()
    };
    add_noise(image(side, side, light), 2.0, 1)
}

fn briefly(problem: hld_gpu::Result<Problem>) -> Posterior {
    let run = json!({"prior": "l1", "chains": 2, "shifts": 1, "burn_in": 2, "samples": 4, "thin": 1});
    cpu().sample(&problem.unwrap(), &settings(run)).unwrap()
}

fn blurred_by(data: Array, width: f32) -> Problem {
    Problem::deconvolve(data, &Psf::gaussian(width.into()).unwrap()).unwrap()
}

fn places(stars: &[[f32; 3]]) -> Vec<[f64; 2]> {
    stars.iter().map(|star| [star[0], star[1]].map(f64::from)).collect()
}

#[track_caller]
fn assert_errors_are_as_stated(sources: &[Source], stars: &[[f32; 3]]) {
    let errors = sources.iter().zip(stars).map(|(own, star)| ((own.mean - f64::from(star[2])) / own.std) as f32);
    // The root of a mean of n squares errs by 1 / sqrt(2n).
    let (rms, error) = (mean(errors.map(|own| own * own)).sqrt(), (2.0 * stars.len() as f64).sqrt().recip());
    assert!((rms - 1.0).abs() < 4.0 * error, "the errors are {rms} deviations");
}

#[test]
fn listed_stars_on_a_galaxy_have_their_fluxes_within_honest_errors() {
    let stars = stars(60, 128);
    let listed = [places(&stars), vec![[500.0, 3.0]]].concat();
    let sources = briefly(blurred_by(field(&stars, 128), STAR_WIDTH).with_sources(&listed)).sources;
    assert_errors_are_as_stated(&sources, &stars);
    assert!(sources[60].flags == [SourceFlag::Outside] && sources[60].mean.is_nan());
    assert!(sources.iter().any(|own| own.flags.contains(&SourceFlag::Blended)));
    // No flux is surer than that of a lone star on a known sky, and a usual one is not much less so.
    let ideal = 2.0 * f64::from(2.0 * PI.sqrt() * STAR_WIDTH);
    let mut deviations: Vec<f64> = sources[..60].iter().map(|own| own.std / ideal).collect();
    deviations.sort_by(f64::total_cmp);
    assert!(deviations[0] > 0.95 && deviations[30] < 2.5, "{deviations:?}");
}

#[test]
fn stars_that_nearly_coincide_share_their_light_within_wide_errors() {
    let mut stars = stars(12, 96);
    let near = |(at, [x, y, flux]): (usize, &[f32; 3])| [x + 0.1 * at as f32, *y, 0.7 * flux];
    stars.extend(stars.iter().take(6).enumerate().map(near).collect::<Vec<_>>());
    let sources = briefly(blurred_by(field(&stars, 96), STAR_WIDTH).with_sources(&places(&stars))).sources;
    for (source, star) in sources.iter().zip(stars.iter().map(|own| f64::from(own[2]))) {
        assert!((source.mean - star).abs() < 4.0 * source.std && source.std < 5.0 * star, "{source:?} for {star}");
    }
}

#[test]
fn a_psf_that_is_too_narrow_is_named_and_does_not_bias_the_fluxes() {
    let stars = stars(30, 128);
    let posterior = briefly(blurred_by(field(&stars, 128), STAR_WIDTH / 1.15).with_sources(&places(&stars)));
    assert_errors_are_as_stated(&posterior.sources, &stars);
    assert!(posterior.summary.warnings.iter().any(|own| own.contains("1.15 times as wide")), "{:?}", posterior.summary);
}

#[test]
fn detection_finds_each_star_once_and_a_psf_is_built_from_them() {
    let star =
        |at: usize| [12.0 + 17.3 * (at % 5) as f32, 11.0 + 21.6 * (at / 5) as f32, 9000.0 * 0.88f32.powi(at as i32)];
    let stars: Vec<_> = (0..20).map(star).collect();
    let posterior =
        briefly(Problem::deconvolve_blind(field(&stars, 96), PsfFit::Stars).unwrap().with_detected_sources());
    let [width, error] = posterior.summary.psf_width.unwrap();
    assert!((width / f64::from(STAR_WIDTH) - 1.0).abs() < 0.02 && error > 0.0, "{width} ± {error}");
    assert!((posterior.psf.unwrap().values().iter().sum::<f32>() - 1.0).abs() < 1e-4);
    assert_eq!(posterior.sources.len(), stars.len());
    for (source, [x, y, flux]) in posterior.sources.iter().zip(stars.iter().map(|own| own.map(f64::from))) {
        let is_there = (source.x - x).hypot(source.y - y) < 0.15;
        assert!(is_there && (source.mean - flux).abs() < 4.0 * source.std + 0.02 * flux, "{source:?} for {flux}");
    }
    let photograph = add_noise(camera(100, 200, 96), 0.01, 0);
    assert!(Problem::deconvolve_blind(photograph, PsfFit::Stars).err().unwrap().to_string().contains("stars"));
}

#[test]
fn a_fitted_blur_is_near_the_true_one_and_its_error_widens_the_intervals() {
    let truth = camera(80, 180, 128);
    let data = degrade(&truth, 0.01, 0.0, Some(&Psf::gaussian(1.6).unwrap()), Boundary::Unknown);
    let quick = json!({"effort": "quick"});
    let fitted = scored(&Problem::deconvolve_blind(data.clone(), PsfFit::Gaussian).unwrap(), quick.clone(), &truth);
    let [width, error] = fitted.summary.psf_width.unwrap();
    assert!((width - 1.6).abs() < 2.0 * error && error < 0.2 * width, "{width} ± {error}");
    let told =
        scored(&Problem::deconvolve(data, &Psf::new(fitted.psf.as_ref().unwrap()).unwrap()).unwrap(), quick, &truth);
    let [with, without] = [&fitted, &told].map(|own| mean(own.std.values().iter().map(|std| std * std)));
    assert!(with > 1.05 * without && fitted.summary.coverage > told.summary.coverage, "{with} {without}");
}

#[test]
fn shares_merge_into_the_tables_and_the_psf_of_one_run() {
    let (scratch, stars) = (Scratch::new(), stars(5, 48));
    scratch.write_npy("sky.npy", &[48, 48], field(&stars, 48).values().iter().copied());
    scratch.write_npy("labels.npy", &[48, 48], (0..48 * 48).map(|at| (at % 48 / 16) as f32));
    scratch.write("stars.csv", stars.iter().fold("x;y\n".to_owned(), |text, [x, y, _]| format!("{text}{x};{y}\n")));
    let run = "deconvolve sky.npy --blur auto --prior l1 --sources stars.csv --regions labels.npy --compare 1:2";
    scratch.quick(&format!("{run} --out whole")).succeeds();
    (0..2).for_each(|shard| _ = scratch.quick(&format!("{run} --shard {shard}/2 --out {shard}")).succeeds());
    scratch.run("merge 1 0 --out merged").succeeds();
    assert_eq!(scratch.list("merged"), scratch.list("whole"));
    assert_eq!(scratch.hashes("merged", "psf.npy"), scratch.hashes("whole", "psf.npy"));
    assert_eq!(scratch.hashes("merged", "sources.csv"), scratch.hashes("whole", "sources.csv"));
    for (table, name) in [("regions", "average_std"), ("contrasts", "std"), ("contrasts", "q95")] {
        let [merged, whole] = ["merged", "whole"].map(|own| scratch.column::<f64>(&format!("{own}/{table}.csv"), name));
        assert!(merged.iter().zip(&whole).all(|(a, b)| (a / b - 1.0).abs() < 1e-3), "{merged:?} {whole:?}");
    }
}

#[test]
fn what_cannot_be_measured_is_refused_by_name() {
    let scratch = Scratch::new();
    scratch.png("labels.png", |at| (at % WIDTH / 6) as u8);
    scratch.write("sky.csv", "ra,dec\n150.1,2.2\n");
    scratch.write("hours.csv", "ra,dec\n10:00:01,+02:12:00\n");
    scratch.write("other.csv", "mag,flux\n1,2\n");
    for (words, status, cause) in [
        ("denoise a.png --regions labels.png --compare 1:7", 2, "none of the --regions is \"7\""),
        ("denoise a.png --regions labels.png --compare 1:1", 2, "twice"),
        ("denoise a.png --regions labels.png --compare 1:2 --background 2", 2, "is the --background"),
        ("deconvolve a.png --blur 1 --sources sky.csv", 1, "list x and y"),
        ("deconvolve a.png --blur 1 --sources hours.csv", 1, "decimal degrees"),
        ("deconvolve a.png --blur 1 --sources other.csv", 1, "needs columns x and y"),
        ("deconvolve a.png --blur auto", 1, "at least 32×32"),
        ("denoise a.png --crop 40:50,:", 1, "leaves nothing"),
    ] {
        scratch.quick(words).refuses(status, cause);
    }
}

#[test]
fn only_the_holes_of_a_clean_picture_change_and_made_up_holes_are_named_last() {
    let (scratch, is_hole) = (Scratch::new(), |at: usize| at % WIDTH == 7 && at / WIDTH > 2);
    scratch.png("scratched.png", |at| if is_hole(at) { 255 } else { grey(at) });
    scratch.png("mask.png", |at| u8::from(is_hole(at)));
    scratch.run("inpaint scratched.png --mask mask.png --backend cpu --out out").succeeds();
    let restored = image::load_from_memory(&scratch.read("out/restored.png")).unwrap();
    let pixels = restored.as_luma8().unwrap().as_raw();
    assert_eq!(pixels.len(), HEIGHT * WIDTH);
    for (at, pixel) in pixels.iter().enumerate() {
        assert!(pixel.abs_diff(grey(at)) <= if is_hole(at) { 5 } else { 0 }, "{pixel} at {at}");
    }
    let stderr = scratch.quick("inpaint a.png").succeeds().stderr.clone();
    let last = stderr.lines().rev().take(2).collect::<String>();
    assert!(last.contains("made up") && last.contains("--mask"), "{stderr}");
}
