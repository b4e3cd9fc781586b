//! Weighted least squares with a tensor product of uniform B-splines.

use crate::numerics::linalg::dot;

/// The basis along one axis.
#[derive(Clone)]
pub(super) struct Axis {
    count: usize,
    order: usize,
    /// For each pixel, the first function that is not 0 there, and the values of that and the next ones.
    pixels: Vec<(usize, [f64; 4])>,
}

pub(super) struct Spline {
    pub down: Axis,
    pub across: Axis,
}

/// The factor `L` of the normal matrix `L Lᵀ`: of each row, the `band` entries that end on the diagonal.
pub(super) struct Factor {
    band: usize,
    rows: Vec<f64>,
}

impl Axis {
    /// With one span, the polynomials of this degree, which is at most 3.
    pub fn new(len: usize, degree: usize, spans: usize) -> Self {
        let degree = degree.min(len - 1);
        let pixel = |at: usize| {
            let position = (at as f64 + 0.5) / len as f64 * spans as f64;
            let (t, s) = (position.fract(), 1.0 - position.fract());
            let inner = |t: f64| 2.0 / 3.0 - t * t * (1.0 - t / 2.0);
            let values = match degree {
                0 => [1.0, 0.0, 0.0, 0.0],
                1 => [s, t, 0.0, 0.0],
                2 => [s * s / 2.0, 0.5 + s * t, t * t / 2.0, 0.0],
                _ => [s * s * s / 6.0, inner(t), inner(s), t * t * t / 6.0],
            };
            (position as usize, values)
        };
        Self { count: spans + degree, order: degree + 1, pixels: (0..len).map(pixel).collect() }
    }
}

impl Spline {
    /// The number of coefficients.
    pub fn count(&self) -> usize {
        self.down.count * self.across.count
    }

    fn band(&self) -> usize {
        (self.down.order - 1) * self.across.count + self.across.order
    }

    /// The multiplications that a factor takes.
    pub fn cost(&self) -> usize {
        self.count() * self.band().pow(2) / 2
    }

    /// Of the normal matrix for these weights of the pixels, with `ridge` added to its diagonal.
    pub fn factor(&self, weights: &[f64], ridge: f64) -> Factor {
        let (band, columns) = (self.band(), self.across.count);
        let mut rows = vec![0.0; self.count() * band];
        for (weights, (top, down)) in weights.chunks(self.across.pixels.len()).zip(&self.down.pixels) {
            // By spans, the normal matrix of this row of pixels alone.
            let mut spans = vec![[[0.0; 4]; 4]; columns + 1 - self.across.order];
            for (weight, (left, across)) in weights.iter().zip(&self.across.pixels) {
                for (sums, first) in spans[*left].iter_mut().zip(across) {
                    sums.iter_mut().zip(across).for_each(|(sum, second)| *sum += weight * first * second);
                }
            }
            for (left, span) in spans.iter().enumerate() {
                for (i, j) in (0..self.down.order).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                    for (k, sums) in span.iter().enumerate().take(self.across.order) {
                        let row = (top + i) * columns + left + k;
                        let first = (row + 1) * band - 1 - ((i - j) * columns + k);
                        let len = if i == j { k + 1 } else { self.across.order };
                        let entries = rows[first..first + len].iter_mut();
                        entries.zip(sums).for_each(|(entry, sum)| *entry += down[i] * down[j] * sum);
                    }
                }
            }
        }
        Factor::new(rows, band, ridge)
    }

    /// The product of each function with an image.
    pub fn project(&self, image: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.count()];
        for (row, (top, down)) in image.chunks(self.across.pixels.len()).zip(&self.down.pixels) {
            let mut line = vec![0.0; self.across.count + 3];
            for (value, (left, across)) in row.iter().zip(&self.across.pixels) {
                line[*left..left + 4].iter_mut().zip(across).for_each(|(sum, share)| *sum += value * share);
            }
            for (sums, share) in sums.chunks_mut(self.across.count).skip(*top).zip(down) {
                sums.iter_mut().zip(&line).for_each(|(sum, value)| *sum += share * value);
            }
        }
        sums
    }

    pub fn evaluate(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut image = Vec::with_capacity(self.down.pixels.len() * self.across.pixels.len());
        for (top, down) in &self.down.pixels {
            let mut line = vec![0.0; self.across.count + 3];
            for (row, share) in coefficients.chunks(self.across.count).skip(*top).zip(down) {
                line.iter_mut().zip(row).for_each(|(sum, value)| *sum += share * value);
            }
            image.extend(self.across.pixels.iter().map(|(left, across)| dot(&line[*left..left + 4], across)));
        }
        image
    }
}

impl Factor {
    fn new(mut rows: Vec<f64>, band: usize, ridge: f64) -> Self {
        for i in 0..rows.len() / band {
            let (done, rest) = rows.split_at_mut(i * band);
            let row = &mut rest[..band];
            for place in (band - 1).saturating_sub(i)..band - 1 {
                let earlier = &done[(i + place + 1 - band) * band..][..band];
                let known = dot(&row[..place], &earlier[band - 1 - place..band - 1]);
                row[place] = (row[place] - known) / earlier[band - 1];
            }
            let remainder = row[band - 1] - dot(&row[..band - 1], &row[..band - 1]);
            // Only rounding can make the remainder negative.
            row[band - 1] = (remainder.max(1e-12 * row[band - 1]) + ridge).sqrt();
        }
        Self { band, rows }
    }

    /// The entries of a row before its diagonal, and the diagonal.
    fn row(&self, i: usize) -> (&[f64], f64) {
        let end = (i + 1) * self.band - 1;
        (&self.rows[end - i.min(self.band - 1)..end], self.rows[end])
    }

    /// The `x` with `L Lᵀ x = vector`.
    pub fn solve(&self, mut vector: Vec<f64>) -> Vec<f64> {
        for i in 0..vector.len() {
            let (before, diagonal) = self.row(i);
            vector[i] = (vector[i] - dot(before, &vector[i - before.len()..i])) / diagonal;
        }
        self.colour(vector)
    }

    /// The `x` with `Lᵀ x = vector`, which turns white noise into errors of the fit.
    pub fn colour(&self, mut vector: Vec<f64>) -> Vec<f64> {
        for i in (0..vector.len()).rev() {
            let (before, diagonal) = self.row(i);
            vector[i] /= diagonal;
            let solved = vector[i];
            vector[i - before.len()..i].iter_mut().zip(before).for_each(|(value, entry)| *value -= entry * solved);
        }
        vector
    }
}
