//! Pictures and the report page.

mod encode;
mod mean;

use std::path::Path;

use crate::io::Depth;
use crate::{Error, Posterior, Result};

/// Every file name that [`write_all`] may write.
pub(crate) const FILES: &[&str] = &["mean.png", "uncertainty.png", "overview.png", "draws.gif", "report.html"];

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

/// Writes those of [`FILES`] that suit the result into `dir`, which must exist.
pub(crate) fn write_all(posterior: &Posterior, context: &Context, dir: &Path) -> Result<()> {
    if posterior.mean.shape().len() > 1 {
        let path = dir.join("mean.png");
        std::fs::write(&path, mean::png(posterior, context.depth)?).map_err(Error::file(path))?;
    }
    Ok(())
}
