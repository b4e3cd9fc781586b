//! A round of the guide in a volume: a transform in depth, and then a device's filter on each of its slices.

use std::ops::Range;

use rayon::prelude::*;

use crate::api::failure::Result;
use crate::backend::device::Device;
use crate::model::basis::axial::Axial;
use crate::model::grid::reflect;
use crate::model::guide::{self, Filter, FilterInput, Member};
use crate::model::space::Space;
use crate::numerics::simd::*;

/// The transform in depth mixes slices with unlike weights. So each step first fills the holes with the estimate, and
/// then filters with weights of 1.
pub(super) fn filter(device: &dyn Device, filter: &Filter, input: FilterInput, aspect: f64) -> Result<Vec<f32>> {
    let (mut estimate, mut filled) = (Vec::new(), input.guide.to_vec());
    for step in 0..filter.steps {
        for (own, (value, weight)) in filled.iter_mut().zip(input.values.iter().zip(input.weights)) {
            *own += weight * (value - *own);
        }
        let mut mean = vec![0.0; filled.len()];
        for member in &filter.members {
            let one = Filter { members: vec![*member], steps: 1, ..filter.clone() };
            Slabs::new(device, one, FilterInput { values: &filled, ..input }, aspect)
                .add(filter.members.len(), &mut mean)?;
        }
        let last = if step == 0 { input.guide } else { &estimate };
        for (ahead, (next, last)) in filled.iter_mut().zip(mean.iter().zip(last)) {
            *ahead = next + guide::momentum(step) * (next - last);
        }
        estimate = mean;
    }
    Ok(estimate)
}

/// The filter of one member, block of slices by block of slices.
struct Slabs<'a> {
    device: &'a dyn Device,
    filter: Filter,
    input: FilterInput<'a>,
    axial: Axial,
    slice: Space,
    /// All 1.
    weights: Vec<f32>,
}

impl<'a> Slabs<'a> {
    fn new(device: &'a dyn Device, filter: Filter, input: FilterInput<'a>, aspect: f64) -> Self {
        let [depth, height, width] = input.space.sides;
        let (axial, slice) =
            (Axial::beside(filter.members[0].basis(), depth, aspect), Space { sides: [1, height, width], channels: 1 });
        Self { device, filter, input, axial, slice, weights: vec![1.0; guide::plane(&slice)] }
    }

    /// Adds the estimate, as that of one of so many `members`.
    fn add(&self, members: usize, mean: &mut [f32]) -> Result<()> {
        let (Member { shift: [down, across], .. }, block) = (self.filter.members[0], self.axial.block);
        let (shift, len) = ((down + across / 2) % block, self.slice.values());
        let (head, rest) =
            mean[..self.input.space.values()].split_at_mut(len * (block - shift).min(self.input.space.sides[0]));
        let slabs: Vec<&mut [f32]> = std::iter::once(head).chain(rest.chunks_mut(block * len)).collect();
        let add = |(number, slab): (usize, &mut [f32])| {
            let first = (number * block) as isize - shift as isize;
            let skipped = if number == 0 { shift } else { 0 };
            self.add_block(first, skipped..skipped + slab.len() / len, (members as f32).recip(), slab)
        };
        match self.device.is_host() {
            true => slabs.into_par_iter().enumerate().try_for_each(add),
            false => slabs.into_iter().enumerate().try_for_each(add),
        }
    }

    /// For the block that starts at slice `first`, of which the `slab` holds the slices `inside`. Beyond the volume the
    /// slices are mirrored.
    fn add_block(&self, first: isize, inside: Range<usize>, share: f32, slab: &mut [f32]) -> Result<()> {
        let (depth, len) = (self.input.space.sides[0], self.slice.values());
        for (profile, axial_roughness) in self.axial.profiles().into_iter().zip(self.axial.roughness()) {
            let transformed = |volume: &[f32]| {
                let mut sums = vec![0.0; self.weights.len()];
                for (slice, &weight) in (first..).zip(&profile).filter(|(_, weight)| **weight != 0.0) {
                    add_unfused(&mut sums[..len], weight as f32, &volume[reflect(slice, depth) * len..]);
                }
                sums
            };
            let (guide, values) = (transformed(self.input.guide), transformed(self.input.values));
            let input = FilterInput { space: self.slice, guide: &guide, values: &values, weights: &self.weights };
            let filtered = self.device.filter(&Filter { axial_roughness, ..self.filter.clone() }, input)?;
            for (slice, &weight) in
                slab.chunks_mut(len).zip(&profile[inside.clone()]).filter(|(_, weight)| **weight != 0.0)
            {
                add_unfused(slice, share * weight as f32, &filtered);
            }
        }
        Ok(())
    }
}

/// It rounds alike on every processor.
fn add_unfused(sums: &mut [f32], factor: f32, values: &[f32]) {
    dispatch!(Level::new(), _simd => for (sum, value) in sums.iter_mut().zip(values) {
        *sum += factor * value;
    });
}
