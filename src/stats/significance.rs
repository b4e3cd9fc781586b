//! How far chance alone takes a statistic.

/// How often one family of tests may fail by chance. A check of a model has about ten.
const CHANCE: f64 = 0.002;

/// The size that the largest of so many standard normal scores passes with no more than that chance.
pub(crate) fn score_limit(scores: usize) -> f64 {
    let (mut low, mut high) = (0.0, 40.0);
    for _ in 0..40 {
        let middle = f64::midpoint(low, high);
        if is_surprising(libm::erfc(middle / std::f64::consts::SQRT_2), scores) { high = middle } else { low = middle }
    }
    high
}

/// Whether an event of this `probability` is too rare to turn up in so many `trials`.
pub(crate) fn is_surprising(probability: f64, trials: usize) -> bool {
    probability * (trials.max(1) as f64) < CHANCE
}

/// A measured variance over the one that was expected.
#[derive(Clone, Copy, Debug)]
pub(crate) struct VarianceRatio {
    pub ratio: f64,
    /// The number of independent normal values whose mean square would be as precise.
    pub freedom: f64,
}

impl VarianceRatio {
    /// Allows for the several bands and groups that are each measured.
    const SCORE_LIMIT: f64 = 3.5;

    /// Whether it is over `limit`, and over 1 by more than chance.
    pub fn is_above(self, limit: f64) -> bool {
        self.ratio > limit && self.score() > Self::SCORE_LIMIT
    }

    /// Whether it is under `limit`, and under 1 by more than chance.
    pub fn is_below(self, limit: f64) -> bool {
        self.ratio < limit && self.score() < -Self::SCORE_LIMIT
    }

    /// Against an expectation that is `factor` times as large.
    pub fn over(self, factor: f64) -> Self {
        Self { ratio: self.ratio / factor, ..self }
    }

    /// Against an expectation that was itself measured, with so much `freedom`.
    pub fn against_estimate(self, freedom: f64) -> Self {
        Self { freedom: (self.freedom.recip() + freedom.recip()).recip(), ..self }
    }

    /// The cube root of a mean square is nearly normal (Wilson and Hilferty). NaN without any freedom.
    fn score(self) -> f64 {
        let variance = 2.0 / (9.0 * self.freedom);
        (self.ratio.cbrt() - 1.0 + variance) / variance.sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_are_the_quantiles_of_the_normal_distribution() {
        // scipy.stats.norm.isf(0.001 / scores)
        assert!((score_limit(1) - 3.0902).abs() < 1e-3 && (score_limit(1_000_000) - 5.9978).abs() < 1e-3);
    }

    #[test]
    fn a_ratio_must_be_both_large_and_sure() {
        let ratio = |ratio: f64, freedom: f64| VarianceRatio { ratio, freedom };
        // With 100 degrees of freedom, chi-squared is 3.5 normal scores out at 58 and at 157.
        assert!(ratio(1.6, 100.0).is_above(1.3) && !ratio(1.55, 100.0).is_above(1.3));
        assert!(ratio(0.57, 100.0).is_below(0.7) && !ratio(0.59, 100.0).is_below(0.7));
        assert!(!ratio(1.06, 1e7).is_above(1.3) && !ratio(9.0, 0.0).is_above(1.3));
    }
}
