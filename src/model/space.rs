//! The shape of an unknown or of its data, and boxes within it.

use std::ops::Range;

use crate::api::shape;

/// One number for each axis: deep, down and across.
pub(crate) type PerAxis<T = usize> = [T; 3];

/// The sides of one image that holds these slices one below the other.
pub(crate) fn sheet([depth, height, width]: PerAxis) -> PerAxis {
    [1, depth * height, width]
}

/// Every place in a box, in the order of the values.
pub(crate) fn places([slices, rows, columns]: PerAxis<Range<usize>>) -> impl Iterator<Item = PerAxis> {
    let lines = slices.flat_map(move |z| rows.clone().map(move |y| (z, y)));
    lines.flat_map(move |(z, y)| columns.clone().map(move |x| [z, y, x]))
}

/// Values with the channels fastest, then across, down and deep. An axis that is not in use has a side of 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Space {
    pub sides: PerAxis,
    pub channels: usize,
}

impl Space {
    pub fn line(len: usize) -> Self {
        Self { sides: [1, 1, len], channels: 1 }
    }

    /// Of an [`Array`](crate::Array). An image of one row or one column is a signal.
    pub fn of_image(shape: &[usize]) -> Self {
        let sides = match *shape {
            [depth, height, width] if shape::is_volume(shape) => {
                return Self { sides: [depth, height, width], channels: 1 };
            }
            [len] | [1, len, ..] | [len, 1, ..] => [1, 1, len],
            _ => [1, shape[0], shape[1]],
        };
        Self { sides, channels: shape.get(2).copied().unwrap_or(1) }
    }

    /// The way back, without the axes that are not in use.
    pub fn shape(&self) -> Vec<usize> {
        let sides = &self.sides[3 - self.dimensions().max(if self.channels > 1 { 2 } else { 1 })..];
        sides.iter().copied().chain((self.channels > 1).then_some(self.channels)).collect()
    }

    /// With so many more pixels beyond each edge.
    pub fn with_margin(&self, margin: PerAxis) -> Self {
        Self { sides: [0, 1, 2].map(|axis| self.sides[axis] + 2 * margin[axis]), ..*self }
    }

    pub fn values(&self) -> usize {
        self.sides.iter().product::<usize>() * self.channels
    }

    /// The number of axes in use, which are the last ones. A single point is a signal.
    pub fn dimensions(&self) -> usize {
        3 - self.sides[..2].iter().take_while(|&&side| side == 1).count()
    }

    pub fn is_volume(&self) -> bool {
        self.sides[0] > 1
    }

    /// As one image, with its slices one below the other.
    pub fn sheet(&self) -> Self {
        Self { sides: sheet(self.sides), ..*self }
    }

    /// The place of the pixel that holds a value.
    pub fn place(&self, index: usize) -> PerAxis {
        let ([_, height, width], pixel) = (self.sides, index / self.channels);
        [pixel / width / height, pixel / width % height, pixel % width]
    }

    /// The index of the first channel of a pixel.
    pub fn index(&self, [z, y, x]: PerAxis) -> usize {
        ((z * self.sides[1] + y) * self.sides[2] + x) * self.channels
    }

    pub fn whole(&self) -> Region {
        Region { spans: self.sides.map(|side| 0..side), space: *self }
    }

    /// Slices of the space, each cut into nearly square regions of at most `values`.
    pub fn cut(&self, values: usize) -> Vec<Region> {
        let [depth, height, width] = self.sides;
        let pixels = values / self.channels;
        let pieces = |len: usize, most: usize| -> Vec<Range<usize>> {
            let count = len.div_ceil(most);
            (0..count).map(|piece| piece * len / count..(piece + 1) * len / count).collect()
        };
        let rows = pieces(height, pixels.isqrt().max(pixels / width));
        let columns = pieces(width, pixels / height.div_ceil(rows.len()));
        let mut regions = Vec::new();
        for z in 0..depth {
            for rows in &rows {
                let region =
                    |columns: &Range<usize>| Region { spans: [z..z + 1, rows.clone(), columns.clone()], space: *self };
                regions.extend(columns.iter().map(region));
            }
        }
        regions
    }
}

/// A box within a space, with all of its channels, whose statistics are gathered together.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Region {
    pub spans: PerAxis<Range<usize>>,
    pub space: Space,
}

impl Region {
    /// The region as a space of its own.
    pub fn extent(&self) -> Space {
        Space { sides: self.spans.each_ref().map(Range::len), channels: self.space.channels }
    }

    pub fn values(&self) -> usize {
        self.extent().values()
    }

    /// The index in the region of a value of the space.
    pub fn locate(&self, index: u32) -> Option<usize> {
        let Space { sides: [_, height, width], channels } = self.space;
        let [slices, rows, columns] = &self.spans;
        let line = (width * channels) as u32;
        let (row, along) = ((index / line) as usize, (index % line) as usize);
        // This runs for every slot of every patch, and the first slice needs no second division.
        let (z, y) = if row < height { (0, row) } else { (row / height, row % height) };
        let within = columns.start * channels..columns.end * channels;
        (slices.contains(&z) && rows.contains(&y) && within.contains(&along))
            .then(|| ((z - slices.start) * rows.len() + y - rows.start) * within.len() + along - within.start)
    }

    /// The index in the space of a value of the region.
    pub fn in_space(&self, index: usize) -> usize {
        let [slices, rows, columns] = &self.spans;
        let line = columns.len() * self.space.channels;
        let row = index / line;
        self.space.index([slices.start + row / rows.len(), rows.start + row % rows.len(), columns.start]) + index % line
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_region_of_a_volume_numbers_its_own_values_and_no_others() {
        let space = Space { sides: [4, 5, 6], channels: 3 };
        let region = Region { spans: [1..3, 2..5, 1..4], space };
        let is_inside = |i: &usize| (1..3).contains(&(i / 90)) && i / 18 % 5 >= 2 && (1..4).contains(&(i / 3 % 6));
        let inside: Vec<usize> = (0..space.values()).filter(is_inside).collect();
        assert_eq!((0..region.values()).map(|index| region.in_space(index)).collect::<Vec<_>>(), inside);
        for index in (0..space.values()).chain([u32::MAX as usize]) {
            assert_eq!(region.locate(index as u32), inside.iter().position(|&i| i == index));
        }
    }

    #[test]
    fn the_regions_of_a_cut_hold_every_value_once() {
        let space = Space { sides: [2, 70, 45], channels: 3 };
        let regions = space.cut(1000);
        assert!(regions.iter().all(|region| region.values() <= 1000));
        for index in 0..space.values() as u32 {
            assert_eq!(regions.iter().filter(|region| region.locate(index).is_some()).count(), 1);
        }
    }
}
