//! An exact sampler for small posteriors: Metropolis steps on one coefficient at a time, with dense matrices.

use hld_gpu::Posterior;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

pub const BETA: f64 = 4.0;
pub const LAMBDA: f64 = 0.6;
const BATCHES: usize = 40;
const SWEEPS: usize = 2500;

/// One level of Haar along each axis, for a function and a pixel at these places.
pub fn haar<const AXES: usize>(function: [usize; AXES], pixel: [usize; AXES]) -> f64 {
    let along = |(function, at): (usize, usize)| match function / 2 == at / 2 {
        true if function % 2 == 1 && at % 2 == 1 => -0.5f64.sqrt(),
        true => 0.5f64.sqrt(),
        false => 0.0,
    };
    function.into_iter().zip(pixel).map(along).product()
}

/// The mean and the deviation of each of so many `pixels` and then of each of the `sums`, and the error of that mean.
///
/// `seen` takes a datum and a pixel, and `basis` a coefficient and a pixel. NaN data are left out.
pub fn sample(
    data: &[f32],
    seen: impl Fn(usize, usize) -> f64,
    (pixels, basis): (usize, impl Fn(usize, usize) -> f64),
    sums: &[Vec<usize>],
) -> Vec<[f64; 3]> {
    let measured = || (0..data.len()).filter(|&datum| !data[datum].is_nan());
    let column = |j| measured().map(|datum| (0..pixels).map(|v| seen(datum, v) * basis(j, v)).sum()).collect();
    let columns: Vec<Vec<f64>> = (0..pixels).map(column).collect();
    let basis: Vec<Vec<f64>> = (0..pixels).map(|pixel| (0..pixels).map(|j| basis(j, pixel)).collect()).collect();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (mut random, mut x) = (ChaCha8Rng::seed_from_u64(0), vec![0f64; pixels]);
    let mut residual: Vec<f64> = measured().map(|datum| -f64::from(data[datum])).collect();
    let mut moments = vec![[[0.0; 2]; BATCHES]; pixels + sums.len()];
    for sweep in 0..(BATCHES + 1) * SWEEPS {
        for (x, column) in x.iter_mut().zip(&columns) {
            let step = random.random_range(-1.2..1.2);
            let fit = step * dot(column, &residual) + step * step * dot(column, column) / 2.0;
            if random.random::<f64>().ln() < -BETA * (fit + LAMBDA * ((*x + step).abs() - x.abs())) {
                *x += step;
                residual.iter_mut().zip(column).for_each(|(residual, entry)| *residual += step * entry);
            }
        }
        let Some(batch) = (sweep / SWEEPS).checked_sub(1) else { continue };
        let image: Vec<f64> = basis.iter().map(|row| dot(row, &x)).collect();
        let sums = sums.iter().map(|members| members.iter().map(|&pixel| image[pixel]).sum::<f64>());
        for (moments, value) in moments.iter_mut().zip(image.iter().copied().chain(sums)) {
            moments[batch][0] += value / SWEEPS as f64;
            moments[batch][1] += value * value / SWEEPS as f64;
        }
    }
    let summarise = |batches: &[[f64; 2]; BATCHES]| {
        let [mean, square] = [0, 1].map(|power| batches.iter().map(|batch| batch[power]).sum::<f64>() / BATCHES as f64);
        let scatter: f64 = batches.iter().map(|batch| (batch[0] - mean).powi(2)).sum();
        [mean, (square - mean * mean).sqrt(), (scatter / (BATCHES * (BATCHES - 1)) as f64).sqrt()]
    };
    moments.iter().map(summarise).collect()
}

/// The settings of the same posterior.
pub fn run() -> serde_json::Value {
    serde_json::json!({
        "beta": BETA, "lambda": LAMBDA, "levels": 1, "boundary": "periodic", "chains": 64, "burn_in": 200, "samples": 200,
        "thin": 8,
    })
}

/// Allows 4.5 errors of both samplers, and the 0.02 deviations of the step's bias.
pub fn assert_matches(posterior: &Posterior, exact: &[[f64; 3]]) {
    let of_pixel = |at: usize| [&posterior.mean, &posterior.std, &posterior.ess].map(|map| f64::from(map.values()[at]));
    let of_regions = posterior.regions.iter().map(|sum| [sum.mean, sum.std, sum.ess]);
    let found: Vec<[f64; 3]> = (0..posterior.mean.values().len()).map(of_pixel).chain(of_regions).collect();
    assert_eq!(found.len(), exact.len());
    for (at, ([mean, std, ess], [exact_mean, exact_std, error])) in found.iter().zip(exact).enumerate() {
        assert!(*ess > 1000.0, "an ESS of {ess} is too blunt a test");
        let allowed = 4.5 * error.hypot(exact_std / ess.min(12_800.0).sqrt()) + 0.02 * exact_std;
        assert!((mean - exact_mean).abs() < allowed, "mean {at}: {mean} for {exact_mean} ± {allowed}");
        assert!((std - exact_std).abs() < allowed, "deviation {at}: {std} for {exact_std} ± {allowed}");
    }
}
