//! The search for the mode and the test of separation, against what is known exactly.

use super::loss::RowLoss;
use super::penalty::Block;
use super::standard::{Scaling, Standardisation};
use super::system::System;
use super::{mode, separation};
use crate::numerics::linalg::{Columns, dot};
use crate::testing::{normals, widen};

const LOSSES: [RowLoss; 3] = [RowLoss::Squared, RowLoss::Huber { limit: 0.7 }, RowLoss::Logistic];

fn system(design: Columns, response: Vec<f64>, loss: RowLoss) -> System {
    System { design, response, loss, beta: 1.0, standardisation: None }
}

/// A constant, a calendar year, its square, a column twice and a tiny one.
fn ill_conditioned(rows: usize) -> Columns {
    let noise = widen(&normals(2 * rows, 1));
    let year = |row: usize| 1990.0 + (row * 7 % 31) as f64;
    let entry = |row: usize, column: usize| {
        [1.0, year(row), year(row).powi(2), noise[row], noise[row], 1e-3 * noise[rows + row]][column]
    };
    Columns::from_fn(rows, 6, entry)
}

/// The loss as a textbook gives its derivative.
fn slope(loss: RowLoss, z: f64, y: f64) -> f64 {
    match loss {
        RowLoss::Squared => z - y,
        RowLoss::Huber { limit } if (z - y).abs() > limit => limit * (z - y).signum(),
        RowLoss::Huber { .. } => z - y,
        RowLoss::Logistic => 0.5 + 0.5 * (z / 2.0).tanh() - y,
    }
}

#[track_caller]
fn assert_optimal(system: &System, groups: &[Vec<usize>], weight: f64) {
    let blocks: Vec<Block> = groups.iter().map(|members| Block::new(system, members.clone(), weight)).collect();
    let mode::Mode { x, violation } = mode::find(system, &blocks, &|| false);
    let what = format!("{:?} with weight {weight} in {} groups", system.loss, groups.len());
    assert!(violation <= 1e-6, "{what}: {violation}");
    let slopes: Vec<f64> =
        system.design.times(&x).iter().zip(&system.response).map(|(&z, &y)| slope(system.loss, z, y)).collect();
    for members in groups {
        let size = members.iter().map(|&at| x[at] * x[at]).sum::<f64>().sqrt();
        let pull = |at: usize| dot(system.design.column(at), &slopes) / weight;
        let unbalanced = |&at: &usize| (pull(at) + if size > 0.0 { x[at] / size } else { 0.0 }).powi(2);
        let excess = members.iter().map(unbalanced).sum::<f64>().sqrt() - f64::from(size == 0.0);
        assert!(excess < mode::ACCEPTABLE, "{what}: {members:?} is off by {excess} of lambda");
    }
}

fn response(loss: RowLoss, signal: impl Fn(usize) -> f64, rows: usize) -> Vec<f64> {
    let noisy = widen(&normals(rows, 2)).into_iter().enumerate().map(|(row, noise)| signal(row) + noise);
    noisy.map(|value| if loss == RowLoss::Logistic { f64::from(value > 0.0) } else { value }).collect()
}

#[test]
fn the_mode_is_optimal_on_an_ill_conditioned_design() {
    let design = ill_conditioned(60);
    let signal = |row: usize| 0.1 * (design.at(row, 1) - 2005.0) + design.at(row, 3);
    let singles: Vec<Vec<usize>> = (0..6).map(|column| vec![column]).collect();
    for loss in LOSSES {
        let system = system(design.clone(), response(loss, signal, 60), loss);
        for weight in [1e-3, 0.1, 10.0] {
            assert_optimal(&system, &singles, weight);
            assert_optimal(&system, &[vec![0], vec![1, 2], vec![3, 5], vec![4]], weight);
            assert_optimal(&system, &[vec![0, 3], vec![1, 4, 5], vec![2]], weight);
        }
    }
}

#[test]
fn the_mode_is_optimal_with_more_columns_than_rows() {
    let design = Columns::from_rows(60, &normals(20 * 60, 3));
    for loss in LOSSES {
        let system = system(design.clone(), response(loss, |row| 3.0 * design.at(row, 0), 20), loss);
        for (size, weight) in [(1, 1e-3), (1, 1.0), (4, 1e-3), (4, 1.0)] {
            let groups: Vec<Vec<usize>> = (0..60).step_by(size).map(|first| (first..first + size).collect()).collect();
            assert_optimal(&system, &groups, weight);
        }
    }
}

#[test]
fn a_search_that_is_cut_short_says_so() {
    let design = ill_conditioned(60);
    let system = system(design.clone(), response(RowLoss::Squared, |row| design.at(row, 1) - 2005.0, 60), LOSSES[0]);
    let blocks: Vec<Block> = (0..6).map(|column| Block::new(&system, vec![column], 0.01)).collect();
    assert!(mode::find(&system, &blocks, &|| true).violation > mode::ACCEPTABLE);
}

#[test]
fn standard_coefficients_leave_the_same_residuals_as_the_users() {
    let entry = |row: usize, column: usize| [2000.0 + row as f64, -4.0, 1e-3 * (row % 3) as f64][column];
    let (design, response) = (Columns::from_fn(9, 3, entry), widen(&normals(9, 4)));
    let (mut standard, mut centred) = (design.clone(), response.clone());
    let scaling = Scaling::BySpread { labels: Some(&[0, 1, 0]) };
    let map = Standardisation::apply(&mut standard, (&mut centred, RowLoss::Squared), Some(1), scaling);
    let x = [0.5, -1.5, 2.0];
    let mut own = x;
    map.outward(&mut own);
    for row in 0..9 {
        let residuals = [standard.times(&x)[row] - centred[row], design.times(&own)[row] - response[row]];
        assert!((residuals[0] - residuals[1]).abs() < 1e-10, "{residuals:?}");
    }
    let mut back = own.map(|value| value as f32);
    map.inward(&mut back);
    assert!(back.iter().zip(x).all(|(&back, x)| (f64::from(back) - x).abs() < 1e-4), "{back:?}");
}

/// With a constant and one column, the classes are separable just if their ranges meet in no more than a point.
#[test]
fn separation_is_found_for_every_labelling_of_a_small_table() {
    let places = [-3.0, -1.0, -1.0, 0.0, 0.0, 0.0, 0.1, 0.1, 40.0];
    let design = Columns::from_fn(places.len(), 2, |row, column| [1.0, places[row]][column]);
    for classes in 0..1 << places.len() {
        let class = |row: usize| f64::from(classes >> row & 1);
        let of_class = |wanted: f64| (0..places.len()).filter(move |&row| class(row) == wanted).map(|row| places[row]);
        let gap = |low: f64, high: f64| of_class(high).fold(1e9, f64::min) - of_class(low).fold(-1e9, f64::max);
        let expected = match gap(0.0, 1.0).max(gap(1.0, 0.0)) {
            gap if gap < 0.0 => None,
            gap => Some(gap > 0.0),
        };
        let found =
            separation::find(&system(design.clone(), (0..places.len()).map(class).collect(), RowLoss::Logistic));
        assert_eq!(found.map(|found| found.rows == places.len()), expected, "{classes:09b}");
    }
}
