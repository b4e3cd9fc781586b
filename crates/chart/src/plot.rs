//! A panel with two axes, a legend and any number of series.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use plotters::prelude::ChartBuilder;

use super::canvas::{Anchor, Pen, draw_title, rgb};
use super::colour::{GREY, INK};
use super::scale::Scale;
use super::series::Series;
use super::surface::Area;
use crate::encode::cannot_draw;
use hld_gpu_base::Result;

/// One side of a plot. Unless its range is set, it covers all series.
pub struct Axis {
    label: String,
    kind: Kind,
    range: Option<(f64, f64)>,
}

enum Kind {
    Linear,
    Log,
    Index,
    Names(Vec<String>),
}

impl Axis {
    pub fn linear(label: &str) -> Self {
        Self { label: label.into(), kind: Kind::Linear, range: None }
    }

    /// Values that are not positive lie at its low end.
    pub fn log(label: &str) -> Self {
        Self { kind: Kind::Log, ..Self::linear(label) }
    }

    /// Equal cells around the integers of `indices`.
    pub fn index(label: &str, indices: Range<usize>) -> Self {
        Self { kind: Kind::Index, ..Self::linear(label) }.between(indices.start as f64 - 0.5, indices.end as f64 - 0.5)
    }

    /// A cell for each name, at 0, 1, 2 and so on.
    pub fn names(names: Vec<String>) -> Self {
        let cells = Self::index("", 0..names.len());
        Self { kind: Kind::Names(names), ..cells }
    }

    /// Sets the range. Values past an end are drawn at that end.
    pub fn between(self, least: f64, most: f64) -> Self {
        Self { range: Some((least, most)), ..self }
    }

    fn scale(&self, values: &[f64]) -> Scale {
        let log = matches!(self.kind, Kind::Log);
        let scale = if log { Scale::log } else { Scale::linear };
        if let Some((least, most)) = self.range {
            return scale(least, most);
        }
        let shown = || values.iter().copied().filter(|&value| value.is_finite() && (value > 0.0 || !log));
        scale(shown().fold(f64::NAN, f64::min), shown().fold(f64::NAN, f64::max)).padded(0.04)
    }

    /// Ticks at about `wanted` places, or at every name, cut to `name_room` pixels.
    fn ruler(&self, scale: Scale, wanted: u32, pen: Pen, name_room: u32) -> Ruler {
        let ticks = match &self.kind {
            Kind::Names(names) => (0..).map(f64::from).zip(names.iter().map(|n| pen.shorten(n, name_room))).collect(),
            kind => scale.ticks(wanted as usize, matches!(kind, Kind::Index)),
        };
        Ruler { scale, ticks }
    }
}

/// A scale with its ticks, in the form that plotters draws.
#[derive(Clone)]
struct Ruler {
    scale: Scale,
    ticks: Vec<(f64, String)>,
}

impl Ruler {
    fn label(&self, value: f64) -> String {
        self.ticks.iter().find(|(at, _)| *at == value).map(|(_, label)| label.clone()).unwrap_or_default()
    }

    fn widest_label(&self, pen: Pen) -> u32 {
        self.ticks.iter().map(|(_, label)| pen.width(label)).max().unwrap_or(0)
    }
}

impl Ranged for Ruler {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (self.scale.fraction(*value) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.ticks.iter().filter(|_| !hint.weight().allow_light_points()).map(|(at, _)| *at).collect()
    }

    fn range(&self) -> Range<f64> {
        self.scale.least..self.scale.most
    }
}

/// Series on a pair of axes. Later series cover earlier ones.
pub struct Plot {
    /// Width and height in pixels, labels included.
    pub(super) size: (u32, u32),
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
}

impl Plot {
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self { size: (720, 500), title: title.into(), x, y, series: Vec::new() }
    }

    pub fn sized(self, width: u32, height: u32) -> Self {
        Self { size: (width, height), ..self }
    }

    pub fn with(mut self, series: Series) -> Self {
        self.series.push(series);
        self
    }

    /// Returns the frame of the data.
    pub(super) fn draw(&self, cell: &Area, em: u32) -> Result<[i32; 4]> {
        let (width, height) = cell.dim_in_pixel();
        let (xs, ys): (Vec<_>, Vec<_>) = self.series.iter().map(Series::extent).unzip();
        let (x_scale, y_scale) = (self.x.scale(&xs.concat()), self.y.scale(&ys.concat()));
        let pen = Pen::new(em * 9 / 10, INK);
        let label_room = |axis: &Axis| if axis.label.is_empty() { 0 } else { em * 5 / 4 };

        let y = self.y.ruler(y_scale, height / (3 * em), pen, width / 3);
        let left = (y.widest_label(pen) + em * 3 / 4).max(3 * em) + label_room(&self.y);
        let length = width.saturating_sub(left + em);
        let name_room = (f64::from(length) / (x_scale.most - x_scale.least)) as u32;
        let widest = self.x.ruler(x_scale, length / (4 * em), pen, name_room).widest_label(pen);
        let x = self.x.ruler(x_scale, length / (widest + em).max(4 * em), pen, name_room);

        draw_title(cell, &self.title, left as i32, em)?;
        let top = self.draw_legend(cell, (left, if self.title.is_empty() { 0 } else { em * 3 / 2 }), pen, em)?;
        let mut chart = ChartBuilder::on(cell)
            .margin_top(top + em / 4)
            .margin_right(em.max(widest / 2))
            .y_label_area_size(left)
            .x_label_area_size(em * 3 / 2 + label_room(&self.x))
            .build_cartesian_2d(x.clone(), y.clone())
            .map_err(cannot_draw)?;
        chart
            .configure_mesh()
            .label_style(pen.style())
            .axis_style(rgb(GREY))
            .bold_line_style(rgb([232, 234, 237]))
            .x_desc(&self.x.label)
            .y_desc(&self.y.label)
            .x_label_formatter(&|value| x.label(*value))
            .y_label_formatter(&|value| y.label(*value))
            .draw()
            .map_err(cannot_draw)?;
        let frame = chart.plotting_area().strip_coord_spec();
        self.series.iter().try_for_each(|series| series.draw(&frame, x_scale, y_scale, em))?;
        let (columns, rows) = frame.get_pixel_range();
        Ok([columns.start, rows.start, columns.end - columns.start, rows.end - rows.start])
    }

    /// Lays the legend out in rows above the data, so that it hides none, and returns where it ends.
    fn draw_legend(&self, cell: &Area, (left, top): (u32, u32), pen: Pen, em: u32) -> Result<u32> {
        let width = cell.dim_in_pixel().0;
        let unit = Scale::linear(0.0, 1.0);
        let mut x = width;
        let mut bottom = top;
        for series in self.series.iter().filter(|series| !series.label.is_empty()) {
            let length = em * 3 / 2 + pen.width(&series.label);
            if x + length > width {
                (x, bottom) = (left, bottom + em * 5 / 4);
            }
            let middle = bottom - em * 3 / 4;
            let swatch = cell.clone().shrink((x, middle - em / 3), (em * 6 / 5, em * 2 / 3 + 1));
            series.swatch().draw(&swatch, unit, unit, em)?;
            pen.write(cell, &series.label, ((x + em * 3 / 2) as i32, middle as i32), Anchor::Left)?;
            x += length + em;
        }
        Ok(bottom)
    }
}
