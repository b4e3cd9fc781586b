//! Zarr 2 and 3: a plain array, or the finest level of an OME-Zarr image.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use serde_json::Value;
use zarrs::array::{Array, DataType};
use zarrs::array_subset::ArraySubset;
use zarrs::filesystem::FilesystemStore;
use zarrs::group::Group;

use super::{Dataset, Store, choose, require_chunk};
use crate::fault::{Parsed, quoted, refuse, require};
use crate::original::FileKind;
use crate::sample::{Kind, SampleType, word};
use crate::sampling::{PixelSize, Sampling};
use crate::source::{Source, is_zarr};
use crate::stack::{Axis, Selection};

/// How deep the search for arrays goes: to the images of a plate's wells.
const DEEPEST: usize = 3;

type Files = Arc<FilesystemStore>;

struct Chunks {
    array: Array<FilesystemStore>,
    stored_as: SampleType,
    chunk: Vec<u64>,
}

pub(super) fn open(source: &mut Source, selection: &Selection) -> Parsed<Dataset> {
    let Some(root) = source.path.clone() else { refuse!("a Zarr store is a folder") };
    let files = Arc::new(FilesystemStore::new(&root)?);
    let wanted = selection.dataset.as_deref().map(|name| name.trim_matches('/'));
    let is_node = |name: &&str| !name.contains("..") && is_zarr(&root.join(name));
    let name = match wanted.or(Some("")).filter(is_node) {
        Some(name) if is_array(&root.join(name)) || multiscale(&files, name).is_some() => name.to_owned(),
        _ => {
            let mut arrays = Vec::new();
            list(&files, (&root, ""), 0, &mut arrays)?;
            arrays.swap_remove(choose(&arrays, wanted)?).0
        }
    };
    // A level of an image has the axes and the voxel that its parent gives it.
    let (parent, level) = name.rsplit_once('/').unwrap_or(("", &name));
    let (image, group, level) = match multiscale(&files, &name) {
        Some(image) => (image, name.as_str(), None),
        None => (multiscale(&files, parent).unwrap_or_default(), parent, Some(level)),
    };
    let is_level = |own: &&Value| level.is_none_or(|level| own["path"] == level);
    let dataset = image["datasets"].as_array().and_then(|levels| levels.iter().find(is_level));
    let level = dataset.and_then(|own| own["path"].as_str()).or(level).unwrap_or_default();
    require!(!level.contains(".."), "the path {} leaves the store", quoted(level));
    let chunks = Chunks::open(&files, &format!("{group}/{level}"))?;
    let (shape, stored_as) = (chunks.array.shape().to_vec(), chunks.stored_as);
    match dataset {
        Some(dataset) => of_image(chunks, &image, dataset),
        None => {
            Ok(Dataset { kind: FileKind::Zarr([0.0; 3]), ..Dataset::unnamed(shape, stored_as, chunks, selection)? })
        }
    }
}

fn is_array(folder: &Path) -> bool {
    let says_so = |text: Vec<u8>| serde_json::from_slice(&text).is_ok_and(|own: Value| own["node_type"] == "array");
    folder.join(".zarray").exists() || std::fs::read(folder.join("zarr.json")).is_ok_and(says_so)
}

fn node(name: &str) -> String {
    format!("/{}", name.trim_matches('/'))
}

fn multiscale(files: &Files, name: &str) -> Option<Value> {
    let attributes = Value::Object(Group::open(files.clone(), &node(name)).ok()?.attributes().clone());
    attributes.get("ome").unwrap_or(&attributes)["multiscales"].get(0).cloned()
}

/// Adds the images and the plain arrays below a group.
fn list(files: &Files, (root, name): (&Path, &str), depth: usize, found: &mut Vec<(String, Vec<u64>)>) -> Parsed<()> {
    // Damaged metadata are an error, and not an empty group.
    Group::open(files.clone(), &node(name))?;
    let mut members: Vec<_> = root.join(name).read_dir()?.flatten().filter(|entry| is_zarr(&entry.path())).collect();
    members.sort_by_key(std::fs::DirEntry::file_name);
    for member in members {
        let name = format!("{name}/{}", member.file_name().display()).trim_start_matches('/').to_owned();
        let finest = multiscale(files, &name)
            .map(|image| format!("{name}/{}", image["datasets"][0]["path"].as_str().unwrap_or("")));
        match Chunks::open(files, finest.as_ref().unwrap_or(&name)) {
            Ok(chunks) => found.push((name, chunks.array.shape().to_vec())),
            Err(_) if is_array(&member.path()) || depth == DEEPEST => {}
            Err(_) => list(files, (root, &name), depth + 1, found)?,
        }
    }
    Ok(())
}

fn of_image(chunks: Chunks, image: &Value, dataset: &Value) -> Parsed<Dataset> {
    let (shape, stored_as) = (chunks.array.shape().to_vec(), chunks.stored_as);
    // Versions before 0.3 name no axes, and 0.3 has only their names.
    let usual = Vec::from_iter(["t", "c", "z", "y", "x"].map(Value::from));
    let axes = image["axes"].as_array().unwrap_or(&usual);
    require!(axes.len() == shape.len() && shape.len() > 1, "it names {} axes, but has shape {shape:?}", axes.len());
    let outer = |axis: &Value| {
        let name = axis["name"].as_str().or(axis.as_str()).unwrap_or_default();
        match axis["type"].as_str() {
            Some("time") => Ok(Axis::Time),
            Some("channel") => Ok(Axis::Channel),
            Some("space") => Ok(Axis::Depth),
            _ => name.parse().ok().and_then(Axis::of_letter).ok_or(name.to_owned()),
        }
    };
    let outer = match axes[..axes.len() - 2].iter().map(outer).collect::<Result<Vec<_>, _>>() {
        Ok(outer) => outer,
        Err(name) => refuse!("its axis {} is neither time, channel nor depth", quoted(&name)),
    };

    let (mut scale, mut shift) = (vec![1.0; axes.len()], vec![0.0; axes.len()]);
    for step in [dataset, image].into_iter().filter_map(|own| own["coordinateTransformations"].as_array()).flatten() {
        for axis in 0..axes.len() {
            let factor = step["scale"][axis].as_f64().unwrap_or(1.0);
            scale[axis] *= factor;
            shift[axis] = shift[axis] * factor + step["translation"][axis].as_f64().unwrap_or(0.0);
        }
    }
    let unit = |axis: usize| axes[axis]["unit"].as_str().unwrap_or_default();
    let size = |axis: usize| PixelSize::in_unit([scale[axis]; 2], unit(axis));
    let place = |name: Axis| outer.iter().position(|axis| *axis == name);
    let spatial = [Some(axes.len() - 1), Some(axes.len() - 2), place(Axis::Depth)];
    let [across, down, deep] = spatial.map(|axis| axis.and_then(size));
    let pixel = across.zip(down).map(|(across, down)| PixelSize { sides: [across.sides[0], down.sides[0]], ..across });
    let corner = spatial.map(|axis| axis.and_then(|axis| Some(shift[axis] / scale[axis] * size(axis)?.sides[0])));
    let seconds = place(Axis::Time).and_then(|axis| {
        let units = [("millisecond", 1e-3), ("second", 1.0), ("minute", 60.0), ("hour", 3600.0)];
        units.into_iter().find(|own| own.0 == unit(axis)).map(|own| own.1 * scale[axis])
    });
    Ok(Dataset {
        kind: FileKind::Zarr(corner.map(|own| own.filter(|own| own.is_finite()).unwrap_or(0.0))),
        sampling: Sampling::new(pixel, deep),
        seconds,
        ..Dataset::named(shape, outer, stored_as, chunks)?
    })
}

impl Chunks {
    fn open(files: &Files, name: &str) -> Parsed<Self> {
        let array = Array::open(files.clone(), &node(name))?;
        let kind = match array.data_type() {
            DataType::Bool | DataType::UInt8 | DataType::UInt16 | DataType::UInt32 | DataType::UInt64 => Kind::Unsigned,
            DataType::Int8 | DataType::Int16 | DataType::Int32 | DataType::Int64 => Kind::Signed,
            DataType::Float16 | DataType::Float32 | DataType::Float64 => Kind::Float,
            other => refuse!("the array has type {other}, which is not a real number"),
        };
        let bits =
            if *array.data_type() == DataType::Bool { 1 } else { 8 * array.data_type().fixed_size().unwrap_or(1) };
        require!(!array.shape().is_empty() && !array.shape().contains(&0), "the array has no pixels");
        let first = array.chunk_shape(&vec![0; array.dimensionality()])?;
        let chunk: Vec<u64> = first.iter().map(|side| side.get()).collect();
        Ok(Self { array, stored_as: SampleType { kind, bits: bits as u32 }, chunk })
    }
}

impl Store for Chunks {
    fn read(&mut self, _source: &mut Source, spans: &[Range<u64>], put: &mut dyn FnMut(f64)) -> Parsed<()> {
        use zarrs::array::ArrayShardedExt;
        let inner = self.array.inner_chunk_shape().map(|sides| sides.iter().map(|side| side.get()).collect());
        require_chunk(inner.unwrap_or_else(|| self.chunk.clone()).into_iter(), self.stored_as)?;
        require_chunk(spans.iter().map(|span| span.end - span.start), self.stored_as)?;
        let bytes = self.array.retrieve_array_subset(&ArraySubset::new_with_ranges(spans))?.into_fixed()?;
        let samples = bytes.chunks_exact(self.stored_as.bits.div_ceil(8) as usize);
        samples.for_each(|sample| put(self.stored_as.number(word(sample, cfg!(target_endian = "big")))));
        Ok(())
    }

    fn chunk(&self, axis: usize) -> u64 {
        self.chunk[axis]
    }
}
