//! The transform along the depth of a volume. `shaders/basis/axial.wgsl` is the twin.

use crate::model::basis::axial::{Axial, LARGEST_BLOCK};
use crate::numerics::simd::*;

/// The pixels of a slice that are transformed at once, so that a block of them stays in the first cache.
const STRIP: usize = 256;

#[derive(Clone)]
pub(crate) struct Transform {
    /// The pixels of a slice, and of all of them.
    slice: usize,
    volume: usize,
    /// For each output of a block: where its inputs lie in a strip's scratch, and their weights.
    analysis: Vec<Vec<(usize, f32)>>,
    synthesis: Vec<Vec<(usize, f32)>>,
}

impl Transform {
    pub fn new(axial: Axial, depth: usize, slice: usize) -> Self {
        let (block, matrix) = (axial.block, axial.matrix());
        let rows = |entry: &dyn Fn(usize, usize) -> f64| {
            let row = |k| (0..block).map(|j| (j * STRIP, entry(k, j) as f32)).filter(|tap| tap.1 != 0.0).collect();
            (0..block).map(row).collect()
        };
        let (analysis, synthesis) = (rows(&|k, j| matrix[k * block + j]), rows(&|k, j| matrix[j * block + k]));
        Self { slice, volume: depth * slice, analysis, synthesis }
    }

    /// The same supports with positive weights.
    pub fn supports(&self) -> Self {
        let mut supports = self.clone();
        supports.analysis.iter_mut().flatten().for_each(|tap| tap.1 = 1.0);
        supports
    }

    pub fn analyse(&self, level: Level, values: &mut [f32]) {
        self.apply(level, &self.analysis, values);
    }

    pub fn synthesise(&self, level: Level, values: &mut [f32]) {
        self.apply(level, &self.synthesis, values);
    }

    fn apply(&self, level: Level, rows: &[Vec<(usize, f32)>], values: &mut [f32]) {
        let mut scratch = [0.0; LARGEST_BLOCK * STRIP];
        for block in values[..self.volume].chunks_exact_mut(rows.len() * self.slice) {
            for first in (0..self.slice).step_by(STRIP) {
                let strip = first..self.slice.min(first + STRIP);
                for (copy, slice) in scratch.chunks_mut(STRIP).zip(block.chunks(self.slice)) {
                    copy[..strip.len()].copy_from_slice(&slice[strip.clone()]);
                }
                for (slice, taps) in block.chunks_mut(self.slice).zip(rows) {
                    dispatch!(level, simd => weighted_sum(simd, &mut slice[strip.clone()], &scratch, taps));
                }
            }
        }
    }
}
