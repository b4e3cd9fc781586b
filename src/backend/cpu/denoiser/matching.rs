//! Finds the members of each group. `shaders/denoiser/matching.wgsl` is the twin.

use rayon::prelude::*;

use super::window::{Reference, Window};
use crate::model::matching::{GROUP_FLOATS, MEMBERS, Matching, NEARNESS, RAMP};
use crate::model::space::{self, Space};
use crate::numerics::simd::*;

/// The distance of a candidate that lies outside the image.
const FAR: f32 = 1e30;
/// Rows of candidates that are compared at once, which hides the latency of their sums.
const TOGETHER: usize = 4;

/// The noise has `noise` times the `variances`. The distances are summed over the channels of the `pilot`.
pub(crate) fn apply(
    level: Level,
    matching: &Matching,
    pilot: &[Floats],
    (noise, variances): (f32, &[f32]),
    groups: &mut [f32],
) {
    let of_window = |window: &Window| {
        let mut searcher = Searcher::new(matching, window, pilot);
        let of_pixel = NEARNESS * noise * searcher.offsets.len() as f32;
        let mut found = Vec::new();
        for reference in window.references() {
            let bound =
                dispatch!(level, simd => searcher.measure(simd, &reference, of_pixel * variances[reference.middle]));
            found.push((reference.group, searcher.select(bound)));
        }
        found
    };
    for (number, group) in Window::all(matching).par_iter().map(of_window).collect::<Vec<_>>().into_iter().flatten() {
        groups[number * GROUP_FLOATS..][..GROUP_FLOATS].copy_from_slice(&group);
    }
}

/// Up to a vector of candidates that lie side by side.
#[derive(Clone, Copy)]
struct Run {
    /// The index of the first in the window, and its number.
    start: usize,
    number: usize,
    len: usize,
}

struct Searcher<'a> {
    matching: &'a Matching,
    window: &'a Window,
    /// One channel of the window after another, and in them each value of a patch.
    pixels: Vec<f32>,
    offsets: Vec<usize>,
    /// The length of the way to each candidate.
    ways: Vec<f32>,
    runs: Vec<Run>,
    distances: Vec<Lanes>,
    nearest: Vec<u64>,
}

impl<'a> Searcher<'a> {
    fn new(matching: &'a Matching, window: &'a Window, pilot: &[Floats]) -> Self {
        let pixels: Vec<f32> = pilot.iter().flat_map(|channel| window.read(channel)).collect();
        let of_channel = |first| {
            space::places(matching.patch.map(|side| 0..side)).map(move |place| first + window.space.index(place))
        };
        let offsets = (0..pixels.len()).step_by(pixels.len() / pilot.len()).flat_map(of_channel).collect();
        let way = |place: [usize; 3]| {
            ((0..3).map(|axis| place[axis].abs_diff(matching.reach[axis]).pow(2)).sum::<usize>() as f32).sqrt()
        };
        let ways = space::places(matching.candidates().map(|side| 0..side)).map(way).chain([0.0; LANES]).collect();
        Self { matching, window, pixels, offsets, ways, runs: Vec::new(), distances: Vec::new(), nearest: Vec::new() }
    }

    fn list_runs(&mut self, reference: &Reference) {
        let Matching { reach, .. } = *self.matching;
        let [slices, rows, columns] = [0, 1, 2].map(|axis| {
            let (before, after) = (reference.corner[axis], self.matching.last(axis) - reference.corner[axis]);
            reach[axis] - before.min(reach[axis])..reach[axis] + after.min(reach[axis]) + 1
        });
        let candidates = Space { sides: self.matching.candidates(), channels: 1 };
        self.runs.clear();
        for z in slices {
            for y in rows.clone() {
                for x in columns.clone().step_by(LANES) {
                    let start = reference.start + self.window.space.index([z, y, x]) - self.window.space.index(reach);
                    self.runs.push(Run { start, number: candidates.index([z, y, x]), len: LANES.min(columns.end - x) });
                }
            }
        }
        self.runs.resize(self.runs.len().next_multiple_of(TOGETHER), Run { start: 0, number: 0, len: 0 });
    }

    /// Finds every distance, and returns one within which more than [`MEMBERS`] candidates lie.
    #[inline(always)]
    fn measure<S: Simd>(&mut self, simd: S, reference: &Reference, of_the_way: f32) -> f32 {
        self.list_runs(reference);
        self.distances.clear();
        let load =
            |values: &[f32], at: usize| -> [f32; LANES] { values[at..at + LANES].try_into().unwrap_or_default() };
        let lanes = Vector::load_array_ref(simd, &std::array::from_fn(|lane| lane as f32));
        let mut least = [splat(simd, FAR); 2];
        for runs in self.runs.as_chunks::<TOGETHER>().0 {
            let mut sums = [splat(simd, 0.0); TOGETHER];
            for &offset in &self.offsets {
                let pixels = &self.pixels[offset..];
                let own = splat(simd, pixels[reference.start]);
                for (sum, run) in sums.iter_mut().zip(runs) {
                    let difference = Vector::load_array_ref(simd, &load(pixels, run.start)) - own;
                    *sum = difference.mul_add(difference, *sum);
                }
            }
            for (k, (sum, run)) in sums.into_iter().zip(runs).enumerate() {
                let distances = Vector::load_array_ref(simd, &load(&self.ways, run.number)).mul_add(of_the_way, sum);
                let distances = lanes.simd_lt(run.len as f32).select(distances, splat(simd, FAR));
                least[k / 2] = least[k / 2].min(distances);
                self.distances.push(Lanes(distances.to_array()));
            }
        }
        let mut least = [least[0].to_array(), least[1].to_array()];
        *least.as_flattened_mut().select_nth_unstable_by(MEMBERS, f32::total_cmp).1
    }

    fn select(&mut self, bound: f32) -> [f32; GROUP_FLOATS] {
        self.nearest.clear();
        for (run, distances) in self.runs.iter().zip(&self.distances) {
            if distances.0.iter().fold(false, |any, &distance| any | (distance <= bound)) {
                let near = (run.number..).zip(&distances.0[..run.len]).filter(|(_, distance)| **distance <= bound);
                // Positive floats have the order of their bits.
                self.nearest.extend(near.map(|(number, distance)| u64::from(distance.to_bits()) << 32 | number as u64));
            }
        }
        self.nearest.sort_unstable();
        let distance = |key: u64| f32::from_bits((key >> 32) as u32);
        let cut = self.nearest.get(MEMBERS).map_or(FAR, |&key| distance(key));
        // A place that no candidate takes has the patch itself, with no weight.
        let mut group = [[(self.matching.candidates().iter().product::<usize>() / 2) as f32; MEMBERS], [0.0; MEMBERS]];
        for (member, &key) in self.nearest.iter().take(MEMBERS).enumerate() {
            group[0][member] = key as u32 as f32;
            group[1][member] = ((cut - distance(key)) / (RAMP * cut)).min(1.0).sqrt();
        }
        bytemuck::cast(group)
    }
}
