//! How the host drives a GPU: compiling ahead, waiting, and what it prints when the device is lost.

use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::json;

use super::device::{Gpu, width_at_rate};
use super::faults::Faults;
use super::flight::INSPECTION;
use crate::Error;
use crate::api::failure::Result;
use crate::backend::cpu::record::Frame;
use crate::backend::device::{Device, Monitor, Pass, PatchRun, Paused, Team};
use crate::model::target::OUTSIDE;
use crate::scheme::Manner;
use crate::scheme::schedule::{Motion, Schedule};
use crate::scheme::stream;
use crate::stats::histogram::Histograms;
use crate::stats::tally::{Range, Tally};
use crate::testing::cases::{self, Case};

const DRAWS: u32 = 40;

/// Wants every draw, and notes their order.
#[derive(Default)]
struct Tracer {
    draws: Mutex<Vec<u32>>,
    /// How long it keeps the host at the first draw.
    delay: Duration,
}

impl Monitor for Tracer {
    fn advanced(&self, _steps: u64) {}

    fn should_pause(&self) -> bool {
        false
    }

    fn next_wanted(&self, _team: usize, chain: u32, draw: u32) -> Option<u32> {
        (chain == 1).then_some(draw)
    }

    fn observe(&self, _team: usize, _chain: u32, draw: u32, _pixels: &[f32]) {
        std::thread::sleep(if draw == 0 { self.delay } else { Duration::ZERO });
        self.draws.lock().unwrap().push(draw);
    }
}

fn case() -> Case {
    Case::new(cases::inpaint(&[20, 25]), json!({}))
}

/// Takes two chains through a pass.
fn run(gpu: &Gpu, case: &Case, weight: u32, tracer: &Tracer) -> Result<()> {
    let space = case.target().space;
    let tally = Tally::new(space.whole(), vec![Range { centre: 0.0, inverse_span: 1.0 }; space.values()]);
    let [patch, _] = case.patches();
    let schedule = Schedule {
        burn_in: 4,
        thin: 2,
        draws: DRAWS,
        batch: 5,
        first_tempering: 1.0,
        friction: 0.1,
        motion: Motion::Plain,
    };
    let run = Arc::new(PatchRun { frame: Frame::new(&tally, &patch.data.sources), patch, schedule, weight });
    let histograms = Histograms::new(space.values());
    let (lowered, scheme) = (&case.posterior.lowered, &case.scheme);
    let mut runner = gpu.begin(Pass {
        lowered,
        scheme,
        key: stream::key(0, 1),
        histograms: Some(&histograms),
        manner: Manner::Plain,
    })?;
    runner.run(&[Team { run, chains: 0..2, start: None }], vec![Paused::default(); 2], tracer)?;
    runner.settle()
}

#[test]
fn a_faster_gpu_gets_wider_waves_within_bounds() {
    assert_eq!([1e6, 3e9, 1e10, 1e13].map(width_at_rate), [1 << 20, 1 << 21, 1 << 23, 1 << 23]);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_prepared_run_compiles_nothing_and_its_traces_cost_no_round_trips() {
    let (gpu, case) = (Faults::default().open(), case());
    gpu.prepare(case.target(), &[case.settings.sampler], Manner::Plain).unwrap();
    let prepared = gpu.kernels.entries().len();
    assert_eq!(gpu.activity().unwrap().busy_seconds, 0.0);
    let tracer = Tracer::default();
    run(&gpu, &case, 1, &tracer).unwrap();
    assert_eq!(tracer.draws.into_inner().unwrap(), (0..DRAWS).collect::<Vec<_>>());
    assert_eq!(gpu.kernels.entries().len(), prepared);
    let activity = gpu.activity().unwrap();
    // The counters, the totals and the histograms.
    assert!((1..=3).contains(&activity.round_trips) && activity.busy_seconds > 0.0, "{activity:?}");
    assert_eq!(gpu.activity().unwrap().busy_seconds, activity.busy_seconds);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_chain_that_diverges_is_caught_on_the_way() {
    let gpu = Faults::editing(" sqrt(", " 1e17 * sqrt(").open();
    let tracer = Tracer { delay: INSPECTION, ..Tracer::default() };
    let error = run(&gpu, &case(), 1, &tracer).unwrap_err().error;
    assert!(matches!(error, Error::Diverged(_)) && tracer.draws.into_inner().unwrap().len() < 4, "{error}");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn histograms_may_wrap_but_must_hold_every_draw() {
    run(&Faults::default().open(), &case(), u32::MAX / 7, &Tracer::default()).unwrap();
    let dropping = Faults::editing("atomicAdd(", "atomicMin(").open();
    let error = run(&dropping, &case(), 1, &Tracer::default()).unwrap_err().error;
    let pixels = case().patches()[0].data.sources.iter().filter(|&&source| source != OUTSIDE).count();
    assert!(matches!(&error, Error::Device(text) if text.contains(&format!(" {pixels} histograms do"))), "{error}");
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_lost_device_prints_no_panic_and_hides_no_other() {
    const IS_CHILD: &str = "HLD_GPU_TEST_CHILD";
    if std::env::var_os(IS_CHILD).is_some() {
        let faults = Faults::default();
        let (sound, doomed) = (Faults::default().open(), faults.clone().open());
        faults.is_lost.store(true, Relaxed);
        println!("error: {}", run(&doomed, &case(), 1, &Tracer::default()).unwrap_err());
        return sound.context.guard(|| panic!("a bug")).unwrap();
    }
    let name = std::thread::current().name().unwrap().to_owned();
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child.args([&name, "--exact", "--ignored", "--nocapture"]).env(IS_CHILD, "1").output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(stdout.contains("error: the GPU was lost (Error in Device::poll"), "{stdout}");
    assert!(stderr.matches("panicked").count() == 1 && stderr.contains("a bug"), "{stderr}");
}
