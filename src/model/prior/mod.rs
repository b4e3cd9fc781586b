//! The ℓ1 prior, apart from its scales, which a run fits to the rest of the target.

pub(crate) mod adaptive;
pub(crate) mod bands;
mod boxes;
pub(crate) mod cells;
pub(crate) mod groups;
pub(crate) mod points;
pub(crate) mod regime;
mod released;
mod tables;
pub(crate) mod widths;

use bands::Bands;
use groups::Groups;
use points::PointPrior;
use regime::Regime;

use super::basis::Basis;
use super::basis::axial::Axial;
use super::space::PerAxis;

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
    pub regime: Regime,
    /// Whether the coefficients are those of the difference from the guide, or from a centre near it.
    pub is_centred: bool,
}

impl SparsePrior {
    /// Whether something is added to the pixels that the coefficients make.
    pub fn has_centre(&self) -> bool {
        self.points.is_some() || self.is_centred
    }

    /// The number of a shift's basis.
    pub fn basis_of(&self, shift: usize) -> usize {
        shift % self.bases.len()
    }
}
