//! A box of the lattice, with all the pixels that its groups can reach. Each is one task, and stays in cache.

use std::ops::Range;

use crate::model::matching::Matching;
use crate::model::space::{self, PerAxis, Space};
use crate::numerics::simd::LANES;

/// A box is so many reaches wide, so that its margins add little to it.
const REACHES: usize = 4;

pub(super) struct Window {
    matching: Matching,
    points: PerAxis<Range<usize>>,
    /// Its first pixel, and its own extent.
    first: PerAxis,
    pub space: Space,
}

/// The patch at one point of the lattice.
pub(super) struct Reference {
    /// The number of its group.
    pub group: usize,
    pub corner: PerAxis,
    /// The index of its corner in the window, and of its middle in the image.
    pub start: usize,
    pub middle: usize,
}

impl Window {
    pub fn all(matching: &Matching) -> Vec<Self> {
        let counts = matching.counts();
        let boxes = [0, 1, 2].map(|axis| {
            (counts[axis] * matching.stride[axis]).div_ceil(REACHES * (matching.reach[axis] + 1)).min(counts[axis])
        });
        let window = |number: PerAxis| {
            let points = [0, 1, 2]
                .map(|axis| number[axis] * counts[axis] / boxes[axis]..(number[axis] + 1) * counts[axis] / boxes[axis]);
            let low = matching.corner(points.each_ref().map(|points| points.start));
            let high = matching.corner(points.each_ref().map(|points| points.end - 1));
            let first = [0, 1, 2].map(|axis| low[axis].saturating_sub(matching.reach[axis]));
            let sides = [0, 1, 2].map(|axis| {
                (high[axis] + matching.reach[axis]).min(matching.last(axis)) + matching.patch[axis] - first[axis]
            });
            Self { matching: *matching, points, first, space: Space { sides, channels: 1 } }
        };
        space::places(boxes.map(|count| 0..count)).map(window).collect()
    }

    pub fn references(&self) -> impl Iterator<Item = Reference> {
        let (lattice, image) = (Space { sides: self.matching.counts(), channels: 1 }, self.image());
        space::places(self.points.clone()).map(move |point| {
            let corner = self.matching.corner(point);
            Reference {
                group: lattice.index(point),
                corner,
                start: self.space.index([0, 1, 2].map(|axis| corner[axis] - self.first[axis])),
                middle: image.index([0, 1, 2].map(|axis| corner[axis] + self.matching.patch[axis] / 2)),
            }
        })
    }

    fn image(&self) -> Space {
        Space { sides: self.matching.sides, channels: 1 }
    }

    /// With room for a vector to start at the last pixel.
    pub fn zeros(&self) -> Vec<f32> {
        vec![0.0; self.space.values() + LANES]
    }

    /// Each of its rows, in the window and in the image.
    fn rows(&self) -> impl Iterator<Item = [Range<usize>; 2]> {
        let [depth, height, width] = self.space.sides;
        space::places([0..depth, 0..height, 0..1]).map(move |place| {
            let outer = self.image().index([0, 1, 2].map(|axis| self.first[axis] + place[axis]));
            [self.space.index(place), outer].map(|start| start..start + width)
        })
    }

    pub fn read(&self, image: &[f32]) -> Vec<f32> {
        let mut own = self.zeros();
        self.rows().for_each(|[inner, outer]| own[inner].copy_from_slice(&image[outer]));
        own
    }

    pub fn add(&self, own: &[f32], image: &mut [f32]) {
        for [inner, outer] in self.rows() {
            image[outer].iter_mut().zip(&own[inner]).for_each(|(sum, value)| *sum += value);
        }
    }
}
