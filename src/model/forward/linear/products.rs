//! Products with the operator of an instrument, one image at a time, and least squares made of them.

use std::sync::Arc;

use super::fourier::Transform;
use crate::api::failure::Result;
use crate::api::sensing::{Sensed, Sensing};
use crate::{Error, Matrix};

/// Conjugate gradients end when the squared residual has fallen by this factor.
const TOLERANCE: f64 = 1e-6;

#[derive(Clone)]
pub(crate) struct Products {
    pub sensed: Arc<Sensed>,
    pub transform: Arc<Transform>,
}

/// Minimises `Σ weight (A x - data)² + ridge |x|² + smoothness |∇x|²`.
pub(crate) struct LeastSquares<'a> {
    pub data: &'a [f32],
    pub weights: &'a [f32],
    pub ridge: f32,
    pub smoothness: f32,
    pub most_steps: usize,
}

pub(crate) fn dot(a: &[f32], b: &[f32]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
}

pub(crate) fn weighted(mut values: Vec<f32>, weights: &[f32]) -> Vec<f32> {
    values.iter_mut().zip(weights.iter().cycle()).for_each(|(value, weight)| *value *= weight);
    values
}

impl Products {
    pub fn new(sensed: Arc<Sensed>) -> Self {
        Self { transform: Arc::new(Transform::new(sensed.sides())), sensed }
    }

    /// 1 for each datum that was measured, and 0 for the others.
    pub fn measured(&self) -> Vec<f32> {
        self.sensed.data.values().iter().map(|value| f32::from(!value.is_nan())).collect()
    }

    /// The data in this `unit`, with 0 where not measured.
    pub fn data(&self, unit: f64) -> Vec<f32> {
        self.sensed
            .data
            .values()
            .iter()
            .map(|&value| if value.is_nan() { 0.0 } else { (f64::from(value) / unit) as f32 })
            .collect()
    }

    /// Ends a run whose operator has failed, since all that followed from that is wrong.
    pub fn require_sound(&self) -> Result<()> {
        match &self.sensed.sensing {
            Sensing::Foreign(operator) if operator.has_failed() => Err(Error::Interrupted.into()),
            Sensing::Fourier | Sensing::Matrix(_) | Sensing::Foreign(_) => Ok(()),
        }
    }

    /// Of each of some images, which lie one after another.
    pub fn apply(&self, images: &[f32]) -> Vec<f32> {
        let (pixels, rows) = (self.sensed.pixels(), self.sensed.rows());
        let mut data = vec![0.0; images.len() / pixels * rows];
        let each = images.chunks(pixels).zip(data.chunks_mut(rows));
        match &self.sensed.sensing {
            Sensing::Fourier => {
                each.for_each(|(image, data)| {
                    data.copy_from_slice(bytemuck::cast_slice(&self.transform.of_image(image)))
                });
            }
            Sensing::Matrix(matrix) => each.for_each(|(image, data)| multiply(matrix, image, data)),
            Sensing::Foreign(operator) => operator.apply(images.len() / pixels, false, images, &mut data),
        }
        data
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
        }
        images
    }

    /// By conjugate gradients from 0.
    pub fn solve(&self, problem: &LeastSquares) -> Vec<f32> {
        let LeastSquares { data, weights, ridge, smoothness, most_steps } = *problem;
        let mut residual = self.adjoint(&weighted(data.to_vec(), weights));
        let (mut x, mut direction, mut size) = (vec![0.0; residual.len()], residual.clone(), dot(&residual, &residual));
        let enough = TOLERANCE * size;
        for _ in 0..most_steps {
            let mut bent = self.adjoint(&weighted(self.apply(&direction), weights));
            bent.iter_mut().zip(&direction).for_each(|(bent, value)| *bent += ridge * value);
            add_roughness(&mut bent, smoothness, &direction, self.sensed.sides()[1]);
            let length = (size / dot(&direction, &bent)) as f32;
            if !length.is_normal() {
                break;
            }
            x.iter_mut().zip(&direction).for_each(|(x, value)| *x += length * value);
            residual.iter_mut().zip(&bent).for_each(|(residual, bent)| *residual -= length * bent);
            let last = std::mem::replace(&mut size, dot(&residual, &residual));
            if size <= enough {
                break;
            }
            direction
                .iter_mut()
                .zip(&residual)
                .for_each(|(value, residual)| *value = residual + (size / last) as f32 * *value);
        }
        x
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

/// Adds `factor ∇ᵀ∇ image`.
fn add_roughness(sums: &mut [f32], factor: f32, image: &[f32], width: usize) {
    if factor == 0.0 {
        return;
    }
    let across = (1..image.len()).filter(|at| at % width > 0).map(|at| (at - 1, at));
    for (first, second) in across.chain((width..image.len()).map(|at| (at - width, at))) {
        let pull = factor * (image[second] - image[first]);
        sums[first] -= pull;
        sums[second] += pull;
    }
}
