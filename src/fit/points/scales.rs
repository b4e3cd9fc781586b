//! The Laplace scale of each pixel: a floor for the empty sky, and room for the points.

use super::background::Ladder;
use super::cluster::Members;
use super::plane::Plane;
use super::shape::{around, minus};
use super::sources::{Source, Sources};
use super::torus::Torus;

/// The scale of a point's pixel over its fitted size. The pull towards 0 then costs a tenth of a deviation at the
/// limit of detection.
pub(super) const POINT_SCALE: f64 = 2.0;
/// Unfitted light is measured over the whole image, and within so many widths of each pixel.
const LOCAL_WIDTHS: f64 = 1.5;
/// Standard errors that are taken off the global and the local measure before either counts.
const GLOBAL_CHANCE: f64 = 1.0;
const LOCAL_CHANCE: f64 = 4.0;
/// The light of a point in an extended shape may be anywhere within so many widths.
const SHAPE_WIDTHS: f64 = 0.9;
/// A star shows whether it lies between pixels once its signal-to-noise ratio is this times the PSF's side.
const TELLING_DEVIATIONS: f64 = 5.0;
/// The neighbours of such stars get this share of the flux, for the corrections too small to be fitted.
const NEIGHBOUR_SHARE: f64 = 0.025;
/// That share is capped at what the fit could have missed: this times the PSF's area, in standard errors of the flux.
const HIDDEN_DEVIATIONS: f64 = 0.025;
/// Detail finer than the finest spline is expected to be this share of what that spline added.
const FINER_DETAIL: f64 = 0.5;

/// Covers the error of the background, and the light that neither it nor a point explains.
pub(super) fn floor(plane: &Plane, ladder: &Ladder, significances: &[f64]) -> Vec<f64> {
    let torus = plane.torus;
    // Light from the sky passes the PSF, so it shows more in the matched filter than in single pixels. Noise does not.
    let mut origin = vec![0.0; torus.len()];
    origin[0] = 1.0;
    let overlaps = torus.correlate(torus.blur(origin.into_iter()).into_iter());
    let patch = overlaps.iter().map(|overlap| (overlap / torus.shape.energy).powi(2)).sum::<f64>();

    let seen: Vec<f64> = plane.weights.iter().map(|&weight| f64::from(weight > 0.0)).collect();
    let squares: Vec<f64> = significances.iter().zip(&seen).map(|(value, seen)| seen * value * value).collect();
    let chance = |pixels: f64| (2.0 * patch / pixels).sqrt();
    let typical = plane.spread(significances).powi(2);
    let pixels = seen.iter().sum::<f64>().max(1.0);
    // Outliers count locally only.
    let mean = squares.iter().map(|square| square.min(25.0 * typical)).sum::<f64>() / pixels;
    let overall = (mean - 1.0 - GLOBAL_CHANCE * chance(pixels)).max(0.0);

    let reach = torus.shape.reach(LOCAL_WIDTHS);
    let [squares, seen, weights] = [&squares, &seen, &plane.weights].map(|map| box_sums(torus, map, reach));
    let usual_weight = plane.weights.iter().sum::<f64>() / pixels;
    let errors = ladder.errors(torus, &plane.background);
    let steps: Vec<f64> = plane.background.last_step.iter().map(|step| step * step).collect();
    let steps = if steps.is_empty() { vec![0.0; torus.len()] } else { box_sums(torus, &steps, reach) };
    let pixels_in_box = around([0, 0], reach).count() as f64;
    let scale = |at: usize| {
        let (excess, weight) = if seen[at] > 0.5 {
            let local = squares[at] / seen[at] - 1.0 - LOCAL_CHANCE * typical * chance(seen[at]);
            (local.max(overall), weights[at] / seen[at])
        } else {
            (overall, usual_weight)
        };
        let unfitted = excess / (weight * torus.shape.energy * patch);
        let finer = FINER_DETAIL.powi(2) * steps[at] / pixels_in_box;
        // A Laplace variable has twice the square of its scale as its variance.
        (unfitted / 2.0 + finer + errors[at].powi(2) * typical).sqrt()
    };
    (0..torus.len()).map(scale).collect()
}

/// The size that each pixel may have on account of the points: its own, or a share of one that might lie there.
pub(super) fn sizes(plane: &Plane, members: &Members, sources: &Sources) -> Vec<f64> {
    let torus = plane.torus;
    let mut sizes = vec![0.0; torus.len()];
    for source in sources.0.iter().filter(|source| source.is_extended) {
        let share = |place| (1.0 - (torus.shape.distance(minus(place, source.place)) / SHAPE_WIDTHS).powi(2)).max(0.0);
        let places = || around(source.place, torus.shape.reach(SHAPE_WIDTHS));
        let total: f64 = places().map(share).sum();
        places().for_each(|place| sizes[torus.index(place)] += source.flux * share(place) / total);
    }
    for (&at, member) in members {
        let size = plane.points[at].abs();
        sizes[at] = sizes[at].max(size);
        member.rivals.iter().for_each(|&(rival, odds)| sizes[rival] = sizes[rival].max(size * odds));
    }
    if lie_between_pixels(plane, sources) {
        let unit = torus.shape.unit();
        for source in &sources.0 {
            let at = torus.index(source.place);
            let unseen =
                HIDDEN_DEVIATIONS * torus.shape.side.powi(2) / (plane.precisions[at] * plane.visibility[at]).sqrt();
            let share = unseen.min(NEIGHBOUR_SHARE * source.flux);
            let beside = source.pixels.iter().filter(|&&pixel| plane.points[torus.index(pixel)] > 2.0 * share);
            for place in beside.flat_map(|&pixel| around(pixel, unit)) {
                sizes[torus.index(place)] = sizes[torus.index(place)].max(share);
            }
        }
    }
    sizes
}

/// Whether the bright stars lie between pixels, as real ones do and simulated ones may not. Faint ones then do too.
fn lie_between_pixels(plane: &Plane, sources: &Sources) -> bool {
    let is_telling = |source: &&Source| {
        let significance = source.flux * plane.precisions[plane.torus.index(source.place)].sqrt();
        significance > TELLING_DEVIATIONS * plane.torus.shape.side
    };
    let telling = || sources.0.iter().filter(is_telling);
    2 * telling().filter(|source| source.pixels.len() > 1).count() >= telling().count().max(1)
}

/// Of the box around each pixel.
pub(super) fn box_sums(torus: &Torus, map: &[f64], reach: [isize; 2]) -> Vec<f64> {
    let along = |map: &[f64], reach: [isize; 2]| -> Vec<f64> {
        let sum = |at: usize| around(torus.place(at), reach).map(|place| map[torus.index(place)]).sum();
        (0..torus.len()).map(sum).collect()
    };
    along(&along(map, [reach[0], 0]), [0, reach[1]])
}
