//! Block cosines on a whole grid, or on a tile that is laid out like one. `shaders/basis/cosine.wgsl` is the twin.

use super::haar::butterfly;
use crate::model::basis::cosine::Cosines;
use crate::numerics::simd::*;

/// The outputs that one pass sums at once, which keeps the multipliers busy.
const AT_ONCE: usize = 4;
/// The values of a band, unless one row of pyramids has more.
const BAND: usize = 1 << 12;

#[derive(Clone)]
pub(crate) struct Transform {
    cosines: Cosines,
    height: usize,
    width: usize,
    analysis: Matrix,
    synthesis: Matrix,
    /// Whether all weights are positive, in place of the true ones.
    is_support: bool,
}

/// The matrix of one block, laid out for each pass.
#[derive(Clone)]
struct Matrix {
    block: usize,
    /// For each [`AT_ONCE`] rows, their entries in each column.
    down: Vec<[f32; AT_ONCE]>,
    /// The columns of the block-diagonal matrix that covers one vector, or one block if that is longer.
    across: Floats,
}

impl Matrix {
    fn new(block: usize, entry: impl Fn(usize, usize) -> f32) -> Self {
        let column = |at: usize| std::array::from_fn(|row| entry(at / block * AT_ONCE + row, at % block));
        let side = block.max(LANES);
        let diagonal = |row: usize, column: usize| {
            if row / block == column / block { entry(row % block, column % block) } else { 0.0 }
        };
        let across: Vec<f32> = (0..side * side).map(|at| diagonal(at % side, at / side)).collect();
        Self { block, down: (0..block / AT_ONCE * block).map(column).collect(), across: Floats::from_slice(&across) }
    }

    /// Multiplies the columns of each block.
    #[inline(always)]
    fn apply_down<S: Simd>(&self, simd: S, source: &[f32], out: &mut [f32], width: usize) {
        let block = self.block;
        for (source, out) in source.chunks_exact(block * width).zip(out.chunks_exact_mut(block * width)) {
            for (columns, out) in self.down.chunks_exact(block).zip(out.chunks_exact_mut(AT_ONCE * width)) {
                if width < LANES {
                    for (at, out) in out.iter_mut().enumerate() {
                        *out = columns
                            .iter()
                            .zip(source.chunks(width))
                            .map(|(column, row)| column[at / width] * row[at % width])
                            .sum();
                    }
                    continue;
                }
                let paired = if has_many_registers::<S>() { width - width % (2 * LANES) } else { 0 };
                for x in (0..paired).step_by(2 * LANES) {
                    sum_down::<S, 2>(simd, columns, source, out, (width, x));
                }
                // The last vector overlaps the one before, in place of a scalar tail.
                for x in (paired..width).step_by(LANES).map(|x| x.min(width - LANES)) {
                    sum_down::<S, 1>(simd, columns, source, out, (width, x));
                }
            }
        }
    }

    /// Multiplies the rows of each block. Blocks divide the rows of the grid, so it can be taken as one long row.
    #[inline(always)]
    fn apply_across<S: Simd>(&self, simd: S, source: &[f32], out: &mut [f32]) {
        let paired = if has_many_registers::<S>() { source.len() - source.len() % (2 * CHUNK) } else { 0 };
        for (values, out) in source[..paired].chunks_exact(2 * CHUNK).zip(out.chunks_exact_mut(2 * CHUNK)) {
            self.apply_to_vectors::<S, 8>(simd, values, out);
        }
        let (chunks, rest) = source[paired..].as_chunks::<CHUNK>();
        let (out_chunks, out_rest) = out[paired..].as_chunks_mut::<CHUNK>();
        for (chunk, out) in chunks.iter().zip(out_chunks) {
            self.apply_to_vectors::<S, 4>(simd, chunk, out);
        }
        if !rest.is_empty() {
            let (mut padded, mut result) = ([0.0; CHUNK], [0.0; CHUNK]);
            padded[..rest.len()].copy_from_slice(rest);
            self.apply_to_vectors::<S, 4>(simd, &padded, &mut result);
            out_rest.copy_from_slice(&result[..rest.len()]);
        }
    }

    #[inline(always)]
    fn apply_to_vectors<S: Simd, const N: usize>(&self, simd: S, values: &[f32], out: &mut [f32]) {
        let (mut sums, values) = ([splat(simd, 0.0); N], &values[..N * LANES]);
        if self.block <= S::f32s::LEN && !has_many_registers::<S>() {
            return self.apply_to_registers(simd, values, out);
        }
        if self.block <= LANES {
            for (j, column) in self.across.lanes()[..LANES].iter().enumerate() {
                for k in 0..N {
                    sums[k] = column.get(simd).mul_add(values[k * LANES + j], sums[k]);
                }
            }
        } else {
            for (j, column) in self.across.lanes().as_chunks::<2>().0[..2 * LANES].iter().enumerate() {
                for k in 0..N {
                    sums[k] = column[k % 2].get(simd).mul_add(values[k / 2 * 2 * LANES + j], sums[k]);
                }
            }
        }
        for (sum, out) in sums.iter().zip(out.as_chunks_mut::<LANES>().0) {
            sum.store_array(out);
        }
    }

    /// Where a register holds whole blocks but only part of a vector, this skips the zeros between its parts.
    #[inline(always)]
    fn apply_to_registers<S: Simd>(&self, simd: S, values: &[f32], out: &mut [f32]) {
        const SUMS: usize = 8;
        let width = S::f32s::LEN;
        for (values, out) in values.chunks_exact(SUMS * width).zip(out.chunks_exact_mut(SUMS * width)) {
            let mut sums = [S::f32s::splat(simd, 0.0); SUMS];
            for (j, column) in self.across.lanes()[..width].iter().enumerate() {
                let column = S::f32s::from_slice(simd, &column.0[..width]);
                for k in 0..SUMS {
                    sums[k] = column.mul_add(values[k * width + j], sums[k]);
                }
            }
            for (sum, out) in sums.iter().zip(out.chunks_exact_mut(width)) {
                sum.store_slice(out);
            }
        }
    }
}

/// Two multipliers need eight sums under way, for which only 32 registers of a whole vector each have room.
#[inline(always)]
fn has_many_registers<S: Simd>() -> bool {
    size_of::<S::f32s>() == size_of::<Lanes>()
}

/// [`AT_ONCE`] rows of `out`, for `N` vectors from column `x` on.
#[inline(always)]
fn sum_down<S: Simd, const N: usize>(
    simd: S,
    columns: &[[f32; AT_ONCE]],
    source: &[f32],
    out: &mut [f32],
    (width, x): (usize, usize),
) {
    let mut sums = [[splat(simd, 0.0); N]; AT_ONCE];
    for (j, column) in columns.iter().enumerate() {
        for (n, values) in source[j * width + x..][..N * LANES].as_chunks::<LANES>().0.iter().enumerate() {
            for k in 0..AT_ONCE {
                sums[k][n] = Vector::load_array_ref(simd, values).mul_add(column[k], sums[k][n]);
            }
        }
    }
    for (k, sums) in sums.iter().enumerate() {
        for (sum, out) in sums.iter().zip(out[k * width + x..][..N * LANES].as_chunks_mut::<LANES>().0) {
            sum.store_array(out);
        }
    }
}

impl Transform {
    pub fn new(cosines: Cosines, height: usize, width: usize) -> Self {
        let (block, matrix) = (cosines.block, cosines.matrix());
        let analysis = Matrix::new(block, |row, column| matrix[row * block + column] as f32);
        let synthesis = Matrix::new(block, |row, column| matrix[column * block + row] as f32);
        Self { cosines, height, width, analysis, synthesis, is_support: false }
    }

    /// The same supports with positive weights, so that a coefficient is 0 only if all of its pixels are.
    pub fn supports(&self) -> Self {
        Self { analysis: Matrix::new(self.cosines.block, |_, _| 1.0), is_support: true, ..self.clone() }
    }

    pub fn scratch(&self) -> Floats {
        Floats::zeros(self.band())
    }

    /// The values of some whole rows of pyramids, which go through all passes while they are in cache.
    fn band(&self) -> usize {
        let row = self.width << self.cosines.levels;
        (row * (BAND / row).max(1)).min(self.height * self.width)
    }

    /// `coefficients = W pixels`.
    pub fn analyse(&self, level: Level, pixels: &[f32], coefficients: &mut [f32], scratch: &mut [f32]) {
        let bands = pixels[..self.height * self.width].chunks(self.band());
        for (pixels, coefficients) in bands.zip(coefficients.chunks_mut(self.band())) {
            let coefficients = &mut coefficients[..pixels.len()];
            self.transform_blocks(level, &self.analysis, Some(pixels), coefficients, scratch);
            self.cosines.pyramid().for_each(|step| self.mix_means(coefficients, 1 << step));
        }
    }

    /// `pixels = Wᵀ coefficients`.
    pub fn synthesise(&self, level: Level, coefficients: &[f32], pixels: &mut [f32], scratch: &mut [f32]) {
        let bands = coefficients[..self.height * self.width].chunks(self.band());
        for (coefficients, pixels) in bands.zip(pixels.chunks_mut(self.band())) {
            let pixels = &mut pixels[..coefficients.len()];
            pixels.copy_from_slice(coefficients);
            self.cosines.pyramid().rev().for_each(|step| self.mix_means(pixels, 1 << step));
            self.transform_blocks(level, &self.synthesis, None, pixels, scratch);
        }
    }

    /// From `source` to `out`, or without one in place.
    fn transform_blocks(
        &self,
        level: Level,
        matrix: &Matrix,
        source: Option<&[f32]>,
        out: &mut [f32],
        scratch: &mut [f32],
    ) {
        let scratch = &mut scratch[..out.len()];
        if matrix.block == 1 {
            return source.into_iter().for_each(|source| out.copy_from_slice(source));
        }
        dispatch!(level, simd => {
            matrix.apply_across(simd, source.unwrap_or(out), scratch);
            if self.height == 1 { out.copy_from_slice(scratch) } else { matrix.apply_down(simd, scratch, out, self.width) }
        });
    }

    /// One level of the pyramid, which is its own inverse, on the values that lie `stride` apart.
    fn mix_means(&self, values: &mut [f32], stride: usize) {
        if self.height == 1 {
            for pair in values[..self.width].chunks_exact_mut(2 * stride) {
                let (sum, difference) = (pair[0] + pair[stride], pair[0] - pair[stride]);
                [pair[0], pair[stride]] = [sum, if self.is_support { sum } else { difference }]
                    .map(|value| value * std::f32::consts::FRAC_1_SQRT_2);
            }
            return;
        }
        // Three quarters of the work are at a stride of 1, which as a constant lets the compiler use vectors.
        match (stride, self.is_support) {
            (1, false) => self.mix_squares(values, 1, butterfly),
            (_, false) => self.mix_squares(values, stride, butterfly),
            (_, true) => self.mix_squares(values, stride, |square| [butterfly(square)[0]; 4]),
        }
    }

    #[inline(always)]
    fn mix_squares(&self, values: &mut [f32], stride: usize, mix: impl Fn([f32; 4]) -> [f32; 4]) {
        for rows in values.chunks_exact_mut(2 * stride * self.width) {
            let (top, bottom) = rows.split_at_mut(stride * self.width);
            for (top, bottom) in top[..self.width].chunks_exact_mut(2 * stride).zip(bottom.chunks_exact_mut(2 * stride))
            {
                [top[0], top[stride], bottom[0], bottom[stride]] =
                    mix([top[0], top[stride], bottom[0], bottom[stride]]);
            }
        }
    }
}
