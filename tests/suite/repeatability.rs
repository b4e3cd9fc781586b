//! The same seed gives the same maps, however the work is cut up.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use hld_gpu::{Backend, Control, Engine, Error, Operators, Posterior, Problem, Psf, Settings, Shard};
use serde_json::json;

use crate::library::*;

fn damaged(side: usize) -> hld_gpu::Array {
    punch(&add_noise(camera(60, 160, side), 0.05, 1), |y, x| (y / 3 + x / 5) % 4 == 0)
}

fn problems() -> [Problem; 2] {
    [Problem::inpaint(damaged(45)), Problem::deconvolve(damaged(24), &Psf::gaussian(1.0).unwrap())].map(Result::unwrap)
}

#[track_caller]
fn assert_identical(a: &Posterior, b: &Posterior) {
    assert!(a.mean == b.mean && a.std == b.std && a.quantiles == b.quantiles && a.mode == b.mode);
    assert!(a.ess == b.ess && a.rhat == b.rhat && a.draws == b.draws && a.summary.lambda == b.summary.lambda);
}

/// Every map agrees to `tolerance` deviations.
#[track_caller]
fn assert_near(a: &Posterior, b: &Posterior, tolerance: f32) {
    let quantiles = a.quantiles.iter().zip(&b.quantiles).map(|(a, b)| (&a.1, &b.1));
    for (ours, theirs) in quantiles.chain([(&a.mean, &b.mean), (&a.std, &b.std)]) {
        let errors =
            ours.values().iter().zip(theirs.values()).zip(a.std.values()).map(|((a, b), std)| (a - b).abs() / std);
        let worst = errors.max_by(f32::total_cmp).unwrap();
        assert!(worst <= tolerance, "{worst} deviations");
    }
}

fn check_threads_and_waves(backend: Backend, operators: Operators, settings: &Settings, memory: u64) {
    let engines = [(1, None), (3, Some(memory))].map(|(threads, memory)| {
        engine(backend, |device| (device.threads, device.memory, device.operators) = (Some(threads), memory, operators))
    });
    for problem in problems() {
        let [a, b] = engines.each_ref().map(|engine| engine.sample(&problem, settings).unwrap());
        assert_identical(&a, &b);
    }
}

#[test]
fn threads_and_waves_change_no_bit() {
    check_threads_and_waves(Backend::Cpu, Operators::Device, &settings(json!({"save_draws": 3})), 6 << 20);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn threads_and_waves_change_no_bit_on_the_gpu() {
    let short = settings(json!({"chains": 8, "shifts": 4, "burn_in": 20, "samples": 12, "save_draws": 3}));
    for operators in [Operators::Device, Operators::Host] {
        check_threads_and_waves(Backend::Gpu, operators, &short, 6 << 20);
    }
}

#[test]
fn another_seed_gives_other_draws() {
    let [a, b] = [0u64, 1 << 32]
        .map(|seed| cpu().sample(&problems()[0], &settings(json!({"seed": seed, "samples": 4}))).unwrap());
    assert!(a.mean.values().iter().zip(b.mean.values()).all(|(a, b)| a != b));
}

#[test]
fn cutting_an_image_into_regions_changes_no_bit() {
    let (problem, fixed) =
        (Problem::inpaint(damaged(200)).unwrap(), settings(json!({"burn_in": 16, "samples": 8, "save_draws": 1})));
    let [whole, cut] = [None, Some(12 << 20)]
        .map(|memory| engine(Backend::Cpu, |device| device.memory = memory).sample(&problem, &fixed).unwrap());
    assert_identical(&whole, &cut);
}

/// Cancels after every `period` events and resumes, until the run ends. Returns the number of breaks too.
fn sample_with_breaks(
    engine: &Engine,
    problem: &Problem,
    settings: &Settings,
    path: &Path,
    period: usize,
) -> (Posterior, usize) {
    for breaks in 0.. {
        let (cancel, events) = (Arc::new(AtomicBool::new(false)), AtomicUsize::new(0));
        let control = Control::default().checkpoint(path, Duration::MAX).resume(true).cancel_on(cancel.clone());
        let control = control.on_event(move |_| cancel.store(events.fetch_add(1, Relaxed) >= period, Relaxed));
        match engine.sample_with(problem, settings, &control) {
            Err(Error::Interrupted) => {}
            result => return (result.unwrap(), breaks),
        }
    }
    unreachable!()
}

#[test]
fn a_run_of_several_regions_and_passes_resumes_bit_for_bit() {
    let (engine, folder) =
        (engine(Backend::Cpu, |device| device.memory = Some(11 << 20)), tempfile::tempdir().unwrap());
    let (problem, adaptive) =
        (Problem::inpaint(damaged(130)).unwrap(), settings(json!({"chains": 8, "shifts": 4, "save_draws": 2})));
    let (resumed, breaks) = sample_with_breaks(&engine, &problem, &adaptive, &folder.path().join("checkpoint"), 101);
    let unbroken = engine.sample(&problem, &adaptive).unwrap();
    assert!(breaks > 5 && resumed.traces == unbroken.traces);
    assert_identical(&resumed, &unbroken);
}

#[test]
fn a_normal_run_resumes_bit_for_bit_whatever_its_threads() {
    let (one, folder) = (engine(Backend::Cpu, |device| device.threads = Some(1)), tempfile::tempdir().unwrap());
    for (problem, period) in problems().into_iter().zip([150, 45]) {
        let (resumed, breaks) =
            sample_with_breaks(&one, &problem, &Settings::default(), &folder.path().join(period.to_string()), period);
        assert!(breaks > 0 && resumed.summary.settings.effort == Some(hld_gpu::Effort::Normal));
        assert_identical(&resumed, &cpu().sample(&problem, &Settings::default()).unwrap());
    }
}

#[test]
fn families_that_go_on_from_pass_to_pass_resume_bit_for_bit() {
    let folder = tempfile::tempdir().unwrap();
    for (number, problem) in problems().iter().enumerate() {
        let (engine, path) = (cpu(), folder.path().join(number.to_string()));
        let many = settings(json!({"chains": 160, "shifts": 4, "target_ess": 1500, "sigma": 0.02}));
        let (resumed, breaks) = sample_with_breaks(&engine, problem, &many, &path, 101);
        let unbroken = engine.sample(problem, &many).unwrap();
        assert!(breaks > 3 && unbroken.summary.families == 32 && resumed.summary.updates == unbroken.summary.updates);
        assert_identical(&resumed, &unbroken);
    }
}

fn write_shares(
    engine: &Engine,
    problem: &Problem,
    settings: &Settings,
    count: usize,
    folder: &Path,
) -> Vec<std::path::PathBuf> {
    let write = |index: usize| {
        let path = folder.join(format!("{index}.hlds"));
        engine.sample_shard(problem, settings, &Control::default(), Shard::new(index, count).unwrap(), &path).unwrap();
        path
    };
    (0..count).map(write).collect()
}

#[test]
fn shares_merge_into_the_maps_of_one_run() {
    let (folder, fixed) =
        (tempfile::tempdir().unwrap(), settings(json!({"chains": 22, "shifts": 4, "samples": 30, "save_draws": 2})));
    for problem in problems() {
        let single = cpu().sample(&problem, &fixed).unwrap();
        let merged = hld_gpu::merge(&write_shares(&cpu(), &problem, &fixed, 7, folder.path())).unwrap();
        assert_near(&single, &merged, 1e-4);
        assert!(
            merged.draws == single.draws
                && merged.traces == single.traces
                && merged.summary.warnings == single.summary.warnings
        );
        assert!(merged.ess.values().iter().zip(single.ess.values()).all(|(a, b)| (a / b - 1.0).abs() < 1e-3));
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn shares_from_a_gpu_and_a_cpu_merge() {
    // The same noise on both keeps the chains together, so they differ by rounding and by the change of bins.
    let fixed = settings(json!({"chains": 8, "shifts": 2, "burn_in": 30, "samples": 300, "thin": 1}));
    let (problem, folders) = (
        Problem::denoise(add_noise(camera(60, 160, 20), 0.05, 1)).unwrap(),
        [0, 1].map(|_| tempfile::tempdir().unwrap()),
    );
    let ours = write_shares(&cpu(), &problem, &fixed, 2, folders[0].path());
    let theirs = write_shares(&gpu(Operators::Device), &problem, &fixed, 2, folders[1].path());
    assert_near(&hld_gpu::merge(&ours).unwrap(), &hld_gpu::merge(&[&ours[0], &theirs[1]]).unwrap(), 0.03);
}
