//! The problems of a linear instrument.

use std::sync::Arc;

use super::failure::{self, ensure};
use super::limits;
use super::problem::Measurement;
use super::sensing::{Sensed, Sensing};
use crate::{Array, Matrix, Problem, Result, Task};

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
        let pixels = pixels_of(shape)?;
        ensure!(
            pixels <= limits::MATRIX_SIDE,
            Data,
            "the image has {pixels} pixels; the limit is {}",
            limits::MATRIX_SIDE
        );
        let values = data.values();
        ensure!(!values.iter().any(|v| v.is_infinite()), Data, "the data have infinite values; make them NaN");
        ensure!(values.iter().any(|v| !v.is_nan()), Data, "nothing was measured: every datum is NaN");
        let measurement = Measurement::Linear(Arc::new(Sensed { sensing, shape: shape.to_vec(), data }));
        Ok(Self::new(Task::Reconstruct, Array::zeros(shape), measurement))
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
