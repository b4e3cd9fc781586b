//! What the page shows of sources: their marks and their table.

use serde::Serialize;

use super::regions::interval;
use crate::Source;
use crate::report::context::Context;
use crate::report::text::number;

const MOST_ROWS: usize = 2000;
/// With more, their numbers would hide the picture.
const MOST_NUMBERED: usize = 40;

#[derive(Default, Serialize)]
pub(super) struct Sources {
    count: usize,
    /// Number, place, the flux with its interval, and flags.
    rows: Vec<Vec<String>>,
    marks: Vec<Mark>,
    are_numbered: bool,
}

#[derive(Serialize)]
struct Mark {
    number: usize,
    /// Across and down, in percent of the picture.
    place: [f64; 2],
    is_flagged: bool,
}

impl Sources {
    /// In data of this `width` and `height`.
    pub fn new(sources: &[Source], context: &Context, [width, height]: [usize; 2]) -> Self {
        let numbered = || (1..).zip(sources).take(MOST_ROWS);
        let row = |(count, source): (usize, &Source)| {
            let own = source.times(context.unit_of_files.1);
            let flux = if own.mean.is_nan() {
                Default::default()
            } else {
                interval([own.mean, own.interval()[0], own.interval()[1]])
            };
            let place = [own.x, own.y].map(|at| if at.abs() < 1e6 { format!("{at:.2}") } else { number(at, 3) });
            [&[count.to_string()][..], &place, &flux, &[own.flag_names()]].concat()
        };
        let mark = |(number, own): (usize, &Source)| {
            let share =
                |at: f64, start: usize, side: usize| (1e4 * (at - start as f64 + 0.5) / side as f64).round() / 100.0;
            let place = [share(own.x, context.corner[1], width), share(own.y, context.corner[0], height)];
            place.iter().all(|own| (0.0..=100.0).contains(own)).then_some(Mark {
                number,
                place,
                is_flagged: !own.flags.is_empty(),
            })
        };
        Self {
            count: sources.len(),
            rows: numbered().map(row).collect(),
            marks: numbered().filter_map(mark).collect(),
            are_numbered: sources.len() <= MOST_NUMBERED,
        }
    }
}
