//! An image without holes, from which chains start and about which the adaptive prior lies.

use std::sync::Arc;

use super::grid::Place;
use super::space::{PerAxis, Region, Space};
use super::target::{PatchKey, Target};
use crate::Array;
use crate::numerics::simd::Floats;

/// The unknown in the user's units, and as much of its surroundings as the data show.
#[derive(Clone)]
pub(crate) struct Guess {
    pub image: Arc<Array>,
    /// The pixels beyond each edge.
    pub margin: PerAxis,
}

impl Guess {
    pub fn without_margin(image: Arc<Array>) -> Self {
        Self { image, margin: [0; 3] }
    }

    /// The space of the image, for an `unknown` of this space.
    pub fn space(&self, unknown: &Space) -> Space {
        unknown.with_margin(self.margin)
    }

    /// At a value of the unknown.
    pub fn at(&self, unknown: &Space, index: usize) -> f32 {
        if self.margin == [0; 3] {
            return self.image.values()[index];
        }
        self.image.values()[self.inside(unknown).in_space(index)]
    }

    fn inside(&self, unknown: &Space) -> Region {
        let spans = [0, 1, 2].map(|axis| self.margin[axis]..self.margin[axis] + unknown.sides[axis]);
        Region { spans, space: self.space(unknown) }
    }

    /// With the same margin round another `image` of the unknown.
    pub fn with_inside(&self, unknown: &Space, image: &Array) -> Self {
        let (mut whole, inside) = ((*self.image).clone(), self.inside(unknown));
        image
            .values()
            .iter()
            .enumerate()
            .for_each(|(index, &value)| whole.values_mut()[inside.in_space(index)] = value);
        Self { image: Arc::new(whole), ..*self }
    }

    /// What `convert` makes of each value and its channel, continued into the padding.
    pub fn on_patch(&self, target: &Target, key: PatchKey, convert: impl Fn(f32, usize) -> f32) -> Floats {
        let [slices, rows, columns] = continuation(target, key, self.margin);
        let (space, image) = (self.space(&target.space), self.image.values());
        let plane = target.layout.plane();
        let mut pixels = Floats::zeros(target.slots());
        let firsts = target.window(key).map(|span| span.start);
        let blend = |axis: usize, (index, share): (usize, f32), at: &dyn Fn(usize) -> f32| {
            if share == 0.0 { at(index) } else { at(index) * (1.0 - share) + at(firsts[axis]) * share }
        };
        for (channel, pixels) in pixels.chunks_exact_mut(plane).enumerate() {
            let at = |place: PerAxis| convert(image[space.index(place) + channel], channel);
            if [&slices, &rows, &columns].iter().all(|axis| axis.iter().all(|index| index.1 == 0.0)) {
                target.for_each_slot(key, |slot, [z, y, x]| pixels[slot] = at([slices[z].0, rows[y].0, columns[x].0]));
            } else {
                target.for_each_slot(key, |slot, [z, y, x]| {
                    pixels[slot] =
                        blend(0, slices[z], &|z| blend(1, rows[y], &|y| blend(2, columns[x], &|x| at([z, y, x]))));
                });
            }
        }
        pixels
    }
}

/// For each index of a patch along each axis: the index to take of a guess with this `margin`, and the share to mix in
/// of the first that the patch's window takes.
///
/// A tile never joins the two edges. A grid does, across the padding, and a ramp suits it best. Padding that is
/// narrower than both margins holds the nearer one.
fn continuation(target: &Target, key: PatchKey, margin: PerAxis) -> PerAxis<Vec<(usize, f32)>> {
    let (places, window) = (target.places(key), target.window(key));
    [0, 1, 2].map(|axis| {
        let (first, len, margin) = (window[axis].start, window[axis].len(), margin[axis]);
        let last = first + len + 2 * margin - 1;
        // The steps from the last index of the unknown round to its first.
        let gap = target.layout.grid[axis] + 1 - len;
        let is_before = |at: usize| key.tile[axis] == 0 && at < target.prior.shifts[key.shift][axis];
        let take = |(at, &place): (usize, &Place)| match place {
            Place::Inside(index) => (margin + index, 0.0),
            Place::Padding(_) if target.layout.is_tiled() => (if is_before(at) { 0 } else { last }, 0.0),
            Place::Padding(steps) if steps <= margin.min(gap / 2) => (first + margin + len - 1 + steps, 0.0),
            Place::Padding(steps) if gap - steps <= margin => (first + margin - (gap - steps), 0.0),
            Place::Padding(steps) => (last, (steps - margin) as f32 / (gap - 2 * margin) as f32),
        };
        places[axis].iter().enumerate().map(take).collect()
    })
}
