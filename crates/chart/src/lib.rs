//! Figures of one or more panels, each a [`Plot`] or a [`HeatMap`], drawn with the embedded font.
//!
//! ```text
//! let plot = Plot::new("Bias", Axis::log("step"), Axis::log("error"))
//!     .with(Series::line("hld", PALETTE[0], curve))
//!     .with(Series::points("measured", PALETTE[1], dots).with_y_errors(intervals));
//! let file = Figure::new("Rate of convergence", 1, vec![plot.into()]).png()?;
//! ```

mod canvas;
mod colour;
pub mod encode;
mod heat_map;
mod plot;
mod scale;
mod series;

use image::{Rgb, RgbImage};
use plotters::prelude::IntoDrawingArea;

pub use canvas::font_covers;
use canvas::{Anchor, Canvas, Pen};
use colour::INK;
pub use colour::{Colour, GREY, PALETTE};
pub use heat_map::{ColourBar, HeatMap};
pub use plot::{Axis, Plot};
pub use scale::Scale;
pub use series::Series;

use encode::cannot_draw;
use hld_gpu_base::Result;

/// One cell of a figure.
pub enum Panel {
    Plot(Plot),
    HeatMap(HeatMap),
}

impl From<Plot> for Panel {
    fn from(plot: Plot) -> Self {
        Self::Plot(plot)
    }
}

impl From<HeatMap> for Panel {
    fn from(heat_map: HeatMap) -> Self {
        Self::HeatMap(heat_map)
    }
}

/// Panels in rows, under a title.
pub struct Figure {
    /// Left out if empty.
    pub title: String,
    /// Lines of small print at the foot.
    pub notes: Vec<String>,
    /// The height of a line of text in pixels, which all margins and strokes follow.
    pub text_size: u32,
    columns: usize,
    panels: Vec<Panel>,
}

/// A drawn figure.
pub struct Drawing {
    pub image: RgbImage,
    /// Where the data of each panel lie: left, top, width and height in pixels.
    pub frames: Vec<[i32; 4]>,
}

impl Figure {
    pub fn new(title: &str, columns: usize, panels: Vec<Panel>) -> Self {
        Self { title: title.into(), notes: Vec::new(), text_size: 22, columns: columns.max(1), panels }
    }

    pub fn png(&self) -> Result<Vec<u8>> {
        encode::png(&self.draw()?.image)
    }

    pub fn draw(&self) -> Result<Drawing> {
        let em = self.text_size;
        let size_of = |panel: &Panel| match panel {
            Panel::Plot(plot) => plot.size,
            Panel::HeatMap(heat_map) => heat_map.size(em),
        };
        let gap = em * 3 / 4;
        let cell_width = self.panels.iter().map(|panel| size_of(panel).0).max().unwrap_or(0);
        let width = gap + (cell_width + gap) * self.columns.min(self.panels.len()) as u32;
        let mut top = gap + if self.title.is_empty() { 0 } else { 2 * em };
        let mut corners = Vec::new();
        for row in self.panels.chunks(self.columns) {
            corners.extend((0..row.len() as u32).map(|column| (gap + column * (cell_width + gap), top)));
            top += gap + row.iter().map(|panel| size_of(panel).1).max().unwrap_or(0);
        }
        let small = Pen::new(em * 9 / 10, GREY);
        let room = width.saturating_sub(2 * gap);
        let notes: Vec<String> = self.notes.iter().flat_map(|note| small.wrap(note, room)).collect();
        let height = top + if notes.is_empty() { 0 } else { notes.len() as u32 * em + gap };

        let mut image = RgbImage::from_pixel(width, height, Rgb([255; 3]));
        let root = Canvas::new(&mut image).into_drawing_area();
        let large = Pen::new(em * 5 / 4, INK);
        large.write(&root, &large.shorten(&self.title, room), (gap as i32, (gap + em / 2) as i32), Anchor::Left)?;
        for (line, note) in notes.iter().enumerate() {
            small.write(&root, note, (gap as i32, (top + line as u32 * em + em / 2) as i32), Anchor::Left)?;
        }
        let mut frames = Vec::new();
        for (panel, corner) in self.panels.iter().zip(corners) {
            let cell = root.clone().shrink(corner, (cell_width, size_of(panel).1));
            frames.push(match panel {
                Panel::Plot(plot) => plot.draw(&cell, em)?,
                Panel::HeatMap(heat_map) => heat_map.draw(&cell, em)?,
            });
        }
        root.present().map_err(cannot_draw)?;
        drop(root);
        Ok(Drawing { image, frames })
    }
}
