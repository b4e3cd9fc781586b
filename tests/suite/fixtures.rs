//! Files that a released version wrote, which every later one must read. Add to them, and never replace one.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hld_gpu::{Array, Control, Event, Posterior, Problem};
use serde_json::json;

use crate::library::{cpu, settings};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1").join(name)
}

fn read(name: &str) -> Array {
    let file = npyz::NpyFile::new(std::fs::File::open(fixture(name)).unwrap()).unwrap();
    let shape: Vec<usize> = file.shape().iter().map(|&side| side as usize).collect();
    Array::new(&shape, file.into_vec().unwrap()).unwrap()
}

/// The stored maps are those of the unbroken run. Other processors round differently, but the same noise keeps the
/// chains together: fresh noise would miss by ten times this.
fn assert_is_the_stored_result(posterior: &Posterior) {
    let std = read("std.npy");
    for (name, map) in
        [("mean.npy", &posterior.mean), ("std.npy", &posterior.std), ("q95.npy", posterior.quantile(0.95).unwrap())]
    {
        for ((got, expected), std) in map.values().iter().zip(read(name).values()).zip(std.values()) {
            assert!((got - expected).abs() < 0.005 * std, "{name}: {got} for {expected}");
        }
    }
}

fn problem() -> Problem {
    Problem::inpaint(read("input.npy")).unwrap()
}

fn run() -> serde_json::Value {
    json!({"beta": 100, "chains": 2, "shifts": 1, "burn_in": 100, "samples": 500, "thin": 200})
}

#[test]
fn a_checkpoint_of_format_1_resumes() {
    let (folder, fractions) = (tempfile::tempdir().unwrap(), Arc::new(Mutex::new(Vec::new())));
    let (path, seen) = (folder.path().join("checkpoint.hldc"), fractions.clone());
    std::fs::copy(fixture("checkpoint.hldc"), &path).unwrap();
    let control = Control::default().checkpoint(path, Duration::MAX).resume(true).on_event(move |event| {
        if let Event::Progress { fraction, .. } = event {
            seen.lock().unwrap().push(*fraction);
        }
    });
    assert_is_the_stored_result(&cpu().sample_with(&problem(), &settings(run()), &control).unwrap());
    assert!(fractions.lock().unwrap()[0] > 0.1, "it started again");
}

#[test]
fn shares_of_format_1_merge() {
    assert_is_the_stored_result(&hld_gpu::merge(&["share-1.hlds", "share-0.hlds"].map(fixture)).unwrap());
}
