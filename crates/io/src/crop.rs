//! A part of the data, as Python slices it.

use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::fault::{Parsed, require};

/// `[Z0:Z1,]Y0:Y1,X0:X1`, or `X0:X1` for a signal.
#[derive(Clone, Debug, PartialEq)]
pub struct Crop {
    /// For the last axes. A negative one counts from the end.
    ends: Vec<[Option<i64>; 2]>,
    /// For a file that goes with the data: their sides. It is cut only if it lies on their grid, or on a finer one.
    of: Option<[usize; 3]>,
}

/// Where a part lies in its file. All are deep, down and across.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub whole: [usize; 3],
    pub spans: [Range<usize>; 3],
}

impl Window {
    pub fn all(whole: [usize; 3]) -> Self {
        Self { whole, spans: whole.map(|side| 0..side) }
    }

    pub fn sides(&self) -> [usize; 3] {
        self.spans.each_ref().map(Range::len)
    }

    pub fn corner(&self) -> [usize; 3] {
        self.spans.each_ref().map(|span| span.start)
    }

    pub fn is_all(&self) -> bool {
        self.sides() == self.whole
    }

    /// Its share of `values`, which have so many for each pixel of the whole.
    pub fn cut<T: Copy>(&self, values: &[T], channels: usize) -> Vec<T> {
        let ([_, height, width], [slices, rows, columns]) = (self.whole, self.spans.clone());
        let starts = slices.flat_map(|z| rows.clone().map(move |y| (z * height + y) * width));
        starts.flat_map(|at| &values[(at + columns.start) * channels..(at + columns.end) * channels]).copied().collect()
    }
}

impl FromStr for Crop {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let end = |text: &str| if text.trim().is_empty() { Some(None) } else { text.trim().parse().ok().map(Some) };
        let span = |text: &str| text.split_once(':').and_then(|(start, stop)| Some([end(start)?, end(stop)?]));
        let ends: Option<Vec<_>> = text.trim_matches(['[', ']']).split(',').map(span).collect();
        let ends =
            ends.filter(|ends| ends.len() <= 3).ok_or("a crop is Y0:Y1,X0:X1 or Z0:Z1,Y0:Y1,X0:X1, with no step")?;
        Ok(Self { ends, of: None })
    }
}

impl From<&Window> for Crop {
    fn from(window: &Window) -> Self {
        let ends = window.spans.iter().map(|span| [span.start, span.end].map(|end| Some(end as i64)));
        Self { ends: ends.collect(), of: Some(window.whole) }
    }
}

impl Crop {
    /// The slices that it keeps of so many.
    pub(super) fn slices(&self, depth: usize) -> Range<usize> {
        if self.of.is_some_and(|of| of[0] != depth) { 0..depth } else { self.span(0, depth) }
    }

    fn span(&self, axis: usize, side: usize) -> Range<usize> {
        let ends = (self.ends.len() + axis).checked_sub(3).map_or([None; 2], |at| self.ends[at]);
        let place =
            |end: i64| if end < 0 { end.saturating_add(side as i64) } else { end }.clamp(0, side as i64) as usize;
        ends[0].map_or(0, place)..ends[1].map_or(side, place)
    }

    /// In an array of these `sides`. A flat one `is_a_slice` if its file has others.
    pub(super) fn window(&self, sides @ [depth, height, width]: [usize; 3], is_a_slice: bool) -> Parsed<Window> {
        if let Some([_, rows, columns]) = self.of {
            let finer = [height / rows, width / columns];
            let is_on_the_grid = [rows * finer[0], columns * finer[1]] == [height, width];
            let finer = |axis: usize, side: usize| {
                let span = self.span(axis, side);
                span.start * finer[axis - 1]..span.end * finer[axis - 1]
            };
            let spans = [self.slices(depth), finer(1, rows), finer(2, columns)];
            return Ok(if is_on_the_grid { Window { whole: sides, spans } } else { Window::all(sides) });
        }
        let (given, most) = (self.ends.len(), if depth > 1 || is_a_slice { 3 } else { 2 });
        require!(given <= most, "--crop has a range in depth, but the image is flat");
        require!(given > 1 || height == 1, "--crop needs a range down and one across, as in 0:100,20:120");
        let spans = [if depth > 1 { self.span(0, depth) } else { 0..1 }, self.span(1, height), self.span(2, width)];
        require!(!spans.iter().any(Range::is_empty), "--crop leaves nothing of its {depth}×{height}×{width} pixels");
        Ok(Window { whole: sides, spans })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crop_is_pythons_slice_and_finer_maps_follow_it() {
        let window = |text: &str| text.parse::<Crop>().unwrap().window([5, 10, 20], false);
        assert_eq!(window("2:, -3:99").unwrap().spans, [0..5, 2..10, 17..20]);
        let own = window("[1:-1,:4,5:6]").unwrap();
        assert_eq!(own.spans, [1..4, 0..4, 5..6]);
        assert_eq!(Crop::from(&own).window([1, 20, 40], false).unwrap().spans, [0..1, 0..8, 10..12]);
        assert!(Crop::from(&own).window([3, 4, 1], false).unwrap().is_all());
        assert!(window("4:2,:").is_err() && window("1:2").is_err());
        assert!(["1:2:1,:", "3,4", ":,:,:,:", ""].iter().all(|text| text.parse::<Crop>().is_err()));
    }
}
