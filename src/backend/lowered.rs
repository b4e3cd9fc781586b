//! A target with the host's kernels for it, which prepare its patches whichever back end samples them.

use super::cpu::basis::GridBasis;
use super::cpu::forward;
use super::cpu::forward::operands::PlannedOperator;
use super::cpu::groups::GroupSums;
use super::cpu::tile::Tile;
use super::surroundings::Surroundings;
use crate::model::basis::Basis;
use crate::model::basis::axial::Axial;
use crate::model::target::Target;

/// All patches share these kernels, and differ only in their arrays.
pub(crate) struct Lowered {
    pub target: Target,
    pub(crate) groups: Option<GroupSums>,
    pub(crate) operator: Box<dyn PlannedOperator>,
    /// One for each basis of the prior.
    pub(crate) kernels: Vec<Kernels>,
    pub(super) surroundings: Surroundings,
}

pub(crate) enum Kernels {
    /// Haar on a tile, with the loss in the same pass. A tile's operator is the identity.
    Fused(Box<Tile>),
    /// Any basis, before and after the operator. On a tile, that too stays in cache.
    Staged(GridBasis),
}

impl Lowered {
    pub fn new(target: Target) -> Self {
        let lower = |(&basis, &axial): (&Basis, &Axial)| match target.layout.order(basis) {
            Some(_) => Kernels::Fused(Box::new(Tile::new(basis.levels()))),
            None => Kernels::Staged(GridBasis::in_depth(basis, axial, target.layout.patch_sides())),
        };
        Self {
            groups: target.prior.groups.as_ref().map(GroupSums::new),
            operator: forward::lower(&target),
            kernels: target.prior.bases.iter().zip(&target.prior.axial).map(lower).collect(),
            surroundings: Surroundings::default(),
            target,
        }
    }
}
