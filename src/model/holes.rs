//! The holes of an image: how the user marks more of them, and what is worth saying about them.

use std::sync::Arc;

use super::noise::level::{FEWEST_RESPONSES, median};
use super::space::Space;
use crate::api::failure::{self, ensure};
use crate::api::message::{Message, message};
use crate::api::problem::Measurement;
use crate::{Array, Problem, Result};

/// A mask is too tight if the step from the rim of its holes is so many times that further out, and beyond chance.
const STEEP_RIM: f64 = 2.0;
const SURE: f64 = 4.0;

impl Problem {
    /// Makes a hole of each datum that has this `value`.
    pub fn with_nodata(self, value: f32) -> Result<Self> {
        Ok(self.with_holes(|image| _ = cut_out(image, |datum| datum == value))?)
    }

    /// Widens each hole by so many pixels, down and across.
    pub fn with_grown_holes(self, pixels: usize) -> Result<Self> {
        Ok(self.with_holes(|image| grow(image, pixels))?)
    }

    fn with_holes(mut self, cut: impl FnOnce(&mut Array)) -> failure::Result<Self> {
        let is_picture = matches!(self.measurement, Measurement::Identity | Measurement::Blur(_));
        ensure!(is_picture, Setting, "{NODATA} and {GROW_MASK} are for inpaint, deconvolve and denoise");
        cut(Arc::make_mut(&mut self.observed));
        ensure!(self.observed.values().iter().any(|value| !value.is_nan()), Data, "every pixel is a hole");
        Ok(self)
    }
}

/// Returns the number of new holes.
pub(crate) fn cut_out(image: &mut Array, is_missing: impl Fn(f32) -> bool) -> usize {
    image.values_mut().iter_mut().filter(|value| is_missing(**value)).map(|value| *value = f32::NAN).count()
}

/// Within each slice and channel.
pub(crate) fn grow(image: &mut Array, reach: usize) {
    let Space { sides: [_, height, width], channels } = Space::of_image(image.shape());
    for slice in image.values_mut().chunks_mut(height * width * channels) {
        for channel in 0..channels {
            let holes = slice.iter().skip(channel).step_by(channels).map(|value| value.is_nan()).collect();
            let values = slice.iter_mut().skip(channel).step_by(channels).zip(grown(holes, [height, width], reach));
            values.filter(|(_, is_hole)| *is_hole).for_each(|(value, _)| *value = f32::NAN);
        }
    }
}

/// The pixels within `reach` of a `set` one along both axes.
pub(crate) fn grown(mut set: Vec<bool>, [height, width]: [usize; 2], reach: usize) -> Vec<bool> {
    for (lines, len, between, stride) in [(height, width, width, 1), (width, height, 1, width)] {
        for first in (0..lines).map(|line| line * between) {
            let mut counts = vec![0u32; len + 1];
            (0..len).for_each(|at| counts[at + 1] = counts[at] + u32::from(set[first + at * stride]));
            for at in 0..len {
                set[first + at * stride] = counts[len.min(at + reach.min(len) + 1)] > counts[at.saturating_sub(reach)];
            }
        }
    }
    set
}

/// Warns if the data beside the holes stand out of those further off, as the fringe of a scratch does.
pub(crate) fn fringe(image: &[f32], space: &Space) -> Option<Message> {
    let [_, height, width] = space.sides;
    // The sizes of the first step away from a hole, and of the third.
    let mut steps: Vec<[f64; 2]> = Vec::new();
    for hole in (0..image.len()).filter(|&index| image[index].is_nan()) {
        let [_, y, x] = space.place(hole);
        for (at, side, stride) in [(y, height, width * space.channels), (x, width, space.channels)] {
            for sign in [-1, 1].into_iter().filter(|sign| at.checked_add_signed(4 * sign).is_some_and(|end| end < side))
            {
                let [a, b, c, d] =
                    [1, 2, 3, 4].map(|far| f64::from(image[hole.wrapping_add_signed(far * sign * stride as isize)]));
                steps.extend(Some([(a - b).abs(), (c - d).abs()]).filter(|[rim, beyond]| !(rim + beyond).is_nan()));
            }
        }
    }
    let [rim, beyond] = [0, 1].map(|which| steps.iter().map(|pair| pair[which]).sum::<f64>());
    let error = steps.iter().map(|[rim, beyond]| (rim - beyond).powi(2)).sum::<f64>().sqrt();
    // An edge that runs along a hole makes a few large steps, and a fringe makes most of them larger.
    let [typical_rim, typical] = [0, 1].map(|which| median(steps.iter().map(|pair| pair[which]).collect()));
    (rim > STEEP_RIM * beyond && rim - beyond > SURE * error && typical_rim > typical).then(|| {
        message!(
            "the mask looks too tight: the pixels beside the holes stand out of those further off, and the holes are filled \
             from them; widen it with {GROW_MASK}"
        )
    })
}

/// Warns if so few data lie side by side that an estimate of their noise is of the scene's detail too.
pub(crate) fn scattered(image: &[f32], space: &Space) -> Option<Message> {
    let pairs = |stride: usize| {
        image
            .iter()
            .zip(image.iter().skip(stride))
            .filter(|(a, b)| !(a.is_nan() || b.is_nan()))
            .take(FEWEST_RESPONSES)
            .count()
    };
    let (observed, most) = (pairs(0), pairs(space.channels).max(pairs(space.channels * space.sides[2])));
    (4 * most + 4 < observed).then(|| {
        message!(
            "the noise cannot be measured between neighbours, since hardly any data lie side by side, so its estimate may \
             include detail of the scene; give {SIGMA} if you know it"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::linalg::normals;

    #[test]
    fn a_fringe_is_found_until_the_holes_have_grown_over_it() {
        let space = Space::of_image(&[40, 40]);
        let scratch = |at: usize| [f32::NAN, 0.4].get((at % 40).abs_diff(at / 80 + 10)).copied().unwrap_or(0.0);
        let values = normals(1600, 1).into_iter().enumerate().map(|(at, noise)| 0.02 * noise + scratch(at));
        let mut image = Array::new(&[40, 40], values.collect()).unwrap();
        assert!(fringe(image.values(), &space).is_some() && scattered(image.values(), &space).is_none());
        grow(&mut image, 1);
        assert!(fringe(image.values(), &space).is_none());
        assert_eq!(image.values()[..40].iter().filter(|value| value.is_nan()).count(), 3);
    }
}
