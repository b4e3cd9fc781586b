//! How far a grid reaches beyond its data.

use super::basis::Basis;
use super::basis::axial::Axial;
use super::forward::blur;
use super::noise::profile::NoiseProfile;
use super::prior::regime::Regime;
use super::space::{PerAxis, Space};
use crate::{Boundary, Problem, Psf, Sampler, Settings};

/// What the padding must allow for.
pub(crate) struct Padding {
    boundary: Boundary,
    /// Those of the bases: the multiple that each side must be, and how far their functions reach.
    pub block: PerAxis,
    pub basis_reach: PerAxis,
    overlap: usize,
    /// Whether one basis function may cover the margins of two opposite edges. About the guide, that couples only its errors.
    may_join_edges: bool,
    /// Whether opposite edges may share their margin, which halves the padding. See `backend/surroundings.rs`.
    may_share_pixels: bool,
    pub blur_reach: PerAxis,
    needs_fft: bool,
    /// The first axis that is in use.
    first_axis: usize,
}

impl Padding {
    pub fn new(
        problem: &Problem,
        settings: &Settings,
        profile: &NoiseProfile,
        psf: Option<&Psf>,
        bases: &[Basis],
    ) -> Self {
        let (space, aspect) = (&Space::of_image(problem.shape()), problem.aspect());
        let may_join_edges = Regime::of(problem, settings.prior) == Regime::BlurredVolume;
        let most = |of: &dyn Fn(&Basis) -> usize| bases.iter().map(of).max().unwrap_or(1);
        let deep = most(&|&basis| Axial::beside(basis, space.sides[0], aspect).block);
        let (block, reach) = (most(&Basis::block), most(&Basis::reach));
        Self {
            boundary: settings.boundary,
            block: [deep, block, block],
            basis_reach: [deep, reach, reach],
            overlap: most(&Basis::overlap),
            may_join_edges,
            may_share_pixels: may_join_edges && !profile.has_levels(),
            blur_reach: psf.map_or([0; 3], blur::reach),
            needs_fft: psf.is_some_and(|psf| needs_jitter(settings.sampler) || blur::prefers_fft(psf, space.sides)),
            first_axis: 3 - space.dimensions(),
        }
    }

    /// The side of the grid along `axis`, for data of this length.
    pub fn side(&self, len: usize, shifts: &[PerAxis], axis: usize) -> usize {
        let (reach, block) = (self.blur_reach[axis], self.block[axis]);
        let round = |size: usize| size.next_multiple_of(block);
        let side = match self.boundary {
            _ if axis < self.first_axis => return 1,
            Boundary::Periodic => return round(len),
            Boundary::Unknown if self.may_share_pixels => round(len + reach),
            Boundary::Unknown if self.overlap == 0 && !self.may_join_edges => {
                let needed = |shift: usize| round(shift + len + reach) + round(reach.saturating_sub(shift));
                shifts.iter().map(|shift| needed(shift[axis])).max().unwrap_or(round(len))
            }
            Boundary::Unknown => round(len + 2 * reach + self.overlap),
        };
        if self.needs_fft { blur::fast_multiple(side, block) } else { side }
    }
}

/// Whether the sampler has the operator add noise to the gradient.
pub(crate) fn needs_jitter(sampler: Sampler) -> bool {
    match sampler {
        Sampler::Gibbs => true,
        Sampler::HldKinetic | Sampler::Hld | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => false,
    }
}
