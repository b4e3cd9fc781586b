//! The owned array in which data go in and maps come out.

use crate::Result;
use crate::failure::ensure;

/// A row-major array of `f32`.
///
/// A signal has shape `[n]`, a grey image `[height, width]` and a colour image `[height, width, 3]`.
/// A volume has `[depth, height, width]`, and is at least 4 pixels wide.
#[derive(Clone, PartialEq)]
pub struct Array {
    shape: Vec<usize>,
    values: Vec<f32>,
}

impl Array {
    /// Wraps `values`, whose number must be the product of `shape`.
    pub fn new(shape: &[usize], values: Vec<f32>) -> Result<Self> {
        let size = shape.iter().try_fold(1usize, |size, &side| size.checked_mul(side));
        ensure!(size == Some(values.len()), Data, "{} values do not fill an array of shape {shape:?}", values.len());
        Ok(Self { shape: shape.to_vec(), values })
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The values, last axis fastest.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// The values, to change in place.
    pub fn values_mut(&mut self) -> &mut [f32] {
        &mut self.values
    }

    /// Gives up the values without copying them.
    pub fn into_values(self) -> Vec<f32> {
        self.values
    }

    #[doc(hidden)]
    pub fn reshaped(self, shape: &[usize]) -> Result<Self> {
        Self::new(shape, self.values)
    }

    #[doc(hidden)]
    pub fn zeros(shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), values: vec![0.0; shape.iter().product()] }
    }
}

impl std::fmt::Debug for Array {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Array").field("shape", &self.shape).finish_non_exhaustive()
    }
}
