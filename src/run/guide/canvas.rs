//! The grid on which the guide is fitted, and the way between it and the user's arrays.

use std::sync::Arc;

use crate::Array;
use crate::api::failure::Result;
use crate::model::guess::Guess;
use crate::model::guide;
use crate::model::space::{PerAxis, Space};
use crate::model::units::Units;

/// The image with a margin before it, and at least as much after it. Its arrays are laid out as [`guide`] says.
pub(super) struct Canvas {
    pub space: Space,
    pub image: Space,
    pub margin: PerAxis,
    pub units: Units,
}

impl Canvas {
    /// `value` of each of the image's values in the model's units, with those of its edges repeated over the margins.
    pub fn paint(&self, image: &[f32], value: impl Fn(f32) -> f32) -> Vec<f32> {
        let [_, height, width] = self.space.sides;
        let nearest = |axis: usize, at: usize| at.saturating_sub(self.margin[axis]).min(self.image.sides[axis] - 1);
        let mut planes = vec![0.0; self.space.channels * guide::plane(&self.space)];
        for (channel, plane) in planes.chunks_mut(guide::plane(&self.space)).enumerate() {
            for (y, row) in plane[..height * width].chunks_mut(width).enumerate() {
                let line = &image[self.image.index([0, nearest(1, y), 0]) + channel..];
                for (x, pixel) in row.iter_mut().enumerate() {
                    *pixel = value(self.units.inward(line[nearest(2, x) * self.image.channels], channel));
                }
            }
        }
        planes
    }

    /// The image with this `margin`, which is at most the canvas's, in the user's units.
    pub fn crop(&self, planes: &[f32], margin: PerAxis) -> Result<Guess> {
        let [_, height, width] = [0, 1, 2].map(|axis| self.image.sides[axis] + 2 * margin[axis]);
        let (plane, channels) = (guide::plane(&self.space), self.space.channels);
        let mut values = Vec::with_capacity(height * width * channels);
        for y in 0..height {
            let first = (y + self.margin[1] - margin[1]) * self.space.sides[2] + self.margin[2] - margin[2];
            for pixel in first..first + width {
                values.extend(
                    (0..channels).map(|channel| self.units.outward(planes[channel * plane + pixel].into(), channel)),
                );
            }
        }
        Ok(Guess { image: Arc::new(Array::new(&[height, width, channels], values)?), margin })
    }
}
