//! From the maps to the verdict and its warnings.

use super::convergence::{MAY_FAIL, RHAT_LIMIT, has_converged, least_ess};
use super::state::WorkTotals;
use crate::api::message::{Message, message};
use crate::check::check;
use crate::model::expectation::Expectation;
use crate::{Posterior, Sampler, Summary, Task};

/// Past this share of updates, the guard biases the result noticeably.
const GUARD_LIMIT: f64 = 0.01;

/// Under `--metropolis`.
const LEAST_ACCEPTANCE: f64 = 0.2;

/// With fewer independent draws, the ends of a 90% interval err by over a fifth of a deviation.
const LEAST_ESS_OF_A_SUM: f64 = 100.0;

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
    let failures = count_failures(&posterior, is_image);
    let summary = &mut posterior.summary;
    summary.converged = (0..2).all(|kind| failures.failed[kind] <= MAY_FAIL[kind] * failures.all[kind] + 1e-6);
    summary.converged_fraction = 1.0 - failures.failed[0] / failures.all[0];
    let misfit = expectation.and_then(|expectation| check(&mut posterior, expectation));
    let slow_sums = posterior.regions.iter().filter(|sum| sum.ess < LEAST_ESS_OF_A_SUM).count();
    let summary = &mut posterior.summary;

    let things = if is_image { "pixels" } else { "coefficients" };
    let mut warnings = Vec::new();
    if !summary.converged {
        warnings.push(not_converged(summary, &failures, totals, things));
    }
    warnings.extend(misfit);
    if summary.converged && slow_sums > 0 {
        warnings.push(message!(
            "the sums of {slow_sums} of the {REGIONS} have an ESS under {LEAST_ESS_OF_A_SUM}, so their intervals are rough; \
             raise {TARGET_ESS}"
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

fn count_failures(posterior @ Posterior { ess, rhat, summary, .. }: &Posterior, is_image: bool) -> Failures {
    let target = least_ess(summary.settings.target_ess, summary.families);
    let mut failures = Failures::default();
    for (index, (&ess, &rhat)) in ess.values().iter().zip(rhat.values()).enumerate() {
        for kind in 0..1 + usize::from(is_image && posterior.is_hole(index)) {
            failures.all[kind] += 1.0;
            failures.failed[kind] += f64::from(u8::from(!has_converged(ess.into(), rhat.into(), target)));
        }
        failures.unmixed += f64::from(u8::from(!has_converged(target, rhat.into(), target)));
    }
    failures
}

fn not_converged(
    summary: &Summary,
    Failures { all, failed, unmixed }: &Failures,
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
    message!(
        "not converged: {:.1}% of {things}{in_holes} miss an ESS of {} or an R-hat under {RHAT_LIMIT}; {cause}{hint}",
        percent(0),
        least_ess(summary.settings.target_ess, summary.families)
    )
}
