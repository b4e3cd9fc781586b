//! Steps one chain on the CPU from a chosen start, and shows each draw to the experiment.

use super::Lab;
use crate::model::patch::{Patch, PatchKey};
use crate::model::{Model, mode};
use crate::sampler::chain::{Chain, Stepper};
use crate::sampler::schedule::Schedule;
use crate::sampler::{Scheme, noise};
use crate::simd::{Floats, Level};
use crate::{Boundary, Problem, Result, Sampler, Settings, backend};

/// Far from the streams of an ordinary run, which count its passes from 0 and give the last to its fit.
const FIRST_STREAM: u32 = 1 << 31;
/// Updates between two looks at the stop switch.
const STRETCH: usize = 1 << 20;

/// How long a chain runs.
#[derive(Clone, Copy, serde::Serialize)]
pub(super) struct Length {
    pub burn_in: u32,
    pub thin: u32,
    pub draws: u32,
}

impl Length {
    /// With no annealing, as in the paper.
    pub fn schedule(self) -> Schedule {
        let Self { burn_in, thin, draws } = self;
        Schedule { burn_in, thin, draws, batch: 1, first_heat: 1.0, ..bytemuck::Zeroable::zeroed() }
    }

    /// The settings of an ordinary run of one chain.
    pub fn apply(self, settings: Settings) -> Settings {
        let [burn_in, thin, samples] = [self.burn_in, self.thin, self.draws].map(|count| Some(count.into()));
        Settings { chains: Some(1), burn_in, thin, samples, ..settings }
    }
}

/// Noise that is independent of any ordinary run's, and for each sampler of the others'.
pub(super) fn key(lab: &Lab, sampler: Sampler) -> [u32; 4] {
    noise::key(lab.seed, FIRST_STREAM + sampler as u32)
}

/// The sampler of `settings`, for bands of these `scales`.
pub(super) fn scheme(model: &Model, settings: &Settings, scales: &[f64]) -> Result<Scheme> {
    Scheme::new(model, settings, model.beta * model.lipschitz() * scales[scales.len() - 1].powi(2))
}

/// The paper's model: one periodic grid and a given `lambda`, on the pixels unless levels are added.
pub(super) fn paper_model(lambda: f64, beta: f64) -> Settings {
    let (lambda, beta) = (Some(lambda), Some(beta));
    Settings { lambda, beta, levels: Some(0), boundary: Boundary::Periodic, ..Settings::default() }
}

/// A posterior of one patch, with a sampler.
pub(super) struct Walk {
    model: Model,
    patch: Patch,
    scheme: Scheme,
}

impl Walk {
    /// `settings` must build on [`paper_model`], and the image must not fall apart into tiles.
    pub fn new(problem: &Problem, settings: &Settings) -> Result<Self> {
        let model = Model::new(problem, settings, 1, &|_| Ok(()))?;
        let lambdas = (0..model.bands_per_channel()).filter_map(|band| model.given_lambda(settings, band));
        let scales: Vec<f64> = lambdas.map(|lambda| model.invert(lambda)).collect();
        let patch = model.patch(PatchKey { shift: 0, tile: (0, 0) }, &scales);
        Ok(Self { scheme: scheme(&model, settings, &scales)?, patch, model })
    }

    pub fn mode(&self, lab: &Lab) -> Result<Vec<f32>> {
        let mut image = vec![0.0; self.model.values()];
        let mode = mode::find(&self.model, &self.patch, &|| lab.check().is_err());
        self.model.scatter(&self.patch.source, &mode.pixels, &mut image);
        lab.check().map(|()| image)
    }

    /// Starts from the coefficients `start`, or else as an ordinary run does, and calls `visit` with each draw.
    pub fn run(&self, lab: &Lab, start: Option<&[f32]>, length: Length, mut visit: impl FnMut(&[f32])) -> Result<()> {
        let Self { model, patch, scheme } = self;
        let (schedule, mut stepper) = (length.schedule(), Stepper::new(model, scheme, Level::new()));
        let chain = Chain { patch, schedule: &schedule, key: key(lab, scheme.sampler), index: 0 };
        let mut state = match start {
            Some(start) => {
                let mut x = Floats::zeros(patch.len());
                x.iter_mut().zip(start).for_each(|(x, &value)| *x = model.units.inward(value, 0));
                stepper.start_at(&chain, x)
            }
            None => stepper.start(&chain),
        };
        let (mut image, stretch) = (vec![0.0; model.values()], STRETCH.div_ceil(patch.len()) as u32);
        for step in 0..schedule.steps() {
            stepper.step(&chain, &mut state, step);
            if schedule.draws_before(step + 1) > schedule.draws_before(step) {
                model.scatter(&patch.source, &stepper.pixels, &mut image);
                visit(&image);
            }
            if (schedule.steps() - 1 - step).is_multiple_of(stretch) {
                lab.report(scheme.sampler, f64::from(step + 1) / f64::from(schedule.steps()))?;
                if state.has_diverged() {
                    return Err(backend::diverged(scheme));
                }
            }
        }
        Ok(())
    }
}
