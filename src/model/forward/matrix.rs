//! A dense matrix: the design of a regression.

use crate::api::failure::{Result, failure};
use crate::model::regression::system::System;
use crate::numerics::linalg::{Columns, norm};

/// Power iteration approaches the largest eigenvalue from below.
const MARGIN: f64 = 1.02;

pub(crate) struct Matrix {
    pub rows: usize,
    pub columns: usize,
    /// Column after column.
    pub entries: Vec<f32>,
    /// The largest eigenvalue of `AᵀA`.
    pub norm_squared: f64,
    /// A diagonal `D ≥ AᵀA`.
    pub diagonal_bound: Vec<f32>,
    /// The columns of a square root of `D - AᵀA`. Empty unless asked for.
    pub noise_root: Vec<f32>,
    /// What all of these are made from.
    pub system: System,
}

impl Matrix {
    pub fn new(system: System, with_noise_root: bool) -> Result<Self> {
        let matrix = &system.design;
        let norms: Vec<f64> = matrix.iter().map(norm).collect();
        let normalised = matrix.normalised();
        let estimate = MARGIN * normalised.largest_eigenvalue().max(1.0);
        let (bound, noise_root) =
            if with_noise_root { factorise(&normalised, estimate, &norms)? } else { (estimate, Vec::new()) };
        Ok(Self {
            rows: matrix.rows(),
            columns: matrix.count(),
            entries: matrix.iter().flatten().map(|&entry| entry as f32).collect(),
            norm_squared: matrix.largest_eigenvalue().max(f64::MIN_POSITIVE),
            diagonal_bound: norms.iter().map(|norm| (bound * norm * norm) as f32).collect(),
            noise_root,
            system,
        })
    }

    pub fn at(&self, row: usize, column: usize) -> f32 {
        self.entries[column * self.rows + row]
    }
}

/// A bound from `estimate` up, and its root. The factorisation succeeds only if the bound holds, as exactness needs.
fn factorise(normalised: &Columns, estimate: f64, norms: &[f64]) -> Result<(f64, Vec<f32>)> {
    let gram = normalised.gram();
    let (bound, root) = std::iter::successors(Some(estimate), |bound| Some(1.25 * bound))
        .take(32)
        .find_map(|bound| Some((bound, gram.scaled_plus_identity(-1.0, bound).cholesky()?)))
        .ok_or_else(|| failure!(Data, "the design is too badly scaled for gibbs"))?;
    let scaled = root.0.iter().flat_map(|column| column.iter().zip(norms).map(|(entry, norm)| (norm * entry) as f32));
    Ok((bound, scaled.collect()))
}
