//! What a report is told beside the posterior.

use crate::io::Depth;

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
    pub(super) fn name(&self, predictor: usize) -> String {
        let given = self.names.get(predictor).filter(|name| !name.trim().is_empty());
        given.cloned().unwrap_or_else(|| format!("x{}", predictor + 1))
    }
}
