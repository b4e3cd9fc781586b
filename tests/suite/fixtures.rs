//! Files that a released version wrote, which every later one must read. Add to them, and never replace one.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hld_gpu::{Array, Control, Event, Problem};
use serde_json::json;

use crate::common::Scratch;
use crate::library::{cpu, settings};

pub fn fixture_of(format: impl std::fmt::Display, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}")).join(name)
}

fn fixture(name: &str) -> PathBuf {
    fixture_of(1, name)
}

fn read(name: &str) -> Array {
    let file = npyz::NpyFile::new(std::fs::File::open(fixture(name)).unwrap()).unwrap();
    let shape: Vec<usize> = file.shape().iter().map(|&side| side as usize).collect();
    Array::new(&shape, file.into_vec().unwrap()).unwrap()
}

/// Compares the mean, the deviation and the 95% quantile with those of the unbroken run, in deviations.
fn assert_is_the_stored_result(maps: [&[f32]; 3], tolerances: [f32; 3]) {
    let std = read("std.npy");
    for ((name, map), tolerance) in ["mean.npy", "std.npy", "q95.npy"].into_iter().zip(maps).zip(tolerances) {
        assert_eq!(map.len(), std.values().len());
        for ((got, expected), std) in map.iter().zip(read(name).values()).zip(std.values()) {
            assert!((got - expected).abs() < tolerance * std, "{name}: {got} for {expected}");
        }
    }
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
    let run = json!({"beta": 100, "chains": 2, "shifts": 1, "burn_in": 100, "samples": 500, "thin": 200});
    let posterior = cpu().sample_with(&Problem::inpaint(read("input.npy")).unwrap(), &settings(run), &control).unwrap();
    // Other rounding may take the chains elsewhere, and 550 of the 1,000 draws are still to come: allow four errors.
    let error = 4.0 * (2.0 * 550f32).sqrt() / 1000.0;
    let maps = [&posterior.mean, &posterior.std, posterior.quantile(0.95).unwrap()].map(Array::values);
    assert_is_the_stored_result(maps, [error, error, 2.1 * error]);
    assert!(fractions.lock().unwrap()[0] > 0.1, "it started again");
}

#[test]
fn shares_of_format_1_merge() {
    let scratch = Scratch::new();
    assert!(
        scratch
            .command("merge --out merged")
            .args(["share-1", "share-0"].map(fixture))
            .output()
            .unwrap()
            .status
            .success()
    );
    let maps = ["mean", "std", "q95"].map(|name| scratch.npy(&format!("merged/{name}.npy")).1);
    assert_is_the_stored_result(maps.each_ref().map(Vec::as_slice), [1e-3; 3]);
}
