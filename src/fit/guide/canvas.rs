//! The grid on which the guide is fitted, and the way between it and the user's arrays.

use std::ops::Range;

use crate::model::space::{self, PerAxis, Space};
use crate::model::units::Units;

/// A window of the image with a margin before it, and at least as much after it. Its arrays hold one channel after another.
pub(super) struct Canvas {
    pub sides: PerAxis,
    pub image: Space,
    pub window: PerAxis<Range<usize>>,
    pub margin: PerAxis,
}

impl Canvas {
    pub fn pixels(&self) -> usize {
        self.sides.iter().product()
    }

    /// The `value` for the index of each value of the image. The margins get `beyond`, or else repeat the edges.
    pub fn paint(&self, value: impl Fn(usize) -> f32, beyond: Option<f32>) -> Vec<f32> {
        let nearest = [0, 1, 2].map(|axis| {
            let (span, margin) = (&self.window[axis], self.margin[axis]);
            let of = |at: usize| {
                (
                    span.start + at.saturating_sub(margin).min(span.len() - 1),
                    (margin..margin + span.len()).contains(&at),
                )
            };
            (0..self.sides[axis]).map(of).collect::<Vec<_>>()
        });
        let mut planes = Vec::with_capacity(self.image.channels * self.pixels());
        for channel in 0..self.image.channels {
            for (&(z, is_deep), &(y, is_down)) in nearest[0].iter().flat_map(|z| nearest[1].iter().map(move |y| (z, y)))
            {
                planes.extend(nearest[2].iter().map(|&(x, is_across)| match beyond {
                    Some(beyond) if !(is_deep && is_down && is_across) => beyond,
                    Some(_) | None => value(self.image.index([z, y, x]) + channel),
                }));
            }
        }
        planes
    }

    /// Writes the `core` to the image in the user's `units`. That has this `margin`, which is at most the canvas's, and
    /// which a core at an edge fills too.
    pub fn copy_out(
        &self,
        (planes, units): (&[f32], &Units),
        core: &PerAxis<Range<usize>>,
        margin: PerAxis,
        image: &mut [f32],
    ) {
        let space = Space { sides: [0, 1, 2].map(|axis| self.image.sides[axis] + 2 * margin[axis]), ..self.image };
        let spans = [0, 1, 2].map(|axis| {
            let start = if core[axis].start == 0 { 0 } else { core[axis].start + margin[axis] };
            start..if core[axis].end == self.image.sides[axis] {
                space.sides[axis]
            } else {
                core[axis].end + margin[axis]
            }
        });
        let canvas = Space { sides: self.sides, channels: 1 };
        for place in space::places(spans) {
            let own = [0, 1, 2].map(|axis| place[axis] + self.margin[axis] - margin[axis] - self.window[axis].start);
            for (channel, value) in image[space.index(place)..][..space.channels].iter_mut().enumerate() {
                *value = units.outward(planes[channel * self.pixels() + canvas.index(own)].into(), channel);
            }
        }
    }
}
