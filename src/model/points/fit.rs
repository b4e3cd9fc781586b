//! Fits the points and the background in turns, from the brightest stars down to the noise.

use super::background::Ladder;
use super::cluster::{self, Bar, Members};
use super::plane::Plane;
use super::shape::around;
use super::sources::Sources;

/// The first round ignores what is this many times fainter than the brightest star, and each next goes as much deeper.
/// A faint star is then never fitted to the errors of a bright neighbour.
const DEPTH_PER_ROUND: f64 = 10.0;
/// Bounds on the rounds at the level of the noise.
const LEAST_ROUNDS: usize = 2;
const MOST_ROUNDS: usize = 8;
/// The fit has settled when a round changes the number of pixels by less than this share.
const SETTLED_SHARE: f64 = 0.02;
const LEAST_DETECTION: f64 = 4.0;
const CHROMA_ROUNDS: usize = 3;

/// Finds the points of the luminance. `None` as soon as they mostly trace extended shapes.
pub(super) fn luminance(plane: &mut Plane, ladder: &Ladder) -> Option<Members> {
    // About the largest value that noise alone gives.
    let detection = (2.0 * (plane.torus.len() as f64).ln()).sqrt().max(LEAST_DETECTION);
    let mut members = Members::new();
    let mut significances = plane.significances();
    // Beyond the precision of the data there is nothing to find.
    let mut depth = significances.iter().fold(0.0, |most: f64, &value| most.max(value)) / detection;
    let least_spread = depth * f64::from(f32::EPSILON);
    let mut rounds = 0;
    while rounds < MOST_ROUNDS {
        let noise = plane.spread(&significances).max(least_spread);
        depth /= DEPTH_PER_ROUND;
        let before = members.len();
        sweep(plane, &mut members, &significances, Bar { spread: noise.max(depth), detection });
        if Sources::new(plane, &members).are_mostly_extended() {
            return None;
        }
        plane.refit_background(ladder, noise);
        significances = plane.significances();
        rounds += usize::from(depth <= noise);
        if rounds >= LEAST_ROUNDS && members.len().abs_diff(before) as f64 <= SETTLED_SHARE * before as f64 {
            break;
        }
    }
    Some(members)
}

/// Revisits the known points and then tries each peak of the residual, the strongest first.
fn sweep(plane: &mut Plane, members: &mut Members, significances: &[f64], bar: Bar) {
    let torus = plane.torus;
    let mut known: Vec<usize> = members.keys().copied().collect();
    known.sort_by(|&a, &b| plane.points[b].total_cmp(&plane.points[a]));
    let mut is_done = vec![false; torus.len()];
    for at in known {
        if !is_done[at] && plane.points[at] != 0.0 {
            cluster::revisit(plane, members, torus.place(at), bar).into_iter().for_each(|at| is_done[at] = true);
        }
    }

    let least = bar.detection * bar.spread;
    let score =
        |at: usize| significances[at].max(0.0).powi(2) + bar.spread.powi(2) * plane.visibility[at].max(0.0).ln();
    let is_peak = |&at: &usize| {
        significances[at] > least && around(torus.place(at), [1, 1]).all(|other| score(torus.index(other)) <= score(at))
    };
    let mut peaks: Vec<usize> = (0..torus.len()).filter(is_peak).collect();
    peaks.sort_by(|&a, &b| score(b).total_cmp(&score(a)));
    for at in peaks {
        // A side lobe of a brighter star has gone by now.
        if plane.significance(torus.place(at)) > least {
            cluster::revisit(plane, members, torus.place(at), bar);
        }
    }
}

/// Fits a chroma plane on the pixels of the luminance's points, and returns the deviation of each.
pub(super) fn chroma(plane: &mut Plane, ladder: &Ladder, luminance: &[f64]) -> Vec<f64> {
    let mut pixels: Vec<usize> = (0..luminance.len()).filter(|&at| luminance[at] != 0.0).collect();
    pixels.sort_by(|&a, &b| luminance[b].total_cmp(&luminance[a]));
    let mut errors = vec![0.0; luminance.len()];
    for _ in 0..CHROMA_ROUNDS {
        let mut is_done = vec![false; luminance.len()];
        for &at in &pixels {
            if !is_done[at] {
                let settled = cluster::recolour(plane, luminance, plane.torus.place(at), &mut errors);
                settled.into_iter().for_each(|at| is_done[at] = true);
            }
        }
        plane.refit_background(ladder, plane.spread(&plane.significances()));
    }
    errors
}
