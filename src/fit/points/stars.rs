//! Takes the stars out of a scene that also holds extended light.

use super::background::Ladder;
use super::cluster::{self, Bar, Members};
use super::fit;
use super::plane::Plane;
use super::scales::box_sums;
use super::scene::{Scene, StarMaps};
use super::shape::Place;

const ROUNDS: usize = 3;
/// A star takes no pixel that changes its image by less than about one part in so many.
const DEPTH: f64 = 100.0;
/// What the stars leave in the data is averaged within so many widths.
const MISFIT_WIDTHS: f64 = 0.3;
/// Up to this share of their light, it is detail of the light beneath. Their wings may be off by so many times as much
/// more as the core of the brightest is.
const LEAST_MISFIT: f64 = 0.015;
const IN_THE_WINGS: f64 = 3.0;
/// The prior of a star's pixel is this many times wider than the noise of its flux, so that the data decide its flux.
const LOOSENESS: f64 = 3.0;

/// Fits points at the `peaks` alone, with no negative pixel. `luminance` has none yet.
pub(super) fn fit(scene: &Scene, mut luminance: Plane, ladder: &Ladder, peaks: &[Place]) -> StarMaps {
    let (torus, channels) = (luminance.torus, scene.space.channels);
    let (mut members, detection) = (Members::new(), fit::detection(torus));
    let heights: Vec<f64> = peaks.iter().map(|&peak| luminance.significance(peak)).collect();
    for _ in 0..ROUNDS {
        let noise = luminance.spread(&luminance.significances());
        for (&peak, height) in peaks.iter().zip(&heights) {
            let bar = Bar { spread: noise.max(height / DEPTH), detection, may_ring: false };
            cluster::revisit(&mut luminance, &mut members, peak, bar);
        }
        luminance.refit_background(ladder, &luminance.significances(), noise);
    }
    let chromas: Vec<Plane> = (1..channels).map(|channel| fit::chroma(scene, channel, &luminance, ladder).0).collect();
    let planes = || std::iter::once(&luminance).chain(&chromas);

    let reach = torus.shape.reach(MISFIT_WIDTHS);
    let seen: Vec<f64> = luminance.weights.iter().map(|&weight| f64::from(weight > 0.0)).collect();
    let counts = box_sums(torus, &seen, reach);
    let mean_square = |of: &dyn Fn(&Plane, usize) -> f64| {
        let square = |at: usize| seen[at] * planes().map(|plane| of(plane, at).powi(2)).sum::<f64>() / channels as f64;
        let sums = box_sums(torus, &(0..torus.len()).map(square).collect::<Vec<_>>(), reach);
        sums.into_iter().zip(&counts).map(|(sum, count)| sum / count.max(1.0)).collect::<Vec<_>>()
    };
    let (left, light) = (mean_square(&|plane, at| plane.residual[at]), mean_square(&|plane, at| plane.starlight(at)));
    let brightest = members.keys().copied().max_by(|&a, &b| light[a].total_cmp(&light[b]));
    let share = brightest.map_or(0.0, |at| IN_THE_WINGS * ((left[at] / light[at]).sqrt() - LEAST_MISFIT).max(0.0));
    let misfit = |at: usize| left[at].min(share * share * light[at]);

    let mut doubts = vec![0.0; torus.len()];
    for (&at, member) in &members {
        doubts[at] += (LOOSENESS.powi(2) / luminance.precisions[at]).max(misfit(at) / torus.shape.energy);
        for &(rival, odds) in &member.rivals {
            [at, rival].into_iter().for_each(|end| doubts[end] += odds / (1.0 + odds) * luminance.points[at].powi(2));
        }
    }
    // The colour basis is orthonormal, so the same shares lead back.
    let in_colours = |of: &dyn Fn(&Plane, usize) -> f64, at: usize| {
        let of_colour = |colour: usize| {
            planes().enumerate().map(|(channel, plane)| f64::from(scene.mixing(channel)[colour]) * of(plane, at)).sum()
        };
        (0..channels).map(of_colour).collect::<Vec<f64>>()
    };
    let inside = || (0..scene.space.values() / channels).map(|pixel| torus.of_pixel(pixel));
    StarMaps {
        points: torus.with_margins().flat_map(|at| in_colours(&|plane, at| plane.points[at], at)).collect(),
        light: inside().flat_map(|at| in_colours(&|plane, at| plane.starlight(at), at)).collect(),
        misfits: inside().map(misfit).collect(),
        doubts: inside().map(|at| doubts[at]).collect(),
    }
}
