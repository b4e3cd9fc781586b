//! A curvature for each coefficient, so that those that the data barely see can take long steps.
//!
//! Under a blur its shape follows the share of each function that passes the blur and lands on data. Under a linear
//! instrument it is the largest curvature within each band. Power iteration then scales it until it bounds the Hessian.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::exposure;
use super::forward::blur::Convolution;
use super::lowered::Lowered;
use super::patch::{PatchData, Signals};
use super::prepare;
use super::random::Random;
use super::simd::*;
use crate::Array;
use crate::model::basis::Basis;
use crate::model::basis::axial::Axial;
use crate::model::basis::functions::Function;
use crate::model::forward::Forward;
use crate::model::forward::blur::Blur;
use crate::model::guess::Guess;
use crate::model::target::{PatchKey, Target};

/// Power iteration approaches the largest eigenvalue from below, to within the margin after this many rounds.
const ROUNDS: usize = 24;
/// A shape need not be exact.
const ROUNDS_OF_A_BAND: usize = 4;
const MARGIN: f32 = 1.05;
const LEAST_SHAPE: f32 = 1e-3;
/// What [`Purpose::Chains`] may leave out of the factor, and of the Poisson loss's bound, which holds only at the knee.
const SLACK: f32 = 2.0;
/// About the guide the scales are narrow, and the coarse directions that set the factor are all but Gaussian.
const SLACK_ABOUT_THE_GUIDE: f32 = 3.5;

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    /// FISTA needs a true bound.
    Mode,
    /// The step of `hld-kinetic` is short for the sake of accuracy, which depends on each coefficient's own curvature.
    /// It is stable at six times the curvature that it is set for.
    Chains,
}

pub(crate) enum Curvature {
    /// Each datum sees one pixel, and their weights differ.
    OfWeights,
    UnderBlur(Box<UnderBlur>, Factors),
    /// For each basis, the shape of each band.
    OfBands(Vec<OnceLock<Vec<f32>>>, Factors),
}

/// For each patch, the factor that makes a shape a bound.
#[derive(Default)]
pub(crate) struct Factors(Mutex<BTreeMap<PatchKey, Arc<OnceLock<f32>>>>);

pub(crate) struct UnderBlur {
    /// The blur with its weights made positive, which tells how much of each pixel lands on data.
    spread: Convolution,
    /// For each basis, by the profiles deep, down and across: the shape far from the border.
    passed: Vec<Vec<Vec<Vec<f32>>>>,
}

impl Curvature {
    /// `None` where one bound is as good. Under a blur the shape is the share that passes, to the power `flattening`.
    pub fn new(target: &Target, flattening: f32) -> Option<Self> {
        match &target.forward {
            Forward::Blur(blur) => {
                Some(Self::UnderBlur(Box::new(UnderBlur::new(target, blur, flattening)), Factors::default()))
            }
            Forward::Linear(_) => {
                Some(Self::OfBands(vec![OnceLock::new(); target.prior.bases.len()], Factors::default()))
            }
            Forward::Identity => (!target.noise.weights.are_even()).then_some(Self::OfWeights),
            Forward::Matrix(_) | Forward::Custom(_) => None,
        }
    }

    /// Replaces the one bound that `data` have, which are those of this patch.
    pub fn refine(&self, lowered: &Lowered, key: PatchKey, purpose: Purpose, data: &mut PatchData) {
        match self {
            Self::OfWeights => exposure::follow_weights(&lowered.target, &lowered.kernels[data.basis], data),
            Self::UnderBlur(blurred, factors) => {
                factors.bound(&blurred.shape(&lowered.target, data), lowered, key, purpose, data);
            }
            Self::OfBands(shapes, factors) => {
                let of_band = shapes[data.basis].get_or_init(|| shape_of_bands(lowered, data.basis));
                let bands = lowered.target.prior.bands.of_slot[data.basis].iter();
                let shape: Vec<f32> = bands.map(|&band| of_band[usize::from(band)]).collect();
                factors.bound(&shape, lowered, key, purpose, data);
            }
        }
        if let (Self::OfWeights, Purpose::Chains, true) =
            (self, purpose, lowered.target.noise.weights.is_narrowly_counted())
        {
            data.curvature.iter_mut().for_each(|curvature| *curvature /= SLACK);
        }
    }
}

impl Factors {
    /// Gives the curvature of `data` this `shape`.
    fn bound(&self, shape: &[f32], lowered: &Lowered, key: PatchKey, purpose: Purpose, data: &mut PatchData) {
        for (curvature, shape) in data.curvature.chunks_mut(shape.len()).flatten().zip(shape.iter().cycle()) {
            *curvature *= shape;
        }
        let cell = self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_default().clone();
        let factor = *cell.get_or_init(|| MARGIN * largest_ratio(lowered, data, ROUNDS));
        let factor = match purpose {
            Purpose::Mode => factor,
            Purpose::Chains if lowered.target.prior.is_about_the_guide => (factor / SLACK_ABOUT_THE_GUIDE).max(1.0),
            Purpose::Chains => (factor / SLACK).max(1.0),
        };
        data.curvature.iter_mut().for_each(|curvature| *curvature *= factor);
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
        self.spread.convolver().apply(Level::new(), &mut landed, true);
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
fn shape_of_bands(lowered: &Lowered, basis: usize) -> Vec<f32> {
    let target = &lowered.target;
    let blank = Guess::without_margin(Arc::new(Array::zeros(&target.shape)));
    let whole = prepare::data(lowered, PatchKey { shift: basis, tile: [0; 3] }, &blank);
    let least = LEAST_SHAPE * (target.forward.gain_squared() / target.forward.norm_squared()) as f32;
    let of_band = |band: usize| {
        let mut data = whole.clone();
        let slots = data.curvature.iter_mut().zip(&target.prior.bands.of_slot[basis]);
        slots.filter(|(_, own)| usize::from(**own) != band).for_each(|(curvature, _)| *curvature = 0.0);
        largest_ratio(lowered, &data, ROUNDS_OF_A_BAND).max(least)
    };
    (0..target.prior.bands.count()).map(of_band).collect()
}

/// The largest eigenvalue of the Hessian's bound `AᵀA` over the curvature, among the coefficients that have any.
fn largest_ratio(lowered: &Lowered, data: &PatchData, rounds: usize) -> f32 {
    let (level, len) = (Level::new(), data.curvature.len());
    let mut evaluator = lowered.squared_evaluator();
    let [mut x, mut pixels, mut gradient] = std::array::from_fn(|_| Floats::zeros(len));
    let no_data = data.without_values();
    let random = Random { key: [0; 4], site: 0, chain: 0, step: 0 };
    dispatch!(level, simd => random.fill(simd, 0, 1.0, gradient.lanes_mut()));
    let roots: Vec<f32> =
        data.curvature.iter().map(|&bound| if bound > 0.0 { bound.powf(-0.5) } else { 0.0 }).collect();
    let norm = |values: &[f32]| values.iter().map(|&value| f64::from(value * value)).sum::<f64>().sqrt() as f32;
    let mut ratio = norm(&gradient);
    for _ in 0..rounds {
        let shrink = ratio.max(f32::MIN_POSITIVE).recip();
        x.iter_mut().zip(gradient.iter()).zip(&roots).for_each(|((x, value), root)| *x = value * shrink * root);
        let signals = Signals { data: &no_data, x: &x, pixels: &mut pixels, gradient: &mut gradient, jitter: None };
        evaluator.evaluate(level, signals);
        gradient.iter_mut().zip(&roots).for_each(|(value, root)| *value *= root);
        ratio = norm(&gradient);
    }
    ratio * lowered.target.noise.loss.curvature() as f32
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::Psf;
    use crate::model::choices::FLATTENING;
    use crate::model::linalg::norm;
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
            let curvature = Curvature::new(case.target(), FLATTENING).unwrap();
            curvature.refine(
                &case.posterior.lowered,
                PatchKey { shift: 1, tile: [0; 3] },
                Purpose::Mode,
                &mut patch.data,
            );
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
