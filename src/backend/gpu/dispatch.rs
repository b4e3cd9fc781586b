//! One dispatch of a kernel, as plain data.

use super::kernels::Source;
use super::layout::Op;

/// Invocations in the workgroup of most kernels.
pub(super) const WORKGROUP: usize = 64;

/// How many workgroups a dispatch has.
#[derive(Clone, Copy, Debug)]
pub(super) enum Extent {
    /// So many invocations for each chain, or for each team, numbered straight through.
    PerChain(usize),
    PerTeam(usize),
    /// So many in all.
    Fixed(usize),
    /// One workgroup for each chain.
    Tiles,
    /// Workgroups across and down, and layers for each chain.
    Grid(usize, usize, usize),
}

#[derive(Clone, Debug)]
pub(super) struct Dispatch {
    pub source: Source,
    pub entry: &'static str,
    pub op: Op,
    pub extent: Extent,
}

impl Dispatch {
    pub fn new(source: &Source, entry: &'static str, extent: Extent) -> Self {
        Self { source: source.clone(), entry, op: Op::default(), extent }
    }
}

impl Extent {
    /// The size of the dispatch, folded if it can be so that no dimension passes `limit`.
    pub fn workgroups(self, chains: usize, teams: usize, limit: u32) -> [usize; 3] {
        let fold = |invocations: usize| {
            let workgroups = invocations.div_ceil(WORKGROUP);
            let rows = workgroups.div_ceil(limit as usize);
            [workgroups.div_ceil(rows), rows, 1]
        };
        match self {
            Self::PerChain(invocations) => fold(invocations * chains),
            Self::PerTeam(invocations) => fold(invocations * teams),
            Self::Fixed(invocations) => fold(invocations),
            Self::Tiles => [chains, 1, 1],
            Self::Grid(across, down, layers) => [across, down, layers * chains],
        }
    }
}
