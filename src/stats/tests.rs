//! Quantiles against sorted draws, and diagnostics against processes whose autocorrelation is known.

use super::histogram::{self, BINS, BinCounts};
use super::sums::{Nesting, PatchSums, TeamTotals};
use super::tally::{Estimate, Range, TOTALS, Tally};
use crate::backend::cpu::record::{self, BinLog, PLANES};
use crate::backend::frame::Frame;
use crate::model::space::Space;
use crate::model::target::PatchKey;
use crate::numerics::simd::*;
use crate::scheme::schedule::Schedule;
use crate::testing::{normals, widen};

fn count(draws: &[f64], centre: f64, span: f64) -> BinCounts {
    let mut counts = [0; BINS];
    draws.iter().for_each(|draw| counts[histogram::bin_of((draw - centre) / span)] += 1);
    counts
}

/// Sorted draws of unit deviation: normal, Laplace, skewed, and a spike on a slab.
fn shapes() -> Vec<Vec<f64>> {
    let [a, b, c, d] = [1, 2, 3, 4].map(|seed| widen(&normals(100_000, seed)));
    let shapes: [&dyn Fn(usize) -> f64; 4] =
        [&|i| a[i], &|i| a[i] * b[i] + c[i] * d[i], &|i| (0.6 * a[i]).exp(), &|i| {
            a[i] * if i % 4 == 0 { 6.0 } else { 1.0 }
        }];
    let standardise = |shape: &&dyn Fn(usize) -> f64| {
        let mut draws: Vec<f64> = (0..a.len()).map(shape).collect();
        let mean = draws.iter().sum::<f64>() / a.len() as f64;
        let std = (draws.iter().map(|draw| (draw - mean).powi(2)).sum::<f64>() / a.len() as f64).sqrt();
        draws.iter_mut().for_each(|draw| *draw = (*draw - mean) / std);
        draws.sort_by(f64::total_cmp);
        draws
    };
    shapes.iter().map(standardise).collect()
}

#[test]
fn quantiles_are_within_three_hundredths_of_a_deviation_even_in_a_poor_range() {
    for draws in shapes() {
        for (centre, span) in [(0.0, 1.3), (0.5, 0.8), (-0.4, 2.0), (0.1, 0.5)] {
            let counts = count(&draws, centre, span);
            for probability in [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99] {
                let spans = histogram::quantile(&counts, probability);
                let overflowed = histogram::is_in_overflow(spans);
                let error = centre + span * spans - draws[(probability * draws.len() as f64) as usize];
                assert!(error.abs() < 0.03 && !overflowed, "{error} at {probability} in the range {centre}, {span}");
            }
        }
    }
}

#[test]
fn a_quantile_beyond_the_range_is_flagged() {
    let counts = count(&shapes()[0], 0.0, 0.1);
    assert_eq!(
        [0.05, 0.5, 0.95].map(|probability| histogram::is_in_overflow(histogram::quantile(&counts, probability))),
        [true, false, true]
    );
}

#[test]
fn rebinning_keeps_every_draw_and_the_quantiles() {
    for draws in shapes() {
        let moved = histogram::rebin(&count(&draws, 0.0, 1.3), 0.2 / 1.3, 1.1 / 1.3);
        assert_eq!(moved.iter().sum::<u32>() as usize, draws.len());
        for probability in [0.05, 0.5, 0.95] {
            let error = 0.2 + 1.1 * histogram::quantile(&moved, probability)
                - draws[(probability * draws.len() as f64) as usize];
            assert!(error.abs() < 0.03, "{error} at {probability}");
        }
    }
}

const PIXELS: usize = 1024;

/// Pools two shifts of four AR(1) chains of unit variance. `offset` gives the mean of a shift's chain.
fn pool_autoregression(correlation: f32, draws: u32, offset: impl Fn(usize, usize) -> f32) -> Tally {
    let region = Space::line(PIXELS).whole();
    let mut tally = Tally::new(region, vec![Range { centre: 0.5, inverse_span: 0.8 }; PIXELS]);
    let frame = Frame::new(&tally, &(0..PIXELS as u32).collect::<Vec<_>>());
    let schedule = Schedule { draws, batch: draws / 16, ..Schedule::EMPTY };
    for shift in 0..2 {
        let mut totals = vec![0.0; TOTALS * PIXELS];
        for chain in 0..4 {
            let noise = normals((draws as usize + 1) * PIXELS, (4 * shift + chain) as u64);
            let (mut state, mut sums, mut log) =
                (noise[..PIXELS].to_vec(), Floats::zeros(PLANES * PIXELS), BinLog::new(PIXELS));
            for (draw, noise) in noise[PIXELS..].chunks(PIXELS).enumerate() {
                state
                    .iter_mut()
                    .zip(noise)
                    .for_each(|(x, noise)| *x = correlation * *x + (1.0 - correlation.powi(2)).sqrt() * noise);
                let pixels = Floats::from_slice(&state.iter().map(|x| x + offset(shift, chain)).collect::<Vec<_>>());
                dispatch!(Level::new(), simd => record::record(simd, &pixels, &frame, (&schedule, draw as u32), &mut sums, &mut log));
                log.flush(&frame, None, 1);
            }
            record::add_to_totals(&sums, &schedule, &mut totals);
        }
        let key = PatchKey { shift, tile: [0; 3] };
        let mut patch = PatchSums::new(key, schedule, 4, 0.5, &frame.indices);
        patch.add(&tally.ranges, &frame.indices, TeamTotals { chains: 4, ends_family: false, planes: &totals });
        patch.pool_into(&mut tally);
    }
    tally
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    *values.select_nth_unstable_by(PIXELS / 2, f64::total_cmp).1
}

#[test]
fn the_ess_is_that_of_an_autoregression() {
    for correlation in [-0.3, 0.0, 0.8] {
        let exact = 8.0 * 1600.0 * (1.0 - correlation) / (1.0 + correlation);
        let ess = median(
            pool_autoregression(correlation as f32, 1600, |_, _| 0.0)
                .pooled
                .iter()
                .map(|pooled| pooled.ess(Estimate::Cautious { freedom: 14 })),
        );
        // Batches of 100 miss 4% of the slowest correlation, and the cautious choice gives about as much back.
        assert!((ess / exact - 1.0).abs() < 0.1, "{ess} for {exact}");
    }
}

#[test]
fn rhat_sees_chains_that_disagree_but_not_shifts_that_do() {
    let rhat = |tally: &Tally| median(tally.pooled.iter().map(|pooled| pooled.rhat()));
    let shifted = pool_autoregression(0.0, 400, |shift, _| 2.0 * shift as f32);
    assert!((rhat(&shifted) - 1.0).abs() < 0.002);
    assert!((median(shifted.pooled.iter().map(|pooled| pooled.std())) - 2f64.sqrt()).abs() < 0.005);
    // Eight half-chains at ±0.5 have a variance of 2/7.
    let split = pool_autoregression(0.0, 400, |_, chain| (chain % 2) as f32);
    assert!((rhat(&split) - (1.0f64 + 2.0 / 7.0).sqrt()).abs() < 0.005);
}

/// Eight families of AR(1) chains of unit variance, each from a state that is drawn from the target.
struct Families {
    tally: Tally,
    states: Vec<Vec<f64>>,
    /// Of each family, every draw so far.
    draws: Vec<Vec<Vec<f64>>>,
    seed: u64,
}

impl Families {
    const COUNT: usize = 8;

    fn new() -> Self {
        let mut tally = Tally::new(Space::line(PIXELS).whole(), vec![Range { centre: 0.5, inverse_span: 1.0 }; PIXELS]);
        tally.add_histograms();
        let states = (0..Self::COUNT).map(|family| widen(&normals(PIXELS, family as u64))).collect();
        Self { tally, states, draws: vec![Vec::new(); Self::COUNT], seed: 100 }
    }

    /// Each of the `members` of a family is a team.
    fn run(&mut self, correlation: f64, members: usize, draws: u32) {
        let indices: Vec<u32> = (0..PIXELS as u32).collect();
        let schedule = Schedule { draws, batch: draws.div_ceil(2), ..Schedule::EMPTY };
        let mut patch = PatchSums {
            nesting: Some(Nesting { families: Self::COUNT as u32, ..Nesting::default() }),
            ..PatchSums::new(
                PatchKey { shift: 0, tile: [0; 3] },
                schedule,
                (Self::COUNT * members) as u32,
                1.0,
                &indices,
            )
        };
        for (start, all) in self.states.iter_mut().zip(&mut self.draws) {
            for member in 0..members {
                self.seed += 1;
                let mut state = start.clone();
                for noise in widen(&normals(draws as usize * PIXELS, self.seed)).chunks(PIXELS) {
                    let refresh = (1.0 - correlation * correlation).sqrt();
                    state.iter_mut().zip(noise).for_each(|(x, noise)| *x = correlation * *x + refresh * noise);
                    all.push(state.clone());
                }
                let own = &all[all.len() - draws as usize..];
                let total = |at: usize| {
                    let t: Vec<f64> = own.iter().map(|draw| draw[at % PIXELS] - 0.5).collect();
                    let of_mean = |part: &[f64]| part.iter().sum::<f64>().powi(2) / part.len() as f64;
                    let by_half: f64 = t.chunks(schedule.batch as usize).map(of_mean).sum();
                    [t.iter().sum(), t.iter().map(|t| t * t).sum(), by_half, by_half][at / PIXELS] as f32
                };
                let planes: Vec<f32> = (0..TOTALS * PIXELS).map(total).collect();
                let ends_family = member == members - 1;
                patch.add(&self.tally.ranges, &indices, TeamTotals { chains: 1, ends_family, planes: &planes });
                if ends_family {
                    *start = state;
                }
            }
        }
        patch.pool_into(&mut self.tally);
    }

    /// The mean, the deviation and R-hat² - 1 of a pixel, from all of its draws.
    fn figures(&self, pixel: usize) -> [f64; 3] {
        let of_family = |draws: &Vec<Vec<f64>>| draws.iter().map(|draw| draw[pixel]).collect::<Vec<f64>>();
        let families: Vec<Vec<f64>> = self.draws.iter().map(of_family).collect();
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let variance = |values: &[f64]| {
            let centre = mean(values);
            values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len() - 1) as f64
        };
        let between = variance(&families.iter().map(|draws| mean(draws)).collect::<Vec<_>>());
        let within = mean(&families.iter().map(|draws| variance(draws)).collect::<Vec<_>>());
        let all = families.concat();
        let count = all.len() as f64;
        [mean(&all), (variance(&all) * (count - 1.0) / count).sqrt(), between / within - 1.0 / families[0].len() as f64]
    }
}

#[test]
fn nested_rhat_passes_many_short_chains_only_if_they_forget_their_start() {
    for (correlation, has_mixed) in [(0.3, true), (0.95, false)] {
        let mut families = Families::new();
        families.run(correlation, 32, 4);
        for (pixel, pooled) in families.tally.pooled.iter().enumerate() {
            let excess = families.figures(pixel)[2];
            assert!((pooled.rhat().powi(2) - 1.0 - excess).abs() < 1e-4 * (1.0 + excess));
        }
        let passed = families.tally.pooled.iter().filter(|pooled| pooled.rhat() < 1.05).count();
        assert!(if has_mixed { 100 * passed > 99 * PIXELS } else { 100 * passed < PIXELS }, "{passed}");
    }
}

#[test]
fn the_ess_of_short_chains_matches_the_scatter_of_their_means() {
    let mut families = Families::new();
    families.run(0.3, 8, 4);
    let pooled = &families.tally.pooled;
    let exact = PIXELS as f64 / pooled.iter().map(|pooled| pooled.mean * pooled.mean).sum::<f64>();
    let ess = median(pooled.iter().map(|pooled| pooled.ess(Estimate::Cautious { freedom: 7 })));
    // The scatter is known to 4.4%, and the teams alone would miss the 15% that the common starts add.
    assert!((ess / exact - 1.0).abs() < 0.2, "{ess} for {exact}");
}

#[test]
fn a_pass_that_is_added_to_another_gives_the_statistics_of_both() {
    let mut families = Families::new();
    families.run(0.6, 1, 120);
    (0..PIXELS).for_each(|pixel| families.tally.histograms.at(pixel)[7] = 1000);
    let totals = families.tally.extend_open(vec![0.25; PIXELS], 1000, 1.3);
    histogram::rescale_all(&families.tally.histograms, &totals);
    assert_eq!(families.tally.histograms.at(5)[7], 3000);
    families.run(0.6, 1, 40);
    let (mut ours, mut exact) = (0.0, 0.0);
    for (pixel, pooled) in families.tally.pooled.iter().enumerate() {
        let [mean, std, excess] = families.figures(pixel);
        assert!((pooled.mean - mean).abs() < 1e-5 && (pooled.std() - std).abs() < 1e-5);
        (ours, exact) = (ours + pooled.rhat().powi(2) - 1.0, exact + excess);
    }
    // Each sum is known to 2%. The passes are taken as independent, which leaves out 2% more.
    assert!((ours / exact - 1.0).abs() < 0.08, "{ours} for {exact}");
}

#[test]
fn draws_that_were_mostly_warm_up_are_dropped_for_a_longer_pass() {
    let mut families = Families::new();
    families.run(0.9999, 1, 8);
    assert_eq!(families.tally.extend_open(vec![0.8; PIXELS], 1000, 1.3), [0.0; PIXELS]);
    assert!(families.tally.shares.iter().all(|&share| share == 1.0));
    assert!(families.tally.pooled.iter().all(|pooled| pooled.square == 0.0));
}
