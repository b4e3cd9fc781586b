//! What a report is told beside the posterior.

use crate::io::{Depth, Sampling};

/// What the pictures and the page say that a [`Posterior`] does not know.
#[derive(Clone)]
pub(crate) struct Context {
    /// The name of the input file.
    pub title: String,
    /// The command that repeats the run.
    pub command: Option<String>,
    /// The depth of the input, which `mean.png` keeps.
    pub depth: Depth,
    /// It keeps that too.
    pub colour_profile: Option<Vec<u8>>,
    /// What a value of 1 stands for in the pictures.
    pub unit: String,
    /// Whether the counts of an integer type were divided by its largest.
    pub is_scaled: bool,
    /// The same in the table of regions, whose sums are multiplied by this factor. It is that of the maps' files.
    pub unit_of_files: (String, f64),
    /// The predictors of a regression. Missing ones are called x1, x2 and so on.
    pub names: Vec<String>,
    /// Of the data.
    pub sampling: Sampling,
    /// Where they start in their file, down and across.
    pub corner: [usize; 2],
    /// The frame or the piece that the pictures show, if the result has others.
    pub part: Option<String>,
}

impl Default for Context {
    fn default() -> Self {
        Self::new(Depth::Float, None, None)
    }
}

impl Context {
    /// For an input of this `depth`, whose counts were divided by `full_scale`, and whose header may `name` their unit.
    pub fn new(depth: Depth, full_scale: Option<f64>, name: Option<&str>) -> Self {
        let unit = match (depth, full_scale.filter(|counts| *counts > 1.0)) {
            (_, Some(counts)) => format!("{counts} {}", name.unwrap_or("counts")),
            (Depth::U8 | Depth::U16, None) => "full scale".into(),
            (Depth::Srgb, None) => "white in linear light".into(),
            (Depth::Counts(_), None) => name.unwrap_or("counts").into(),
            (Depth::Float, None) => name.unwrap_or("that of the input").into(),
        };
        let (title, names, sampling, corner, part) = Default::default();
        Self {
            title,
            command: None,
            depth,
            colour_profile: None,
            unit_of_files: (unit.clone(), 1.0),
            unit,
            is_scaled: !matches!(depth, Depth::Float) && full_scale != Some(1.0),
            names,
            sampling,
            corner,
            part,
        }
    }

    pub(super) fn note(&self) -> Option<String> {
        self.part.as_ref().map(|part| format!("The pictures show {part}."))
    }

    pub(super) fn name(&self, predictor: usize) -> String {
        let given = self.names.get(predictor).filter(|name| !name.trim().is_empty());
        given.cloned().unwrap_or_else(|| format!("x{}", predictor + 1))
    }
}
