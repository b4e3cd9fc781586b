//! The words and tables of the page.

use serde::Serialize;
use serde_json::Value;

use crate::api::goal::Goal;
use crate::api::shape::is_volume;
use crate::report::context::Context;
use crate::report::kind::{Kind, has_predictors};
use crate::report::regression;
use crate::report::text::{goal, number};
use crate::{Array, Loss, Posterior, Summary, Wavelet};

const MOST_COEFFICIENTS: usize = 2000;

type Rows = Vec<(String, String)>;

#[derive(Default, Serialize)]
pub(super) struct Facts {
    subtitle: String,
    converged: bool,
    evidence: String,
    fits: Option<bool>,
    /// What the model took the noise to be.
    noise: Vec<String>,
    warnings: Vec<String>,
    scores: Rows,
    /// Says where the diagnostics are not numbers.
    undefined: Option<String>,
    shifted: bool,
    run: Rows,
    settings: Rows,
    lambda: Rows,
    /// Name, mean, q05, q95, mode, ESS and R-hat.
    coefficients: Vec<[String; 7]>,
    predictors: usize,
}

impl Facts {
    pub fn new(posterior: &Posterior, context: &Context, kind: &Kind) -> Self {
        let summary = &posterior.summary;
        let count = posterior.mean.values().len();
        let (unit, extent) = match (kind, posterior.mean.shape()) {
            (Kind::Regression, _) => {
                ("coefficients", format!("predictors: {count}, responses: {}", posterior.observed.values().len()))
            }
            (_, [height, width]) => ("pixels", format!("{width} × {height} pixels, grey")),
            (_, sides @ [depth, height, width]) if is_volume(sides) => {
                ("voxels", format!("{depth} slices of {width} × {height} pixels"))
            }
            (_, [height, width, _]) => ("pixels", format!("{width} × {height} pixels, colour")),
            _ => ("samples", format!("a signal of length {count}")),
        };
        let undefined = posterior.ess.values().iter().zip(posterior.rhat.values());
        let undefined = undefined.filter(|(ess, rhat)| !(ess.is_finite() && rhat.is_finite())).count();
        let band = |index: usize| summary.bands.get(index).cloned().unwrap_or_else(|| format!("band {}", index + 1));
        let listed =
            if matches!(kind, Kind::Regression) { regression::selection(posterior, MOST_COEFFICIENTS) } else { vec![] };
        Self {
            subtitle: match kind {
                Kind::Regression => format!("{} · {extent}", summary.task),
                Kind::Image(_) | Kind::Signal => {
                    let extent = match (summary.pieces, summary.frames) {
                        (Some(count), _) => format!(
                            "shape {:?}, in {count} pieces{}",
                            summary.shape,
                            summary.frames.map_or("", |_| " a frame")
                        ),
                        (None, Some(count)) => format!("{count} frames, each {extent}"),
                        (None, None) => extent,
                    };
                    format!("{} · {extent} · unit: {}", summary.task, context.unit)
                }
            },
            converged: summary.converged,
            evidence: evidence(posterior, unit),
            fits: summary.model_fits,
            noise: summary.noise.clone(),
            warnings: summary.warnings.clone(),
            scores: given([
                ("PSNR of the mean", summary.psnr.map(|psnr| format!("{psnr:.2} dB"))),
                ("Truth inside the 90% interval", summary.coverage.map(percent)),
                ("The same in the holes", summary.coverage_in_holes.map(percent)),
            ]),
            undefined: (undefined > 0).then(|| {
                format!(
                    "ESS or R-hat is undefined or infinite for {undefined} of {count} values. \
                     That happens when a run is very short or its chains do not move."
                )
            }),
            shifted: summary.shifts > 1,
            run: run(summary),
            settings: settings(summary),
            lambda: summary.lambda.iter().enumerate().map(|(index, &value)| (band(index), number(value, 4))).collect(),
            coefficients: listed.into_iter().map(|index| coefficient(posterior, context, index)).collect(),
            predictors: count,
        }
    }
}

fn evidence(posterior @ Posterior { summary, .. }: &Posterior, unit: &str) -> String {
    // Rounded down, so that a share just short of the limit never reads as the limit.
    let share = percent((1000.0 * summary.converged_fraction + 1e-9).floor() / 1000.0);
    let rhat = goal(posterior).rhat();
    match goal(posterior) {
        Goal::Ess(ess) => format!("{share} of {unit} reach an effective sample size of {ess} with R-hat under {rhat}."),
        Goal::Error(limit) => format!(
            "The mean's Monte Carlo error is {} of the posterior's deviation, and may be {}. {share} of {unit} have R-hat under {rhat}.",
            percent(summary.monte_carlo_error.map_or(f64::NAN, |error| error.mean)),
            percent(limit)
        ),
    }
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

fn given<const N: usize>(rows: [(&str, Option<String>); N]) -> Rows {
    rows.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect()
}

fn run(summary: &Summary) -> Rows {
    let has_noise = match summary.settings.loss {
        Loss::Squared | Loss::Huber => true,
        Loss::Logistic | Loss::Poisson => false,
    };
    given([
        ("sampler", Some(summary.sampler.to_string())),
        ("back end", Some(format!("{}, {}", summary.backend, summary.adapter))),
        ("operators", summary.operators.map(|operators| operators.to_string())),
        ("beta", Some(number(summary.beta, 4))),
        ("noise deviation", has_noise.then(|| number(summary.beta.sqrt().recip(), 4))),
        (
            "bases",
            Some(summary.bases.iter().map(Wavelet::to_string).collect::<Vec<_>>().join(", "))
                .filter(|names| !names.is_empty()),
        ),
        ("wavelet levels", (summary.levels > 0).then(|| summary.levels.to_string())),
        ("grid shifts", (summary.levels > 0).then(|| summary.shifts.to_string())),
        ("blocks", summary.blocks.map(|blocks| blocks.to_string())),
        (
            "coverage in the rehearsal",
            summary.calibration.map(|found| {
                format!(
                    "{}, and {} with {} times the prior's variance",
                    percent(found.coverage_before),
                    percent(found.coverage_after),
                    number(found.factor, 2)
                )
            }),
        ),
        (
            "width of the fitted PSF",
            summary.psf_width.map(|[width, error]| format!("{} ± {} pixels", number(width, 3), number(error, 2))),
        ),
        ("chains", Some(summary.chains.to_string())),
        ("steps", Some(summary.steps.to_string())),
        ("steps accepted", summary.acceptance.map(percent)),
        ("seconds", Some(number(summary.seconds, 3))),
        ("updates per second", Some(number(summary.updates_per_second, 3))),
        ("hld-gpu version", Some(summary.program_version.clone())),
    ])
}

/// The settings that have a value and an effect, named like their flags.
fn settings(summary: &Summary) -> Rows {
    let Ok(Value::Object(settings)) = serde_json::to_value(&summary.settings) else { return Rows::new() };
    let text = |value: Value| match value {
        Value::String(text) => text,
        Value::Array(items) => items.iter().map(Value::to_string).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    };
    let applies = |name: &str| match name {
        "boundary" => !has_predictors(summary.task),
        // The table of the run has the bases.
        "wavelet" | "wavelets" => false,
        "huber_delta" => match summary.settings.loss {
            Loss::Huber => true,
            Loss::Squared | Loss::Logistic | Loss::Poisson => false,
        },
        _ => true,
    };
    let given = settings.into_iter().filter(|(name, value)| !value.is_null() && applies(name));
    given.map(|(name, value)| (name.replace('_', "-"), text(value))).collect()
}

fn coefficient(posterior: &Posterior, context: &Context, index: usize) -> [String; 7] {
    let at = |map: &Array| f64::from(map.values()[index]);
    let (low, high) = posterior.interval();
    let digits = digits_for(at(&posterior.mean), at(high) - at(low));
    let [mean, low, high, mode] = [&posterior.mean, low, high, &posterior.mode].map(|map| number(at(map), digits));
    [context.name(index), mean, low, high, mode, number(at(&posterior.ess), 2), number(at(&posterior.rhat), 4)]
}

/// Enough to tell the ends of a narrow interval apart.
pub(super) fn digits_for(value: f64, width: f64) -> usize {
    ((value / width).abs().log10().ceil() as usize).clamp(1, 6) + 3
}
