//! Checkpoints and shares whose content is wrong although their hash is right. `HLD_FUZZ_CASES` makes a long run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hld_gpu::{Array, Control, Event, Problem, Psf, Shard};
use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::library::{cpu, settings};

const SEAL: usize = 32;

fn pointers(value: &Value, pointer: String, all: &mut Vec<String>) {
    match value {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, value)| pointers(value, format!("{pointer}/{key}"), all))
        }
        Value::Array(items) => {
            (0..items.len().min(3)).for_each(|at| pointers(&items[at], format!("{pointer}/{at}"), all))
        }
        _ => {}
    }
    all.push(pointer);
}

/// With one value of its header changed, or one byte after that, and sealed again.
fn forge(file: &[u8], random: &mut ChaCha8Rng) -> (Vec<u8>, String) {
    let start = file.iter().position(|&byte| byte == b'\n').unwrap() + 1;
    let end = start + 8 + u64::from_le_bytes(file[start..][..8].try_into().unwrap()) as usize;
    let mut header: Value = serde_json::from_slice(&file[start + 8..end]).unwrap();
    let mut rest = file[end..file.len() - SEAL].to_vec();
    let change = if random.random_bool(0.3) {
        let at = random.random_range(0..rest.len());
        rest[at] = *[0, 1, 0x7F, 0x80, 0xFF].choose(random).unwrap();
        format!("byte {at} = {}", rest[at])
    } else {
        let mut all = Vec::new();
        pointers(&header, String::new(), &mut all);
        let pointer = all.into_iter().choose(random).unwrap();
        let value = header.pointer_mut(&pointer).unwrap();
        match value {
            Value::Array(items) if random.random() => items.extend(items.first().cloned()),
            Value::Array(items) => _ = items.pop(),
            Value::Bool(flag) => *flag = !*flag,
            _ => {
                *value = json!([0, 1, 2, 3, 1000, u32::MAX, u64::MAX, -1, null])
                    .as_array()
                    .unwrap()
                    .choose(random)
                    .unwrap()
                    .clone()
            }
        }
        format!("{pointer} = {:.60}", value.to_string())
    };
    let header = header.to_string();
    let body = [&file[..start], &(header.len() as u64).to_le_bytes(), header.as_bytes(), &rest].concat();
    ([&body[..], blake3::hash(&body).as_bytes()].concat(), change)
}

/// Gives each forgery to `open`, which tells whether it was accepted. It must neither panic nor accept them all.
fn try_forgeries(file: &[u8], open: impl Fn(&[u8]) -> bool) {
    let long = std::env::var("HLD_FUZZ_CASES").ok().map(|cases| cases.parse::<usize>().unwrap());
    let mut random = ChaCha8Rng::seed_from_u64(long.unwrap_or(0) as u64);
    assert!(open(file));
    let (mut refusals, mut panics) = (0, std::collections::BTreeSet::new());
    for _ in 0..long.unwrap_or(200) {
        let (forged, change) = forge(file, &mut random);
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| open(&forged))) {
            Ok(is_accepted) => refusals += usize::from(!is_accepted),
            Err(_) => _ = panics.insert(change),
        }
    }
    assert!(panics.is_empty() && refusals > 0, "{panics:#?}");
}

fn problem() -> Problem {
    let image = Array::new(&[8, 8], (0..64).map(|at| (at * 37 % 11) as f32 / 11.0).collect()).unwrap();
    Problem::deconvolve(image, &Psf::gaussian(0.5).unwrap()).unwrap().with_regions(&[1; 64]).unwrap()
}

fn run() -> Value {
    json!({"sigma": 0.1, "prior": "l1", "shifts": 2, "chains": 4, "burn_in": 10, "samples": 10, "thin": 1, "save_draws": 2})
}

#[test]
fn a_forged_share_is_merged_or_refused() {
    let folder = tempfile::tempdir().unwrap();
    let paths = ["0", "1"].map(|name| folder.path().join(name));
    for (index, path) in paths.iter().enumerate() {
        cpu()
            .sample_shard(&problem(), &settings(run()), &Control::default(), Shard::new(index, 2).unwrap(), path)
            .unwrap();
    }
    try_forgeries(&std::fs::read(&paths[0]).unwrap(), |file| {
        std::fs::write(&paths[0], file).unwrap();
        hld_gpu::merge(&paths).is_ok()
    });
}

#[test]
fn a_forged_checkpoint_is_resumed_or_refused() {
    let (folder, engine) = (tempfile::tempdir().unwrap(), cpu());
    let path = folder.path().join("checkpoint");
    // A forged schedule may be sound and endless, so every run is stopped after a few reports.
    let stopped_after = |reports: usize| {
        let (stop, count) = (Arc::new(AtomicBool::new(false)), std::sync::atomic::AtomicUsize::new(0));
        let control = Control::default().checkpoint(&path, Duration::MAX).resume(true).cancel_on(stop.clone());
        let control = control.on_event(move |event| {
            if matches!(event, Event::Progress { .. }) && count.fetch_add(1, Ordering::Relaxed) >= reports {
                stop.store(true, Ordering::Relaxed);
            }
        });
        engine.sample_with(&problem(), &settings(run()), &control)
    };
    assert!((0..50).any(|reports| stopped_after(reports).is_err() && path.exists()));
    try_forgeries(&std::fs::read(&path).unwrap(), |file| {
        std::fs::write(&path, file).unwrap();
        stopped_after(20).is_ok()
    });
}
