//! One step of Newton's method towards the mode, on the blocks that are not zero.

use super::penalty::Block;
use super::system::System;
use crate::numerics::linalg::dot;

/// How much faster a product of matrices multiplies than a product of vectors does.
const SPEED_OF_A_PRODUCT: f64 = 6.0;
/// Steps that take several blocks to zero at once: each is a quarter of the one before.
const BOLD_TRIALS: i32 = 6;
const MOST_HALVINGS: i32 = 80;
/// The rounding of the objective, as a share of itself.
const ROUNDING: f64 = 1e-14;

/// About the multiplications of a step from `x`.
pub(super) fn work(system: &System, blocks: &[Block], x: &[f64]) -> f64 {
    let active = blocks.iter().filter(|block| block.is_active(x)).map(|block| block.members.len()).sum::<usize>();
    let (rows, active) = (system.design.rows() as f64, active as f64);
    rows * active * active / SPEED_OF_A_PRODUCT + active.powi(3) / 6.0
}

/// Returns whether it has found a point that is no worse. A block that would pass through zero stays there.
pub(super) fn step(system: &System, blocks: &[Block], x: &mut Vec<f64>) -> bool {
    let active: Vec<&Block> = blocks.iter().filter(|block| block.is_active(x)).collect();
    let Some(direction) = direction(system, &active, x) else { return false };
    let crossing = |block: &&Block| {
        let outward = dot(&block.of(x), &block.of(&direction));
        if block.weight > 0.0 && outward < 0.0 { -block.norm(x).powi(2) / outward } else { f64::INFINITY }
    };
    let crossings: Vec<f64> = active.iter().map(crossing).collect();
    let first = crossings.iter().copied().fold(1.0, f64::min);
    let moved = |length: f64| {
        let mut moved: Vec<f64> = x.iter().zip(&direction).map(|(x, direction)| x + length * direction).collect();
        for (block, _) in active.iter().zip(&crossings).filter(|(_, crossing)| **crossing <= length) {
            block.members.iter().for_each(|&column| moved[column] = 0.0);
        }
        moved
    };
    let objective = |x: &[f64]| {
        system.value(&system.design.times(x)) + active.iter().map(|block| block.weight * block.norm(x)).sum::<f64>()
    };
    let most = (1.0 + ROUNDING) * objective(x);
    let bold = (0..BOLD_TRIALS).map(|trial| 0.25f64.powi(trial)).take_while(|&length| length > first);
    let cautious = (0..MOST_HALVINGS).map(|halvings| first * 0.5f64.powi(halvings));
    let Some(better) = bold.chain(cautious).map(moved).find(|moved| objective(moved) <= most) else { return false };
    *x = better;
    true
}

/// For all coefficients, and 0 outside the `active` blocks.
fn direction(system: &System, active: &[&Block], x: &[f64]) -> Option<Vec<f64>> {
    let columns: Vec<usize> = active.iter().flat_map(|block| block.members.iter().copied()).collect();
    if columns.is_empty() {
        return None;
    }
    let predictions = system.design.times(x);
    let slopes = system.slopes(&predictions);
    let mut gradient: Vec<f64> = columns.iter().map(|&column| dot(system.design.column(column), &slopes)).collect();
    let mut hessian = system.hessian(&predictions, &columns);
    let mut first = 0;
    for block in active {
        let (own, size) = (block.of(x), block.norm(x));
        for (i, value) in own.iter().enumerate().filter(|_| block.weight > 0.0) {
            gradient[first + i] += block.weight * value / size;
            for (j, other) in own.iter().enumerate() {
                let across = f64::from(i == j) - (value / size) * (other / size);
                hessian.add(first + i, first + j, block.weight / size * across);
            }
        }
        first += own.len();
    }
    let most_curvature = system.beta * system.loss.most_curvature();
    let size = |&column: &usize| most_curvature * dot(system.design.column(column), system.design.column(column));
    let solved = hessian.solve_with_ridge(&columns.iter().map(size).collect::<Vec<_>>(), gradient)?;
    let mut direction = vec![0.0; x.len()];
    columns.iter().zip(solved).for_each(|(&column, solved)| direction[column] = -solved);
    Some(direction)
}
