//! The penalty of a regression, block by block.

use super::system::System;
use crate::model::prior::SparsePrior;
use crate::numerics::linalg::{Columns, norm};

/// Power iteration approaches the largest eigenvalue from below.
const MARGIN: f64 = 1.02;

/// A group or a single coefficient, which costs `weight` times its norm.
pub(crate) struct Block {
    pub members: Vec<usize>,
    /// 0 for the intercept.
    pub weight: f64,
    /// A bound on the curvature of the data term along the members.
    pub bound: f64,
}

impl Block {
    /// Of a `prior` with this `scale`, but for those that no datum depends on.
    pub fn all(system: &System, prior: &SparsePrior, scale: f64) -> Vec<Self> {
        let count = system.design.count();
        let mut groups: Vec<Vec<usize>> = match &prior.groups {
            Some(groups) => groups.iter().map(|group| group.iter().map(|&slot| slot as usize).collect()).collect(),
            None => (0..count).map(|column| vec![column]).collect(),
        };
        groups.retain(|members| members[0] < count);
        let block = |members: Vec<usize>| {
            let weight = if prior.bands.is_penalised(members[0]) { scale.recip() } else { 0.0 };
            Self::new(system, members, weight)
        };
        groups.into_iter().map(block).filter(|block| block.bound > 0.0).collect()
    }

    pub fn new(system: &System, members: Vec<usize>, weight: f64) -> Self {
        let design = &system.design;
        let largest = match members[..] {
            [column] => norm(design.column(column)).powi(2),
            _ => {
                let own = Columns::from_fn(design.rows(), members.len(), |row, at| design.at(row, members[at]));
                MARGIN * own.largest_eigenvalue()
            }
        };
        Self { members, weight, bound: system.beta * system.loss.most_curvature() * largest }
    }

    /// Its own among the values of all coefficients.
    pub fn of(&self, values: &[f64]) -> Vec<f64> {
        self.members.iter().map(|&column| values[column]).collect()
    }

    pub fn norm(&self, values: &[f64]) -> f64 {
        self.members.iter().map(|&column| values[column].powi(2)).sum::<f64>().sqrt()
    }

    /// Whether the penalty is smooth at `x`.
    pub fn is_active(&self, x: &[f64]) -> bool {
        self.weight == 0.0 || self.norm(x) > 0.0
    }
}
