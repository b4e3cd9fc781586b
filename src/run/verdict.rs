//! From the maps to the verdict and its warnings.

use super::smoothing::quantile_variance;
use super::state::WorkTotals;
use crate::api::goal::{Goal, MAY_FAIL, squared_error};
use crate::api::message::{Message, message};
use crate::check::check;
use crate::model::expectation::Expectation;
use crate::{MonteCarloError, Posterior, Sampler, Summary, Task};

/// Past this share of updates, the guard biases the result noticeably.
const GUARD_LIMIT: f64 = 0.01;

/// Under `--metropolis`.
const LEAST_ACCEPTANCE: f64 = 0.2;

/// With fewer independent draws, the ends of a 90% interval err by over a fifth of a deviation.
const LEAST_ESS_OF_A_SUM: f64 = 100.0;
/// The 95% quantile of a standard normal number.
const END_OF_AN_INTERVAL: f32 = 1.645;

/// The result of a run.
pub struct Judged {
    /// The maps and the summary.
    pub posterior: Posterior,
    /// The summary's warnings.
    pub warnings: Vec<Message>,
}

/// Counts of all values, and of those in holes.
#[derive(Default)]
struct Failures {
    all: [f64; 2],
    failed: [f64; 2],
    /// Values that miss R-hat, whatever their ESS.
    unmixed: f64,
    /// The sums of the means' squared Monte Carlo errors, each over its variance.
    squared_errors: [f64; 2],
}

impl Failures {
    fn are_few(&self) -> bool {
        (0..2).all(|kind| self.failed[kind] <= MAY_FAIL[kind] * self.all[kind] + 1e-6)
    }

    /// Rms, over all values or over the holes.
    fn error(&self, kind: usize) -> f64 {
        (self.squared_errors[kind] / self.all[kind].max(1.0)).sqrt()
    }

    fn meet(&self, goal: Goal) -> bool {
        self.are_few()
            && match goal {
                Goal::Ess(_) => true,
                // The maps are rounded.
                Goal::Error(_) => (0..2).all(|kind| self.error(kind).powi(2) * goal.ess() <= 1.0 + 1e-6),
            }
    }
}

/// Fills in both verdicts, converged and fits, and puts their warnings before the `earlier` ones.
pub(super) fn judge(
    mut posterior: Posterior,
    totals: &WorkTotals,
    expectation: Option<Expectation>,
    earlier: Vec<Message>,
) -> Judged {
    let is_image = match posterior.summary.task {
        Task::Inpaint | Task::Deconvolve | Task::Denoise | Task::Custom | Task::Reconstruct => true,
        Task::Regress => false,
    };
    let goal = Goal::of(&posterior.summary.settings, posterior.summary.families);
    let failures = count_failures(&posterior, goal, is_image);
    let summary = &mut posterior.summary;
    summary.converged = failures.meet(goal);
    let (mean, of_an_end) = (failures.error(0), f64::from(quantile_variance(0.95, END_OF_AN_INTERVAL)).sqrt());
    summary.monte_carlo_error = Some(MonteCarloError { mean, interval: of_an_end * mean });
    summary.converged_fraction = 1.0 - failures.failed[0] / failures.all[0];
    let misfit = expectation.map(|expectation| check(&mut posterior, expectation)).unwrap_or_default();
    let (least_of_a_sum, for_more) = match goal {
        Goal::Ess(_) => (LEAST_ESS_OF_A_SUM, message!("{TARGET_ESS}")),
        // A sum's own estimate scatters.
        Goal::Error(_) => (LEAST_ESS_OF_A_SUM.min(goal.ess() / 2.0).round(), message!("{EFFORT}")),
    };
    let slow_sums = posterior.regions.iter().filter(|sum| sum.ess < least_of_a_sum).count();
    let summary = &mut posterior.summary;

    let things = if is_image { "pixels" } else { "coefficients" };
    let mut warnings = Vec::new();
    if !summary.converged {
        warnings.push(not_converged(summary, (goal, &failures), totals, things));
    }
    warnings.extend(misfit);
    if summary.converged && slow_sums > 0 {
        warnings.push(message!(
            "the sums of {slow_sums} of the {REGIONS} have an ESS under {least_of_a_sum}, so their intervals are rough; \
             raise {for_more}"
        ));
    }
    let is_fixed = summary.settings.step.is_some();
    let cure = || if is_fixed { message!("lower {STEP} or leave it out") } else { message!("raise {BURN_IN}") };
    let guarded = totals.guarded as f64 / totals.guardable.max(1) as f64;
    if summary.settings.metropolis {
        summary.acceptance = Some(1.0 - guarded);
        warnings.extend((1.0 - guarded < LEAST_ACCEPTANCE).then(|| {
            message!("only {:.1}% of the steps were accepted, so the chains stick; {}", 100.0 * (1.0 - guarded), cure())
        }));
    } else if guarded > GUARD_LIMIT {
        warnings.push(message!(
            "the guard shortened {:.1}% of the updates, which biases the result; {}",
            100.0 * guarded,
            cure()
        ));
    }
    if totals.overflowed > 0 {
        warnings.push(message!(
            "the histogram overflowed at {} of the {things}, so quantiles there are cut short; raise {BURN_IN}, or ask for \
             less extreme {QUANTILES}",
            totals.overflowed
        ));
    }
    warnings.extend(earlier);
    summary.warnings = warnings.iter().map(Message::to_string).collect();
    Judged { posterior, warnings }
}

fn count_failures(posterior @ Posterior { ess, rhat, .. }: &Posterior, goal: Goal, is_image: bool) -> Failures {
    let mut failures = Failures::default();
    for (index, (&ess, &rhat)) in ess.values().iter().zip(rhat.values()).enumerate() {
        for kind in 0..1 + usize::from(is_image && posterior.is_hole(index)) {
            failures.all[kind] += 1.0;
            failures.failed[kind] += f64::from(u8::from(!goal.is_met_by(ess.into(), rhat.into())));
            failures.squared_errors[kind] += squared_error(ess.into());
        }
        failures.unmixed += f64::from(u8::from(!goal.is_met_by(f64::MAX, rhat.into())));
    }
    failures
}

fn not_converged(
    summary: &Summary,
    (goal, failures @ Failures { all, failed, unmixed, .. }): (Goal, &Failures),
    totals: &WorkTotals,
    things: &str,
) -> Message {
    let percent = |kind: usize| 100.0 * failed[kind] / all[kind];
    let in_holes = if failed[1] > 0.0 { format!(" ({:.1}% in the holes)", percent(1)) } else { String::new() };
    let cause = match summary.settings.samples {
        Some(_) if *unmixed > 0.5 * failed[0] => {
            message!("the chains are too short to mix: raise {SAMPLES} or {THIN}, or leave {SAMPLES} out")
        }
        Some(_) => message!("there are too few draws: raise {SAMPLES} or {CHAINS}, or leave {SAMPLES} out"),
        None if summary.model_fits == Some(false) => message!(
            "the time ran out, and a model that does not fit often mixes slowly: mend it first, as the next warning says, \
             and raise {MAX_TIME} only then"
        ),
        None => message!("the time ran out: raise {MAX_TIME}"),
    };
    let hint = match summary.sampler {
        Sampler::Hld | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => {
            message!("; {SAMPLER} hld-kinetic mixes much faster")
        }
        Sampler::HldKinetic | Sampler::Gibbs if totals.ran_out_of_time && failed[1] > 0.7 * failed[0] => {
            message!("; wide holes in clean data mix slowly, and faster at a larger {SIGMA}")
        }
        Sampler::HldKinetic | Sampler::Gibbs => Message::default(),
    };
    let (share, rhat) = (percent(0), goal.rhat());
    let finding = match goal {
        Goal::Ess(ess) => format!("{share:.1}% of {things}{in_holes} miss an ESS of {ess} or an R-hat under {rhat}"),
        Goal::Error(_) if !failures.are_few() => {
            format!("{share:.1}% of {things}{in_holes} miss an R-hat under {rhat}")
        }
        Goal::Error(limit) => {
            let place = if failures.error(1) > failures.error(0) { " in the holes" } else { "" };
            let [error, limit] = [failures.error(0).max(failures.error(1)), limit].map(|share| 100.0 * share);
            format!("the Monte Carlo error{place} is {error:.1}% of the deviation, and should be under {limit:.0}%")
        }
    };
    message!("not converged: {finding}; {cause}{hint}")
}
