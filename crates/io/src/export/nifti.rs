//! Writing NIfTI-1. The maps of a NIfTI input have both of its transforms.

use std::path::Path;

use ndarray::ArrayViewD;
use nifti::writer::WriterOptions;
use nifti::{NiftiHeader, NiftiType};

use super::{Layout, Samples, unwritten};
use crate::original::{FileKind, NiftiSpace};
use crate::sample::Kind;
use hld_gpu_base::{Error, Result};

pub(super) fn write(path: &Path, samples: Samples, sides: [usize; 5], layout: Layout) -> Result<()> {
    let [frames, depth, height, width, channels] = sides;
    if sides.iter().any(|&side| side > i16::MAX as usize) {
        return Err(Error::Data(format!("{}: NIfTI takes no side over {}", path.display(), i16::MAX)));
    }
    let mut shape = vec![channels, frames, depth, height, width];
    while shape.len() > 2 && shape[0] == 1 {
        shape.remove(0);
    }
    let NiftiSpace { qform_code, sform_code, quaternion, offset, rows, pixdim, units } = match layout.kind() {
        Some(FileKind::Nifti(space)) => moved(space, layout),
        _ => upright(layout),
    };
    let ([quatern_b, quatern_c, quatern_d], [quatern_x, quatern_y, quatern_z]) = (quaternion, offset);
    let ([srow_x, srow_y, srow_z], pixdim) =
        (rows, std::array::from_fn(|axis| pixdim.get(axis).copied().unwrap_or(1.0)));
    let header = NiftiHeader {
        qform_code,
        sform_code,
        quatern_b,
        quatern_c,
        quatern_d,
        quatern_x,
        quatern_y,
        quatern_z,
        srow_x,
        srow_y,
        srow_z,
        pixdim,
        xyzt_units: units,
        ..NiftiHeader::default()
    };
    let (options, bytes) =
        (WriterOptions::new(path).reference_header(&header), samples.native(samples.planar(channels)));
    match (samples.stored_as.kind, samples.size()) {
        (Kind::Unsigned, 1) => write_as::<u8>(&options, &shape, bytes, NiftiType::Uint8),
        (Kind::Signed, 1) => write_as::<u8>(&options, &shape, bytes, NiftiType::Int8),
        (Kind::Unsigned, 2) => write_as::<u16>(&options, &shape, bytes, NiftiType::Uint16),
        (Kind::Signed, 2) => write_as::<u16>(&options, &shape, bytes, NiftiType::Int16),
        (Kind::Unsigned, 4) => write_as::<u32>(&options, &shape, bytes, NiftiType::Uint32),
        (Kind::Signed, 4) => write_as::<u32>(&options, &shape, bytes, NiftiType::Int32),
        (Kind::Float, 4) => write_as::<u32>(&options, &shape, bytes, NiftiType::Float32),
        (Kind::Unsigned, _) => write_as::<u64>(&options, &shape, bytes, NiftiType::Uint64),
        (Kind::Signed, _) => write_as::<u64>(&options, &shape, bytes, NiftiType::Int64),
        (Kind::Float, _) => write_as::<u64>(&options, &shape, bytes, NiftiType::Float64),
    }
    .map_err(unwritten(path))
}

/// `T` has the size of the type.
fn write_as<T: bytemuck::Pod>(
    options: &WriterOptions,
    shape: &[usize],
    bytes: Vec<u8>,
    kind: NiftiType,
) -> nifti::Result<()> {
    let values: Vec<T> = bytemuck::pod_collect_to_vec(&bytes);
    drop(bytes);
    let array = ArrayViewD::from_shape(shape, &values).expect("the sides are those of the values");
    options.write_nifti_with_type(&array.t(), kind)
}

/// The input's space, for the voxels of the `layout`.
fn moved(space: &NiftiSpace, layout: Layout) -> NiftiSpace {
    let (start, steps) = (layout.start().map(|own| own as f32), layout.steps().map(|own| own as f32));
    let [b, c, d] = space.quaternion;
    let a = (1.0 - b * b - c * c - d * d).max(0.0).sqrt();
    let rotation = [
        [a * a + b * b - c * c - d * d, 2.0 * (b * c - a * d), 2.0 * (b * d + a * c)],
        [2.0 * (b * c + a * d), a * a + c * c - b * b - d * d, 2.0 * (c * d - a * b)],
        [2.0 * (b * d - a * c), 2.0 * (c * d + a * b), a * a + d * d - b * b - c * c],
    ];
    // The first of `pixdim` is the handedness.
    let [hand, across, down, deep, time] = space.pixdim;
    let sides = [across, down, if hand < 0.0 { -deep } else { deep }];
    let along = |row: [f32; 3]| (0..3).map(|axis| row[axis] * start[axis]).sum::<f32>();
    NiftiSpace {
        offset: [0, 1, 2].map(|row| space.offset[row] + along([0, 1, 2].map(|axis| rotation[row][axis] * sides[axis]))),
        rows: space.rows.map(|[x, y, z, offset]| [x * steps[0], y * steps[1], z * steps[2], offset + along([x, y, z])]),
        pixdim: [hand, across * steps[0], down * steps[1], deep, time],
        ..*space
    }
}

/// For any other input: the axes of the array, in millimetres if they have a length.
fn upright(layout: Layout) -> NiftiSpace {
    let has_length = layout.sampling.micrometres().is_some();
    let in_unit = |lengths: [f64; 3]| lengths.map(|own| if has_length { 1e-3 * own } else { own } as f32);
    let ([across, down, deep], offset @ [x, y, z]) = (in_unit(layout.voxel()), in_unit(layout.place()));
    NiftiSpace {
        qform_code: 0,
        sform_code: 2,
        quaternion: [0.0; 3],
        offset,
        rows: [[across, 0.0, 0.0, x], [0.0, down, 0.0, y], [0.0, 0.0, deep, z]],
        pixdim: [1.0, across, down, deep, layout.seconds().unwrap_or(1.0) as f32],
        units: 2 * u8::from(has_length) + 8 * u8::from(layout.seconds().is_some()),
    }
}
