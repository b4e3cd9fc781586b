//! Where a tile is drawn directly, in place of the sampler's own steps.
//!
//! Under the squared loss, the coefficients are Gaussian given their sizes `u`. A Haar tile is then a tree, which is
//! drawn exactly whatever its holes. A tile of cosines is drawn coefficient by coefficient once its holes are filled
//! in, and a Hamiltonian move takes those across their whole posterior.

use super::TransitionPolicy;
use super::schedule::Transition;
use crate::model::basis::Basis;
use crate::model::basis::tile::SLOTS;
use crate::model::target::Target;
use crate::{Sampler, Settings};

/// Beyond this stiffness, single precision no longer tells the prior from the rounding of the data.
const STIFFEST: f64 = 1e10;
/// The stiffness of level 2 from which the move pays.
const WORTH_A_MOVE: f64 = 3.0;
/// The leaps of a move, each with the most holes that it serves. The error in the energy grows with the coefficients
/// that cross zero, so more holes need shorter leaps. Few distinct numbers keep the waves of a GPU large.
const LEAPS: [(u32, usize); 6] = [(3, 36), (4, 64), (6, 144), (8, 256), (12, 576), (16, SLOTS)];

/// What the pixels of a tile are.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PixelCounts {
    /// In all channels.
    pub observed: usize,
    pub holes: usize,
    pub padding: usize,
    /// Whether the channels of some pixel have different weights, which couples them.
    pub is_uneven: bool,
    /// Whether the data have weights of their own, which couples the cosines.
    pub is_weighted: bool,
    /// Whether a lower bound or the wall acts on it, so that it is not Gaussian given `u`.
    pub is_bounded: bool,
}

/// Whether the sampler draws any tile of such a target.
pub(crate) fn is_possible(sampler: Sampler, target: &Target) -> bool {
    let is_open_to_it = match sampler {
        Sampler::HldKinetic | Sampler::Gibbs => true,
        Sampler::Hld | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => false,
    };
    is_open_to_it && target.layout.is_tiled() && target.noise.loss.is_quadratic() && target.prior.groups.is_none()
}

/// The tiles that a run draws directly.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum DirectDraws {
    None,
    /// Those that need no move. In noisy data the sampler's own steps cross a hole sooner than a move does.
    WithoutMove,
    All,
}

impl DirectDraws {
    /// The last two are the stiffness of level 2, and that of the stiffest band.
    pub fn choose(settings: &Settings, target: &Target, stiffness: f64, stiffest: f64) -> Self {
        if TransitionPolicy::of(settings) != TransitionPolicy::Fastest
            || settings.step.is_some()
            || !is_possible(settings.sampler, target)
            || stiffest >= STIFFEST
        {
            Self::None
        } else if stiffness < WORTH_A_MOVE {
            Self::WithoutMove
        } else {
            Self::All
        }
    }

    /// `None` where the sampler takes its own steps.
    pub fn transition(self, basis: Basis, pixel_counts: PixelCounts) -> Option<Transition> {
        let unobserved = pixel_counts.holes + pixel_counts.padding;
        let leaps = match basis {
            Basis::Identity => return None,
            Basis::Wavelet(_) => 0,
            Basis::Cosine(_) if pixel_counts.is_weighted => return None,
            Basis::Cosine(_) if unobserved == 0 || pixel_counts.observed == 0 => 0,
            // No map shows the padding, so moving it fast would be wasted.
            Basis::Cosine(_) if pixel_counts.holes == 0 => return None,
            Basis::Cosine(_) => leaps_for(unobserved),
        };
        let is_drawn = match self {
            Self::None => false,
            Self::WithoutMove => leaps == 0,
            Self::All => true,
        };
        (is_drawn && !pixel_counts.is_uneven && !pixel_counts.is_bounded).then_some(Transition::Direct { leaps })
    }
}

fn leaps_for(unobserved: usize) -> u32 {
    LEAPS.into_iter().find(|rung| unobserved <= rung.1).unwrap_or(LEAPS[LEAPS.len() - 1]).0
}

/// The most unobserved pixels that a tile moves, if it has this `transition`.
pub(crate) fn most_holes(transition: Transition) -> usize {
    let leaps = transition.leaps();
    if leaps == 0 { 0 } else { LEAPS.into_iter().find(|rung| leaps <= rung.0).map_or(SLOTS, |rung| rung.1) }
}
