//! Fits the points and the background in turns, from the brightest stars down to the noise.

use super::background::Ladder;
use super::cluster::{self, Bar, Members};
use super::plane::Plane;
use super::scene::Scene;
use super::shape::around;
use super::sources::Sources;
use super::torus::Torus;

/// The first round ignores what is this many times fainter than the brightest star, and each next goes as much deeper.
/// A faint star is then never fitted to the errors of a bright neighbour.
const DEPTH_PER_ROUND: f64 = 10.0;
/// Bounds on the rounds at the level of the noise.
const LEAST_ROUNDS: usize = 2;
const MOST_ROUNDS: usize = 8;
/// The fit has settled when a round changes the number of pixels by less than this share.
const SETTLED_SHARE: f64 = 0.04;
/// Once their number has grown by this share, much of the apparent noise is stars, so only this part of it counts.
const GROWING_SHARE: f64 = 0.1;
const CROWDED_BOLDNESS: f64 = 0.65;
/// All points are revisited when the bar falls to this share. Else only those that are off by so many deviations.
const DEEPER_SHARE: f64 = 0.8;
const STALE_DEVIATIONS: f64 = 0.5;
const LEAST_DETECTION: f64 = 4.0;
const CHROMA_ROUNDS: usize = 3;

/// About the largest significance that noise alone gives.
pub(super) fn detection(torus: &Torus) -> f64 {
    (2.0 * (torus.len() as f64).ln()).sqrt().max(LEAST_DETECTION)
}

/// Finds the points of the luminance. It stops as soon as they mostly trace extended shapes.
pub(super) fn luminance(plane: &mut Plane, ladder: &Ladder) -> (Members, Sources) {
    let detection = detection(plane.torus);
    let mut members = Members::new();
    let mut significances = plane.significances();
    let mut depth = significances.iter().fold(0.0, |most: f64, &value| most.max(value)) / detection;
    depth = depth.min(f32::MAX.into());
    // Beyond the precision of the data there is nothing to find.
    let least_spread = depth * f64::from(f32::EPSILON);
    let mut rounds = 0;
    let mut boldness = 1.0;
    let mut last_spread = f64::INFINITY;
    loop {
        let noise = (boldness * plane.spread(&significances)).max(least_spread).max(1.0);
        depth /= DEPTH_PER_ROUND;
        let before = members.len() as f64;
        let spread = noise.max(depth);
        let is_deeper = spread < DEEPER_SHARE * last_spread;
        if is_deeper {
            last_spread = spread;
        }
        sweep(plane, &mut members, &significances, Bar { spread, detection, may_ring: true }, is_deeper);
        let sources = Sources::new(plane, &members, noise);
        let is_hopeless = rounds > 1 || sources.energy(plane, false) > sources.energy(plane, true);
        if sources.are_mostly_extended() && is_hopeless {
            return (members, sources);
        }
        plane.refit_background(ladder, &plane.significances(), noise);

        rounds += usize::from(depth <= noise);
        let growth = (members.len() as f64 - before) / before.max(1.0);
        if rounds >= MOST_ROUNDS || (rounds >= LEAST_ROUNDS && growth.abs() <= SETTLED_SHARE) {
            return (members, sources);
        }
        if rounds > 0 && growth > GROWING_SHARE {
            boldness = CROWDED_BOLDNESS;
        }
        significances = plane.significances();
    }
}

/// Revisits the known points and then tries each peak of the residual, the strongest first.
fn sweep(plane: &mut Plane, members: &mut Members, significances: &[f64], bar: Bar, is_deeper: bool) {
    let torus = plane.torus;
    let is_stale = |&at: &usize| is_deeper || significances[at].abs() > STALE_DEVIATIONS * bar.spread;
    let mut known: Vec<usize> = members.keys().copied().filter(is_stale).collect();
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
        if !is_done[at] && plane.significance(torus.place(at)) > least {
            cluster::revisit(plane, members, torus.place(at), bar).into_iter().for_each(|at| is_done[at] = true);
        }
    }
}

/// Fits a chroma plane on the pixels of the luminance's points, and also returns the deviation of each.
pub(super) fn chroma<'a>(scene: &Scene, channel: usize, of: &Plane<'a>, ladder: &Ladder) -> (Plane<'a>, Vec<f64>) {
    // Only the empty sky tells the colour of the background.
    let rough = |pixel: usize| {
        let at = of.torus.of_pixel(pixel);
        if of.starlight(at).powi(2) * of.weights[at] < 1.0 { scene.value(pixel, channel) } else { f64::NAN }
    };
    let (mut plane, luminance) = (Plane::new(scene, channel, of.torus, ladder, rough), &of.points);
    let mut pixels: Vec<usize> = (0..luminance.len()).filter(|&at| luminance[at] != 0.0).collect();
    pixels.sort_by(|&a, &b| luminance[b].total_cmp(&luminance[a]));
    let mut errors = vec![0.0; luminance.len()];
    for _ in 0..CHROMA_ROUNDS {
        let mut is_done = vec![false; luminance.len()];
        for &at in &pixels {
            if !is_done[at] {
                let settled = cluster::recolour(&mut plane, luminance, of.torus.place(at), &mut errors);
                settled.into_iter().for_each(|at| is_done[at] = true);
            }
        }
        let significances = plane.significances();
        plane.refit_background(ladder, &significances, plane.spread(&significances));
    }
    (plane, errors)
}
