//! Finds values that are no measurements: fill values, and lines that are stuck.
//!
//! Noise makes measurements differ, so both give themselves away by being exactly equal, and far from the rest.

use super::known::Known;
use super::saturation::{RUNNERS_UP, is_full_code, top};
use crate::Defect;
use crate::model::noise::level::{self, median};
use crate::model::space::Space;
use crate::stats::significance::is_surprising;

/// Distinct fill values at each end of the range.
const MOST_FILLS: usize = 4;
/// A value that lies so many ranges of the rest away from it is a fill, if it comes so often, but not in over this share.
const FAR: f64 = 4.0;
const LEAST_REPEATS: usize = 4;
const MOST_SHARE: f64 = 0.1;
/// From here on it is one in any case, since single precision could not resolve the noise beside it.
const BEYOND_DOUBT: f64 = 1e4;
/// Of a stuck run, which also spans half of its line.
const LEAST_RUN: usize = 8;
const THICKEST: usize = 4;

/// Makes them NaN, and returns their indices.
pub(crate) fn cut_out(image: &mut [f32], space: &Space, known: &Known) -> Vec<(usize, Defect)> {
    let fills = fills(image, space, known);
    fills.iter().for_each(|&index| image[index] = f32::NAN);
    let lines = lines(image, space);
    lines.iter().for_each(|&index| image[index] = f32::NAN);
    fills
        .into_iter()
        .map(|index| (index, Defect::Fill))
        .chain(lines.into_iter().map(|index| (index, Defect::Line)))
        .collect()
}

fn fills(image: &[f32], space: &Space, known: &Known) -> Vec<usize> {
    let [high, low] = [1.0, -1.0].map(|sign| top(image, sign));
    if high.len() <= RUNNERS_UP {
        return Vec::new();
    }
    // The range that the rest keeps if the fills are those beyond doubt, or also the likely ones.
    let limits = |are_likely_ones_in: bool| {
        [(&low, &high, -1.0), (&high, &low, 1.0)].map(|(own, other, sign)| {
            let gap = |rank: usize| {
                let [value, next, opposite] = [own[rank].0, own[rank + 1].0, other[MOST_FILLS].0].map(f64::from);
                (value - next) / (next + opposite)
            };
            let is_likely = |rank: usize| {
                let (value, count) = own[rank];
                let may_be_saturated =
                    sign > 0.0 && (known.saturation.is_some() || is_full_code(value, known.full_scale));
                gap(rank) > FAR
                    && count >= LEAST_REPEATS
                    && count as f64 <= MOST_SHARE * image.len() as f64
                    && !may_be_saturated
            };
            let last = (0..MOST_FILLS).rfind(|&rank| gap(rank) > BEYOND_DOUBT || are_likely_ones_in && is_likely(rank));
            sign * own[last.map_or(0, |rank| rank + 1)].0
        })
    };
    let is_outside = |[least, most]: [f32; 2], value: f32| value < least || value > most;
    let (sure, likely) = (limits(false), limits(true));
    // In a clean picture, a flat area may be as bright as it likes.
    let is_noisy = || {
        let rest: Vec<f32> =
            image.iter().map(|&value| if is_outside(likely, value) { f32::NAN } else { value }).collect();
        !level::of_image(&rest, space.sheet().sides[1], space.sides[2], space.channels).at_floor
    };
    let limits = if sure != likely && is_noisy() { likely } else { sure };
    (0..image.len()).filter(|&index| is_outside(limits, image[index])).collect()
}

fn lines(image: &[f32], space: &Space) -> Vec<usize> {
    let Space { sides: [depth, height, width], channels } = *space;
    let (row, mut found) = (width * channels, Vec::new());
    for first in (0..depth).flat_map(|slice| (0..channels).map(move |channel| slice * height * row + channel)) {
        for (count, len, strides) in [(height, width, [row, channels]), (width, height, [channels, row])] {
            let lines = Lines { image, first, count, len, strides };
            (0..count).for_each(|line| found.extend(lines.stuck(line).into_iter().flatten()));
        }
    }
    found.sort_unstable();
    found.dedup();
    found
}

/// The rows or the columns of one plane.
struct Lines<'a> {
    image: &'a [f32],
    first: usize,
    count: usize,
    len: usize,
    /// From line to line, and along one.
    strides: [usize; 2],
}

impl Lines<'_> {
    fn index(&self, line: usize, along: usize) -> usize {
        self.first + line * self.strides[0] + along * self.strides[1]
    }

    fn at(&self, line: usize, along: usize) -> f32 {
        self.image[self.index(line, along)]
    }

    /// The indices of its stuck part. A line along the edge is left to the search for a border.
    fn stuck(&self, line: usize) -> Option<Vec<usize>> {
        // A run over half of the line passes its middle.
        let middle = (self.len / 2..self.len).find(|&along| !self.at(line, along).is_nan())?;
        let value = self.at(line, middle);
        let is_in_run = |along: &usize| self.at(line, *along) == value || self.at(line, *along).is_nan();
        let (start, end) =
            ((0..=middle).rev().take_while(is_in_run).last()?, (middle..self.len).take_while(is_in_run).last()?);
        let run: Vec<usize> = (start..=end).filter(|&along| self.at(line, along) == value).collect();
        if run.len() < LEAST_RUN || 2 * (end + 1 - start) < self.len {
            return None;
        }
        let varies = |other: &usize| {
            run.iter().any(|&along| self.at(*other, along) != value && !self.at(*other, along).is_nan())
        };
        let flanks =
            [(0..line).rev().take(THICKEST).find(varies)?, (line + 1..self.count).take(THICKEST).find(varies)?];
        let is_unexplained = |flank: &usize| {
            let values: Vec<f64> =
                run.iter().map(|&along| self.at(*flank, along).into()).filter(|own: &f64| !own.is_nan()).collect();
            let steps: Vec<f64> = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
            let ties = (steps.iter().filter(|step| **step == 0.0).count() + 1) as f64 / (steps.len() + 2) as f64;
            let distance = median(values.iter().map(|own| (own - f64::from(value)).abs()).collect());
            is_surprising(ties.powf(run.len() as f64 - 1.0), self.image.len()) && distance > 1.5 * median(steps)
        };
        flanks.iter().all(is_unexplained).then(|| run.iter().map(|&along| self.index(line, along)).collect())
    }
}
