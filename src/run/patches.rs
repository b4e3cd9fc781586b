//! A posterior that is fully specified, as the source of its patches.

use std::sync::Arc;

use crate::api::failure::Result;
use crate::backend::cpu::lowered::Lowered;
use crate::backend::cpu::patch::Patch;
use crate::backend::cpu::prepare;
use crate::model::build::build;
use crate::model::choose::Choices;
use crate::model::target::{PatchKey, Target};
use crate::{Array, Problem, Settings, scheme};

pub(crate) struct Patches {
    pub lowered: Lowered,
    /// Where the chains start, in the user's units.
    pub first_guess: Arc<Array>,
    /// The scale of the prior in each band, in the model's units.
    pub scales: Vec<f64>,
}

impl Patches {
    /// For experiments outside a run: nothing is fitted, and `lambdas` gives the weight of each band.
    pub fn with_lambdas(
        problem: &Problem,
        settings: &Settings,
        chains: usize,
        lambdas: impl FnOnce(&Target) -> Vec<f64>,
    ) -> Result<Self> {
        let built = build(problem, settings, &Choices::new(problem, settings, chains)?.0)?;
        scheme::require(settings.sampler, &built.target)?;
        Ok(Self {
            first_guess: built.first_guess.unwrap_or_else(|| Arc::new(Array::zeros(problem.shape()))),
            scales: lambdas(&built.target).into_iter().map(|lambda| built.target.invert(lambda)).collect(),
            lowered: Lowered::new(built.target),
        })
    }

    pub fn target(&self) -> &Target {
        &self.lowered.target
    }

    pub fn build(&self, key: PatchKey) -> Patch {
        prepare::with_scales(&self.lowered, prepare::data(&self.lowered, key, &self.first_guess), &self.scales)
    }

    /// The stiffness of the stiffest band of `level`, or of the coarsest level if there are fewer.
    pub fn stiffness_at(&self, level: u32) -> f64 {
        let bands = &self.target().prior.bands;
        let depth = (bands.levels + 1).saturating_sub(level).max(bands.levels.min(1)) as usize;
        let of_level = (0..bands.count()).filter(|&band| bands.depth(band) == depth);
        self.target().stiffness(of_level.map(|band| self.scales[band]).fold(0.0, f64::max))
    }
}
