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
mod surface;

use image::{Rgb, RgbImage};
use plotters::prelude::{IntoDrawingArea, WHITE};
use plotters_backend::DrawingBackend;
use plotters_svg::SVGBackend;

pub use canvas::font_covers;
use canvas::{Anchor, Canvas, Pen};
use colour::INK;
pub use colour::{Colour, GREY, PALETTE};
pub use heat_map::{ColourBar, HeatMap};
pub use plot::{Axis, Plot};
pub use scale::Scale;
pub use series::Series;
use surface::Surface;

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

    /// `None` if a panel is a heat map, which would take an element for each pixel.
    pub fn svg(&self) -> Result<Option<String>> {
        if self.panels.iter().any(|panel| matches!(panel, Panel::HeatMap(_))) {
            return Ok(None);
        }
        let (layout, mut text) = (self.layout(), String::new());
        let mut file = SVGBackend::with_string(&mut text, layout.size);
        file.draw_rect((0, 0), (layout.size.0 as i32, layout.size.1 as i32), &WHITE, true).map_err(cannot_draw)?;
        self.draw_on(Surface::Svg(file), &layout)?;
        Ok(Some(text))
    }

    pub fn draw(&self) -> Result<Drawing> {
        let layout = self.layout();
        let mut image = RgbImage::from_pixel(layout.size.0, layout.size.1, Rgb([255; 3]));
        let frames = self.draw_on(Surface::Pixels(Canvas::new(&mut image)), &layout)?;
        Ok(Drawing { image, frames })
    }

    fn gap(&self) -> u32 {
        self.text_size * 3 / 4
    }

    fn small_print(&self) -> Pen {
        Pen::new(self.text_size * 9 / 10, GREY)
    }

    fn layout(&self) -> Layout {
        let (em, gap) = (self.text_size, self.gap());
        let size_of = |panel: &Panel| match panel {
            Panel::Plot(plot) => plot.size,
            Panel::HeatMap(heat_map) => heat_map.size(em),
        };
        let cell_width = self.panels.iter().map(|panel| size_of(panel).0).max().unwrap_or(0);
        let width = gap + (cell_width + gap) * self.columns.min(self.panels.len()) as u32;
        let mut top = gap + if self.title.is_empty() { 0 } else { 2 * em };
        let mut cells = Vec::new();
        for row in self.panels.chunks(self.columns) {
            let cell = |(column, panel)| [(gap + column * (cell_width + gap), top), (cell_width, size_of(panel).1)];
            cells.extend((0..).zip(row).map(cell));
            top += gap + row.iter().map(|panel| size_of(panel).1).max().unwrap_or(0);
        }
        let lines = self.notes.iter().flat_map(|note| self.small_print().wrap(note, width.saturating_sub(2 * gap)));
        let notes = Vec::from_iter((0..).map(|line| top + line * em + em / 2).zip(lines));
        let height = top + if notes.is_empty() { 0 } else { notes.len() as u32 * em + gap };
        Layout { size: (width, height), cells, notes }
    }

    /// Returns the frame of each panel.
    fn draw_on(&self, surface: Surface, layout: &Layout) -> Result<Vec<[i32; 4]>> {
        let (em, gap) = (self.text_size, self.gap());
        let root = surface.into_drawing_area();
        let large = Pen::new(em * 5 / 4, INK);
        let title = large.shorten(&self.title, layout.size.0.saturating_sub(2 * gap));
        large.write(&root, &title, (gap as i32, (gap + em / 2) as i32), Anchor::Left)?;
        for (middle, line) in &layout.notes {
            self.small_print().write(&root, line, (gap as i32, *middle as i32), Anchor::Left)?;
        }
        let mut frames = Vec::new();
        for (panel, &[corner, size]) in self.panels.iter().zip(&layout.cells) {
            let cell = root.clone().shrink(corner, size);
            frames.push(match panel {
                Panel::Plot(plot) => plot.draw(&cell, em)?,
                Panel::HeatMap(heat_map) => heat_map.draw(&cell, em)?,
            });
        }
        root.present().map_err(cannot_draw)?;
        Ok(frames)
    }
}

/// In pixels.
struct Layout {
    size: (u32, u32),
    /// The corner and the size of each panel.
    cells: Vec<[(u32, u32); 2]>,
    /// Each line of small print, after the height of its middle.
    notes: Vec<(u32, String)>,
}
