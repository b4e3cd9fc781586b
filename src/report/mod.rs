//! Pictures and the report page.

mod animation;
pub(crate) mod chart;
mod diagnostics;
mod encode;
mod maps;
mod mean;
mod page;
mod regression;
mod signal;
#[cfg(test)]
mod tests;
mod view;

use std::path::Path;

use crate::error::ensure;
use crate::io::Depth;
use crate::{Array, Error, Posterior, Result, Task};
use chart::Figure;
use maps::Maps;

/// Every file name that [`write_all`] may write.
pub(crate) const FILES: &[&str] = &["mean.png", "uncertainty.png", "overview.png", "draws.gif", "report.html"];

/// The R-hat that the verdict of a run asks for.
const RHAT_LIMIT: f64 = 1.05;

/// What the pictures and the page say that a [`Posterior`] does not know.
#[derive(Clone)]
pub(crate) struct Context {
    /// The name of the input file.
    pub title: String,
    /// The command that repeats the run.
    pub command: Option<String>,
    /// The depth of the input, which `mean.png` keeps.
    pub depth: Depth,
    /// The predictors of a regression. Missing ones are called x1, x2 and so on.
    pub names: Vec<String>,
}

impl Default for Context {
    fn default() -> Self {
        Self { title: String::new(), command: None, depth: Depth::Float, names: Vec::new() }
    }
}

impl Context {
    fn name(&self, predictor: usize) -> String {
        let given = self.names.get(predictor).filter(|name| !name.trim().is_empty());
        given.cloned().unwrap_or_else(|| format!("x{}", predictor + 1))
    }
}

/// Writes those of [`FILES`] that suit the result into `dir`, which must exist.
pub(crate) fn write_all(posterior: &Posterior, context: &Context, dir: &Path) -> Result<()> {
    let write = |name: &str, content: &[u8]| {
        assert!(FILES.contains(&name));
        std::fs::write(dir.join(name), content).map_err(Error::file(dir.join(name)))
    };
    let kind = Kind::of(posterior)?;
    if let Kind::Image(maps) = &kind {
        write("mean.png", &mean::png(posterior, context.depth)?)?;
        write("uncertainty.png", &maps.uncertainty_figure().png()?)?;
    }
    write("overview.png", &overview(posterior, context, &kind).png()?)?;
    if let Some(gif) = animation::gif(posterior, &kind)? {
        write("draws.gif", &gif)?;
    }
    write("report.html", page::html(posterior, context, &kind)?.as_bytes())
}

pub(crate) fn overview_png(posterior: &Posterior, context: &Context) -> Result<Vec<u8>> {
    overview(posterior, context, &Kind::of(posterior)?).png()
}

impl Posterior {
    /// The content of `overview.png`: observation, mode, mean and uncertainty, or the plot of a signal or regression.
    ///
    /// Fails if the maps are not all of one shape, that of a signal or of a grey or colour image.
    pub fn overview_png(&self) -> Result<Vec<u8>> {
        overview_png(self, &Context::default())
    }

    /// The content of `report.html`: one page that needs no other file and no network.
    ///
    /// Fails where [`overview_png`](Self::overview_png) does.
    pub fn report_html(&self) -> Result<String> {
        page::html(self, &Context::default(), &Kind::of(self)?)
    }
}

/// What the unknown is, which decides how it is drawn.
enum Kind<'a> {
    Image(Maps<'a>),
    Signal,
    Regression,
}

impl<'a> Kind<'a> {
    /// Checks the shapes too, since the fields of a [`Posterior`] are open to change.
    fn of(posterior: &'a Posterior) -> Result<Self> {
        let (shape, (low, high)) = (posterior.mean.shape(), posterior.interval());
        let drawable = matches!(shape, [_] | [_, _] | [_, _, 1 | 3]) && !shape.contains(&0);
        ensure!(drawable, Data, "cannot draw maps of shape {shape:?}");
        for map in [&posterior.std, &posterior.mode, &posterior.ess, &posterior.rhat, low, high] {
            ensure!(
                map.shape() == shape,
                Data,
                "cannot draw a map of shape {:?} with a mean of {shape:?}",
                map.shape()
            );
        }
        Ok(match shape {
            [_] if posterior.summary.task == Task::Regress => Self::Regression,
            [_] => Self::Signal,
            _ => Self::Image(Maps::new(posterior)),
        })
    }
}

fn overview(posterior: &Posterior, context: &Context, kind: &Kind) -> Figure {
    let title = match context.title.as_str() {
        "" => String::new(),
        name => format!("{} {name}", posterior.summary.task),
    };
    let mut figure = match kind {
        Kind::Image(maps) => maps.overview(&title),
        Kind::Signal => signal::overview(posterior, &title),
        Kind::Regression => regression::overview(posterior, context, &title),
    };
    figure.notes.extend(mixture_note(posterior));
    figure.notes.extend((!posterior.summary.converged).then(|| "The run did not converge.".into()));
    figure
}

fn mixture_note(posterior: &Posterior) -> Option<String> {
    let shifts = posterior.summary.shifts;
    (shifts > 1).then(|| {
        format!(
            "The maps are an equal mixture of the posteriors for {shifts} shifts of the wavelet grid. \
             The mode is for the unshifted grid."
        )
    })
}

/// The data of an image or a signal, unless they have another shape, as those of a user's own likelihood may.
fn observation(posterior: &Posterior) -> Option<&Array> {
    Some(&*posterior.observed).filter(|observed| observed.shape() == posterior.mean.shape())
}

/// `value` to at least `digits` significant digits, with an exponent only if it is very large or small.
fn number(value: f64, digits: usize) -> String {
    match value.abs() {
        0.0 => "0".into(),
        size if size.is_nan() => "undefined".into(),
        f64::INFINITY => "infinite".into(),
        size @ 1e-3..1e6 => format!("{value:.*}", (digits as f64 - 1.0 - size.log10().floor()) as usize),
        _ => format!("{value:.*e}", digits - 1),
    }
}
