//! Groups the fitted pixels into sources, and tells stars from the chains of points that trace an extended shape.

use std::collections::BTreeSet;

use super::cluster::{Members, near};
use super::plane::Plane;
use super::shape::{Place, around, minus, plus};
use crate::numerics::linalg::{Columns, dot};

/// Pixels belong to one source if they touch its brightest, or lie within so many sides of the PSF from it.
const SOURCE_SIDES: f64 = 0.15;
/// Sparse fits of a smooth shape leave points up to so many widths apart.
const LINK_WIDTHS: f64 = 0.9;
/// Sources are linked only if their fluxes are within this factor. A fainter pixel is part of the source it touches.
const LINK_CONTRAST: f64 = 6.0;
/// So many linked sources are an extended shape.
const LEAST_CHAIN: usize = 5;
/// A smaller group is an extended shape too, unless each source after the first lowers χ² by this much below a round blob's.
const SOURCE_COST: f64 = 6.0;
/// A blob is drawn out to so many of its deviations.
const BLOB_DEVIATIONS: f64 = 3.5;
/// Of the sources, the share in extended shapes above which the scene is no field of points.
const MOST_EXTENDED: f64 = 0.5;

pub(super) struct Source {
    /// Of its brightest pixel.
    pub place: Place,
    pub flux: f64,
    pub is_extended: bool,
    pub pixels: Vec<Place>,
}

pub(super) struct Sources(pub Vec<Source>);

impl Sources {
    pub fn new(plane: &Plane, members: &Members, spread: f64) -> Self {
        let torus = plane.torus;
        let mut heads: Vec<usize> = members.keys().copied().filter(|&at| plane.points[at] > 0.0).collect();
        heads.sort_by(|&a, &b| plane.points[b].total_cmp(&plane.points[a]));
        let mut unclaimed: BTreeSet<usize> = members.keys().copied().collect();
        let mut sources = Vec::new();
        for at in heads {
            if members[&at].is_core && unclaimed.remove(&at) {
                sources.push(Source::gather(plane, torus.place(at), &mut unclaimed));
            }
        }
        sources.retain(|source| source.flux > 0.0);

        // Counted from 1, so that 0 is no source.
        let mut numbers = vec![0.0; torus.len()];
        sources.iter().zip(1..).for_each(|(source, number)| numbers[torus.index(source.place)] = f64::from(number));
        let mut is_seen = vec![false; sources.len()];
        for first in 0..sources.len() {
            if std::mem::replace(&mut is_seen[first], true) {
                continue;
            }
            let mut chain = vec![(first, sources[first].place)];
            let mut next = 0;
            while let Some(&(source, place)) = chain.get(next) {
                for place in near(plane, &numbers, place, LINK_WIDTHS) {
                    let other = numbers[torus.index(place)] as usize - 1;
                    let is_alike = (sources[other].flux / sources[source].flux).ln().abs() < LINK_CONTRAST.ln();
                    if is_alike && !std::mem::replace(&mut is_seen[other], true) {
                        chain.push((other, place));
                    }
                }
                next += 1;
            }
            // A chain may cross the seam of the torus, so its pixels are placed as it was walked.
            let pixels = chain.iter().flat_map(|&(source, place)| {
                let source = &sources[source];
                source.pixels.iter().map(move |&pixel| plus(place, minus(pixel, source.place)))
            });
            let is_extended = match chain.len() {
                1 => false,
                LEAST_CHAIN.. => true,
                len => {
                    blob_misfit(plane, &pixels.collect::<Vec<_>>()) < SOURCE_COST * spread * spread * (len - 1) as f64
                }
            };
            chain.iter().for_each(|&(source, _)| sources[source].is_extended = is_extended);
        }
        Self(sources)
    }

    pub fn stars(&self) -> usize {
        self.0.iter().filter(|source| !source.is_extended).count()
    }

    /// The χ² that the stars save, or else the extended shapes, if they did not overlap.
    pub fn energy(&self, plane: &Plane, of_stars: bool) -> f64 {
        let chosen = self.0.iter().filter(|source| source.is_extended != of_stars);
        chosen.map(|source| source.flux.powi(2) * plane.precisions[plane.torus.index(source.place)]).sum()
    }

    /// Whether a star, and no part of an extended shape, lies at about this place.
    pub fn has_star_at(&self, plane: &Plane, place: Place) -> bool {
        let is_near = |source: &&Source| plane.torus.shape.distance(minus(source.place, place)) < LINK_WIDTHS / 2.0;
        !self.0.iter().filter(is_near).any(|source| source.is_extended)
    }

    pub fn are_mostly_extended(&self) -> bool {
        (self.0.len() - self.stars()) as f64 > MOST_EXTENDED * self.0.len() as f64
    }
}

impl Source {
    /// Claims the pixels around the brightest one, and the faint ones that touch those.
    fn gather(plane: &Plane, place: Place, unclaimed: &mut BTreeSet<usize>) -> Self {
        let torus = plane.torus;
        let flux_at = |place: Place| plane.points[torus.index(place)];
        let mut pixels = vec![place];
        let reach = torus.shape.unit().map(|unit| unit * (SOURCE_SIDES * torus.shape.side).ceil() as isize);
        pixels.extend(around(place, reach).filter(|&p| unclaimed.remove(&torus.index(p))));
        let mut next = 0;
        while let Some(&pixel) = pixels.get(next) {
            let faint = around(pixel, torus.shape.unit()).filter(|&p| LINK_CONTRAST * flux_at(p) < flux_at(place));
            pixels.extend(faint.filter(|&p| unclaimed.remove(&torus.index(p))));
            next += 1;
        }
        Self { place, flux: pixels.iter().map(|&pixel| flux_at(pixel)).sum(), is_extended: false, pixels }
    }
}

/// The rise of χ² if these pixels gave way to the best round blob of about their centre and size.
fn blob_misfit(plane: &Plane, pixels: &[Place]) -> f64 {
    let torus = plane.torus;
    let flux_at = |place: Place| plane.points[torus.index(place)];
    let flux: f64 = pixels.iter().map(|&pixel| flux_at(pixel)).sum();
    let mean = |of: &dyn Fn(Place) -> f64| pixels.iter().map(|&pixel| flux_at(pixel) * of(pixel)).sum::<f64>() / flux;
    let centre = [0, 1].map(|axis| mean(&|pixel| pixel[axis] as f64));
    let square = |pixel: Place| (pixel[0] as f64 - centre[0]).powi(2) + (pixel[1] as f64 - centre[1]).powi(2);
    let unit = torus.shape.unit();
    let variance = (mean(&square) / (unit[0] + unit[1]) as f64).max(0.25);

    let middle = centre.map(|along| along.round() as isize);
    let reach = unit.map(|unit| unit * (BLOB_DEVIATIONS * variance.sqrt()).ceil() as isize);
    let window = [plus(minus(middle, reach), torus.shape.core[0]), plus(plus(middle, reach), torus.shape.core[1])];
    let blurred = |points: &mut dyn Iterator<Item = (Place, f64)>| {
        let mut sums = vec![0.0; torus.box_sides(window).iter().product()];
        for (place, flux) in points {
            let mut rest = sums.iter_mut();
            torus.for_runs(window, place, |_, image| image.iter().zip(&mut rest).for_each(|(k, sum)| *sum += flux * k));
        }
        sums
    };
    let points = blurred(&mut pixels.iter().map(|&pixel| (pixel, flux_at(pixel))));
    // A Gaussian, and the changes to its width, its flatness and its place.
    let shapes: [&dyn Fn(Place) -> f64; 5] = [
        &|_| 1.0,
        &|place| square(place) / variance,
        &|place| (square(place) / variance).powi(2),
        &|place| place[1] as f64 - centre[1],
        &|place| place[0] as f64 - centre[0],
    ];
    // Along a line, a blob of any flatness would pass for every pair.
    let chosen: &[usize] = if unit[0] == 0 { &[0, 1, 3] } else { &[0, 1, 2, 3, 4] };
    let blob = |&shape: &usize| {
        let value = |place| shapes[shape](place) * (-square(place) / (2.0 * variance)).exp();
        blurred(&mut around(middle, reach).map(|place| (place, value(place))))
    };
    let blobs: Vec<Vec<f64>> = chosen.iter().map(blob).collect();

    let mut indices = Vec::new();
    torus.for_runs(window, [0, 0], |start, run| indices.extend(start..start + run.len()));
    let roots: Vec<f64> = indices.iter().map(|&at| plane.weights[at].sqrt()).collect();
    let left: Vec<f64> = indices.iter().zip(&roots).map(|(&at, root)| root * plane.residual[at]).collect();
    let data: Vec<f64> = (0..left.len()).map(|row| left[row] + roots[row] * points[row]).collect();
    let design = Columns::from_fn(data.len(), blobs.len(), |row, column| roots[row] * blobs[column][row]).normalised();
    let products = design.transposed_times(&data);
    let factor = design.gram().scaled_plus_identity(1.0, 1e-12).cholesky();
    let explained = factor.map_or(0.0, |factor| dot(&factor.solve(products.clone()), &products));
    dot(&data, &data) - explained - dot(&left, &left)
}
