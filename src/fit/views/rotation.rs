//! What a sinogram says of its rotation: the centre, the last angle, and whether the range of angles is right.

use crate::api::message::{Message, message};
use crate::model::fill;
use crate::model::noise::level::median;
use crate::model::space::Space;
use crate::numerics::linalg::{Columns, add_multiple, dot};

/// Where opposite projections lie further apart than so many degrees, the moments give the better centre.
const MOST_GAP: f64 = 2.5;
/// The share of the bins at either end that is taken to be air.
const AIR: f64 = 0.03;
/// An object whose projections end above this share of their peak is wider than the detector.
const TRUNCATED: f64 = 0.1;
/// Another range of angles is named if it leaves this many times less of the moments, in the square.
const CLEARLY: f64 = 10.0;
const FEWEST_ANGLES: usize = 10;

/// Line integrals without holes, a little smoothed along the detector.
pub(super) struct Projections(Vec<Vec<f64>>);

/// The median of the outermost bins at each end.
pub(super) fn ends(sinogram: &[f32], bins: usize) -> [f64; 2] {
    let count = (AIR * bins as f64).ceil() as usize;
    [0, bins - count].map(|first| {
        let outer = sinogram.chunks(bins).flat_map(|row| &row[first..][..count]).filter(|value| !value.is_nan());
        let values: Vec<f64> = outer.map(|&value| value.into()).collect();
        if values.is_empty() { 0.0 } else { median(values) }
    })
}

impl Projections {
    pub fn new(sinogram: &[f32], bins: usize) -> Self {
        let mut filled = sinogram.to_vec();
        fill::fill_holes(&mut filled, &Space::of_image(&[sinogram.len() / bins, bins]));
        let smoothed = |row: &[f32]| {
            (0..bins)
                .map(|at| f64::from(row[at.saturating_sub(1)] + 2.0 * row[at] + row[(at + 1).min(bins - 1)]) / 4.0)
                .collect()
        };
        Self(filled.chunks(bins).map(smoothed).collect())
    }

    fn bins(&self) -> usize {
        self.0[0].len()
    }

    /// The level of the air, unless the object is wider than the detector.
    fn air(&self) -> Option<f64> {
        let values: Vec<f32> = self.0.iter().flatten().map(|&value| value as f32).collect();
        let ([left, right], peak) = (ends(&values, self.bins()), self.0.iter().flatten().copied().fold(0.0, f64::max));
        (left.max(right) < TRUNCATED * peak).then(|| left.midpoint(right))
    }

    pub fn truncation_warning(&self) -> Option<Message> {
        self.air().is_none().then(|| {
            message!(
                "the projections do not fall to 0 at their ends, as in a truncated scan; that can shift the level of the image by \
                 more than its intervals"
            )
        })
    }

    /// The mean place of each projection, and its variance.
    fn moments(&self, air: f64) -> [Vec<f64>; 2] {
        let of = |row: &Vec<f64>| {
            let [mass, first, second] = [0, 1, 2]
                .map(|power| (0..).zip(row).map(|(at, value)| f64::from(at).powi(power) * (value - air)).sum::<f64>());
            (first / mass, second / mass - (first / mass).powi(2))
        };
        let (means, variances) = self.0.iter().map(of).unzip();
        [means, variances]
    }

    /// In bins from 0. It lies in the middle half of the detector.
    pub fn centre(&self, angles: &[f64]) -> f64 {
        let gap = |a: &f64| angles.iter().map(|b| ((a - b).rem_euclid(360.0) - 180.0).abs()).fold(f64::MAX, f64::min);
        let is_sparse = angles.iter().map(gap).fold(f64::MAX, f64::min) > MOST_GAP;
        let of_moments =
            self.air().filter(|_| is_sparse).and_then(|air| Some(sinusoid(&self.moments(air)[0], angles, 1.0)?.0));
        let bins = self.bins() as f64;
        let is_central = |centre: &f64| (centre - bins / 2.0).abs() <= bins / 4.0;
        of_moments.filter(is_central).or_else(|| self.centre_of_opposites(angles)).unwrap_or((bins / 2.0).floor())
    }

    /// A projection, mirrored about the centre, is that of the opposite angle. With those, the sinogram must be smooth:
    /// this makes the third differences between the two kinds least.
    fn centre_of_opposites(&self, angles: &[f64]) -> Option<f64> {
        let (bins, count) = (self.bins(), angles.len());
        // No two may coincide.
        let angle = |at: usize| (angles[at % count] + 180.0 * (at / count) as f64).rem_euclid(360.0) + 1e-6 * at as f64;
        let mut all: Vec<(f64, usize)> = (0..2 * count).map(|at| (angle(at), at)).collect();
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut differences = Vec::new();
        for first in (0..all.len()).filter(|_| count > 1) {
            let some = [0, 1, 2, 3].map(|at| all[(first + at) % all.len()]);
            let places = some.map(|own| (own.0 - some[0].0).rem_euclid(360.0));
            let weights = [0, 1, 2, 3].map(|own| {
                (0..4).filter(|&other| other != own).map(|other| places[own] - places[other]).product::<f64>().recip()
            });
            let mut kinds = [vec![0.0; bins], vec![0.0; bins]];
            for ((_, at), weight) in some.iter().zip(weights) {
                add_multiple(&mut kinds[at / count], weight / dot(&weights, &weights).sqrt(), &self.0[at % count]);
            }
            kinds[1].reverse();
            differences.extend(some.iter().any(|own| own.1 / count != some[0].1 / count).then_some(kinds));
        }
        let cost = |twice: usize| {
            let span = (twice + 1).saturating_sub(bins)..bins.min(twice + 1);
            let sums = differences.iter().step_by(differences.len().div_ceil(64).max(1)).fold(
                [0.0; 2],
                |[left, all], [own, mirrored]| {
                    let (own, mirrored) =
                        (&own[span.clone()], &mirrored[span.start + bins - 1 - twice..][..span.len()]);
                    let squares = dot(own, own) + dot(mirrored, mirrored);
                    let levels = [own, mirrored].map(|line| line.iter().sum::<f64>().powi(2) / span.len() as f64);
                    [left + squares + 2.0 * dot(own, mirrored), all + squares - levels[0] - levels[1]]
                },
            );
            sums[0] / sums[1]
        };
        let costs: Vec<f64> = (bins / 2..3 * bins / 2).map(cost).collect();
        let best = (1..costs.len().saturating_sub(1))
            .filter(|&at| costs[at].is_finite())
            .min_by(|&a, &b| costs[a].total_cmp(&costs[b]))?;
        let between =
            0.5 * (costs[best - 1] - costs[best + 1]) / (costs[best - 1] - 2.0 * costs[best] + costs[best + 1]);
        Some(((bins / 2 + best) as f64 + if between.abs() <= 1.0 { between } else { 0.0 }) / 2.0)
    }

    /// Even steps over so many `degrees`. The last is at their end if it repeats the first, mirrored after half a turn.
    pub fn angles_over(&self, degrees: f64) -> Vec<f64> {
        let (rows, count) = (&self.0, self.0.len());
        let steps = |steps: usize| Vec::from_iter((0..count).map(|at| degrees * at as f64 / steps as f64));
        if count < FEWEST_ANGLES {
            return steps(count);
        }
        let distance = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        let mut first = rows[0].clone();
        if degrees == 180.0 {
            let (twice, last) = (2.0 * self.centre(&steps(count)), (self.bins() - 1) as f64);
            for (at, value) in first.iter_mut().enumerate() {
                let place = (twice - at as f64).clamp(0.0, last);
                *value =
                    rows[0][place as usize] * (1.0 - place.fract()) + rows[0][place.ceil() as usize] * place.fract();
            }
        }
        let one_step = distance(&rows[0], &rows[1]).midpoint(distance(&rows[count - 1], &rows[count - 2]));
        let [of_last, of_the_one_before] = [1, 2].map(|back| (distance(&first, &rows[count - back]) - one_step).abs());
        steps(count - usize::from(of_the_one_before < of_last))
    }

    /// The mean place of a projection runs through one period in a turn, and its variance through two.
    pub fn range_warning(&self, angles: &[f64]) -> Option<Message> {
        let moments = self.moments(self.air().filter(|_| angles.len() >= FEWEST_ANGLES)?);
        // A variance changes by twice the width for each bin that the mass moves.
        let weight = 0.25 / median(moments[1].clone());
        let left = |factor: f64| {
            Some(sinusoid(&moments[0], angles, factor)?.1 + weight * sinusoid(&moments[1], angles, 2.0 * factor)?.1)
        };
        let [least, most] = [f64::min, f64::max].map(|pick| angles.iter().copied().fold(angles[0], pick));
        let range = (most - least) * angles.len() as f64 / (angles.len() - 1) as f64;
        // The last projection may repeat the first or not.
        let others = [180.0, 360.0].into_iter().filter(|other| (other / range - 1.0).abs() > 0.1);
        let (other, its) = others
            .flat_map(|other| [range, most - least].map(|own| Some((other, left(other / own)?))))
            .flatten()
            .min_by(|a, b| a.1.total_cmp(&b.1))?;
        let given = if (most - least) % 90.0 == 0.0 { most - least } else { range };
        (left(1.0)? > CLEARLY * its).then(|| {
            message!("the range of angles looks wrong: the projections turn through {other} degrees, and not {given:.0}; check {ANGLES}")
        })
    }
}

/// Fits a constant and a sinusoid with so many `periods` in a turn. Returns the constant, and the sum of the squares left.
fn sinusoid(values: &[f64], angles: &[f64], periods: f64) -> Option<(f64, f64)> {
    let wave = |row: usize| (periods * angles[row].to_radians()).sin_cos();
    let design = Columns::from_fn(values.len(), 3, |row, column| [1.0, wave(row).0, wave(row).1][column]);
    let fit = design.gram().cholesky()?.solve(design.transposed_times(values));
    let left: f64 = design.times(&fit).iter().zip(values).map(|(own, value)| (own - value).powi(2)).sum();
    left.is_finite().then_some((fit[0], left))
}
