//! The mass matrix of the move in the holes of a tile of cosines, as a triangular factor for each block.
//!
//! The mass is the precision that the holes would have under a Gaussian prior of the same variances:
//! `W_hᵀ diag(1 / (2 s² + sigma²)) W_h`, less its entries between blocks. Any mass leaves the move exact.

use std::f64::consts::PI;

use crate::backend::patch::{HoleFactor, Patch};
use crate::model::basis::cosine::Cosines;
use crate::model::basis::tile::{SIDE, SLOTS};
use crate::numerics::simd::*;

/// The share that is added to the diagonal, since single precision resolves no smaller eigenvalue.
const RIDGE: f32 = 2e-5;

/// The vectors in the first `rows` rows of a block's factor.
pub(crate) fn row_start(rows: usize) -> usize {
    let (whole, rest) = (rows / LANES, rows % LANES);
    (whole + 1) * (LANES * whole / 2 + rest)
}

/// The most floats in the factor of one channel with so many `holes`.
pub(crate) fn most_floats(cosines: Cosines, holes: usize) -> usize {
    holes * (holes.min(cosines.block * cosines.block) / 2 + LANES)
}

pub(crate) fn factorise(level: Level, cosines: Cosines, patch: &Patch) -> HoleFactor {
    let block = cosines.block;
    let corners = (0..SIDE).step_by(block).flat_map(|y| (0..SIDE).step_by(block).map(move |x| y * SIDE + x));
    let unobserved = |corner: usize| {
        let slots = (0..block).flat_map(|y| (0..block).map(move |x| corner + y * SIDE + x));
        slots.filter(|&slot| patch.data.weights[slot] == 0.0).map(|slot| slot as u16).collect::<Vec<_>>()
    };
    let blocks: Vec<Vec<u16>> = corners.map(unobserved).filter(|holes| !holes.is_empty()).collect();
    let vectors: usize = blocks.iter().map(|holes| row_start(holes.len())).sum();
    let mut rows = Floats::zeros(patch.data.channels * vectors * LANES);
    let mut rest = rows.lanes_mut();
    let mut mass = Mass::new(cosines);
    for stiffness in patch.stiffness.chunks(SLOTS) {
        for holes in &blocks {
            let own = rest.split_off_mut(..row_start(holes.len())).unwrap_or_default();
            dispatch!(level, simd => {
                mass.take_block(simd, stiffness, usize::from(holes[0]));
                invert_root(simd, &mass, holes, own)
            });
        }
    }
    HoleFactor { blocks, rows }
}

/// The mass within one block. A product of two cosines is a sum of two, so each entry is a sum of four values of one
/// table: at the difference and at the sum of the two pixels' places, along each axis.
struct Mass {
    cosines: Cosines,
    /// For each frequency, its share at each of the `2 block` differences and sums.
    waves: Vec<f32>,
    half_done: Vec<f32>,
    table: Vec<f32>,
}

impl Mass {
    fn new(cosines: Cosines) -> Self {
        let block = cosines.block;
        let period: Vec<f32> = (0..2 * block).map(|at| (PI * at as f64 / block as f64).cos() as f32).collect();
        let wave = |at: usize| {
            let (frequency, offset) = (at / (2 * block), at % (2 * block));
            period[frequency * offset % (2 * block)] * if frequency == 0 { 0.5 } else { 1.0 } / block as f32
        };
        let waves: Vec<f32> = (0..2 * block * block).map(wave).collect();
        Self { cosines, half_done: waves.clone(), table: vec![0.0; 4 * block * block], waves }
    }

    /// Turns to the block that holds `slot`.
    #[inline(always)]
    fn take_block<S: Simd>(&mut self, simd: S, stiffness: &[f32], slot: usize) {
        let (block, width) = (self.cosines.block, 2 * self.cosines.block);
        let precision = |y: usize, x: usize| 1.0 / (2.0 * stiffness[y * SIDE + x] + 1.0);
        let (top, left) = (slot / SIDE / block * block, slot % SIDE / block * block);
        // The block's mean is spread over the pyramid.
        let (mut of_mean, mut share, mut corner) = (0.0, 1.0, (top, left));
        for stride in self.cosines.pyramid().map(|level| 1 << level) {
            let (y, x) = (top & !(2 * stride - 1), left & !(2 * stride - 1));
            share /= 4.0;
            of_mean +=
                share * (precision(y, x + stride) + precision(y + stride, x) + precision(y + stride, x + stride));
            corner = (y, x);
        }
        of_mean += share * precision(corner.0, corner.1);

        let mut taps = [(0, 0.0); SIDE];
        for (k, row) in self.half_done.chunks_exact_mut(width).enumerate() {
            for (l, tap) in taps[..block].iter_mut().enumerate() {
                *tap = (l * width, if k + l == 0 { of_mean } else { precision(top + k, left + l) });
            }
            weighted_sum(simd, row, &self.waves, &taps[..block]);
        }
        for (offset, row) in self.table.chunks_exact_mut(width).enumerate() {
            for (k, tap) in taps[..block].iter_mut().enumerate() {
                *tap = (k * width, self.waves[k * width + offset]);
            }
            weighted_sum(simd, row, &self.half_done, &taps[..block]);
        }
    }

    #[inline(always)]
    fn between(&self, first: u16, second: u16) -> f32 {
        let block = self.cosines.block;
        let offsets = |a: usize, b: usize| {
            let (a, b) = (a & (block - 1), b & (block - 1));
            [a.abs_diff(b), a + b + 1]
        };
        let (first, second) = (usize::from(first), usize::from(second));
        let [near, far] = offsets(first / SIDE, second / SIDE).map(|down| down * 2 * block);
        let [a, b] = offsets(first, second);
        self.table[near + a] + self.table[near + b] + self.table[far + a] + self.table[far + b]
    }
}

/// Builds `R` row by row: each is the part of a new hole's direction that the earlier ones do not explain.
#[inline(always)]
fn invert_root<S: Simd>(simd: S, mass: &Mass, holes: &[u16], rows: &mut [Lanes]) {
    let mut column = Floats::zeros(holes.len());
    for (count, &hole) in holes.iter().enumerate() {
        for (entry, &other) in column.iter_mut().zip(&holes[..count]) {
            *entry = mass.between(hole, other);
        }
        let (earlier, row) = rows.split_at_mut(row_start(count));
        let row = &mut row[..count / LANES + 1];
        let mut explained = 0.0;
        sweep(simd, (earlier, count), column.lanes(), row, |_, projection| {
            explained += projection * projection;
            -projection
        });
        let own = mass.between(hole, hole);
        let inverse = ((own - explained).max(0.0) + RIDGE * own).sqrt().recip();
        row[count / LANES].0[count % LANES] = 1.0;
        for vector in row {
            vector.set(vector.get(simd) * inverse);
        }
    }
}

/// Adds `Rᵀ weigh(R input)` to `out`, for the first `count` rows of `R`, in one pass over them.
#[inline(always)]
pub(super) fn sweep<S: Simd>(
    simd: S,
    (rows, count): (&[Lanes], usize),
    input: &[Lanes],
    out: &mut [Lanes],
    mut weigh: impl FnMut(usize, f32) -> f32,
) {
    // Four rows at a time share their loads. They are equally long, since four divides a vector.
    let whole = count - count % 4;
    for first in (0..whole).step_by(4) {
        sweep_rows::<S, 4>(simd, (rows, first), input, out, &mut weigh);
    }
    for first in whole..count {
        sweep_rows::<S, 1>(simd, (rows, first), input, out, &mut weigh);
    }
}

#[inline(always)]
fn sweep_rows<S: Simd, const N: usize>(
    simd: S,
    (rows, first): (&[Lanes], usize),
    input: &[Lanes],
    out: &mut [Lanes],
    weigh: &mut impl FnMut(usize, f32) -> f32,
) {
    let (len, start) = (first / LANES + 1, row_start(first));
    let rows: [&[Lanes]; N] = std::array::from_fn(|k| &rows[start + k * len..][..len]);
    let mut sums = [splat(simd, 0.0); N];
    for (at, input) in input[..len].iter().enumerate() {
        for k in 0..N {
            sums[k] = rows[k][at].get(simd).mul_add(input.get(simd), sums[k]);
        }
    }
    let mut weights = [0.0; N];
    for k in 0..N {
        weights[k] = weigh(first + k, total(sums[k]));
    }
    for (at, out) in out[..len].iter_mut().enumerate() {
        let mut sum = out.get(simd);
        for k in 0..N {
            sum = rows[k][at].get(simd).mul_add(weights[k], sum);
        }
        out.set(sum);
    }
}
