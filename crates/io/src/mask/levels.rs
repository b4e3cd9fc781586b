//! From the levels of a mask to its holes: two values, labels, a transparent layer or soft edges.

use std::collections::HashSet;

use super::rule::MaskRule;
use super::soft::Relief;
use crate::raster::Raster;
use hld_gpu_base::message::{Message, message};

/// A mask has no background if its touched pixels leave less than this share of those in its lower half.
const LEAST_BACKGROUND: f64 = 0.1;

/// How strongly each pixel is marked.
#[derive(Debug)]
pub(super) struct Levels {
    values: Vec<f32>,
    width: usize,
    /// The number in the file that a value of 1 stands for.
    full_scale: f64,
    lossy: bool,
}

impl Levels {
    pub fn of(raster: Raster, notes: &mut Vec<Message>) -> Self {
        let (width, channels) = (raster.shape.get(1).copied().unwrap_or(raster.shape[0]), raster.channels());
        let pixels = raster.values.chunks_exact(channels);
        let strongest = |pixel: &[f32]| pixel.iter().copied().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        let mut values: Vec<f32> = pixels.clone().map(strongest).collect();
        let (mut full_scale, mut lossy) = (raster.stored_as.full_scale(), raster.lossy);

        let opacity = &raster.opacity;
        let (least, most) = (opacity.iter().min().unwrap_or(&0), opacity.iter().max().unwrap_or(&0));
        if *least < most / 2 || (*least == 0 && *most > 0) {
            let solid = || pixels.clone().zip(opacity).filter(|(_, opacity)| *opacity == most).map(|(pixel, _)| pixel);
            let is_black = |pixel: &[f32]| pixel.iter().all(|&value| value < 0.1);
            let is_white = |pixel: &[f32]| pixel.iter().all(|&value| value > 0.9);
            let black_and_white = solid().any(is_black) && solid().any(is_white);
            for (value, &opacity) in values.iter_mut().zip(opacity) {
                *value = f32::from(opacity) / 255.0 * if black_and_white { *value } else { 1.0 };
            }
            notes.push(if black_and_white {
                message!("the mask has black, white and transparent pixels; the white ones are its marks")
            } else {
                (full_scale, lossy) = (255.0, false);
                message!(
                    "the mask is a transparent layer, so what is painted on it is marked; {INVERT_MASK} swaps that"
                )
            });
        }
        Self { values, width, full_scale, lossy }
    }

    pub fn holes(&self, rule: MaskRule, notes: &mut Vec<Message>) -> Vec<bool> {
        let finite = || self.values.iter().copied().filter(|value| value.is_finite());
        let (low, high) = finite().fold((f32::MAX, f32::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let by = |is_marked: &dyn Fn(f32) -> bool| self.values.iter().map(|&v| is_marked(v) != rule.invert).collect();
        let cut_at = |share: f32| {
            let level = low * (1.0 - share) + high * share;
            by(&|value| value > level || !value.is_finite())
        };
        if self.values.iter().all(|&value| value == 0.0) {
            notes.push(message!("the mask is zero everywhere"));
        }
        if let Some(share) = rule.threshold.filter(|_| low < high) {
            return cut_at(share as f32);
        }
        let has_zero = self.values.contains(&0.0);
        let has_two_levels = finite().all(|value| value == low || value == high);
        if low >= high || (has_zero && has_two_levels) {
            return by(&|value| value != 0.0);
        }
        if has_zero && !self.lossy && (self.are_codes(high) || self.has_plateau(low / 2.0 + high / 2.0)) {
            notes.push(message!("the mask has several levels; every non-zero one is marked"));
            return by(&|value| value != 0.0);
        }
        if has_two_levels {
            notes.push(message!("the mask has two levels and no zero; the higher one is marked"));
            return cut_at(0.5);
        }
        self.touched([low, high], rule.invert, notes).unwrap_or_else(|| cut_at(0.5))
    }

    /// The pixels that are a hole in part, unless that is nearly all of them.
    fn touched(&self, range: [f32; 2], invert: bool, notes: &mut Vec<Message>) -> Option<Vec<bool>> {
        let [low, high] = range.map(f64::from);
        let height = |&value: &f32| {
            let mark = if value.is_finite() { (f64::from(value) - low) / (high - low) } else { 1.0 };
            (if invert { 1.0 - mark } else { mark }) as f32
        };
        let relief = Relief { heights: self.values.iter().map(height).collect(), width: self.width };
        let (touched, noise) = relief.touched();
        let left = |holes: &[bool]| holes.iter().filter(|&&is_hole| !is_hole).count() as f64;
        if left(&touched) < LEAST_BACKGROUND * left(&relief.above(0.5)) {
            notes.push(message!(
                "the mask has no even background, so it was cut at half its range; {MASK_THRESHOLD} moves the cut"
            ));
            return None;
        }
        notes.push(match noise {
            Some(floor) => message!(
                "the mask is noisy, so levels within {:.0}% of its background are not holes; {MASK_THRESHOLD} sets \
                 another cut",
                (100.0 * floor).ceil()
            ),
            None => message!(
                "the mask has soft edges, and every pixel that they touch is a hole; {MASK_THRESHOLD} 0.5 cuts at half \
                 its range"
            ),
        });
        Some(touched)
    }

    /// Whether the values are labels or flags: whole numbers whose largest is not a brightness that a brush leaves.
    fn are_codes(&self, high: f32) -> bool {
        let largest = (f64::from(high) * self.full_scale).round();
        let is_bright = (64.0..=255.0).contains(&largest) || (self.full_scale > 1.0 && high > 0.75);
        let are_whole =
            self.full_scale > 1.0 || self.values.iter().all(|value| !value.is_finite() || value.fract() == 0.0);
        are_whole && !is_bright
    }

    /// Whether a cut at `half` would drop flat areas, which are marks of their own and not the fringe of a stroke.
    fn has_plateau(&self, half: f32) -> bool {
        let mut distinct = HashSet::new();
        let is_graded = self.values.iter().any(|value| distinct.insert(value.to_bits()) && distinct.len() > 16);
        // The far tail of a soft brush is rounded into faint flat rings.
        let faint = if is_graded { half / 8.0 } else { 0.0 };
        let (mut dropped, mut flat) = (0usize, 0usize);
        for (index, &value) in self.values.iter().enumerate().filter(|(_, value)| **value != 0.0 && **value <= half) {
            let neighbours = [index.wrapping_sub(self.width), index.wrapping_sub(1), index + 1, index + self.width];
            let is_flat = neighbours.iter().filter_map(|&index| self.values.get(index)).all(|&other| other == value);
            dropped += 1;
            flat += usize::from(is_flat && value.abs() > faint);
        }
        10 * flat > dropped
    }
}
