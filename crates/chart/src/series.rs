//! The lines, bands, bars and points of a plot.

use plotters::prelude::{Circle, Color, PathElement, Polygon, Rectangle};

use super::canvas::rgb;
use super::colour::Colour;
use super::scale::Scale;
use super::surface::Area;
use crate::encode::cannot_draw;
use hld_gpu_base::Result;

const BAND_OPACITY: f64 = 0.25;
const BAR_OPACITY: f64 = 0.6;
const STRIP_OPACITY: f64 = 0.15;

type Pair = (f64, f64);

/// Marks of one kind and colour. Values that are not finite leave gaps.
pub struct Series {
    /// Its name in the legend, where an empty one is left out.
    pub(super) label: String,
    colour: Colour,
    marks: Marks,
}

enum Marks {
    Line(Vec<Pair>),
    Band(Vec<[f64; 3]>),
    Bars(Vec<[f64; 3]>),
    Points { centres: Vec<Pair>, x_errors: Vec<Pair>, y_errors: Vec<Pair> },
    Strips(Vec<Pair>),
    Horizontal(f64),
    Vertical(f64),
}

impl Series {
    fn new(label: &str, colour: Colour, marks: Marks) -> Self {
        Self { label: label.into(), colour, marks }
    }

    /// A line through (x, y).
    pub fn line(label: &str, colour: Colour, points: Vec<Pair>) -> Self {
        Self::new(label, colour, Marks::Line(points))
    }

    /// A translucent band through [x, low, high].
    pub fn band(label: &str, colour: Colour, limits: Vec<[f64; 3]>) -> Self {
        Self::new(label, colour, Marks::Band(limits))
    }

    /// Bars of [left, right, height], as in a histogram.
    pub fn bars(label: &str, colour: Colour, bars: Vec<[f64; 3]>) -> Self {
        Self::new(label, colour, Marks::Bars(bars))
    }

    /// Dots at (x, y).
    pub fn points(label: &str, colour: Colour, centres: Vec<Pair>) -> Self {
        Self::new(label, colour, Marks::Points { centres, x_errors: Vec::new(), y_errors: Vec::new() })
    }

    /// Shades the whole height over each (left, right).
    pub fn strips(label: &str, colour: Colour, spans: Vec<Pair>) -> Self {
        Self::new(label, colour, Marks::Strips(spans))
    }

    /// A dashed line across the plot.
    pub fn horizontal(label: &str, colour: Colour, y: f64) -> Self {
        Self::new(label, colour, Marks::Horizontal(y))
    }

    /// A dashed line up the plot.
    pub fn vertical(label: &str, colour: Colour, x: f64) -> Self {
        Self::new(label, colour, Marks::Vertical(x))
    }

    /// Gives each of the [`points`](Self::points) an error bar from left to right.
    pub fn with_x_errors(mut self, intervals: Vec<Pair>) -> Self {
        if let Marks::Points { x_errors, .. } = &mut self.marks {
            *x_errors = intervals;
        }
        self
    }

    /// Gives each of the [`points`](Self::points) an error bar from low to high.
    pub fn with_y_errors(mut self, intervals: Vec<Pair>) -> Self {
        if let Marks::Points { y_errors, .. } = &mut self.marks {
            *y_errors = intervals;
        }
        self
    }

    /// The x and the y values that the axes must cover.
    pub(super) fn extent(&self) -> (Vec<f64>, Vec<f64>) {
        let ends = |pairs: &[Pair]| pairs.iter().flat_map(|&(low, high)| [low, high]).collect::<Vec<_>>();
        match &self.marks {
            Marks::Line(points) => points.iter().copied().unzip(),
            Marks::Band(limits) => limits.iter().flat_map(|&[x, low, high]| [(x, low), (x, high)]).unzip(),
            Marks::Bars(bars) => bars.iter().flat_map(|&[left, right, top]| [(left, 0.0), (right, top)]).unzip(),
            Marks::Points { centres, x_errors, y_errors } => {
                let mut extent = (ends(x_errors), ends(y_errors));
                extent.extend(centres.iter().copied());
                extent
            }
            Marks::Strips(spans) => (ends(spans), Vec::new()),
            Marks::Horizontal(y) => (Vec::new(), vec![*y]),
            Marks::Vertical(x) => (vec![*x], Vec::new()),
        }
    }

    /// A sample for the legend, to be drawn on scales from 0 to 1.
    pub(super) fn swatch(&self) -> Self {
        let marks = match self.marks {
            Marks::Line(_) => Marks::Line(vec![(0.0, 0.5), (1.0, 0.5)]),
            Marks::Band(_) => Marks::Band(vec![[0.0, 0.0, 1.0], [1.0, 0.0, 1.0]]),
            Marks::Bars(_) => Marks::Bars(vec![[0.0, 1.0, 1.0]]),
            Marks::Points { .. } => return Self::points("", self.colour, vec![(0.5, 0.5)]),
            Marks::Strips(_) => Marks::Strips(vec![(0.0, 1.0)]),
            Marks::Horizontal(_) | Marks::Vertical(_) => Marks::Horizontal(0.5),
        };
        Self::new("", self.colour, marks)
    }

    /// Draws on an area whose edges are the ends of the scales.
    pub(super) fn draw(&self, area: &Area, x_scale: Scale, y_scale: Scale, em: u32) -> Result<()> {
        let (width, height) = area.dim_in_pixel();
        let (right, bottom) = (width as i32 - 1, height as i32 - 1);
        let column = |x: f64| (x_scale.fraction(x) * f64::from(right)).round() as i32;
        let row = |y: f64| ((1.0 - y_scale.fraction(y)) * f64::from(bottom)).round() as i32;
        let finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        let colour = rgb(self.colour);
        let thickness = (em / 10).max(1);
        let stroke = |path: Vec<(i32, i32)>, thickness: u32, opacity: f64| {
            area.draw(&PathElement::new(path, colour.mix(opacity).stroke_width(thickness)))
        };
        let dot = |centre, radius: u32| area.draw(&Circle::new(centre, radius, colour.filled()));
        let block = |from, to, opacity: f64| area.draw(&Rectangle::new([from, to], colour.mix(opacity).filled()));
        let dashes = |end: i32| (0..end).step_by(em as usize / 2).map(move |at| (at, end.min(at + em as i32 / 4)));
        let drawn = match &self.marks {
            Marks::Line(points) => points.split(|&(x, y)| !finite(&[x, y])).try_for_each(|run| match run {
                &[(x, y)] => dot((column(x), row(y)), 2 * thickness),
                _ => stroke(run.iter().map(|&(x, y)| (column(x), row(y))).collect(), thickness, 1.0),
            }),
            Marks::Band(limits) => limits.split(|limit| !finite(limit)).try_for_each(|run| {
                if let &[[x, low, high]] = run {
                    let half = em as i32 / 4;
                    return block((column(x) - half, row(high)), (column(x) + half, row(low)), BAND_OPACITY);
                }
                let lower = run.iter().map(|&[x, low, _]| (column(x), row(low)));
                let upper = run.iter().rev().map(|&[x, _, high]| (column(x), row(high)));
                area.draw(&Polygon::new(lower.chain(upper).collect::<Vec<_>>(), colour.mix(BAND_OPACITY)))
            }),
            Marks::Bars(bars) => bars.iter().filter(|bar| finite(*bar)).try_for_each(|&[left, right, top]| {
                block((column(left), row(top)), (column(right), row(0.0)), BAR_OPACITY)
            }),
            Marks::Points { centres, x_errors, y_errors } => {
                // Crowded marks are lighter, so that they stay apart.
                let crowded = centres.len() > 100;
                let (radius, thickness, opacity) = if crowded { (em / 10, 1, 0.5) } else { (em / 5, thickness, 1.0) };
                centres.iter().enumerate().filter(|(_, (x, y))| finite(&[*x, *y])).try_for_each(|(index, &(x, y))| {
                    let error = |errors: &[Pair]| errors.get(index).copied().filter(|&(a, b)| finite(&[a, b]));
                    if let Some((from, to)) = error(x_errors) {
                        stroke(vec![(column(from), row(y)), (column(to), row(y))], thickness, opacity)?;
                    }
                    if let Some((from, to)) = error(y_errors) {
                        stroke(vec![(column(x), row(from)), (column(x), row(to))], thickness, opacity)?;
                    }
                    dot((column(x), row(y)), radius)
                })
            }
            Marks::Strips(spans) => spans.iter().try_for_each(|&(from, to)| {
                block((column(from), 0), (column(to).max(column(from) + 1), bottom), STRIP_OPACITY)
            }),
            Marks::Horizontal(y) => {
                dashes(right).try_for_each(|(from, to)| stroke(vec![(from, row(*y)), (to, row(*y))], 1, 1.0))
            }
            Marks::Vertical(x) => {
                dashes(bottom).try_for_each(|(from, to)| stroke(vec![(column(*x), from), (column(*x), to)], 1, 1.0))
            }
        };
        drawn.map_err(cannot_draw)
    }
}
