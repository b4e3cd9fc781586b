//! A panel that shows a picture or a map above its colour bar.

use image::RgbImage;
use plotters::element::BitMapElement;

use super::canvas::{Anchor, Pen, draw_title, fill};
use super::colour::{Colour, GREY, INK};
use super::scale::Scale;
use super::surface::Area;
use crate::encode::cannot_draw;
use hld_gpu_base::Result;

/// How values become colours.
#[derive(Clone)]
pub struct ColourBar {
    pub label: String,
    pub scale: Scale,
    /// The colour of NaN, which no gradient in use contains.
    pub missing: Colour,
    colours: Box<[Colour; 256]>,
}

impl ColourBar {
    pub fn new(label: &str, scale: Scale, gradient: colorous::Gradient) -> Self {
        let colours = Box::new(std::array::from_fn(|level| gradient.eval_rational(level, 256).as_array()));
        Self { label: label.into(), scale, missing: [160; 3], colours }
    }

    /// From black to white.
    pub fn grey(label: &str, scale: Scale, missing: Colour) -> Self {
        let colours = Box::new(std::array::from_fn(|level| [level as u8; 3]));
        Self { label: label.into(), scale, missing, colours }
    }

    /// The colour at `fraction` of the bar's length.
    pub fn at(&self, fraction: f64) -> Colour {
        if fraction.is_nan() { self.missing } else { self.colours[usize::from((fraction * 255.0 + 0.5) as u8)] }
    }

    pub fn colour(&self, value: f32) -> Colour {
        self.at(self.scale.fraction(value.into()))
    }

    /// A pixel for each value, in rows of `width`.
    pub fn paint(&self, values: &[f32], width: usize) -> RgbImage {
        let mut image = RgbImage::new(width as u32, (values.len() / width) as u32);
        image.pixels_mut().zip(values).for_each(|(pixel, &value)| pixel.0 = self.colour(value));
        image
    }
}

/// A picture with a title and a colour bar.
pub struct HeatMap {
    title: String,
    image: RgbImage,
    bar: ColourBar,
    missing_label: Option<String>,
}

impl HeatMap {
    /// `image`, as from [`ColourBar::paint`], is shown at `size` without smoothing.
    pub fn new(title: &str, image: RgbImage, size: (u32, u32), bar: ColourBar) -> Self {
        Self { title: title.into(), image: Self::enlarge(image, size), bar, missing_label: None }
    }

    /// Names the colour of NaN beside the label of the bar.
    pub fn with_missing(self, label: &str) -> Self {
        Self { missing_label: Some(label.into()), ..self }
    }

    /// Repeats pixels to fill `size`.
    pub fn enlarge(image: RgbImage, (width, height): (u32, u32)) -> RgbImage {
        if image.dimensions() == (width, height) {
            return image;
        }
        RgbImage::from_fn(width, height, |x, y| image[(x * image.width() / width, y * image.height() / height)])
    }

    pub(super) fn size(&self, em: u32) -> (u32, u32) {
        (self.image.width().max(15 * em), self.image.height() + 5 * em)
    }

    /// Returns the frame of the picture.
    pub(super) fn draw(&self, cell: &Area, em: u32) -> Result<[i32; 4]> {
        draw_title(cell, &self.title, 0, em)?;
        let top = em as i32 * 3 / 2;
        let size = self.image.dimensions();
        let picture: Option<BitMapElement<_>> = BitMapElement::with_ref((0, top), size, &self.image);
        cell.draw(&picture.ok_or_else(|| cannot_draw("a picture is incomplete"))?).map_err(cannot_draw)?;
        self.draw_bar(cell, top + size.1 as i32 + em as i32 / 2, em)?;
        let (x, y) = cell.get_base_pixel();
        Ok([x, y + top, size.0 as i32, size.1 as i32])
    }

    fn draw_bar(&self, cell: &Area, top: i32, em: u32) -> Result<()> {
        let pen = Pen::new(em * 9 / 10, INK);
        let length = cell.dim_in_pixel().0.min(40 * em) as i32;
        let em = em as i32;
        let bottom = top + em * 3 / 5;
        fill(cell, (0, top), (length, bottom), GREY)?;
        for x in 1..length - 1 {
            fill(cell, (x, top + 1), (x + 1, bottom - 1), self.bar.at(f64::from(x) / f64::from(length - 1)))?;
        }
        let mut free_from = 0;
        let ticks = |spacing: i32| self.bar.scale.ticks((length / spacing) as usize, false);
        let widest = ticks(3 * em).iter().map(|(_, label)| pen.width(label) as i32).max().unwrap_or(0);
        for (value, label) in ticks((widest + 2 * em).max(3 * em)) {
            let x = (self.bar.scale.fraction(value) * f64::from(length - 1)).round() as i32;
            let width = pen.width(&label) as i32;
            let left = (x - width / 2).min(length - width).max(0);
            if left >= free_from {
                fill(cell, (x, bottom), (x + 1, bottom + em / 5), GREY)?;
                pen.write(cell, &label, (left, bottom + em * 3 / 4), Anchor::Left)?;
                free_from = left + width + em / 2;
            }
        }
        let middle = bottom + em * 9 / 5;
        let mut room = length;
        if let Some(label) = &self.missing_label {
            room = (pen.width(&self.bar.label) as i32).min(length - pen.width(label) as i32 - 2 * em);
            fill(cell, (room + em, middle - em / 3), (room + em * 5 / 3, middle + em / 3), self.bar.missing)?;
            pen.write(cell, label, (room + 2 * em, middle), Anchor::Left)?;
        }
        pen.write(cell, &pen.shorten(&self.bar.label, room.max(0) as u32), (0, middle), Anchor::Left)
    }
}
