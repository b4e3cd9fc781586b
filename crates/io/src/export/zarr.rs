//! Writing OME-Zarr 0.4, which is Zarr 2 and which every viewer reads.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::{Value, json};
use zarrs::array::{Array as Chunked, ArrayMetadata};
use zarrs::array_subset::ArraySubset;
use zarrs::filesystem::FilesystemStore;

use super::{Layout, Samples, unwritten};
use crate::sample::SampleType;
use hld_gpu_base::{Array, Error, Result};

/// Deep, down and across, for a map that is written at once.
const CHUNK: [usize; 3] = [32, 512, 512];

/// An image with one level, which is filled box by box.
pub struct ZarrImage {
    array: Chunked<FilesystemStore>,
    path: PathBuf,
    /// Among time, channel, depth, down and across.
    has_axis: [bool; 5],
    channels: usize,
}

pub(super) fn write(path: &Path, samples: Samples, shape: &[usize], layout: Layout) -> Result<()> {
    let [frames, depth, height, width, _] = layout.sides(path, shape)?;
    ZarrImage::of(path, samples.stored_as, (shape, CHUNK), layout)?.store(
        0..frames,
        [0..depth, 0..height, 0..width],
        samples,
    )
}

impl ZarrImage {
    /// For a map of this `shape`, in chunks that are so deep, high and wide.
    pub fn create(path: &Path, shape: &[usize], chunk: Option<[usize; 3]>, layout: Layout) -> Result<Self> {
        Self::of(path, SampleType::SINGLE, (shape, chunk.unwrap_or(CHUNK)), layout)
    }

    /// Fills a box of one frame.
    pub fn fill(&self, frame: usize, spans: [Range<usize>; 3], part: &Array) -> Result<()> {
        self.store(frame..frame + 1, spans, Samples::floats(part))
    }

    fn of(path: &Path, stored_as: SampleType, (shape, chunk): (&[usize], [usize; 3]), layout: Layout) -> Result<Self> {
        let [frames, depth, height, width, channels] = layout.sides(path, shape)?;
        let has_axis = [layout.is_film, channels > 1, depth > 1, true, true];
        let has_length = layout.sampling.micrometres().is_some();
        let axis = |name: &str, kind: &str, unit: Option<&str>| match unit {
            Some(unit) => json!({"name": name, "type": kind, "unit": unit}),
            None => json!({"name": name, "type": kind}),
        };
        let [z, y, x] = ["z", "y", "x"].map(|name| axis(name, "space", has_length.then_some("micrometer")));
        let axes = [axis("t", "time", layout.seconds().map(|_| "second")), axis("c", "channel", None), z, y, x];
        let in_order = |[across, down, deep]: [f64; 3], time: f64, channel: f64| {
            present(has_axis, [time, channel, deep, down, across])
        };
        let transforms = json!([
            {"type": "scale", "scale": in_order(layout.voxel(), layout.seconds().unwrap_or(1.0), 1.0)},
            {"type": "translation", "translation": in_order(layout.place(), 0.0, 0.0)},
        ]);
        let levels = json!([{"path": "0", "coordinateTransformations": transforms}]);
        let image = json!({"multiscales": [{"version": "0.4", "axes": present(has_axis, axes), "datasets": levels}]});
        let metadata = json!({
            "zarr_format": 2,
            "shape": present(has_axis, [frames, channels, depth, height, width]),
            "chunks": present(has_axis, [1, 1, chunk[0].min(depth), chunk[1].min(height), chunk[2].min(width)]),
            "dtype": stored_as.numpy(),
            "compressor": {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1, "blocksize": 0},
            "fill_value": 0,
            "order": "C",
            "filters": Value::Null,
            "dimension_separator": "/",
        });
        std::fs::create_dir_all(path.join("0")).map_err(Error::file(path))?;
        for (name, content) in [(".zgroup", &json!({"zarr_format": 2})), (".zattrs", &image), ("0/.zarray", &metadata)]
        {
            std::fs::write(path.join(name), format!("{content:#}\n")).map_err(Error::file(path.join(name)))?;
        }
        let files = Arc::new(FilesystemStore::new(path).map_err(unwritten(path))?);
        let metadata = ArrayMetadata::V2(serde_json::from_value(metadata).map_err(unwritten(path))?);
        let array = Chunked::new_with_metadata(files, "/0", metadata).map_err(unwritten(path))?;
        Ok(Self { array, path: path.into(), has_axis, channels })
    }

    fn store(&self, frames: Range<usize>, [slices, rows, columns]: [Range<usize>; 3], samples: Samples) -> Result<()> {
        let each = samples.values.chunks(samples.values.len() / frames.len());
        frames.zip(each).try_for_each(|(frame, values)| {
            let spans = [frame..frame + 1, 0..self.channels, slices.clone(), rows.clone(), columns.clone()];
            let spans = present(self.has_axis, spans.map(|span| span.start as u64..span.end as u64));
            let samples = Samples { values, ..samples };
            let bytes = samples.native(samples.planar(self.channels));
            self.array.store_array_subset(&ArraySubset::new_with_ranges(&spans), bytes).map_err(unwritten(&self.path))
        })
    }
}

fn present<T>(has_axis: [bool; 5], all: [T; 5]) -> Vec<T> {
    all.into_iter().zip(has_axis).filter(|pair| pair.1).map(|pair| pair.0).collect()
}
