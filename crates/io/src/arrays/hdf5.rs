//! One array of an HDF5 file. Links to other files are not followed.

use std::collections::HashSet;
use std::ops::Range;

use hdf5_reader::{Datatype, H5Type, Hdf5File, OpenOptions, SliceInfo, SliceInfoElem};

use super::{Dataset, MOST_CHUNK_BYTES, Store, choose, require_chunk};
use crate::fault::{Parsed, refuse, require};
use crate::sample::{Kind, SampleType, decimal};
use crate::sampling::Sampling;
use crate::source::Source;
use crate::stack::Selection;

/// With more groups and arrays, the one to read must be named.
const MOST_MEMBERS: usize = 10_000;

struct Array(hdf5_reader::Dataset, SampleType);

pub(super) fn open(source: &mut Source, selection: &Selection) -> Parsed<Dataset> {
    let options = OpenOptions::default().with_chunk_cache_bytes(0).with_max_chunk_bytes(MOST_CHUNK_BYTES as usize);
    let file = match &source.path {
        Some(path) => Hdf5File::open_with_options(path, options)?,
        None => Hdf5File::from_vec_with_options(source.bytes(0, source.length)?, options)?,
    };
    let array = match selection.dataset.as_deref().map(|name| file.dataset(name)) {
        Some(Ok(array)) => array,
        Some(Err(_)) | None => {
            let arrays = list(&file)?;
            file.dataset(&arrays[choose(&arrays, selection.dataset.as_deref())?].0)?
        }
    };
    let Some(stored_as) = sample_type(array.dtype()) else {
        refuse!("the array does not hold integers or real floats")
    };
    require_chunk(array.chunks().into_iter().flatten().take(array.ndim()).map(u64::from), stored_as)?;
    // Fiji's plugin and ilastik write this, deep, down and across.
    let voxel = array.attribute("element_size_um").ok().and_then(|sides| {
        let of_singles = || Some(sides.read_1d::<f32>().ok()?.into_iter().map(decimal).collect());
        sides.read_1d::<f64>().ok().or_else(of_singles)
    });
    let sampling = Sampling::of_voxel(&voxel.unwrap_or_default());
    Ok(Dataset { sampling, ..Dataset::unnamed(array.shape().to_vec(), stored_as, Array(array, stored_as), selection)? })
}

fn sample_type(datatype: &Datatype) -> Option<SampleType> {
    let (kind, size) = match *datatype {
        Datatype::FixedPoint { size: size @ (1 | 2 | 4 | 8), signed: true, .. } => (Kind::Signed, size),
        Datatype::FixedPoint { size: size @ (1 | 2 | 4 | 8), signed: false, .. } => (Kind::Unsigned, size),
        Datatype::FloatingPoint { size: size @ (4 | 8), .. } => (Kind::Float, size),
        _ => return None,
    };
    SampleType::new(kind, 8 * u64::from(size))
}

/// The paths and the shapes of the arrays of numbers.
fn list(file: &Hdf5File) -> Parsed<Vec<(String, Vec<u64>)>> {
    let (mut open, mut seen, mut arrays) = (vec![(String::new(), file.root_group()?)], HashSet::new(), Vec::new());
    while let Some((path, group)) = open.pop() {
        // Groups may hold each other.
        if !seen.insert(group.address()) {
            continue;
        }
        let (groups, members) = group.members()?;
        let numeric = members.iter().filter(|array| sample_type(array.dtype()).is_some() && array.ndim() > 0);
        arrays.extend(numeric.map(|array| (format!("{path}{}", array.name()), array.shape().to_vec())));
        open.extend(groups.into_iter().map(|group| (format!("{path}{}/", group.name()), group)));
        require!(
            seen.len() + arrays.len() <= MOST_MEMBERS,
            "it has over {MOST_MEMBERS} members; name one with --dataset"
        );
    }
    arrays.sort();
    Ok(arrays)
}

impl Array {
    fn read_as<T: H5Type + Copy>(&self, part: &SliceInfo, widen: fn(T) -> f64, put: &mut dyn FnMut(f64)) -> Parsed<()> {
        self.0.read_slice::<T>(part)?.iter().for_each(|&value| put(widen(value)));
        Ok(())
    }
}

impl Store for Array {
    fn read(&mut self, _source: &mut Source, spans: &[Range<u64>], put: &mut dyn FnMut(f64)) -> Parsed<()> {
        require_chunk(spans.iter().map(|span| span.end - span.start), self.1)?;
        let slice = |&Range { start, end }: &Range<u64>| SliceInfoElem::Slice { start, end, step: 1 };
        let part = &SliceInfo { selections: spans.iter().map(slice).collect() };
        match (self.1.kind, self.1.bits) {
            (Kind::Unsigned, 8) => self.read_as::<u8>(part, f64::from, put),
            (Kind::Unsigned, 16) => self.read_as::<u16>(part, f64::from, put),
            (Kind::Unsigned, 32) => self.read_as::<u32>(part, f64::from, put),
            (Kind::Unsigned, _) => self.read_as(part, |value: u64| value as f64, put),
            (Kind::Signed, 8) => self.read_as::<i8>(part, f64::from, put),
            (Kind::Signed, 16) => self.read_as::<i16>(part, f64::from, put),
            (Kind::Signed, 32) => self.read_as::<i32>(part, f64::from, put),
            (Kind::Signed, _) => self.read_as(part, |value: i64| value as f64, put),
            (Kind::Float, 32) => self.read_as::<f32>(part, f64::from, put),
            (Kind::Float, _) => self.read_as::<f64>(part, f64::from, put),
        }
    }

    fn chunk(&self, axis: usize) -> u64 {
        self.0.chunks().and_then(|sides| sides.get(axis).copied()).map_or(1, u64::from)
    }
}
