//! The data that a model leaves out, because the rest cannot explain them.

use serde::{Deserialize, Serialize};

/// Why a datum was set aside.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Defect {
    /// A lone hot or dead value.
    Spike,
    /// A value far outside the range of the others, which stands for no datum.
    Fill,
    /// Part of a row or a column that is stuck at one value.
    Line,
    /// Its file marks it as bad.
    Flagged,
    /// Part of a constant border, under a blur.
    Border,
}

impl Defect {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Spike => "spike",
            Self::Fill => "fill",
            Self::Line => "line",
            Self::Flagged => "flagged",
            Self::Border => "border",
        }
    }
}

/// A datum that the model takes for a hole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SetAside {
    /// Its place among the values of [`Posterior::observed`](crate::Posterior::observed).
    pub index: usize,
    /// Why.
    pub cause: Defect,
}
