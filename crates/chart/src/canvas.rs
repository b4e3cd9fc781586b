//! Plotters' bitmap back end with better text and smooth lines.
//!
//! Plotters ignores the side bearings of glyphs, which spaces letters unevenly, and its thick lines are jagged.

use std::sync::LazyLock;

use ab_glyph::{Font, FontRef, Glyph, ScaleFont, point};
use image::RgbImage;
use plotters::prelude::{BitMapBackend, Color, IntoFont, RGBColor, Rectangle, TextStyle};
use plotters_backend::text_anchor::{HPos, Pos, VPos};
use plotters_backend::{BackendColor, BackendCoord, BackendStyle, BackendTextStyle, DrawingBackend, DrawingErrorKind};

use super::colour::{Colour, INK};
use super::surface::Area;
use crate::encode::cannot_draw;
use hld_gpu_base::Result;

pub(super) type Anchor = HPos;
type BitmapError = <BitMapBackend<'static> as DrawingBackend>::ErrorType;
type Drawn<T = ()> = std::result::Result<T, DrawingErrorKind<BitmapError>>;

static FONT: LazyLock<FontRef<'static>> =
    LazyLock::new(|| FontRef::try_from_slice(dejavu::sans::regular()).expect("the embedded font is valid"));

/// Whether every character can be drawn. The others come out as boxes.
pub fn font_covers(text: &str) -> bool {
    text.chars().all(|character| character.is_control() || FONT.glyph_id(character).0 != 0)
}

/// The glyphs of one line whose top left corner is the origin, and its width.
fn typeset(text: &str, size: f32) -> (Vec<Glyph>, f32) {
    let font = FONT.as_scaled(size);
    let mut glyphs = Vec::<Glyph>::new();
    let mut x = 0.0;
    for character in text.chars() {
        let id = font.glyph_id(if character.is_control() { ' ' } else { character });
        x += glyphs.last().map_or(0.0, |previous| font.kern(previous.id, id));
        glyphs.push(id.with_scale_and_position(size, point(x, font.ascent().round())));
        x += font.h_advance(id);
    }
    (glyphs, x)
}

pub(super) fn text_size(text: &str, size: f32) -> (u32, u32) {
    (typeset(text, size).1.ceil() as u32, size as u32)
}

pub(super) fn rgb([red, green, blue]: Colour) -> RGBColor {
    RGBColor(red, green, blue)
}

/// Fills the pixels from one corner up to, but without, the other.
pub(super) fn fill(area: &Area, from: BackendCoord, to: BackendCoord, colour: Colour) -> Result<()> {
    area.draw(&Rectangle::new([from, to], rgb(colour).filled())).map_err(cannot_draw)
}

/// A size and colour of text.
#[derive(Clone, Copy)]
pub(super) struct Pen {
    size: u32,
    colour: Colour,
}

impl Pen {
    pub fn new(size: u32, colour: Colour) -> Self {
        Self { size, colour }
    }

    pub fn style(self) -> TextStyle<'static> {
        ("sans-serif", self.size).into_font().color(&rgb(self.colour))
    }

    pub fn width(self, text: &str) -> u32 {
        text_size(text, self.size as f32).0
    }

    /// Cuts `text` with an ellipsis if it is wider than `room`.
    pub fn shorten(self, text: &str, room: u32) -> String {
        let (glyphs, width) = typeset(text, self.size as f32);
        if width <= room as f32 {
            return text.into();
        }
        let limit = room as f32 - self.width("…") as f32;
        let kept = glyphs.iter().skip(1).take_while(|next| next.position.x <= limit).count();
        text.chars().take(kept).chain(['…']).collect()
    }

    /// Breaks `text` between words into lines no wider than `room`.
    pub fn wrap(self, text: &str, room: u32) -> Vec<String> {
        let mut lines: Vec<String> = Vec::new();
        for word in text.split(' ') {
            match lines.last_mut() {
                Some(line) if self.width(&format!("{line} {word}")) <= room => line.extend([" ", word]),
                _ => lines.push(word.into()),
            }
        }
        lines
    }

    /// Writes one line, centred vertically on `at`.
    pub fn write(self, area: &Area, text: &str, at: BackendCoord, anchor: Anchor) -> Result<()> {
        area.draw_text(text, &self.style().pos(Pos::new(anchor, VPos::Center)), at).map_err(cannot_draw)
    }
}

/// Writes the title of a panel at its top, in a strip `3 em / 2` high.
pub(super) fn draw_title(cell: &Area, title: &str, left: i32, em: u32) -> Result<()> {
    let pen = Pen::new(em * 11 / 10, INK);
    let room = cell.dim_in_pixel().0.saturating_sub(left as u32);
    pen.write(cell, &pen.shorten(title, room), (left, em as i32 * 3 / 5), Anchor::Left)
}

pub(super) struct Canvas<'a>(BitMapBackend<'a>);

impl<'a> Canvas<'a> {
    pub fn new(image: &'a mut RgbImage) -> Self {
        let size = image.dimensions();
        Self(BitMapBackend::with_buffer(image, size))
    }

    fn blend(&mut self, at: BackendCoord, colour: BackendColor, coverage: f32) -> Drawn {
        let alpha = colour.alpha * f64::from(coverage.min(1.0));
        if alpha > 0.0 { self.0.draw_pixel(at, BackendColor { alpha, ..colour }) } else { Ok(()) }
    }

    /// Covers each pixel by its distance from the segment.
    fn stroke(&mut self, from: BackendCoord, to: BackendCoord, radius: f32, colour: BackendColor) -> Drawn {
        let (dx, dy) = ((to.0 - from.0) as f32, (to.1 - from.1) as f32);
        let reach = radius.ceil() as i32;
        for x in from.0.min(to.0) - reach..=from.0.max(to.0) + reach {
            let y_at = |x: i32| from.1 + (dy * ((x - from.0) as f32 / dx).clamp(0.0, 1.0)).round() as i32;
            let (first, last) = if from.0 == to.0 { (from.1, to.1) } else { (y_at(x - reach), y_at(x + reach)) };
            for y in first.min(last) - reach..=first.max(last) + reach {
                let (px, py) = ((x - from.0) as f32, (y - from.1) as f32);
                let along = ((px * dx + py * dy) / (dx * dx + dy * dy).max(1.0)).clamp(0.0, 1.0);
                self.blend((x, y), colour, radius + 0.5 - (px - along * dx).hypot(py - along * dy))?;
            }
        }
        Ok(())
    }
}

impl DrawingBackend for Canvas<'_> {
    type ErrorType = BitmapError;

    fn get_size(&self) -> (u32, u32) {
        self.0.get_size()
    }

    fn ensure_prepared(&mut self) -> Drawn {
        self.0.ensure_prepared()
    }

    fn present(&mut self) -> Drawn {
        self.0.present()
    }

    fn draw_pixel(&mut self, at: BackendCoord, colour: BackendColor) -> Drawn {
        self.0.draw_pixel(at, colour)
    }

    fn draw_rect<S: BackendStyle>(&mut self, from: BackendCoord, to: BackendCoord, style: &S, fill: bool) -> Drawn {
        self.0.draw_rect(from, to, style, fill)
    }

    fn blit_bitmap(&mut self, at: BackendCoord, size: (u32, u32), pixels: &[u8]) -> Drawn {
        self.0.blit_bitmap(at, size, pixels)
    }

    fn draw_path<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(&mut self, path: I, style: &S) -> Drawn {
        let path: Vec<_> = path.into_iter().collect();
        let radius = style.stroke_width() as f32 / 2.0;
        path.windows(2).try_for_each(|ends| self.stroke(ends[0], ends[1], radius, style.color()))
    }

    fn draw_circle<S: BackendStyle>(&mut self, centre: BackendCoord, radius: u32, style: &S, _fill: bool) -> Drawn {
        self.stroke(centre, centre, radius as f32, style.color())
    }

    fn draw_text<S: BackendTextStyle>(&mut self, text: &str, style: &S, at: BackendCoord) -> Drawn {
        let (glyphs, width) = typeset(text, style.size() as f32);
        let (width, height) = (width as i32, style.size() as i32);
        let left = match style.anchor().h_pos {
            HPos::Left => 0,
            HPos::Center => -width / 2,
            HPos::Right => -width,
        };
        let top = match style.anchor().v_pos {
            VPos::Top => 0,
            VPos::Center => -height / 2,
            VPos::Bottom => -height,
        };
        let turn = style.transform();
        let colour = style.color();
        let mut covered = Vec::new();
        for outline in glyphs.into_iter().filter_map(|glyph| FONT.outline_glyph(glyph)) {
            let corner = outline.px_bounds().min;
            let (left, top) = (left + corner.x as i32, top + corner.y as i32);
            outline.draw(|x, y, coverage| covered.push((turn.transform(left + x as i32, top + y as i32), coverage)));
        }
        covered.into_iter().try_for_each(|((x, y), coverage)| self.blend((at.0 + x, at.1 + y), colour, coverage))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_text_is_cut_or_wrapped_to_its_room() {
        let (pen, text) = (Pen::new(20, [0; 3]), "größer als 漢字 and a good deal longer than the room");
        let short = pen.shorten(text, 150);
        assert!((120..=150).contains(&pen.width(&short)) && text.starts_with(short.trim_end_matches('…')), "{short}");
        assert_eq!(pen.shorten("fits", 150), "fits");
        let lines = pen.wrap(text, 150);
        assert!(lines.iter().all(|line| pen.width(line) <= 150));
        assert_eq!(lines.join(" "), text);
    }
}
