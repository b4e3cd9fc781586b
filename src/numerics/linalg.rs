//! Sums over vectors, and the little dense algebra that a regression takes, in double precision.
//!
//! A general library for these few routines would be one of the slowest crates of the build.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use super::iterate::{Doubles, power_iteration};

/// A matrix, column after column.
#[derive(Clone, Debug)]
pub(crate) struct Columns {
    rows: usize,
    values: Vec<f64>,
}

/// The lower triangle `L` of a matrix `L Lᵀ`.
pub(crate) struct Cholesky(pub Columns);

/// A random vector, for probing an operator or a kernel.
pub(crate) fn normals(len: usize, seed: u64) -> Vec<f32> {
    StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed)).take(len).collect()
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    // Separate sums let the compiler use vectors.
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let sums = a.iter().zip(b).fold([0.0; 8], |sums, (a, b)| std::array::from_fn(|k| sums[k] + a[k] * b[k]));
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub(crate) fn dot_of_singles(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}

/// The `values` times the `weights`, which repeat.
pub(crate) fn weighted(mut values: Vec<f32>, weights: &[f32]) -> Vec<f32> {
    values.iter_mut().zip(weights.iter().cycle()).for_each(|(value, weight)| *value *= weight);
    values
}

pub(crate) fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

pub(crate) fn mean_and_deviation(values: &[f64]) -> (f64, f64) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    (mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt())
}

pub(crate) fn add_multiple(sum: &mut [f64], factor: f64, values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

impl Columns {
    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut values = Vec::with_capacity(rows * columns);
        (0..columns).for_each(|column| values.extend((0..rows).map(|row| entry(row, column))));
        Self { rows, values }
    }

    /// From values that are stored row after row.
    pub fn from_rows(columns: usize, values: &[f32]) -> Self {
        Self::from_fn(values.len() / columns, columns, |row, column| values[row * columns + column].into())
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn count(&self) -> usize {
        self.values.len() / self.rows
    }

    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.values[column * self.rows + row]
    }

    pub fn iter(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.rows)
    }

    pub fn iter_mut(&mut self) -> std::slice::ChunksExactMut<'_, f64> {
        self.values.chunks_exact_mut(self.rows)
    }

    pub fn column(&self, column: usize) -> &[f64] {
        &self.values[column * self.rows..][..self.rows]
    }

    pub fn add(&mut self, row: usize, column: usize, value: f64) {
        self.values[column * self.rows + row] += value;
    }

    /// With each nonzero column scaled to norm 1.
    pub fn normalised(&self) -> Self {
        let mut scaled = self.clone();
        for column in scaled.values.chunks_exact_mut(self.rows) {
            let norm = norm(column).max(f64::MIN_POSITIVE);
            column.iter_mut().for_each(|value| *value /= norm);
        }
        scaled
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.rows];
        for (column, &factor) in self.iter().zip(vector).filter(|(_, factor)| **factor != 0.0) {
            add_multiple(&mut product, factor, column);
        }
        product
    }

    pub fn transposed_times(&self, vector: &[f64]) -> Vec<f64> {
        self.iter().map(|column| dot(column, vector)).collect()
    }

    /// `AᵀA`.
    pub fn gram(&self) -> Self {
        let (rows, count) = (self.rows, self.count());
        let mut values = vec![0.0; count * count];
        let (a, stride) = (self.values.as_ptr(), rows as isize);
        // SAFETY: with these strides both factors are exactly the `rows × count` entries of `self.values`, and the
        // product is exactly the `count × count` entries of `values`, which is a separate allocation.
        unsafe {
            matrixmultiply::dgemm(
                count,
                rows,
                count,
                1.0,
                a,
                stride,
                1,
                a,
                1,
                stride,
                0.0,
                values.as_mut_ptr(),
                1,
                count as isize,
            );
        }
        Self { rows: count, values }
    }

    /// `factor · A + diagonal · I`.
    pub fn scaled_plus_identity(&self, factor: f64, diagonal: f64) -> Self {
        let entry = |row, column| factor * self.at(row, column) + if row == column { diagonal } else { 0.0 };
        Self::from_fn(self.rows, self.count(), entry)
    }

    /// `None` unless the matrix, which must be symmetric, is positive definite.
    pub fn cholesky(mut self) -> Option<Cholesky> {
        let size = self.rows;
        for j in 0..size {
            let (done, rest) = self.values.split_at_mut(j * size);
            let (above, column) = rest[..size].split_at_mut(j);
            above.fill(0.0);
            done.chunks_exact(size).for_each(|earlier| add_multiple(column, -earlier[j], &earlier[j..]));
            let pivot = Some(column[0]).filter(|&square| square > 0.0)?.sqrt();
            column.iter_mut().for_each(|value| *value /= pivot);
        }
        Some(Cholesky(self))
    }

    /// Solves a symmetric system that may be singular, with the least share of `sizes` added to its diagonal that
    /// lets it be factorised.
    pub fn solve_with_ridge(&self, sizes: &[f64], vector: Vec<f64>) -> Option<Vec<f64>> {
        let factorise = |share: f64| {
            let mut ridged = self.clone();
            for (at, size) in sizes.iter().enumerate() {
                // A column of zeros has an equation of its own, which any ridge solves.
                ridged.add(at, at, if *size > 0.0 { share * size.max(self.at(at, at)) } else { 1.0 });
            }
            ridged.cholesky()
        };
        Some([1e-15, 1e-13, 1e-10, 1e-6].into_iter().find_map(factorise)?.solve(vector))
    }

    /// The square `R` of `A = Q R` for a tall matrix, and as many leading entries of `Qᵀ vector`, by reflections.
    pub fn triangulate(mut self, mut vector: Vec<f64>) -> (Self, Vec<f64>) {
        let (rows, count) = (self.rows, self.count());
        for j in 0..count {
            let (column, later) = self.values[j * rows..].split_at_mut(rows);
            let normal = &mut column[j..];
            let diagonal = -norm(normal).copysign(normal[0]);
            normal[0] -= diagonal;
            let square = dot(normal, normal);
            if square > 0.0 {
                for other in later.chunks_exact_mut(rows).chain([&mut vector[..]]) {
                    let factor = -2.0 * dot(normal, &other[j..]) / square;
                    add_multiple(&mut other[j..], factor, normal);
                }
            }
            normal[0] = diagonal;
        }
        vector.truncate(count);
        (Self::from_fn(count, count, |row, column| if row <= column { self.at(row, column) } else { 0.0 }), vector)
    }

    /// Of `AᵀA`, by power iteration from an irregular start.
    pub fn largest_eigenvalue(&self) -> f64 {
        let start = (0..self.count()).map(|i| 1.5 + (2.4 * i as f64).sin()).collect();
        // Squares of the eigenvalue must stay within range too.
        let unit =
            self.values.iter().fold(f64::MIN_POSITIVE, |most, value| most.max(value.abs())).log2().round().exp2();
        let apply = |x: &mut Vec<f64>, out: &mut Vec<f64>| {
            *out = self.transposed_times(&self.times(x)).iter().map(|value| value / unit / unit).collect();
            Ok(())
        };
        power_iteration(&Doubles, start, 100, apply).expect("the host cannot fail")[0].sqrt() * unit * unit
    }
}

impl Cholesky {
    /// The `x` with `L Lᵀ x = vector`.
    pub fn solve(&self, mut vector: Vec<f64>) -> Vec<f64> {
        for (j, column) in self.0.iter().enumerate() {
            vector[j] /= column[j];
            let solved = vector[j];
            add_multiple(&mut vector[j + 1..], -solved, &column[j + 1..]);
        }
        for (j, column) in self.0.iter().enumerate().rev() {
            vector[j] = (vector[j] - dot(&column[j + 1..], &vector[j + 1..])) / column[j];
        }
        vector
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{normals, widen};

    fn assert_near(a: &[f64], b: &[f64]) {
        assert!(a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-10), "{a:?} for {b:?}");
    }

    #[test]
    fn the_factor_of_the_gram_matrix_solves_the_normal_equations() {
        let (matrix, x) = (Columns::from_rows(11, &normals(29 * 11, 1)), widen(&normals(11, 2)));
        assert_near(&matrix.gram().cholesky().unwrap().solve(matrix.transposed_times(&matrix.times(&x))), &x);
    }

    #[test]
    fn only_a_shift_beyond_the_largest_eigenvalue_is_positive_definite() {
        let matrix = Columns::from_rows(6, &normals(20 * 6, 3));
        let shifted = |share: f64| matrix.gram().scaled_plus_identity(-1.0, share * matrix.largest_eigenvalue());
        assert!(shifted(1.001).cholesky().is_some() && shifted(0.999).cholesky().is_none());
    }

    #[test]
    fn triangulation_keeps_the_normal_equations_even_with_empty_and_repeated_columns() {
        let (values, y) = (normals(30 * 5, 4), widen(&normals(30, 5)));
        let entry = |row: usize, column: usize| if column == 1 { 0.0 } else { values[row * 5 + column % 4].into() };
        let matrix = Columns::from_fn(30, 5, entry);
        let (triangle, rotated) = matrix.clone().triangulate(y.clone());
        assert_near(&triangle.gram().values, &matrix.gram().values);
        assert_near(&triangle.transposed_times(&rotated), &matrix.transposed_times(&y));
    }
}
