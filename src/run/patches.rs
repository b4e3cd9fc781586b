//! A posterior that is fully specified, as the source of its patches.

use std::sync::Arc;

use rayon::prelude::*;

use crate::api::failure::Result;
use crate::backend::cpu::curvature::{Curvature, Purpose};
use crate::backend::cpu::direct::factor;
use crate::backend::cpu::lowered::Lowered;
use crate::backend::cpu::patch::Patch;
use crate::backend::cpu::prepare;
use crate::backend::cpu::simd::Level;
use crate::model::basis::Basis;
use crate::model::build::build;
use crate::model::choices::Choices;
use crate::model::guess::Guess;
use crate::model::prior::adaptive::ScaleRule;
use crate::model::prior::points::PointPrior;
use crate::model::regression::standardisation_of;
use crate::model::target::{OUTSIDE, PatchKey, Target};
use crate::scheme::schedule::Motion;
use crate::{Array, Problem, Settings, scheme};

/// Tiles whose results are in memory together.
const TILES_AT_ONCE: usize = 1024;
/// The search for the mode takes under a quarter of the room that a block's chains leave.
const BLOCKS_AT_ONCE: usize = 4;

pub(super) fn patches_at_once(target: &Target) -> usize {
    match target.layout.blocks {
        Some(_) => BLOCKS_AT_ONCE,
        None if target.layout.is_tiled() => TILES_AT_ONCE,
        None => 1,
    }
}

pub(crate) struct Patches {
    pub lowered: Lowered,
    /// Where the chains start. Under the adaptive prior it is the guide.
    pub guess: Guess,
    /// The scale of the prior in each band, in the model's units. Under the adaptive prior, the mean of the band's.
    pub scales: Vec<f64>,
    /// Of the adaptive prior.
    pub rule: Option<ScaleRule>,
    /// In place of one bound for all coefficients.
    pub curvature: Option<Curvature>,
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
        scheme::require(settings, &built.target)?;
        Ok(Self {
            guess: Guess::without_margin(built.first_guess.unwrap_or_else(|| Arc::new(Array::zeros(problem.shape())))),
            rule: None,
            curvature: None,
            scales: lambdas(&built.target).into_iter().map(|lambda| built.target.invert(lambda)).collect(),
            lowered: Lowered::new(built.target),
        })
    }

    /// For experiments too: with a centre of so many values. The scales stay those of the bands.
    pub fn centred_on(mut self, centre: impl FnOnce(usize) -> Vec<f32>) -> Result<Self> {
        let target = &mut self.lowered.target;
        let map = Arc::new(Array::new(&target.shape, centre(target.space.values()))?);
        target.prior.points =
            Some(PointPrior { background: map.clone(), scales: map.clone(), start: map, margin: [0; 3] });
        Ok(self)
    }

    pub fn target(&self) -> &Target {
        &self.lowered.target
    }

    pub fn build(&self, key: PatchKey) -> Patch {
        self.build_with(key, Purpose::Chains)
    }

    pub fn build_with(&self, key: PatchKey, purpose: Purpose) -> Patch {
        let mut data = prepare::data(&self.lowered, key, &self.guess);
        standardisation_of(self.target()).iter().for_each(|standardisation| standardisation.inward(&mut data.guess));
        self.curvature.iter().for_each(|curvature| curvature.refine(&self.lowered, key, purpose, &mut data));
        let Some(rule) = &self.rule else { return prepare::with_scales(&self.lowered, data, &self.scales) };
        let scales = data.scales(self.target(), rule);
        if self.target().prior.is_about_the_guide {
            data.guess.fill(0.0);
        }
        prepare::with_slot_scales(&self.lowered, data, scales.into_iter().map(f64::from))
    }

    /// With what its chains need for this `motion`.
    pub fn build_for(&self, key: PatchKey, motion: Motion) -> Patch {
        let patch = self.build(key);
        match self.target().prior.bases[patch.data.basis] {
            Basis::Cosine(cosines) if motion.leaps() > 0 => {
                Patch { holes: factor::factorise(Level::new(), cosines, &patch), ..patch }
            }
            Basis::Cosine(_) | Basis::Wavelet(_) | Basis::Identity => patch,
        }
    }

    /// [`Posterior::prior`](crate::Posterior::prior), from one shift of each basis, unless `should_stop`.
    pub fn prior_map(&self, should_stop: &dyn Fn() -> bool) -> Option<Array> {
        let (rule, target) = (self.rule.as_ref()?, self.target());
        let bases = target.prior.bases.len();
        let mut map = Array::zeros(&target.shape);
        for shift in 0..bases {
            let all = target.patches(shift, &target.space.whole());
            for keys in all.chunks(patches_at_once(target)).take_while(|_| !should_stop()) {
                let variances = |&key| {
                    let data = prepare::data(&self.lowered, key, &self.guess);
                    (
                        rule.detail_variance(data.basis, &data.scales(self.target(), rule)),
                        target.kept_sources(key, data.sources),
                    )
                };
                for (variances, sources) in keys.par_iter().map(variances).collect::<Vec<_>>() {
                    let inside = sources.into_iter().zip(variances).filter(|(source, _)| *source != OUTSIDE);
                    inside.for_each(|(source, variance)| map.values_mut()[source as usize] += variance / bases as f32);
                }
            }
        }
        map.values_mut().iter_mut().for_each(|value| *value = value.sqrt() * target.units.unit as f32);
        Some(map)
    }

    /// The stiffness of the stiffest band of `level`, or of the coarsest level if there are fewer.
    pub fn stiffness_at(&self, level: u32) -> f64 {
        let bands = &self.target().prior.bands;
        let depth = (bands.levels + 1).saturating_sub(level).max(bands.levels.min(1)) as usize;
        let of_level = (0..bands.count()).filter(|&band| bands.depth(band) == depth);
        self.target().stiffness(of_level.map(|band| self.scales[band]).fold(0.0, f64::max))
    }
}
