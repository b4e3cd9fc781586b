//! How far one frame shows the scene from where another does.
//!
//! The peak of their correlation gives whole pixels, and Gauss-Newton steps the rest. Both frames are seen through a
//! Gaussian, which can be centred anywhere and passes as much noise wherever that is.

use std::f64::consts::PI;

use crate::api::views::Step;
use crate::backend::cpu::forward::views::Kernels;
use crate::model::fill;
use crate::model::forward::linear::fourier::Transform;
use crate::model::space::Space;

/// The deviation of that Gaussian, and its reach.
const WIDTH: f64 = 1.0;
const REACH: usize = 4;
/// What is wider than this says little of the place, and is alike in many scenes.
const BACKGROUND: usize = 6;
const STEPS: usize = 40;
const SETTLED: f64 = 1e-3;
/// Unrelated frames reach about 5 standard errors at their best offset.
const LEAST_SCORE: f64 = 6.0;
/// The least correlation of two frames of one scene, apart from their noise.
const LEAST_LIKENESS: f64 = 0.5;

/// A grey frame, without its background.
pub(super) struct Detail<'a> {
    values: Vec<f32>,
    /// As the data have them.
    levels: Vec<f32>,
    is_seen: Vec<bool>,
    sides: [usize; 2],
    variance: f64,
    kernels: &'a Kernels,
}

/// What two frames have in common at some offset.
pub(super) struct Overlap {
    /// Whether their detail is alike by more than chance.
    pub is_found: bool,
    /// Whether it is as alike as their noise allows.
    pub is_one_scene: bool,
    /// How much brighter the second is, in deviations of the noise.
    pub brighter: f64,
}

impl<'a> Detail<'a> {
    /// Of the mean over the channels of an `image`, whose noise has this typical `variance`.
    pub fn new(image: &[f32], space: &Space, variance: f64, kernels: &'a Kernels) -> Self {
        let is_seen = image.chunks(space.channels).map(|pixel| pixel.iter().any(|value| !value.is_nan())).collect();
        let mut filled = image.to_vec();
        fill::fill_holes(&mut filled, space);
        let levels: Vec<f32> =
            filled.chunks(space.channels).map(|pixel| pixel.iter().sum::<f32>() / pixel.len() as f32).collect();
        let mut values = levels.clone();
        fill::smooth(&mut values, &Space { channels: 1, ..*space }, BACKGROUND);
        values.iter_mut().zip(&levels).for_each(|(own, level)| *own = level - *own);
        Self { values, levels, is_seen, sides: [space.sides[1], space.sides[2]], variance, kernels }
    }

    /// Through the Gaussian, at each pixel plus the `offset`.
    fn smoothed(&self, offset: [f64; 2]) -> Vec<f32> {
        let along = |axis: usize| {
            let (first, mut taps, mut origin) = (offset[axis].round() - REACH as f64, [1; 2], [0; 2]);
            let tap = |at: usize| {
                (-0.5 * ((first + at as f64 - offset[axis]) / WIDTH).powi(2)).exp() / WIDTH / (2.0 * PI).sqrt()
            };
            (taps[axis], origin[axis]) = (2 * REACH + 1, first as i32);
            Step::filter(self.sides, (taps, (0..=2 * REACH).map(|at| tap(at) as f32).collect()), [1; 2], origin)
        };
        self.kernels.through(&vec![along(0), along(1)], false, &self.values)
    }

    /// The pixels of this frame that the `other` shows too, away from the edges, and where it does.
    fn common(&self, other: &Self, offset: [f64; 2]) -> Vec<[usize; 2]> {
        let ([height, width], by) = (self.sides, offset.map(|own| own.round() as isize));
        let inside = |at: usize, by: isize, side: usize| {
            at.checked_add_signed(by).filter(|own| (REACH..side.saturating_sub(REACH)).contains(own))
        };
        let pair = |at: usize| {
            inside(at / width, 0, height).and(inside(at % width, 0, width))?;
            let theirs = inside(at / width, by[0], height)? * width + inside(at % width, by[1], width)?;
            (self.is_seen[at] && other.is_seen[theirs]).then_some([at, theirs])
        };
        (0..height * width).filter_map(pair).collect()
    }

    pub fn offset_of(&self, other: &Self) -> [f64; 2] {
        let ([height, width], transform, own) = (self.sides, Transform::new(self.sides), self.smoothed([0.0; 2]));
        let unit = own.iter().fold(f32::MIN_POSITIVE, |most, value| most.max(value.abs()));
        let spectrum = |values: &[f32]| transform.of_image(&Vec::from_iter(values.iter().map(|value| value / unit)));
        let cross = spectrum(&other.smoothed([0.0; 2]))
            .into_iter()
            .zip(spectrum(&own))
            .map(|(theirs, ours)| theirs * ours.conj());
        let correlation = transform.to_image(&Vec::from_iter(cross));
        let peak = (0..correlation.len()).max_by(|&a, &b| correlation[a].total_cmp(&correlation[b])).unwrap_or(0);
        let signed = |at: usize, side: usize| ((at + side / 2) % side) as f64 - (side / 2) as f64;
        let whole = [signed(peak / width, height), signed(peak % width, width)];

        let (common, mut offset) = (self.common(other, whole), whole);
        for _ in 0..STEPS {
            let theirs = other.smoothed(offset);
            let (mut curvature, mut pull) = ([[0.0; 2]; 2], [0.0; 2]);
            for &[at, _] in &common {
                let slope = [width, 1].map(|step| f64::from(own[at + step] - own[at - step]) / 2.0);
                for row in 0..2 {
                    pull[row] += slope[row] * f64::from(own[at] - theirs[at]);
                    (0..2).for_each(|column| curvature[row][column] += slope[row] * slope[column]);
                }
            }
            let [[a, b], [_, d]] = curvature;
            let step = [d * pull[0] - b * pull[1], a * pull[1] - b * pull[0]].map(|own| own / (a * d - b * b));
            if !step[0].hypot(step[1]).is_finite() {
                break;
            }
            offset = [0, 1].map(|axis| (offset[axis] + step[axis]).clamp(whole[axis] - 2.0, whole[axis] + 2.0));
            if step[0].hypot(step[1]) < SETTLED {
                break;
            }
        }
        offset.map(|own| (own / SETTLED).round() * SETTLED)
    }

    pub fn overlap(&self, other: &Self, offset: [f64; 2]) -> Overlap {
        let (own, theirs, common) = (self.smoothed([0.0; 2]), other.smoothed(offset), self.common(other, offset));
        let count = common.len() as f64;
        let mean = |a: &[f32], b: &[f32]| {
            common.iter().map(|&[at, _]| f64::from(a[at]) * f64::from(b[at])).sum::<f64>() / count
        };
        let (cross, squares) = (mean(&own, &theirs), [mean(&own, &own), mean(&theirs, &theirs)]);
        // The Gaussian passes `1 / area` of white noise, and leaves one independent value in half that area.
        let area = 4.0 * PI * WIDTH * WIDTH;
        let signal = |square: f64, frame: &Self| (square - frame.variance / area).max(0.0);
        let lift =
            common.iter().map(|&[ours, theirs]| f64::from(other.levels[theirs] - self.levels[ours])).sum::<f64>()
                / count;
        let error = (squares[0] * squares[1] * area / 2.0 / count).sqrt();
        Overlap {
            is_found: cross > LEAST_SCORE * error,
            is_one_scene: common.is_empty()
                || cross + error >= LEAST_LIKENESS * (signal(squares[0], self) * signal(squares[1], other)).sqrt(),
            brighter: lift / self.variance.midpoint(other.variance).sqrt(),
        }
    }
}
