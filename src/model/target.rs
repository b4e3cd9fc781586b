//! The posterior as an immutable composition, and the patches into which it falls.

use std::ops::Range;
use std::sync::Arc;

use super::basis::{Basis, tile};
use super::blocks::Blocks;
use super::forward::Forward;
use super::grid::{Axis, Place};
use super::lattice::Lattice;
use super::noise::Noise;
use super::prior::SparsePrior;
use super::prior::points::PointSlots;
use super::space::{self, PerAxis, Region, Space};
use super::units::Units;
use crate::Array;
use crate::numerics::simd::CHUNK;

/// The source of a slot that is padding.
pub(crate) const OUTSIDE: u32 = u32::MAX;
/// A pixel whose datum is this many deviations above the wall never meets it.
const FAR_FROM_WALL: f64 = 12.0;

/// Everything about the posterior but the scales of its prior.
pub(crate) struct Target {
    /// The unknown, and its shape as the user sees it.
    pub space: Space,
    pub shape: Vec<usize>,
    pub units: Units,
    pub data: Data,
    pub forward: Forward,
    pub noise: Noise,
    pub prior: SparsePrior,
    pub layout: Layout,
    /// Where the data lie, if they are coarser than the unknown.
    pub lattice: Option<Lattice>,
}

/// The data, in their own space.
pub(crate) enum Data {
    /// One datum at the place of each value of the unknown, in the user's units, and NaN in the holes.
    OnGrid(Arc<Array>),
    /// Any number of data that have no place, in the model's units, and NaN where not measured.
    Listed(Vec<f32>),
}

/// How the padded grid is cut into patches, which are posteriors that can be sampled on their own.
pub(crate) struct Layout {
    /// The sides of the padded grid: of the whole, or of each of the `blocks`.
    pub grid: PerAxis,
    pub blocks: Option<Blocks>,
    /// If the patches are tiles, [`tile::positions`]. Else a patch is a whole grid.
    pub tile_positions: Option<Vec<(u8, u8)>>,
}

/// Names a patch: the shift of the grid, and the place of the tile or the block along each axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PatchKey {
    pub shift: usize,
    pub tile: PerAxis,
}

impl Layout {
    pub fn is_tiled(&self) -> bool {
        self.tile_positions.is_some()
    }

    pub fn patch_sides(&self) -> PerAxis {
        if self.is_tiled() { [1, tile::SIDE, tile::SIDE] } else { self.grid }
    }

    /// The sides of a patch with its slices one below the other, as the transforms of a slice take it.
    pub fn sheet(&self) -> PerAxis {
        space::sheet(self.patch_sides())
    }

    /// The slots in one channel of a patch.
    pub fn plane(&self) -> usize {
        self.patch_sides().iter().product::<usize>().next_multiple_of(CHUNK)
    }

    /// The `(y, x)` of the pixel in each slot of a patch of this basis, unless it is laid out row by row.
    pub fn order(&self, basis: Basis) -> Option<&[(u8, u8)]> {
        self.tile_positions.as_deref().filter(|_| basis.has_tile_order())
    }

    /// A number for each tile of one shift.
    pub fn site(&self, key: PatchKey) -> u32 {
        let sides = self.patch_sides();
        let tiles = || [0, 1, 2].map(|axis| self.grid[axis].div_ceil(sides[axis]));
        let counts = self.blocks.map_or_else(tiles, |blocks| blocks.counts());
        (0..3).fold(0, |site, axis| site * counts[axis] + key.tile[axis]) as u32
    }
}

impl Target {
    /// The length of each array of coefficients or pixels of a patch.
    pub fn slots(&self) -> usize {
        self.space.channels * self.layout.plane()
    }

    /// The length of each array of data of a patch.
    pub fn data_slots(&self) -> usize {
        match &self.data {
            Data::OnGrid(_) => self.slots(),
            Data::Listed(values) => values.len().next_multiple_of(CHUNK),
        }
    }

    /// The data, if each lies at a value of the unknown.
    pub fn image(&self) -> Option<&[f32]> {
        match &self.data {
            Data::OnGrid(image) => Some(image.values()),
            Data::Listed(_) => None,
        }
    }

    pub fn is_hole(&self, index: usize) -> bool {
        let index = self.lattice.as_ref().map_or(index, |lattice| lattice.place_of(lattice.datum_of(index)));
        self.image().is_some_and(|image| image[index].is_nan())
    }

    /// Whether every channel of the pixel at this index is one. In a mosaic, the other channels say much of a missing one.
    pub fn is_blank(&self, index: usize) -> bool {
        let channels = self.space.channels;
        (0..channels).all(|channel| self.is_hole(index / channels * channels + channel))
    }

    /// Whether the pixel at this index, or [`OUTSIDE`], can come near the wall.
    pub fn may_meet_wall(&self, source: u32) -> bool {
        let Some(wall) = self.noise.wall else { return false };
        let index = source as usize;
        let datum = self.image().and_then(|image| image.get(index)).filter(|_| self.forward.is_identity());
        let is_far = |&datum: &f32| {
            let height = f64::from(self.units.inward(datum, 0) - wall.level);
            height > FAR_FROM_WALL * self.noise.weights.variance(index).sqrt()
        };
        // An outlier says nothing of where its pixel is.
        self.noise.loss.expects_outliers() || !datum.is_some_and(is_far)
    }

    /// The rough cost of one step of one chain, in updates.
    pub fn work_per_step(&self) -> usize {
        self.slots() + self.forward.extra_work()
    }

    /// The largest curvature of the data term.
    pub fn lipschitz(&self) -> f64 {
        self.data_curvature() + self.noise.wall.map_or(0.0, |wall| wall.weight.into())
    }

    /// The same without the wall.
    pub fn data_curvature(&self) -> f64 {
        self.noise.loss.curvature() * self.forward.norm_squared()
    }

    /// `beta` times that, for a typical datum and a typical direction.
    pub fn typical_precision(&self) -> f64 {
        let Noise { beta, weights, .. } = &self.noise;
        self.noise.loss.curvature()
            * self.forward.gain_squared()
            * if weights.are_even() { *beta } else { weights.typical_variance.recip() }
    }

    /// Turns a user's `lambda` into a scale `s = 1 / (beta lambda)` in the model's units, and back.
    pub fn invert(&self, lambda_or_scale: f64) -> f64 {
        self.units.unit / ((self.units.unit / self.noise.sigma).powi(2) * lambda_or_scale)
    }

    /// `beta L s²`: how much stiffer the data can be than a prior of this scale.
    pub fn stiffness(&self, scale: f64) -> f64 {
        self.typical_precision() * scale * scale
    }

    /// The pieces in which the unknown is sampled, one after another. If it is tiled, each has at most `values`.
    pub fn regions(&self, values: usize) -> Vec<Region> {
        let whole = self.space.whole();
        match &self.layout.blocks {
            Some(blocks) => {
                let core = |block| Region { spans: blocks.around(block, [0; 3]), space: self.space };
                blocks.within(&whole.spans).map(core).collect()
            }
            None if self.layout.is_tiled() => self.space.cut(values),
            None => vec![whole],
        }
    }

    /// The part of the unknown that lies on the grid of a patch.
    pub fn window(&self, key: PatchKey) -> PerAxis<Range<usize>> {
        self.layout.blocks.map_or_else(|| self.space.whole().spans, |blocks| blocks.window(key.tile))
    }

    /// Of a patch, under a prior of points.
    pub fn points(&self, key: PatchKey) -> Option<PointSlots> {
        let grid = (self.layout.grid, self.layout.plane());
        Some(self.prior.points.as_ref()?.in_slots((&self.space, &self.window(key)), grid, &self.units))
    }

    /// The `sources` of a patch, without those that another block keeps.
    pub fn kept_sources(&self, key: PatchKey, mut sources: Vec<u32>) -> Vec<u32> {
        if let Some(blocks) = &self.layout.blocks {
            let core = Region { spans: blocks.around(key.tile, [0; 3]), space: self.space };
            sources.iter_mut().filter(|source| core.locate(**source).is_none()).for_each(|source| *source = OUTSIDE);
        }
        sources
    }

    fn axis(&self, axis: usize) -> Axis {
        Axis { len: self.space.sides[axis], grid: self.layout.grid[axis] }
    }

    /// The patches of one shift that hold any of `region`.
    pub fn patches(&self, shift: usize, region: &Region) -> Vec<PatchKey> {
        if let Some(blocks) = &self.layout.blocks {
            return blocks.within(&region.spans).map(|tile| PatchKey { shift, tile }).collect();
        }
        if !self.layout.is_tiled() {
            return vec![PatchKey { shift, tile: [0; 3] }];
        }
        let (offset, sides) = (self.prior.shifts[shift], self.layout.patch_sides());
        let [slices, rows, columns] =
            [0, 1, 2].map(|axis| self.axis(axis).tiles(offset[axis], sides[axis], region.spans[axis].clone()));
        let mut keys = Vec::new();
        for &z in &slices {
            rows.iter().for_each(|&y| keys.extend(columns.iter().map(|&x| PatchKey { shift, tile: [z, y, x] })));
        }
        keys
    }

    /// What lies at each index of a patch, along each axis.
    pub fn places(&self, key: PatchKey) -> PerAxis<Vec<Place>> {
        let (offset, sides) = (self.prior.shifts[key.shift], self.layout.patch_sides());
        let window = self.window(key);
        [0, 1, 2].map(|axis| {
            let first = if self.layout.is_tiled() { key.tile[axis] * sides[axis] } else { 0 };
            let place = |at: usize| match (Axis { len: window[axis].len(), ..self.axis(axis) }).place(offset[axis], at)
            {
                Place::Inside(index) => Place::Inside(window[axis].start + index),
                padding @ Place::Padding(_) => padding,
            };
            (first..first + sides[axis]).map(place).collect()
        })
    }

    /// Calls `visit` with each slot of one channel of a patch, and the indices in the patch of the pixel there.
    #[inline(always)]
    pub fn for_each_slot(&self, key: PatchKey, mut visit: impl FnMut(usize, PerAxis)) {
        if let Some(positions) = self.layout.order(self.prior.bases[self.prior.basis_of(key.shift)]) {
            return positions.iter().enumerate().for_each(|(slot, &(y, x))| visit(slot, [0, y.into(), x.into()]));
        }
        let [depth, height, width] = self.layout.patch_sides();
        for row in 0..depth * height {
            let (z, y) = (row / height, row % height);
            (0..width).for_each(|x| visit(row * width + x, [z, y, x]));
        }
    }

    /// For each slot of a patch, its index among the values of the unknown, or [`OUTSIDE`].
    pub fn sources(&self, key: PatchKey) -> Vec<u32> {
        let plane = self.layout.plane();
        let [_, height, width] = self.space.sides;
        let channels = self.space.channels;
        let [slices, rows, columns] = self.places(key);
        // The sum of the three is past every index if any is padding.
        let offsets = |places: Vec<Place>, stride: usize| -> Vec<u64> {
            let offset = |place| match place {
                Place::Inside(index) => (index * stride * channels) as u64,
                Place::Padding(_) => u64::from(OUTSIDE),
            };
            places.into_iter().map(offset).collect()
        };
        let (slices, rows, columns) = (offsets(slices, height * width), offsets(rows, width), offsets(columns, 1));
        let mut sources = vec![OUTSIDE; self.slots()];
        for (channel, sources) in (0..).zip(sources.chunks_exact_mut(plane)) {
            self.for_each_slot(key, |slot, [z, y, x]| {
                sources[slot] = (slices[z] + rows[y] + columns[x] + channel).min(OUTSIDE.into()) as u32;
            });
        }
        sources
    }

    /// Writes the pixels of a patch to their places in `image`, in the user's units.
    pub fn scatter(&self, sources: &[u32], pixels: &[f32], image: &mut [f32]) {
        let plane = self.layout.plane();
        for (channel, (sources, pixels)) in sources.chunks(plane).zip(pixels.chunks(plane)).enumerate() {
            for (&source, &pixel) in sources.iter().zip(pixels).filter(|(source, _)| **source != OUTSIDE) {
                image[source as usize] = self.units.outward(pixel.into(), channel);
            }
        }
    }
}
