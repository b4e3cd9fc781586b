//! A curvature for each coefficient, so that those that the data barely see can take long steps.
//!
//! Under a blur its shape follows the share of each function that passes the blur and lands on data. Under a linear
//! instrument it is the largest curvature within each band. Power iteration then scales it until it bounds the Hessian.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use rayon::prelude::*;

use crate::Array;
use crate::api::failure::Result;
use crate::backend::cpu::forward::blur::{Convolution, Room};
use crate::backend::cpu::random::Random;
use crate::backend::device::Device;
use crate::backend::lowered::Lowered;
use crate::backend::operator::Term;
use crate::backend::patch::PatchData;
use crate::backend::{exposure, prepare};
use crate::model::basis::Basis;
use crate::model::basis::axial::Axial;
use crate::model::basis::functions::Function;
use crate::model::forward::Forward;
use crate::model::forward::blur::Blur;
use crate::model::guess::Guess;
use crate::model::target::{PatchKey, Target};
use crate::numerics::iterate::power_iteration;
use crate::numerics::simd::*;

/// Power iteration approaches the largest eigenvalue from below, to within the margin after this many rounds.
const ROUNDS: usize = 24;
/// A shape need not be exact.
const ROUNDS_OF_A_BAND: usize = 4;
const MARGIN: f32 = 1.05;
const LEAST_SHAPE: f32 = 1e-3;
/// The factor by which the chains' curvatures may fall short of a bound on the Hessian. `hld-kinetic` is stable at six
/// times the curvature that its step is set for.
const SLACK: f32 = 2.0;
/// There the scales are narrow, and the coarse directions that set the bound are nearly Gaussian.
const SLACK_ABOUT_THE_GUIDE: f32 = 3.5;
/// The chains leave this factor out of the Poisson loss's bound, which holds only at the knee.
const SLACK_OF_COUNTS: f32 = 2.0;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// FISTA needs a true bound.
    Mode,
    /// They allow some [`SLACK`].
    Chains,
}

pub(crate) struct Curvature {
    shape: Shape,
    /// For each patch that has been measured, the factor that makes its shape a bound.
    factors: Mutex<BTreeMap<PatchKey, f32>>,
}

enum Shape {
    /// Each datum sees one pixel, and their weights differ. This is a bound as it is.
    OfWeights,
    UnderBlur(Box<UnderBlur>),
    /// For each basis, that of each band.
    OfBands(Vec<OnceLock<Vec<f32>>>),
}

pub(crate) struct UnderBlur {
    /// The blur with its weights made positive, which tells how much of each pixel lands on data.
    spread: Convolution,
    /// For each basis, by the profiles deep, down and across: the shape far from the border.
    passed: Vec<Vec<Vec<Vec<f32>>>>,
}

impl Curvature {
    /// `None` where one bound is as good. Under a blur the shape is the share that passes, to the power `flattening`.
    pub fn new(target: &Target, flattening: f32) -> Option<Self> {
        let shape = match &target.forward {
            Forward::Blur(blur) => Shape::UnderBlur(Box::new(UnderBlur::new(target, blur, flattening))),
            Forward::Linear(_) => Shape::OfBands(vec![OnceLock::new(); target.prior.bases.len()]),
            Forward::Identity if !target.noise.weights.are_even() => Shape::OfWeights,
            Forward::Identity | Forward::Matrix(_) | Forward::Custom(_) => return None,
        };
        Some(Self { shape, factors: Mutex::default() })
    }

    pub fn factors(&self) -> MutexGuard<'_, BTreeMap<PatchKey, f32>> {
        self.factors.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the factors of one basis are alike at every shift. In a blurred image they differ by some 15%, and in a
    /// volume by more than twice.
    pub fn may_share(&self, target: &Target) -> bool {
        match self.shape {
            Shape::UnderBlur(_) => !target.space.is_volume(),
            Shape::OfWeights | Shape::OfBands(_) => false,
        }
    }

    /// Spares a patch about the guide its power iteration, if a `measured` one shows that its factor lies well within the slack.
    pub fn share(&self, measured: PatchKey, other: PatchKey) {
        let mut factors = self.factors();
        if let Some(&factor) = factors.get(&measured).filter(|&&factor| 1.5 * factor < SLACK_ABOUT_THE_GUIDE) {
            factors.insert(other, factor);
        }
    }

    /// Replaces the one bound that the `patches` of these `keys` have. They share a basis.
    pub fn refine(
        &self,
        device: &dyn Device,
        lowered: &Lowered,
        keys: &[PatchKey],
        purpose: Purpose,
        patches: &mut [PatchData],
    ) -> Result<()> {
        let (target, basis) = (&lowered.target, patches[0].basis);
        match &self.shape {
            Shape::OfWeights => {
                let has_slack = purpose == Purpose::Chains && target.noise.weights.is_narrowly_counted();
                patches.par_iter_mut().for_each(|data| {
                    exposure::follow_weights(target, &lowered.kernels[basis], data);
                    scale(data, &[if has_slack { SLACK_OF_COUNTS.recip() } else { 1.0 }]);
                });
                return Ok(());
            }
            Shape::UnderBlur(blurred) => patches.par_iter_mut().for_each(|data| {
                let shape = blurred.shape(target, data);
                scale(data, &shape);
            }),
            Shape::OfBands(shapes) => {
                let of_band = match shapes[basis].get() {
                    Some(known) => known,
                    None => shape_of_bands(device, lowered, basis).map(|found| shapes[basis].get_or_init(|| found))?,
                };
                let bands = target.prior.bands.of_slot[basis].iter();
                let shape: Vec<f32> = bands.map(|&band| of_band[usize::from(band)]).collect();
                patches.iter_mut().for_each(|data| scale(data, &shape));
            }
        }
        // No lock is held meanwhile. Two threads that measure one patch find the same factor.
        let (unknown, data): (Vec<PatchKey>, Vec<&PatchData>) =
            keys.iter().zip(&*patches).filter(|(key, _)| !self.factors().contains_key(key)).unzip();
        let ratios = largest_ratios(device, lowered, &data, ROUNDS)?;
        self.factors().extend(unknown.into_iter().zip(ratios.into_iter().map(|ratio| MARGIN * ratio)));
        for (key, data) in keys.iter().zip(patches) {
            let factor = self.factors()[key];
            let factor = match purpose {
                Purpose::Mode => factor,
                Purpose::Chains => {
                    (factor / if target.prior.is_centred { SLACK_ABOUT_THE_GUIDE } else { SLACK }).max(1.0)
                }
            };
            scale(data, &[factor]);
        }
        Ok(())
    }
}

/// Multiplies the curvatures by one factor, or by those of a plane.
fn scale(data: &mut PatchData, factors: &[f32]) {
    match *factors {
        [factor] => data.curvature.iter_mut().for_each(|curvature| *curvature *= factor),
        _ => {
            for plane in data.curvature.chunks_mut(factors.len()) {
                plane.iter_mut().zip(factors).for_each(|(curvature, factor)| *curvature *= factor);
            }
        }
    }
}

impl UnderBlur {
    fn new(target: &Target, blur: &Blur, flattening: f32) -> Self {
        let of_basis = |(basis, axial): (&Basis, &Axial)| {
            let mut passed = blur.visibility(&axial.profiles(), &basis.functions(target.layout.sheet()).profiles());
            for share in passed.iter_mut().flatten().flatten() {
                *share = (*share / blur.norm_squared as f32).max(0.0).powf(flattening);
            }
            passed
        };
        let mut psf = blur.psf.clone();
        let total: f64 = psf.weights.iter().map(|weight| weight.abs()).sum();
        psf.weights.iter_mut().for_each(|weight| *weight = weight.abs() / total);
        Self {
            spread: Convolution::new(&Blur::new(psf, blur.sides)),
            passed: target.prior.bases.iter().zip(&target.prior.axial).map(of_basis).collect(),
        }
    }

    fn shape(&self, target: &Target, data: &PatchData) -> Vec<f32> {
        let ([_, height, width], plane) = (target.layout.sheet(), target.layout.plane());
        let mut landed = Floats::zeros(plane);
        for weights in data.weights.chunks(plane) {
            landed.iter_mut().zip(weights).for_each(|(most, weight)| *most = weight.max(*most));
        }
        self.spread.apply(Level::new(), &mut landed, true, &mut Room::default());
        let (basis, deep) = (target.prior.bases[data.basis], target.prior.axial[data.basis].block);
        let slice = target.layout.grid[1] * width;
        for block in landed[..height * width].chunks_exact_mut(deep * slice).filter(|_| deep > 1) {
            let (first, others) = block.split_at_mut(slice);
            for other in others.chunks(slice) {
                first.iter_mut().zip(other).for_each(|(most, landed)| *most = landed.max(*most));
            }
            others.chunks_mut(slice).for_each(|other| other.copy_from_slice(first));
        }
        // The most that lands of any pixel in each box. A function that leaves its box may land anywhere.
        let mut boxes = vec![if basis.overlap() == 0 { landed[..height * width].to_vec() } else { vec![1.0; plane] }];
        for level in 1..=basis.levels() as usize {
            let (columns, mut coarser) =
                (width >> (level - 1), vec![0.0f32; (height >> level).max(1) * (width >> level)]);
            for (y, row) in boxes[level - 1].chunks_exact(columns).take((height >> (level - 1)).max(1)).enumerate() {
                for (most, pair) in coarser[y / 2 * (columns / 2)..].iter_mut().zip(row.chunks_exact(2)) {
                    *most = most.max(pair[0]).max(pair[1]);
                }
            }
            boxes.push(coarser);
        }
        let lightest = data.weights.iter().filter(|weight| **weight > 0.0).fold(1.0, |least, weight| weight.min(least));
        let mut shape = vec![1.0; plane];
        let functions = basis.functions(target.layout.sheet());
        let places = match basis {
            Basis::Wavelet(pyramid) => pyramid.places_on(height, width),
            Basis::Identity | Basis::Cosine(_) => (0..(height * width) as u32).collect(),
        };
        for (shape, place) in shape.iter_mut().zip(places) {
            let (y, x) = ((place / width as u32) as usize, (place % width as u32) as usize);
            let Function { profiles: [down, across], box_level: level, .. } = functions.at(y, x);
            let passed = self.passed[data.basis][(place / slice as u32) as usize & (deep - 1)][down][across];
            let landed = boxes[level as usize][(y >> level) * (width >> level) + (x >> level)];
            *shape = (passed * landed).max(LEAST_SHAPE * lightest);
        }
        shape
    }
}

/// The largest curvature within each band of one `basis`, at its first shift, over that of the whole operator.
fn shape_of_bands(device: &dyn Device, lowered: &Lowered, basis: usize) -> Result<Vec<f32>> {
    let target = &lowered.target;
    let blank = Guess::without_margin(Arc::new(Array::zeros(&target.shape)));
    let whole = prepare::data(lowered, PatchKey { shift: basis, tile: [0; 3] }, &blank);
    let least = LEAST_SHAPE * (target.forward.gain_squared() / target.forward.norm_squared()) as f32;
    let of_band = |&band: &usize| {
        let mut data = whole.clone();
        let slots = data.curvature.iter_mut().zip(&target.prior.bands.of_slot[basis]);
        slots.filter(|(_, own)| usize::from(**own) != band).for_each(|(curvature, _)| *curvature = 0.0);
        data
    };
    let mut shape = Vec::new();
    for bands in (0..target.prior.bands.count()).collect::<Vec<_>>().chunks(device.patches_in_a_term(target)) {
        let patches: Vec<PatchData> = bands.iter().map(of_band).collect();
        let ratios = largest_ratios(device, lowered, &patches.iter().collect::<Vec<_>>(), ROUNDS_OF_A_BAND)?;
        shape.extend(ratios.into_iter().map(|ratio| ratio.max(least)));
    }
    Ok(shape)
}

/// For each patch, the largest eigenvalue of `D^-½ H D^-½`, where `H` bounds the Hessian and `D` holds the curvatures.
/// Coefficients without a curvature are left out.
pub(crate) fn largest_ratios(
    device: &dyn Device,
    lowered: &Lowered,
    patches: &[&PatchData],
    rounds: usize,
) -> Result<Vec<f32>> {
    if patches.is_empty() {
        return Ok(Vec::new());
    }
    let term = device.data_term(lowered, patches, Term::Quadratic)?;
    let arrays = term.arrays();
    let start = {
        let (mut normals, random) =
            (Floats::zeros(lowered.target.slots()), Random { key: [0; 4], site: 0, chain: 0, step: 0 });
        dispatch!(Level::new(), simd => random.fill(simd, 0, 1.0, normals.lanes_mut()));
        arrays.upload(&vec![&normals[..]; patches.len()])?
    };
    let roots = {
        let root = |&bound: &f32| if bound > 0.0 { bound.sqrt().recip() } else { 0.0 };
        let roots: Vec<Vec<f32>> = patches.iter().map(|data| data.curvature.iter().map(root).collect()).collect();
        arrays.upload(&roots.iter().map(Vec::as_slice).collect::<Vec<_>>())?
    };
    let squares = power_iteration(arrays, start, rounds, |x, out| {
        arrays.multiply(x, &roots)?;
        term.gradient(x, out)?;
        arrays.multiply(out, &roots)
    })?;
    let of_loss = lowered.target.noise.loss.curvature() as f32;
    Ok(arrays.download(&squares)?.into_iter().map(|square| square.sqrt() * of_loss).collect())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::Psf;
    use crate::backend::cpu::device::Cpu;
    use crate::numerics::linalg::norm;
    use crate::testing::cases::{self, Case};
    use crate::testing::{normals, operator, widen};

    #[test]
    fn the_curvatures_bound_the_hessian_and_are_small_where_the_blur_erases() {
        let gaussian = Psf::gaussian(1.2).unwrap();
        for (problem, changes) in [
            (cases::deconvolve(&[17, 19], &gaussian), json!({"levels": 2})),
            (cases::deconvolve(&[14, 15, 3], &cases::psf(&[5, 4])), json!({"wavelets": ["dct4"], "levels": 3})),
            (cases::deconvolve(&[60], &gaussian), json!({"wavelet": "db2", "levels": 2})),
            (cases::volume(&[3, 5, 6], Some(&cases::psf(&[3, 3, 2]))), json!({"levels": 1})),
            (cases::sensed(20, &[9, 11], 0.5), json!({"levels": 2})),
        ] {
            let case = Case::new(problem, changes);
            let [mut patch, _] = case.patches();
            let curvature = Curvature::new(case.target(), case.posterior.choices.flattening).unwrap();
            let (keys, data) = ([PatchKey { shift: 1, tile: [0; 3] }], std::slice::from_mut(&mut patch.data));
            curvature.refine(&Cpu::new(), &case.posterior.lowered, &keys, Purpose::Mode, data).unwrap();
            let bounds = widen(&patch.data.curvature);
            let root = |values: Vec<f64>| -> Vec<f64> {
                values
                    .iter()
                    .zip(&bounds)
                    .map(|(value, &bound)| if bound > 0.0 { value / bound.sqrt() } else { 0.0 })
                    .collect()
            };
            let at_zero = operator::gradient(&case, &patch, &vec![0.0; patch.len()], &[]);
            let (mut vector, mut ratio) = (widen(&normals(patch.len(), 3)), 1.0);
            for _ in 0..150 {
                let x = root(vector.iter().map(|value| value / ratio).collect());
                let gradient = operator::gradient(&case, &patch, &x, &[]);
                vector = root(gradient.iter().zip(&at_zero).map(|(there, here)| there - here).collect());
                ratio = norm(&vector);
            }
            assert!((0.9..1.01).contains(&ratio), "{}: {ratio}", case.name);
            let small = bounds.iter().filter(|&&bound| bound > 0.0 && bound < 0.7).count();
            assert!(
                case.target().forward.linear().is_some()
                    || 3 * small > bounds.iter().filter(|&&bound| bound > 0.0).count(),
                "{}",
                case.name
            );
        }
    }
}
