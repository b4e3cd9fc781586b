//! The small bright objects of a blurred volume, which a filter alone leaves blunt.
//!
//! Where little but background lies round an object, knowing that nothing is darker than the background restores much of
//! what the blur has erased. So the light above it takes multiplicative steps, as in Richardson-Lucy. A sieve and a light
//! filter keep the noise down, and no count has to be chosen. The constants were chosen on phantoms.

use rayon::prelude::*;

use super::GuideFit;
use super::recipe::Recipe;
use crate::Psf;
use crate::api::failure::Result;
use crate::backend::cpu::forward::blur::{Convolution, Room};
use crate::backend::lowered::Lowered;
use crate::backend::patch::PatchData;
use crate::model::forward::blur::Blur;
use crate::model::guide::{self, DataStep, FilterInput};
use crate::model::space::{self, PerAxis, Space};
use crate::model::target::Target;
use crate::numerics::simd::Level;

const STEPS: u32 = 64;
/// The background is this quantile of the data's means over boxes of this side.
const DARKEST: f64 = 0.12;
const BOX: usize = 5;
/// The light that a step takes the background to have, in noise deviations. More makes faint voxels move more slowly.
const PEDESTAL: f32 = 1.5;
/// The variance of the sieve, a small blur of the estimate, as a share of that of the PSF's core.
const SIEVE: f64 = 0.3;
const WIDEST_SIEVE: f64 = 2.0;
/// The most by which the momentum or the filter changes a voxel.
const LARGEST_FACTOR: f32 = 2.0;
const LEAST_FACTOR_OF_A_STEP: f32 = 0.2;
/// Keeps a quotient finite where the data hardly see a voxel, and a voxel from sticking at 0.
const FAINT: f32 = 1e-4;
/// An object counts as small once it has this many times the energy that the blur leaves it.
const CONCENTRATED: f32 = 2.2;
/// An object counts as bright from about this ratio of its energy to the variance of the noise.
const BRIGHT: f32 = 15.0;

/// In the model's units. It is one level for all blocks.
pub(super) fn background(target: &Target) -> f32 {
    let (space, image) = (target.space, target.image().unwrap_or_default());
    let boxes = Space { sides: space.sides.map(|side| (side / BOX).max(1)), channels: 1 };
    let mut sums = vec![(0.0, 0.0); boxes.values()];
    for (place, &value) in space::places(space.whole().spans).zip(image).filter(|(_, value)| !value.is_nan()) {
        let (sum, count) = &mut sums[boxes.index([0, 1, 2].map(|axis| (place[axis] / BOX).min(boxes.sides[axis] - 1)))];
        (*sum, *count) = (*sum + target.units.inward(value, 0), *count + 1.0);
    }
    let mut means: Vec<f32> = sums.iter().filter(|(_, count)| *count > 0.0).map(|(sum, count)| sum / count).collect();
    let rank = (means.len() as f64 * DARKEST) as usize;
    *means.select_nth_unstable_by(rank, f32::total_cmp).1
}

/// One block of the data, on its canvas.
pub(super) struct Sharpener<'a> {
    pub fit: &'a GuideFit<'a>,
    pub lowered: &'a Lowered,
    pub blur: &'a Blur,
    pub data: &'a PatchData,
    pub background: f32,
}

/// What the data are like round each voxel.
struct Surroundings {
    variance: Vec<f32>,
    /// The variance over the light: that of one photon, if the noise is a camera's.
    gain: Vec<f32>,
    /// `Hᵀ (weight · data)`, counted from the pedestal. With the gradient, it makes `Hᵀ (weight · H image)`.
    rest: Vec<f32>,
}

impl Sharpener<'_> {
    /// Takes the multiplicative estimate in place of the `smooth` one, as far as its objects are small and bright.
    pub fn sharpen(&self, smooth: impl FnOnce() -> Result<Vec<f32>> + Send) -> Result<Vec<f32>> {
        let convolution = Convolution::new(self.blur);
        let spread = |mut values: Vec<f32>, is_adjoint: bool| {
            convolution.apply(Level::new(), &mut values, is_adjoint, &mut Room::default());
            values
        };
        let surroundings = self.surroundings(|values| spread(values, true));
        let sharp = || self.iterate(&surroundings);
        // On the CPU a step towards the data takes one thread.
        let (smooth, sharp) = if self.fit.device.is_host() { rayon::join(smooth, sharp) } else { (smooth(), sharp()) };
        let (mut smooth, sharp) = (smooth?, sharp?);
        let light: Vec<f32> = smooth.iter().map(|voxel| (voxel - self.background).max(0.0)).collect();
        let energy = |light: &[f32]| spread(light.iter().map(|light| light * light).collect(), true);
        let (own, blurred) = (energy(&light), energy(&spread(light, false)));
        for (at, voxel) in smooth.iter_mut().enumerate() {
            let own = own[at].max(0.0);
            let smallness = ((own / blurred[at].max(FAINT) - 1.0) / (CONCENTRATED - 1.0)).clamp(0.0, 1.0);
            let share = smallness * own / (own + BRIGHT * surroundings.variance[at]);
            *voxel += share * (sharp[at] - *voxel);
        }
        Ok(smooth)
    }

    fn surroundings(&self, pull_back: impl Fn(Vec<f32>) -> Vec<f32>) -> Surroundings {
        let (PatchData { values, weights, .. }, noise) = (self.data, self.lowered.target.noise.beta.recip() as f32);
        let pedestal = PEDESTAL * noise.sqrt();
        let pulled_back = |of: &dyn Fn(f32, f32) -> f32| {
            pull_back(values.iter().zip(weights.iter()).map(|(&value, &weight)| of(value, weight)).collect())
        };
        let (seen, weight) = (pulled_back(&|_, weight| f32::from(weight > 0.0)), pulled_back(&|_, weight| weight));
        let rest = pulled_back(&|value, weight| weight * (value - self.background + pedestal));
        let sound = |sum: f32| sum.max(0.0) + FAINT;
        let variance: Vec<f32> =
            seen.iter().zip(&weight).map(|(&seen, &weight)| noise * sound(seen) / sound(weight)).collect();
        let gain = |at: usize| variance[at] / (rest[at] / sound(weight[at])).max(pedestal);
        Surroundings { gain: (0..rest.len()).map(gain).collect(), variance, rest }
    }

    fn iterate(&self, Surroundings { gain, rest, .. }: &Surroundings) -> Result<Vec<f32>> {
        let space = Space { sides: self.blur.sides, channels: 1 };
        let sieve = Sieve::new(&self.blur.psf, space.sides, self.fit.problem.aspect());
        let data_step = self.fit.device.data_stepper(self.lowered, self.data)?;
        let image = |light: &[f32]| {
            let mut image = sieve.apply(light.to_vec());
            image.iter_mut().for_each(|voxel| *voxel += self.background);
            image
        };
        let (rest, lipschitz) = (sieve.apply(rest.clone()), self.lowered.target.lipschitz() as f32);
        let (mut recipe, weights) = (Recipe::new(&space, 1.0, None), vec![1.0; gain.len()]);
        // The model's units count from the mean of the data.
        let mut light = vec![(-self.background).max(FAINT); gain.len()];
        let mut last = light.clone();
        for step in 0..STEPS {
            let momentum = guide::momentum(step);
            light.par_iter_mut().zip(&mut last).for_each(|(light, last)| {
                let before = std::mem::replace(last, *light);
                *light *= limited(*light / before).powf(momentum);
            });
            let moves = sieve.apply(data_step(DataStep { image: &image(&light), stiffness: 0.0, steps: 1 })?);
            for ((light, moved), rest) in light.iter_mut().zip(moves).zip(&rest) {
                let predicted = (rest - lipschitz * moved).max(0.0) + 10.0 * FAINT;
                *light = (*light * (1.0 + lipschitz * moved / predicted).max(LEAST_FACTOR_OF_A_STEP)).max(FAINT);
            }
            if step % 2 == 1 {
                // The root of the photons has about one level of noise.
                let roots: Vec<f32> = light.iter().zip(gain).map(|(light, gain)| (light / gain).sqrt()).collect();
                let input = FilterInput { space, guide: &roots, values: &roots, weights: &weights };
                let filtered = self.fit.filter(&recipe.calming(), input)?;
                for ((light, root), filtered) in light.iter_mut().zip(&roots).zip(filtered) {
                    *light *= limited(filtered / root).powi(2);
                }
            }
        }
        Ok(image(&light))
    }
}

fn limited(factor: f32) -> f32 {
    factor.clamp(LARGEST_FACTOR.recip(), LARGEST_FACTOR)
}

/// A small blur that is its own adjoint, and as wide along each axis in the specimen.
struct Sieve {
    sides: PerAxis,
    variances: [f64; 3],
}

impl Sieve {
    fn new(psf: &Psf, sides: PerAxis, aspect: f64) -> Self {
        let focal = psf.focal_slice();
        let peak = (0..focal.weights.len()).max_by(|&a, &b| focal.weights[a].total_cmp(&focal.weights[b])).unwrap_or(0);
        let [y, x] = focal.place(peak);
        let beside: f64 =
            [[y - 1, x], [y + 1, x], [y, x - 1], [y, x + 1]].into_iter().filter_map(|at| focal.at(at)).sum();
        // The variance of a Gaussian with the same ratio of its peak to the next pixels: `1 / (2 ln ratio)`.
        let core = 0.5 / (4.0 * focal.weights[peak] / beside.max(0.0)).ln().max(0.0);
        let across = (SIEVE * core).min(WIDEST_SIEVE);
        Self { sides, variances: [across / aspect.max(1.0).powi(2), across, across] }
    }

    fn apply(&self, mut values: Vec<f32>) -> Vec<f32> {
        for (axis, variance) in self.variances.into_iter().enumerate() {
            let stride: usize = self.sides[axis + 1..].iter().product();
            let passes = (2.0 * variance).ceil();
            let share = (variance / passes / 2.0) as f32;
            let lines = values[..self.sides.iter().product()].par_chunks_mut(stride * self.sides[axis]);
            lines.for_each_init(Vec::new, |flows, line| {
                for _ in 0..passes as usize {
                    flows.clear();
                    flows.extend(line.iter().zip(&line[stride..]).map(|(here, next)| share * (next - here)));
                    line.iter_mut().zip(&*flows).for_each(|(here, flow)| *here += flow);
                    line[stride..].iter_mut().zip(&*flows).for_each(|(next, flow)| *next -= flow);
                }
            });
        }
        values
    }
}
