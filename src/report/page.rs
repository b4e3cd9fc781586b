//! `report.html`: one page that needs nothing outside itself.
//!
//! The template escapes every value. Only base64 and the page's own style and script are marked safe.

mod facts;
mod readout;
mod regions;
mod scale_bar;
mod sources;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hld_gpu_chart::Figure;
use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior};
use serde::Serialize;

use super::context::Context;
use super::encode::{self, cannot_draw};
use super::film::{Film, Measures};
use super::kind::Kind;
use super::maps::{Maps, Picture};
use super::shown::Shown;
use super::text::mixture_note;
use super::view::{Raster, View};
use super::{diagnostics, regression, residuals, signal, volume};
use crate::{Posterior, Result};
use facts::Facts;
use hld_gpu_io::sampling::{Measure, PixelSize};
use readout::Readout;
use regions::{Outline, Regions};
use scale_bar::ScaleBar;
use sources::Sources;

#[derive(Default, Serialize)]
struct Page<'a> {
    title: &'a str,
    command: Option<&'a str>,
    facts: Facts,
    regions: Regions,
    sources: Sources,
    course: Option<Chart>,
    /// The width and the height of the maps.
    sides: [usize; 2],
    scale_bar: Option<ScaleBar>,
    notes: Vec<String>,
    readout: Option<Readout>,
    /// Width over height of the maps.
    aspect: f64,
    maps: Vec<Map>,
    is_film: bool,
    is_volume: bool,
    /// Of a volume, or the frames of a film.
    slices: Vec<Slice>,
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

/// Its number, its pictures, and for a frame its outlines.
type Slice = (usize, Vec<Map>, Vec<Outline>);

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

/// From the data's file, or else from the voxel that Python or Rust was given.
fn scale_bar(posterior: &Posterior, context: &Context) -> Option<ScaleBar> {
    let of_voxel = || PixelSize::new([posterior.summary.voxel?[2]; 2], Measure::Micrometres);
    match context.sampling.pixel {
        Some(pixel) => ScaleBar::new(pixel, Raster::of(&posterior.observed).width),
        None => ScaleBar::new(of_voxel()?, Raster::of(&posterior.mean).width),
    }
}

/// The data, the mean and the uncertainty of evenly spaced frames, in the colours of the first one's `maps`.
fn frames(film: &Film, maps: &Maps) -> Result<Vec<Slice>> {
    let view = View::new(maps.raster, 1, volume::WIDEST_SLICE);
    let of = |frame: usize| {
        let posterior = (film.load)(frame)?;
        let shown = Shown::of(&posterior)?;
        let pictures = maps.of_another(&shown.flat).main(view).into_iter().filter(|own| own.title != "Mode");
        let outlines = regions::outlines(&posterior.regions, [maps.raster.width, maps.raster.height]);
        Ok((frame + 1, pictures.map(Map::new).collect::<Result<_>>()?, outlines))
    };
    (0..film.frames).step_by(film.frames.div_ceil(volume::MOST_SLICES)).map(of).collect()
}

pub(super) fn html(shown: &Shown, context: &Context, kind: &Kind, film: Option<&Film>) -> Result<String> {
    let (posterior, whole) = (&*shown.flat, shown.whole);
    let Raster { height, width, .. } = Raster::of(&posterior.mean);
    let (own, data) = ([Measures::of(whole)], Raster::of(&whole.observed));
    let mut page = Page {
        regions: Regions::new(film.map_or(&own, |film| film.measures), &context.unit_of_files, [width, height]),
        sources: Sources::new(&whole.sources, context, [data.width, data.height]),
        course: film.and_then(|film| film.course(&context.unit_of_files)).as_ref().map(Chart::new).transpose()?,
        is_film: film.is_some(),
        is_volume: shown.depth().is_some(),
        sides: [width, height],
        title: &context.title,
        command: context.command.as_deref(),
        facts: Facts::new(whole, context, kind),
        notes: context.note().into_iter().chain(shown.note()).chain(mixture_note(posterior)).collect(),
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
        page.scale_bar = scale_bar(whole, context);
        page.maps = maps.main(view).into_iter().map(Map::new).collect::<Result<_>>()?;
        if let Some(film) = film {
            page.slices = frames(film, maps)?;
        } else if shown.depth().is_some() {
            for (slice, pictures) in volume::slices(whole, maps) {
                page.slices.push((slice, pictures.into_iter().map(Map::new).collect::<Result<_>>()?, Vec::new()));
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
    if context.is_scaled {
        page.notes.push("Values are scaled so that 1 is the largest that the input's integer type can hold.".into());
    }
    page.notes.extend(page.readout.as_ref().and_then(Readout::note));

    let mut templates = Environment::new();
    templates.set_undefined_behavior(UndefinedBehavior::Strict);
    // The name's ending turns escaping on.
    templates.render_named_str("report.html", include_str!("page/report.html"), Serde(page)).map_err(cannot_draw)
}
