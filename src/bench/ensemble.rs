//! Chains of every shift that advance stretch by stretch on the CPU, and the exact maps that `gibbs` gives this way.
//!
//! An ordinary run fits `lambda` with its own seed. These chains take a scene's `lambda` and have noise of their own.

use std::ops::Range;

use rayon::prelude::*;

use super::Lab;
use super::ladder::Errors;
use super::numbers::mean;
use super::scene::Scene;
use super::walk::{self, Length};
use crate::backend::cpu::scheme::state::State;
use crate::backend::cpu::stepper::{Chain, Stepper};
use crate::backend::patch::Patch;
use crate::model::space::Region;
use crate::numerics::simd::Level;
use crate::scheme::Scheme;
use crate::{Result, Sampler, Settings};

/// Steps in the warm-up of the reference's chains. Each further stretch is three times all before it.
const WARM_UP: u32 = 128;
const MOST_STEPS: u32 = 256 * WARM_UP;
/// The reference's own error may be this share of the goal, which adds a ninth to the squared error that is seen.
const ACCURACY: f64 = 1.0 / 3.0;

/// For each value of a region: the sums of 1, of its draws and of their squares.
#[derive(Clone)]
pub(super) struct Sums(Vec<[f64; 3]>);

impl Sums {
    pub fn add(mut self, other: &Self) -> Self {
        self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened()).for_each(|(sum, part)| *sum += part);
        self
    }
}

/// The mean and the deviation of each value, in the units of the data.
pub(super) struct Maps {
    pub mean: Vec<f64>,
    pub std: Vec<f64>,
}

pub(super) struct Ensemble<'a> {
    scene: &'a Scene,
    region: &'a Region,
    scheme: Scheme,
    thin: u32,
    /// Each patch with the number and the state of its chain, once that has started.
    chains: Vec<(Patch, u32, Option<State>)>,
    /// Steps that each chain has taken.
    pub steps: u32,
}

impl<'a> Ensemble<'a> {
    /// One chain for each shift and each of `copies`, on the patches that hold `region`.
    pub fn new(scene: &'a Scene, region: &'a Region, settings: &Settings, copies: Range<u32>) -> Result<Self> {
        let target = scene.patches.target();
        let shifts = target.prior.shifts.len();
        let keys: Vec<_> = (0..shifts).flat_map(|shift| target.patches(shift, region)).collect();
        let named: Vec<_> = copies
            .flat_map(|copy| keys.iter().map(move |&key| (key, copy * shifts as u32 + key.shift as u32)))
            .collect();
        let chain = |(key, index)| (scene.patches.build(key), index, None);
        let scheme = walk::scheme(&scene.patches, settings)?;
        let thin = settings.thin.unwrap_or(1) as u32;
        Ok(Self { scene, region, scheme, thin, chains: named.into_par_iter().map(chain).collect(), steps: 0 })
    }

    /// Gradient steps of all chains together, when each has taken `steps` steps.
    pub fn cost(&self, steps: u32) -> u64 {
        let chains = self.chains.chunk_by(|a, b| a.1 == b.1).count() as u64;
        u64::from(steps) * chains * self.scheme.gradients_per_step()
    }

    /// Takes `steps` more steps, and returns the sums of their draws.
    pub fn advance(&mut self, lab: &Lab, steps: u32) -> Result<Sums> {
        let scheme = &self.scheme;
        let stretch = self.steps..self.steps + steps;
        let schedule = Length { burn_in: 0, thin: self.thin, draws: stretch.end / self.thin }.schedule();
        let advance = |stepper: &mut Stepper, (patch, index, state): &mut (Patch, u32, Option<State>)| {
            let chain = Chain { patch, schedule: &schedule, key: walk::key(lab, scheme.sampler()), index: *index };
            let state = state.get_or_insert_with(|| stepper.start(&chain));
            let mut sums = [vec![0.0; patch.len()], vec![0.0; patch.len()]];
            for step in stretch.clone() {
                stepper.step(&chain, state, step);
                if (step + 1).is_multiple_of(schedule.thin) {
                    let [first, second] = &mut sums;
                    for ((first, second), &pixel) in first.iter_mut().zip(second).zip(stepper.pixels.iter()) {
                        *first += f64::from(pixel);
                        *second += f64::from(pixel * pixel);
                    }
                    lab.check()?;
                }
            }
            if state.has_diverged() { Err(scheme.diverged().into()) } else { Ok(sums) }
        };
        let steppers = || Stepper::new(&self.scene.patches.lowered, scheme, Level::new());
        let parts: Vec<_> = self.chains.par_iter_mut().map_init(steppers, advance).collect::<Result<_>>()?;

        let draws = f64::from(schedule.draws_before(stretch.end) - schedule.draws_before(stretch.start));
        let mut sums = vec![[0.0; 3]; self.region.values()];
        for ((patch, ..), [first, second]) in self.chains.iter().zip(parts) {
            for (slot, &source) in patch.data.sources.iter().enumerate() {
                if let Some(sums) = self.region.locate(source).map(|index| &mut sums[index]) {
                    *sums = [sums[0] + draws, sums[1] + first[slot], sums[2] + second[slot]];
                }
            }
        }
        self.steps = stretch.end;
        Ok(Sums(sums))
    }

    pub fn maps(&self, sums: &Sums) -> Maps {
        let units = &self.scene.patches.target().units;
        let describe = |(index, &[count, first, second]): (usize, &[f64; 3])| {
            let (mean, channel) = (first / count, index % self.region.space.channels);
            (f64::from(units.outward(mean, channel)), (second / count - mean * mean).max(0.0).sqrt() * units.unit)
        };
        let (mean, std) = sums.0.iter().enumerate().map(describe).unzip();
        Maps { mean, std }
    }
}

/// The exact maps, up to a known Monte Carlo error.
pub(super) struct Reference {
    maps: Maps,
    pub noise: Errors,
    /// Gradient steps of all its chains.
    pub steps: u64,
}

impl Reference {
    /// Runs two halves, each of one chain a shift, until they agree.
    pub fn new(lab: &Lab, scene: &Scene, region: &Region) -> Result<Self> {
        let settings = Settings { sampler: Sampler::Gibbs, thin: Some(2), ..scene.settings.clone() };
        let half = |copy: u32| Ensemble::new(scene, region, &settings, copy..copy + 1);
        let (mut one, mut other) = (half(0)?, half(1)?);
        one.advance(lab, WARM_UP)?;
        other.advance(lab, WARM_UP)?;
        loop {
            lab.report(Sampler::Gibbs, f64::from(one.steps).log(MOST_STEPS.into()))?;
            let (first, second) = (one.advance(lab, 3 * one.steps)?, other.advance(lab, 3 * other.steps)?);
            let halves = [one.maps(&first), one.maps(&second)];
            let maps = one.maps(&first.add(&second));
            // The difference of two independent halves is twice as noisy as their mean.
            let apart = distance(&halves[0], &halves[1], &maps.std);
            let noise = Errors { mean: apart.mean / 2.0, std: apart.std / 2.0 };
            if noise.std <= ACCURACY * scene.goal || one.steps >= MOST_STEPS {
                return Ok(Self { maps, noise, steps: 2 * one.cost(one.steps) });
            }
        }
    }

    /// The errors of independent maps from the exact ones: the reference's own noise is taken out in quadrature.
    pub fn errors(&self, maps: &Maps) -> Errors {
        let Errors { mean, std } = distance(maps, &self.maps, &self.maps.std);
        let less = |seen: f64, noise: f64| (seen * seen - noise * noise).max(0.0).sqrt();
        Errors { mean: less(mean, self.noise.mean), std: less(std, self.noise.std) }
    }
}

fn distance(one: &Maps, other: &Maps, std: &[f64]) -> Errors {
    let rms = |a: &[f64], b: &[f64]| mean((0..std.len()).map(|i| ((a[i] - b[i]) / std[i]).powi(2))).sqrt();
    Errors { mean: rms(&one.mean, &other.mean), std: rms(&one.std, &other.std) }
}
