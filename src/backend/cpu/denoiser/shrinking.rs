//! The ridge regression of each group, and the mean of its estimates. `shaders/denoiser/shrinking.wgsl` is the twin.

use fearless_simd::f32x8;
use rayon::prelude::*;

use super::window::Window;
use crate::model::matching::{GROUP_FLOATS, LEAST_NOISE_SHARE, LEAST_RIDGE, MEMBERS, Matching};
use crate::model::space;
use crate::numerics::simd::*;

/// The pixels of a strip: a row of a patch, or a part of one.
const WIDTH: usize = 8;
/// Windows whose sums are in memory together.
const WINDOWS_AT_ONCE: usize = 64;

type Strip = [f32; WIDTH];

/// One channel of an image. Its noise has the `variances`, times one factor.
#[derive(Clone, Copy)]
pub(crate) struct Channel<'a> {
    pub pilot: &'a [f32],
    pub variances: &'a [f32],
}

/// Denoises the `values`. The windows are added in one order, so the threads change no bit.
pub(crate) fn apply(
    level: Level,
    matching: &Matching,
    groups: &[f32],
    noise: f32,
    channel: Channel,
    values: &mut [f32],
) {
    let [mut changes, mut weights] = [(); 2].map(|()| vec![0.0; matching.sides.iter().product()]);
    for windows in Window::all(matching).chunks(WINDOWS_AT_ONCE) {
        let of_window = |window: &Window| {
            let mut shrinker = Shrinker::new(matching, window, channel.pilot, values);
            for reference in window.references() {
                let ridge = noise * channel.variances[reference.middle] * matching.pixels() as f32;
                let group = groups[reference.group * GROUP_FLOATS..][..GROUP_FLOATS].as_chunks().0;
                dispatch!(level, simd => shrinker.shrink(simd, reference.start, [&group[0], &group[1]], ridge));
            }
            [shrinker.changes, shrinker.weights]
        };
        for (window, [own_changes, own_weights]) in
            windows.iter().zip(windows.par_iter().map(of_window).collect::<Vec<_>>())
        {
            window.add(&own_changes, &mut changes);
            window.add(&own_weights, &mut weights);
        }
    }
    values.iter_mut().zip(changes.iter().zip(&weights)).for_each(|(value, (change, weight))| *value += change / weight);
}

/// The arrays of one window.
struct Shrinker {
    pilot: Vec<f32>,
    values: Vec<f32>,
    changes: Vec<f32>,
    weights: Vec<f32>,
    /// From a patch to each of its candidates.
    ways: Vec<isize>,
    /// Where each strip of a patch starts, and 1 for each of its pixels that belongs to the patch.
    strips: Vec<(usize, Strip)>,
    /// Each strip of each member.
    gathered: Vec<[Strip; MEMBERS]>,
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> f32x8<S> {
    f32x8::load_array_ref(simd, &values[at..at + WIDTH].as_chunks().0[0])
}

#[inline(always)]
fn add<S: Simd>(sums: &mut [f32], at: usize, factor: f32, values: f32x8<S>) {
    let sum = values.mul_add(factor, load(values.simd, sums, at));
    sum.store_array(&mut sums[at..at + WIDTH].as_chunks_mut().0[0]);
}

impl Shrinker {
    fn new(matching: &Matching, window: &Window, pilot: &[f32], values: &[f32]) -> Self {
        let ([depth, height, width], middle) = (matching.patch, window.space.index(matching.reach) as isize);
        let strip = |[z, y, part]: [usize; 3]| {
            (window.space.index([z, y, part * WIDTH]), std::array::from_fn(|x| f32::from(part * WIDTH + x < width)))
        };
        let strips: Vec<_> = space::places([0..depth, 0..height, 0..width.div_ceil(WIDTH)]).map(strip).collect();
        let way = |place| window.space.index(place) as isize - middle;
        Self {
            pilot: window.read(pilot),
            values: window.read(values),
            changes: window.zeros(),
            weights: window.zeros(),
            ways: space::places(matching.candidates().map(|side| 0..side)).map(way).collect(),
            gathered: vec![[[0.0; WIDTH]; MEMBERS]; strips.len()],
            strips,
        }
    }

    /// For the patch at `start`. The combinations are affine, so that patch is taken off all members, which spares digits.
    #[inline(always)]
    fn shrink<S: Simd>(&mut self, simd: S, start: usize, [numbers, roots]: [&[f32; MEMBERS]; 2], ridge: f32) {
        let starts = numbers.map(|number| start.wrapping_add_signed(self.ways[number as usize]));
        for (&(offset, mask), gathered) in self.strips.iter().zip(&mut self.gathered) {
            let (own, mask) = (load(simd, &self.pilot, start + offset), load(simd, &mask, 0));
            for (strip, first) in gathered.iter_mut().zip(starts) {
                ((load(simd, &self.pilot, first + offset) - own) * mask).store_array(strip);
            }
        }
        let mut matrix = gram(simd, &self.gathered);
        let weights = regress(simd, &mut matrix, Vector::load_array_ref(simd, roots), ridge);
        for &(offset, mask) in &self.strips {
            let (own, mask) = (load(simd, &self.values, start + offset), load(simd, &mask, 0));
            for first in (0..MEMBERS).step_by(WIDTH) {
                let mut sums = [f32x8::splat(simd, 0.0); WIDTH];
                for (row, other) in matrix.iter().zip(starts) {
                    let strip = load(simd, &self.values, other + offset) - own;
                    for (k, sum) in sums.iter_mut().enumerate() {
                        *sum = strip.mul_add(row.0[first + k], *sum);
                    }
                }
                for (k, sum) in sums.into_iter().enumerate() {
                    add(&mut self.changes, starts[first + k] + offset, -1.0, sum * mask);
                    add(&mut self.weights, starts[first + k] + offset, weights[first + k], mask);
                }
            }
        }
    }
}

/// `XᵀX`.
#[inline(always)]
fn gram<S: Simd>(simd: S, gathered: &[[Strip; MEMBERS]]) -> [Lanes; MEMBERS] {
    let mut matrix = [Lanes::default(); MEMBERS];
    for row in 0..MEMBERS {
        for first in (row / WIDTH * WIDTH..MEMBERS).step_by(WIDTH) {
            let mut sums = [f32x8::splat(simd, 0.0); WIDTH];
            for strips in gathered {
                let own = load(simd, &strips[row], 0);
                for (k, sum) in sums.iter_mut().enumerate() {
                    *sum = load(simd, &strips[first + k], 0).mul_add(own, *sum);
                }
            }
            // Three rounds of pairing turn eight vectors into the vector of their totals.
            for count in [4, 2, 1] {
                for k in 0..count {
                    sums[k] = sums[2 * k].unzip_low(sums[2 * k + 1]) + sums[2 * k].unzip_high(sums[2 * k + 1]);
                }
            }
            for (column, total) in (first..).zip(sums[0].to_array()) {
                (matrix[row].0[column], matrix[column].0[row]) = (total, total);
            }
        }
    }
    matrix
}

/// Turns `XᵀX` into what is taken off the members: row `l` has the multiple of member `l` for each, times that one's
/// weight. Returns those weights.
#[inline(always)]
fn regress<S: Simd>(simd: S, matrix: &mut [Lanes; MEMBERS], roots: Vector<S>, ridge: f32) -> [f32; MEMBERS] {
    let (r, lanes) = (roots.to_array(), Vector::load_array_ref(simd, &std::array::from_fn(|lane| lane as f32)));
    let trace: f32 = (0..MEMBERS).map(|k| matrix[k].0[k] * r[k] * r[k]).sum();
    let (zero, one, scale) = (splat(simd, 0.0), splat(simd, 1.0), (ridge + LEAST_RIDGE * trace).recip());
    for (k, row) in matrix.iter_mut().enumerate() {
        row.set(row.get(simd).mul_add(roots * (r[k] * scale), lanes.simd_eq(k as f32).select(one, zero)));
    }
    // Gauss-Jordan elimination in place. A positive matrix needs no pivoting.
    for k in 0..MEMBERS {
        let is_pivot = lanes.simd_eq(k as f32);
        let pivot = is_pivot.select(one, matrix[k].get(simd)) * matrix[k].0[k].recip();
        for row in matrix.iter_mut() {
            row.set(pivot.mul_add(-row.0[k], is_pivot.select(zero, row.get(simd))));
        }
        matrix[k].set(pivot);
    }
    let mut pulled = zero;
    for (row, root) in matrix.iter().zip(r) {
        pulled = row.get(simd).mul_add(root, pulled);
    }
    let (shares, mut passed) = ((pulled * -total(pulled * roots).recip()).to_array(), zero);
    for (k, row) in matrix.iter_mut().enumerate() {
        let projected = pulled.mul_add(shares[k], row.get(simd));
        let kept = lanes.simd_eq(k as f32).select(one, zero) - projected;
        passed = kept.mul_add(kept, passed);
        row.set(projected);
    }
    let over_root = roots / passed.mul_add(LEAST_NOISE_SHARE.recip(), one);
    for (row, root) in matrix.iter_mut().zip(r) {
        row.set(row.get(simd) * over_root * root);
    }
    (over_root * roots).to_array()
}
