//! `report.html`: one page that needs nothing outside itself.
//!
//! The template escapes every value. Only base64 and the page's own style and script are marked safe.

mod facts;
mod readout;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hld_gpu_chart::Figure;
use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior};
use serde::Serialize;

use super::context::Context;
use super::encode::{self, cannot_draw};
use super::kind::Kind;
use super::maps::Picture;
use super::shown::Shown;
use super::text::mixture_note;
use super::view::View;
use super::{diagnostics, regression, residuals, signal, volume};
use crate::Result;
use crate::io::Depth;
use facts::Facts;
use readout::Readout;

#[derive(Default, Serialize)]
struct Page<'a> {
    title: &'a str,
    command: Option<&'a str>,
    facts: Facts,
    notes: Vec<String>,
    readout: Option<Readout>,
    /// Width over height of the maps.
    aspect: f64,
    maps: Vec<Map>,
    /// Of a volume, each with its number.
    slices: Vec<(usize, Vec<Map>)>,
    /// Each with its width over its height.
    projections: Vec<(Map, f64)>,
    diagnostic_maps: Vec<Map>,
    check_maps: Vec<Map>,
    check_plot: Option<Chart>,
    prior_map: Option<Map>,
    prior_plot: Option<Chart>,
    /// The plot of a signal or a regression.
    plot: Option<Chart>,
    diagnostic_plot: Option<Chart>,
    traces: Option<Chart>,
    style: &'static str,
    script: &'static str,
}

/// A picture whose colour bar the browser draws.
#[derive(Serialize)]
struct Map {
    title: String,
    png: String,
    label: String,
    gradient: String,
    /// Each label with its place along the bar, in percent.
    ticks: Vec<(f64, String)>,
    /// What NaN means, and its colour.
    missing: Option<(&'static str, String)>,
}

impl Map {
    fn new(picture: Picture) -> Result<Self> {
        let Picture { title, image, bar, missing } = picture;
        let css = |[red, green, blue]: [u8; 3]| format!("#{red:02x}{green:02x}{blue:02x}");
        let stops: Vec<String> = (0..=32).map(|stop| css(bar.at(f64::from(stop) / 32.0))).collect();
        let wanted = if bar.scale.ticks(5, false).iter().any(|(_, label)| label.chars().count() > 5) { 3 } else { 5 };
        let ticks = bar.scale.ticks(wanted, false).into_iter();
        Ok(Self {
            title,
            png: BASE64_STANDARD.encode(encode::png(&image)?),
            gradient: stops.join(","),
            ticks: ticks.map(|(value, label)| ((1e4 * bar.scale.fraction(value)).round() / 100.0, label)).collect(),
            missing: missing.map(|meaning| (meaning, css(bar.missing))),
            label: bar.label,
        })
    }
}

/// A drawn figure.
#[derive(Serialize)]
struct Chart {
    png: String,
    width: u32,
    /// Left, top, width and height of the first panel's data, in percent of the picture.
    frame: [f64; 4],
}

impl Chart {
    fn new(figure: &Figure) -> Result<Self> {
        let drawing = figure.draw()?;
        let sides = [drawing.image.width(), drawing.image.height()];
        let frame = std::array::from_fn(|i| 100.0 * f64::from(drawing.frames[0][i]) / f64::from(sides[i % 2]));
        Ok(Self { png: BASE64_STANDARD.encode(encode::png(&drawing.image)?), width: sides[0], frame })
    }
}

pub(super) fn html(shown: &Shown, context: &Context, kind: &Kind) -> Result<String> {
    let (posterior, whole) = (&*shown.flat, shown.whole);
    let mut page = Page {
        title: &context.title,
        command: context.command.as_deref(),
        facts: Facts::new(whole, context, kind),
        notes: shown.note().into_iter().chain(mixture_note(posterior)).collect(),
        readout: (!matches!(kind, Kind::Regression)).then(|| Readout::new(posterior)),
        traces: diagnostics::traces(whole, context, kind).as_ref().map(Chart::new).transpose()?,
        check_plot: residuals::figure(posterior, kind).as_ref().map(Chart::new).transpose()?,
        style: include_str!("page/style.css"),
        script: include_str!("page/script.js"),
        ..Page::default()
    };
    if let Kind::Image(maps) = kind {
        let view = View::new(maps.raster, 600, 1024);
        page.aspect = f64::from(view.size.0) / f64::from(view.size.1);
        page.maps = maps.main(view).into_iter().map(Map::new).collect::<Result<_>>()?;
        if shown.depth().is_some() {
            for (slice, pictures) in volume::slices(whole, maps) {
                page.slices.push((slice, pictures.into_iter().map(Map::new).collect::<Result<_>>()?));
            }
            for (picture, aspect) in volume::projections(whole) {
                page.projections.push((Map::new(picture)?, aspect));
            }
        }
        page.check_maps = maps.check(view).into_iter().map(Map::new).collect::<Result<_>>()?;
        page.prior_map = maps.prior(view).map(Map::new).transpose()?;
        page.diagnostic_maps = maps.diagnostics(view).into_iter().map(Map::new).collect::<Result<_>>()?;
        page.diagnostic_plot = diagnostics::ess_histogram(whole).as_ref().map(Chart::new).transpose()?;
        page.notes
            .extend(view.note().map(|note| note + " The pictures average neighbours; the diagnostics show the worst."));
    } else {
        let figure = match kind {
            Kind::Regression => regression::overview(posterior, context, ""),
            Kind::Signal | Kind::Image(_) => signal::overview(posterior, ""),
        };
        page.plot = Some(Chart::new(&figure)?);
        page.prior_plot = signal::prior(posterior).as_ref().map(Chart::new).transpose()?;
        page.diagnostic_plot = Some(Chart::new(&diagnostics::profiles(posterior, kind))?);
    }
    if !matches!(context.depth, Depth::Float) {
        page.notes.push("Values are scaled so that 1 is the largest that the input's integer type can hold.".into());
    }
    page.notes.extend(page.readout.as_ref().and_then(Readout::note));

    let mut templates = Environment::new();
    templates.set_undefined_behavior(UndefinedBehavior::Strict);
    // The name's ending turns escaping on.
    templates.render_named_str("report.html", include_str!("page/report.html"), Serde(page)).map_err(cannot_draw)
}
