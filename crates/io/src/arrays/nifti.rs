//! NIfTI-1. The array has the axes of the file in reverse, so that `i` runs across.

use nifti::{Endianness, NiftiHeader, NiftiType};

use super::Dataset;
use super::plain::Plain;
use crate::fault::{CUT_SHORT, Parsed, refuse, require};
use crate::original::{FileKind, NiftiSpace};
use crate::sample::{Kind, SampleType, decimal};
use crate::sampling::{PixelSize, Sampling};
use crate::source::Source;
use crate::stack::Axis;

const HEADER_BYTES: u64 = 348;

pub(super) fn open(source: &mut Source) -> Parsed<Dataset> {
    let header = NiftiHeader::from_reader(&source.bytes(0, HEADER_BYTES)?[..])?;
    let (kind, bits, colours) = match header.data_type()? {
        NiftiType::Uint8 => (Kind::Unsigned, 8, None),
        NiftiType::Uint16 => (Kind::Unsigned, 16, None),
        NiftiType::Uint32 => (Kind::Unsigned, 32, None),
        NiftiType::Uint64 => (Kind::Unsigned, 64, None),
        NiftiType::Int8 => (Kind::Signed, 8, None),
        NiftiType::Int16 => (Kind::Signed, 16, None),
        NiftiType::Int32 => (Kind::Signed, 32, None),
        NiftiType::Int64 => (Kind::Signed, 64, None),
        NiftiType::Float32 => (Kind::Float, 32, None),
        NiftiType::Float64 => (Kind::Float, 64, None),
        NiftiType::Rgb24 => (Kind::Unsigned, 8, Some(3)),
        other => refuse!("NIfTI of type {other:?} is not supported; save it as float32"),
    };
    let mut sides: Vec<u64> = header.dim()?.iter().map(|&side| side.into()).collect();
    require!(sides.iter().skip(5).all(|&side| side == 1), "it has more axes than space, time and channels");
    sides.resize(5, 1);
    let shape: Vec<u64> = sides.into_iter().rev().chain(colours).collect();
    require!(header.vox_offset >= HEADER_BYTES as f32, "{CUT_SHORT}");
    let (stored_as, big_endian) = (SampleType { kind, bits }, header.endianness == Endianness::Big);
    let mut store = Plain::new(source, header.vox_offset as u64, (&shape, false), stored_as, big_endian)?;
    // A slope of 0 or NaN stands for no scaling.
    let finite = |number: f32| if number.is_finite() { number } else { 0.0 };
    let line = [header.scl_slope, header.scl_inter].map(|own| f64::from(finite(own)));
    let is_scaled = line[0] != 0.0 && line != [1.0, 0.0] && colours.is_none();
    if is_scaled {
        store.line = line;
    }
    let meant = if is_scaled { SampleType::SINGLE } else { stored_as };

    let pixdim = std::array::from_fn(|axis| finite(header.pixdim[axis]));
    let unit = ["", "m", "mm", "um"].get(usize::from(header.xyzt_units & 7)).unwrap_or(&"");
    let size = |axes: [usize; 2]| PixelSize::in_unit(axes.map(|axis| decimal(pixdim[axis].abs())), unit);
    let seconds = [(8, 1.0), (16, 1e-3), (24, 1e-6)].into_iter().find(|unit| unit.0 == header.xyzt_units & 56);
    let space = NiftiSpace {
        qform_code: header.qform_code,
        sform_code: header.sform_code,
        quaternion: [header.quatern_b, header.quatern_c, header.quatern_d].map(finite),
        offset: [header.quatern_x, header.quatern_y, header.quatern_z].map(finite),
        rows: [header.srow_x, header.srow_y, header.srow_z].map(|row| row.map(finite)),
        pixdim,
        units: header.xyzt_units,
    };
    Ok(Dataset {
        kind: FileKind::Nifti(space),
        sampling: Sampling::new(size([1, 2]), size([3, 3])),
        seconds: seconds.map(|(_, seconds)| seconds * decimal(pixdim[4])),
        ..Dataset::named(shape, vec![Axis::Channel, Axis::Time, Axis::Depth], meant, store)?
    })
}
