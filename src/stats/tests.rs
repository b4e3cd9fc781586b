//! Quantiles against sorted draws, and diagnostics against processes whose autocorrelation is known.

use super::histogram::{self, BINS, BinCounts};
use super::tally::{PatchSums, Range, TOTALS, Tally};
use crate::backend::cpu::record::{self, BinLog, Frame, PLANES};
use crate::backend::cpu::simd::*;
use crate::model::space::Space;
use crate::model::target::PatchKey;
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
                let (spans, overflowed) = histogram::quantile(&counts, probability);
                let error = centre + span * spans - draws[(probability * draws.len() as f64) as usize];
                assert!(error.abs() < 0.03 && !overflowed, "{error} at {probability} in the range {centre}, {span}");
            }
        }
    }
}

#[test]
fn a_quantile_beyond_the_range_is_flagged() {
    let counts = count(&shapes()[0], 0.0, 0.1);
    assert_eq!([0.05, 0.5, 0.95].map(|probability| histogram::quantile(&counts, probability).1), [true, false, true]);
}

#[test]
fn rebinning_keeps_every_draw_and_the_quantiles() {
    for draws in shapes() {
        let moved = histogram::rebin(&count(&draws, 0.0, 1.3), 0.2 / 1.3, 1.1 / 1.3);
        assert_eq!(moved.iter().sum::<u32>() as usize, draws.len());
        for probability in [0.05, 0.5, 0.95] {
            let error = 0.2 + 1.1 * histogram::quantile(&moved, probability).0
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
    let schedule = Schedule { burn_in: 0, thin: 1, draws, batch: draws / 16, first_tempering: 1.0, friction: 0.0 };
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
        patch.add(&tally.ranges, &frame.indices, 4, &totals);
        tally.pool(&patch);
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
            pool_autoregression(correlation as f32, 1600, |_, _| 0.0).pooled.iter().map(|pooled| pooled.ess(14)),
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
