//! MRC and CCP4 maps, with their sections, rows and columns in the order of the file.

use mrc::{FileEndian, Header};

use super::Dataset;
use super::plain::Plain;
use crate::fault::{CUT_SHORT, Parsed, refuse, require};
use crate::original::{FileKind, MrcSpace};
use crate::sample::{Kind, SampleType, decimal};
use crate::sampling::{Measure, PixelSize, Sampling};
use crate::source::Source;
use crate::stack::Axis;

pub(super) fn open(source: &mut Source) -> Parsed<Dataset> {
    let header = Header::decode_from_bytes(source.bytes(0, 1024)?.as_slice().try_into()?);
    let (kind, bits) = match header.mode {
        0 if header.detect_imod().is_some_and(|imod| !imod.bytes_are_signed) => (Kind::Unsigned, 8),
        0 => (Kind::Signed, 8),
        1 => (Kind::Signed, 16),
        2 => (Kind::Float, 32),
        6 => (Kind::Unsigned, 16),
        12 => (Kind::Float, 16),
        mode => refuse!("MRC of mode {mode} is not supported; save it as float32"),
    };
    require!([header.nx, header.ny, header.nz].iter().all(|&side| side > 0) && header.nsymbt >= 0, "{CUT_SHORT}");
    // Space group 0 is a stack of images, and those over 400 are stacks of volumes.
    let is_stack_of_volumes = header.ispg > 400 && header.mz > 0 && header.nz % header.mz == 0;
    let depth = if is_stack_of_volumes { header.mz } else { header.nz };
    let shape = [header.nz / depth, depth, header.ny, header.nx].map(|side| side as u64).to_vec();
    let (stored_as, big_endian) = (SampleType { kind, bits }, header.detect_endian() == FileEndian::BigEndian);
    let store = Plain::new(source, header.data_offset() as u64, (&shape, false), stored_as, big_endian)?;

    let axes = [header.mapc, header.mapr, header.maps].map(|axis| (axis as usize).wrapping_sub(1));
    let axes = if (0..3).all(|axis| axes.contains(&axis)) { axes } else { [0, 1, 2] };
    // The cell is in Ångström.
    let [across, down, deep] = axes.map(|axis| decimal(1e-4 * header.voxel_size()[axis]));
    let size = |sides| PixelSize::new(sides, Measure::Micrometres);
    let finite = |numbers: [f32; 3]| numbers.map(|number| if number.is_finite() { number } else { 0.0 });
    let space =
        MrcSpace { start: header.nstart(), origin: finite(header.origin), angles: finite(header.cell_angles()), axes };
    Ok(Dataset {
        is_named: header.ispg != 0,
        kind: FileKind::Mrc(space),
        sampling: Sampling::new(size([across, down]), size([deep; 2])),
        ..Dataset::named(shape, vec![Axis::Time, Axis::Depth], stored_as, store)?
    })
}
