//! Data that are coarser than the maps.
//!
//! The mean of a block of pixels is a blur by a box, seen at one pixel of the block. So such data are spread over the
//! grid of the maps, with nothing observed between them, and every kernel of a blur applies.

use std::sync::Arc;

use super::noise::profile::{NoiseProfile, Role};
use super::space::{PerAxis, Space};
use crate::api::problem::{Hints, Measurement};
use crate::api::shape;
use crate::{Array, Problem, Psf};

#[derive(Clone, Debug)]
pub(crate) struct Lattice {
    factor: usize,
    fine_shape: Vec<usize>,
    fine: Space,
    coarse: Space,
}

impl Lattice {
    /// For maps of this shape. `None` unless they are finer than the data.
    pub fn new(fine_shape: &[usize], factor: usize) -> Option<Self> {
        let (fine, coarse) = (Space::of_image(fine_shape), Space::of_image(&coarse_shape(fine_shape, factor)));
        (factor > 1).then(|| Self { factor, fine_shape: fine_shape.to_vec(), fine, coarse })
    }

    pub fn of(problem: &Problem) -> Option<Self> {
        Self::new(problem.shape(), problem.upscale())
    }

    pub fn factor(&self) -> usize {
        self.factor
    }

    fn factors(&self) -> PerAxis {
        [0, 1, 2].map(|axis| self.fine.sides[axis] / self.coarse.sides[axis])
    }

    /// The datum whose block holds a value of the maps.
    pub fn datum_of(&self, index: usize) -> usize {
        let (place, factors) = (self.fine.place(index), self.factors());
        self.coarse.index([0, 1, 2].map(|axis| place[axis] / factors[axis])) + index % self.fine.channels
    }

    /// The value of the maps at which a datum lies.
    pub fn place_of(&self, datum: usize) -> usize {
        let (place, factors) = (self.coarse.place(datum), self.factors());
        let middle = [0, 1, 2].map(|axis| place[axis] * factors[axis] + (factors[axis] - 1) / 2);
        self.fine.index(middle) + datum % self.fine.channels
    }

    /// The data at their places, and NaN between them.
    pub fn spread(&self, data: &Array) -> Array {
        let mut fine = Array::zeros(&self.fine_shape);
        fine.values_mut().fill(f32::NAN);
        data.values().iter().enumerate().for_each(|(datum, &value)| fine.values_mut()[self.place_of(datum)] = value);
        fine
    }

    /// Each datum all over its block.
    pub fn enlarge(&self, data: &Array) -> Array {
        let mut fine = Array::zeros(&self.fine_shape);
        fine.values_mut()
            .iter_mut()
            .enumerate()
            .for_each(|(index, value)| *value = data.values()[self.datum_of(index)]);
        fine
    }

    /// The values at the places of the data.
    pub fn gather(&self, fine: &Array) -> Array {
        let mut data = Array::zeros(&coarse_shape(&self.fine_shape, self.factor));
        data.values_mut()
            .iter_mut()
            .enumerate()
            .for_each(|(datum, value)| *value = fine.values()[self.place_of(datum)]);
        data
    }

    /// The same problem as a blur of the fine grid.
    pub fn problem(&self, problem: &Problem) -> Problem {
        let psf = match &problem.measurement {
            Measurement::Blur(psf) => psf.clone(),
            Measurement::Identity | Measurement::Design { .. } | Measurement::Custom(_) | Measurement::Linear(_) => {
                Psf::computed([1; 3], vec![1.0])
            }
        };
        Problem {
            observed: Arc::new(self.spread(&problem.observed)),
            measurement: Measurement::Blur(psf.with_box(self.factor)),
            voxel: problem
                .voxel
                .map(|[depth, height, width]| [depth, height / self.factor as f64, width / self.factor as f64]),
            variance: None,
            hints: Hints::default(),
            fine_shape: None,
            ..problem.clone()
        }
    }

    /// The noise profile of that problem, from that of the data.
    pub fn profile(&self, of_data: NoiseProfile) -> NoiseProfile {
        let mut roles = vec![Role::Plain; if of_data.roles.is_empty() { 0 } else { self.fine.values() }];
        of_data.roles.iter().enumerate().for_each(|(datum, &role)| roles[self.place_of(datum)] = role);
        let deviations = of_data.deviations.as_ref().map(|deviations| Arc::new(self.enlarge(deviations)));
        NoiseProfile { deviations, roles: Arc::new(roles), ..of_data }
    }
}

fn coarse_shape(fine: &[usize], factor: usize) -> Vec<usize> {
    shape::with_sides(fine, |side| side / factor)
}
