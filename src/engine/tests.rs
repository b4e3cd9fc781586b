//! The checks and the fallbacks, on an adapter with injected faults.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::checked::Checked;
use super::family::{Family, Image};
use super::job::Job;
use super::trial::StandIn;
use super::twins::Subject;
use super::{audit, merge};
use crate::backend::device::Device;
use crate::backend::gpu::faults::{self, Faults};
use crate::model::target::Target;
use crate::scheme::TransitionPolicy;
use crate::testing::cases;
use crate::{
    Backend, Control, DeviceSettings, Engine, Error, Event, Posterior, Prior, Problem, Psf, Sampler, Settings, Shard,
    Wavelet,
};

/// Takes the adapter for hardware, even under `auto`.
fn engine(backend: Backend, faults: Faults) -> Engine {
    let mut engine = Engine::new(&DeviceSettings { backend: Backend::Cpu, ..Default::default() }).unwrap();
    engine.settings.backend = backend;
    (engine.gpu, engine.small_job) = (Some(faults.open()).into(), 0.0);
    engine
}

/// As if this job and the usual one had been timed.
fn set_cpu_lead(engine: &Engine, problem: &Problem, settings: &Settings, lead: Option<f64>) {
    engine.foremost.get_or_init(|| engine.opened_gpu().unwrap().adapter.clone());
    *engine.cpu_leads.lock().unwrap() = vec![(Job::of(problem, settings), lead), (Job::USUAL, lead)];
}

#[test]
fn a_small_job_opens_no_driver_and_a_larger_one_looks_for_a_gpu() {
    let mut engine = Engine::new(&DeviceSettings::default()).unwrap();
    assert_eq!(engine.sample(&problem(), &Settings::default()).unwrap().summary.backend, Backend::Cpu);
    assert!(engine.gpu.get().is_none());
    engine.small_job = 1e3;
    engine.sample(&problem(), &short_run()).unwrap();
    assert!(engine.gpu.get().is_some());
}

fn short_run() -> Settings {
    Settings {
        beta: Some(7.0),
        lambda: Some(0.1),
        chains: Some(4),
        burn_in: Some(10),
        samples: Some(20),
        thin: Some(1),
        ..Default::default()
    }
}

fn problem() -> Problem {
    cases::inpaint(&[20, 25])
}

fn wrong_roots() -> Faults {
    Faults::editing(" sqrt(", " 1.1 * sqrt(")
}

fn with_notes(engine: &Engine, settings: &Settings) -> (Posterior, Vec<String>) {
    let notes = Arc::new(Mutex::new(Vec::new()));
    let heard = notes.clone();
    let control = Control::default().on_event(move |event| {
        if let Event::Note(note) = event {
            heard.lock().unwrap().push(note.clone());
        }
    });
    let posterior = engine.sample_with(&problem(), settings, &control).unwrap();
    (posterior, notes.lock().unwrap().clone())
}

fn fallback_of(posterior: &Posterior) -> Option<&String> {
    posterior.summary.warnings.iter().find(|warning| warning.starts_with("the run fell back"))
}

/// Sets `flag` when the sampling is well under way.
fn setting_midway(control: Control, flag: &Arc<AtomicBool>) -> Control {
    let flag = flag.clone();
    control.on_event(move |event| {
        if matches!(event, Event::Progress { stage: "sampling", fraction } if *fraction > 0.8) {
            flag.store(true, Relaxed);
        }
    })
}

fn checkpointed(path: &Path) -> Control {
    Control::default().checkpoint(path, Duration::ZERO)
}

#[test]
fn a_stand_in_has_the_parts_of_its_problem_and_is_small() {
    let parts = |target: &Target| {
        let Target { prior, space, noise, layout, forward, .. } = target;
        let shape = (space.channels, space.dimensions(), layout.is_tiled(), prior.groups.is_some());
        (prior.bases.clone(), shape, std::mem::discriminant(&noise.loss), std::mem::discriminant(forward))
    };
    let blurred =
        |side| cases::Case::new(cases::deconvolve(&[side, 300], &cases::psf(&[14, 13])), serde_json::json!({}));
    let stand_in = |case: &cases::Case| {
        StandIn::new(&Family::of(case.target(), case.settings.sampler, TransitionPolicy::Fastest)).unwrap()
    };
    let (kept, shrunk) = (blurred(40), blurred(500));
    assert_eq!(stand_in(&kept).target().layout.grid, kept.target().layout.grid);
    assert_eq!(stand_in(&shrunk).target().slots(), 64 * 64);
    for case in cases::all().iter().chain([&kept, &shrunk]) {
        assert_eq!(parts(stand_in(case).target()), parts(case.target()), "{}", case.name);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn each_fault_is_a_warning_under_auto_and_an_error_under_gpu() {
    let adaptive = Settings { lambda: None, prior: Prior::Adaptive, wavelets: vec![Wavelet::Haar], ..short_run() };
    let gibbs = Settings { sampler: Sampler::Gibbs, ..short_run() };
    for (faults, settings, cause) in [
        (wrong_roots(), short_run(), "draws differ from the CPU's"),
        (Faults::editing("relaxation(tick)", "relaxation(tick) * 0.5"), gibbs, "(gibbs on grey haar tiles)"),
        (Faults::editing("var ridge = noise;", "var ridge = 2.0 * noise;"), adaptive, "the guide's denoiser"),
        (Faults::editing("atomicAdd(", "atomicSub("), short_run(), "histograms do not hold their draws"),
        (Faults::editing("@compute", "@commute"), short_run(), "cannot compile the kernel"),
        (Faults { memory_bytes: Some(100_000), ..Faults::default() }, short_run(), "out of memory"),
        (Faults { is_lost: Arc::new(true.into()), ..Faults::default() }, short_run(), "was lost"),
    ] {
        let error = engine(Backend::Gpu, faults.clone()).sample(&problem(), &settings).unwrap_err();
        assert!(matches!(&error, Error::Device(text) | Error::Unsupported(text) if text.contains(cause)), "{error}");

        let mut auto = engine(Backend::Auto, faults);
        let (fallen, notes) = with_notes(&auto, &settings);
        assert!(fallback_of(&fallen).is_some_and(|warning| warning.contains(cause)), "{:?}", fallen.summary.warnings);
        assert!(notes.iter().any(|note| note.starts_with("running on the CPU") && note.contains(cause)), "{notes:?}");
        assert!(fallback_of(&auto.sample(&problem(), &settings).unwrap()).is_some());
        auto.gpu = None.into();
        assert_eq!(fallen.summary.backend, Backend::Cpu);
        assert!(fallen.mean == auto.sample(&problem(), &settings).unwrap().mean);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_sound_gpu_is_checked_once_and_only_for_what_the_run_uses() {
    let engine = engine(Backend::Auto, Faults::default());
    let blurred = cases::deconvolve(&[20, 25], &Psf::gaussian(0.5).unwrap());
    let adaptive = Settings { lambda: None, wavelets: vec![Wavelet::Haar], ..short_run() };
    for _ in 0..2 {
        let (posterior, notes) = with_notes(&engine, &Settings { sampler: Sampler::Hld, ..short_run() });
        assert_eq!((posterior.summary.backend, notes), (Backend::Gpu, Vec::new()));
        let mut checked = engine.trust.checked();
        checked.sort();
        let of_every_run = ["the mode for hld-kinetic on grey haar tiles", "the pooled sums and quantiles"];
        assert_eq!(checked, [["hld on grey haar tiles", "hld-kinetic on grey haar tiles"], of_every_run].concat());
    }
    assert_eq!(engine.sample(&blurred, &adaptive).unwrap().summary.backend, Backend::Gpu);
    let checked = engine.trust.checked();
    let counts = ["denoiser", "operator", "mode", "curvatures", "blur"]
        .map(|word| checked.iter().filter(|s| s.contains(word)).count());
    assert_eq!(counts, [1, 1, 2, 1, 4], "{checked:?}");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn kernels_are_prepared_and_checked_beside_others_even_with_one_thread() {
    let engine @ Engine { trust, cpu, .. } = &engine(Backend::Gpu, Faults::default());
    let (gpu, sampler, control) = (engine.opened_gpu().unwrap(), Sampler::Hld, &Control::default());
    let device = Checked { gpu, trust, cpu, threads: 1, sampler, control };
    let case = cases::Case::new(problem(), serde_json::json!({"wavelets": ["haar", "dct8"]}));
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
        std::thread::scope(|scope| {
            let preparing = scope.spawn(|| device.prepare(case.target(), &[sampler], TransitionPolicy::Fastest));
            while !preparing.is_finished() {
                Subject::Denoiser.compare(&device, cpu).unwrap();
            }
            preparing.join().unwrap().unwrap();
        })
    });
    assert_eq!(trust.checked().iter().filter(|subject| subject.ends_with("haar+dct8 tiles")).count(), 2);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_fault_of_the_subgroups_alone_keeps_the_run_on_the_gpu() {
    for faults in [wrong_roots(), Faults::editing("@compute", "@commute")] {
        let engine = engine(Backend::Gpu, Faults { only_with_subgroups: true, ..faults });
        let has_subgroups = engine.opened_gpu().unwrap().has_subgroups();
        let (posterior, notes) = with_notes(&engine, &short_run());
        assert_eq!(notes.iter().any(|note| note.starts_with("going on without subgroups")), has_subgroups);
        let mut plain = self::engine(Backend::Gpu, Faults::default());
        plain.gpu = plain.gpu.take().flatten().map(|gpu| gpu.without_subgroups().unwrap_or(gpu)).into();
        assert!(posterior.mean == plain.sample(&problem(), &short_run()).unwrap().mean);
    }
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_audit_reaches_every_kernel_and_passes_functions_that_are_good_to_eleven_bits() {
    let edits = vec![(" sqrt(", " 1.0005 * sqrt("), (" log(", " 0.9995 * log("), (" exp(", " 1.0005 * exp(")];
    let gpu = Faults { edits, ..Faults::default() }.open();
    let mut unreached = faults::entry_points();
    let audit = audit::of_gpu(&gpu, &audit::subjects().unwrap());
    let errors: Vec<_> = audit.checks.iter().filter_map(|check| check.error.as_ref()).collect();
    assert!(errors.is_empty(), "{errors:#?}");
    assert!(audit.checks.iter().any(|check| check.difference > Some(0.03)), "the edits reached no kernel");
    unreached.retain(|entry| !gpu.has_compiled(entry));
    assert!(unreached.is_empty(), "`audit::subjects` misses {unreached:?}");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn the_audit_names_what_fails_and_whether_subgroups_are_to_blame() {
    let gpu = Faults { only_with_subgroups: true, ..wrong_roots() }.open();
    let tiles = Subject::Chains(Family::usual(Some(Image::tiles(Wavelet::Haar, 1))));
    let audit = audit::of_gpu(&gpu, &[tiles]);
    let blamed = gpu.has_subgroups();
    assert_eq!((audit.has_passed(), audit.checks[0].passes_without_subgroups), (!blamed, blamed));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_gpu_lost_in_mid_run_gives_way_to_the_cpu_unless_it_has_a_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("checkpoint");
    let lose_midway = |control| {
        let faults = Faults::default();
        let control = setting_midway(control, &faults.is_lost);
        let engine = engine(Backend::Auto, faults);
        let outcome = engine.sample_with(&problem(), &short_run(), &control);
        assert!(engine.has_lost_gpu());
        outcome
    };
    // What another run left is no reason to stop.
    std::fs::write(&path, "stale").unwrap();
    let fallen = lose_midway(Control::default().checkpoint(&path, Duration::MAX)).unwrap();
    assert!(fallback_of(&fallen).is_some_and(|warning| warning.contains("was lost") && !warning.contains("--resume")));

    let error = lose_midway(checkpointed(&path)).unwrap_err();
    assert!(matches!(&error, Error::Device(text) if text.contains("was lost") && text.contains("--resume")), "{error}");
    let (kept, resuming) = (std::fs::read(&path).unwrap(), checkpointed(&path).resume(true));
    let error = engine(Backend::Auto, wrong_roots()).sample_with(&problem(), &short_run(), &resuming).unwrap_err();
    assert!(error.to_string().contains("draws differ") && std::fs::read(&path).unwrap() == kept, "{error}");

    let slow = engine(Backend::Auto, Faults::default());
    let unbroken = slow.sample(&problem(), &short_run()).unwrap();
    set_cpu_lead(&slow, &problem(), &short_run(), Some(9.0));
    let resumed = slow.sample_with(&problem(), &short_run(), &resuming).unwrap();
    assert!(resumed.summary.backend == Backend::Gpu && resumed.mean == unbroken.mean);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_checkpoint_of_the_cpu_is_resumed_there() {
    let folder = tempfile::tempdir().unwrap();
    let (path, cancel) = (folder.path().join("checkpoint"), Arc::default());
    let control = setting_midway(checkpointed(&path), &cancel).cancel_on(cancel);
    let stopped = engine(Backend::Auto, wrong_roots()).sample_with(&problem(), &short_run(), &control);
    assert!(matches!(stopped, Err(Error::Interrupted)), "{stopped:?}");
    let sound = engine(Backend::Auto, Faults::default());
    let resumed = sound.sample_with(&problem(), &short_run(), &checkpointed(&path).resume(true)).unwrap();
    assert_eq!((resumed.summary.backend, fallback_of(&resumed)), (Backend::Cpu, None));
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_timing_passes_over_a_broken_gpu_and_a_faster_cpu_takes_the_run() {
    let mut engine = engine(Backend::Auto, Faults::default());
    engine.gpu = engine
        .choose_among(vec![Faults::editing("@compute", "@commute").open(), Faults::default().open()], Job::USUAL)
        .into();
    assert!(engine.opened_gpu().unwrap().rate > Some(0.0));
    with_notes(&engine, &short_run());
    let timed = Vec::from_iter(engine.cpu_leads.lock().unwrap().iter().map(|(job, _)| *job));
    assert_eq!(timed, [Job::USUAL, Job::of(&problem(), &short_run())]);
    set_cpu_lead(&engine, &problem(), &short_run(), None);
    assert_eq!(with_notes(&engine, &short_run()).0.summary.backend, Backend::Gpu);
    set_cpu_lead(&engine, &problem(), &short_run(), Some(3.0));
    let (posterior, notes) = with_notes(&engine, &short_run());
    assert_eq!((posterior.summary.backend, fallback_of(&posterior)), (Backend::Cpu, None));
    assert!(notes[0].contains("3.0 times as fast") && posterior.summary.adapter == engine.adapter(), "{notes:?}");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn shards_ignore_the_timing_and_merge_even_if_one_falls_back() {
    let folder = tempfile::tempdir().unwrap();
    let settings = Settings { chains: None, samples: Some(4), ..short_run() };
    let share = |index: usize, faults: Faults| {
        let mut engine = engine(Backend::Auto, faults);
        engine.gpu.get_mut().unwrap().as_mut().unwrap().adapter.kind = "integrated".into();
        let (path, shard) = (folder.path().join(index.to_string()), Shard { index, count: 2 });
        let problem = cases::inpaint(&[160, 160]);
        set_cpu_lead(&engine, &problem, &settings, Some(2.0));
        (engine.sample_shard(&problem, &settings, &Control::default(), shard, &path).unwrap(), path)
    };
    let [(sound, first), (fallen, second)] = [share(0, Faults::default()), share(1, wrong_roots())];
    assert_eq!([sound.backend, fallen.backend], [Backend::Gpu, Backend::Cpu]);
    assert!(fallen.warnings.iter().any(|warning| warning.contains("fell back")));
    assert_eq!(merge(&[first, second]).unwrap().summary.chains, 64);
}
