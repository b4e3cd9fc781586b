//! The exact draw of a Haar tile given `u`, up its tree and down again. `shaders/direct/tree.wgsl` is the twin.
//!
//! What lies below a node amounts to one weighted observation of its approximation. A node takes its four children
//! into a triangular factor by Givens rotations without roots (Gentleman 1973). Unlike the Schur complement, these
//! keep their digits where the data are a million times stiffer than the prior.

use crate::backend::cpu::basis::colour::rotate_planes;
use crate::backend::cpu::basis::haar::butterfly;
use crate::backend::cpu::scheme::state::Step;
use crate::model::basis::colour::{FROM_RGB, TO_RGB};
use crate::model::basis::tile::{SLOTS, STRIDES, level_of};
use crate::numerics::simd::*;

const VECTORS: usize = SLOTS / LANES;
/// How each child depends on the three details and on the approximation.
const CHILDREN: [[f32; 4]; 4] =
    [[0.5, 0.5, 0.5, 0.5], [-0.5, 0.5, -0.5, 0.5], [0.5, -0.5, -0.5, 0.5], [-0.5, -0.5, 0.5, 0.5]];
const TINY: f32 = 1e-30;

/// The nodes of a tile, with room for one channel's draw.
pub(crate) struct Tree {
    /// Finest first.
    nodes: Vec<Node>,
    /// The slots of the approximation.
    roots: Vec<usize>,
    factors: Vec<Factor>,
    /// The weight of each slot's observation, over `beta`.
    weights: Floats,
    noise: Floats,
}

/// Sixteen nodes side by side. Child `j` of the one in a lane is in slot `first + j stride + lane`.
#[derive(Clone, Copy)]
struct Node {
    first: usize,
    stride: usize,
}

/// Each detail is its `free` part, less its `coupling` to the details after it and to the approximation.
#[derive(Clone, Copy, Default)]
struct Factor {
    free: [Lanes; 3],
    coupling: [[Lanes; 4]; 3],
}

impl Node {
    /// The last levels have fewer than sixteen nodes. Their other lanes compute what is never stored.
    #[inline(always)]
    fn read<S: Simd>(self, simd: S, plane: &[f32], child: usize) -> Vector<S> {
        Vector::from_slice(simd, &plane[self.first + child * self.stride..][..LANES])
    }

    #[inline(always)]
    fn write<S: Simd>(self, plane: &mut [f32], child: usize, value: Vector<S>) {
        let slots = &mut plane[self.first + child * self.stride..][..LANES];
        if self.stride >= LANES {
            value.store_slice(slots);
        } else {
            slots[..self.stride].copy_from_slice(&value.to_array()[..self.stride]);
        }
    }
}

impl Tree {
    pub fn new(levels: u32) -> Self {
        let nodes_of = |level: usize| {
            let firsts = (0..SLOTS).step_by(LANES);
            let firsts = firsts.filter(move |&slot| level_of(slot, levels).is_none_or(|own| own > level));
            firsts.map(move |first| Node { first, stride: STRIDES[level] })
        };
        let nodes: Vec<Node> = (0..levels as usize).flat_map(nodes_of).collect();
        Self {
            factors: vec![Factor::default(); nodes.len()],
            nodes,
            roots: (0..SLOTS).filter(|&slot| level_of(slot, levels).is_none()).collect(),
            weights: Floats::zeros(SLOTS),
            noise: Floats::zeros(3 * SLOTS),
        }
    }

    /// Draws `x`, and writes its `pixels`. `sizes` holds `u²` and is overwritten.
    #[inline(always)]
    pub fn draw<S: Simd>(&mut self, simd: S, step: &Step, sizes: &mut Floats, x: &mut Floats, pixels: &mut Floats) {
        let (patch, len) = (step.patch, step.patch.len());
        for (size, scale) in sizes.lanes_mut().iter_mut().zip(patch.scale.lanes()) {
            let scale = scale.get(simd);
            size.set(splat(simd, 1.0) / (size.get(simd) * (scale * scale * step.beta)).max(TINY));
        }
        step.random.fill(simd, 0, step.beta.sqrt().recip(), &mut self.noise.lanes_mut()[..len / LANES]);
        pixels.copy_from_slice(&patch.data.values);
        if let Some(centre) = &patch.data.centre {
            pixels.iter_mut().zip(centre.iter()).for_each(|(pixel, centre)| *pixel -= centre);
        }
        if patch.data.channels == 3 {
            rotate_planes(&FROM_RGB, pixels);
        }
        for first in (0..len).step_by(SLOTS) {
            let (values, x) = (&mut pixels[first..][..SLOTS], &mut x[first..][..SLOTS]);
            self.weights.lanes_mut().copy_from_slice(&patch.data.weights.lanes()[..VECTORS]);
            self.ascend(simd, values, &sizes[first..][..SLOTS], first);
            for &slot in &self.roots {
                let precision = self.weights[slot] + sizes[first + slot];
                x[slot] = values[slot] * (self.weights[slot] / precision) + self.noise[first + slot] / precision.sqrt();
                values[slot] = x[slot];
            }
            self.descend(simd, values, x);
        }
        if patch.data.channels == 3 {
            rotate_planes(&TO_RGB, pixels);
        }
        if let Some(centre) = &patch.data.centre {
            pixels.iter_mut().zip(centre.iter()).for_each(|(pixel, centre)| *pixel += centre);
        }
    }

    /// Leaves in the roots of `values` and of the weights what the data say of the approximation.
    #[inline(always)]
    fn ascend<S: Simd>(&mut self, simd: S, values: &mut [f32], precisions: &[f32], first: usize) {
        let zero = splat(simd, 0.0);
        for (node, factor) in self.nodes.iter().zip(&mut self.factors) {
            let mut diagonal = [zero; 4];
            for (k, entry) in diagonal[..3].iter_mut().enumerate() {
                *entry = node.read(simd, precisions, k + 1);
            }
            // The last column is the right-hand side.
            let mut upper = [[zero; 5]; 4];
            for (child, signs) in CHILDREN.iter().enumerate() {
                let mut weight = node.read(simd, &self.weights, child);
                let mut row = [node.read(simd, values, child); 5];
                for k in 0..4 {
                    row[k] = splat(simd, signs[k]);
                }
                for i in 0..4 {
                    let pull = weight * row[i];
                    let grown = pull.mul_add(row[i], diagonal[i]);
                    let inverse = splat(simd, 1.0) / grown.max(TINY);
                    let (keep, take) = (diagonal[i] * inverse, pull * inverse);
                    diagonal[i] = grown;
                    weight *= keep;
                    for k in i + 1..5 {
                        let entry = row[k];
                        row[k] = (-row[i]).mul_add(upper[i][k], entry);
                        upper[i][k] = keep.mul_add(upper[i][k], take * entry);
                    }
                }
            }
            for i in 0..3 {
                let noise = node.read(simd, &self.noise[first..], i + 1);
                factor.free[i].set(upper[i][4] + noise / diagonal[i].sqrt());
                for (coupling, &entry) in factor.coupling[i].iter_mut().zip(&upper[i]).skip(i + 1) {
                    coupling.set(entry);
                }
            }
            node.write(&mut self.weights, 0, diagonal[3]);
            node.write(values, 0, upper[3][4]);
        }
    }

    /// From the approximation in the roots of `values`, to the pixels there and the details in `x`.
    #[inline(always)]
    fn descend<S: Simd>(&self, simd: S, values: &mut [f32], x: &mut [f32]) {
        for (node, factor) in self.nodes.iter().zip(&self.factors).rev() {
            let mut drawn = [node.read(simd, values, 0); 4];
            for i in (0..3).rev() {
                drawn[i] = factor.free[i].get(simd);
                for k in i + 1..4 {
                    drawn[i] = (-factor.coupling[i][k].get(simd)).mul_add(drawn[k], drawn[i]);
                }
                node.write(x, i + 1, drawn[i]);
            }
            for (child, value) in butterfly([drawn[3], drawn[0], drawn[1], drawn[2]]).into_iter().enumerate() {
                node.write(values, child, value);
            }
        }
    }
}
