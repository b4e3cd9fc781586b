//! A dense matrix. `shaders/forward/matrix.wgsl` is the twin.

use super::operands::{Operands, PixelGradient, PlannedOperator};
use crate::model::forward::matrix::Matrix;
use crate::numerics::simd::*;

pub(super) struct Packed {
    rows: usize,
    columns: usize,
    /// The matrix row after row, each padded to the plane.
    by_row: Floats,
    /// The matrix column after column, each padded to whole vectors.
    by_column: Floats,
    /// The columns of [`Matrix::noise_root`], each padded to the plane.
    noise_root: Floats,
}

struct Worker<'a> {
    matrix: &'a Packed,
    residuals: Floats,
    noise: Floats,
}

impl Packed {
    pub fn new(matrix: &Matrix) -> Self {
        let Matrix { rows, columns, .. } = *matrix;
        let plane = columns.next_multiple_of(CHUNK);
        let root = &matrix.noise_root;
        Self {
            rows,
            columns,
            by_row: pack(rows, columns, plane, |row, column| matrix.at(row, column)),
            by_column: pack(columns, rows, rows.next_multiple_of(LANES), |column, row| matrix.at(row, column)),
            noise_root: pack(root.len() / columns, columns, plane, |column, row| root[column * columns + row]),
        }
    }
}

impl PlannedOperator for Packed {
    fn worker(&self) -> Box<dyn PixelGradient + '_> {
        let noise = Floats::zeros(self.columns.next_multiple_of(CHUNK));
        Box::new(Worker { matrix: self, residuals: Floats::zeros(self.rows), noise })
    }
}

impl PixelGradient for Worker<'_> {
    fn evaluate(&mut self, operands: Operands, gradient: &mut Floats) {
        let Packed { rows, columns, by_row, by_column, noise_root } = self.matrix;
        let product = |out: &mut Floats, lines: &Floats, weights: &[f32]| {
            dispatch!(operands.level, simd => combine(simd, out, lines, weights));
        };
        product(&mut self.residuals, by_column, &operands.pixels[..*columns]);
        // The root makes all of the noise, so holes take none.
        Operands { jitter: None, ..operands }.take_residuals(&mut self.residuals);
        product(gradient, by_row, &self.residuals[..*rows]);
        if let Some(jitter) = operands.jitter {
            product(&mut self.noise, noise_root, &jitter[..*columns]);
            gradient.iter_mut().zip(self.noise.iter()).for_each(|(sum, noise)| *sum += noise);
        }
    }
}

/// `out = Σ weights[i] · line i`, where each line is as long as `out`.
#[inline(always)]
fn combine<S: Simd>(simd: S, out: &mut Floats, lines: &Floats, weights: &[f32]) {
    let stride = out.lanes().len();
    let (fours, rest) = out.lanes_mut().as_chunks_mut::<4>();
    for (at, out) in fours.iter_mut().enumerate() {
        combine_vectors(simd, out, &lines.lanes()[4 * at..], stride, weights);
    }
    for (at, out) in (4 * fours.len()..).zip(rest) {
        combine_vectors(simd, std::array::from_mut(out), &lines.lanes()[at..], stride, weights);
    }
}

#[inline(always)]
fn combine_vectors<S: Simd, const N: usize>(
    simd: S,
    out: &mut [Lanes; N],
    lines: &[Lanes],
    stride: usize,
    weights: &[f32],
) {
    let mut sums = [splat(simd, 0.0); N];
    for (line, &weight) in lines.chunks(stride).zip(weights) {
        for (sum, vector) in sums.iter_mut().zip(&line[..N]) {
            *sum = vector.get(simd).mul_add(weight, *sum);
        }
    }
    for (out, sum) in out.iter_mut().zip(sums) {
        out.set(sum);
    }
}

fn pack(lines: usize, len: usize, stride: usize, entry: impl Fn(usize, usize) -> f32) -> Floats {
    let mut packed = Floats::zeros(lines * stride);
    for line in 0..lines {
        (0..len).for_each(|i| packed[line * stride + i] = entry(line, i));
    }
    packed
}
