//! The paper's wavelet problems, in which the columns of `A` shrink by a factor from each level to the next finer one.
//!
//! `--lambda-ratio` gives the pixels the same posterior, and serves `gibbs` and the mode. But at a fixed step it gives
//! other dynamics, so `hld` and `myula` run on the scaled coefficients themselves.

use std::sync::Arc;

use rayon::prelude::*;

use super::Lab;
use super::ess::column;
use super::lab::at_stable_step;
use super::numbers::{mean, quantiles};
use super::walk::{self, Length, Walk};
use crate::backend::cpu::basis::GridBasis;
use crate::backend::cpu::forward::blur::{Convolution, Room};
use crate::model::basis::Basis;
use crate::model::forward::blur::Blur;
use crate::numerics::simd::Level;
use crate::{Array, Likelihood, Problem, Psf, Result, Sampler, Settings, Wavelet};

/// The prior and the steps of one experiment.
#[derive(Clone, Copy, serde::Serialize)]
pub(super) struct Recipe {
    pub wavelet: Wavelet,
    pub levels: u32,
    pub column_factor: f64,
    pub lambda: f64,
    pub gamma: f64,
    pub step: f64,
}

/// A recipe with its data.
pub(super) struct Scaled {
    recipe: Recipe,
    /// The same posterior, as an ordinary problem.
    plain: Problem,
    columns: Columns,
}

/// The draws of one chain, as pixels.
pub(super) struct Path {
    pub sampler: Sampler,
    /// The recipe's, unless the chain diverged at that. `gibbs` has none.
    pub step: Option<f64>,
    /// Draw after draw.
    pub draws: Vec<f32>,
    pub mean: Vec<f64>,
    /// From the 5% to the 95% quantile.
    pub width: Vec<f64>,
}

impl Scaled {
    /// `observed` has NaN in its holes, and sides that are multiples of `2^levels`.
    pub fn new(recipe: Recipe, observed: Array, psf: Option<&Psf>) -> Result<Self> {
        let (height, width) = match *observed.shape() {
            [height, width] => (height, width),
            _ => (1, observed.values().len()),
        };
        let basis = Basis::named(recipe.wavelet, recipe.levels);
        let weight = |band: u8| recipe.column_factor.powi(band.div_ceil(if height == 1 { 1 } else { 3 }).into()) as f32;
        let columns = Columns(Arc::new(Operator {
            basis: GridBasis::new(basis, [1, height, width]),
            weights: basis.bands_on([1, height, width]).into_iter().map(weight).collect(),
            blur: psf.map(|psf| Convolution::new(&Blur::new(psf.clone(), [1, height, width]))),
            data: observed.values().to_vec(),
        }));
        let plain = match psf {
            Some(psf) => Problem::deconvolve(observed, psf),
            None => Problem::inpaint(observed),
        }?;
        Ok(Self { recipe, plain, columns })
    }

    fn plain_walk(&self, beta: f64) -> Result<Walk> {
        let Recipe { wavelet, levels, column_factor, lambda, .. } = self.recipe;
        let (sampler, levels, lambda_ratio) = (Sampler::Gibbs, Some(levels), column_factor.recip());
        Walk::new(&self.plain, &Settings { sampler, wavelet, levels, lambda_ratio, ..walk::paper_model(lambda, beta) })
    }

    /// The most probable image, which does not depend on `beta`.
    pub fn mode(&self, lab: &Lab) -> Result<Vec<f32>> {
        self.plain_walk(1.0)?.mode(lab)
    }

    /// One chain. The Langevin samplers start from `mode`.
    pub fn sample(&self, lab: &Lab, sampler: Sampler, beta: f64, mode: &[f32], length: Length) -> Result<Path> {
        let Recipe { lambda, gamma, step, .. } = self.recipe;
        let operator = &self.columns.0;
        let pixels = mode.len();
        let (has_step, gamma) = match sampler {
            Sampler::Gibbs => (false, None),
            Sampler::Myula | Sampler::Skrock => (true, Some(gamma)),
            Sampler::HldKinetic | Sampler::Hld | Sampler::Pgld => (true, None),
        };
        let room = || Vec::with_capacity(length.draws as usize * pixels);
        let (draws, step) = if !has_step {
            let mut draws = room();
            self.plain_walk(beta)?.run(lab, None, length, |image| draws.extend(image))?;
            (draws, None)
        } else {
            let problem = Problem::custom(Array::zeros(&[pixels]), self.columns.clone())?;
            let start = operator.coefficients(mode);
            let (draws, step) = at_stable_step(step, |step| {
                let settings = Settings { sampler, gamma, step: Some(step), ..walk::paper_model(lambda, beta) };
                let mut draws = room();
                Walk::new(&problem, &settings)?
                    .run(lab, Some(&start), length, |x| draws.extend(operator.synthesise(x)))?;
                Ok(draws)
            })?;
            (draws, Some(step))
        };
        let describe = |pixel: usize| {
            let mut values: Vec<f64> = column(&draws, pixel, pixels).collect();
            let [low, high] = quantiles(&mut values, [0.05, 0.95]);
            (mean(values), high - low)
        };
        let (mean, width) = (0..pixels).into_par_iter().map(describe).unzip();
        lab.check()?;
        Ok(Path { sampler, step, draws, mean, width })
    }
}

/// `|M H Wᵀ D x - y|² / 2`, where the diagonal `D` holds the weights.
#[derive(Clone)]
struct Columns(Arc<Operator>);

struct Operator {
    basis: GridBasis,
    weights: Vec<f32>,
    blur: Option<Convolution>,
    data: Vec<f32>,
}

impl Operator {
    /// `Wᵀ D x`.
    fn synthesise(&self, x: &[f32]) -> Vec<f32> {
        let scaled: Vec<f32> = x.iter().zip(&self.weights).map(|(x, weight)| x * weight).collect();
        let mut pixels = vec![0.0; scaled.len()];
        self.basis.transformer().synthesise(Level::new(), &scaled, &mut pixels);
        pixels
    }

    /// The inverse of [`synthesise`](Self::synthesise).
    fn coefficients(&self, pixels: &[f32]) -> Vec<f32> {
        let mut x = vec![0.0; pixels.len()];
        self.basis.transformer().analyse(Level::new(), pixels, &mut x);
        x.iter().zip(&self.weights).map(|(x, weight)| x / weight).collect()
    }
}

impl Likelihood for Columns {
    fn gradient(&self, x: &[f32], gradient: &mut [f32]) {
        let Operator { basis, weights, blur, data } = &*self.0;
        let mut room = Room::default();
        let mut blur = |pixels: &mut [f32], adjoint| {
            blur.iter().for_each(|blur| blur.apply(Level::new(), pixels, adjoint, &mut room))
        };
        let mut pixels = self.0.synthesise(x);
        blur(&mut pixels, false);
        for (pixel, datum) in pixels.iter_mut().zip(data) {
            *pixel = if datum.is_nan() { 0.0 } else { *pixel - datum };
        }
        blur(&mut pixels, true);
        basis.transformer().analyse(Level::new(), &pixels, gradient);
        gradient.iter_mut().zip(weights).for_each(|(gradient, weight)| *gradient *= weight);
    }

    /// No weight, mask or Gaussian blur amplifies.
    fn lipschitz(&self) -> f64 {
        1.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::lab::in_test;

    /// The mode comes from the ordinary problem under `lambda_ratio`, so this ties the two forms together.
    #[test]
    fn the_mode_under_a_lambda_ratio_is_optimal_for_the_scaled_columns() {
        let psf = Psf::gaussian(1.5).unwrap().along_a_line().unwrap();
        for (shape, wavelet, psf) in [(&[64][..], Wavelet::Haar, Some(&psf)), (&[16, 16], Wavelet::Db4, None)] {
            let recipe = Recipe { wavelet, levels: 3, column_factor: 0.6, lambda: 0.1, gamma: 1.0, step: 0.01 };
            let value = |i: usize| if i % 7 == 3 { f32::NAN } else { 3.0 * (i as f32 / 3.0).sin() + (i / 23) as f32 };
            let observed = Array::new(shape, (0..shape.iter().product()).map(value).collect()).unwrap();
            let scaled = Scaled::new(recipe, observed, psf).unwrap();
            let x = scaled.columns.0.coefficients(&in_test(|lab| scaled.mode(lab)).unwrap());
            let mut gradient = vec![0.0; x.len()];
            scaled.columns.gradient(&x, &mut gradient);

            let (active, idle): (Vec<_>, Vec<_>) = x.iter().zip(&gradient).partition(|(x, _)| x.abs() > 1e-3);
            assert!(active.len() > x.len() / 8 && !idle.is_empty());
            // The search for the mode stops at 0.2% of lambda.
            assert!(active.iter().all(|(x, gradient)| (*gradient + 0.1 * x.signum()).abs() < 1e-3), "{active:?}");
            assert!(idle.iter().all(|(_, gradient)| gradient.abs() < 0.101), "{idle:?}");
        }
    }
}
