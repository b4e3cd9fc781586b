//! The problems of a linear instrument.

use std::sync::Arc;

use super::failure::{self, ensure};
use super::limits;
use super::problem::Measurement;
use super::sensing::{Sensed, Sensing};
use super::views::{Findings, Views};
use crate::{Array, Matrix, Problem, Result, Task};

/// Keeps the noise of every datum finite.
const LEAST_WEIGHT: f32 = 1e-8;

impl Problem {
    /// The real image whose unitary Fourier transform was measured in part.
    ///
    /// `spectrum` has shape `[height, width, 2]` or `[n, 2]`: the real and the imaginary part of each frequency, with
    /// frequency 0 first, and NaN where not measured. The noise deviation is that of each part.
    pub fn fourier(mut spectrum: Array) -> Result<Self> {
        let Some((2, shape)) = spectrum.shape().split_last().map(|(&parts, shape)| (parts, shape.to_vec())) else {
            return Err(crate::Error::Data("a spectrum has its real and imaginary parts along its last axis".into()));
        };
        for parts in spectrum.values_mut().chunks_mut(2).filter(|parts| parts.iter().any(|part| part.is_nan())) {
            parts.fill(f32::NAN);
        }
        Ok(Self::sensed(Sensing::Fourier, spectrum, &shape)?)
    }

    /// The image of this `shape`, `[height, width]` or `[n]`, of which `matrix` has made the `data`.
    ///
    /// The data may have any shape, with one value for each row. NaN values are not measured.
    pub fn reconstruct(matrix: Matrix, data: Array, shape: &[usize]) -> Result<Self> {
        check_sides(matrix.shape(), data.values().len(), shape)?;
        Ok(Self::sensed(Sensing::Matrix(matrix), data, shape)?)
    }

    pub(crate) fn sensed(sensing: Sensing, data: Array, shape: &[usize]) -> failure::Result<Self> {
        pixels_of(shape)?;
        Self::of_sensed(Sensed { sensing, shape: shape.to_vec(), data, weights: None })
    }

    /// Of an image with this `shape`. `precisions` are those of the data, on any scale.
    pub(crate) fn of_views(
        mut views: Views,
        (data, mut precisions): (Array, Option<Vec<f32>>),
        shape: &[usize],
    ) -> failure::Result<Self> {
        if let Some(precisions) = &mut precisions {
            precisions.iter_mut().zip(data.values()).filter(|pair| pair.1.is_nan()).for_each(|pair| *pair.0 = 0.0);
            let most = precisions.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
            precisions.iter_mut().for_each(|own| *own = (*own / most).max(LEAST_WEIGHT));
            views.findings.sigma = views.findings.sigma.map(|sigma| sigma / f64::from(most).sqrt());
        }
        Self::of_sensed(Sensed {
            sensing: Sensing::Views(Box::new(views)),
            shape: shape.to_vec(),
            data,
            weights: precisions,
        })
    }

    /// Of its instrument, if that has views.
    pub(crate) fn findings(&self) -> Option<&Findings> {
        let Measurement::Linear(sensed) = &self.measurement else { return None };
        Some(&sensed.views()?.findings)
    }

    fn of_sensed(sensed: Sensed) -> failure::Result<Self> {
        let (pixels, data) = (sensed.pixels(), &sensed.data);
        ensure!(
            pixels <= limits::MATRIX_SIDE,
            Data,
            "the image has {pixels} pixels; the limit is {}",
            limits::MATRIX_SIDE
        );
        let values = data.values();
        ensure!(!values.iter().any(|v| v.is_infinite()), Data, "the data have infinite values; make them NaN");
        ensure!(values.iter().any(|v| !v.is_nan()), Data, "nothing was measured: every datum is NaN");
        let mut shape = sensed.shape.clone();
        shape[0] >>= u32::from(sensed.is_complex());
        Ok(Self::new(Task::Reconstruct, Array::zeros(&shape), Measurement::Linear(Arc::new(sensed))))
    }
}

fn pixels_of(shape: &[usize]) -> failure::Result<usize> {
    ensure!(
        matches!(shape, [_] | [_, _]) && !shape.contains(&0),
        Data,
        "a reconstruction is a grey image (height, width) or a signal (n), not {shape:?}"
    );
    Ok(shape.iter().copied().fold(1, usize::saturating_mul))
}

/// Whether an operator of so many rows and columns leads from an image of this `shape` to the data that are `given`.
pub(crate) fn check_sides([rows, columns]: [usize; 2], given: usize, shape: &[usize]) -> failure::Result<()> {
    let pixels = pixels_of(shape)?;
    let hint = if (rows, columns) == (pixels, given) { "; it may be transposed" } else { "" };
    ensure!(
        columns == pixels,
        Data,
        "the operator has {columns} columns, but {SHAPE} {shape:?} has {pixels} pixels{hint}"
    );
    ensure!(rows == given, Data, "the operator has {rows} rows, but there are {given} data");
    Ok(())
}
