//! The ℓ1 prior, apart from its scales, which a run fits to the rest of the target.

pub(crate) mod adaptive;
pub(crate) mod bands;
mod boxes;
pub(crate) mod cells;
pub(crate) mod groups;
mod guide_error;
pub(crate) mod points;
mod unseen;

use bands::Bands;
use groups::Groups;
use points::PointPrior;

use super::basis::Basis;
use super::basis::axial::Axial;
use super::space::{PerAxis, Space};
use crate::Prior;

/// One prior for each shift, and the shifts take the bases in turn. The maps are an equal mixture of their posteriors.
pub(crate) struct SparsePrior {
    /// All with the same levels.
    pub bases: Vec<Basis>,
    /// For each basis.
    pub axial: Vec<Axial>,
    pub shifts: Vec<PerAxis>,
    /// Coefficients that are penalised together.
    pub groups: Option<Groups>,
    pub bands: Bands,
    pub points: Option<PointPrior>,
    /// Whether the coefficients are those of the difference from the guide.
    pub is_about_the_guide: bool,
}

/// A blur erases most of a volume, and about 0 the mean would lose all that the guide has restored of that.
pub(crate) fn is_about_the_guide(prior: Prior, space: &Space, is_blurred: bool) -> bool {
    prior == Prior::Adaptive && space.is_volume() && is_blurred
}

impl SparsePrior {
    /// Whether something is added to the pixels that the coefficients make.
    pub fn has_centre(&self) -> bool {
        self.points.is_some() || self.is_about_the_guide
    }

    /// The number of a shift's basis.
    pub fn basis_of(&self, shift: usize) -> usize {
        shift % self.bases.len()
    }
}
