//! What a figure is drawn on: pixels, or the text of an SVG file. As one type, it has the drawing code compiled once.

use std::io;

use plotters::coord::Shift;
use plotters::prelude::DrawingArea;
use plotters_backend::{BackendColor, BackendCoord, BackendStyle, BackendTextStyle, DrawingBackend, DrawingErrorKind};
use plotters_svg::SVGBackend;

use super::canvas::{Canvas, text_size};

pub(super) type Area<'a> = DrawingArea<Surface<'a>, Shift>;
type Drawn<T = ()> = Result<T, DrawingErrorKind<io::Error>>;

pub(super) enum Surface<'a> {
    Pixels(Canvas<'a>),
    Svg(SVGBackend<'a>),
}

macro_rules! on_either {
    ($surface:ident.$($call:tt)*) => {
        match $surface {
            Surface::Pixels(canvas) => canvas.$($call)*.map_err(|cause| DrawingErrorKind::DrawingError(io::Error::other(cause))),
            Surface::Svg(file) => file.$($call)*,
        }
    };
}

impl DrawingBackend for Surface<'_> {
    type ErrorType = io::Error;

    fn get_size(&self) -> (u32, u32) {
        match self {
            Self::Pixels(canvas) => canvas.get_size(),
            Self::Svg(file) => file.get_size(),
        }
    }

    fn ensure_prepared(&mut self) -> Drawn {
        on_either!(self.ensure_prepared())
    }

    fn present(&mut self) -> Drawn {
        on_either!(self.present())
    }

    fn draw_pixel(&mut self, at: BackendCoord, colour: BackendColor) -> Drawn {
        on_either!(self.draw_pixel(at, colour))
    }

    fn draw_line<S: BackendStyle>(&mut self, from: BackendCoord, to: BackendCoord, style: &S) -> Drawn {
        on_either!(self.draw_line(from, to, style))
    }

    fn draw_rect<S: BackendStyle>(&mut self, from: BackendCoord, to: BackendCoord, style: &S, fill: bool) -> Drawn {
        on_either!(self.draw_rect(from, to, style, fill))
    }

    fn draw_path<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(&mut self, path: I, style: &S) -> Drawn {
        on_either!(self.draw_path(path, style))
    }

    fn fill_polygon<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(&mut self, corners: I, style: &S) -> Drawn {
        on_either!(self.fill_polygon(corners, style))
    }

    fn draw_circle<S: BackendStyle>(&mut self, centre: BackendCoord, radius: u32, style: &S, fill: bool) -> Drawn {
        on_either!(self.draw_circle(centre, radius, style, fill))
    }

    fn draw_text<S: BackendTextStyle>(&mut self, text: &str, style: &S, at: BackendCoord) -> Drawn {
        on_either!(self.draw_text(text, style, at))
    }

    fn blit_bitmap(&mut self, at: BackendCoord, size: (u32, u32), pixels: &[u8]) -> Drawn {
        on_either!(self.blit_bitmap(at, size, pixels))
    }

    fn estimate_text_size<S: BackendTextStyle>(&self, text: &str, style: &S) -> Drawn<(u32, u32)> {
        Ok(text_size(text, style.size() as f32))
    }
}
