//! Plain double-precision versions of the kernels, written from the formulas, and the small problems that tests run.

pub mod cases;
pub mod denoiser;
pub mod direct;
mod noise;
pub mod operator;
pub mod random;
pub mod scheme;
pub mod views;

pub(crate) use crate::numerics::linalg::normals;

pub fn widen(values: &[f32]) -> Vec<f64> {
    values.iter().map(|&value| f64::from(value)).collect()
}

/// Asserts agreement to `tolerance` times the largest expected value.
#[track_caller]
pub fn assert_close(got: &[f32], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(got.len(), expected.len(), "{what}");
    let size = expected.iter().fold(1e-30, |most: f64, value| most.max(value.abs()));
    for (index, (&got, expected)) in got.iter().zip(expected).enumerate() {
        assert!((f64::from(got) - expected).abs() <= tolerance * size, "{what}: {got} for {expected} at {index}");
    }
}
