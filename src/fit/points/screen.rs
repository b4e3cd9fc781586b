//! A quick look at the highest peaks, which spares ordinary pictures the fit.

use super::scene::Scene;
use super::shape::{Place, Shape, around, minus, plus};
use crate::model::noise::level::median;

/// The data are smoothed with the largest weights of the PSF, which hold this share of its energy.
const SMOOTHING_ENERGY: f64 = 0.9;
/// The smoothed data are sampled so many times across the PSF.
const SAMPLES_ACROSS: f64 = 5.0;
/// What is level for so many widths on either side belongs to the background.
const OPENING_WIDTHS: f64 = 1.25;
/// In deviations of the smoothed noise.
const PEAK_DEVIATIONS: f64 = 6.0;
const PEAKS_JUDGED: usize = 32;
/// A peak's flank is measured where that of a point has fallen to this share of its height, and its foot at the next.
const FLANK_LEVEL: f32 = 0.55;
const FOOT_LEVEL: f32 = 0.05;
/// How much higher they may be.
const FLANK_SLACK: f32 = 0.08;
const FOOT_SLACK: f32 = 0.2;
/// Of the judged peaks, the share that must be points. Crowding spoils the others.
const LEAST_SHARE: f64 = 0.3;
/// A point is bright if it is this high, relative to the range of the background.
const BRIGHT_HEIGHT: f32 = 1.0;

/// A map with one sample for each `stride` pixels along each axis, and NaN where it is not known.
#[derive(Clone)]
struct Samples {
    sides: [usize; 2],
    values: Vec<f32>,
}

pub(super) struct Glance {
    /// Points are common enough among the peaks to try the fit.
    pub is_promising: bool,
    /// The peaks that look like points, the highest first, and those of them that tower over all else.
    pub points: Vec<Place>,
    pub bright: Vec<Place>,
    stride: usize,
    background: Samples,
}

enum Peak {
    Point,
    Extended,
    /// Holes or edges hide its shape.
    Hidden,
}

/// The offsets at which a peak is measured along one direction, and the level of a point's flank.
struct Probe {
    flank: Place,
    foot: Place,
    level: f32,
}

impl Glance {
    pub fn new(scene: &Scene, shape: &Shape) -> Self {
        let stride = ((shape.side / SAMPLES_ACROSS) as usize).max(1);
        let taps = largest_taps(scene, shape);
        let smooth = smoothed(scene, &taps, stride);

        let mut background = smooth.opened(shape.reach(OPENING_WIDTHS / stride as f64));
        let mut heights = smooth;
        heights.values.iter_mut().zip(&background.values).for_each(|(value, below)| *value -= below);
        // An opening runs along the troughs of the noise.
        let lift = median(heights.known().map(f64::from).collect()) as f32;
        heights.values.iter_mut().for_each(|value| *value -= lift);
        background.values.iter_mut().for_each(|value| *value += lift);

        let probes = probes(scene, shape, &taps, stride);
        let range = background.known().fold(f32::MIN, f32::max) - background.known().fold(f32::MAX, f32::min);
        let (mut points, mut extended, mut hidden) = (0, 0, 0);
        let (mut places, mut bright) = (Vec::new(), Vec::new());
        for (height, place) in peaks(scene, &heights, &taps, stride) {
            let is_judged = points + extended < PEAKS_JUDGED;
            match judge(&heights, place, &probes) {
                Peak::Point => {
                    points += usize::from(is_judged);
                    places.push(place.map(|i| i * stride as isize));
                    bright.extend(places.last().filter(|_| height > BRIGHT_HEIGHT * range));
                }
                Peak::Extended => extended += usize::from(is_judged),
                Peak::Hidden => hidden += 1,
            }
        }
        // Along a line a close pair is wide in its only direction, but there the fit is cheap enough to decide.
        let is_promising = (scene.space.dimensions() == 1 && extended > 0)
            || points + hidden > 0 && points as f64 >= LEAST_SHARE * (points + extended) as f64;
        Self { is_promising, points: places, bright, stride, background }
    }

    /// A rough background at a pixel, which stars have not raised, or NaN.
    pub fn background(&self, y: usize, x: usize) -> f64 {
        self.background.at([y, x].map(|along| (along / self.stride) as isize)).into()
    }
}

/// Scaled to sum 1, the largest first.
fn largest_taps(scene: &Scene, shape: &Shape) -> Vec<(Place, f32)> {
    let mut taps: Vec<_> = scene.psf.taps().filter(|tap| tap.2 > 0.0).collect();
    taps.sort_by(|a, b| b.2.total_cmp(&a.2));
    let mut energy = 0.0;
    let last = taps.iter().find(|tap| {
        energy += tap.2 * tap.2;
        energy >= SMOOTHING_ENERGY * shape.energy
    });
    // Equal weights stay together, so that a symmetric PSF stays so.
    let least = last.map_or(0.0, |tap| tap.2 * (1.0 - 1e-6));
    taps.retain(|tap| tap.2 >= least);
    let sum: f64 = taps.iter().map(|tap| tap.2).sum();
    taps.into_iter().map(|(y, x, weight)| ([y, x], (weight / sum) as f32)).collect()
}

/// The mean luminance under the taps, where at least half of their weight falls on data.
fn smoothed(scene: &Scene, taps: &[(Place, f32)], stride: usize) -> Samples {
    let [_, height, width] = scene.space.sides;
    let luminance = (0..height * width).map(|pixel| scene.value(pixel, 0) as f32);
    let pixels: Vec<[f32; 2]> =
        luminance.map(|value| if value.is_finite() { [value, 1.0] } else { [0.0; 2] }).collect();
    let sides = [height.div_ceil(stride), width.div_ceil(stride)];
    let mut values = Vec::with_capacity(sides[0] * sides[1]);
    for y in (0..height).step_by(stride) {
        let mut sums = vec![[0.0; 2]; sides[1]];
        for &([down, right], weight) in taps {
            let row = y.checked_add_signed(down).and_then(|y| pixels.chunks(width).nth(y)).unwrap_or_default();
            let skipped = right.min(0).unsigned_abs().div_ceil(stride);
            let row = row.get((skipped * stride).wrapping_add_signed(right)..).unwrap_or_default();
            for (sum, pixel) in sums.iter_mut().skip(skipped).zip(row.iter().step_by(stride)) {
                *sum = [sum[0] + weight * pixel[0], sum[1] + weight * pixel[1]];
            }
        }
        values.extend(sums.iter().map(|&[sum, seen]| if seen >= 0.5 { sum / seen } else { f32::NAN }));
    }
    Samples { sides, values }
}

/// The significant local maxima with their heights, the highest first.
fn peaks(scene: &Scene, heights: &Samples, taps: &[(Place, f32)], stride: usize) -> Vec<(f32, Place)> {
    let [_, height, width] = scene.space.sides;
    let energy: f64 = taps.iter().map(|tap| f64::from(tap.1).powi(2)).sum();
    let weight_under = |place: Place| {
        let pixels = taps.iter().map(|tap| plus(place.map(|along| along * stride as isize), tap.0).map(|i| i as usize));
        let weights = pixels.filter(|&[y, x]| y < height && x < width).map(|[y, x]| scene.weight(y * width + x, 0));
        weights.into_iter().find(|&weight| weight > 0.0).unwrap_or(0.0)
    };
    let mut peaks = Vec::new();
    for (y, row) in heights.values.chunks(heights.sides[1]).enumerate() {
        for (x, &value) in row.iter().enumerate().filter(|(_, value)| **value > 0.0) {
            let place = [y as isize, x as isize];
            let is_highest = !around(place, [1, 1]).any(|other| heights.at(other) > value);
            if is_highest && f64::from(value) * (weight_under(place) / energy).sqrt() > PEAK_DEVIATIONS {
                peaks.push((value, place));
            }
        }
    }
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    peaks
}

fn probes(scene: &Scene, shape: &Shape, taps: &[(Place, f32)], stride: usize) -> Vec<Probe> {
    let psf = scene.psf;
    let weight = |offset: Place| {
        let [y, x] = plus(offset, [psf.height / 2, psf.width / 2].map(|half| half as isize)).map(|i| i as usize);
        if y < psf.height && x < psf.width { psf.weights[y * psf.width + x] as f32 } else { 0.0 }
    };
    let response = |offset: Place| -> f32 {
        taps.iter().map(|tap| tap.1 * weight(plus(tap.0, offset.map(|along| along * stride as isize)))).sum()
    };
    let top = response([0, 0]);
    let level = |offset: Place| (response(offset) * response(minus([0, 0], offset))).max(0.0).sqrt() / top;
    let probe = |direction: Place| {
        let first_below = |limit: f32| {
            let mut offsets = (1..=psf.height.max(psf.width) as isize).map(|steps| direction.map(|i| i * steps));
            offsets.find(|&offset| level(offset) <= limit).unwrap_or(direction)
        };
        let flank = first_below(FLANK_LEVEL);
        // One step more allows for a centre between the samples.
        Probe { flank, foot: plus(first_below(FOOT_LEVEL), direction), level: level(flank) }
    };
    let directions = [[0, 1], [1, 0], [1, 1], [1, -1]];
    directions.into_iter().filter(|direction| direction[0] <= shape.unit()[0]).map(probe).collect()
}

/// A point is as narrow as the PSF in some direction, as even a close pair is, and ends in all directions but one.
fn judge(heights: &Samples, place: Place, probes: &[Probe]) -> Peak {
    let both_sides = |offset| [plus(place, offset), minus(place, offset)].map(|at| heights.at(at) / heights.at(place));
    if probes.iter().any(|probe| both_sides(probe.flank).iter().any(|level| level.is_nan())) {
        return Peak::Hidden;
    }
    let is_narrow = probes.iter().any(|probe| {
        // For a Gaussian, the geometric mean does not depend on where between the samples its centre lies.
        let [before, after] = both_sides(probe.flank).map(|level| level.max(0.0));
        (before * after).sqrt() <= probe.level + FLANK_SLACK
    });
    let raised = probes.iter().flat_map(|probe| both_sides(probe.foot)).filter(|&level| level > FOOT_SLACK).count();
    if is_narrow && raised <= 1 { Peak::Point } else { Peak::Extended }
}

impl Samples {
    fn at(&self, place: Place) -> f32 {
        let [y, x] = place.map(|along| along as usize);
        if y < self.sides[0] && x < self.sides[1] { self.values[y * self.sides[1] + x] } else { f32::NAN }
    }

    fn known(&self) -> impl Iterator<Item = f32> {
        self.values.iter().copied().filter(|value| value.is_finite())
    }

    /// The highest surface under the values that is made of level boxes. These may overhang, so a slope stays whole.
    fn opened(&self, reach: Place) -> Self {
        let pad = reach.map(|reach| 2 * reach as usize);
        let width = self.sides[1] + 2 * pad[1];
        let mut values = vec![f32::NAN; (self.sides[0] + 2 * pad[0]) * width];
        for (padded, row) in values.chunks_mut(width).skip(pad[0]).zip(self.values.chunks(self.sides[1])) {
            padded[pad[1]..][..row.len()].copy_from_slice(row);
        }
        // Each pass leaves the extreme of a box at its first corner, which the padding makes up for.
        for (span, step) in [(pad[0], width), (pad[1], 1)] {
            running(&mut values, span + 1, step, f32::min);
        }
        for (span, step) in [(pad[0], width), (pad[1], 1)] {
            running(&mut values, span + 1, step, f32::max);
        }
        let rows = values.chunks(width).take(self.sides[0]);
        Self { sides: self.sides, values: rows.flat_map(|row| &row[..self.sides[1]]).copied().collect() }
    }
}

/// Replaces each value by the extreme of the `len` that start there, `step` apart, doubling the run in each pass.
fn running(values: &mut [f32], len: usize, step: usize, extreme: impl Fn(f32, f32) -> f32) {
    let mut covered = 1;
    while covered < len {
        let shift = covered.min(len - covered);
        let ahead = values[shift * step..].to_vec();
        values.iter_mut().zip(ahead).for_each(|(value, ahead)| *value = extreme(*value, ahead));
        covered += shift;
    }
}
