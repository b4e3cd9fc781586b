//! The planner's constants, each with its reason. Times and lengths are in steps.

use crate::scheme::schedule::WINDOW;

/// The least by which a repeated pass is longer, so that few repeats are needed.
pub(super) const GROWTH: f64 = 1.6;
/// A repeat that the time limit cuts below this multiple of the pass before would discard more than it gains.
pub(super) const LEAST_GROWTH: f64 = 1.25;
/// Plans aim this far above the target ESS, since each pixel's estimate of it scatters.
pub(super) const ESS_MARGIN: f64 = 1.3;
/// Plans allow for R-hat² - 1 to lie this many of its deviations above its mean.
pub(super) const RHAT_DEVIATIONS: f64 = 1.5;

/// Draws that a chain records when the thinning is left to the plan: more would cost time and tell nothing new.
pub(super) const MOST_DRAWS: f64 = 250.0;
/// A high target ESS lifts that limit to this many draws for each independent one that is needed.
pub(super) const DRAWS_PER_INDEPENDENT: f64 = 3.0;
/// Split R-hat needs two draws in each half of a chain.
pub(super) const LEAST_DRAWS: u64 = 4;
/// The fewest steps that a pass records when time is short.
pub(super) const LEAST_STEPS: f64 = 8.0;
/// The factor by which the longest chains are cut, again and again, until a pass fits its time.
pub(super) const SHORTENING: f64 = 0.9;

/// Steps of warm-up for each recorded one: some six autocorrelation times.
pub(super) const WARM_UP: f64 = 0.25;
/// The step sizes take three windows to settle.
pub(super) const LEAST_WARM_UP: f64 = 3.0 * WINDOW as f64;
/// Where only the average error counts, the warm-up would be most of the work. One window restores the momenta, and one
/// autocorrelation time all but 2% of a variance.
pub(super) const BRIEF_WARM_UP: f64 = WINDOW as f64;
pub(super) const BRIEF_SETTLING_TIMES: f64 = 1.0;
/// With `--samples` no time limit holds, so a warm-up stays within this multiple of what was asked for, or within
/// [`AFFORDABLE_STEPS`].
pub(super) const MOST_WARM_UP: u64 = 4;
/// A length that takes only seconds on an ordinary image.
pub(super) const AFFORDABLE_STEPS: f64 = 2000.0;
/// Tempering needs some windows on each side of the point where it ends.
pub(super) const LEAST_TEMPERED_WARM_UP: u64 = 8 * WINDOW as u64;
/// A tempered warm-up starts at this stiffness of the finest band, where the data are a little softer than the prior.
pub(super) const FIRST_STIFFNESS: f64 = 0.3;
/// Below this share of `beta`, the data would no longer hold even the coarsest band.
pub(super) const LEAST_TEMPERING: f64 = 1e-6;

/// The survey of a patch without holes, whose autocorrelation times are a few steps.
pub(super) const SURVEY_WITHOUT_HOLES: f64 = 32.0;
/// With less, a survey cannot place the histograms.
pub(super) const SHORTEST_SURVEY: f64 = 16.0;
pub(super) const LONGEST_SURVEY: f64 = 1e5;
/// Draws that a chain of the survey records.
pub(super) const SURVEY_DRAWS: f64 = 64.0;
/// Its steps of warm-up for each recorded one.
pub(super) const SURVEY_WARM_UP: f64 = 0.5;
/// The independent draws that a chain of the survey needs for its autocorrelation time to be believed.
pub(super) const SURVEY_INDEPENDENT_DRAWS: f64 = 7.0;
/// A pass is about this many times as long as a survey that could measure its pixels. So is a repeated survey.
pub(super) const SURVEY_GROWTH: f64 = 3.0;
/// A repeated survey that the time limit cuts below this multiple of the last one would learn too little.
pub(super) const LEAST_SURVEY_GROWTH: f64 = 1.5;

/// A pass is about this many autocorrelation times of its slow pixels long, over two. A friction of half their
/// inverse is where they mix fastest.
pub(super) const FRICTION_TIMES_LENGTH: f64 = 12.0;
/// Beyond this the friction would slow the fast pixels of a short pass.
pub(super) const MOST_FRICTION: f64 = 0.05;

/// For chains that go on: the first survey of a tile that is drawn directly, and its warm-up. A first survey
/// need only place the histograms, and tell the order of the autocorrelation time.
pub(super) const DIRECT_SURVEY: f64 = 4.0;
pub(super) const DIRECT_WARM_UP: f64 = 2.0;
/// The first pass is about this many times as long as such a survey.
pub(super) const WARM_UP_FRICTION: f64 = 8.0;
/// The friction of a pass, times the autocorrelation time. That is of most pixels, and the slowest want less friction.
pub(super) const FRICTION_TIMES_TIME: f64 = 0.3;
/// The independent draws that the survey must give a chain before its family starts from it.
pub(super) const FOUNDERS_INDEPENDENT_DRAWS: f64 = 3.0;
/// The autocorrelation times that a chain has behind it before it records, and those in which siblings part.
pub(super) const SETTLING_TIMES: f64 = 2.0;
pub(super) const PARTING_TIMES: f64 = 0.75;
/// With fewer independent draws, siblings would still remember their common start.
pub(super) const SIBLING_DRAWS: f64 = 1.25;
/// More draws than this in one autocorrelation time of the slow pixels would cost time and tell little.
pub(super) const DRAWS_IN_A_SLOW_TIME: f64 = 12.0;
/// An extension aims this far beyond the shortfall, and lies within these multiples of what has been recorded.
pub(super) const EXTENSION_MARGIN: f64 = 1.1;
pub(super) const LEAST_EXTENSION: f64 = 0.25;
pub(super) const MOST_EXTENSION: f64 = 8.0;
/// An extension that the time limit cuts below this share of all draws is not made. The histograms have room for it.
pub(super) const LEAST_SHARE: f64 = 1.0 / 6.0;

/// Batches over all chains that give a steady variance of their means.
pub(super) const BATCHES: u64 = 64;
/// Single precision sums this many draws without loss.
pub(super) const LONGEST_BATCH: u64 = 1 << 14;

/// Lengths are rounded up to so many rungs in each doubling. Few distinct lengths keep the waves of a GPU large.
pub(super) fn rungs(lockstep: bool) -> f64 {
    if lockstep { 2.0 } else { 8.0 }
}

/// The first survey of a patch with holes or blur whose chains go on, by the stiffness of level 3.
pub(super) fn survey_with_holes(stiffness: f64) -> f64 {
    (12.0 + 8.0 * stiffness.sqrt()).clamp(SHORTEST_SURVEY, 96.0)
}

/// A survey underrates slow pixels, the more the slower they are: it is short, and misses the worst of the shifts.
/// The constants are fitted to photographs.
pub(super) fn underrating(autocorrelation_time: f64) -> f64 {
    (autocorrelation_time / 10.0).powf(0.17).clamp(1.0, 1.8)
}

/// About the autocorrelation time in the middle of a wide hole, which grows as the ratio of the prior's scale to the
/// noise. The constants are fitted to photographs, with the stiffness of level 3.
pub(super) fn time_in_a_hole(stiffness: f64) -> f64 {
    50.0 + 30.0 * stiffness.sqrt()
}
