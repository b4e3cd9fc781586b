//! Results in parts: the frames of a film, and the pieces of data that are larger than the memory.

use std::fs;

use crate::common::Scratch;
use crate::fixtures::fixture_of;
use crate::library::{mean, normals};

const FRAMES: usize = 4;
const SIDE: usize = 32;
const FILM: &str = "denoise frames --series --regions labels.npy";

/// A disc that moves so many pixels across in each frame.
fn is_in_cell(frame: usize, at: usize, speed: usize) -> bool {
    ((at / SIDE) as f32 - 15.0).hypot((at % SIDE) as f32 - (9 + speed * frame) as f32) < 5.0
}

fn brightness(frame: usize) -> f32 {
    0.8f32.powi(frame as i32)
}

/// With noise of 0.05. Their numbers are in another order than their names. The labels follow the cell, and 2 is empty.
fn film(speed: usize) -> Scratch {
    let scratch = Scratch::new();
    for frame in 0..FRAMES {
        let noise = normals(SIDE * SIDE, frame as u64).into_iter().enumerate();
        let values =
            noise.map(|(at, own)| 0.2 + brightness(frame) * f32::from(is_in_cell(frame, at, speed)) + 0.05 * own);
        scratch.write_npy(&format!("frames/t{}.npy", frame + 8), &[SIDE as u64; 2], values);
    }
    let label = |frame: usize, at: usize| if at < 4 * SIDE { 2.0 } else { f32::from(is_in_cell(frame, at, speed)) };
    let labels = (0..FRAMES * SIDE * SIDE).map(|at| label(at / (SIDE * SIDE), at % (SIDE * SIDE)));
    scratch.write_npy("labels.npy", &[FRAMES, SIDE, SIDE].map(|side| side as u64), labels);
    scratch.write_npy("first.npy", &[SIDE as u64; 2], (0..SIDE * SIDE).map(|at| label(0, at)));
    scratch
}

fn follows_the_cell(flags: &str) {
    let scratch = film(3);
    let finished = scratch.run(&format!("{FILM} --background 2 --effort quick {flags}"));
    assert!(!finished.succeeds().stderr.contains("moves"), "{}", finished.stderr);
    assert_eq!(scratch.npy("frames.hld/mean.npy").0, [FRAMES, SIDE, SIDE].map(|side| side as u64));
    let column = |name| scratch.column::<f32>("frames.hld/regions.csv", name).into_iter().step_by(2);
    assert!(column("frame").eq([1.0, 2.0, 3.0, 4.0]));
    // The plain averages of the 69 and 128 noisy pixels err by this much.
    let error = 0.05 * (1.0 / 69.0 + 1.0 / 128.0f32).sqrt();
    for (frame, (average, std)) in column("average").zip(column("average_std")).enumerate() {
        assert!((average - brightness(frame)).abs() < 4.0 * error, "{average} in frame {frame}");
        assert!((0.3..1.5).contains(&(std / error)), "{std}");
    }
    let noise = scratch.npy("frames.hld/noise.npy").1;
    assert!(noise.iter().all(|own| *own == noise[0]) && (noise[0] / 0.05 - 1.0).abs() < 0.1, "{}", noise[0]);
    assert!(scratch.has("frames.hld/course.png") && scratch.summary("frames.hld")["frames"] == FRAMES);
}

#[test]
fn a_film_has_one_camera_and_follows_a_cell_that_moves_and_fades() {
    follows_the_cell("--backend cpu");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_film_on_the_device_does_the_same() {
    follows_the_cell("--backend gpu");
}

#[test]
fn a_cell_that_leaves_its_outline_gets_a_warning() {
    let warns = |speed| {
        film(speed)
            .quick("denoise frames --series --regions first.npy")
            .succeeds()
            .stderr
            .contains("moves by up to 6 pixels")
    };
    assert_eq!([0, 2].map(warns), [false, true]);
}

#[test]
fn shards_divide_the_frames_and_merge_into_the_same_folder() {
    let (scratch, run) = (film(3), format!("{FILM} --compare 1:2"));
    scratch.quick(&format!("{run} --out whole")).succeeds();
    (0..3).for_each(|shard| _ = scratch.quick(&format!("{run} --shard {shard}/3 --out {shard}")).succeeds());
    scratch.run("merge 0 2 --out merged").refuses(1, "missing share 1/3");
    scratch.run("merge 2 0 1 --out merged").succeeds();
    assert_eq!(scratch.list("merged"), scratch.list("whole"));
    [".npy", ".csv"].iter().for_each(|own| assert_eq!(scratch.hashes("merged", own), scratch.hashes("whole", own)));

    let (name, mut bytes) = ("1/parts.hldp/0000001.mean.npy", scratch.read("1/parts.hldp/0000001.mean.npy"));
    bytes[300] ^= 1;
    scratch.write(name, bytes);
    scratch.run("merge 2 0 1 --out damaged").refuses(1, "has changed");
}

#[test]
#[cfg(unix)]
fn a_film_that_is_interrupted_resumes_at_its_frame() {
    use crate::cli_resume::{LONG, start, stop};
    let (scratch, words) = (film(0), "denoise frames --series --prior l1 --plain --crop 8:20,:16");
    let run = |flags: &str| scratch.run(&format!("{words} {LONG} {flags}"));
    run("--out whole").succeeds();
    stop(&scratch, start(&scratch, &format!("{words} --out out")), "out/parts.hldp/0000002.hldc", &["INT"]).exits(130);
    run("--out out").refuses(1, "--resume");
    run("--out out --resume --quiet --seed 1").refuses(1, "other data or settings");
    assert!(!run("--out out --resume").succeeds().says("frame 4").stderr.contains("] frame 2"));
    assert_eq!(scratch.list("out"), scratch.list("whole"));
    assert_eq!(scratch.hashes("out", ".npy"), scratch.hashes("whole", ".npy"));
    run("--out out --resume").succeeds().says("already finished");
}

#[test]
fn stored_shares_of_a_film_merge() {
    let (scratch, stored) = (Scratch::new(), |name: &str| fixture_of("8-parts", name));
    let merged = scratch.command("merge --out merged").args(["1", "0"].map(stored)).output().unwrap();
    assert!(merged.status.success(), "{merged:?}");
    for name in ["mean.npy", "regions.csv", "contrasts.csv"] {
        assert_eq!(scratch.read(&format!("merged/{name}")), fs::read(stored(name)).unwrap(), "{name}");
    }
}

#[test]
fn what_a_film_cannot_have_is_refused_by_name() {
    let scratch = film(0);
    scratch.write_npy("three.npy", &[3, SIDE as u64, SIDE as u64], vec![1.0; 3 * SIDE * SIDE]);
    for (flags, status, cause) in [
        ("--save-draws 2", 2, "--save-draws"),
        ("--model m", 2, "--model"),
        ("--regions three.npy", 1, "have 4 frames"),
    ] {
        scratch.quick(&format!("denoise frames --series {flags}")).refuses(status, cause);
    }
    scratch.quick("denoise a.png frames/t8.npy --series --quiet").exits(1).says("frame 2 has shape");
}

/// Under Haar with one grid, tiles of 8 are independent, so pieces have the very posterior of the whole.
#[test]
fn pieces_have_the_maps_of_a_whole_run_and_pass_through_zarr() {
    let (scratch, [height, width]) = (Scratch::new(), [520, 700]);
    let light = |at: usize| (at / width / 50 + at % width / 37) as f32 % 3.0;
    let values = normals(height * width, 0).into_iter().enumerate().map(|(at, own)| light(at) + 0.1 * own);
    scratch.write_npy("large.npy", &[height as u64, width as u64], values);
    let run = "--sigma 0.1 --lambda 0.1 --levels 3 --sampler gibbs --burn-in 4 --samples 8 --thin 1";
    scratch.quick(&format!("denoise large.npy {run} --format zarr --out whole")).succeeds();
    let run = format!("denoise whole/observed.ome.zarr {run}");
    scratch.quick(&format!("{run} --memory 24M --format zarr --out cut")).succeeds().says("overlapping pieces");
    assert!(scratch.summary("cut")["pieces"].as_u64() > Some(3) && !scratch.has("cut/parts.hldp"));
    let read = |stem: &str| {
        scratch
            .quick(&format!("denoise cut/{stem}.ome.zarr --sigma 0.1 --lambda 1 --burn-in 1 --samples 4 --out {stem}"))
            .succeeds();
        scratch.npy(&format!("{stem}/observed.npy"))
    };
    assert_eq!(read("observed"), scratch.npy("large.npy"));
    // The mode has no Monte Carlo error.
    let gaps = read("map").1.into_iter().zip(scratch.npy("whole/map.npy").1).map(|(a, b)| (a - b).abs());
    assert!(gaps.clone().all(|gap| gap < 1e-3), "{}", mean(gaps));
    scratch.quick(&format!("{run} --memory 24M --boundary periodic")).refuses(2, "periodic");
}
