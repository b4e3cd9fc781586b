//! The problem of a linear instrument, from its files.

use hld_gpu_io::matrix::Parted;

use crate::api::failure::{Result, ensure};
use crate::api::reconstruct::check_sides;
use crate::api::sensing::Sensing;
use crate::{Array, Matrix, Problem};

/// For an image of this `shape`.
pub(crate) fn of_matrix(matrix: Parted<Matrix>, data: Parted<Array>, shape: &[usize]) -> Result<Problem> {
    let (data, [rows, columns]) = (data.suit(matrix.is_complex)?, matrix.parts.shape());
    let halving = u32::from(matrix.is_complex);
    check_sides([rows >> halving, columns], data.values().len() >> halving, shape)?;
    Problem::sensed(Sensing::Matrix(matrix.parts), data, shape)
}

pub(crate) fn of_spectrum(data: Parted<Array>) -> Result<Problem> {
    ensure!(
        data.is_complex,
        Data,
        "a spectrum must be a complex .npy array, as numpy.fft.fft2 gives, but these data are real"
    );
    Ok(Problem::fourier(data.parts)?)
}
