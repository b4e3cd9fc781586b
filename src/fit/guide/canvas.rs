//! The grid on which the guide is fitted, and the way between it and the user's arrays.

use std::ops::Range;

use crate::model::guide;
use crate::model::space::{self, PerAxis, Space};
use crate::model::units::Units;

/// A window of the image with a margin before it, and at least as much after it. Its arrays are laid out as [`guide`] says.
#[derive(Clone)]
pub(super) struct Canvas {
    pub space: Space,
    pub image: Space,
    pub window: PerAxis<Range<usize>>,
    pub margin: PerAxis,
    pub units: Units,
}

impl Canvas {
    /// `value` of each of the image's values in the model's units, with those of its edges repeated over the margins.
    pub fn paint(&self, image: &[f32], value: impl Fn(f32) -> f32) -> Vec<f32> {
        let [depth, height, width] = self.space.sides;
        let nearest = |axis: usize, at: usize| {
            let span = &self.window[axis];
            span.start + at.saturating_sub(self.margin[axis]).min(span.len() - 1)
        };
        let mut planes = vec![0.0; self.space.channels * guide::plane(&self.space)];
        for (channel, plane) in planes.chunks_mut(guide::plane(&self.space)).enumerate() {
            for (number, row) in plane[..depth * height * width].chunks_mut(width).enumerate() {
                let line =
                    &image[self.image.index([nearest(0, number / height), nearest(1, number % height), 0]) + channel..];
                for (x, pixel) in row.iter_mut().enumerate() {
                    *pixel = value(self.units.inward(line[nearest(2, x) * self.image.channels], channel));
                }
            }
        }
        planes
    }

    /// Writes the `core` to the image in the user's units. That has this `margin`, which is at most the canvas's, and
    /// which a core at an edge fills too.
    pub fn copy_out(&self, planes: &[f32], core: &PerAxis<Range<usize>>, margin: PerAxis, image: &mut [f32]) {
        let space = Space { sides: [0, 1, 2].map(|axis| self.image.sides[axis] + 2 * margin[axis]), ..self.image };
        let spans = [0, 1, 2].map(|axis| {
            let start = if core[axis].start == 0 { 0 } else { core[axis].start + margin[axis] };
            start..if core[axis].end == self.image.sides[axis] {
                space.sides[axis]
            } else {
                core[axis].end + margin[axis]
            }
        });
        let (canvas, plane) = (Space { channels: 1, ..self.space }, guide::plane(&self.space));
        for place in space::places(spans) {
            let own = [0, 1, 2].map(|axis| place[axis] + self.margin[axis] - margin[axis] - self.window[axis].start);
            for (channel, value) in image[space.index(place)..][..space.channels].iter_mut().enumerate() {
                *value = self.units.outward(planes[channel * plane + canvas.index(own)].into(), channel);
            }
        }
    }
}
