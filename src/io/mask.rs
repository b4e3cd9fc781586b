//! Masks, however an editor or a script saved them.

use std::collections::HashSet;
use std::path::Path;

use super::fault::Parsed;
use super::picture;
use super::raster::Raster;
use super::source::{self, Source};
use super::text::Wanted;
use crate::api::failure::{self, ensure};
use crate::api::message::{Message, message};
use crate::{Array, Result};

/// The pixels that a mask file marks.
#[derive(Clone, Debug)]
pub(crate) struct Mask {
    /// How an unusual mask was understood, for the user.
    pub notes: Vec<Message>,
    /// `[n]` or `[height, width]`.
    shape: Vec<usize>,
    marked: Vec<bool>,
}

pub(crate) fn read_mask(path: &Path) -> Result<Mask> {
    source::read(path, "mask", parse_mask)
}

pub(super) fn parse_mask(source: &mut Source) -> Parsed<Mask> {
    let mut raster = picture::decode(source, Wanted::Grid)?;
    let mut notes = raster.notes.drain(..).map(|note| message!("mask: {note}")).collect();
    let shape = raster.shape[..raster.shape.len().min(2)].to_vec();
    let marked = Levels::of(raster, &mut notes).marks(&mut notes);
    if !marked.contains(&true) {
        notes.push(message!("the mask is zero everywhere"));
    }
    Ok(Mask { notes, shape, marked })
}

impl Mask {
    /// Sets the marked pixels to NaN, or all the others if `invert` is set. On an error the image is unchanged.
    pub(crate) fn apply(&self, image: &mut Array, invert: bool) -> failure::Result<()> {
        let sides = &image.shape()[..image.shape().len().min(2)];
        // A signal's mask may be a row or a column.
        let is_line = |sides: &[usize]| sides.len() == 1 || sides.contains(&1);
        let same_line = is_line(sides) && is_line(&self.shape) && sides.iter().product::<usize>() == self.marked.len();
        let size = |sides: &[usize]| sides.iter().map(usize::to_string).collect::<Vec<_>>().join("×");
        let hint = if sides.iter().eq(self.shape.iter().rev()) { "; one of them is rotated or transposed" } else { "" };
        ensure!(
            sides == self.shape || same_line,
            Data,
            "the mask has {} pixels but the image has {}{hint}",
            size(&self.shape),
            size(sides)
        );
        let channels = image.values().len() / self.marked.len();
        let mut pixels = image.values().chunks(channels).zip(&self.marked);
        ensure!(
            pixels.any(|(pixel, &marked)| marked == invert && pixel.iter().any(|value| !value.is_nan())),
            Data,
            "the mask leaves no pixel observed; its {} pixels are the holes",
            if invert { message!("zero (with {INVERT_MASK})") } else { message!("non-zero") }
        );
        let pixels = image.values_mut().chunks_mut(channels).zip(&self.marked);
        pixels.filter(|(_, marked)| **marked != invert).for_each(|(pixel, _)| pixel.fill(f32::NAN));
        Ok(())
    }
}

/// How strongly each pixel is marked.
struct Levels {
    values: Vec<f32>,
    width: usize,
    /// The number in the file that a value of 1 stands for.
    full_scale: f64,
    lossy: bool,
}

impl Levels {
    fn of(raster: Raster, notes: &mut Vec<Message>) -> Self {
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

    fn marks(&self, notes: &mut Vec<Message>) -> Vec<bool> {
        let finite = || self.values.iter().copied().filter(|value| value.is_finite());
        let (low, high) = finite().fold((f32::MAX, f32::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let non_zero = || self.values.iter().map(|&value| value != 0.0).collect();
        let has_zero = self.values.contains(&0.0);
        if low >= high || (has_zero && finite().all(|value| value == low || value == high)) {
            return non_zero();
        }
        let half = low / 2.0 + high / 2.0;
        if self.lossy || !has_zero || !(self.are_codes(high) || self.has_plateau(half)) {
            notes.push(message!("the mask is not just zero and one other value, so it was cut at half its range"));
            return self.values.iter().map(|&value| value > half || !value.is_finite()).collect();
        }
        notes.push(message!("the mask has several levels; every non-zero one is marked"));
        non_zero()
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
