//! The choices about the model that the settings leave open: the noise level, the prior, the mixture and the padding.

use std::sync::Arc;

use super::basis::Basis;
use super::blocks::{Blocks, Room};
use super::choices::{Choices, FLATTENING, FLATTENING_ABOUT_THE_GUIDE, given_sigma, note_on};
use super::forward::linear::probes::Probes;
use super::forward::linear::products::Products;
use super::lattice::Lattice;
use super::mixture::{self, Mixture, Situation};
use super::noise::detect::{Detected, detect};
use super::noise::instrument::Instrument;
use super::padding::Padding;
use super::prior::is_about_the_guide;
use super::prior::points::Points;
use super::space::Space;
use super::{grey, regression};
use crate::api::failure::{Result, ensure, failure};
use crate::api::limits;
use crate::api::message::{Message, flag};
use crate::api::problem::Measurement;
use crate::{Boundary, Loss, NoiseModel, Prior, Problem, Psf, Settings, Task, Wavelet};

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
            Measurement::Linear(sensed) => {
                refuse_instrument(settings, "reconstruct")?;
                let probes = Probes::new(&Products::new(sensed.clone()))?;
                // The run estimates the noise, and until then this only sets the units.
                let largest = probes.start.values().iter().fold(0.0, |most: f32, value| most.max(value.abs()));
                let rough = 1e-3 * probes.gain_squared.sqrt() * if largest > 0.0 { largest.into() } else { 1.0 };
                let sigma = Some(given_sigma(settings).unwrap_or(rough));
                let settings = Settings { noise: NoiseModel::White, sigma, beta: None, ..settings.clone() };
                let (choices, _) = Self::for_image(problem, &settings, chains, false)?;
                Ok((Self { probes: Some(Arc::new(probes)), ..choices }, None))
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
        let upscale = problem.upscale();
        let of_data =
            psf_in_space(problem).map(|psf| psf.resampled([1.0, upscale as f64, upscale as f64])).transpose()?;
        let Detected { instrument, sigma, estimate } =
            detect(problem, of_data.as_ref(), settings, given_sigma(settings))?;
        let instrument = Instrument { is_grey: grey.is_some(), ..instrument };
        let (problem, instrument) = match Lattice::of(problem) {
            Some(lattice) => (&lattice.problem(problem), lattice.instrument(instrument)),
            None => (problem, instrument),
        };
        let (space, psf) = (Space::of_image(problem.shape()), psf_in_space(problem));
        let is_adaptive = prior(problem, settings)? == Prior::Adaptive;
        let may_be_points =
            is_adaptive && settings.bases().is_none() && settings.levels.is_none_or(|levels| levels == 0);
        let may_be_points = may_be_points && upscale == 1 && !space.is_volume();
        let points = match psf.as_ref().filter(|_| may_be_points && settings.shifts.is_none_or(|shifts| shifts == 1)) {
            Some(psf) => Points::find(&problem.observed, psf, (&instrument, sigma), settings.boundary)?,
            None => Points::default(),
        };
        let situation = Situation {
            image: problem.observed.values(),
            space,
            is_blurred: psf.is_some() || problem.task == Task::Reconstruct,
            is_adaptive,
            is_about_the_guide: is_about_the_guide(settings.prior, &space, psf.is_some()),
            chains,
            aspect: problem.aspect(),
        };
        let Mixture { bases, levels, shifts } = match points.prior {
            Some(_) => Mixture { bases: vec![Wavelet::Haar], levels: 0, shifts: vec![[0; 3]] },
            None => mixture::choose(settings, &situation)?,
        };
        let named: Vec<Basis> = bases.iter().map(|&name| Basis::named(name, levels)).collect();
        let padding = Padding::new(problem, settings, &instrument, psf.as_ref(), &named);
        let grid = [0, 1, 2].map(|axis| padding.side(space.sides[axis], &shifts, axis));
        let tiled = is_pointwise && upscale == 1 && named.iter().all(Basis::fits_tiles) && space.dimensions() == 2;
        let slots = space.channels * grid.iter().product::<usize>();
        ensure!(tiled || slots <= 4 * limits::PIXELS, Setting, "the padded grid is too large; lower {LEVELS}");
        let flattening = if situation.is_about_the_guide { FLATTENING_ABOUT_THE_GUIDE } else { FLATTENING };
        let (blocks, probes) = (None, None);
        let choices =
            Self { sigma, instrument, bases, levels, shifts, grid, blocks, upscale, tiled, points, probes, flattening };
        Ok((choices, estimate.as_ref().map(note_on)))
    }

    /// The problem that these choices are for: of one channel if it is grey, and with its data on the grid of the maps.
    pub fn sampled(&self, problem: &Problem) -> Problem {
        if let Some(probes) = &self.probes {
            return Problem { observed: probes.start.clone(), ..problem.clone() };
        }
        let problem = if self.instrument.is_grey { grey::first_channel(problem) } else { problem.clone() };
        Lattice::of(&problem).map(|lattice| lattice.problem(&problem)).unwrap_or(problem)
    }

    /// Cuts the `sampled` problem into blocks that fit the `room`, if there are such.
    pub fn cut_into_blocks(&mut self, sampled: &Problem, settings: &Settings, room: Room) {
        let is_local = matches!(sampled.measurement, Measurement::Identity | Measurement::Blur(_));
        if self.tiled || !is_local || settings.boundary == Boundary::Periodic {
            return;
        }
        let space = Space::of_image(sampled.shape());
        let bases: Vec<Basis> = self.bases.iter().map(|&name| Basis::named(name, self.levels)).collect();
        let padding = Padding::new(sampled, settings, &self.instrument, psf_in_space(sampled).as_ref(), &bases);
        if let Some((blocks, grid)) = Blocks::plan(&space, &padding, &self.shifts, room) {
            (self.blocks, self.grid) = (Some(blocks), grid);
        }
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
        Measurement::Identity | Measurement::Blur(_) | Measurement::Linear(_) => true,
        Measurement::Design { .. } | Measurement::Custom(_) => false,
    };
    Ok(match settings.prior {
        Prior::Auto if is_picture && settings.lambda.is_none() => Prior::Adaptive,
        Prior::Auto | Prior::L1 => Prior::L1,
        Prior::Group => Prior::Group,
        Prior::Adaptive => {
            ensure!(
                is_picture,
                Setting,
                "{PRIOR} adaptive is for inpaint, deconvolve, denoise and reconstruct; use l1"
            );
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
