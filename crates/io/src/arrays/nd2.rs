//! Nikon's ND2. The library decodes only 16-bit samples rightly, and gives no voxel size.

use std::io::Cursor;
use std::ops::Range;

use nd2::Nd2File;

use super::{Dataset, Store, require_chunk};
use crate::fault::{CUT_SHORT, Parsed, refuse, require};
use crate::original::FileKind;
use crate::sample::{Kind, SampleType};
use crate::source::Source;
use crate::stack::{Axis, Selection};
use hld_gpu_base::limits;

const THROUGH_PYTHON: &str = "read it with Python's nd2 package, and save it as TIFF";

struct Position {
    file: Nd2File,
    index: usize,
    width: usize,
}

/// `--dataset` chooses among the positions of the stage, from 1.
pub(super) fn open(source: &mut Source, selection: &Selection) -> Parsed<Dataset> {
    let mut file = match &source.path {
        Some(path) => Nd2File::open(path)?,
        None => Nd2File::open_reader(Cursor::new(source.bytes(0, source.length)?))?,
    };
    let sizes = file.sizes()?;
    let [positions, sides @ ..] =
        ["P", "T", "C", "Z", "Y", "X"].map(|axis| sizes.get(axis).map_or(1, |&side| side as u64));
    let planes = sides[..3].iter().copied().fold(positions, u64::saturating_mul);
    require!(planes <= (limits::PLANES as u64).min(source.length), "{CUT_SHORT}: it announces {planes} planes");
    let stored_as = SampleType { kind: Kind::Unsigned, bits: 16 };
    require_chunk([sides[1], sides[3], sides[4]].into_iter(), stored_as)?;
    let kind = file.summary()?.pixel_type.unwrap_or_default();
    require!(kind == "Unsigned16", "ND2 with samples of type {kind} is not supported; {THROUGH_PYTHON}");
    let frame = file.read_frame(0)?.len() as u64;
    require!(frame == sides[1] * sides[3] * sides[4], "ND2 from a colour camera is not supported; {THROUGH_PYTHON}");
    let index = match selection.dataset.as_deref().map(str::parse::<u64>) {
        None if positions == 1 => 0,
        Some(Ok(number)) if (1..=positions).contains(&number) => number as usize - 1,
        _ => refuse!("the file has {positions} positions of the stage; choose one with --dataset, from 1"),
    };
    let (outer, store) =
        (vec![Axis::Time, Axis::Channel, Axis::Depth], Position { file, index, width: sides[4] as usize });
    Ok(Dataset { kind: FileKind::Tiff(Vec::new()), ..Dataset::named(sides.into(), outer, stored_as, store)? })
}

impl Store for Position {
    fn read(&mut self, _source: &mut Source, spans: &[Range<u64>], put: &mut dyn FnMut(f64)) -> Parsed<()> {
        let [frame, channel, slice, rows, columns] =
            std::array::from_fn(|axis| spans[axis].start as usize..spans[axis].end as usize);
        let plane = self.file.read_frame_2d(self.index, frame.start, channel.start, slice.start)?;
        let rows = plane.chunks_exact(self.width).take(rows.end).skip(rows.start);
        rows.flat_map(|row| &row[columns.clone()]).for_each(|&count| put(count.into()));
        Ok(())
    }
}
