//! Files that hold one array with any number of axes, of which any box can be read by itself.

mod hdf5;
mod mrc;
mod nd2;
mod nifti;
pub(super) mod npz;
pub(super) mod plain;
mod zarr;

use std::ops::Range;

use super::crop::Window;
use super::fault::{Parsed, quoted, refuse, require};
use super::original::FileKind;
use super::raster::{Extent, Raster};
use super::sample::{SampleType, narrow};
use super::sampling::Sampling;
use super::source::{Instrument, Source};
use super::stack::{Axis, Joining, Selection, Stack};
use hld_gpu_base::limits;

/// The most that is unpacked at once, since a lack of memory inside a library ends the process.
const MOST_CHUNK_BYTES: u64 = 1 << 29;
const MOST_LISTED: usize = 8;

/// Gives the values of a box.
pub(super) trait Store {
    /// Calls `put` with each, the last axis fastest.
    fn read(&mut self, source: &mut Source, spans: &[Range<u64>], put: &mut dyn FnMut(f64)) -> Parsed<()>;

    /// How many steps along an axis are best read together.
    fn chunk(&self, _axis: usize) -> u64 {
        1
    }
}

pub(super) struct Dataset {
    /// Slowest first: an axis for each of the `outer` ones, then rows unless it is a signal, columns, and any colours.
    shape: Vec<u64>,
    outer: Vec<Axis>,
    has_colours: bool,
    /// Whether the file says what the outer axes are.
    is_named: bool,
    stored_as: SampleType,
    store: Box<dyn Store>,
    kind: FileKind,
    sampling: Sampling,
    seconds: Option<f64>,
    notes: Vec<String>,
}

impl Dataset {
    pub fn open(source: &mut Source, format: Instrument, selection: &Selection) -> Parsed<Self> {
        match format {
            Instrument::Hdf5 => hdf5::open(source, selection),
            Instrument::Mrc => mrc::open(source),
            Instrument::Nd2 => nd2::open(source, selection),
            Instrument::Nifti => nifti::open(source),
            Instrument::Zarr => zarr::open(source, selection),
        }
    }

    fn named(shape: Vec<u64>, outer: Vec<Axis>, stored_as: SampleType, store: impl Store + 'static) -> Parsed<Self> {
        require!(!shape.is_empty() && !shape.contains(&0), "the array has no pixels");
        let (planes, most) = (shape[..outer.len()].iter().copied().fold(1, u64::saturating_mul), limits::PLANES);
        require!(planes <= most as u64, "the array has {planes} planes; the limit is {most}");
        require!(shape.iter().all(|&side| side <= i32::MAX as u64), "the array has the impossible shape {shape:?}");
        let (has_colours, store) = (shape.len() > outer.len() + 2, Box::new(store));
        let (kind, sampling, seconds, notes) = Default::default();
        Ok(Self { shape, outer, has_colours, is_named: true, stored_as, store, kind, sampling, seconds, notes })
    }

    /// A last axis of 1 or 3 is colour, the one before the rows is depth, and one more is time.
    pub fn unnamed(
        shape: Vec<u64>,
        stored_as: SampleType,
        store: impl Store + 'static,
        selection: &Selection,
    ) -> Parsed<Self> {
        let has_colours = shape.len() > 2 && matches!(shape.last(), Some(1 | 3));
        let sides = &shape[..shape.len().saturating_sub(2 + usize::from(has_colours))];
        let long = sides.iter().filter(|&&side| side > 1).count();
        require!(long <= 2, "shape {shape:?} has more axes than time, depth and an image; save one channel by itself");
        let is_rgba = matches!(shape[..], [_, _, 4]) && selection.joining != Joining::Always;
        require!(!is_rgba, "shape {shape:?} may be colours or a stack; drop the fourth colour, or add --volume");
        // Axes of length 1 count for nothing under any name.
        let mut names = [Axis::Time, Axis::Depth].into_iter().skip(2 - long);
        let name = |&side: &u64| if side > 1 { names.next() } else { None }.unwrap_or(Axis::Channel);
        let outer = sides.iter().map(name).collect();
        Ok(Self { is_named: long == 2, ..Self::named(shape, outer, stored_as, store)? })
    }

    pub fn stack(&self) -> Stack {
        let axes = self.outer.iter().zip(&self.shape).rev().filter(|(_, side)| **side > 1);
        let axes: Vec<_> = axes.map(|(&axis, &side)| (axis, side as usize)).collect();
        let stack = Stack::described(axes.iter().map(|axis| axis.1).product(), axes, self.is_named);
        stack.of_volumes(self.is_named)
    }

    /// Down and across.
    pub fn sides(&self) -> [usize; 2] {
        match self.shape[self.outer.len()..] {
            [height, width, ..] => [height as usize, width as usize],
            ref line => [1, line[0] as usize],
        }
    }

    pub fn channels(&self) -> usize {
        if self.has_colours { self.shape[self.shape.len() - 1] as usize } else { 1 }
    }

    pub fn is_signal(&self) -> bool {
        self.shape.len() == 1
    }

    /// The `window` of some `pages`, which follow each other along one axis.
    pub fn decode(mut self, source: &mut Source, pages: &[usize], window: &Window) -> Parsed<Raster> {
        let ([slices, height, width], channels) = (window.sides(), self.channels());
        let extent = Extent::new(height as u64, width as u64)?.stacked(slices)?;
        let mut raster = Raster::new(extent, channels > 1, false, 1, self.stored_as)?;
        let [mut first, mut last] = [window.spans[0].start, window.spans[0].end - 1].map(|at| pages[at] as u64);
        let mut spans = Vec::new();
        for side in self.shape[..self.outer.len()].iter().rev() {
            spans.insert(0, first % side..last % side + 1);
            (first, last) = (first / side, last / side);
        }
        let in_plane = window.spans[1 + usize::from(self.is_signal())..].iter();
        spans.extend(in_plane.map(|span| span.start as u64..span.end as u64));
        spans.extend(self.has_colours.then_some(0..channels as u64));

        let (full_scale, mut values) = (raster.full_scale, raster.values.iter_mut());
        let mut put = |value: f64| values.next().into_iter().for_each(|own| *own = narrow(value / full_scale));
        let axis = spans[..self.outer.len()].iter().position(|span| span.end > span.start + 1).unwrap_or(0);
        let (Range { mut start, end }, step) = (spans[axis].clone(), self.store.chunk(axis).max(1));
        while start < end {
            let next = if self.outer.is_empty() { end } else { end.min((start / step + 1).saturating_mul(step)) };
            spans[axis] = start..next;
            self.store.read(source, &spans, &mut put)?;
            start = next;
        }
        require!(values.next().is_none(), "the file holds fewer values than it announces");
        if self.is_signal() {
            raster.shape = vec![width];
        }
        (raster.slices, raster.sampling, raster.notes) = (slices, self.sampling, self.notes);
        (raster.kind, raster.seconds) =
            (self.kind, self.seconds.filter(|seconds| seconds.is_normal() && *seconds > 0.0));
        Ok(raster)
    }
}

/// The name and the shape of an array.
type Listed = (String, Vec<u64>);

/// The `wanted` one of a file's arrays. Without a wish, the only one, or the only image.
fn choose(arrays: &[Listed], wanted: Option<&str>) -> Parsed<usize> {
    let all = |is_fit: &dyn Fn(&Listed) -> bool| -> Vec<usize> {
        (0..arrays.len()).filter(|&at| is_fit(&arrays[at])).collect()
    };
    let found = match wanted {
        Some(name) => all(&|own| own.0.trim_matches('/') == name.trim_matches('/')),
        None if arrays.len() == 1 => vec![0],
        None => all(&|own| own.1.iter().filter(|&&side| side > 1).count() > 1),
    };
    let listed = arrays.iter().take(MOST_LISTED).map(|(name, shape)| format!("{} {shape:?}", quoted(name)));
    let listed = listed.chain((arrays.len() > MOST_LISTED).then(|| "…".into())).collect::<Vec<_>>().join(", ");
    match (&found[..], wanted) {
        ([only], _) => Ok(*only),
        _ if arrays.is_empty() => refuse!("the file holds no array of numbers"),
        (_, Some(name)) => refuse!("the file has no array {}; it has {listed}", quoted(name)),
        (_, None) => refuse!("the file has several arrays; choose one with --dataset: {listed}"),
    }
}

fn require_chunk(sides: impl Iterator<Item = u64>, stored_as: SampleType) -> Parsed<()> {
    let bytes = sides.fold(u64::from(stored_as.bits.div_ceil(8)), u64::saturating_mul);
    require!(bytes <= MOST_CHUNK_BYTES, "its chunks have {} MiB; the limit is {}", bytes >> 20, MOST_CHUNK_BYTES >> 20);
    // This takes no page, and fails where the library's own request would abort.
    require!(Vec::<u8>::new().try_reserve(3 * bytes as usize).is_ok(), "there is not enough memory for its chunks");
    Ok(())
}
