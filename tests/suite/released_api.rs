//! A program written against version 0.1.0, which uses every name that it made public.
//!
//! Never edit this file. If it stops compiling or passing, users' programs have broken too.

use std::collections::HashSet;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hld_gpu::{
    Adapter, Array, Backend, Boundary, Control, Degradation, DeviceSettings, Engine, Error, Event, Likelihood, Loss,
    Operators, Posterior, Prior, Problem, Psf, Result, Sampler, Settings, Shard, Summary, Task, Trace, Wavelet,
    adapters, merge,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

const SHAPE: [usize; 2] = [8, 12];
const HOLE: usize = 30;

fn ramp() -> Array {
    Array::new(&SHAPE, (0..96).map(|at| 0.2 + 0.05 * (at % 12) as f32).collect()).unwrap()
}

fn holed() -> Problem {
    let mut image = ramp();
    image.values_mut()[HOLE] = f32::NAN;
    Problem::inpaint(image).unwrap()
}

fn cpu() -> Engine {
    let mut device = DeviceSettings::default();
    device.backend = Backend::Cpu;
    Engine::new(&device).unwrap()
}

fn quick() -> Settings {
    let mut settings = Settings::default();
    settings.sigma = Some(0.02);
    settings.chains = Some(4);
    settings.burn_in = Some(40);
    settings.samples = Some(20);
    settings
}

#[track_caller]
fn assert_near(found: &Array, expected: &Array, tolerance: f32) {
    assert_eq!(found.shape(), expected.shape());
    for (found, expected) in found.values().iter().zip(expected.values()) {
        assert!((found - expected).abs() <= tolerance, "{found} for {expected}");
    }
}

#[track_caller]
fn assert_survives_json<T: Clone + Debug + PartialEq + Serialize + DeserializeOwned>(value: &T) {
    assert_eq!(serde_json::from_str::<T>(&serde_json::to_string(value).unwrap()).unwrap(), value.clone());
}

// The traits that no test below calls for. The compiler checks these.
const _: () = {
    const fn shared<T: Debug + Send + Sync + Unpin + 'static>() {}
    const fn cloned<T: Clone + Debug + Send + Sync + Unpin + 'static>() {}
    const fn plain<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static>() {}
    shared::<Engine>();
    shared::<Error>();
    cloned::<Control>();
    cloned::<Problem>();
    plain::<Adapter>();
    plain::<Array>();
    plain::<Degradation>();
    plain::<DeviceSettings>();
    plain::<Event>();
    plain::<Posterior>();
    plain::<Psf>();
    plain::<Settings>();
    plain::<Shard>();
    plain::<Summary>();
    plain::<Trace>();
};

#[test]
fn choices_keep_their_names() {
    fn check<T>(variants: &[(T, &str)])
    where
        T: Copy + Debug + Default + Display + Eq + Hash + FromStr<Err = Error> + Serialize + DeserializeOwned,
        T: Send + Sync + 'static,
    {
        for &(variant, name) in variants {
            assert_eq!(format!("{variant:>12}"), format!("{name:>12}"));
            assert_eq!(name.parse::<T>().unwrap(), variant);
            assert_eq!(json!(variant), name);
            assert_survives_json(&variant);
        }
        assert_eq!(variants.iter().map(|pair| pair.0).collect::<HashSet<T>>().len(), variants.len());
        assert_eq!(T::default().to_string().parse::<T>().unwrap(), T::default());
        assert!(matches!("nonsense".parse::<T>(), Err(Error::Setting(text)) if text.contains("nonsense")));
    }
    check(&[
        (Sampler::HldKinetic, "hld-kinetic"),
        (Sampler::Hld, "hld"),
        (Sampler::Gibbs, "gibbs"),
        (Sampler::Myula, "myula"),
        (Sampler::Pgld, "pgld"),
        (Sampler::Skrock, "skrock"),
    ]);
    check(&[(Wavelet::Haar, "haar"), (Wavelet::Db2, "db2"), (Wavelet::Db4, "db4"), (Wavelet::Sym4, "sym4")]);
    check(&[(Boundary::Unknown, "unknown"), (Boundary::Periodic, "periodic")]);
    check(&[(Prior::L1, "l1"), (Prior::Group, "group")]);
    check(&[(Loss::Squared, "squared"), (Loss::Huber, "huber"), (Loss::Logistic, "logistic")]);
    check(&[(Backend::Auto, "auto"), (Backend::Gpu, "gpu"), (Backend::Cpu, "cpu")]);
    check(&[(Operators::Device, "device"), (Operators::Host, "host")]);
    check(&[
        (Task::Inpaint, "inpaint"),
        (Task::Deconvolve, "deconvolve"),
        (Task::Denoise, "denoise"),
        (Task::Regress, "regress"),
        (Task::Custom, "custom"),
    ]);
}

#[test]
fn an_array_holds_its_shape_and_values() {
    let mut array: Array = Array::new(&[1, 2], vec![1.0, 2.0]).unwrap();
    let before = array.clone();
    let values: &mut [f32] = array.values_mut();
    values[1] = 3.0;
    let shape: &[usize] = array.shape();
    assert_eq!(shape, [1, 2]);
    assert_eq!(before.values(), [1.0f32, 2.0]);
    assert_ne!(array, before);
    let values: Vec<f32> = array.into_values();
    assert_eq!(values, [1.0, 3.0]);
    assert!(matches!(Array::new(&[3], values), Err(Error::Data(_))));
}

#[test]
fn every_setting_keeps_its_type_and_its_name_in_json() {
    let mut settings = Settings::default();
    settings.beta = Some(1.5f64);
    settings.sigma = Some(2.5f64);
    settings.lambda = Some(3.5f64);
    settings.lambda_ratio = 4.5f64;
    settings.wavelet = Wavelet::Db2;
    settings.levels = Some(5u32);
    settings.shifts = Some(6usize);
    settings.boundary = Boundary::Periodic;
    settings.prior = Prior::Group;
    settings.loss = Loss::Huber;
    settings.huber_delta = 7.5f64;
    settings.sampler = Sampler::Myula;
    settings.chains = Some(8usize);
    settings.burn_in = Some(9u64);
    settings.samples = Some(10u64);
    settings.thin = Some(11u64);
    settings.step = Some(12.5f64);
    settings.gamma = Some(13.5f64);
    settings.seed = 14u64;
    settings.target_ess = 15.5f64;
    settings.max_time = Some(16.5f64);
    settings.quantiles = vec![0.25f64];
    settings.save_draws = 17usize;
    settings.save_chains = Some(18usize);
    let stored = json!({
        "beta": 1.5, "sigma": 2.5, "lambda": 3.5, "lambda_ratio": 4.5, "wavelet": "db2", "levels": 5, "shifts": 6,
        "boundary": "periodic", "prior": "group", "loss": "huber", "huber_delta": 7.5, "sampler": "myula", "chains": 8,
        "burn_in": 9, "samples": 10, "thin": 11, "step": 12.5, "gamma": 13.5, "seed": 14, "target_ess": 15.5,
        "max_time": 16.5, "quantiles": [0.25], "save_draws": 17, "save_chains": 18,
    });
    assert_eq!(serde_json::from_value::<Settings>(stored).unwrap(), settings);
    assert_survives_json(&settings);
    assert_eq!(serde_json::from_str::<Settings>("{}").unwrap(), Settings::default());

    let mut device = DeviceSettings::default();
    device.backend = Backend::Gpu;
    device.adapter = Some(String::from("1"));
    device.operators = Operators::Host;
    device.threads = Some(2usize);
    device.memory = Some(3u64);
    let stored = json!({"backend": "gpu", "adapter": "1", "operators": "host", "threads": 2, "memory": 3});
    assert_eq!(serde_json::from_value::<DeviceSettings>(stored).unwrap(), device);
    assert_survives_json(&device);
    assert_eq!(serde_json::from_str::<DeviceSettings>("{}").unwrap(), DeviceSettings::default());
}

#[test]
fn a_posterior_has_its_maps_draws_and_traces() {
    let mut settings = quick();
    settings.quantiles = vec![0.25];
    settings.save_draws = 3;
    settings.save_chains = Some(2);
    let posterior: Posterior = cpu().sample(&holed(), &settings).unwrap();
    let median: Option<&Array> = posterior.quantile(0.5);
    assert!(median.is_none());
    assert_eq!(posterior.quantile(0.25), Some(&posterior.quantiles[1].1));

    let Posterior { mean, std, quantiles, mode, ess, rhat, observed, draws, traces, summary, .. } = posterior;
    let maps: [&Array; 5] = [&mean, &std, &mode, &ess, &rhat];
    assert!(maps.iter().all(|map| map.shape() == SHAPE && map.values().iter().all(|&value| value > 0.0)));
    assert_near(&mean, &ramp(), 0.15);
    let quantiles: Vec<(f64, Array)> = quantiles;
    assert_eq!(quantiles.iter().map(|pair| pair.0).collect::<Vec<_>>(), [0.05, 0.25, 0.95]);
    let observed: Arc<Array> = observed;
    assert!(observed.values()[HOLE].is_nan());
    let draws: Option<Array> = draws;
    assert_eq!(draws.unwrap().shape(), [2, 3, 8, 12]);
    assert_survives_json::<Summary>(&summary);

    let traces: Vec<Trace> = traces;
    assert_survives_json(&traces[0]);
    let Trace { label, position, chains, .. } = traces[0].clone();
    let (label, position, chains): (String, Vec<usize>, Vec<Vec<f32>>) = (label, position, chains);
    assert!(!label.is_empty());
    assert!(position[0] < 8 && position[1] < 12);
    assert_eq!(chains[0].len(), 20);
}

#[test]
fn a_summary_says_what_was_run_and_how_it_scored() {
    let mut settings = quick();
    settings.prior = Prior::L1;
    settings.wavelet = Wavelet::Haar;
    settings.sampler = Sampler::Hld;
    settings.levels = Some(2);
    settings.shifts = Some(2);
    settings.thin = Some(2);
    let engine = cpu();
    let mut posterior = engine.sample(&holed(), &settings).unwrap();
    assert_eq!(posterior.summary.psnr, None);
    let scored: Result<()> = posterior.score(&ramp());
    scored.unwrap();

    let summary: Summary = posterior.summary;
    assert!(summary.format_version >= 1u32);
    assert_eq!(summary.program_version, String::from(env!("CARGO_PKG_VERSION")));
    assert_eq!(summary.task, Task::Inpaint);
    assert_eq!(summary.shape, Vec::<usize>::from(SHAPE));
    assert_eq!(summary.backend, Backend::Cpu);
    let adapter: String = engine.adapter();
    assert_eq!(summary.adapter, adapter);
    assert_eq!(summary.operators, None::<Operators>);
    assert_eq!(summary.sampler, Sampler::Hld);
    assert!((summary.beta - 2500f64).abs() < 1e-6);
    let (lambda, bands): (&Vec<f64>, &Vec<String>) = (&summary.lambda, &summary.bands);
    assert_eq!([lambda.len(), bands.len()], [7, 7]);
    assert_eq!(summary.levels, 2u32);
    assert_eq!(summary.shifts, 2usize);
    assert_eq!(summary.chains, 4usize);
    assert_eq!(summary.steps, 80u64);
    assert_eq!(summary.updates, 80u64 * 4 * 96);
    assert!(summary.seconds > 0f64 && summary.updates_per_second > 0f64);
    assert!(!summary.converged && summary.converged_fraction < 0.99f64);
    let warnings: &Vec<String> = &summary.warnings;
    assert!(!warnings.is_empty());
    let scores: [Option<f64>; 3] = [summary.psnr, summary.coverage, summary.coverage_in_holes];
    assert!(scores[0].unwrap() > 20.0 && scores[1].unwrap() > 0.5 && scores[2].is_some());
    assert_eq!(summary.settings.samples, settings.samples);
    assert_ne!(summary, Summary::default());
}

#[test]
fn a_posterior_is_saved_once() {
    let folder = tempfile::tempdir().unwrap();
    let posterior = cpu().sample(&Problem::denoise(ramp()).unwrap(), &quick()).unwrap();
    let saved: Result<()> = posterior.save(folder.path().join("out"));
    saved.unwrap();
    let text = std::fs::read_to_string(folder.path().join("out/summary.json")).unwrap();
    assert_eq!(serde_json::from_str::<Summary>(&text).unwrap().task, Task::Denoise);
    assert!(folder.path().join("out/mean.npy").exists() && folder.path().join("out/report.html").exists());
    assert!(matches!(posterior.save(folder.path().join("out").to_str().unwrap()), Err(Error::Data(_))));
}

#[test]
fn a_posterior_is_drawn_in_memory() {
    let mut posterior = cpu().sample(&holed(), &quick()).unwrap();
    let picture: Vec<u8> = posterior.overview_png().unwrap();
    assert!(picture.starts_with(b"\x89PNG"));
    let page: String = posterior.report_html().unwrap();
    assert!(page.contains("<html"));
    posterior.std = Array::new(&[1], vec![1.0]).unwrap();
    assert!(matches!(posterior.overview_png(), Err(Error::Data(_))));
}

#[test]
fn a_degraded_image_is_deconvolved() {
    let kernel = |scale: f32| Psf::new(&Array::new(&[3], vec![scale, 2.0 * scale, scale]).unwrap()).unwrap();
    assert_eq!(kernel(1.0), kernel(4.0));
    let psf: Psf = Psf::gaussian(0.6f64).unwrap();
    let mut degradation = Degradation::default();
    assert_eq!(degradation.apply(&ramp()).unwrap(), ramp());
    degradation.psf = Some(psf.clone());
    degradation.boundary = Boundary::Unknown;
    degradation.sigma = 0.02f64;
    degradation.missing = 0.03125f64;
    degradation.seed = 1u64;
    let observed: Array = degradation.apply(&ramp()).unwrap();
    assert_eq!(observed.values().iter().filter(|value| value.is_nan()).count(), 3);

    let posterior = cpu().sample(&Problem::deconvolve(observed, &psf).unwrap(), &quick()).unwrap();
    assert_eq!(posterior.summary.task, Task::Deconvolve);
    assert_near(&posterior.mean, &ramp(), 0.25);
}

#[test]
fn a_regression_takes_groups() {
    let rows: Vec<[f32; 3]> = (0..20).map(|row| [1.0, (row % 2) as f32 - 0.5, (row % 5) as f32 - 2.0]).collect();
    let design = Array::new(&[20, 3], rows.concat()).unwrap();
    let response = Array::new(&[20], rows.iter().map(|row| row[0] - 2.0 * row[1]).collect()).unwrap();
    let problem: Problem = Problem::regress(design, response).unwrap().with_groups(&[0usize, 0, 1]).unwrap();
    let shape: &[usize] = problem.shape();
    assert_eq!(shape, [3]);
    let posterior = cpu().sample(&problem, &quick()).unwrap();
    assert_near(&posterior.mean, &Array::new(&[3], vec![1.0, -2.0, 0.0]).unwrap(), 0.05);
}

/// A camera that doubles what it sees. It has the two methods that the trait required, and no others.
struct Doubling(Array);

impl Likelihood for Doubling {
    fn gradient(&self, image: &[f32], gradient: &mut [f32]) {
        for ((gradient, pixel), datum) in gradient.iter_mut().zip(image).zip(self.0.values()) {
            *gradient = 2.0 * (2.0 * pixel - datum);
        }
    }

    fn lipschitz(&self) -> f64 {
        4.0
    }
}

#[test]
fn a_likelihood_of_the_user_is_sampled() {
    let data = Array::new(&SHAPE, ramp().values().iter().map(|value| 2.0 * value).collect()).unwrap();
    let object: Arc<dyn Likelihood> = Arc::new(Doubling(data.clone()));
    assert_eq!(std::thread::spawn(move || object.lipschitz()).join().unwrap(), 4.0);

    let mut settings = quick();
    settings.sigma = None;
    settings.beta = Some(2500.0);
    let posterior = cpu().sample(&Problem::custom(data.clone(), Doubling(data)).unwrap(), &settings).unwrap();
    assert_eq!(posterior.summary.task, Task::Custom);
    assert_near(&posterior.mean, &ramp(), 0.1);
}

#[test]
fn a_run_is_watched_cancelled_and_resumed() {
    let folder = tempfile::tempdir().unwrap();
    let path: PathBuf = folder.path().join("checkpoint");
    let cancel = Arc::new(AtomicBool::new(false));
    let notes = Arc::new(Mutex::new(Vec::<String>::new()));
    let listener = {
        let (cancel, notes) = (cancel.clone(), notes.clone());
        move |event: &Event| {
            if let Event::Note(text) = event {
                notes.lock().unwrap().push(text.clone());
            }
            if let &Event::Progress { stage, fraction, .. } = event {
                let (stage, fraction): (&'static str, f64) = (stage, fraction);
                assert!(!stage.is_empty() && (0.0..=1.0).contains(&fraction));
                cancel.fetch_or(fraction > 0.3, Ordering::Relaxed);
            }
        }
    };
    let mut degradation = Degradation::default();
    degradation.sigma = 0.05;
    let problem = Problem::denoise(degradation.apply(&ramp()).unwrap()).unwrap();
    let mut settings = quick();
    settings.sigma = None;

    let control = Control::default().on_event(listener).cancel_on(cancel).checkpoint(&path, Duration::from_secs(60));
    assert!(matches!(cpu().sample_with(&problem, &settings, &control), Err(Error::Interrupted)));
    assert!(path.exists());
    assert!(!notes.lock().unwrap().is_empty(), "the estimate of the noise is a note");

    let control: Control = Control::default().checkpoint(path, Duration::MAX).resume(true);
    let resumed = cpu().sample_with(&problem, &settings, &control).unwrap();
    assert_eq!(resumed.mean, cpu().sample(&problem, &settings).unwrap().mean);
    assert_eq!(format!("{:?}", Event::Note("text".to_owned())), r#"Note("text")"#);
}

#[test]
fn shards_merge_into_the_whole_run() {
    fn same<T: Copy + Eq>(first: T, second: T) -> bool {
        first == second
    }
    let shards: [Shard; 2] = [0usize, 1].map(|index| Shard::new(index, 2usize).unwrap());
    assert!(!same(shards[0], shards[1]));
    assert_eq!(json!(shards[1]), json!({"index": 1, "count": 2}));
    assert_survives_json(&shards[1]);

    let folder = tempfile::tempdir().unwrap();
    let paths = ["first", "second"].map(|name| folder.path().join(name));
    for (shard, path) in shards.into_iter().zip(&paths) {
        let path: &Path = path;
        let summary: Summary = cpu().sample_shard(&holed(), &quick(), &Control::default(), shard, path).unwrap();
        assert_eq!(summary.task, Task::Inpaint);
    }
    let merged: Posterior = merge(&paths).unwrap();
    assert_near(&merged.mean, &cpu().sample(&holed(), &quick()).unwrap().mean, 1e-4);
    assert!(matches!(merge(&[paths[0].to_str().unwrap()]), Err(Error::Data(_))));
}

#[test]
fn errors_are_built_matched_and_shown() {
    let variants: [fn(String) -> Error; 5] =
        [Error::Setting, Error::Data, Error::Device, Error::Unsupported, Error::Diverged];
    for variant in variants {
        let error = variant("the cause".to_owned());
        assert!(error.to_string().starts_with("the cause"));
        let text: String = match error {
            Error::Setting(text) | Error::Data(text) | Error::Device(text) => text,
            Error::Unsupported(text) | Error::Diverged(text) => text,
            other => panic!("{other:?}"),
        };
        assert_eq!(text, "the cause");
    }
    let boxed: Box<dyn std::error::Error + Send + Sync> = Error::Interrupted.into();
    assert_eq!(boxed.to_string(), "interrupted");
}

#[test]
fn each_failure_comes_as_its_variant() {
    let mut settings = quick();
    settings.sigma = Some(-1.0);
    let refused: std::result::Result<Posterior, Error> = cpu().sample(&holed(), &settings);
    assert!(matches!(refused, Err(Error::Setting(text)) if text.contains("sigma")));
    assert!(matches!(Shard::new(2, 2), Err(Error::Setting(_))));
    assert!(matches!(Psf::gaussian(-1.0), Err(Error::Setting(_))));
    assert!(matches!(Problem::inpaint(Array::new(&[1], vec![f32::NAN]).unwrap()), Err(Error::Data(_))));

    let folder = tempfile::tempdir().unwrap();
    let missing = folder.path().join("missing");
    let Err(Error::File { path, cause, .. }) = merge(&[&missing]) else { panic!("a missing share is no file error") };
    let (path, cause): (PathBuf, std::io::Error) = (path, cause);
    assert_eq!(path, missing);
    assert_eq!(cause.kind(), std::io::ErrorKind::NotFound);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn an_adapter_is_listed_and_chosen() {
    let found: Vec<Adapter> = adapters();
    let Adapter { name, api, kind, .. } = found[0].clone();
    let [name, api, kind]: [String; 3] = [name, api, kind];
    for (key, value) in [("name", &name), ("api", &api), ("kind", &kind)] {
        assert_eq!(json!(found[0])[key], *value);
    }
    let mut device = DeviceSettings::default();
    device.adapter = Some("0".into());
    assert_eq!(Engine::new(&device).unwrap().adapter(), name);
    device.adapter = Some("no such card".into());
    assert!(matches!(Engine::new(&device), Err(Error::Device(_))));
}
