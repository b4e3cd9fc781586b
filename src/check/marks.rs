//! Marks of the instrument that a flexible prior would take for the scene: clipping, hot pixels and stripes.

use super::field::Field;
use super::misfit::Misfit;
use crate::model::noise::level::{NORMAL_MEDIAN, median};

/// Fewer equal values at an end of the range may be chance.
const LEAST_PILE: usize = 8;
/// A hot pixel is so many noise deviations beyond all of its neighbours,
const HOT_DEVIATIONS: f64 = 10.0;
/// and so many times as far as the two rings round it are from each other. A star lifts the inner one.
const HOT_CONTRAST: f64 = 2.5;
/// No more of those rings may be holes.
const MOST_MISSING: usize = 3;
/// A fourth difference across the rows, in which little of a scene is left.
const ACROSS_STRIPES: [f64; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];
/// The most lines that are tested for stripes, and the most places along each.
const MOST_PLACES: usize = 512;
/// The fewest of both.
const LEAST_PLACES: usize = 16;
/// Stripes matter from this share of the noise deviation on.
const LEAST_STRIPES: f64 = 0.3;
/// The offset of the median line is so many standard errors. Without stripes it is 0.67.
const STRIPE_SCORE: f64 = 2.0;

/// Data that share their greatest or their least value, as noise would not let them.
#[derive(Clone, Copy)]
pub(super) struct Pile {
    pub value: f64,
    /// Of all data.
    pub share: f64,
    /// Whether most of them lie side by side, unlike hot pixels.
    pub is_clumped: bool,
}

/// At the top for a `sign` of 1, and at the bottom for -1.
pub(super) fn pile(field: &Field, sign: f64) -> Option<Pile> {
    let (mut first, mut second) = ((f64::MIN, 0), (f64::MIN, 0));
    for value in field.data().map(|(_, datum)| sign * datum) {
        if value > first.0 {
            (first, second) = ((value, 1), first);
        } else if value == first.0 {
            first.1 += 1;
        } else if value > second.0 {
            second = (value, 1);
        } else if value == second.0 {
            second.1 += 1;
        }
    }
    let (value, count) = (sign * first.0, first.1);
    (count >= LEAST_PILE && count > 2 * second.1).then(|| {
        let follows_one = |at: usize| at.checked_sub(field.channels).is_some_and(|before| field.datum(before) == value);
        let followers = field.data().filter(|&(at, datum)| datum == value && follows_one(at)).count();
        Pile { value, share: count as f64 / field.count as f64, is_clumped: 3 * followers > count }
    })
}

/// The number of single values that stand far above or below all round them.
pub(super) fn hot_pixels(field: &Field) -> usize {
    let is_hot = |y: usize, x: usize, channel: usize| {
        let at = field.index(y, x, channel);
        let (datum, least_gap) = (field.datum(at), HOT_DEVIATIONS * f64::from(field.deviations[at]));
        let around = (y - 2..=y + 2).flat_map(|row| (x - 2..=x + 2).map(move |column| (row, column)));
        let others = around.filter(|&place| place != (y, x));
        let others = others.map(|(row, column)| field.datum(field.index(row, column, channel)));
        // This first comparison spares nearly all pixels the rest.
        (datum - field.datum(at - field.channels)).abs() > least_gap && {
            let is_surrounded = others.clone().filter(|other| other.is_nan()).count() <= MOST_MISSING;
            let (least, most) = others.fold((f64::MAX, f64::MIN), |(least, most), v| (least.min(v), most.max(v)));
            is_surrounded && (datum - most).max(least - datum) > least_gap.max(HOT_CONTRAST * (most - least))
        }
    };
    let inner = |side: usize| 2..side.saturating_sub(2);
    let pixels = inner(field.height).flat_map(|y| inner(field.width).map(move |x| (y, x)));
    pixels.map(|(y, x)| (0..field.channels).filter(|&channel| is_hot(y, x, channel)).count()).sum()
}

/// Whether most rows, or most columns, are offset from their neighbours along their whole length.
pub(super) fn stripes(field: &Field) -> Option<Misfit> {
    let norm = ACROSS_STRIPES.iter().map(|tap| tap * tap).sum::<f64>().sqrt();
    let some = |count: usize| (0..count).step_by(count.div_ceil(MOST_PLACES).max(1));
    [true, false].into_iter().find_map(|in_rows| {
        let (lines, length) = if in_rows { (field.height, field.width) } else { (field.width, field.height) };
        // Green, in a colour image.
        let index = |line, along| match in_rows {
            true => field.index(line, along, field.channels / 2),
            false => field.index(along, line, field.channels / 2),
        };
        let offset = |line: usize| {
            let response = |along: usize| {
                let taps = ACROSS_STRIPES.iter().enumerate();
                let sum: f64 = taps.map(|(step, tap)| tap * field.datum(index(line + step, along))).sum();
                sum / (norm * f64::from(field.deviations[index(line + 2, along)]))
            };
            let responses: Vec<f64> = some(length).map(response).filter(|response| !response.is_nan()).collect();
            let count = responses.len();
            let centre = median(responses.clone());
            let scatter = median(responses.iter().map(|response| (response - centre).abs()).collect()) / NORMAL_MEDIAN;
            // The standard error of a median, `deviation · sqrt(π / 2n)`, with at least the modelled deviation.
            let error = scatter.max(1.0) * (std::f64::consts::FRAC_PI_2 / count as f64).sqrt();
            (count >= LEAST_PLACES).then_some((centre.abs(), centre.abs() / error))
        };
        let (sizes, scores): (Vec<f64>, Vec<f64>) =
            some((lines + 1).saturating_sub(ACROSS_STRIPES.len())).filter_map(offset).unzip();
        let ratio = median(sizes) / NORMAL_MEDIAN;
        (scores.len() >= LEAST_PLACES && ratio > LEAST_STRIPES && median(scores) > STRIPE_SCORE)
            .then_some(Misfit::Stripes { in_rows, ratio })
    })
}
