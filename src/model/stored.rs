//! What a file keeps of a fitted model. With the problem and the settings, all the rest follows from it.

use std::collections::BTreeMap;

use super::choices::Choices;
use super::guess::Guess;
use super::prior::widths::Widths;
use super::target::PatchKey;

#[derive(Clone)]
pub(crate) struct StoredFit {
    pub choices: Choices,
    /// Of the adaptive prior.
    pub guide: Option<Guess>,
    pub widths: Option<Widths>,
    /// Of each band.
    pub scales: Vec<f64>,
    /// The factors on the curvatures of those patches that have been measured.
    pub factors: BTreeMap<PatchKey, f32>,
}
