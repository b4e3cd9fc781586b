//! How data are cut into parts with a run each: the frames of a film, and the pieces of what is larger than the memory.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::api::failure::{Result, ensure};
use crate::api::problem::Measurement;
use crate::api::{limits, shape};
use crate::io::Window;
use crate::run::memory::budget;
use crate::{Problem, Settings};

/// For each value of the maps. A run keeps 65 in memory, and a whole one needs some more to work in. A piece leaves its
/// chains as much again.
const BYTES_OF_A_WHOLE: u64 = 80;
const BYTES_OF_A_PIECE: u64 = 130;
/// A map that is not Zarr is put together in memory, and then encoded.
const BYTES_OF_A_MAP: u64 = 12;
/// The program itself, and the chunks that it reads and writes.
const BESIDE_THE_RUN: u64 = 28 << 20;
/// Larger pieces would save little.
const MOST_VALUES: u64 = 1 << 25;
/// Cores and overlaps are multiples of this, which is also the reach of the finer levels of a basis.
const STEP: usize = 8;
/// The overlap holds the PSF as far as so many of its widths.
const WIDTHS: f64 = 4.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Cut {
    /// If it is a film.
    pub(crate) frames: Option<usize>,
    /// Those of each frame, if it is cut.
    pub(crate) pieces: Option<Pieces>,
    /// Whether the frames are the slices of a scan, so that their axis is depth.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_stack: bool,
}

/// All are in the data's voxels: deep, down and across.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pieces {
    pub sides: [usize; 3],
    pub core: [usize; 3],
    overlap: [usize; 3],
}

impl Pieces {
    /// Whether maps of so many `values` need pieces.
    pub fn are_needed(values: u64, memory: Option<u64>) -> bool {
        values > limits::PIXELS as u64 || values.saturating_mul(BYTES_OF_A_WHOLE) > budget(memory)
    }

    /// What is left of `memory` for the run of a piece.
    pub fn memory(memory: Option<u64>) -> Option<u64> {
        memory.map(|bytes| bytes.saturating_sub(BESIDE_THE_RUN).max(bytes / 2))
    }

    /// Small windows, spread over data with these `sides`, which show their PSF and their camera.
    pub fn probes(sides: [usize; 3]) -> Vec<[Range<usize>; 3]> {
        let most = if sides[0] > 1 { [8, 32, 32] } else { [1, 96, 96] };
        let span = |probe: usize, axis: usize| {
            let (len, share) = (sides[axis].min(most[axis]), (probe * [1, 3, 5][axis] + axis) % 8);
            let start = (sides[axis] - len) * (2 * share + 1) / 16;
            start..start + len
        };
        (0..8).map(|probe| [0, 1, 2].map(|axis| span(probe, axis))).collect()
    }

    /// For data with these `sides`, of which the `probe` is a part.
    pub fn plan(sides: [usize; 3], probe: &Problem, settings: &Settings, memory: Option<u64>) -> Result<Self> {
        ensure!(
            settings.boundary == crate::Boundary::Unknown,
            Setting,
            "data that are larger than {MEMORY} have no periodic {BOUNDARY}"
        );
        let is_plain = probe.labels.iter().all(|labels| !labels.is_drawn()) && probe.sources.is_none();
        ensure!(is_plain, Setting, "{REGIONS} and {SOURCES} need the data in {MEMORY}; raise that, or {CROP} them");
        let upscale = probe.upscale();
        let widths = match &probe.measurement {
            Measurement::Blur(psf) => {
                ensure!(
                    psf.doubt.is_none(),
                    Setting,
                    "a PSF is fitted only to data that fit {MEMORY}; fit it to a {CROP} first"
                );
                psf.whole.as_deref().unwrap_or(psf).widths()
            }
            _ => [0.0; 3],
        };
        let overlap = [0, 1, 2].map(|axis| {
            let reach = WIDTHS * widths[axis] / if axis == 0 { 1.0 } else { upscale as f64 };
            (reach.ceil() as usize).max(1).next_multiple_of(STEP)
        });
        let each = (upscale * upscale * if shape::is_colour(probe.shape()) { 3 } else { 1 }) as u64;
        let most = (budget(Self::memory(memory)) / BYTES_OF_A_PIECE).min(MOST_VALUES) / each;
        let mut pieces = Self { sides, core: sides, overlap };
        let size = |own: &Self| {
            (0..3).map(|axis| sides[axis].min(own.core[axis] + 2 * overlap[axis]) as u64).fold(1, u64::saturating_mul)
        };
        while size(&pieces) > most {
            let axis = (0..3).max_by_key(|&axis| pieces.core[axis] / overlap[axis]).unwrap_or(0);
            let (core, count) = (pieces.core[axis], pieces.counts()[axis]);
            ensure!(core > overlap[axis], Setting, "not even a piece of the data fits {MEMORY}; raise it");
            pieces.core[axis] =
                sides[axis].div_ceil(count + count.div_ceil(16)).next_multiple_of(STEP).min((core - 1) / STEP * STEP);
        }
        Ok(pieces)
    }

    fn counts(&self) -> [usize; 3] {
        [0, 1, 2].map(|axis| self.sides[axis].div_ceil(self.core[axis].max(1)))
    }

    pub fn count(&self) -> usize {
        self.counts().into_iter().fold(1, usize::saturating_mul)
    }

    fn spans(&self, piece: usize, margin: [usize; 3]) -> [Range<usize>; 3] {
        let [_, down, across] = self.counts();
        let place = [piece / across / down, piece / across % down, piece % across];
        [0, 1, 2].map(|axis| {
            let start = place[axis] * self.core[axis];
            start.saturating_sub(margin[axis])..self.sides[axis].min(start + self.core[axis] + margin[axis])
        })
    }

    /// What a piece keeps.
    pub fn core_of(&self, piece: usize) -> [Range<usize>; 3] {
        self.spans(piece, [0; 3])
    }

    /// What it reads.
    pub fn window_of(&self, piece: usize) -> [Range<usize>; 3] {
        self.spans(piece, self.overlap)
    }

    /// Its core within its window, in maps that are so many times `finer`.
    pub(super) fn kept(&self, piece: usize, finer: usize) -> Window {
        let (core, window) = (self.core_of(piece), self.window_of(piece));
        let within = [0, 1, 2].map(|axis| core[axis].start - window[axis].start..core[axis].end - window[axis].start);
        Window { whole: finer_spans(window, finer).map(|span| span.len()), spans: finer_spans(within, finer) }
    }

    pub(super) fn middle(&self) -> usize {
        self.counts().into_iter().fold(0, |piece, count| piece * count + (count - 1) / 2)
    }
}

pub(super) fn finer_spans([slices, rows, columns]: [Range<usize>; 3], finer: usize) -> [Range<usize>; 3] {
    [slices, rows.start * finer..rows.end * finer, columns.start * finer..columns.end * finer]
}

impl Cut {
    /// The number of parts. The pieces of a frame follow each other.
    pub fn count(&self) -> usize {
        self.frames.unwrap_or(1).saturating_mul(self.in_a_frame())
    }

    /// The frames, if their axis is time.
    pub(crate) fn film(&self) -> Option<usize> {
        self.frames.filter(|_| !self.is_stack)
    }

    pub(crate) fn in_a_frame(&self) -> usize {
        self.pieces.as_ref().map_or(1, Pieces::count)
    }

    /// What a part reads of its frame, unless that is all of it.
    pub fn window_of(&self, part: usize) -> Option<[Range<usize>; 3]> {
        self.pieces.as_ref().map(|pieces| pieces.window_of(part % pieces.count()))
    }

    /// For a message.
    pub(crate) fn name_of(&self, part: usize) -> String {
        let frame = self
            .frames
            .map(|_| format!("{} {}", if self.is_stack { "slice" } else { "frame" }, part / self.in_a_frame() + 1));
        let piece = self.pieces.as_ref().map(|pieces| {
            let spans = pieces.core_of(part % pieces.count()).map(|span| format!("{}:{}", span.start, span.end));
            format!("piece {}", spans[usize::from(pieces.sides[0] == 1)..].join(","))
        });
        frame.into_iter().chain(piece).collect::<Vec<_>>().join(", ")
    }

    /// Refuses what no result in parts can have. The `first` part shows the others.
    pub(crate) fn admit(&self, first: &Problem, settings: &Settings, is_zarr: bool, memory: Option<u64>) -> Result<()> {
        let cause = match self.frames {
            Some(_) if self.is_stack => "a stack of slices",
            Some(_) => "a film",
            None => "data that are larger than the memory",
        };
        ensure!(settings.save_draws == 0, Setting, "{SAVE_DRAWS} is not for {cause}; run one part by itself");
        let count = self.count();
        ensure!(count <= limits::PLANES, Data, "the data make {count} parts; the limit is {}", limits::PLANES);
        let voxels = |sides: &[usize]| sides.iter().map(|&side| side as f64).product::<f64>();
        let share = self
            .pieces
            .as_ref()
            .map_or(1.0, |own| voxels(&own.sides) / voxels(&own.window_of(0).map(|span| span.len())));
        let values = voxels(first.shape()) * share * self.frames.unwrap_or(1) as f64;
        let fits = values <= limits::PIXELS as f64 && values * BYTES_OF_A_MAP as f64 <= budget(memory) as f64;
        ensure!(
            is_zarr || fits,
            Setting,
            "maps of {values:.0} values are too large to write whole; add {FORMAT} zarr, or {CROP} the data"
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::cases;

    #[test]
    fn pieces_cover_the_data_once_and_fit_the_memory() {
        let probe = cases::deconvolve(&[40, 40], &crate::Psf::gaussian(3.0).unwrap());
        for sides in [[1, 3001, 777], [70, 300, 210]] {
            let pieces = Pieces::plan(sides, &probe, &Settings::default(), Some(80 << 20)).unwrap();
            let size = |spans: [Range<usize>; 3]| spans.map(|span| span.len()).iter().product::<usize>();
            let all = 0..pieces.count();
            assert_eq!(
                all.clone().map(|piece| size(pieces.core_of(piece))).sum::<usize>(),
                sides.iter().product::<usize>()
            );
            let largest = all.map(|piece| size(pieces.window_of(piece))).max().unwrap() as u64 * BYTES_OF_A_PIECE;
            assert!((26 << 20..=52 << 20).contains(&largest) && pieces.overlap == [8, 16, 16], "{pieces:?}");
        }
    }
}
