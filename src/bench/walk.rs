//! Steps one chain on the CPU from a chosen start, and shows each draw to the experiment.

use super::Lab;
use crate::backend::cpu::device::Cpu;
use crate::backend::cpu::stepper::{Chain, Stepper};
use crate::backend::patch::Patch;
use crate::fit::fista;
use crate::fit::model::FittedModel;
use crate::model::target::{PatchKey, Target};
use crate::numerics::simd::{Floats, Level};
use crate::scheme::schedule::Schedule;
use crate::scheme::{Scheme, stream};
use crate::{Boundary, Problem, Result, Sampler, Settings};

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
    /// With no tempering, as in the paper.
    pub fn schedule(self) -> Schedule {
        let Self { burn_in, thin, draws } = self;
        Schedule { burn_in, thin, draws, ..Schedule::EMPTY }
    }

    /// The settings of an ordinary run of one chain.
    pub fn apply(self, settings: Settings) -> Settings {
        let [burn_in, thin, samples] = [self.burn_in, self.thin, self.draws].map(|count| Some(count.into()));
        Settings { chains: Some(1), burn_in, thin, samples, ..settings }
    }
}

/// Noise that is independent of any ordinary run's, and for each sampler of the others'.
pub(super) fn key(lab: &Lab, sampler: Sampler) -> stream::Key {
    stream::key(lab.seed, FIRST_STREAM + sampler as u32)
}

/// The sampler of `settings`.
pub(super) fn scheme(patches: &FittedModel, settings: &Settings) -> Result<Scheme> {
    let target = patches.target();
    Ok(Scheme::new(target, settings, target.stiffness(patches.scales[patches.scales.len() - 1]))?)
}

/// The paper's model: one periodic grid and a given `lambda`, on the pixels unless levels are added.
pub(super) fn paper_model(lambda: f64, beta: f64) -> Settings {
    let (lambda, beta) = (Some(lambda), Some(beta));
    Settings { lambda, beta, levels: Some(0), boundary: Boundary::Periodic, ..Settings::default() }
}

/// A posterior of one patch, with a sampler.
pub(super) struct Walk {
    patches: FittedModel,
    patch: Patch,
    scheme: Scheme,
}

impl Walk {
    /// `settings` must build on [`paper_model`], and the image must not fall apart into tiles.
    pub fn new(problem: &Problem, settings: &Settings) -> Result<Self> {
        let lambda = settings.lambda.expect("the paper's model gives lambda");
        let lambdas = |target: &Target| target.prior.bands.lambdas(lambda, settings.lambda_ratio);
        let patches = FittedModel::with_lambdas(problem, settings, 1, lambdas)?;
        let patch = patches.build(PatchKey { shift: 0, tile: [0; 3] });
        Ok(Self { scheme: scheme(&patches, settings)?, patch, patches })
    }

    pub fn mode(&self, lab: &Lab) -> Result<Vec<f32>> {
        let mut image = vec![0.0; self.patches.target().space.values()];
        let patches = std::slice::from_ref(&self.patch);
        let mode = fista::minimise(&Cpu::new(), &self.patches.lowered, patches, &|| lab.check().is_err())?;
        self.patches.target().scatter(&self.patch.data.sources, &mode.pixels, &mut image);
        lab.check().map(|()| image)
    }

    /// Starts from the coefficients `start`, or else as an ordinary run does, and calls `visit` with each draw.
    pub fn run(&self, lab: &Lab, start: Option<&[f32]>, length: Length, mut visit: impl FnMut(&[f32])) -> Result<()> {
        let Self { patches, patch, scheme } = self;
        let target = patches.target();
        let schedule = length.schedule();
        let mut stepper = Stepper::new(&patches.lowered, scheme, Level::new());
        let chain = Chain { patch, schedule: &schedule, key: key(lab, scheme.sampler()), index: 0 };
        let mut state = match start {
            Some(start) => {
                let mut x = Floats::zeros(patch.len());
                x.iter_mut().zip(start).for_each(|(x, &value)| *x = target.units.inward(value, 0));
                stepper.start_at(&chain, x)
            }
            None => stepper.start(&chain),
        };
        let mut image = vec![0.0; target.space.values()];
        let stretch = STRETCH.div_ceil(patch.len()) as u32;
        for step in 0..schedule.steps() {
            stepper.step(&chain, &mut state, step);
            if schedule.draws_before(step + 1) > schedule.draws_before(step) {
                target.scatter(&patch.data.sources, &stepper.pixels, &mut image);
                visit(&image);
            }
            if (schedule.steps() - 1 - step).is_multiple_of(stretch) {
                lab.report(scheme.sampler(), f64::from(step + 1) / f64::from(schedule.steps()))?;
                if state.has_diverged() {
                    return Err(scheme.diverged().into());
                }
            }
        }
        Ok(())
    }
}
