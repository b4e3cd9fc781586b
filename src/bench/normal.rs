//! The standard normal distribution.

use std::f64::consts::{SQRT_2, TAU};

pub(super) fn density(x: f64) -> f64 {
    (-0.5 * x * x).exp() / TAU.sqrt()
}

/// The probability of a value below `x`.
pub(super) fn cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

/// The inverse of [`cdf`], for a probability strictly between 0 and 1.
pub(super) fn quantile(probability: f64) -> f64 {
    if probability > 0.5 {
        return -quantile(1.0 - probability);
    }
    // Abramowitz and Stegun's 26.2.22 is within 0.003, and each of Halley's steps cubes the error.
    let t = (-2.0 * probability.ln()).sqrt();
    let mut x = (2.30753 + 0.27061 * t) / (1.0 + (0.99229 + 0.04481 * t) * t) - t;
    for _ in 0..2 {
        let newton = (cdf(x) - probability) / density(x);
        x -= newton / (1.0 + 0.5 * x * newton);
    }
    x
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_those_of_scipy() {
        for (probability, expected) in [
            (1e-12, -7.034483825301131),
            (1e-06, -4.753424308822899),
            (0.01, -2.3263478740408408),
            (0.3, -0.5244005127080409),
            (0.5, 0.0),
            (0.6, 0.2533471031357997),
            (0.975, 1.959963984540054),
            (0.999999, 4.753424308817087),
        ] {
            assert!((quantile(probability) - expected).abs() < 1e-13, "{probability}: {}", quantile(probability));
        }
    }
}
