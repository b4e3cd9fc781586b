//! Volumes, finer maps and region sums against a dense sampler, and blocks against a whole run.

use hld_gpu::{Array, Engine, Operators, Problem, Psf};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::common::Scratch;
use crate::dense;
use crate::library::{cpu, gpu, settings};

const SIDE: usize = 4;
const VOXELS: usize = SIDE * SIDE * SIDE;
/// Each tap with its offset along the three axes. No two axes are alike.
const TAPS: [([isize; 3], f64); 4] = [([0, 0, 0], 0.6), ([1, 0, 0], 0.2), ([0, -1, 0], 0.12), ([-1, 0, 1], 0.08)];

fn place(voxel: usize) -> [usize; 3] {
    [voxel / SIDE / SIDE, voxel / SIDE % SIDE, voxel % SIDE]
}

fn label(voxel: usize) -> u32 {
    [0, 7, 7, 900][place(voxel)[0].max(place(voxel)[2])]
}

fn assert_is_the_dense_posterior(engine: &Engine) {
    let mut kernel = vec![0.0; 27];
    TAPS.iter().for_each(|([z, y, x], weight)| kernel[(13 + 9 * z + 3 * y + x) as usize] = *weight as f32);
    let blur = |to: usize, from: usize| {
        let reaches = |by: &[isize; 3]| {
            (0..3).all(|axis| {
                (place(from)[axis] as isize + by[axis]).rem_euclid(SIDE as isize) == place(to)[axis] as isize
            })
        };
        TAPS.iter().filter(|tap| reaches(&tap.0)).map(|tap| tap.1).sum::<f64>()
    };
    let data: Vec<f32> = (0..VOXELS).map(|at| (at * 37 % 11) as f32 / 4.0 - 0.5).collect();
    let psf = Psf::new(&Array::new(&[3, 3, 3], kernel).unwrap()).unwrap();
    let problem = Problem::deconvolve(Array::new(&[SIDE; 3], data.clone()).unwrap(), &psf).unwrap();
    let problem = problem.with_regions(&Vec::from_iter((0..VOXELS).map(label))).unwrap();
    let sums = [7, 900].map(|own| (0..VOXELS).filter(|&voxel| label(voxel) == own).collect());
    let exact =
        dense::sample(&data, blur, (VOXELS, |function, voxel| dense::haar(place(function), place(voxel))), &sums);
    dense::assert_matches(&engine.sample(&problem, &settings(dense::run())).unwrap(), &exact);
}

#[test]
fn a_blurred_volume_and_its_sums_match_a_dense_sampler() {
    assert_is_the_dense_posterior(&cpu());
}

#[test]
#[ignore = "needs a GPU adapter"]
fn so_do_they_on_the_device() {
    assert_is_the_dense_posterior(&gpu(Operators::Device));
}

#[test]
fn data_that_are_means_over_blocks_pin_those_means_and_nothing_finer() {
    let data = Array::new(&[6, 8], (0..48).map(|at| (at * 37 % 11) as f32 / 4.0).collect()).unwrap();
    for factor in [2, 3] {
        let width = 8 * factor;
        let labels = Vec::from_iter(
            (0..48 * factor * factor).map(|at| (1 + at / width / factor * 8 + at % width / factor) as u32),
        );
        let problem =
            Problem::denoise(data.clone()).unwrap().with_upscale(factor).unwrap().with_regions(&labels).unwrap();
        let run = json!({"sigma": 0.05, "lambda": 0.002, "levels": 0, "chains": 16, "burn_in": 400, "samples": 200, "thin": 8});
        let posterior = cpu().sample(&problem, &settings(run)).unwrap();
        assert_eq!(posterior.mean.shape(), [6 * factor, width]);
        for (sum, &datum) in posterior.regions.iter().zip(data.values()) {
            let [mean, std] = [sum.mean, sum.std].map(|figure| figure / (factor * factor) as f64);
            // The slope of the prior moves a mean by at most lambda for each of its pixels.
            let error = 4.5 * 0.05 / sum.ess.min(3200.0).sqrt() + 0.02 * 0.05;
            assert!((mean - f64::from(datum)).abs() < error + 0.002 * (factor * factor) as f64, "{sum:?} for {datum}");
            assert!((std - 0.05).abs() < error, "{sum:?}");
        }
        assert!(posterior.std.values().iter().all(|&std| std > 0.2));
    }
}

#[test]
fn blocks_give_the_whole_run_and_can_be_shared_out() {
    const SIDES: [usize; 2] = [96, 256];
    let scratch = Scratch::new();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let scene = |at: usize| ((at / SIDES[1]) as f32 / 9.0).sin() * ((at % SIDES[1]) as f32 / 13.0).cos();
    let pixels = 0..SIDES[0] * SIDES[1];
    let shape = SIDES.map(|side| side as u64);
    scratch.write_npy("b.npy", &shape, pixels.clone().map(|at| scene(at) + random.random_range(-0.17..0.17)));
    scratch.write_npy("rows.npy", &shape, pixels.clone().map(|at| (at / SIDES[1] / 24) as f32));
    let run = "deconvolve b.npy --blur 0.8 --sigma 0.1 --lambda 0.1 --levels 2 --regions rows.npy --backend cpu --chains 4 \
               --burn-in 100 --samples 150 --thin 3";
    scratch.run(&format!("{run} --out whole --seed 1")).succeeds();
    let cut = format!("{run} --memory 13M");
    scratch.run(&format!("{cut} --out cut")).succeeds().says("overlapping blocks");
    assert!(scratch.summary("cut")["blocks"].as_u64() > Some(1) && scratch.summary("whole")["blocks"].is_null());

    let map = |name: &str| scratch.npy(&format!("{name}.npy")).1;
    let [whole, mean, std, ess] = ["whole/mean", "cut/mean", "whole/std", "whole/ess"].map(map);
    // Along a seam, whole rows or columns would be off.
    for (lines, line_of) in [(SIDES[0], (|at| at / SIDES[1]) as fn(usize) -> usize), (SIDES[1], |at| at % SIDES[1])] {
        let (mut squares, mut errors) = (vec![0.0; lines], vec![0.0; lines]);
        for at in pixels.clone() {
            squares[line_of(at)] += ((whole[at] - mean[at]) / std[at]).powi(2);
            errors[line_of(at)] += 2.0 / ess[at];
        }
        // Neighbours share a block of 4 pixels, which leaves a quarter as many independent squares.
        let length = (pixels.len() / lines) as f32;
        let allowed = |error: &f32| error * (1.0 + 4.5 * (8.0 / length).sqrt()) + 0.01 * length;
        assert!(squares.iter().zip(&errors).all(|(square, error)| *square < allowed(error)), "{squares:?}");
    }

    (0..2).for_each(|index| _ = scratch.run(&format!("{cut} --shard {index}/2 --out s{index}")).succeeds());
    scratch.run("merge s1 s0 --out joined").succeeds();
    assert!(map("joined/mean").iter().zip(&mean).zip(&std).all(|((a, b), std)| (a - b).abs() < 1e-3 * std));
    let sums = |folder: &str| -> Vec<f64> {
        let table = String::from_utf8(scratch.read(&format!("{folder}/regions.csv"))).unwrap();
        assert!(table.starts_with("label,pixels,mean,std,q05,q50,q95,ess,") && table.contains("\n1,6144,"), "{table}");
        table.lines().skip(1).map(|row| row.split(',').nth(3).unwrap().parse().unwrap()).collect()
    };
    for ((whole, cut), joined) in sums("whole").into_iter().zip(sums("cut")).zip(sums("joined")) {
        assert!(
            (cut / whole - 1.0).abs() < 4.5 / 300f64.sqrt() && (joined / cut - 1.0).abs() < 1e-3,
            "{whole} {cut} {joined}"
        );
    }
}

#[test]
fn a_stack_is_a_volume_when_a_flag_or_the_psf_says_so() {
    let scratch = Scratch::new();
    scratch.write_npy("v.npy", &[4, 8, 10], (0..320).map(|at| (at * 37 % 11) as f32 / 11.0));
    scratch.write_npy("psf.npy", &[3, 1, 5], (0..15).map(|at| if at == 7 { 20.0 } else { 1.0 }));
    scratch.write_npy("flat.npy", &[8, 10], (0..80).map(|at| f32::from(at == 33)));
    let optics = "--psf confocal --na 1.2 --wavelength 500 --voxel 0.5,0.2,0.2";
    for (words, shape) in [
        ("denoise v.npy --volume --upscale 2", [4, 16, 20]),
        ("inpaint v.npy --volume --mask flat.npy --regions flat.npy", [4, 8, 10]),
        ("deconvolve v.npy --psf psf.npy --save-draws 2", [4, 8, 10]),
        (&format!("deconvolve v.npy {optics} --simulate"), [4, 8, 10]),
    ] {
        scratch.quick(&format!("{words} --force")).succeeds();
        assert_eq!(scratch.npy("v.hld/mean.npy").0, shape, "{words}");
        assert_eq!(String::from_utf8_lossy(&scratch.read("v.hld/report.html")).matches("data-slice=").count(), 4);
    }
    scratch.quick("deconvolve v.npy --psf psf.npy --regions flat.npy --force").succeeds().says("reach a face");
    scratch.quick("denoise v.npy --out no").refuses(1, "--volume");
    scratch.quick("denoise flat.npy --volume").refuses(1, "needs a stack");
    scratch.quick("denoise flat.npy --regions psf.npy").refuses(1, "regions");
    scratch.quick("deconvolve v.npy --psf widefield --na 1.2 --wavelength 500 --out no").refuses(2, "--voxel");
    scratch.quick("denoise v.npy --volume --wavelet db4 --out no").refuses(2, "volume");
}
