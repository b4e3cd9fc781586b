//! The direct draws of a tile, by dense linear algebra.

use super::cases::Case;
use super::scheme::inverse_u_squared;
use super::{operator, random};
use crate::backend::cpu::random::Random;
use crate::backend::patch::Patch;
use crate::model::basis::tile::{SLOTS, STRIDES, level_of};
use crate::numerics::linalg::dot;

/// The lower triangular `L` with `L Lᵀ = matrix`, row by row.
pub(super) fn cholesky(len: usize, matrix: impl Fn(usize, usize) -> f64) -> Vec<Vec<f64>> {
    let mut rows: Vec<Vec<f64>> = Vec::new();
    for i in 0..len {
        let mut row = Vec::new();
        for (j, earlier) in rows.iter().enumerate() {
            row.push((matrix(i, j) - dot(&row, &earlier[..j])) / earlier[j]);
        }
        row.push((matrix(i, i) - dot(&row, &row)).sqrt());
        rows.push(row);
    }
    rows
}

/// `L⁻¹ right`.
pub(super) fn forward(rows: &[Vec<f64>], right: &[f64]) -> Vec<f64> {
    let mut solution = Vec::new();
    for (i, row) in rows.iter().enumerate() {
        solution.push((right[i] - dot(&row[..i], &solution)) / row[i]);
    }
    solution
}

/// `L⁻ᵀ right`.
pub(super) fn backward(rows: &[Vec<f64>], mut right: Vec<f64>) -> Vec<f64> {
    for (i, row) in rows.iter().enumerate().rev() {
        right[i] /= row[i];
        (0..i).for_each(|j| right[j] -= row[j] * right[i]);
    }
    right
}

/// The coefficients of each pixel of a channel, in the same channel of the colour basis.
fn functions(case: &Case, patch: &Patch) -> Vec<Vec<f64>> {
    let channels = patch.data.channels;
    let of_pixel = |pixel: usize| {
        let grey: Vec<f64> =
            (0..patch.len()).map(|at| f64::from(at % SLOTS == pixel) / (channels as f64).sqrt()).collect();
        operator::transform(case, patch, &grey, false)[..SLOTS].to_vec()
    };
    (0..SLOTS).map(of_pixel).collect()
}

/// The coefficients after one step from `x`.
pub fn step(case: &Case, patch: &Patch, leaps: u32, noise: &Random, x: &[f64]) -> Vec<f64> {
    if case.target().prior.bases[patch.data.basis].has_tile_order() {
        draw_haar(case, patch, noise, x)
    } else {
        draw_cosines(case, patch, leaps, noise, x)
    }
}

fn prior_precision(patch: &Patch, noise: &Random, x: &[f64], slot: usize) -> f64 {
    let scale = f64::from(patch.scale[slot]);
    inverse_u_squared(x[slot].abs() / scale, noise, slot) / (scale * scale)
}

/// With the finest coefficients first, the Cholesky factor turns the same noise into the same draw as the tree.
fn draw_haar(case: &Case, patch: &Patch, noise: &Random, x: &[f64]) -> Vec<f64> {
    let (beta, levels) = (case.target().noise.beta, case.target().prior.bases[patch.data.basis].levels());
    let mut order: Vec<usize> = (0..SLOTS).collect();
    order.sort_by_key(|&slot| level_of(slot, levels).map_or((5, 0), |level| (level, slot / STRIDES[level] % 4)));
    let mut gram = vec![vec![0.0; SLOTS]; SLOTS];
    for (function, _) in functions(case, patch).iter().zip(patch.data.weights.iter()).filter(|pair| *pair.1 > 0.0) {
        let support: Vec<usize> = (0..SLOTS).filter(|&slot| function[slot].abs() > 1e-9).collect();
        support.iter().for_each(|&i| support.iter().for_each(|&j| gram[i][j] += function[i] * function[j]));
    }
    let pulled_back = operator::gradient(case, patch, &vec![0.0; x.len()], &[]);
    let mut drawn = x.to_vec();
    for first in (0..x.len()).step_by(SLOTS) {
        let of_prior = |i: usize| prior_precision(patch, noise, x, first + order[i]);
        let root = cholesky(SLOTS, |i, j| beta * gram[order[i]][order[j]] + if i == j { of_prior(i) } else { 0.0 });
        let information: Vec<f64> = order.iter().map(|&slot| -beta * pulled_back[first + slot]).collect();
        let white = forward(&root, &information).into_iter().zip(&order);
        let white = white.map(|(mean, &slot)| mean + random::normal(noise, first + slot, 0)).collect();
        order.iter().zip(backward(&root, white)).for_each(|(&slot, value)| drawn[first + slot] = value);
    }
    drawn
}

fn draw_cosines(case: &Case, patch: &Patch, leaps: u32, noise: &Random, x: &[f64]) -> Vec<f64> {
    let beta = case.target().noise.beta;
    let jitter: Vec<f64> = (0..x.len()).map(|slot| random::normal(noise, slot, 3) / beta.sqrt()).collect();
    let gradient = operator::gradient(case, patch, x, &jitter);
    let mut x = x.to_vec();
    let mut completed: Vec<f64> = x.iter().zip(gradient).map(|(x, gradient)| x - gradient).collect();
    if leaps > 0 {
        let functions = functions(case, patch);
        for first in (0..x.len()).step_by(SLOTS) {
            let channel = Channel { patch, first, beta, functions: &functions };
            channel.move_holes(leaps, noise, &mut x[first..][..SLOTS], &mut completed[first..][..SLOTS]);
        }
    }
    let draw = |slot: usize| {
        let of_data = beta * f64::from(patch.data.curvature[slot]);
        let precision = of_data + prior_precision(patch, noise, &x, slot);
        of_data * completed[slot] / precision + random::normal(noise, slot, 0) / precision.sqrt()
    };
    (0..x.len()).map(draw).collect()
}

struct Channel<'a> {
    patch: &'a Patch,
    first: usize,
    beta: f64,
    functions: &'a [Vec<f64>],
}

impl Channel<'_> {
    /// Leapfrog in the shift of the holes, with the test on the true energy.
    fn move_holes(&self, leaps: u32, noise: &Random, x: &mut [f64], completed: &mut [f64]) {
        let Self { patch, first, beta, functions } = *self;
        let blocks = patch.holes.blocks.iter().enumerate();
        let holes: Vec<(usize, usize)> =
            blocks.flat_map(|(block, holes)| holes.iter().map(move |&slot| (block, slot.into()))).collect();
        let scale: Vec<f64> = patch.scale[first..][..SLOTS].iter().map(|&scale| scale.into()).collect();
        let held: Vec<f64> =
            patch.stiffness[first..][..SLOTS].iter().map(|&k| 1.0 / (2.0 * f64::from(k) + 1.0)).collect();
        let mass = |i: usize, j: usize| {
            let (a, b) = (&functions[holes[i].1], &functions[holes[j].1]);
            let entry = || beta * (0..SLOTS).map(|k| a[k] * held[k] * b[k]).sum::<f64>();
            if holes[i].0 == holes[j].0 { entry() * if i == j { 1.0 + 2e-5 } else { 1.0 } } else { 0.0 }
        };
        let root = cholesky(holes.len(), mass);
        let energy = |x: &[f64], completed: &[f64], momenta: &[f64]| {
            let potential = |k: usize| x[k].abs() / scale[k] + beta * (x[k] - completed[k]).powi(2) / 2.0;
            (0..SLOTS).map(potential).sum::<f64>() + dot(momenta, momenta) / 2.0
        };

        let leap = (1.0 + 1.6 * random::uniform(noise, first, 5)) / f64::from(leaps);
        let mut momenta: Vec<f64> = holes.iter().map(|hole| random::normal(noise, first + hole.1, 4)).collect();
        let before = energy(x, completed, &momenta);
        let (mut new_x, mut new_completed) = (x.to_vec(), completed.to_vec());
        for index in 0..=leaps {
            let force = |k: usize| {
                let sign = (new_x[k] / scale[k] / (0.6 * leap)).clamp(-1.0, 1.0);
                held[k] * beta * (new_x[k] - new_completed[k]) - (1.0 - held[k]) * sign / scale[k]
            };
            let force: Vec<f64> = (0..SLOTS).map(force).collect();
            let on_holes: Vec<f64> = holes.iter().map(|hole| dot(&functions[hole.1], &force)).collect();
            let kick = if index == 0 || index == leaps { leap / 2.0 } else { leap };
            momenta.iter_mut().zip(forward(&root, &on_holes)).for_each(|(momentum, force)| *momentum += kick * force);
            for (hole, velocity) in holes.iter().zip(backward(&root, momenta.clone())).filter(|_| index < leaps) {
                for (k, value) in functions[hole.1].iter().enumerate() {
                    new_completed[k] += leap * velocity * value;
                    new_x[k] += leap * velocity * value * (1.0 - held[k]);
                }
            }
        }
        if energy(&new_x, &new_completed, &momenta) - before < -random::uniform(noise, first + 16, 5).ln() {
            x.copy_from_slice(&new_x);
            completed.copy_from_slice(&new_completed);
        }
    }
}
