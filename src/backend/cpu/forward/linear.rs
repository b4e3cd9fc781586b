//! The gradient under a linear instrument, which sees the image without its padding.
//! `shaders/forward/linear.wgsl` is the twin.

use super::fft::{self, Form};
use super::operands::{Operands, PixelGradient, PlannedOperator};
use super::products::Products;
use crate::Matrix;
use crate::api::sensing::Sensing;
use crate::backend::patch::{PatchData, Shortcut};
use crate::model::forward::linear::{Linear, MATRIX_BATCH};
use crate::model::noise::Noise;
use crate::model::space::PerAxis;
use crate::model::target::OUTSIDE;
use crate::numerics::simd::*;

const _: () = assert!(MATRIX_BATCH == LANES, "each chain of a batch has a lane");

pub(super) struct Sensed {
    products: Products,
    /// Of a spectrum, `AᵀA` is a filter of the real image, which takes a third of the time.
    normal: Option<(fft::Plan, fft::Spectrum)>,
}

struct Worker<'a> {
    operator: &'a Sensed,
    scratch: fft::Scratch,
    image: Floats,
    residuals: Floats,
    /// The images and the data of a batch, with a lane for each chain.
    lanes: [Floats; 2],
}

impl Sensed {
    pub fn new(linear: &Linear) -> Self {
        let products = Products::new(linear.sensed.clone(), Level::new(), false);
        let normal = match products.sensed.sensing {
            Sensing::Fourier => {
                let [height, width] = products.sensed.sides();
                let (plan, mut origin) = (fft::Plan::new([1, height, width]), vec![0.0; height * width]);
                origin[0] = 1.0;
                let mut passed = products.apply(&origin);
                passed.iter_mut().zip(linear.sensed.measured()).for_each(|(value, weight)| *value *= weight);
                let gains = plan.spectrum(&products.adjoint(&passed));
                Some((plan, gains))
            }
            Sensing::Matrix(_) | Sensing::Foreign(_) | Sensing::Views(_) => None,
        };
        Self { products, normal }
    }
}

impl PlannedOperator for Sensed {
    fn worker(&self) -> Box<dyn PixelGradient + '_> {
        let sensed = &self.products.sensed;
        let (image, residuals) = (Floats::zeros(sensed.pixels()), Floats::zeros(sensed.data.values().len()));
        Box::new(Worker {
            operator: self,
            scratch: fft::Scratch::default(),
            image,
            residuals,
            lanes: Default::default(),
        })
    }

    fn shortcut(&self, noise: &Noise, _shift: PerAxis, values: &Floats, _weights: &Floats) -> Shortcut {
        match self.normal.as_ref().filter(|_| noise.loss.is_quadratic()) {
            Some(_) => {
                Shortcut::PulledBack(Floats::from_slice(&self.products.adjoint(&values[..self.products.sensed.rows()])))
            }
            None => Shortcut::None,
        }
    }
}

/// Calls `put` with the index and the value of each pixel of the image.
#[inline(always)]
fn crop(Operands { data, pixels, .. }: &Operands, mut put: impl FnMut(usize, f32)) {
    let inside = data.sources.iter().zip(pixels.iter()).filter(|(source, _)| **source != OUTSIDE);
    inside.for_each(|(&source, &pixel)| put(source as usize, pixel));
}

#[inline(always)]
fn pad(data: &PatchData, gradient: &mut Floats, get: impl Fn(usize) -> f32) {
    for (&source, out) in data.sources.iter().zip(gradient.iter_mut()) {
        *out = if source == OUTSIDE { 0.0 } else { get(source as usize) };
    }
}

impl Worker<'_> {
    /// Replaces the predictions of one chain.
    fn take_residuals(&mut self, operands: &Operands, predictions: &mut [f32]) {
        self.residuals[..predictions.len()].copy_from_slice(predictions);
        operands.take_residuals(&mut self.residuals);
        predictions.copy_from_slice(&self.residuals[..predictions.len()]);
    }

    fn through_products(&mut self, chains: &mut [(Operands, &mut Floats)]) {
        let products = &self.operator.products;
        let (channels, plane) = (products.sensed.channels(), products.sensed.pixels());
        let (pixels, rows) = (channels * plane, channels * products.sensed.rows());
        let in_planes = |index: usize| if channels == 1 { index } else { index % 3 * plane + index / 3 };
        let mut images = vec![0.0; chains.len() * pixels];
        for ((operands, _), image) in chains.iter().zip(images.chunks_mut(pixels)) {
            crop(operands, |index, pixel| image[in_planes(index)] = pixel);
        }
        let pulled_back = if let [(operands, _)] = chains {
            products.apply_into(&images, &mut self.residuals[..rows]);
            operands.take_residuals(&mut self.residuals);
            products.adjoint(&self.residuals[..rows])
        } else {
            let mut data = products.apply(&images);
            chains
                .iter()
                .zip(data.chunks_mut(rows))
                .for_each(|((operands, _), data)| self.take_residuals(operands, data));
            products.adjoint(&data)
        };
        for ((operands, gradient), image) in chains.iter_mut().zip(pulled_back.chunks(pixels)) {
            pad(operands.data, gradient, |index| image[in_planes(index)]);
        }
    }

    /// One pass over the matrix serves all chains. A lane's result does not depend on the others.
    fn through_lanes(&mut self, matrix: &Matrix, chains: &mut [(Operands, &mut Floats)]) {
        let ([rows, columns], level) = (matrix.shape(), chains[0].0.level);
        if self.lanes[0].is_empty() {
            self.lanes = [columns, rows].map(|len| Floats::zeros(len * LANES));
        }
        let [images, data] = &mut self.lanes;
        images.fill(0.0);
        for (lane, (operands, _)) in chains.iter().enumerate() {
            crop(operands, |index, pixel| images[index * LANES + lane] = pixel);
        }
        dispatch!(level, simd => multiply(simd, matrix, images.lanes(), data.lanes_mut()));
        for (lane, (operands, _)) in chains.iter().enumerate() {
            self.residuals.iter_mut().zip(data.lanes()).for_each(|(residual, all)| *residual = all.0[lane]);
            operands.take_residuals(&mut self.residuals);
            self.residuals.iter().zip(data.lanes_mut()).for_each(|(residual, all)| all.0[lane] = *residual);
        }
        images.fill(0.0);
        dispatch!(level, simd => add_adjoint(simd, matrix, data.lanes(), images.lanes_mut()));
        for (lane, (operands, gradient)) in chains.iter_mut().enumerate() {
            pad(operands.data, gradient, |index| images[index * LANES + lane]);
        }
    }
}

impl PixelGradient for Worker<'_> {
    fn evaluate(&mut self, operands: Operands, gradient: &mut Floats) {
        match (&self.operator.normal, &operands.data.shortcut, operands.term) {
            (Some((plan, gains)), Shortcut::PulledBack(pulled_back), None) => {
                let image = &mut self.image[..self.operator.products.sensed.pixels()];
                crop(&operands, |index, pixel| image[index] = pixel);
                plan.filter(operands.level, image, (gains, Form::Plain), &mut self.scratch);
                pad(operands.data, gradient, |index| image[index] - pulled_back[index]);
            }
            _ => self.through_products(&mut [(operands, gradient)]),
        }
    }

    fn evaluate_together(&mut self, chains: &mut [(Operands, &mut Floats)]) {
        match &self.operator.products.sensed.sensing {
            Sensing::Matrix(matrix) => chains.chunks_mut(LANES).for_each(|chains| self.through_lanes(matrix, chains)),
            Sensing::Fourier | Sensing::Foreign(_) | Sensing::Views(_) => self.through_products(chains),
        }
    }
}

#[inline(always)]
fn multiply<S: Simd>(simd: S, matrix: &Matrix, images: &[Lanes], data: &mut [Lanes]) {
    for ((columns, values), datum) in matrix.rows().zip(data) {
        let ((columns, last_columns), (values, last_values)) = (columns.as_chunks::<4>(), values.as_chunks::<4>());
        let mut sums = [splat(simd, 0.0); 4];
        for (columns, values) in columns.iter().zip(values) {
            for k in 0..4 {
                sums[k] = images[columns[k] as usize].get(simd).mul_add(values[k], sums[k]);
            }
        }
        for (&column, &value) in last_columns.iter().zip(last_values) {
            sums[0] = images[column as usize].get(simd).mul_add(value, sums[0]);
        }
        datum.set((sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
}

#[inline(always)]
fn add_adjoint<S: Simd>(simd: S, matrix: &Matrix, data: &[Lanes], images: &mut [Lanes]) {
    for ((columns, values), datum) in matrix.rows().zip(data) {
        let datum = datum.get(simd);
        for (&column, &value) in columns.iter().zip(values) {
            let sum = &mut images[column as usize];
            sum.set(datum.mul_add(value, sum.get(simd)));
        }
    }
}
