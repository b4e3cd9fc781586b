//! A patch: one posterior that can be sampled on its own. It is a tile, a whole grid or a regression.

use serde::{Deserialize, Serialize};

use super::Model;
use super::geometry::{Place, Region};
use super::operator::colour::{FROM_RGB, rotate_planes};
use super::operator::{Operator, tile};
use crate::simd::*;

/// The source of a slot that is padding.
pub(crate) const OUTSIDE: u32 = u32::MAX;

/// The limit of the squared loss. It stands for infinity, which shaders may not have.
pub(crate) const NO_LIMIT: f32 = 1e30;

/// Names a patch: the shift of the grid, and the tile's row and column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct PatchKey {
    pub shift: usize,
    pub tile: (usize, usize),
}

/// Each array has one plane for each channel. Values are in the model's units.
pub(crate) struct Patch {
    /// Tells the noise of this tile from that of the others.
    pub site: u32,
    pub channels: usize,
    /// For each pixel, its index among the values of the image, or [`OUTSIDE`].
    pub source: Vec<u32>,
    pub data: Floats,
    /// The largest residual that the loss passes on: 0 where nothing is observed.
    pub limit: Floats,
    /// See [`Grid::pull_back`](super::operator::grid::Grid::pull_back).
    pub pulled_back: Floats,
    /// The coefficients of the smooth fill.
    pub guess: Floats,
    /// A diagonal bound on the Hessian of `G`. It is 0 for a coefficient that no datum depends on.
    pub curvature: Floats,
    /// 1 for a coefficient that the data fix independently of all others, else 0.
    pub pinned: Floats,
    /// The scale `s = 1 / (beta lambda)` of the prior.
    pub scale: Floats,
    /// `beta · curvature · s²`, or the largest in the coefficient's group.
    pub stiffness: Floats,
}

/// Floats that a patch holds for each slot.
pub(crate) const PATCH_PLANES: usize = 9;

impl Patch {
    pub fn len(&self) -> usize {
        self.source.len()
    }

    /// Gives each band its scale.
    pub fn set_scales(&mut self, model: &Model, scales: &[f64]) {
        for (slot, &band) in model.bands.iter().enumerate() {
            let scale = scales[usize::from(band)];
            self.scale[slot] = scale as f32;
            self.stiffness[slot] = (model.beta * f64::from(self.curvature[slot]) * scale * scale) as f32;
        }
        if let Some(groups) = &model.groups {
            groups.spread(&mut self.stiffness, f32::max);
        }
    }
}

impl Model {
    /// The patches of one shift that hold any of `region`.
    pub fn patches(&self, shift: usize, region: &Region) -> Vec<PatchKey> {
        let Operator::Tile(_) = self.operator else { return vec![PatchKey { shift, tile: (0, 0) }] };
        let (down, across) = self.shifts[shift];
        let columns = self.axes[1].tiles(across, region.columns.clone());
        let rows = self.axes[0].tiles(down, region.rows.clone()).into_iter();
        rows.flat_map(|row| columns.iter().map(move |&column| PatchKey { shift, tile: (row, column) })).collect()
    }

    /// Calls `visit` with each slot of one channel of a patch, and what lies there along each axis.
    fn for_each_place(&self, key: PatchKey, mut visit: impl FnMut(usize, Place, Place)) {
        let (down, across) = self.shifts[key.shift];
        let places = |axis: usize, shift: usize, tile: usize| -> Vec<Place> {
            let side = if let Operator::Tile(_) = self.operator { tile::SIDE } else { self.axes[axis].grid };
            (tile * side..(tile + 1) * side).map(|at| self.axes[axis].place(shift, at)).collect()
        };
        let (rows, columns) = (places(0, down, key.tile.0), places(1, across, key.tile.1));
        if let Operator::Tile(tile) = &self.operator {
            for (slot, &(y, x)) in tile.positions.iter().enumerate() {
                visit(slot, rows[usize::from(y)], columns[usize::from(x)]);
            }
        } else {
            for (y, &row) in rows.iter().enumerate() {
                columns.iter().enumerate().for_each(|(x, &column)| visit(y * columns.len() + x, row, column));
            }
        }
    }

    /// [`Patch::source`] without the rest of the patch.
    pub fn sources(&self, key: PatchKey) -> Vec<u32> {
        let (plane, width) = (self.operator.plane(), self.axes[1].len);
        let mut source = vec![OUTSIDE; self.slots()];
        self.for_each_place(key, |slot, row, column| {
            if let (Place::Inside(y), Place::Inside(x)) = (row, column) {
                for channel in 0..self.channels {
                    source[channel * plane + slot] = ((y * width + x) * self.channels + channel) as u32;
                }
            }
        });
        source
    }

    pub fn patch(&self, key: PatchKey, scales: &[f64]) -> Patch {
        let zeros = || Floats::zeros(self.slots());
        let mut patch = Patch {
            site: (key.tile.0 * self.axes[1].grid.div_ceil(tile::SIDE) + key.tile.1) as u32,
            channels: self.channels,
            source: self.sources(key),
            data: zeros(),
            limit: zeros(),
            pulled_back: Floats::default(),
            guess: zeros(),
            curvature: zeros(),
            pinned: zeros(),
            scale: zeros(),
            stiffness: zeros(),
        };
        if let Operator::Dense(dense) = &self.operator {
            patch.curvature[..dense.predictors].copy_from_slice(&dense.curvature);
            patch.guess[..dense.predictors].copy_from_slice(&self.first_guess);
        } else {
            self.read_pixels(&mut patch);
            self.read_guess(key, &mut patch);
            self.find_exposure(&mut patch);
        }
        if let Operator::Grid(grid) = &self.operator {
            patch.pulled_back = grid.pull_back(&patch);
        }
        patch.set_scales(self, scales);
        patch
    }

    fn read_pixels(&self, patch: &mut Patch) {
        let (plane, observed) = (self.operator.plane(), self.observed.values());
        for channel in 0..self.channels {
            for slot in channel * plane..(channel + 1) * plane {
                if let Some(&value) = observed.get(patch.source[slot] as usize).filter(|value| !value.is_nan()) {
                    (patch.data[slot], patch.limit[slot]) = (self.units.inward(value, channel), self.limit);
                }
            }
        }
    }

    fn read_guess(&self, key: PatchKey, patch: &mut Patch) {
        let (plane, [height, width]) = (self.operator.plane(), self.axes.map(|axis| axis.len));
        let image = if self.first_guess.is_empty() { self.observed.values() } else { &self.first_guess };
        // Haar never joins the two edges. Longer wavelets do, across the padding, and a ramp suits them best.
        let blend = |place: Place, len: usize, first_half: bool| match place {
            Place::Inside(index) => (index, 0.0),
            Place::Padding(share) if matches!(self.operator, Operator::Grid(_)) => (len - 1, share),
            Place::Padding(_) => (if first_half { 0 } else { len - 1 }, 0.0),
        };
        let (down, across) = self.shifts[key.shift];
        self.for_each_place(key, |slot, row, column| {
            let (y, x) = match &self.operator {
                Operator::Tile(tile) => tile.positions[slot],
                _ => (0, 0),
            };
            let (y, wrap_y) = blend(row, height, key.tile.0 == 0 && usize::from(y) < down);
            let (x, wrap_x) = blend(column, width, key.tile.1 == 0 && usize::from(x) < across);
            for channel in 0..self.channels {
                let at =
                    |y: usize, x: usize| self.units.inward(image[(y * width + x) * self.channels + channel], channel);
                let along =
                    |y: usize| if wrap_x == 0.0 { at(y, x) } else { at(y, x) * (1.0 - wrap_x) + at(y, 0) * wrap_x };
                patch.guess[channel * plane + slot] =
                    if wrap_y == 0.0 { along(y) } else { along(y) * (1.0 - wrap_y) + along(0) * wrap_y };
            }
        });
        if self.channels == 3 {
            rotate_planes(&FROM_RGB, &mut patch.guess);
        }
        patch.guess.chunks_exact_mut(plane).for_each(|channel| self.analyse(channel, false));
    }

    /// Finds the coefficients that touch no datum, and those that touch nothing else.
    fn find_exposure(&self, patch: &mut Patch) {
        let plane = self.operator.plane();
        let observed =
            |slot: usize| (0..self.channels).filter(|channel| patch.limit[channel * plane + slot] > 0.0).count();
        let mut seen: Vec<f32> = (0..plane).map(|slot| f32::from(observed(slot) > 0)).collect();
        let mut unseen: Vec<f32> = (0..plane).map(|slot| f32::from(observed(slot) < self.channels)).collect();
        let (mut lipschitz, mut can_pin) = (1.0, true);
        if let Operator::Grid(grid) = &self.operator {
            if let Some(blur) = &grid.blur {
                blur.dilate(&mut seen);
                (lipschitz, can_pin) = (blur.lipschitz, false);
            }
            if let Some(custom) = &grid.custom {
                (lipschitz, can_pin) = (custom.likelihood.lipschitz(), false);
            }
        }
        self.analyse(&mut seen, true);
        self.analyse(&mut unseen, true);
        for (curvature, pinned) in patch.curvature.chunks_mut(plane).zip(patch.pinned.chunks_mut(plane)) {
            for slot in 0..plane {
                curvature[slot] = if seen[slot] > 0.0 { lipschitz as f32 } else { 0.0 };
                pinned[slot] = f32::from(can_pin && unseen[slot] == 0.0);
            }
        }
    }

    /// The wavelet transform of one plane in place, or with `supports` a positive sum over each wavelet's pixels.
    fn analyse(&self, plane: &mut [f32], supports: bool) {
        match &self.operator {
            Operator::Tile(tile) if supports => tile.sum_supports(plane),
            Operator::Tile(tile) => tile.analyse(plane),
            Operator::Grid(grid) => {
                let transform = if supports { grid.transform.supports() } else { grid.transform.clone() };
                let (pixels, mut scratch) = (plane.to_vec(), transform.scratch());
                dispatch!(Level::new(), simd => transform.analyse(simd, &pixels, plane, &mut scratch));
            }
            Operator::Dense(_) => {}
        }
    }
}
