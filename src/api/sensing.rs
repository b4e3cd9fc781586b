//! Data that some linear instrument has made of an image.

use std::sync::Arc;

use super::hash::hash_values;
use super::shape;
use super::views::Views;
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
    Views(Box<Views>),
}

pub(crate) struct Sensed {
    pub sensing: Sensing,
    /// Of the image.
    pub shape: Vec<usize>,
    /// NaN where not measured. Those of a colour image have the channels first.
    pub data: Array,
    /// The precision of each datum over the highest, unless all are alike.
    pub weights: Option<Vec<f32>>,
}

impl Sensed {
    /// The weight of each datum, which is 0 if it was not measured.
    pub fn measured(&self) -> Vec<f32> {
        let weight = |(row, value): (usize, &f32)| if value.is_nan() { 0.0 } else { self.weight(row) };
        self.data.values().iter().enumerate().map(weight).collect()
    }

    pub fn weight(&self, row: usize) -> f32 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    pub fn views(&self) -> Option<&Views> {
        match &self.sensing {
            Sensing::Views(views) => Some(views),
            Sensing::Fourier | Sensing::Matrix(_) | Sensing::Foreign(_) => None,
        }
    }

    /// Whether the image is two planes: its real part above its imaginary one.
    pub fn is_complex(&self) -> bool {
        self.views().is_some_and(|views| views.coils.is_some())
    }

    /// The noise deviation, if the data have shown it without a fit.
    pub fn sigma(&self) -> Option<f64> {
        self.views()?.findings.sigma
    }

    /// About the products in one pass of the operator, where those outweigh the rest of a step.
    pub fn work(&self) -> usize {
        match &self.sensing {
            Sensing::Matrix(matrix) => matrix.values.len(),
            Sensing::Views(views) => self.channels() * views.steps().map(|step| step.work()).sum::<usize>(),
            Sensing::Fourier | Sensing::Foreign(_) => 0,
        }
    }

    pub fn channels(&self) -> usize {
        if shape::is_colour(&self.shape) { 3 } else { 1 }
    }

    /// The values of an `image` one channel after another, as the operator takes them.
    pub fn planes(&self, image: &[f32]) -> Vec<f32> {
        (0..self.channels()).flat_map(|channel| image[channel..].iter().step_by(self.channels())).copied().collect()
    }

    /// The way back.
    pub fn image(&self, planes: &[f32]) -> crate::Result<Array> {
        let (channels, pixels) = (self.channels(), self.pixels());
        Array::new(&self.shape, (0..planes.len()).map(|at| planes[at % channels * pixels + at / channels]).collect())
    }

    /// Ends a run whose operator has failed, since all that followed from that is wrong.
    pub fn require_sound(&self) -> super::failure::Result<()> {
        match &self.sensing {
            Sensing::Foreign(operator) if operator.has_failed() => Err(crate::Error::Interrupted.into()),
            Sensing::Fourier | Sensing::Matrix(_) | Sensing::Foreign(_) | Sensing::Views(_) => Ok(()),
        }
    }

    /// Of one channel, as the next.
    pub fn pixels(&self) -> usize {
        shape::of_pixels(&self.shape).iter().product()
    }

    pub fn rows(&self) -> usize {
        self.data.values().len() / self.channels()
    }

    /// The height and the width of the image.
    pub fn sides(&self) -> [usize; 2] {
        shape::of_pixels(&self.shape).last_chunk().copied().unwrap_or([1, self.pixels()])
    }

    /// All that tells it from another.
    pub fn hash_into(&self, hasher: &mut blake3::Hasher) {
        if self.views().is_none() {
            hash_values(hasher, self.data.shape(), self.data.values());
        }
        match &self.sensing {
            Sensing::Fourier => {}
            Sensing::Views(views) => _ = hasher.update(&views.digest),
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
