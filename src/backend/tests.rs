//! Holds a back end to the double-precision reference: its draws, its sums and its histograms.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use serde_json::json;

use super::cpu::device::Cpu;
use super::cpu::random::Random;
use super::cpu::stepper::Chain;
use super::device::*;
use super::patch::Patch;
use crate::backend::array::Pilot;
use crate::model::matching::Matching;
use crate::model::target::{OUTSIDE, PatchKey};
use crate::numerics::simd;
use crate::scheme::schedule::{Schedule, Transition};
use crate::scheme::{TransitionPolicy, own_transition, stream};
use crate::stats::histogram::{self, BINS, BinCounts};
use crate::stats::sums::RegionStatistics;
use crate::stats::tally::{self, TOTALS, Tally};
use crate::testing::cases::{self, Case};
use crate::testing::{assert_close, denoiser, direct, normals, operator, scheme, widen};
use crate::{Array, Problem, Sampler};

/// The draws of each chain of each team.
type Draws = BTreeMap<(usize, u32), Vec<Vec<f32>>>;

/// Keeps every draw of every chain, and can ask for a pause after each bit of progress.
#[derive(Default)]
struct Spy {
    draws: Mutex<Draws>,
    pauses: bool,
    has_advanced: AtomicBool,
}

impl Monitor for Spy {
    fn advanced(&self, _team: usize, _steps: u64) {
        self.has_advanced.store(true, Relaxed);
    }

    fn should_pause(&self) -> bool {
        self.pauses && self.has_advanced.load(Relaxed)
    }

    fn next_wanted(&self, _team: usize, _chain: u32, draw: u32) -> Option<u32> {
        Some(draw)
    }

    fn observe(&self, team: usize, chain: u32, _draw: u32, pixels: &[f32]) {
        self.draws.lock().unwrap().entry((team, chain)).or_default().push(pixels.to_vec());
    }
}

struct Trial {
    teams: Vec<Team>,
    draws: Draws,
    totals: Vec<Totals>,
    counts: Vec<BinCounts>,
    pauses: usize,
}

const KEY_SEED: u64 = 0x1234_5678_9abc;

fn run(device: &dyn Device, case: &Case, schedule: Schedule, pauses: bool) -> Trial {
    run_patches(device, case, case.patches(), schedule, None, pauses)
}

fn run_patches(
    device: &dyn Device,
    case: &Case,
    patches: [Patch; 2],
    schedule: Schedule,
    start: Option<Arc<Vec<f32>>>,
    pauses: bool,
) -> Trial {
    let values = case.target().space.values();
    let tally = Tally::new(case.target().space.whole(), vec![tally::Range { centre: 0.3, inverse_span: 0.7 }; values]);
    let team = |(patch, chains): (Patch, Range<u32>)| Team {
        run: PatchRun::alone(patch, &tally, schedule, 3),
        family: None,
        chains,
        start: start.clone(),
    };
    let teams: Vec<Team> = patches.into_iter().zip([5..7, 70_000..70_001]).map(team).collect();
    let policy = match schedule.transition {
        Transition::Plain => TransitionPolicy::Plain,
        Transition::Adjusted => TransitionPolicy::Adjusted,
        Transition::Coarse | Transition::Direct { .. } => TransitionPolicy::Fastest,
    };
    let (lowered, scheme, key) = (&case.posterior.lowered, &case.scheme, stream::key(KEY_SEED, 1));
    let (mut region, mut statistics) = (device.begin(case.target(), policy, 0).unwrap(), RegionStatistics::from(tally));
    let mut runner = region
        .pass(Pass { lowered, scheme, key, policy, fills_histograms: true, pooling: None }, &mut statistics)
        .unwrap();
    let (spy, mut from, mut count) = (Spy { pauses, ..Spy::default() }, vec![Paused::default(); 3], 0);
    let totals = loop {
        spy.has_advanced.store(false, Relaxed);
        match runner.run(&teams, from, 3, &spy).unwrap_or_else(|error| panic!("{}: {error}", case.name)) {
            Outcome::Finished(totals) => break totals,
            Outcome::Paused(_, paused) => (from, count) = (paused, count + 1),
            Outcome::TooLarge(_) => panic!("out of memory"),
        }
    };
    runner.settle(&mut statistics, &mut Ends::new()).unwrap();
    let counts = (0..values).map(|index| *statistics.tally.histograms.at(index)).collect();
    Trial { teams, draws: spy.draws.into_inner().unwrap(), totals, counts, pauses: count }
}

/// The start, a tempered warm-up and three draws, all with the same noise as the reference.
pub(super) fn check_steps(device: &dyn Device, cases: &[Case]) {
    cases.iter().for_each(|case| check_steps_from(device, case, Transition::Plain, None));
}

/// The same from given coefficients, and with coarse noise, on each path that a gradient or an update can take.
pub(super) fn check_continued_steps(device: &dyn Device) {
    let grouped = cases::regress(30, 70).with_groups(&(0..70).map(|i| i % 11).collect::<Vec<_>>()).unwrap();
    for (problem, changes) in [
        (cases::inpaint(&[40, 37]), json!({})),
        (cases::inpaint(&[40, 37]), json!({"sampler": "hld", "levels": 4})),
        (cases::deconvolve(&[17, 19], &cases::psf(&[4, 3])), json!({"levels": 2})),
        // The CPU's FFT covers only a part of this grid.
        (cases::deconvolve(&[19, 30], &cases::psf(&[7, 6])), json!({"levels": 5})),
        (grouped, json!({})),
    ] {
        let case = Case::new(problem, changes);
        let start = Arc::new(normals(case.target().slots(), 9));
        check_steps_from(device, &case, own_transition(case.settings.sampler, TransitionPolicy::Fastest), Some(start));
    }
}

fn check_steps_from(device: &dyn Device, case: &Case, transition: Transition, start: Option<Arc<Vec<f32>>>) {
    // Rounding can tip the choice between the two roots in `gibbs`, so it gets few chances to.
    let burn_in = if case.settings.sampler == Sampler::Gibbs { 1 } else { 10 };
    let first_tempering = if case.scheme.can_temper() { 0.4 } else { 1.0 };
    let schedule = Schedule { burn_in, thin: 1, draws: 3, batch: 1, first_tempering, friction: 0.05, transition };
    let trial = run_patches(device, case, case.patches(), schedule, start.clone(), false);
    assert_eq!(trial.draws.len(), 3);
    for ((team, index), draws) in &trial.draws {
        let Team { run, chains, .. } = &trial.teams[*team];
        let patch = &run.patch;
        let chain = Chain { patch, schedule: &schedule, key: stream::key(KEY_SEED, 1), index: *index };
        let (expected, end) = scheme::draws(case, chain, start.as_deref().map(|start| &start[..]));
        assert_eq!(draws.len(), 3);
        for (got, expected) in draws.iter().zip(expected) {
            let inside = || (0..patch.len()).filter(|&slot| patch.data.sources[slot] != OUTSIDE);
            let (got, expected): (Vec<f32>, Vec<f64>) = inside().map(|slot| (got[slot], expected[slot])).unzip();
            // One wrong term shows at 1e-2. The square root of 1 - |H|² near 0 sets this floor.
            assert_close(&got, &expected, 3e-4, &case.name);
        }
        if start.is_some() && *index == chains.start {
            assert_close(&trial.totals[*team].end, &end, 3e-4, &case.name);
        }
    }
}

/// One direct step of each kind. The stiffest is where the Schur complement would lose every digit.
pub(super) fn check_direct_draws(device: &dyn Device) {
    let colour = {
        let grey = cases::image(&[20, 21]).into_values();
        let values = normals(3 * grey.len(), 5).into_iter().enumerate().map(|(at, noise)| grey[at / 3] + noise);
        Problem::inpaint(Array::new(&[20, 21, 3], values.collect()).unwrap()).unwrap()
    };
    let whole = Problem::denoise(Array::new(&[32, 32], normals(1024, 1)).unwrap()).unwrap();
    for (problem, changes, leaps) in [
        (cases::inpaint(&[40, 37]), json!({"beta": 1e7, "lambda": 1e-7}), 0),
        (colour.clone(), json!({"levels": 3}), 0),
        (cases::inpaint(&[20, 21]), json!({"levels": 1}), 0),
        (whole, json!({"wavelets": ["dct8"], "shifts": 1}), 0),
        (cases::inpaint(&[32, 32]), json!({"wavelets": ["dct32"], "shifts": 1, "beta": 400, "lambda": 0.003}), 8),
        (colour, json!({"wavelets": ["dct4"], "levels": 4, "beta": 100, "lambda": 0.01}), 12),
    ] {
        let case = Case::new(problem, changes);
        let case = if case.target().space.channels == 3 { case.centred() } else { case };
        let (transition, shift) = (Transition::Direct { leaps }, case.target().prior.shifts.len() - 1);
        let patches = [(); 2].map(|()| {
            case.posterior.with_hole_factor(case.posterior.build(PatchKey { shift, tile: [0; 3] }), transition)
        });
        let start = Arc::new(patches[0].data.guess.iter().map(|x| x + 0.01).collect::<Vec<f32>>());
        let schedule = Schedule { draws: 1, transition, ..Schedule::EMPTY };
        let trial = run_patches(device, &case, patches, schedule, Some(start.clone()), false);
        for (number, (Team { run, chains, .. }, totals)) in trial.teams.iter().zip(&trial.totals).enumerate() {
            let patch = &run.patch;
            let noise = Random { key: stream::key(KEY_SEED, 1), site: patch.data.site, chain: chains.start, step: 0 };
            let end = direct::step(&case, patch, leaps, &noise, &widen(&start));
            assert_close(&totals.end, &end, 2e-4, &case.name);
            let is_tree = case.target().prior.bases[0].has_tile_order();
            let pixels = operator::pixels(&case, patch, &if is_tree { end } else { widen(&start) });
            assert_close(&trial.draws[&(number, chains.start)][0], &pixels, 2e-4, &case.name);
        }
    }
}

/// A chain long enough to fill the log more than once, with uneven halves and batches.
const LONG: Schedule = Schedule {
    burn_in: 11,
    thin: 2,
    draws: 301,
    batch: 40,
    first_tempering: 0.5,
    friction: 0.02,
    transition: Transition::Coarse,
};

fn recorded_cases() -> [Case; 2] {
    let changes = || json!({});
    [Case::new(cases::inpaint(&[40, 37]), changes()), Case::new(cases::regress(50, 7), changes())]
}

/// The sums and the histograms equal those of the draws that the monitor saw.
pub(super) fn check_statistics(device: &dyn Device) {
    for case in recorded_cases() {
        let trial = run(device, &case, LONG, false);
        let mut counts = vec![[0; BINS]; case.target().space.values()];
        for (number, (team, totals)) in trial.teams.iter().zip(&trial.totals).enumerate() {
            let (frame, slots) = (&team.run.frame, case.target().slots());
            let mut expected = vec![0.0; TOTALS * slots];
            for (chain, slot) in team.chains.clone().flat_map(|chain| (0..slots).map(move |slot| (chain, slot))) {
                let t: Vec<f32> = trial.draws[&(number, chain)]
                    .iter()
                    .map(|draw| (draw[slot] - frame.centre[slot]) * frame.inverse_span[slot])
                    .collect();
                let (t, of_mean) = (widen(&t), |part: &[f64]| part.iter().sum::<f64>().powi(2) / part.len() as f64);
                let halves = [&t[..150], &t[150..]];
                expected[slot] += t.iter().sum::<f64>();
                expected[slots + slot] += t.iter().map(|t| t * t).sum::<f64>();
                expected[2 * slots + slot] += halves.into_iter().map(of_mean).sum::<f64>();
                expected[3 * slots + slot] += halves.iter().flat_map(|half| half.chunks(40)).map(of_mean).sum::<f64>();
                if let Some(counts) = counts.get_mut(frame.indices[slot] as usize) {
                    t.iter().for_each(|&t| counts[histogram::bin_of(t)] += 3);
                }
            }
            for (got, expected) in totals.planes.chunks(slots).zip(expected.chunks(slots)) {
                assert_close(got, expected, 1e-5, &case.name);
            }
        }
        assert!(trial.counts == counts, "{}: the histograms differ", case.name);
    }
}

pub(super) fn check_pauses(device: &dyn Device) {
    for case in recorded_cases() {
        let [whole, broken] = [false, true].map(|pauses| run(device, &case, LONG, pauses));
        assert!(broken.pauses > 0 && whole.draws == broken.draws && whole.counts == broken.counts, "{}", case.name);
        assert!(whole.totals.iter().zip(&broken.totals).all(|(a, b)| a.planes == b.planes && a.guarded == b.guarded));
    }
}

/// The CPU's Metropolis-adjusted steps are held to quadrature, and the `device` to them. Rounding may tip one test, and so one chain.
pub(super) fn check_adjusted_steps(device: &dyn Device) {
    let (mut faults, mut rejected) = (Vec::new(), 0);
    for case in cases::adjusted() {
        let (mut tipped, mut moved) = (0, 0);
        let schedule = Schedule { burn_in: 12, thin: 1, draws: 16, transition: Transition::Adjusted, ..LONG };
        let [got, expected] = [device, &Cpu::new()].map(|device| run(device, &case, schedule, false));
        for (key @ (team, _), draws) in &expected.draws {
            // Rejections come together, so a chain may rest for all of these few steps.
            moved += usize::from(draws.windows(2).any(|pair| pair[0] != pair[1]));
            let inside = expected.teams[*team].run.patch.data.sources.iter().map(|&source| source != OUTSIDE).cycle();
            let pairs = draws.iter().flatten().zip(got.draws[key].iter().flatten()).zip(inside).filter(|pair| pair.1);
            tipped += usize::from(pairs.into_iter().any(|((a, b), _)| (a - b).abs() > 0.02 * (1.0 + a.abs())));
        }
        rejected += got.totals.iter().map(|team| team.guarded).sum::<u64>();
        if tipped > 1 || moved == 0 {
            faults.push(format!("{}: of {} chains, {moved} move and {tipped} differ", case.name, expected.draws.len()));
        }
    }
    assert!(faults.is_empty() && rejected > 0, "{faults:#?}");
}

pub(super) fn check_pauses_between_tests(device: &dyn Device) {
    let case = Case::new(cases::inpaint(&[20, 21]), json!({"metropolis": true}));
    let schedule = Schedule { draws: 150, transition: Transition::Adjusted, ..LONG };
    let [whole, broken] = [false, true].map(|pauses| run(device, &case, schedule, pauses));
    assert!(broken.pauses > 0 && whole.draws == broken.draws);
    assert!(whole.totals.iter().zip(&broken.totals).all(|(a, b)| a.guarded > 0 && a.guarded == b.guarded));
}

#[test]
fn a_pause_between_tests_changes_no_bit_on_the_cpu() {
    check_pauses_between_tests(&Cpu::new());
}

/// On an image of several windows, a small colour one, a signal, a volume, and an image with fewer patches than a group.
pub(super) fn check_denoiser(device: &dyn Device) {
    for (sides, channels, patch) in [
        ([1, 70, 13], 1, [1, 6, 6]),
        ([1, 33, 34], 3, [1, 16, 16]),
        ([1, 1, 1100], 1, [1, 1, 12]),
        ([7, 9, 10], 1, [4, 4, 4]),
        ([1, 3, 5], 1, [1, 6, 6]),
    ] {
        let (matching, pixels) = (Matching::new(sides, patch, 2), sides.iter().product());
        let image = |seed: u64, change: fn(f32) -> f32| {
            Vec::from_iter(normals(channels * pixels, seed).into_iter().map(change))
        };
        let images = [image(1, |value| 2.0 * value), image(2, |value| (value / 4.0).exp()), image(3, |value| value)];
        let operator = device.identity(pixels).unwrap();
        let arrays = operator.arrays();
        let [image, variances, mut values] =
            images.each_ref().map(|image| arrays.upload(&Vec::from_iter(image.chunks(pixels))).unwrap());
        let pilot = Pilot { image: &image, noise: 1.5, variances: &variances };
        arrays.shrink_patches(&matching, &arrays.match_patches(&matching, pilot).unwrap(), pilot, &mut values).unwrap();
        let [pilot, mut variances, noisy] = images.map(|image| Vec::from_iter(image.chunks(pixels).map(widen)));
        variances.iter_mut().flatten().for_each(|variance| *variance *= 1.5);
        let expected = denoiser::denoise(&matching, &pilot, &variances, &noisy).concat();
        // The ramp of a weight is a hundred times as steep as the distances, and their rounding passes through it.
        assert_close(&arrays.download(&values).unwrap(), &expected, 2e-4, &format!("{sides:?}"));
    }
}

#[test]
fn every_instruction_set_denoises_as_the_formulas_say() {
    simd::levels().into_iter().for_each(|level| check_denoiser(&Cpu { level }));
}

#[test]
fn every_instruction_set_takes_the_steps_of_the_reference() {
    let cases = cases::all();
    simd::levels().into_iter().for_each(|level| check_steps(&Cpu { level }, &cases));
}

#[test]
fn every_instruction_set_goes_on_from_a_state_with_coarse_noise() {
    simd::levels().into_iter().for_each(|level| check_continued_steps(&Cpu { level }));
}

#[test]
fn every_instruction_set_draws_a_tile_as_a_dense_solve_does() {
    simd::levels().into_iter().for_each(|level| check_direct_draws(&Cpu { level }));
}

#[test]
fn every_instruction_set_records_what_it_draws() {
    simd::levels().into_iter().for_each(|level| check_statistics(&Cpu { level }));
}

#[test]
fn pauses_change_no_bit_on_the_cpu() {
    // One thread, because a second would finish the small chains before the first pause.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    pool.install(|| check_pauses(&Cpu::new()));
}
