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

/// With three axes, the data are those of coils.
pub(crate) fn of_spectrum(data: Parted<Array>, coils: Option<Parted<Array>>) -> Result<Problem> {
    ensure!(
        data.is_complex,
        Data,
        "a spectrum must be a complex .npy array, as numpy.fft.fft2 gives, but these data are real"
    );
    if data.parts.shape().len() < 4 {
        ensure!(coils.is_none(), Data, "{COILS} needs data of shape (coils, height, width)");
        return Ok(Problem::fourier(data.parts)?);
    }
    let in_parts = |Parted { parts, is_complex }: Parted<Array>| match is_complex {
        true => Ok(parts),
        false => Array::new(&[parts.shape(), &[2]].concat(), parts.values().iter().flat_map(|&re| [re, 0.0]).collect()),
    };
    Problem::try_coils(&data.parts, coils.map(in_parts).transpose()?.as_ref())
}
