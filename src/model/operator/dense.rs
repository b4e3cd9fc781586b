//! The gradient of a regression: a dense matrix under the squared, Huber or logistic loss.

use nalgebra::{DMatrix, DVector};

use super::Signals;
use crate::simd::*;
use crate::{Error, Loss, Result};

pub(crate) struct Dense {
    pub rows: usize,
    pub predictors: usize,
    /// The matrix row after row, each padded to [`Dense::plane`].
    pub by_row: Floats,
    /// The matrix column after column, each padded to whole vectors.
    pub by_column: Floats,
    pub response: Floats,
    pub logistic: bool,
    /// The largest residual that the loss passes on.
    pub limit: f32,
    /// The largest eigenvalue that the Hessian of the loss can have.
    pub lipschitz: f64,
    /// A diagonal `D` that bounds the Hessian of the loss from above.
    pub curvature: Vec<f32>,
    /// The columns of a square root of `D - AᵀA`, each padded to the plane, for `gibbs`.
    pub noise_root: Floats,
}

pub(crate) struct Scratch {
    misfit: Floats,
    noise: Floats,
}

impl Dense {
    pub fn new(
        mut design: DMatrix<f64>,
        mut response: DVector<f64>,
        loss: Loss,
        limit: f32,
        gibbs: bool,
    ) -> Result<Self> {
        let predictors = design.ncols();
        if loss == Loss::Squared && design.nrows() > 2 * predictors {
            // A rotation of the rows changes the loss by a constant, and leaves only as many rows as columns.
            let factors = design.qr();
            factors.q_tr_mul(&mut response);
            (design, response) = (factors.r(), response.rows(0, predictors).into_owned());
        }
        let norms: Vec<f64> = design.column_iter().map(|column| column.norm()).collect();
        let mut normalised = design.clone();
        normalised.column_iter_mut().zip(&norms).for_each(|(mut column, norm)| column /= norm.max(f64::MIN_POSITIVE));
        let mut bound = 1.02 * largest_eigenvalue(&normalised).max(1.0);

        let (rows, plane) = (design.nrows(), predictors.next_multiple_of(CHUNK));
        let mut noise_root = Floats::default();
        if gibbs {
            // The factorisation succeeds only if the bound really holds, which exactness needs.
            let gram = normalised.transpose() * &normalised;
            let root = (0..32).find_map(|attempt| {
                bound *= if attempt == 0 { 1.0 } else { 1.25 };
                (DMatrix::identity(predictors, predictors) * bound - &gram).cholesky()
            });
            let root = root.ok_or_else(|| Error::Data("the design is too badly scaled for gibbs".into()))?.unpack();
            noise_root = pack(predictors, predictors, plane, |column, row| norms[row] * root[(row, column)]);
        }
        let steepness = if loss == Loss::Logistic { 0.25 } else { 1.0 };
        Ok(Self {
            rows,
            predictors,
            by_row: pack(rows, predictors, plane, |row, column| design[(row, column)]),
            by_column: pack(predictors, rows, rows.next_multiple_of(LANES), |column, row| design[(row, column)]),
            response: pack(1, rows, rows, |_, row| response[row]),
            logistic: loss == Loss::Logistic,
            limit,
            lipschitz: (steepness * largest_eigenvalue(&design)).max(f64::MIN_POSITIVE),
            curvature: norms.iter().map(|norm| (steepness * bound * norm * norm) as f32).collect(),
            noise_root,
        })
    }

    pub fn plane(&self) -> usize {
        self.predictors.next_multiple_of(CHUNK)
    }

    pub fn scratch(&self) -> Scratch {
        Scratch { misfit: Floats::zeros(self.rows), noise: Floats::zeros(self.plane()) }
    }

    #[inline(always)]
    pub fn gradient<S: Simd>(&self, simd: S, signals: Signals, scratch: &mut Scratch) {
        let Signals { x, pixels, gradient, jitter, .. } = signals;
        pixels.copy_from_slice(x);
        combine(simd, &mut scratch.misfit, &self.by_column, &x[..self.predictors]);
        for (misfit, response) in scratch.misfit.lanes_mut().iter_mut().zip(self.response.lanes()) {
            let mut prediction = misfit.get(simd);
            if self.logistic {
                prediction = splat(simd, 1.0) / (exp(-prediction) + 1.0);
            }
            misfit.set((prediction - response.get(simd)).max(-self.limit).min(self.limit));
        }
        combine(simd, gradient, &self.by_row, &scratch.misfit[..self.rows]);
        if let Some(jitter) = jitter {
            combine(simd, &mut scratch.noise, &self.noise_root, &jitter[..self.predictors]);
            gradient.iter_mut().zip(scratch.noise.iter()).for_each(|(sum, noise)| *sum += noise);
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

fn pack(lines: usize, len: usize, stride: usize, entry: impl Fn(usize, usize) -> f64) -> Floats {
    let mut packed = Floats::zeros(lines * stride);
    for line in 0..lines {
        (0..len).for_each(|i| packed[line * stride + i] = entry(line, i) as f32);
    }
    packed
}

/// Of `AᵀA`, by power iteration from an irregular start.
fn largest_eigenvalue(matrix: &DMatrix<f64>) -> f64 {
    let mut vector = DVector::from_fn(matrix.ncols(), |i, _| 1.5 + (2.4 * i as f64).sin()).normalize();
    let mut estimate = 0.0;
    for _ in 0..100 {
        vector = matrix.tr_mul(&(matrix * &vector));
        estimate = vector.norm();
        vector /= estimate.max(f64::MIN_POSITIVE);
    }
    estimate
}
