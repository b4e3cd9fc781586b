//! Linear instruments: their posteriors against a dense sampler, their defaults, and their warnings.

use std::f64::consts::TAU;

use hld_gpu::{Array, Engine, Matrix, Operators, Posterior, Problem};
use serde_json::json;

use crate::common::Scratch;
use crate::dense;
use crate::library::{COVERAGE, camera, cpu, engine, gpu, normals, scored, settings};

const SIDES: [usize; 2] = [4, 6];
const PIXELS: usize = 24;

/// The real or the imaginary part of an entry of the unitary Fourier transform.
fn wave([height, width]: [usize; 2], datum: usize, pixel: usize) -> f64 {
    let down = (datum / 2 / width * (pixel / width)) as f64 / height as f64;
    let angle = -TAU * (down + (datum / 2 % width * (pixel % width)) as f64 / width as f64);
    (if datum.is_multiple_of(2) { angle.cos() } else { angle.sin() }) / ((height * width) as f64).sqrt()
}

fn assert_is_dense(engine: &Engine, problem: Problem, data: &[f32], seen: impl Fn(usize, usize) -> f64) {
    let place = |index: usize| [index / SIDES[1], index % SIDES[1]];
    let problem = problem.with_regions(&Vec::from_iter((0..PIXELS).map(|pixel| u32::from(pixel < 9)))).unwrap();
    let basis = (PIXELS, |function, pixel| dense::haar(place(function), place(pixel)));
    let exact = dense::sample(data, seen, basis, &[(0..9).collect()]);
    dense::assert_matches(&engine.sample(&problem, &settings(dense::run())).unwrap(), &exact);
}

fn assert_both_are_dense(engine: &Engine) {
    let mut parts = normals(2 * PIXELS, 1);
    parts.chunks_mut(2).skip(1).step_by(3).for_each(|frequency| frequency.fill(f32::NAN));
    let problem = Problem::fourier(Array::new(&[SIDES[0], SIDES[1], 2], parts.clone()).unwrap()).unwrap();
    assert_is_dense(engine, problem, &parts, |datum, pixel| wave(SIDES, datum, pixel));

    let (mut data, values) = (normals(15, 2), normals(15 * PIXELS, 3));
    data[4] = f32::NAN;
    let entry = |row: usize, pixel: usize| {
        if (row + pixel * pixel).is_multiple_of(3) { 0.0 } else { 0.3 * values[row * PIXELS + pixel] }
    };
    let entries: Vec<_> = (0..15 * PIXELS).map(|at| (at % 15, at / 15, entry(at % 15, at / 15))).collect();
    let matrix = Matrix::sparse(15, PIXELS, &entries).unwrap();
    let problem = Problem::reconstruct(matrix, Array::new(&[3, 5], data.clone()).unwrap(), &SIDES).unwrap();
    assert_is_dense(engine, problem, &data, |row, pixel| entry(row, pixel).into());
}

#[test]
fn a_spectrum_and_a_matrix_match_a_dense_sampler() {
    assert_both_are_dense(&cpu());
}

#[test]
#[ignore = "needs a GPU adapter"]
fn so_do_they_on_the_device() {
    assert_both_are_dense(&gpu(Operators::Device));
}

const SIDE: usize = 32;
const NOISE: f32 = 0.02;

/// The noisy spectrum of a photograph, with NaN at the frequencies `(down, across)` that are not `kept`.
fn spectrum(truth: &Array, kept: impl Fn(usize, usize) -> bool) -> Vec<f32> {
    let part = |(datum, noise): (usize, f32)| {
        let sum: f64 = (0..SIDE * SIDE).map(|at| wave([SIDE; 2], datum, at) * f64::from(truth.values()[at])).sum();
        if kept(datum / 2 / SIDE, datum / 2 % SIDE) { sum as f32 + NOISE * noise } else { f32::NAN }
    };
    normals(2 * SIDE * SIDE, 5).into_iter().enumerate().map(part).collect()
}

fn is_low_or_scattered(down: usize, across: usize) -> bool {
    down.min(SIDE - down) + across.min(SIDE - across) < 8 || (7 * down + across * across).is_multiple_of(5)
}

fn reconstruct(parts: Vec<f32>, fields: serde_json::Value, truth: &Array) -> Posterior {
    scored(&Problem::fourier(Array::new(&[SIDE, SIDE, 2], parts).unwrap()).unwrap(), fields, truth)
}

fn error(image: &Array, truth: &Array) -> f32 {
    image.values().iter().zip(truth.values()).map(|(a, b)| (a - b).powi(2)).sum()
}

#[test]
fn the_defaults_find_the_noise_and_beat_least_squares_with_opposite_frequencies_and_without() {
    let truth = camera(120, 230, SIDE);
    let half = |down, across| across < SIDE / 2 && (across > 0 || down < SIDE / 2) && (down + across) % 7 != 6;
    for parts in [spectrum(&truth, is_low_or_scattered), spectrum(&truth, half)] {
        let posterior = reconstruct(parts, json!({}), &truth);
        let (summary, ratio) = (&posterior.summary, posterior.summary.beta.powf(-0.5) / f64::from(NOISE));
        assert!(summary.converged && summary.model_fits == Some(true), "{:?}", summary.warnings);
        assert!((0.6..1.6).contains(&ratio), "{ratio}");
        assert!(error(&posterior.mean, &truth) < 0.8 * error(&posterior.observed, &truth));
    }
}

#[test]
fn the_default_prior_covers_the_truth_neither_too_little_nor_too_much() {
    let truth = camera(120, 230, SIDE);
    let summary = reconstruct(spectrum(&truth, is_low_or_scattered), json!({"sigma": NOISE}), &truth).summary;
    assert!(COVERAGE.contains(&summary.coverage.unwrap()), "{:?}", summary.coverage);
}

#[test]
fn the_usual_slips_are_named() {
    let truth = camera(120, 230, SIDE);
    let sound = spectrum(&truth, is_low_or_scattered);
    let shifted =
        |at: usize| sound[((at / 2 / SIDE + SIDE / 2) % SIDE * SIDE + (at / 2 + SIDE / 2) % SIDE) * 2 + at % 2];
    let changed = |at: usize, value: f32| [&sound[..at], &[value], &sound[at + 1..]].concat();
    for (parts, sigma, words) in [
        ((0..sound.len()).map(shifted).collect(), NOISE, "undo an fftshift"),
        (sound.iter().map(|&part| if part.is_nan() { 0.0 } else { part }).collect(), NOISE, "exactly 0"),
        (changed(0, f32::NAN), NOISE, "mean of the image"),
        (changed(4, sound[4] + 1.0), NOISE, "outliers"),
        (spectrum(&truth, |_, _| true), NOISE / 4.0, "times the modelled noise"),
        (spectrum(&truth, |_, _| true), NOISE * 4.0, "times the modelled noise"),
    ] {
        let run = json!({"sigma": sigma, "chains": 4, "burn_in": 40, "samples": 40});
        let warnings = reconstruct(parts, run, &truth).summary.warnings;
        assert!(warnings.iter().any(|warning| warning.contains(words)), "{words}: {warnings:?}");
    }
}

#[test]
fn a_scan_that_is_narrower_than_its_object_gets_a_warning() {
    const WIDE: usize = 24;
    for (bins, is_truncated) in [(12, true), (WIDE, false)] {
        let entry = |angle: usize, pixel: usize| {
            let (sine, cosine) = (TAU * angle as f64 / 32.0).sin_cos();
            let [y, x] = [pixel / WIDE, pixel % WIDE].map(|along| along as f64 - 11.5);
            let bin = (y * sine + x * cosine + bins as f64 / 2.0).floor();
            (0.0..bins as f64).contains(&bin).then_some((angle * bins + bin as usize, pixel, 1.0))
        };
        let entries: Vec<_> = (0..16 * WIDE * WIDE).filter_map(|at| entry(at % 16, at / 16)).collect();
        let (mut data, truth) = (normals(16 * bins, 1), camera(120, 230, WIDE));
        entries.iter().for_each(|&(row, pixel, _)| data[row] += 20.0 * truth.values()[pixel]);
        let (matrix, data) = (Matrix::sparse(16 * bins, WIDE * WIDE, &entries), Array::new(&[16, bins], data));
        let problem = Problem::reconstruct(matrix.unwrap(), data.unwrap(), &[WIDE; 2]).unwrap();
        let run = settings(json!({"sigma": 1, "chains": 4, "burn_in": 4, "samples": 4}));
        let warnings = cpu().sample(&problem, &run).unwrap().summary.warnings;
        assert_eq!(warnings.iter().any(|warning| warning.contains("truncated")), is_truncated, "{warnings:?}");
    }
}

#[test]
fn the_maps_under_a_matrix_do_not_depend_on_how_its_chains_are_batched() {
    let matrix = Matrix::dense(&Array::new(&[40, 63], normals(40 * 63, 1)).unwrap()).unwrap();
    let problem = Problem::reconstruct(matrix, Array::new(&[40], normals(40, 2)).unwrap(), &[7, 9]).unwrap();
    let run = settings(json!({"sigma": 0.5, "chains": 21, "shifts": 3, "burn_in": 20, "samples": 20}));
    let [one, three] = [1, 3].map(|threads| {
        engine(hld_gpu::Backend::Cpu, |device| device.threads = Some(threads)).sample(&problem, &run).unwrap()
    });
    assert!(one.mean == three.mean && one.quantiles == three.quantiles);
}

#[test]
fn the_command_writes_every_format_and_refuses_what_does_not_fit() {
    let scratch = Scratch::new();
    scratch.write_npy("m.npy", &[24, 30], normals(720, 1));
    scratch.write_npy("d.npy", &[3, 4, 2], normals(24, 2));
    for format in ["npy", "tiff", "fits"] {
        scratch
            .quick(&format!("reconstruct d.npy --matrix m.npy --shape 5,6 --format {format} --out {format}"))
            .succeeds();
    }
    assert_eq!([scratch.npy("npy/observed.npy").0, scratch.npy("npy/residual.npy").0], [vec![5, 6], vec![3, 4, 2]]);
    scratch.quick("reconstruct d.npy --matrix m.npy --shape 30 --out signal").succeeds();
    scratch.quick("reconstruct d.npy --matrix m.npy --shape 6,6").refuses(1, "30 columns, but --shape [6, 6] has 36");
    scratch.quick("reconstruct d.npy --matrix a.png --shape 5,6").refuses(1, "scipy.sparse.save_npz");
    scratch.quick("reconstruct d.npy --matrix m.npy").refuses(2, "--shape");
    scratch.quick("reconstruct d.npy").refuses(2, "--fourier");
    scratch.quick("reconstruct d.npy --fourier").refuses(1, "complex");
}
