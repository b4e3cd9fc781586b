//! Pictures and the report page.

mod animation;
mod context;
mod diagnostics;
mod film;
mod kind;
mod maps;
mod mean;
mod page;
mod regression;
mod residuals;
mod shown;
mod signal;
mod stretch;
#[cfg(test)]
mod tests;
mod text;
mod view;
mod volume;

use hld_gpu_chart::{Figure, encode};
use std::path::Path;

pub(crate) use context::Context;
pub(crate) use film::{Film, Measures};
use kind::Kind;
pub(crate) use kind::has_predictors;
use shown::Shown;
use text::mixture_note;

use crate::{Error, Posterior, Result};

/// The plot that only a film has.
pub(crate) const COURSE: &str = "course.png";
/// Every other file name that [`write_all`] may write.
pub(crate) const FILES: &[&str] = &["mean.png", "uncertainty.png", "overview.png", "draws.gif", "report.html"];

/// Writes those of [`FILES`] that suit the result into `dir`, which must exist.
pub(crate) fn write_all(posterior: &Posterior, context: &Context, film: Option<&Film>, dir: &Path) -> Result<()> {
    let write = |name: &str, content: &[u8]| {
        assert!(FILES.contains(&name) || name == COURSE);
        std::fs::write(dir.join(name), content).map_err(Error::file(dir.join(name)))
    };
    let shown = Shown::of(posterior)?;
    let kind = Kind::of(&shown);
    if let Kind::Image(maps) = &kind {
        write("mean.png", &mean::png(&shown.flat, context.depth, context.colour_profile.as_deref())?)?;
        write("uncertainty.png", &maps.uncertainty_figure().png()?)?;
    }
    write("overview.png", &overview(&shown, context, &kind).png()?)?;
    if let Some(gif) = animation::gif(&shown.flat, &kind)? {
        write("draws.gif", &gif)?;
    }
    if let Some(course) = film.and_then(|film| film.course(&context.unit_of_files)) {
        write(COURSE, &course.png()?)?;
    }
    write("report.html", page::html(&shown, context, &kind, film)?.as_bytes())
}

pub(crate) fn overview_png(posterior: &Posterior, context: &Context) -> Result<Vec<u8>> {
    let shown = Shown::of(posterior)?;
    overview(&shown, context, &Kind::of(&shown)).png()
}

impl Posterior {
    /// The content of `overview.png`: observation, mode, mean and uncertainty, or the plot of a signal or regression.
    ///
    /// Fails if the maps are not all of one shape, that of a signal, an image or a volume.
    pub fn overview_png(&self) -> Result<Vec<u8>> {
        overview_png(self, &Context::default())
    }

    /// The content of `report.html`: one page that needs no other file and no network.
    ///
    /// Fails where [`overview_png`](Self::overview_png) does.
    pub fn report_html(&self) -> Result<String> {
        let shown = Shown::of(self)?;
        page::html(&shown, &Context::default(), &Kind::of(&shown), None)
    }
}

fn overview(shown: &Shown, context: &Context, kind: &Kind) -> Figure {
    let posterior = &*shown.flat;
    let title = match context.title.as_str() {
        "" => String::new(),
        name => format!("{} {name}", posterior.summary.task),
    };
    let mut figure = match kind {
        Kind::Image(maps) => maps.overview(&title),
        Kind::Signal => signal::overview(posterior, &title),
        Kind::Regression => regression::overview(posterior, context, &title),
    };
    figure.notes.extend(context.note().into_iter().chain(shown.note()));
    figure.notes.extend(mixture_note(posterior));
    figure.notes.extend((!posterior.summary.converged).then(|| "The run did not converge.".into()));
    figure.notes.extend((posterior.summary.model_fits == Some(false)).then(|| "The model does not fit.".into()));
    figure
}
