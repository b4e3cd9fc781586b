//! Masks, however an editor or a script saved them.

mod convention;
mod levels;
mod rule;
mod soft;

use std::path::Path;

use levels::Levels;
pub use rule::MaskRule;

use super::fault::Parsed;
use super::picture;
use super::source::{self, Source};
use super::stack::Selection;
use super::text::Wanted;
use hld_gpu_base::failure::{self, ensure};
use hld_gpu_base::message::{Message, message};
use hld_gpu_base::shape;
use hld_gpu_base::{Array, Result};

/// A mask file.
#[derive(Debug)]
pub struct Mask {
    notes: Vec<Message>,
    /// `[n]`, `[height, width]` or `[depth, height, width]`.
    shape: Vec<usize>,
    levels: Levels,
}

/// The pixels that a mask takes out.
#[derive(Debug)]
pub struct Holes {
    /// How an unusual mask was understood, for the user.
    pub notes: Vec<Message>,
    shape: Vec<usize>,
    is_hole: Vec<bool>,
    inverted: bool,
}

pub fn read_mask(path: &Path, selection: &Selection) -> Result<Mask> {
    source::read(path, "mask", |source| parse_mask(source, selection))
}

pub fn parse_mask(source: &mut Source, selection: &Selection) -> Parsed<Mask> {
    let mut raster = picture::decode(source, Wanted::Grid, selection)?;
    let mut notes = raster.notes.drain(..).map(|note| message!("mask: {note}")).collect();
    let shape = raster.sides();
    let levels = Levels::of(raster, &mut notes);
    Ok(Mask { notes, shape, levels })
}

impl Mask {
    pub fn holes(self, rule: MaskRule) -> Holes {
        let Self { mut notes, shape, levels } = self;
        let is_hole = levels.holes(rule, &mut notes);
        Holes { notes, shape, is_hole, inverted: rule.invert }
    }
}

impl Holes {
    /// Sets them to NaN, and warns if they look like the pixels to keep. On an error the image is unchanged.
    pub fn cut(&self, image: &mut Array) -> failure::Result<Option<Message>> {
        self.require_size_of(image)?;
        let is_volume = shape::is_volume(image.shape());
        let channels = if is_volume { 1 } else { image.values().len() / self.is_hole.len() };
        let mut pixels = image.values().chunks(channels).zip(self.is_hole.iter().cycle());
        let (holes, cure) = match self.inverted {
            true => ("zero", message!("leave out {INVERT_MASK}")),
            false => ("non-zero", message!("add {INVERT_MASK}")),
        };
        ensure!(
            pixels.any(|(pixel, &is_hole)| !is_hole && pixel.iter().any(|value| !value.is_nan())),
            Data,
            "the mask leaves no pixel observed: its {holes} pixels are the holes; to keep those, {cure}"
        );
        let doubt = match *image.shape() {
            [depth, height, width] if is_volume => {
                let is_hole = self.is_hole.repeat(image.values().len() / self.is_hole.len());
                convention::doubt(&image.clone().reshaped(&[depth * height, width])?, &is_hole)
            }
            _ => convention::doubt(image, &self.is_hole),
        };
        let doubt = doubt.map(|doubt| doubt.message(holes, &cure));
        let pixels = image.values_mut().chunks_mut(channels).zip(self.is_hole.iter().cycle());
        pixels.filter(|(_, is_hole)| **is_hole).for_each(|(pixel, _)| pixel.fill(f32::NAN));
        Ok(doubt)
    }

    fn require_size_of(&self, image: &Array) -> failure::Result<()> {
        let sides = shape::of_pixels(image.shape());
        let serves_each_slice = shape::is_volume(sides) && sides[1..] == self.shape;
        // A signal's mask may be a row or a column.
        let is_line = |sides: &[usize]| sides.len() == 1 || sides.contains(&1);
        let same_line = is_line(sides) && is_line(&self.shape) && sides.iter().product::<usize>() == self.is_hole.len();
        let size = |sides: &[usize]| sides.iter().map(usize::to_string).collect::<Vec<_>>().join("×");
        let hint = if sides.iter().eq(self.shape.iter().rev()) { "; one of them is rotated or transposed" } else { "" };
        ensure!(
            sides == self.shape || same_line || serves_each_slice,
            Data,
            "the mask has {} pixels but the image has {}{hint}",
            size(&self.shape),
            size(sides)
        );
        Ok(())
    }
}
