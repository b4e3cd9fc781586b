//! The Poisson loss, made smooth enough for steps of a fixed length.
//!
//! Its curvature `y / z²` has no bound. So below a *knee*, which the posterior all but never reaches, it goes on as a
//! parabola. The weight of a datum is the curvature of that parabola. For a count of 0 it is the wall that keeps the
//! rate positive.

use super::bounds::WALL_OFFSET;

/// In the model's units. With `y` and `z` counted from `zero`, the knee is at `sqrt(pull · max(|y|, least) / weight)`, and
/// above it the derivative times the weight is `pull (z - y) / z`. Read noise can make `y` negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Counts {
    pub zero: f32,
    pub pull: f32,
    pub least: f32,
}

/// The count that gives a count of 0 its curvature, so that its knee is where a wall would stand.
pub(crate) const LEAST_COUNT: f64 = WALL_OFFSET * WALL_OFFSET;

/// How far the rate may stray from an estimate of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Leeway {
    /// The adaptive prior holds it near its guide.
    Narrow,
    /// It may follow its own datum.
    Wide,
}

/// The curvature below the knee, for a `count` whose `rate` has been estimated. All are in photons.
pub(crate) fn curvature(count: f64, rate: f64, leeway: Leeway) -> f64 {
    let (rate, share, deviations) = match leeway {
        Leeway::Narrow => (rate, 0.4, 4.0),
        Leeway::Wide => (rate.min(count + 1.0), 0.1, 6.0),
    };
    let knee = (share * rate).max(rate - deviations * rate.sqrt());
    count.max(LEAST_COUNT) / (knee * knee)
}
