//! The little complex algebra that coils take.

use num_complex::Complex64;

/// A square matrix, row after row.
#[derive(Clone)]
pub(super) struct Square {
    pub size: usize,
    pub values: Vec<Complex64>,
}

/// `Σ a conj(b)`.
pub(super) fn inner(a: &[Complex64], b: &[Complex64]) -> Complex64 {
    a.iter().zip(b).map(|(a, b)| a * b.conj()).sum()
}

impl Square {
    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> Complex64) -> Self {
        Self { size, values: (0..size * size).map(|at| entry(at / size, at % size)).collect() }
    }

    /// The mean of `v vᴴ` over some `vectors`.
    pub fn covariance<'a>(size: usize, vectors: impl ExactSizeIterator<Item = &'a [Complex64]>) -> Self {
        let (mut sums, count) = (Self::from_fn(size, |_, _| Complex64::ZERO), vectors.len() as f64);
        for vector in vectors {
            for (at, (row, own)) in sums.values.chunks_mut(size).zip(vector).enumerate() {
                row[..=at].iter_mut().zip(vector).for_each(|(sum, other)| *sum += own * other.conj());
            }
        }
        Self::from_fn(
            size,
            |row, column| if column <= row { sums.at(row, column) } else { sums.at(column, row).conj() } / count,
        )
    }

    pub fn at(&self, row: usize, column: usize) -> Complex64 {
        self.values[row * self.size + column]
    }

    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        self.values.iter().step_by(self.size + 1).map(|entry| entry.re)
    }

    pub fn plus_identity(mut self, factor: f64) -> Self {
        self.values.iter_mut().step_by(self.size + 1).for_each(|entry| *entry += factor);
        self
    }

    /// The lower triangle `L` of `L Lᴴ`, if it is positive definite.
    pub fn cholesky(mut self) -> Option<Self> {
        let size = self.size;
        for row in 0..size {
            let (done, rest) = self.values.split_at_mut(row * size);
            for (column, earlier) in done.chunks(size).enumerate() {
                rest[column] = (rest[column] - inner(&rest[..column], earlier)) / earlier[column].re;
            }
            rest[row] = Some(rest[row].re - inner(&rest[..row], rest).re).filter(|&square| square > 0.0)?.sqrt().into();
            rest[row + 1..size].fill(Complex64::ZERO);
        }
        Some(self)
    }

    pub fn times(&self, vector: &[Complex64]) -> Vec<Complex64> {
        self.values.chunks(self.size).map(|row| row.iter().zip(vector).map(|(a, b)| a * b).sum()).collect()
    }

    /// Of a lower triangle `L`: replaces `vector` by `L⁻¹ vector`.
    pub fn divide(&self, vector: &mut [Complex64]) {
        for (at, row) in self.values.chunks(self.size).enumerate() {
            vector[at] =
                (vector[at] - row.iter().zip(&vector[..at]).map(|(a, b)| a * b).sum::<Complex64>()) / row[at].re;
        }
    }

    /// And by `(L Lᴴ)⁻¹ vector`.
    pub fn solve(&self, vector: &mut [Complex64]) {
        self.divide(vector);
        for (at, row) in self.values.chunks(self.size).enumerate().rev() {
            let own = vector[at] / row[at].re;
            vector[at] = own;
            vector[..at].iter_mut().zip(row).for_each(|(other, entry)| *other -= entry.conj() * own);
        }
    }
}
