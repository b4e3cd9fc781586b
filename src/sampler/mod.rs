//! The Markov chains, one file a scheme, as vector code for the CPU. `shaders/scheme/` has their twins.
//!
//! The Hadamard schemes work in standard variables: `x = s u v` with `s = 1 / (beta lambda)`.

pub(crate) mod chain;
mod gibbs;
mod hld;
mod kinetic;
pub(crate) mod noise;
mod proximal;
pub(crate) mod schedule;
mod skrock;
mod warm_up;

use noise::Noise;
use schedule::Tick;

use crate::model::Model;
use crate::model::groups::Groups;
use crate::model::patch::Patch;
use crate::simd::Floats;
use crate::{Result, Sampler, Settings};

/// A chain beyond this many noise deviations has diverged. Its square still fits single precision.
pub(crate) const DIVERGED: f32 = 1e15;

/// A sampler with its constants, in the model's units.
#[derive(Clone, Debug)]
pub(crate) struct Scheme {
    pub sampler: Sampler,
    pub beta: f32,
    /// For the proximal schemes, `dt`. Under `--step`, `h s` for `hld` and `h² s` for `hld-kinetic`. Else 0.
    pub step: f32,
    pub gamma: f32,
    /// The over-relaxation of `gibbs`.
    pub relaxation: f32,
    /// The stages of `skrock`.
    stages: Vec<skrock::Stage>,
}

impl Scheme {
    /// `hld-kinetic` with its own steps, which fits the prior and surveys the posterior for every sampler.
    pub fn pilot(model: &Model) -> Self {
        let beta = model.beta as f32;
        Self { sampler: Sampler::HldKinetic, beta, step: 0.0, gamma: 0.0, relaxation: 0.0, stages: Vec::new() }
    }

    /// `stiffness` is that of the finest band.
    pub fn new(model: &Model, settings: &Settings, stiffness: f64) -> Result<Self> {
        let (sampler, lipschitz) = (settings.sampler, model.lipschitz());
        let gamma = settings.gamma.unwrap_or(if sampler == Sampler::Skrock { 0.02 } else { 1.0 } / lipschitz);
        let step = match sampler {
            Sampler::Hld => settings.step.map(|dt| dt * model.invert(1.0)),
            Sampler::HldKinetic => settings.step.map(|dt| dt * dt * model.invert(1.0)),
            Sampler::Gibbs => None,
            Sampler::Myula => settings.step.or(Some(gamma / (5.0 * (gamma * lipschitz + 1.0)))),
            Sampler::Pgld => settings.step.or(Some(0.1 / lipschitz)),
            Sampler::Skrock => settings.step.or(Some(0.2 / lipschitz)),
        };
        let single = |value: f64| (value as f32).clamp(f32::MIN_POSITIVE, f32::MAX);
        let strain = step.filter(|_| sampler == Sampler::Skrock).map(|dt| dt * (lipschitz + 1.0 / gamma));
        Ok(Self {
            sampler,
            step: step.map_or(0.0, single),
            gamma: single(gamma),
            relaxation: (0.8 + 0.05 * stiffness.log10()).clamp(0.8, 0.95) as f32,
            stages: strain.map_or(Ok(Vec::new()), skrock::stages)?,
            ..Self::pilot(model)
        })
    }

    pub fn gradients_per_step(&self) -> u64 {
        self.stages.len().max(1) as u64
    }

    /// Vectors of state that each vector of coefficients has beside `x` and its running size.
    pub fn fields(&self) -> usize {
        match self.sampler {
            Sampler::HldKinetic => kinetic::FIELDS,
            Sampler::Hld => hld::FIELDS,
            Sampler::Gibbs => 1,
            _ => 0,
        }
    }

    /// Whether the steps follow `beta`, so that a warm-up can raise it gradually.
    pub fn can_anneal(&self) -> bool {
        self.step == 0.0
    }
}

/// Everything that a chain carries from one step to the next.
#[derive(Clone, Debug, Default)]
pub(crate) struct State {
    pub x: Floats,
    /// The scheme's own variables, all those of one vector of coefficients together.
    pub fields: Floats,
    /// The running mean of `|x| / s`, from which the step sizes follow.
    pub size: Floats,
}

/// What one step reads.
#[derive(Clone, Copy)]
struct Step<'a> {
    scheme: &'a Scheme,
    patch: &'a Patch,
    groups: Option<&'a Groups>,
    noise: Noise,
    tick: Tick,
}
