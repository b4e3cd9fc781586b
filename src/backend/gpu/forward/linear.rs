//! A linear instrument: the image is cut out of its grid, taken through the operator, and padded again.

use super::views::Planned;
use super::{Place, fft};
use crate::Matrix;
use crate::api::failure::{Result, failure};
use crate::api::sensing::{Sensed, Sensing};
use crate::backend::gpu::dispatch::Extent;
use crate::backend::gpu::kernels::{Source, shaders};
use crate::backend::gpu::layout::{GRADIENT, Op, SPARE};
use crate::backend::gpu::noise;
use crate::backend::gpu::stages::{Abilities, Stages};
use crate::model::forward::linear::Linear;
use crate::numerics::simd::CHUNK;

/// Entries of a row that one dispatch sums over.
const SLICE: u32 = 4096;

pub(super) fn has_shaders(sensing: &Sensing) -> bool {
    match sensing {
        Sensing::Fourier | Sensing::Matrix(_) | Sensing::Views(_) => true,
        Sensing::Foreign(_) => false,
    }
}

fn source() -> Source {
    Source::new(false).with(shaders!("forward/linear"))
}

/// Returns the plane of the result. Until the analysis, that of the gradient is free to hold the image.
pub(super) fn pixel_gradient(stages: &mut Stages, linear: &Linear, pixels: u32) -> Result<u32> {
    let (sides @ [height, width], slots, data_slots) = (linear.sensed.sides(), stages.slots, stages.data_slots);
    let [_, grid_height, grid_width] = stages.grid.map(|side| side as u32);
    let plane = slots / stages.space.channels;
    let for_each_channel = |stages: &mut Stages, entry, len, [source, destination]: [u32; 2]| {
        for first in (0..slots).step_by(plane) {
            let extra = [height, width, first, plane].map(|size| size as u32);
            let op = Op { source, destination, height: grid_height, width: grid_width, extra, ..Op::default() };
            stages.push(&self::source(), entry, Extent::PerChain(len), op);
        }
    };
    for_each_channel(stages, "crop", height * width, [pixels, GRADIENT]);
    match linear.sensing() {
        Sensing::Fourier => fft::through_the_spectrum(stages, sides, GRADIENT)?,
        Sensing::Matrix(matrix) => {
            let (image, data) = ((GRADIENT, slots), (SPARE[1], data_slots));
            multiply(stages, matrix, [image, data], data_slots);
            noise::take_residuals(stages, data.0, data.0);
            multiply(stages, &matrix.transposed()?, [data, image], height * width);
        }
        Sensing::Views(views) => {
            let planned = Planned::new(stages, views);
            planned.product(stages, false)?;
            noise::take_residuals(stages, SPARE[1], SPARE[1]);
            planned.product(stages, true)?;
        }
        Sensing::Foreign(_) => return Err(failure!(Unsupported, "an operator from outside has no shaders")),
    }
    for_each_channel(stages, "pad", plane, [GRADIENT, SPARE[0]]);
    Ok(SPARE[0])
}

/// [`super::product`].
pub(super) fn product(sensed: &Sensed, is_adjoint: bool, abilities: Abilities) -> Result<Option<(Stages, [Place; 2])>> {
    let [height, width] = sensed.sides();
    let mut stages =
        Stages { data_slots: sensed.rows().next_multiple_of(CHUNK), ..Stages::of_grid([1, height, width], abilities) };
    let (image, data) = ((GRADIENT, stages.slots), (SPARE[1], stages.data_slots));
    let of_data = match &sensed.sensing {
        Sensing::Fourier => fft::spectrum(&mut stages, image.0, is_adjoint)?,
        Sensing::Matrix(matrix) => {
            match is_adjoint {
                true => multiply(&mut stages, &matrix.transposed()?, [data, image], sensed.pixels()),
                false => multiply(&mut stages, matrix, [image, data], sensed.rows()),
            }
            Place::of_plane(&stages, data.0)
        }
        Sensing::Views(views) => {
            Planned::new(&mut stages, views).product(&mut stages, is_adjoint)?;
            Place::of_plane(&stages, data.0)
        }
        Sensing::Foreign(_) => return Ok(None),
    };
    let of_image = Place::of_plane(&stages, image.0);
    Ok(Some((stages, if is_adjoint { [of_data, of_image] } else { [of_image, of_data] })))
}

/// Between two planes, each with the distance from one chain to the next. It writes `len` values for each.
fn multiply(stages: &mut Stages, matrix: &Matrix, [from, to]: [(u32, usize); 2], len: usize) {
    let table =
        stages.constants(matrix.starts.iter().flat_map(|start| [(start >> 16) as f32, (start & 0xffff) as f32]));
    stages.constants(matrix.indices.iter().zip(&matrix.values).flat_map(|(&column, &value)| [column as f32, value]));
    let longest = matrix.rows().map(|(columns, _)| columns.len() as u32).fold(1, u32::max);
    for first in (0..longest).step_by(SLICE as usize) {
        let op = Op {
            source: from.0,
            destination: to.0,
            table,
            height: matrix.shape()[0] as u32,
            width: len as u32,
            extra: [from.1 as u32, to.1 as u32, first, first + SLICE],
            ..Op::default()
        };
        stages.push(&source(), "multiply_sparse", Extent::PerChain(len), op);
    }
}
