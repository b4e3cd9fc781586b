//! The coefficient plot of a regression.

use hld_gpu_chart::{Axis, Figure, GREY, PALETTE, Plot, Series, font_covers};

use super::context::Context;
use crate::Posterior;

/// The most predictors that get a row of their own.
const NAMED: usize = 40;
const WIDTH: u32 = 1200;

/// All predictors if there are `most` or fewer, and else those whose mean is the most deviations from zero.
pub(super) fn selection(posterior: &Posterior, most: usize) -> Vec<usize> {
    let (mean, std) = (posterior.mean.values(), posterior.std.values());
    let mut indices: Vec<usize> = (0..mean.len()).collect();
    if indices.len() > most {
        // `max` turns the NaN of 0 / 0 into 0.
        let distance = |index: usize| (mean[index].abs() / std[index]).max(0.0);
        indices.sort_by(|&a, &b| distance(b).total_cmp(&distance(a)));
        indices.truncate(most);
    }
    indices
}

/// `values` against the numbers of their predictors, which start at 1.
pub(super) fn numbered(values: &[f32]) -> Vec<(f64, f64)> {
    (1..).map(f64::from).zip(values.iter().copied().map(f64::from)).collect()
}

pub(super) fn predictor_axis(posterior: &Posterior) -> Axis {
    Axis::index("predictor", 1..posterior.mean.values().len() + 1)
}

/// A row for each predictor or, of many, all of them by number above the clearest by name.
pub(super) fn overview(posterior: &Posterior, context: &Context, title: &str) -> Figure {
    let count = posterior.mean.values().len();
    if count <= NAMED {
        return Figure::new(title, 1, vec![by_name(posterior, context, "", &selection(posterior, NAMED)).into()]);
    }
    let clearest = selection(posterior, NAMED / 2);
    let heading = format!("The {} with the largest |mean| / deviation", clearest.len());
    let all = Plot::new(&format!("All {count} coefficients"), predictor_axis(posterior), Axis::linear("coefficient"));
    let all = with_intervals(all.sized(WIDTH, 480), posterior);
    Figure::new(title, 1, vec![all.into(), by_name(posterior, context, &heading, &clearest).into()])
}

/// Adds every mean and interval to a plot over the [`predictor_axis`].
pub(super) fn with_intervals(plot: Plot, posterior: &Posterior) -> Plot {
    let rows: Vec<_> = (0..posterior.mean.values().len()).map(|index| (index, index as f64 + 1.0)).collect();
    intervals(posterior, &rows, false).fold(plot, Plot::with)
}

fn by_name(posterior: &Posterior, context: &Context, title: &str, indices: &[usize]) -> Plot {
    let rows: Vec<(usize, f64)> = indices.iter().rev().copied().zip((0..).map(f64::from)).collect();
    let label = |&(index, _): &(usize, f64)| match context.name(index) {
        name if font_covers(&name) => name,
        // Boxes alone would not tell the predictors apart.
        name => format!("#{} {name}", index + 1),
    };
    let plot = Plot::new(title, Axis::linear("coefficient"), Axis::names(rows.iter().map(label).collect()));
    let plot = plot.sized(WIDTH, 150 + 30 * rows.len() as u32).with(Series::vertical("", GREY, 0.0));
    // Just below the interval, so that neither hides the other.
    let modes = rows.iter().map(|&(index, row)| (f64::from(posterior.mode.values()[index]), row - 0.25));
    intervals(posterior, &rows, true).fold(plot, Plot::with).with(Series::points("mode", PALETTE[1], modes.collect()))
}

/// The mean and interval of each (predictor, place on its axis), with those that span zero in a series apart.
fn intervals(posterior: &Posterior, rows: &[(usize, f64)], lying: bool) -> impl Iterator<Item = Series> {
    let (low, high) = posterior.interval();
    let interval = |index: usize| (f64::from(low.values()[index]), f64::from(high.values()[index]));
    let clear = |&(index, _): &(usize, f64)| interval(index).0 > 0.0 || interval(index).1 < 0.0;
    let (clear, doubtful): (Vec<_>, Vec<_>) = rows.iter().copied().partition(clear);
    let kinds = [("mean, 90% interval spans 0", GREY, doubtful), ("mean, 90% interval excludes 0", PALETTE[0], clear)];
    kinds.into_iter().filter(|(.., rows)| !rows.is_empty()).map(move |(label, colour, rows)| {
        let means = rows.iter().map(|&(index, place)| (f64::from(posterior.mean.values()[index]), place));
        let errors = rows.iter().map(|&(index, _)| interval(index)).collect();
        if lying {
            Series::points(label, colour, means.collect()).with_x_errors(errors)
        } else {
            Series::points(label, colour, means.map(|(mean, place)| (place, mean)).collect()).with_y_errors(errors)
        }
    })
}
