//! The choices about the model that the settings leave open: the noise level, the prior, the mixture and the padding.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::defaults::prior;
use super::mixture::{self, Mixture, Situation};
use super::noise::detect::Detected;
use super::{demosaic, grey, mosaic, points, probes};
use crate::api::failure::{Result, ensure, failure};
use crate::api::limits;
use crate::api::message::{Message, flag};
use crate::api::problem::Measurement;
use crate::backend::device::Device;
use crate::model::basis::Basis;
use crate::model::blocks::{Blocks, Room};
use crate::model::build::build;
use crate::model::choices::{Choices, given_sigma, note_on};
use crate::model::compose::Built;
use crate::model::lattice::Lattice;
use crate::model::noise::profile::NoiseProfile;
use crate::model::padding::Padding;
use crate::model::prior::points::Points;
use crate::model::prior::regime::Regime;
use crate::model::regression;
use crate::model::space::Space;
use crate::{Boundary, Control, Error, Loss, NoiseModel, Prior, Problem, Settings, Task, Wavelet};

impl Choices {
    /// The choices for `chains` chains, and what to tell the user of them.
    pub fn new(
        device: &dyn Device,
        problem: &Problem,
        settings: &Settings,
        chains: usize,
        control: &Control,
    ) -> Result<(Self, Option<Message>)> {
        match &problem.measurement {
            Measurement::Design { .. } => {
                refuse_camera(settings, "regress")?;
                ensure!(!settings.positive, Setting, "{POSITIVE} is for images, not for regress");
                let (problem, settings) = (problem.clone(), settings.clone());
                unless_cancelled(control, move || regression::choose(&problem, &settings))
            }
            Measurement::Identity => Self::for_image(problem, settings, chains, true),
            Measurement::Blur(_) => Self::for_image(problem, settings, chains, false),
            Measurement::Custom(_) => {
                refuse_camera(settings, "a custom likelihood")?;
                ensure!(given_sigma(settings).is_some(), Setting, "a custom likelihood needs beta or sigma");
                Self::for_image(problem, &Settings { noise: NoiseModel::White, ..settings.clone() }, chains, false)
            }
            Measurement::Linear(sensed) => {
                let is_of_frames = problem.findings().is_some_and(|own| !own.offsets.is_empty());
                refuse_camera(settings, if is_of_frames { "combined frames" } else { "reconstruct" })?;
                ensure!(
                    !(settings.positive && sensed.is_complex()),
                    Setting,
                    "{POSITIVE} is for real images, and that of coils is complex"
                );
                let probes = probes::probe(device, sensed, settings.prior == Prior::Adaptive)?;
                // The run estimates the noise, and until then this only sets the units.
                let largest = probes.relief().fold(0.0, |most: f32, value| most.max(value.abs()));
                let rough = 1e-3 * probes.gain_squared.sqrt() * if largest > 0.0 { largest.into() } else { 1.0 };
                let sigma = Some(given_sigma(settings).or(sensed.sigma()).unwrap_or(rough));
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
        let planes = mosaic::is_found(problem, settings).then(|| mosaic::planes(problem));
        let problem = planes.as_ref().unwrap_or(problem);
        let upscale = problem.upscale();
        let of_data =
            problem.psf_in_space().map(|psf| psf.resampled([1.0, upscale as f64, upscale as f64])).transpose()?;
        let Detected { profile, sigma, estimate } = demosaic::detect(problem, of_data.as_ref(), settings)?;
        let profile = NoiseProfile { is_grey: grey.is_some(), is_mosaic: planes.is_some(), ..profile };
        let (problem, profile) = match Lattice::of(problem) {
            Some(lattice) => (&lattice.problem(problem), lattice.profile(profile)),
            None => (problem, profile),
        };
        let (space, psf) = (Space::of_image(problem.shape()), problem.psf_in_space());
        let is_adaptive = prior(problem, settings)? == Prior::Adaptive;
        let may_be_points =
            is_adaptive && settings.bases().is_none() && settings.levels.is_none_or(|levels| levels == 0);
        let may_be_points = may_be_points
            && upscale == 1
            && !space.is_volume()
            && !problem.brings_guide()
            && problem.hints.raw.is_none();
        let points = match psf.as_ref().filter(|_| may_be_points && settings.shifts.is_none_or(|shifts| shifts == 1)) {
            Some(psf) => points::search(&problem.observed, psf, (&profile, sigma), settings.boundary)?,
            None => Points::default(),
        };
        let points = match settings.levels.is_none() && settings.shifts.is_none() {
            true => Points { strays: 0, ..points },
            false => Points { stars: None, ..points },
        };
        let situation = Situation {
            image: problem.observed.values(),
            space,
            is_blurred: psf.is_some() || problem.task == Task::Reconstruct,
            is_adaptive,
            has_stars: points.stars.is_some(),
            regime: Regime::of(problem, settings.prior),
            chains,
            aspect: problem.aspect(),
        };
        let Mixture { bases, levels, shifts } = match points.prior {
            Some(_) => Mixture { bases: vec![Wavelet::Haar], levels: 0, shifts: vec![[0; 3]] },
            None => mixture::choose(settings, &situation)?,
        };
        let named: Vec<Basis> = bases.iter().map(|&name| Basis::named(name, levels)).collect();
        let padding = Padding::new(problem, settings, &profile, psf.as_ref(), &named);
        let grid = [0, 1, 2].map(|axis| padding.side(space.sides[axis], &shifts, axis));
        let tiled = is_pointwise && upscale == 1 && named.iter().all(Basis::fits_tiles) && space.dimensions() == 2;
        let slots = space.channels * grid.iter().product::<usize>();
        ensure!(tiled || slots <= 4 * limits::PIXELS, Setting, "the padded grid is too large; lower {LEVELS}");
        let flattening = situation.regime.flattening();
        let (blocks, probes, is_centred) = (None, None, is_adaptive && points.prior.is_none());
        let choices = Self {
            sigma,
            profile,
            bases,
            levels,
            shifts,
            grid,
            blocks,
            upscale,
            magnitudes: Vec::new(),
            tiled,
            points,
            is_centred,
            probes,
            flattening,
        };
        Ok((choices, estimate.as_ref().map(note_on)))
    }

    /// The problem that these choices are for: of one channel if it is grey, of its planes if it is a mosaic, with its
    /// columns in their units, and with its data on the grid of the maps.
    pub fn sampled(&self, problem: &Problem) -> Result<Problem> {
        if let Some(probes) = &self.probes {
            return Ok(Problem { observed: probes.start.clone(), ..problem.clone() });
        }
        let problem = if self.profile.is_grey {
            grey::first_channel(problem)
        } else {
            regression::precision::inward(problem, &self.magnitudes)
        };
        let problem = if self.profile.is_mosaic { mosaic::planes(&problem) } else { problem };
        Ok(Lattice::of(&problem).map(|lattice| lattice.problem(&problem)).unwrap_or(problem))
    }

    /// The target of the `sampled` problem.
    pub fn build(&self, sampled: &Problem, settings: &Settings, control: &Control) -> Result<Built> {
        if sampled.task != Task::Regress {
            return build(sampled, settings, self);
        }
        let (problem, settings, choices) = (sampled.clone(), settings.clone(), self.clone());
        unless_cancelled(control, move || build(&problem, &settings, &choices))
    }

    /// Cuts the `sampled` problem into blocks that fit the `room`, if there are such.
    pub fn cut_into_blocks(&mut self, sampled: &Problem, settings: &Settings, room: Room) {
        let is_local = matches!(sampled.measurement, Measurement::Identity | Measurement::Blur(_));
        if self.tiled || !is_local || settings.boundary == Boundary::Periodic {
            return;
        }
        let space = Space::of_image(sampled.shape());
        let bases: Vec<Basis> = self.bases.iter().map(|&name| Basis::named(name, self.levels)).collect();
        let padding = Padding::new(sampled, settings, &self.profile, sampled.psf_in_space().as_ref(), &bases);
        if let Some((blocks, grid)) = Blocks::plan(&space, (&padding, self.is_centred), &self.shifts, room) {
            (self.blocks, self.grid) = (Some(blocks), grid);
        }
    }
}

/// Dense algebra has no place to stop. So it runs on a thread of its own, which a cancelled run leaves to end by itself.
fn unless_cancelled<T: Send + 'static>(
    control: &Control,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let (is_working, has_ended) = mpsc::channel::<()>();
    let worker = std::thread::spawn(move || (work(), is_working).0);
    while has_ended.recv_timeout(Duration::from_millis(20)) == Err(RecvTimeoutError::Timeout) {
        if control.is_cancelled() {
            return Err(Error::Interrupted.into());
        }
    }
    worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Refuses what describes a camera, for data that are not an image's.
fn refuse_camera(settings: &Settings, task: &str) -> Result<()> {
    ensure!(settings.loss != Loss::Poisson, Setting, "{LOSS} poisson is for images, not for {task}");
    match settings.camera_flag().or(settings.saturation.map(|_| flag::SATURATION)) {
        Some(flag) => Err(failure!(Setting, "{flag} is for images, not for {task}")),
        None => Ok(()),
    }
}
