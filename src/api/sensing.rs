//! Data that some linear instrument has made of an image.

use std::sync::Arc;

use crate::{Array, Matrix};

/// An operator that lives outside the library, as those of Python do.
pub trait ForeignOperator: Send + Sync {
    /// Writes the product with each of so many vectors, which lie one after another. If it fails, it writes nothing.
    fn apply(&self, count: usize, is_adjoint: bool, inputs: &[f32], outputs: &mut [f32]);

    /// Whether any call has failed. The run then ends as interrupted, and its owner tells why.
    fn has_failed(&self) -> bool;
}

pub(crate) enum Sensing {
    /// The unitary Fourier transform. Its real and imaginary parts lie along the last axis of the data.
    Fourier,
    Matrix(Matrix),
    Foreign(Arc<dyn ForeignOperator>),
}

pub(crate) struct Sensed {
    pub sensing: Sensing,
    /// Of the image.
    pub shape: Vec<usize>,
    /// NaN where not measured.
    pub data: Array,
}

impl Sensed {
    /// 1 for each datum that was measured, and 0 for the others.
    pub fn measured(&self) -> Vec<f32> {
        self.data.values().iter().map(|value| f32::from(!value.is_nan())).collect()
    }

    /// Ends a run whose operator has failed, since all that followed from that is wrong.
    pub fn require_sound(&self) -> super::failure::Result<()> {
        match &self.sensing {
            Sensing::Foreign(operator) if operator.has_failed() => Err(crate::Error::Interrupted.into()),
            Sensing::Fourier | Sensing::Matrix(_) | Sensing::Foreign(_) => Ok(()),
        }
    }

    pub fn pixels(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn rows(&self) -> usize {
        self.data.values().len()
    }

    /// The height and the width of the image.
    pub fn sides(&self) -> [usize; 2] {
        let width = self.shape[self.shape.len() - 1];
        [self.pixels() / width, width]
    }

    /// All that tells it from another.
    pub fn hash_into(&self, hasher: &mut blake3::Hasher) {
        let bits: Vec<u32> =
            self.data.values().iter().map(|v| if v.is_nan() { u32::MAX } else { v.to_bits() }).collect();
        hasher.update(format!("{:?}", self.data.shape()).as_bytes()).update(bytemuck::cast_slice(&bits));
        match &self.sensing {
            Sensing::Fourier => {}
            Sensing::Matrix(Matrix { starts, indices, values, .. }) => {
                hasher.update(bytemuck::cast_slice(starts)).update(bytemuck::cast_slice(indices));
                hasher.update(bytemuck::cast_slice(values));
            }
            // Nothing can see inside it, so it is known by what it makes of one image.
            Sensing::Foreign(operator) => {
                let image: Vec<f32> = (0..self.pixels()).map(|at| (at % 251 * (at % 241) % 17) as f32 + 1.0).collect();
                let mut prediction = vec![0.0; self.rows()];
                operator.apply(1, false, &image, &mut prediction);
                hasher.update(bytemuck::cast_slice(&prediction));
            }
        }
    }
}
