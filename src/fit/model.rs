//! A posterior that is fully specified, as the source of its patches.

use std::sync::Arc;

use rayon::prelude::*;

use super::curvature::{Curvature, Purpose};
use crate::api::failure::Result;
use crate::api::goal::Goal;
use crate::api::message::Message;
use crate::backend::cpu::device::Cpu;
use crate::backend::cpu::direct::factor;
use crate::backend::device::Device;
use crate::backend::lowered::Lowered;
use crate::backend::patch::Patch;
use crate::backend::patch::PatchData;
use crate::backend::prepare;
use crate::model::basis::Basis;
use crate::model::build::build;
use crate::model::choices::Choices;
use crate::model::forward::linear::Linear;
use crate::model::guess::Guess;
use crate::model::prior::adaptive::ScaleRule;
use crate::model::prior::regime::Regime;
use crate::model::prior::widths::Widths;
use crate::model::regression::standardisation_of;
use crate::model::stored::StoredFit;
use crate::model::target::{OUTSIDE, PatchKey, Target};
use crate::numerics::simd::Level;
use crate::scheme::direct::DirectDraws;
use crate::scheme::schedule::Transition;
use crate::{Array, Problem, Settings, scheme};

/// Tiles whose results are in memory together.
const TILES_AT_ONCE: usize = 1024;
/// The search for the mode of a block takes under a quarter of the memory of its chains.
const BLOCKS_AT_ONCE: usize = 4;

pub(super) fn patches_at_once(target: &Target) -> usize {
    match target.layout.blocks {
        Some(_) => BLOCKS_AT_ONCE,
        None if target.layout.is_tiled() => TILES_AT_ONCE,
        None => 1,
    }
}

/// The default `--max-time`: this many seconds for each million values, and at least twice that.
const SECONDS_PER_MILLION: f64 = 60.0;
/// Under an operator, at least this many for each million slots of the padded grids. A volume counts as half a million or more.
const SECONDS_PER_MILLION_SLOTS: f64 = 600.0;
/// A grid of more slots takes several times as long for each.
const BEYOND_CACHE: usize = 1 << 18;

/// The data, the noise, the prior and the curvatures after the fit.
pub(crate) struct FittedModel {
    pub lowered: Lowered,
    pub choices: Choices,
    /// Where the chains start. Under the adaptive prior it is the guide.
    pub guess: Guess,
    /// The scale of the prior in each band, in the model's units. Under the adaptive prior, the mean of the band's.
    pub scales: Vec<f64>,
    /// Of the adaptive prior.
    pub rule: Option<ScaleRule>,
    /// In place of one bound for all coefficients.
    pub curvature: Option<Curvature>,
    /// What the user is told of it.
    pub description: Vec<Message>,
    pub warnings: Vec<Message>,
}

/// What a planner needs to know of a model, whatever kind of data it is for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Workload {
    /// The default of `--max-time`.
    pub seconds: f64,
    /// Whether an update is slower than in a patch that stays in cache.
    pub is_beyond_cache: bool,
    /// Whether chains start from a picture, which a tempered warm-up can improve on. A regression starts at its mode.
    pub starts_from_a_picture: bool,
    /// Whether they start at the centre of their prior, and that is close to the posterior.
    pub starts_settled: bool,
}

impl FittedModel {
    /// For experiments outside a run: nothing is fitted, and `lambdas` gives the weight of each band.
    pub fn with_lambdas(
        problem: &Problem,
        settings: &Settings,
        chains: usize,
        lambdas: impl FnOnce(&Target) -> Vec<f64>,
    ) -> Result<Self> {
        let (choices, _) = Choices::new(&Cpu::new(), problem, settings, chains, &Default::default())?;
        let built = build(problem, settings, &choices)?;
        scheme::require(settings, &built.target)?;
        Ok(Self {
            guess: Guess::without_margin(built.first_guess.unwrap_or_else(|| Arc::new(Array::zeros(problem.shape())))),
            rule: None,
            curvature: None,
            choices,
            description: Vec::new(),
            warnings: built.warnings,
            scales: lambdas(&built.target).into_iter().map(|lambda| built.target.invert(lambda)).collect(),
            lowered: Lowered::new(built.target),
        })
    }

    /// For experiments too: with a centre of so many values. The scales stay those of the bands.
    pub fn centred_on(mut self, centre: impl FnOnce(usize) -> Vec<f32>) -> Result<Self> {
        let target = &mut self.lowered.target;
        self.guess = Guess::without_margin(Arc::new(Array::new(&target.shape, centre(target.space.values()))?));
        target.prior.is_centred = true;
        Ok(self)
    }

    pub fn target(&self) -> &Target {
        &self.lowered.target
    }

    pub fn widths(&self) -> Option<&Widths> {
        self.rule.as_ref()?.widths()
    }

    pub fn to_stored(&self) -> StoredFit {
        StoredFit {
            choices: self.choices.clone(),
            guide: self.rule.as_ref().map(|_| self.guess.clone()),
            widths: self.widths().cloned(),
            scales: self.scales.clone(),
            factors: self.curvature.as_ref().map(|curvature| curvature.factors().clone()).unwrap_or_default(),
        }
    }

    /// For a run of so many `regions`.
    pub fn workload(&self, regions: usize, goal: Goal) -> Workload {
        let target = self.target();
        let millions =
            (target.slots() * regions + target.forward.linear().map_or(0, Linear::entries) / 16) as f64 / 1e6;
        let by_slots = match target.space.is_volume() {
            true => SECONDS_PER_MILLION_SLOTS * millions.max(0.5),
            false if target.forward.is_identity() => 0.0,
            false => SECONDS_PER_MILLION_SLOTS * millions,
        };
        Workload {
            seconds: by_slots.max(SECONDS_PER_MILLION * (target.space.values() as f64 / 1e6).max(2.0)),
            is_beyond_cache: target.space.is_volume() || (!target.layout.is_tiled() && target.slots() > BEYOND_CACHE),
            starts_from_a_picture: target.image().is_some(),
            starts_settled: match goal {
                Goal::Ess(_) => target.prior.regime == Regime::BlurredVolume,
                Goal::Error(_) => target.prior.is_centred && !target.forward.is_identity(),
            },
        }
    }

    /// For experiments: one patch, on the host.
    pub fn build(&self, key: PatchKey) -> Patch {
        let built = self.build_together(&Cpu::new(), &[key], Purpose::Chains);
        built.expect("only an operator from outside can fail on the host").swap_remove(0)
    }

    /// Patches with what their chains need for these transitions.
    pub fn build_for_chains(&self, device: &dyn Device, wanted: &[(PatchKey, Transition)]) -> Result<Vec<Patch>> {
        let target = self.target();
        self.share_curvatures(device, wanted.iter().map(|(key, _)| *key))?;
        let of_one_basis = wanted.chunk_by(|a, b| target.prior.basis_of(a.0.shift) == target.prior.basis_of(b.0.shift));
        let together: Vec<_> =
            of_one_basis.flat_map(|wanted| wanted.chunks(device.patches_in_a_term(target))).collect();
        let build = |wanted: &[(PatchKey, Transition)]| -> Result<Vec<Patch>> {
            let keys: Vec<PatchKey> = wanted.iter().map(|(key, _)| *key).collect();
            let patches = self.build_together(device, &keys, Purpose::Chains)?.into_par_iter().zip(wanted);
            Ok(patches.map(|(patch, &(_, transition))| self.with_hole_factor(patch, transition)).collect())
        };
        Ok(together.into_par_iter().map(build).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// Gives the shifts of a basis the factor of its first, [where that is safe](Curvature::may_share).
    fn share_curvatures(&self, device: &dyn Device, keys: impl Iterator<Item = PatchKey>) -> Result<()> {
        let target = self.target();
        let Some(curvature) = self.curvature.as_ref().filter(|it| self.widths().is_some() && it.may_share(target))
        else {
            return Ok(());
        };
        let is_unknown = |key: &PatchKey| !curvature.factors().contains_key(key);
        for key in keys.filter(is_unknown) {
            let firsts: Vec<_> =
                (0..target.prior.bases.len()).map(|shift| PatchKey { shift, ..key }).filter(is_unknown).collect();
            firsts.par_iter().try_for_each(|&first| self.data_of(device, &[first], Purpose::Mode).map(drop))?;
            curvature.share(PatchKey { shift: target.prior.basis_of(key.shift), ..key }, key);
        }
        Ok(())
    }

    /// At most [`Device::patches_in_a_term`] patches of one basis.
    pub fn build_together(&self, device: &dyn Device, keys: &[PatchKey], purpose: Purpose) -> Result<Vec<Patch>> {
        let patches = self.data_of(device, keys, purpose)?;
        Ok(patches.into_par_iter().zip(keys).map(|(data, &key)| self.with_scales(key, data)).collect())
    }

    fn data_of(&self, device: &dyn Device, keys: &[PatchKey], purpose: Purpose) -> Result<Vec<PatchData>> {
        let prepare = |&key: &PatchKey| {
            let mut data = prepare::data(&self.lowered, key, &self.guess);
            standardisation_of(self.target())
                .iter()
                .for_each(|standardisation| standardisation.inward(&mut data.guess));
            data
        };
        let mut patches: Vec<PatchData> = keys.par_iter().map(prepare).collect();
        if let Some(curvature) = &self.curvature {
            curvature.refine(device, &self.lowered, keys, purpose, &mut patches)?;
        }
        Ok(patches)
    }

    fn with_scales(&self, key: PatchKey, mut data: PatchData) -> Patch {
        let Some(rule) = &self.rule else { return prepare::with_scales(&self.lowered, data, &self.scales) };
        let scales = match rule.extended_light() {
            Some(_) => prepare::scales_alone(&self.lowered, key, &self.guess, rule).1,
            None => rule.scales(self.target(), key, &data.guess, &data.sources),
        };
        if self.target().prior.is_centred {
            data.guess.fill(0.0);
        }
        // Only a mean that follows its counts makes up for the skew of their loss.
        let is_skewed = self.target().forward.is_identity() && self.target().noise.weights.is_skewed();
        if rule.widths().is_some() && !is_skewed {
            prepare::shift_centre(&self.lowered, rule, &scales, &mut data);
        }
        prepare::with_slot_scales(&self.lowered, data, scales.into_iter().map(f64::from))
    }

    pub fn with_hole_factor(&self, patch: Patch, transition: Transition) -> Patch {
        match self.target().prior.bases[patch.data.basis] {
            Basis::Cosine(cosines) if transition.leaps() > 0 => {
                Patch { holes: factor::factorise(Level::new(), cosines, &patch), ..patch }
            }
            Basis::Cosine(_) | Basis::Wavelet(_) | Basis::Identity => patch,
        }
    }

    /// Measures the curvatures of a whole grid at every shift now, and not when each is first sampled.
    pub fn measure_curvatures(&self, device: &dyn Device) -> Result<()> {
        let target = self.target();
        if self.curvature.is_none() || target.layout.is_tiled() || target.layout.blocks.is_some() {
            return Ok(());
        }
        let keys = (0..target.prior.shifts.len()).map(|shift| PatchKey { shift, tile: [0; 3] });
        self.share_curvatures(device, keys.clone())?;
        keys.into_iter().try_for_each(|key| self.data_of(device, &[key], Purpose::Chains).map(drop))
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
                    let (sources, scales) = prepare::scales_alone(&self.lowered, key, &self.guess, rule);
                    (
                        rule.detail_variance(target, target.prior.basis_of(key.shift), &scales),
                        target.kept_sources(key, sources),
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

    pub fn direct_draws(&self, settings: &Settings) -> DirectDraws {
        let stiffest = self.target().stiffness(self.scales.iter().copied().fold(0.0, f64::max));
        DirectDraws::choose(settings, self.target(), self.stiffness_at(2), stiffest)
    }

    /// The stiffness of the stiffest band of `level`, or of the coarsest level if there are fewer.
    pub fn stiffness_at(&self, level: u32) -> f64 {
        let bands = &self.target().prior.bands;
        let depth = (bands.levels + 1).saturating_sub(level).max(bands.levels.min(1)) as usize;
        let of_level = (0..bands.count()).filter(|&band| bands.depth(band) == depth);
        self.target().stiffness(of_level.map(|band| self.scales[band]).fold(0.0, f64::max))
    }
}
