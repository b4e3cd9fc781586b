//! The choices about the model that the settings leave open: the noise level, the prior, the mixture and the padding.

use super::basis::Basis;
use super::choices::{Choices, given_sigma, needs_jitter, note_on};
use super::forward::blur;
use super::mixture::{self, Mixture, Situation};
use super::noise::detect::{Detected, detect};
use super::noise::instrument::Instrument;
use super::prior::points::Points;
use super::space::{PerAxis, Space};
use super::{grey, regression};
use crate::api::failure::{Result, ensure, failure};
use crate::api::limits;
use crate::api::message::{Message, flag};
use crate::api::problem::Measurement;
use crate::{Boundary, Loss, NoiseModel, Prior, Problem, Psf, Settings, Wavelet};

impl Choices {
    /// The choices for `chains` chains, and what to tell the user of them.
    pub fn new(problem: &Problem, settings: &Settings, chains: usize) -> Result<(Self, Option<Message>)> {
        match &problem.measurement {
            Measurement::Design { .. } => {
                refuse_instrument(settings, "regress")?;
                ensure!(!settings.positive, Setting, "{POSITIVE} is for images, not for regress");
                regression::choose(problem, settings)
            }
            Measurement::Identity => Self::for_image(problem, settings, chains, true),
            Measurement::Blur(_) => Self::for_image(problem, settings, chains, false),
            Measurement::Custom(_) => {
                refuse_instrument(settings, "a custom likelihood")?;
                ensure!(given_sigma(settings).is_some(), Setting, "a custom likelihood needs beta or sigma");
                Self::for_image(problem, &Settings { noise: NoiseModel::White, ..settings.clone() }, chains, false)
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
        let grey = grey::of(problem, settings);
        let problem = grey.as_ref().unwrap_or(problem);
        let space = Space::of_image(problem.shape());
        let [_, height, _] = space.sides;
        let psf = psf_in_space(problem);
        let Detected { instrument, sigma, estimate } = detect(problem, psf.as_ref(), settings, given_sigma(settings))?;
        let instrument = Instrument { is_grey: grey.is_some(), ..instrument };
        let is_adaptive = prior(problem, settings)? == Prior::Adaptive;
        let may_be_points =
            is_adaptive && settings.bases().is_none() && settings.levels.is_none_or(|levels| levels == 0);
        let points = match psf.as_ref().filter(|_| may_be_points && settings.shifts.is_none_or(|shifts| shifts == 1)) {
            Some(psf) => Points::find(&problem.observed, psf, (&instrument, sigma), settings.boundary)?,
            None => Points::default(),
        };
        let situation =
            Situation { image: problem.observed.values(), space, is_blurred: psf.is_some(), is_adaptive, chains };
        let Mixture { bases, levels, shifts } = match points.prior {
            Some(_) => Mixture { bases: vec![Wavelet::Haar], levels: 0, shifts: vec![[0; 3]] },
            None => mixture::choose(settings, &situation)?,
        };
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
        Ok((Self { sigma, instrument, bases, levels, shifts, grid, tiled, points }, estimate.as_ref().map(note_on)))
    }
}

/// Refuses what describes a camera, for data that are not an image's.
fn refuse_instrument(settings: &Settings, task: &str) -> Result<()> {
    ensure!(settings.loss != Loss::Poisson, Setting, "{LOSS} poisson is for images, not for {task}");
    match settings.camera_flag().or(settings.saturation.map(|_| flag::SATURATION)) {
        Some(flag) => Err(failure!(Setting, "{flag} is for images, not for {task}")),
        None => Ok(()),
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
