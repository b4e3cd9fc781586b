//! The choices about the model that the settings leave open: the noise level, the prior, the mixture and the padding.

use super::basis::Basis;
use super::choices::{Choices, choose_sigma, given_sigma, needs_jitter};
use super::forward::blur;
use super::mixture::{self, Mixture, Situation};
use super::noise::level;
use super::regression;
use super::space::{PerAxis, Space};
use crate::api::failure::{Result, ensure};
use crate::api::limits;
use crate::api::message::Message;
use crate::api::problem::Measurement;
use crate::{Boundary, Prior, Problem, Psf, Settings};

impl Choices {
    /// The choices for `chains` chains, and what to tell the user of them.
    pub fn new(problem: &Problem, settings: &Settings, chains: usize) -> Result<(Self, Option<Message>)> {
        match &problem.measurement {
            Measurement::Design { .. } => regression::choose(problem, settings),
            Measurement::Identity => Self::for_image(problem, settings, chains, true),
            Measurement::Blur(_) => Self::for_image(problem, settings, chains, false),
            Measurement::Custom(_) => {
                ensure!(given_sigma(settings).is_some(), Setting, "a custom likelihood needs beta or sigma");
                Self::for_image(problem, settings, chains, false)
            }
        }
    }

    /// `is_pointwise` says that each datum depends on one pixel.
    fn for_image(
        problem: &Problem,
        settings: &Settings,
        chains: usize,
        is_pointwise: bool,
    ) -> Result<(Self, Option<Message>)> {
        let space = Space::of_image(problem.shape());
        let [_, height, width] = space.sides;
        let psf = psf_in_space(problem);
        let (sigma, note) =
            choose_sigma(settings, || level::of_image(problem.observed.values(), height, width, space.channels));
        let situation = Situation {
            image: problem.observed.values(),
            space,
            is_blurred: psf.is_some(),
            is_adaptive: prior(problem, settings)? == Prior::Adaptive,
            chains,
        };
        let Mixture { bases, levels, shifts } = mixture::choose(settings, &situation)?;
        let each_basis = || bases.iter().map(|&name| Basis::named(name, levels));
        let padding = Padding {
            boundary: settings.boundary,
            block: 1 << levels,
            overlap: each_basis().map(|basis| basis.overlap()).max().unwrap_or(0),
            blur_reach: psf.as_ref().map_or([0; 3], blur::reach),
            needs_fft: psf.is_some_and(|psf| needs_jitter(settings.sampler) || blur::prefers_fft(&psf, height)),
        };
        let is_in_use = |axis: usize| axis >= 3 - space.dimensions();
        let grid = [0, 1, 2].map(|axis| if is_in_use(axis) { padding.side(&space, &shifts, axis) } else { 1 });
        let tiled = is_pointwise && each_basis().all(|basis| basis.fits_tiles()) && space.dimensions() == 2;
        let slots = space.channels * grid.iter().product::<usize>();
        ensure!(tiled || slots <= 4 * limits::PIXELS, Setting, "the padded grid is too large; lower {LEVELS}");
        Ok((Self { sigma, bases, levels, shifts, grid, tiled }, note))
    }
}

/// The prior that the settings stand for in this problem, which is never [`Prior::Auto`].
pub(crate) fn prior(problem: &Problem, settings: &Settings) -> Result<Prior> {
    let is_picture = match problem.measurement {
        Measurement::Identity | Measurement::Blur(_) => true,
        Measurement::Design { .. } | Measurement::Custom(_) => false,
    };
    Ok(match settings.prior {
        Prior::Auto if is_picture && settings.lambda.is_none() => Prior::Adaptive,
        Prior::Auto | Prior::L1 => Prior::L1,
        Prior::Group => Prior::Group,
        Prior::Adaptive => {
            ensure!(is_picture, Setting, "{PRIOR} adaptive is for inpaint, deconvolve and denoise; use l1");
            Prior::Adaptive
        }
    })
}

/// The PSF, if there is one. An image of one row or one column is a signal, blurred by the PSF's marginal.
pub(crate) fn psf_in_space(problem: &Problem) -> Option<Psf> {
    let Measurement::Blur(psf) = &problem.measurement else { return None };
    Some(match problem.shape() {
        [_] | [1, ..] => psf.marginal(false),
        [_, 1, ..] => psf.marginal(true),
        _ => psf.clone(),
    })
}

/// What the padding must allow for.
struct Padding {
    boundary: Boundary,
    /// Those of the bases.
    block: usize,
    overlap: usize,
    blur_reach: PerAxis,
    needs_fft: bool,
}

impl Padding {
    /// The side of the grid along `axis`.
    fn side(&self, space: &Space, shifts: &[PerAxis], axis: usize) -> usize {
        let (len, reach) = (space.sides[axis], self.blur_reach[axis]);
        let round = |size: usize| size.next_multiple_of(self.block);
        let mut side = match self.boundary {
            Boundary::Periodic => return round(len),
            // No block may hold pixels that are seen from both edges.
            Boundary::Unknown if self.overlap == 0 => {
                let needed = |shift: usize| round(shift + len + reach) + round(reach.saturating_sub(shift));
                shifts.iter().map(|shift| needed(shift[axis])).max().unwrap_or(round(len))
            }
            Boundary::Unknown => round(len + 2 * reach + self.overlap),
        };
        while self.needs_fft && !blur::is_fast(side) {
            side += self.block;
        }
        side
    }
}
