//! The sensitivities of coils, from the middle of their spectra.
//!
//! Small patches of the spectra span only some directions, as in ESPIRiT (Uecker et al. 2014). The inverse of their
//! covariance is large in all others, so at each pixel the sensitivity is the least eigenvector of its Fourier series. That
//! needs no threshold on the eigenvalues, since the noise sets one.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rayon::prelude::*;

use super::hermitian::{Square, inner};

/// The side of a patch, and the frequencies to either side of 0 within which patches are taken.
const PATCH: usize = 5;
const REACH: isize = 32;
/// Each pixel starts from its neighbour's vector.
const ITERATIONS: usize = 6;
/// Keeps the covariance of clean data invertible, as a share of its trace.
const RIDGE: f64 = 1e-9;

/// The values of all coils at a frequency, if it was measured.
pub(super) type Spectra<'a> = &'a dyn Fn([isize; 2]) -> Option<&'a [Complex64]>;

/// Unit vectors of any phase, for each pixel of an image with these `sides`, whose `origin` is that of the transform.
///
/// The spectra are whole for `whole` frequencies to either side of 0, and their noise is white with this `variance`.
pub(super) fn estimate(
    (spectra, coils): (Spectra, usize),
    (sides, origin): ([usize; 2], [usize; 2]),
    whole: usize,
    variance: f64,
) -> Option<Vec<Complex64>> {
    let side = (2 * whole / 3).clamp(2, PATCH);
    let (size, lags) = (side * side * coils, 2 * side - 1);
    let patch = |[top, left]: [isize; 2]| {
        let within = (0..side * side).map(|at| spectra([top + (at / side) as isize, left + (at % side) as isize]));
        Some(within.collect::<Option<Vec<_>>>()?.concat())
    };
    let corners = -REACH..=REACH - side as isize;
    let patches: Vec<_> =
        corners.clone().flat_map(|top| corners.clone().map(move |left| [top, left])).filter_map(patch).collect();
    let covariance = Square::covariance(size, patches.iter().map(Vec::as_slice));
    let ridge = variance + RIDGE * covariance.diagonal().sum::<f64>();
    let factor = covariance.plus_identity(ridge).cholesky()?;
    let solve = |column: usize| {
        let mut unit: Vec<Complex64> = (0..size).map(|row| f64::from(u8::from(row == column)).into()).collect();
        factor.solve(&mut unit);
        unit
    };
    let mut series = vec![Square::from_fn(coils, |_, _| Complex64::ZERO); lags * lags];
    for (column, inverse) in (0..size).into_par_iter().map(solve).collect::<Vec<_>>().into_iter().enumerate() {
        for (row, entry) in inverse.into_iter().enumerate() {
            let [down, across] =
                [side, 1].map(|step| row / coils / step % side + side - 1 - column / coils / step % side);
            series[down * lags + across].values[row % coils * coils + column % coils] += entry;
        }
    }
    let sum_at = |terms: &mut dyn Iterator<Item = &Square>, axis: usize, at: usize| {
        let mut sum = Square::from_fn(coils, |_, _| Complex64::ZERO);
        for (lag, term) in terms.enumerate() {
            let turns = (lag as f64 + 1.0 - side as f64) * (at as f64 - origin[axis] as f64) / sides[axis] as f64;
            let wave = Complex64::cis(TAU * turns);
            sum.values.iter_mut().zip(&term.values).for_each(|(sum, entry)| *sum += wave * entry);
        }
        sum
    };
    let of_row = |y: usize| {
        let terms: Vec<Square> = (0..lags).map(|lag| sum_at(&mut series[lag..].iter().step_by(lags), 0, y)).collect();
        let mut vector: Vec<Complex64> = (0..coils).map(|coil| Complex64::cis(coil as f64)).collect();
        let mut row = Vec::new();
        for x in 0..sides[1] {
            let factor = sum_at(&mut terms.iter(), 1, x).cholesky()?;
            for _ in 0..ITERATIONS {
                factor.solve(&mut vector);
                let norm = inner(&vector, &vector).re.sqrt();
                vector.iter_mut().for_each(|own| *own /= norm);
            }
            row.extend(&vector);
        }
        Some(row)
    };
    Some((0..sides[0]).into_par_iter().map(of_row).collect::<Option<Vec<Vec<_>>>>()?.concat())
}
