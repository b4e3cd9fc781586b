//! What the page shows of regions: their outlines, their table and their contrasts.

use serde::Serialize;

use super::facts::digits_for;
use crate::api::labels::WHOLE_FRAME;
use crate::report::film::Measures;
use crate::report::text::number;
use crate::{Contrast, RegionSum};

const MOST_ROWS: usize = 2000;
/// With more outlines, their names would hide the picture.
const MOST_NAMED: usize = 40;

#[derive(Default, Serialize)]
pub(super) struct Regions {
    unit: String,
    count: usize,
    /// Whether each row starts with its frame.
    are_of_frames: bool,
    /// Name, pixels, the sum and the average with their intervals, and the ESS.
    rows: Vec<Vec<String>>,
    /// Both names, the kind, the median with its interval, and the probability.
    contrasts: Vec<Vec<String>>,
    outlines: Vec<Outline>,
}

#[derive(Serialize)]
pub(super) struct Outline {
    name: String,
    path: String,
    /// Where the name stands, in percent of the picture, if it is shown.
    corner: Option<[f64; 2]>,
}

impl Regions {
    /// Those of each of the `frames`, for maps of these `sides`, whose values a `factor` puts into a `unit`.
    pub fn new(frames: &[Measures], (unit, factor): &(String, f64), sides: [usize; 2]) -> Self {
        let in_frames = |of: &dyn Fn(&Measures) -> Vec<Vec<String>>| {
            let numbered = |(frame, own): (usize, &Measures)| {
                let number = (frames.len() > 1).then(|| frame.to_string());
                of(own).into_iter().map(move |row| number.clone().into_iter().chain(row).collect())
            };
            (1..).zip(frames).flat_map(numbered).take(MOST_ROWS).collect()
        };
        let row = |region: &RegionSum| {
            let own = region.times(*factor, *factor);
            let [sum, average] =
                [[own.mean, own.q05, own.q95], [own.average, own.average_q05, own.average_q95]].map(interval);
            [&[own.name, own.pixels.to_string()][..], &sum, &average, &[number(own.ess, 2)]].concat()
        };
        let compared = |contrast: &Contrast| {
            let Contrast { a, b, kind, q05, q50, q95, p_greater, .. } = contrast.times(*factor);
            [&[a, b, kind.name().into()][..], &interval([q50, q05, q95]), &[probability(p_greater)]].concat()
        };
        Self {
            unit: unit.clone(),
            count: frames.iter().map(|own| own.regions.len()).sum(),
            are_of_frames: frames.len() > 1,
            rows: in_frames(&|own| own.regions.iter().take(MOST_ROWS).map(row).collect()),
            contrasts: in_frames(&|own| own.contrasts.iter().take(MOST_ROWS).map(compared).collect()),
            outlines: frames.first().map(|own| outlines(&own.regions, sides)).unwrap_or_default(),
        }
    }
}

/// For maps of this `width` and `height`.
pub(super) fn outlines(regions: &[RegionSum], [width, height]: [usize; 2]) -> Vec<Outline> {
    let outline = |region: &RegionSum| {
        let mut numbers = region.outline.split(|c: char| !c.is_ascii_digit()).filter_map(|own| own.parse::<f64>().ok());
        let corner = [100.0 * numbers.next()? / width as f64, 100.0 * numbers.next()? / height as f64];
        let corner = (regions.len() <= MOST_NAMED).then_some(corner);
        Some(Outline { name: region.name.clone(), path: region.outline.clone(), corner })
    };
    regions.iter().filter(|own| own.name != WHOLE_FRAME).filter_map(outline).collect()
}

pub(super) fn interval([value, low, high]: [f64; 3]) -> [String; 2] {
    let digits = digits_for(value, high - low);
    [number(value, digits), format!("{} to {}", number(low, digits), number(high, digits))]
}

/// Some hundred independent draws cannot tell more.
fn probability(share: f64) -> String {
    match share {
        ..0.01 => "under 1%".into(),
        0.99.. => "over 99%".into(),
        _ => format!("{:.0}%", 100.0 * share),
    }
}
