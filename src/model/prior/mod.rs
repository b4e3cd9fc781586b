//! The ℓ1 prior, apart from its scales, which a run fits to the rest of the target.

pub(crate) mod bands;
pub(crate) mod groups;

use bands::Bands;
use groups::Groups;

use super::basis::Basis;
use super::space::PerAxis;

/// One prior for each shift of the basis. The maps are an equal mixture of their posteriors.
pub(crate) struct SparsePrior {
    pub basis: Basis,
    pub shifts: Vec<PerAxis>,
    /// Coefficients that are penalised together.
    pub groups: Option<Groups>,
    pub bands: Bands,
}
