//! Ever longer runs of one sampler, until its deviation map is accurate: how long the next is, and when it got there.

use serde::Serialize;

/// Gradient steps of the first run, over all chains.
pub(super) const FIRST_STEPS: u64 = 1 << 7;
/// The least and the most by which a run is longer than the one before.
const GROWTH: (f64, f64) = (1.2, 4.0);
/// A run aims this far beyond the predicted crossing, so that it seldom falls just short.
const OVERSHOOT: f64 = 1.15;
/// From this many steps on, a much longer run that leaves over this share of the error shows a floor of bias.
const PLATEAU: (f64, f64) = (3e4, 0.9);

/// Root mean squares over the pixels, each pixel's error taken as a share of its exact deviation.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Errors {
    pub mean: f64,
    pub std: f64,
}

/// One whole run.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Rung {
    /// Gradient steps of all chains, their burn-in included.
    pub steps: f64,
    /// Wall time, from the fit of `lambda` to the finished maps.
    pub seconds: f64,
    pub errors: Errors,
}

impl Rung {
    fn point(&self) -> (f64, f64) {
        (self.steps, self.errors.std)
    }
}

/// When the error fell to the goal.
#[derive(Debug, PartialEq)]
pub(super) enum Arrival {
    /// Between two runs, by interpolation.
    Measured { steps: f64, seconds: f64 },
    /// After the last run, by [`predict`].
    Extrapolated { steps: f64, seconds: f64 },
    /// The last two runs point to a floor above the goal.
    NotReached,
}

impl Arrival {
    /// Its kind, its steps and its seconds, which are NaN if it never came.
    pub fn figures(&self) -> (&'static str, f64, f64) {
        match *self {
            Self::Measured { steps, seconds } => ("measured", steps, seconds),
            Self::Extrapolated { steps, seconds } => ("extrapolated", steps, seconds),
            Self::NotReached => ("not reached", f64::NAN, f64::NAN),
        }
    }
}

/// The steps at which `error² = bias² + c / steps`, fitted to the last two runs, meets the goal.
fn predict(rungs: &[Rung], goal: f64) -> Option<f64> {
    let [.., before, last] = rungs else { return None };
    let (earlier, square) = (before.errors.std.powi(2), last.errors.std.powi(2));
    let noise = ((earlier - square) * before.steps / (last.steps - before.steps)).min(square);
    let room = goal * goal - (square - noise);
    (room > 0.0).then(|| last.steps * noise / room)
}

/// Whether the error has stopped falling between two `(steps, error)`.
pub(super) fn is_floor(before: (f64, f64), after: (f64, f64)) -> bool {
    after.0 >= PLATEAU.0 && after.0 > 3.0 * before.0 && after.1 > PLATEAU.1 * before.1
}

/// The length of the next run, unless the ladder has ended.
pub(super) fn next(rungs: &[Rung], goal: f64, most: u64) -> Option<u64> {
    let Some(last) = rungs.last() else { return Some(FIRST_STEPS) };
    let has_levelled = matches!(rungs, [.., before, _] if is_floor(before.point(), last.point()));
    let growth =
        predict(rungs, goal).map_or(GROWTH.1, |steps| (OVERSHOOT * steps / last.steps).clamp(GROWTH.0, GROWTH.1));
    let goes_on = last.errors.std > goal && !has_levelled && GROWTH.0 * last.steps <= most as f64;
    goes_on.then(|| most.min((growth * last.steps) as u64))
}

/// The steps at which the goal lies between two `(steps, error)`, on log scales.
pub(super) fn crossing(before: (f64, f64), after: (f64, f64), goal: f64) -> f64 {
    before.0 * (after.0 / before.0).powf((before.1 / goal).ln() / (before.1 / after.1).ln())
}

pub(super) fn arrival(rungs: &[Rung], goal: f64) -> Arrival {
    match rungs {
        [only] if only.errors.std <= goal => Arrival::Measured { steps: only.steps, seconds: only.seconds },
        [.., before, last] if last.errors.std <= goal => {
            let steps = crossing(before.point(), last.point(), goal);
            let share = (steps - before.steps) / (last.steps - before.steps);
            Arrival::Measured { steps, seconds: before.seconds + share * (last.seconds - before.seconds) }
        }
        [first, .., last] => predict(rungs, goal).map_or(Arrival::NotReached, |steps| {
            let pace = ((last.seconds - first.seconds) / (last.steps - first.steps)).max(0.0);
            Arrival::Extrapolated { steps, seconds: last.seconds + pace * (steps - last.steps) }
        }),
        _ => Arrival::NotReached,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOAL: f64 = 0.02;

    /// A sampler whose noise alone meets the goal at 100,000 steps, with a second of warm-up and 1000 steps a second.
    fn climb(bias: f64, most: u64) -> Vec<Rung> {
        let mut rungs = Vec::new();
        while let Some(steps) = next(&rungs, GOAL, most).map(|steps| steps as f64) {
            let std = (bias * bias + GOAL * GOAL * 1e5 / steps).sqrt();
            rungs.push(Rung { steps, seconds: 1.0 + steps / 1000.0, errors: Errors { mean: 0.0, std } });
        }
        rungs
    }

    #[test]
    fn a_crossing_between_runs_is_measured() {
        let Arrival::Measured { steps, seconds } = arrival(&climb(0.0, 1 << 20), GOAL) else { panic!() };
        assert!((steps - 1e5).abs() < 1e-3 && (seconds - 101.0).abs() < 1e-6);
    }

    #[test]
    fn a_crossing_beyond_the_longest_run_is_extrapolated_with_the_bias() {
        let rungs = climb(GOAL / 2f64.sqrt(), 20_000);
        assert_eq!(rungs.last().unwrap().steps, 20_000.0);
        let Arrival::Extrapolated { steps, seconds } = arrival(&rungs, GOAL) else { panic!() };
        assert!((steps - 2e5).abs() < 1e-3 && (seconds - 201.0).abs() < 1e-6);
    }

    #[test]
    fn a_bias_above_the_goal_never_arrives_and_a_large_one_ends_the_ladder_early() {
        assert_eq!(arrival(&climb(1.01 * GOAL, 1 << 20), GOAL), Arrival::NotReached);
        assert!(climb(0.3, 1 << 20).last().unwrap().steps < 2e5);
    }
}
