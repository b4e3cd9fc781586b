//! The mode of a regression, in double precision.
//!
//! Coordinate descent finds the blocks that are not zero. It crawls along a ridge, so Newton's method on those blocks
//! takes turns with it. The search ends when the optimality conditions hold.

use super::newton;
use super::penalty::Block;
use super::system::System;
use crate::numerics::linalg::{add_multiple, dot, norm};

/// The optimality conditions must hold to this share of `lambda`. The posterior is no wider than about the prior, so
/// the mode is then off by no more than about this share of a deviation.
const TOLERANCE: f64 = 1e-6;
/// A violation beyond this is worth a warning.
pub(crate) const ACCEPTABLE: f64 = 0.01;
const SWEEPS_BETWEEN_CHECKS: usize = 4;
const MOST_NEWTON_STEPS: usize = 30;
const MOST_TURNS: usize = 1000;
/// The search gives up after the work of so many sweeps, or after so many multiplications if that is more.
const MOST_SWEEPS: f64 = 4000.0;
const AFFORDABLE_WORK: f64 = 2e10;
/// The rounding of a sum, as a share of the size of its terms.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

pub(crate) struct Mode {
    /// In the coordinates of the system.
    pub x: Vec<f64>,
    /// The largest violation of the optimality conditions, as a share of `lambda`.
    pub violation: f64,
}

/// Iterates until the conditions hold, the work runs out or `should_stop` says so.
pub(crate) fn find(system: &System, blocks: &[Block], should_stop: &dyn Fn() -> bool) -> Mode {
    let design = &system.design;
    let sweep_work = (2 * design.rows() * design.count()) as f64;
    let most_work = (MOST_SWEEPS * sweep_work).max(AFFORDABLE_WORK);
    let mut x = vec![0.0; design.count()];
    let (mut work, mut work_at_last_turn, mut turns) = (0.0, 0.0, 0);
    loop {
        (0..SWEEPS_BETWEEN_CHECKS).for_each(|_| sweep(system, blocks, &mut x));
        work += SWEEPS_BETWEEN_CHECKS as f64 * sweep_work;
        let violation = violation(system, blocks.iter(), &x);
        if violation <= TOLERANCE || work > most_work || turns == MOST_TURNS || should_stop() {
            return Mode { x, violation };
        }
        // Where Newton's method is costly, the sweeps get the time of one of its steps to do without it.
        if work - work_at_last_turn >= newton::work(system, blocks, &x) {
            for _ in 0..MOST_NEWTON_STEPS {
                work += newton::work(system, blocks, &x);
                let has_moved = newton::step(system, blocks, &mut x);
                let active = blocks.iter().filter(|block| block.is_active(&x));
                if !has_moved || self::violation(system, active, &x) <= TOLERANCE || work > most_work || should_stop() {
                    break;
                }
            }
            work_at_last_turn = work;
            turns += 1;
        }
    }
}

/// One proximal step for each block in turn.
fn sweep(system: &System, blocks: &[Block], x: &mut [f64]) {
    let mut predictions = system.design.times(x);
    let mut slopes = system.slopes(&predictions);
    for block in blocks {
        let descend = |&column: &usize| x[column] - dot(system.design.column(column), &slopes) / block.bound;
        let free: Vec<f64> = block.members.iter().map(descend).collect();
        let kept = (1.0 - block.weight / (block.bound * norm(&free)).max(f64::MIN_POSITIVE)).max(0.0);
        if kept == 0.0 && !block.is_active(x) {
            continue;
        }
        for (&column, free) in block.members.iter().zip(free) {
            add_multiple(&mut predictions, kept * free - x[column], system.design.column(column));
            // Adding 0 turns -0 into 0.
            x[column] = kept * free + 0.0;
        }
        slopes = system.slopes(&predictions);
    }
}

/// How far the gradient of these `blocks` lies from what the penalty can balance, beyond its rounding.
fn violation<'a>(system: &System, blocks: impl Iterator<Item = &'a Block>, x: &[f64]) -> f64 {
    let design = &system.design;
    let gradient = design.transposed_times(&system.slopes(&design.times(x)));
    let terms = norm(&system.response) + design.iter().zip(x).map(|(column, x)| norm(column) * x.abs()).sum::<f64>();
    let of_block = |block: &Block| {
        let (mut gradient, size) = (block.of(&gradient), block.norm(x));
        let excess = if size > 0.0 {
            add_multiple(&mut gradient, block.weight / size, &block.of(x));
            norm(&gradient)
        } else {
            norm(&gradient) - block.weight
        };
        let rounding = ROUNDING * terms * (system.beta * block.bound).sqrt();
        // The intercept has no `lambda`, and is measured in its own deviations.
        let gauge = if block.weight > 0.0 { block.weight } else { block.bound.sqrt() };
        if excess.is_finite() { (excess - rounding) / gauge } else { f64::MAX }
    };
    blocks.map(of_block).fold(0.0, f64::max)
}
