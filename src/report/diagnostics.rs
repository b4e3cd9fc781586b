//! Plots of how well the chains mixed.

use hld_gpu_chart::{Axis, Figure, GREY, PALETTE, Plot, Series};

use super::context::Context;
use super::kind::Kind;
use super::text::goal;
use super::view::{extremes, sample};
use super::{regression, signal};
use crate::api::shape::is_volume;
use crate::{Posterior, Trace};

/// A panel for each trace, if there is any.
pub(super) fn traces(posterior: &Posterior, context: &Context, kind: &Kind) -> Option<Figure> {
    let panel = |trace: &Trace| {
        let place = match (kind, &trace.position[..]) {
            (Kind::Regression, &[index]) => context.name(index),
            (_, [index]) => format!("sample {index}"),
            (_, [row, column]) => format!("row {row}, column {column}"),
            (_, [slice, row, column]) if is_volume(posterior.mean.shape()) => format!("z {slice}, y {row}, x {column}"),
            (_, &[row, column, channel @ 0..3]) => {
                format!("row {row}, column {column}, {}", ["red", "green", "blue"][channel])
            }
            (_, position) => format!("{position:?}"),
        };
        let draws = Axis::index("draw shown", 0..trace.chains.iter().map(Vec::len).max().unwrap_or(1));
        let plot = Plot::new(&format!("{}: {place}", trace.label), draws, Axis::linear("value"));
        let chains = trace.chains.iter().zip(PALETTE.into_iter().cycle());
        let lines = chains.map(|(chain, colour)| Series::line("", colour, signal::outline(chain)));
        lines.fold(plot.sized(540, 400), Plot::with).into()
    };
    let mut figure = Figure::new("", 3, posterior.traces.iter().map(panel).collect());
    figure.text_size = 18;
    (!posterior.traces.is_empty()).then_some(figure)
}

/// ESS and R-hat along a signal or over the predictors.
pub(super) fn profiles(posterior: &Posterior, kind: &Kind) -> Figure {
    let panel = |title: &str, values: &[f32], y: Axis, limit: Series| {
        let (x, series) = if matches!(kind, Kind::Regression) {
            (regression::predictor_axis(posterior), Series::points("", PALETTE[0], regression::numbered(values)))
        } else {
            (Axis::index("sample", 0..values.len()), Series::line("", PALETTE[0], signal::outline(values)))
        };
        Plot::new(title, x, y).sized(780, 400).with(series).with(limit).into()
    };
    let target = Series::horizontal("target", PALETTE[1], goal(posterior).ess());
    let limit = Series::horizontal("limit", PALETTE[1], goal(posterior).rhat());
    let ess = panel("Effective sample size", posterior.ess.values(), Axis::log("ESS"), target);
    Figure::new("", 2, vec![ess, panel("R-hat", posterior.rhat.values(), Axis::linear("R-hat"), limit)])
}

/// How the ESS of an image's pixels lies against the target.
pub(super) fn ess_histogram(posterior: &Posterior) -> Option<Figure> {
    const BINS: usize = 40;
    let values = posterior.ess.values();
    let logs: Vec<f32> = sample(values.len()).map(|at| values[at].ln()).filter(|log| log.is_finite()).collect();
    let (least, most) = extremes(logs.iter().copied())?;
    let step = (most - least).max(0.5) / BINS as f64;
    let edge = |bin: usize| (least + step * bin as f64).exp();
    let mut bars: Vec<[f64; 3]> = (0..BINS).map(|bin| [edge(bin), edge(bin + 1), 0.0]).collect();
    for &log in &logs {
        bars[(((f64::from(log) - least) / step) as usize).min(BINS - 1)][2] += 100.0 / logs.len() as f64;
    }
    let plot = Plot::new("", Axis::log("effective sample size"), Axis::linear("% of pixels"))
        .sized(560, 560)
        .with(Series::bars("", PALETTE[0], bars))
        .with(Series::vertical("target", GREY, goal(posterior).ess()));
    Some(Figure::new("", 1, vec![plot.into()]))
}
