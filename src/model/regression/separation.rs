//! Whether the classes of a logistic regression are separable, so that the likelihood has no maximum.
//!
//! Newton's method on the likelihood alone decides it. A point that puts every row on its own side proves complete
//! separation. A step that moves no row by a logit or more proves that the classes overlap: it gives every row a
//! positive weight under which the signed rows sum to zero (Stiemke's lemma). If neither comes, the steps keep pushing
//! some rows outward and leave the others in place, which is quasi-complete separation.

use super::system::System;
use crate::numerics::linalg::{add_multiple, dot};

/// Each step takes the weight of a separated row down by about `e`. After many more, it would be lost in rounding.
const STEPS: usize = 22;
/// Below 1, with room for rounding.
const SMALL_MOVE: f64 = 0.5;
/// Rows whose logit a last step still raises by this much count as separated.
const OUTWARD_MOVE: f64 = 0.01;
const MOST_HALVINGS: i32 = 30;
/// The multiplications of one step beyond which the question is left open.
const MOST_WORK: usize = 1 << 33;

#[derive(Debug)]
pub(super) struct Separation {
    /// The rows that are predicted without error: all of them, if the separation is complete.
    pub rows: usize,
    /// The coefficients may grow along this without limit.
    pub direction: Vec<f64>,
}

pub(super) fn find(system: &System) -> Option<Separation> {
    let design = &system.design;
    let (rows, count) = (design.rows(), design.count());
    if rows.max(count).saturating_mul(count * count) > MOST_WORK {
        return None;
    }
    let margins = |x: &[f64]| {
        let signed = design.times(x).into_iter().zip(&system.response).map(|(z, y)| z * (2.0 * y - 1.0));
        signed.collect::<Vec<f64>>()
    };
    let columns: Vec<usize> = (0..count).collect();
    let sizes: Vec<f64> = design.iter().map(|column| system.beta * dot(column, column)).collect();
    let mut x = vec![0.0; count];
    let mut direction = Vec::new();
    for _ in 0..STEPS {
        let predictions = design.times(&x);
        let descent = design.transposed_times(&system.slopes(&predictions)).iter().map(|slope| -slope).collect();
        direction = system.hessian(&predictions, &columns).solve_with_ridge(&sizes, descent)?;
        if margins(&direction).iter().all(|moved| *moved < SMALL_MOVE) {
            return None;
        }
        let moved = |halvings: i32| {
            let mut moved = x.clone();
            add_multiple(&mut moved, 0.5f64.powi(halvings), &direction);
            moved
        };
        let before = system.value(&predictions);
        x = (0..MOST_HALVINGS).map(moved).find(|moved| system.value(&design.times(moved)) <= before)?;
        // Rows that lie on the boundary stay within rounding of it, and must not count.
        if margins(&x).iter().all(|margin| *margin > OUTWARD_MOVE) {
            return Some(Separation { rows, direction: x });
        }
    }
    let rows = margins(&direction).iter().filter(|moved| **moved > OUTWARD_MOVE).count();
    Some(Separation { rows, direction })
}
