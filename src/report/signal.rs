//! Line plots of a signal.

use hld_gpu_chart::{Axis, Figure, GREY, PALETTE, Plot, Series};

use super::view::is_reconstruction;
use super::view::{Pool, observation};
use crate::Posterior;

/// The most places along a line, which is about one for each pixel of a plot.
const PLACES: usize = 1500;

/// Neighbouring samples that share a place.
fn stride(length: usize) -> usize {
    length.div_ceil(PLACES)
}

/// The points of a line through `values` that keeps every peak and trough, however long they are.
pub(super) fn outline(values: &[f32]) -> Vec<(f64, f64)> {
    let stride = stride(values.len());
    let mut points = Vec::new();
    for start in (0..values.len()).step_by(stride) {
        let finite = || (start..values.len().min(start + stride)).filter(|&at| values[at].is_finite());
        let by_value = |a: &usize, b: &usize| values[*a].total_cmp(&values[*b]);
        let (low, high) = (finite().min_by(by_value).unwrap_or(start), finite().max_by(by_value).unwrap_or(start));
        let turns = [low.min(high), low.max(high)];
        points.extend(turns[usize::from(low == high)..].iter().map(|&at| (at as f64, f64::from(values[at]))));
    }
    points
}

/// The 90% band, as wide at each place as at any of its samples.
pub(super) fn band(posterior: &Posterior) -> Series {
    let (low, high) = posterior.interval();
    let stride = stride(low.values().len());
    let places = low.values().chunks(stride).zip(high.values().chunks(stride)).enumerate();
    let limits = places.map(|(place, (low, high))| {
        let middle = (place * stride) as f64 + (low.len() - 1) as f64 / 2.0;
        [middle, Pool::Least.of(low.iter().copied()).into(), Pool::Most.of(high.iter().copied()).into()]
    });
    Series::band("90% interval", PALETTE[0], limits.collect())
}

/// The stretches in which at least half of the data are missing.
fn holes(observed: &[f32]) -> Vec<(f64, f64)> {
    let stride = stride(observed.len());
    let mut spans: Vec<(f64, f64)> = Vec::new();
    for (place, values) in observed.chunks(stride).enumerate() {
        if 2 * values.iter().filter(|value| value.is_nan()).count() >= values.len() {
            let start = (place * stride) as f64 - 0.5;
            let start = spans.pop_if(|span| span.1 == start).map_or(start, |span| span.0);
            spans.push((start, (place * stride + values.len()) as f64 - 0.5));
        }
    }
    spans
}

/// Data, mode, mean and band in one panel, whose width is exactly that of the signal.
pub(super) fn overview(posterior: &Posterior, title: &str) -> Figure {
    let length = posterior.mean.values().len();
    let mut plot = Plot::new("", Axis::index("sample", 0..length), Axis::linear("value")).sized(1600, 680);
    let observed = observation(posterior).map_or(&[][..], |observed| observed.values());
    if observed.iter().any(|value| value.is_nan()) {
        plot = plot.with(Series::strips("holes", GREY, holes(observed)));
    }
    plot = plot.with(band(posterior));
    if !observed.is_empty() {
        let dots = observed.iter().enumerate().step_by(stride(length)).map(|(at, &y)| (at as f64, f64::from(y)));
        plot = plot.with(Series::points(
            if is_reconstruction(posterior) { "least squares" } else { "data" },
            GREY,
            dots.collect(),
        ));
    }
    plot = plot.with(Series::line("mode", PALETTE[1], outline(posterior.mode.values())));
    plot = plot.with(Series::line("posterior mean", PALETTE[0], outline(posterior.mean.values())));
    let mut figure = Figure::new(title, 1, vec![plot.into()]);
    if let stride @ 2.. = stride(length) {
        figure.notes.push(format!("Reduced: one data point in {stride} is shown; lines and band keep their extremes."));
    }
    figure
}

/// Where the adaptive prior is strong and where it is weak.
pub(super) fn prior(posterior: &Posterior) -> Option<Figure> {
    let values = posterior.prior.as_ref()?.values();
    let plot = Plot::new("", Axis::index("sample", 0..values.len()), Axis::log("prior deviation of the details"))
        .sized(1600, 400);
    Some(Figure::new("", 1, vec![plot.with(Series::line("", PALETTE[0], outline(values))).into()]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_outline_of_a_long_signal_keeps_single_spikes() {
        let mut values = vec![0.0; 1_000_003];
        (values[123_457], values[123_458], values[1_000_002]) = (5.0, -7.0, 2.0);
        let points = outline(&values);
        assert!(points.len() <= 2 * PLACES && points.is_sorted_by_key(|point| point.0));
        let spikes: Vec<_> = points.into_iter().filter(|point| point.1 != 0.0).collect();
        assert_eq!(spikes, [(123_457.0, 5.0), (123_458.0, -7.0), (1_000_002.0, 2.0)]);
    }

    #[test]
    fn neighbouring_holes_make_one_strip() {
        assert_eq!(holes(&[f32::NAN, 1.0, f32::NAN, f32::NAN, 2.0]), [(-0.5, 0.5), (1.5, 3.5)]);
    }
}
