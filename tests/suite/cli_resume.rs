//! Runs that are stopped by a signal and resumed.

#![cfg(unix)]

use std::process::Child;
use std::time::{Duration, Instant};

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::common::{Finished, Scratch};

/// Long enough for many checkpoints.
pub const LONG: &str = "--backend cpu --threads 1 --chains 16 --shifts 2 --burn-in 1000 --samples 400 --thin 10";

pub fn start(scratch: &Scratch, words: &str) -> Child {
    scratch.command(&format!("{words} {LONG} --checkpoint-every 0.01")).spawn().unwrap()
}

/// Sends `signals` once `file` exists, and waits for the end.
pub fn stop(scratch: &Scratch, mut child: Child, file: &str, signals: &[&str]) -> Finished {
    while !scratch.has(file) {
        assert_eq!(child.try_wait().unwrap(), None, "the run ended without writing {file}");
        std::thread::sleep(Duration::from_millis(1));
    }
    let line: String = signals.iter().map(|signal| format!("kill -{signal} {};", child.id())).collect();
    scratch.bash(&line).succeeds();
    child.wait_with_output().unwrap().into()
}

#[test]
fn a_run_that_is_interrupted_and_resumed_gives_the_maps_of_an_unbroken_one() {
    let scratch = Scratch::new();
    let run = |flags: &str| scratch.run(&format!("inpaint a.png {LONG} {flags}"));
    run("--out whole").succeeds();
    // Two signals at once are what `timeout` sends.
    for signals in [&["INT"][..], &["TERM", "INT"]] {
        let child = start(&scratch, "inpaint a.png --out out");
        stop(&scratch, child, "out/checkpoint.hldc", signals).exits(130).says("--resume");
        assert_eq!(scratch.list("out"), ["checkpoint.hldc"]);

        run("--out out").refuses(1, "--resume");
        run("--out out --resume --quiet --seed 1").refuses(1, "checkpoint");
        run("--out out --resume").succeeds();
        assert_eq!(scratch.list("out"), scratch.list("whole"));
        assert_eq!(scratch.hashes("out", ".npy"), scratch.hashes("whole", ".npy"));
        std::fs::remove_dir_all(scratch.path("out")).unwrap();
    }
}

#[test]
fn a_second_signal_ends_a_run_that_is_stuck() {
    let scratch = Scratch::new();
    scratch.bash("mkfifo stuck.png").succeeds();
    let mut child = start(&scratch, "denoise stuck.png a.png");
    // This returns once the run has opened the pipe, from which it then waits to read.
    let _pipe = std::fs::File::create(scratch.path("stuck.png")).unwrap();
    let status = (0..500).find_map(|_| {
        scratch.bash(&format!("kill -INT {}; sleep 0.05", child.id())).succeeds();
        child.try_wait().unwrap()
    });
    assert_eq!(status.unwrap().code(), Some(130));
}

#[test]
fn a_damaged_checkpoint_is_refused_and_force_starts_again() {
    let scratch = Scratch::new();
    stop(&scratch, start(&scratch, "inpaint a.png"), "a.hld/checkpoint.hldc", &["INT"]).exits(130);
    let mut bytes = scratch.read("a.hld/checkpoint.hldc");
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    scratch.write("a.hld/checkpoint.hldc", &bytes);
    scratch.run(&format!("inpaint a.png {LONG} --resume --quiet")).refuses(1, "checkpoint");
    assert_eq!(scratch.read("a.hld/checkpoint.hldc"), bytes);
    scratch.quick("inpaint a.png --force").succeeds();
    assert!(!scratch.has("a.hld/checkpoint.hldc"));
}

#[test]
fn an_interrupted_batch_starts_no_further_input_and_resumes_where_it_was() {
    let scratch = Scratch::new();
    ["b.png", "c.png"].iter().for_each(|name| scratch.write(name, scratch.read("a.png")));
    let batch = "inpaint a.png b.png c.png";
    stop(&scratch, start(&scratch, batch), "b.hld/checkpoint.hldc", &["TERM"]).exits(130);
    assert!(scratch.has("a.hld/summary.json") && !scratch.has("c.hld"));
    scratch.run(&format!("{batch} {LONG} --resume")).succeeds().says("skipped");
    assert_eq!(scratch.hashes("b.hld", ".npy"), scratch.hashes("a.hld", ".npy"));
}

#[test]
fn after_kills_at_random_moments_a_summary_always_marks_a_whole_result() {
    let scratch = Scratch::new();
    let started = Instant::now();
    scratch.run(&format!("inpaint a.png {LONG} --out whole")).succeeds();
    let duration = started.elapsed();
    scratch.quick("inpaint a.png --out out --seed 1 --quantiles 0.25").succeeds();
    let [old, new] = ["out", "whole"].map(|folder| scratch.hashes(folder, ".npy"));

    let forced = "inpaint a.png --out out --force --resume";
    assert_eq!(stop(&scratch, start(&scratch, forced), "out/checkpoint.hldc", &["KILL"]).status, None);
    assert_eq!(scratch.hashes("out", ".npy"), old);

    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for kill in 0..9 {
        let mut child = start(&scratch, forced);
        if kill < 8 {
            std::thread::sleep(duration.mul_f64(rng.random_range(0.0..0.25)));
        } else {
            // The last kill falls while the files are written.
            while !scratch.has("out/.hld-staging/mean.npy") && child.try_wait().unwrap().is_none() {
                std::thread::yield_now();
            }
        }
        child.kill().unwrap();
        let done = Finished::from(child.wait_with_output().unwrap());
        assert!(matches!(done.status, None | Some(0)), "{done:?}");
        if scratch.has("out/summary.json") {
            assert_eq!(&scratch.hashes("out", ".npy"), if scratch.summary("out")["chains"] == 4 { &old } else { &new });
        }
    }
    scratch.run(&format!("{forced} {LONG}")).succeeds();
    assert_eq!(scratch.hashes("out", ".npy"), new);
    assert_eq!(scratch.list("out"), scratch.list("whole"));
}
