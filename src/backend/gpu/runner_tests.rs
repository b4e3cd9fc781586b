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
use crate::backend::device::{Device, Ends, Monitor, Outcome, Pass, PatchRun, Paused, Team};
use crate::backend::frame::Frame;
use crate::backend::prepare;
use crate::model::target::{OUTSIDE, PatchKey};
use crate::scheme::TransitionPolicy;
use crate::scheme::schedule::{Schedule, Transition};
use crate::scheme::stream;
use crate::stats::sums::RegionStatistics;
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
    fn advanced(&self, _team: usize, _steps: u64) {}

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

const SCHEDULE: Schedule = Schedule {
    burn_in: 4,
    thin: 2,
    draws: DRAWS,
    batch: 5,
    first_tempering: 1.0,
    friction: 0.1,
    transition: Transition::Plain,
};

fn statistics(case: &Case) -> RegionStatistics {
    let space = case.target().space;
    Tally::new(space.whole(), vec![Range { centre: 0.0, inverse_span: 1.0 }; space.values()]).into()
}

fn pass(case: &Case, number: u32) -> Pass<'_> {
    let (lowered, scheme, key) = (&case.posterior.lowered, &case.scheme, stream::key(0, number));
    Pass { lowered, scheme, key, policy: TransitionPolicy::Fastest, fills_histograms: true, pooling: Some(1.0) }
}

/// Takes two chains through a pass.
fn run(gpu: &Gpu, case: &Case, weight: u32, tracer: &Tracer) -> Result<()> {
    let (mut statistics, [patch, _]) = (statistics(case), case.patches());
    let run = PatchRun::alone(patch, &statistics.tally, SCHEDULE, weight);
    let mut region = gpu.begin(case.target(), TransitionPolicy::Plain, 0)?;
    let mut runner =
        region.pass(Pass { policy: TransitionPolicy::Plain, pooling: None, ..pass(case, 1) }, &mut statistics)?;
    runner.run(&[Team { run, chains: 0..2, family: None, start: None }], vec![Paused::default(); 2], 2, tracer)?;
    runner.finish(&mut statistics)
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_second_pass_needs_nothing_of_the_host_and_all_members_take_one_round_trip() {
    let gpu = Faults::default().open();
    let case = Case::new(cases::inpaint(&[40, 37]), json!({"wavelets": ["haar", "dct8"], "beta": 100, "lambda": 0.01}));
    let (model, target) = (&case.posterior, case.target());
    let keys: Vec<PatchKey> = (0..2).flat_map(|shift| target.patches(shift, &target.space.whole())).collect();
    let means_with = |room: u64| {
        let (mut region, mut statistics, mut ends) =
            (gpu.begin(target, TransitionPolicy::Fastest, room).unwrap(), statistics(&case), Ends::new());
        for number in 1..=2 {
            let mut runner = region.pass(pass(&case, number), &mut statistics).unwrap();
            let held = runner.held();
            assert_eq!(held.len(), if room > 0 && number == 2 { keys.len() } else { 0 });
            let teams_of = |&key: &PatchKey| {
                let (schedule, is_moved) = (
                    Schedule { draws: 4, transition: Transition::Direct { leaps: 4 * key.shift as u32 }, ..SCHEDULE },
                    key.shift > 0,
                );
                let patch = match held.contains(&(key, is_moved)) {
                    true => prepare::outline(target, key),
                    false => model.with_hole_factor(model.build(key), schedule.transition),
                };
                let frame = Frame::of_indices(&statistics.tally, &patch.data.sources);
                let run =
                    Arc::new(PatchRun { key, patch, frame, schedule, weight: 1, chains: 0..4, families: Some(2) });
                [(0, 0..2), (1, 2..4)].map(|(family, chains)| Team {
                    run: run.clone(),
                    family: Some((family, chains.clone())),
                    chains,
                    start: ends.get(&(key, family)).cloned(),
                })
            };
            let (teams, before) = (Vec::from_iter(keys.iter().flat_map(teams_of)), gpu.activity().unwrap().round_trips);
            let outcome = runner.run(&teams, vec![Paused::default(); 2 * teams.len()], 6, &Tracer::default()).unwrap();
            let Outcome::Finished(totals) = outcome else { panic!("the wave did not finish") };
            assert_eq!(gpu.activity().unwrap().round_trips, before + 1);
            for (team, totals) in teams.iter().zip(totals) {
                assert!(totals.planes.is_empty() && totals.end.is_empty() == (room > 0));
                ends.extend((room == 0).then(|| ((team.run.key, team.ended_family().unwrap()), Arc::new(totals.end))));
            }
            runner.finish(&mut statistics).unwrap();
        }
        Vec::from_iter(statistics.tally.pooled.iter().map(|pooled| (pooled.mean, pooled.within)))
    };
    assert!(means_with(0) == means_with(1 << 30));
}

#[test]
fn a_faster_gpu_gets_wider_waves_within_bounds() {
    assert_eq!([1e6, 3e9, 1e10, 1e13].map(width_at_rate), [1 << 20, 1 << 21, 1 << 23, 1 << 23]);
}

#[test]
#[ignore = "needs a GPU adapter"]
fn a_prepared_run_compiles_nothing_and_its_traces_cost_no_round_trips() {
    let (gpu, case) = (Faults::default().open(), case());
    gpu.prepare(case.target(), &[case.settings.sampler], TransitionPolicy::Plain).unwrap();
    let prepared = gpu.kernels.entries().len();
    assert_eq!(gpu.activity().unwrap().busy_seconds, 0.0);
    let tracer = Tracer::default();
    run(&gpu, &case, 1, &tracer).unwrap();
    assert_eq!(tracer.draws.into_inner().unwrap(), (0..DRAWS).collect::<Vec<_>>());
    assert_eq!(gpu.kernels.entries().len(), prepared);
    let activity = gpu.activity().unwrap();
    // The counters with the totals, and the audit of the histograms.
    assert!((1..=2).contains(&activity.round_trips) && activity.busy_seconds > 0.0, "{activity:?}");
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
