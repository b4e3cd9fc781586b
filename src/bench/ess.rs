//! The bulk effective sample size of stored draws (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::algorithm::Radix4;
use rustfft::{Fft, FftDirection};

use super::normal;
use super::numbers::mean;
use crate::Array;

/// The draws of one sampler, with their ESS.
pub(crate) struct Draws {
    pub label: String,
    /// With axes (chain, draw, variable).
    pub values: Array,
    /// For each variable.
    pub ess: Vec<f64>,
}

impl Draws {
    pub(super) fn new(label: &str, values: Array) -> Self {
        let chains = values.shape()[0];
        let variables = values.shape()[2];
        let of_variable = |variable| bulk(&column(values.values(), variable, variables).collect::<Vec<_>>(), chains);
        Self { label: label.into(), ess: (0..variables).into_par_iter().map(of_variable).collect(), values }
    }

    /// All runs in one array with axes (run, chain, draw, variable), NaN after the end of a shorter run.
    pub fn stack(runs: &[Self]) -> Array {
        let side = |axis: usize| runs.iter().map(|run| run.values.shape()[axis]).max().unwrap_or(0);
        let mut stack = Array::zeros(&[runs.len(), side(0), side(1), side(2)]);
        stack.values_mut().fill(f32::NAN);
        let chains = runs.iter().flat_map(|run| run.values.values().chunks(run.values.shape()[1] * side(2)));
        for (room, chain) in stack.values_mut().chunks_mut(side(1) * side(2)).zip(chains) {
            room[..chain.len()].copy_from_slice(chain);
        }
        stack
    }
}

/// Column `index` of a matrix with rows of `width`.
pub(super) fn column(values: &[f32], index: usize, width: usize) -> impl Iterator<Item = f64> {
    values[index..].iter().step_by(width).map(|&value| f64::from(value))
}

/// Of `chains` equally long chains that lie one after another. Each needs at least eight draws.
pub(super) fn bulk(draws: &[f64], chains: usize) -> f64 {
    let length = draws.len() / chains;
    let half = length / 2;
    let halves = draws.chunks(length).flat_map(|chain| chain[..half].iter().chain(&chain[length - half..]));
    let scores = normal_scores(&halves.copied().collect::<Vec<_>>());
    let correlation = autocorrelation(&scores, 2 * chains);

    // Geyer: sums of neighbouring lags are positive and falling, so whatever breaks that pattern is noise.
    let pairs = correlation.as_chunks::<2>().0;
    let last = (half - 3) / 2;
    let end = pairs[..last].iter().position(|[even, odd]| even + odd <= 0.0).unwrap_or(last);
    let falling = pairs[..end].iter().scan(f64::INFINITY, |least, [even, odd]| {
        *least = least.min(even + odd);
        Some(*least)
    });
    let time = 2.0 * falling.sum::<f64>() - 1.0 + pairs[end][0].max(0.0);
    let count = scores.len() as f64;
    count / time.max(count.log10().recip())
}

/// At each lag, pooled over the chains. It stays above zero if their means disagree.
pub(super) fn autocorrelation(draws: &[f64], chains: usize) -> Vec<f64> {
    let length = draws.len() / chains;
    let size = (2 * length).next_power_of_two();
    // A planner would compile every algorithm for every instruction set again, in double precision.
    let fft = Radix4::new(size, FftDirection::Forward);
    let mut signal = vec![Complex64::ZERO; size];
    let mut power = signal.clone();
    let means: Vec<f64> = draws.chunks(length).map(|chain| mean(chain.iter().copied())).collect();
    for (chain, centre) in draws.chunks(length).zip(&means) {
        signal.fill(Complex64::ZERO);
        signal.iter_mut().zip(chain).for_each(|(value, draw)| value.re = draw - centre);
        fft.process(&mut signal);
        power.iter_mut().zip(&signal).for_each(|(sum, gain)| sum.re += gain.norm_sqr() / (size * draws.len()) as f64);
    }
    // The power spectrum is real and even, so the forward transform is its inverse too.
    fft.process(&mut power);
    let covariance = &power[..length];

    let centre = mean(means.iter().copied());
    let between = means.iter().map(|mean| (mean - centre).powi(2)).sum::<f64>() / (chains - 1).max(1) as f64;
    let within = covariance[0].re * length as f64 / (length - 1) as f64;
    let total = covariance[0].re + between;
    std::iter::once(1.0).chain(covariance[1..].iter().map(|at_lag| 1.0 - (within - at_lag.re) / total)).collect()
}

/// The normal quantile of each value's rank. Equal values share their mean rank.
fn normal_scores(values: &[f64]) -> Vec<f64> {
    let mut sorted: Vec<(f64, usize)> = values.iter().copied().zip(0..).collect();
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut scores = vec![0.0; values.len()];
    let mut below = 0.0;
    for tied in sorted.chunk_by(|a, b| a.0 == b.0) {
        let rank = below + (tied.len() as f64 + 1.0) / 2.0;
        let score = normal::quantile((rank - 0.375) / (values.len() as f64 + 0.25));
        tied.iter().for_each(|&(_, index)| scores[index] = score);
        below += tied.len() as f64;
    }
    scores
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::ChaCha8Rng;
    use rand_distr::{Distribution, StandardNormal};

    use super::*;

    const COUNT: usize = 200_000;

    fn autoregression(memory: f64) -> Vec<f64> {
        let noise = Distribution::<f64>::sample_iter(StandardNormal, ChaCha8Rng::seed_from_u64(0));
        let advance = |x: &mut f64, kick: f64| {
            *x = memory * *x + (1.0 - memory * memory).sqrt() * kick;
            Some(*x)
        };
        noise.scan(0.0, advance).take(COUNT).collect()
    }

    #[test]
    fn an_autoregression_has_its_known_ess_under_any_rising_map() {
        for (memory, chains) in [(0.0, 1), (0.5, 4), (0.9, 1), (0.9, 8), (-0.3, 2)] {
            let draws: Vec<f64> = autoregression(memory).into_iter().map(|x| (3.0 * x).exp()).collect();
            let time = (1.0 + memory) / (1.0 - memory);
            // Madras and Sokal: a sum over M lags has relative variance 2 (2M + 1) / N. Here M is under 5 times.
            let error = (2.0 * (10.0 * time.max(1.0) + 1.0) / COUNT as f64).sqrt();
            let ratio = bulk(&draws, chains) * time / COUNT as f64;
            assert!((ratio - 1.0).abs() < 4.0 * error, "memory {memory}, {chains} chains: {ratio}");
        }
    }

    #[test]
    fn the_autocorrelation_of_an_autoregression_falls_geometrically() {
        // Bartlett's bound on the variance at any lag.
        let error = ((1.0 + 0.64) / (1.0 - 0.64) / COUNT as f64).sqrt();
        for (lag, found) in autocorrelation(&autoregression(0.8), 4).into_iter().take(20).enumerate() {
            assert!((found - 0.8f64.powi(lag as i32)).abs() < 4.0 * error, "lag {lag}: {found}");
        }
    }

    #[test]
    fn chains_that_disagree_are_worth_a_few_draws() {
        let mut draws = autoregression(0.0);
        draws[..COUNT / 2].iter_mut().for_each(|draw| *draw += 5.0);
        assert!(bulk(&draws, 2) < 4.0);
    }
}
