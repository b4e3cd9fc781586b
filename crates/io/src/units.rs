//! The two scales on which an integer file can be read, and the way from one to the other.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// What the values of an integer file stand for. Floats always keep theirs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Units {
    /// Divided by the type's maximum
    #[default]
    Scaled,
    /// The counts as they are stored
    Raw,
}

/// Undoes the division by `full_scale` and its rounding, so that a whole number comes back whole.
pub(super) fn counts(value: f32, full_scale: f64) -> f32 {
    let product = f64::from(value) * full_scale;
    let is_whole = (product - product.round()).abs() <= product.abs() * f64::from(f32::EPSILON);
    (if is_whole && full_scale > 1.0 { product.round() } else { product }) as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_count_comes_back_exactly_and_fractions_stay() {
        for full_scale in [255.0, 4095.0, 32767.0, 65535.0, f64::from(i32::MAX), u64::MAX as f64] {
            let scaled = |count: f64| (count / full_scale) as f32;
            assert!((0..=u16::MAX).all(|count| counts(scaled(count.into()), full_scale) == f32::from(count)));
            assert!((counts(scaled(100.25), full_scale) - 100.25).abs() < 1e-4);
        }
    }
}
