//! Products with the operator of a linear instrument. `shaders/forward/linear.wgsl` is the twin.

use std::sync::Arc;

use super::views::Kernels;
use crate::Matrix;
use crate::api::sensing::{Sensed, Sensing};
use crate::model::forward::linear::fourier::Transform;
use crate::numerics::simd::Level;

pub(crate) struct Products {
    pub sensed: Arc<Sensed>,
    transform: Transform,
    kernels: Kernels,
}

impl Products {
    /// A product that `is_alone` may take all threads.
    pub fn new(sensed: Arc<Sensed>, level: Level, is_alone: bool) -> Self {
        let kernels = Kernels::new(sensed.views().unwrap_or(&Default::default()), level, is_alone);
        Self { transform: Transform::new(sensed.sides()), sensed, kernels }
    }

    /// Of each of some images, which lie one after another.
    pub fn apply(&self, images: &[f32]) -> Vec<f32> {
        let mut data = vec![0.0; images.len() / self.sensed.pixels() * self.sensed.rows()];
        self.apply_into(images, &mut data);
        data
    }

    pub fn apply_into(&self, images: &[f32], data: &mut [f32]) {
        let (pixels, rows) = (self.sensed.pixels(), self.sensed.rows());
        let each = images.chunks(pixels).zip(data.chunks_mut(rows));
        match &self.sensed.sensing {
            Sensing::Fourier => {
                each.for_each(|(image, data)| {
                    data.copy_from_slice(bytemuck::cast_slice(&self.transform.of_image(image)))
                });
            }
            Sensing::Matrix(matrix) => each.for_each(|(image, data)| multiply(matrix, image, data)),
            Sensing::Foreign(operator) => operator.apply(images.len() / pixels, false, images, data),
            Sensing::Views(views) => self.kernels.apply(views, images, data),
        }
    }

    pub fn adjoint(&self, data: &[f32]) -> Vec<f32> {
        let (pixels, rows) = (self.sensed.pixels(), self.sensed.rows());
        let mut images = vec![0.0; data.len() / rows * pixels];
        let each = images.chunks_mut(pixels).zip(data.chunks(rows));
        match &self.sensed.sensing {
            Sensing::Fourier => {
                each.for_each(|(image, data)| {
                    image.copy_from_slice(&self.transform.to_image(bytemuck::cast_slice(data)))
                });
            }
            Sensing::Matrix(matrix) => each.for_each(|(image, data)| {
                for ((columns, values), datum) in matrix.rows().zip(data) {
                    columns.iter().zip(values).for_each(|(&column, value)| image[column as usize] += value * datum);
                }
            }),
            Sensing::Foreign(operator) => operator.apply(data.len() / rows, true, data, &mut images),
            Sensing::Views(views) => self.kernels.adjoint(views, data, &mut images),
        }
        images
    }
}

/// Four sums at a time, so that no addition waits for the one before.
fn multiply(matrix: &Matrix, image: &[f32], data: &mut [f32]) {
    for ((columns, values), datum) in matrix.rows().zip(data) {
        let ((columns, last_columns), (values, last_values)) = (columns.as_chunks::<4>(), values.as_chunks::<4>());
        let mut sums = [0.0; 4];
        for (columns, values) in columns.iter().zip(values) {
            (0..4).for_each(|k| sums[k] += values[k] * image[columns[k] as usize]);
        }
        let rest = last_columns.iter().zip(last_values).map(|(&column, value)| value * image[column as usize]);
        *datum = rest.chain(sums).sum();
    }
}
