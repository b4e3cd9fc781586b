//! The posterior of one star's flux, from a window round it. It is normal, and is found by linear algebra.
//!
//! The unknowns are the flux and the offset of each star in the window, a plane, and cosines for the light beneath. Those
//! have the spectrum of a blurred power law, whose strength is the one with the highest evidence.

use std::f64::consts::PI;

use super::sky::{Sky, Star, pixels};
use super::stamp::Stamp;
use crate::SourceFlag;
use crate::numerics::linalg::{Cholesky, Columns, dot};

/// The half side of the window in widths of the PSF, and its bounds in pixels.
const WIDTHS: f64 = 4.5;
const REACHES: [usize; 2] = [5, 40];
/// The most half waves of a cosine across the window. Finer ones hardly pass the PSF.
const WAVES: usize = 6;
/// Nebulae and galaxies have a spectrum that falls by about this power.
const POWER: f64 = 3.0;
/// From one rung of the strength to the next, in variance. At rung 0 the coarsest cosine is as strong as its noise.
const RUNG: f64 = 5.0;
const RUNGS: std::ops::RangeInclusive<i32> = 0..=16;
/// The core of a star has over this share of its peak.
const CORE: f64 = 0.1;
/// Other stars blend with it if they add this share there.
const BLEND: f64 = 0.05;

pub(super) fn reach(stamp: &Stamp) -> usize {
    ((WIDTHS * stamp.width).ceil() as usize).clamp(REACHES[0], REACHES[1])
}

/// What is known of a star's place before this window's data: a normal law, down and across.
pub(super) type PlacePrior = ([f64; 2], f64);

pub(super) struct Fit {
    /// For the next round. Its flux is held to what the light allows, since the next is linear only near there.
    pub star: Star,
    pub flux: f64,
    pub deviation: f64,
    /// The variance of its place along each axis.
    pub place_variance: f64,
    /// By what share it is wider than the PSF, and the standard error of that.
    pub stretch: [f64; 2],
    /// The square of the PSF's error, as [`Sky::draw`] takes it, that would explain the residuals of its core.
    pub misfit: f64,
    pub flags: Vec<SourceFlag>,
}

/// Fits the first of the `members`, beside the others. `None` if no datum sees it.
pub(super) fn fit(sky: &Sky, stamp: &Stamp, members: &[(Star, PlacePrior)]) -> Option<Fit> {
    let (star, reach) = (members[0].0, reach(stamp));
    let spans = sky.around(star.place, reach);
    let places: Vec<[usize; 2]> = pixels(&spans).collect();
    let row = |[y, x]: [usize; 2]| (y - spans[0].start) * spans[1].len() + x - spans[1].start;
    let weight = |at: usize| if sky.data[at].is_nan() { 0.0 } else { sky.variances[at].sqrt().recip() };
    let roots: Vec<f64> = places.iter().map(|&pixel| weight(sky.index(pixel))).collect();
    let count = roots.iter().filter(|root| **root > 0.0).count();
    // The plane takes any constant, but would cost the sums their digits.
    let rests = || places.iter().map(|&pixel| sky.rest(sky.index(pixel)));
    let level = rests().filter(|own| !own.is_nan()).sum::<f64>() / count as f64;
    let data: Vec<f64> =
        rests().zip(&roots).map(|(own, &root)| if root > 0.0 { root * (own - level) } else { 0.0 }).collect();

    let side = 2 * reach + 1;
    let waves: Vec<[usize; 2]> =
        pixels(&[0..WAVES + 1, 0..WAVES + 1]).filter(|[p, q]| (1..=WAVES * WAVES).contains(&(p * p + q * q))).collect();
    let (first_plane, first_wave) = (3 * members.len(), 3 * members.len() + 3);
    let mut design = Columns::from_fn(places.len(), first_wave + waves.len(), |_, _| 0.0);
    let (mut own_light, mut widening) = (vec![0.0; places.len()], vec![0.0; places.len()]);
    for (at, (member, _)) in members.iter().enumerate() {
        stamp.draw(member.place, &spans, |pixel, light, slopes| {
            let row = row(pixel);
            [light, slopes[0], slopes[1]]
                .into_iter()
                .enumerate()
                .for_each(|(part, own)| design.add(row, 3 * at + part, roots[row] * own));
            if at == 0 {
                let outward: f64 = (0..2).map(|axis| (pixel[axis] as f64 - star.place[axis]) * slopes[axis]).sum();
                (own_light[row], widening[row]) = (light, roots[row] * (outward - 2.0 * light));
            }
        });
    }
    let cosines: Vec<f64> = (0..(WAVES + 1) * side)
        .map(|at| (PI * (at / side) as f64 * ((at % side) as f64 + 0.5) / side as f64).cos())
        .collect();
    for (row, pixel) in places.iter().enumerate() {
        let [y, x] = [0, 1].map(|axis| (pixel[axis] as f64 - star.place[axis].round() + reach as f64) as usize);
        let plane = [1.0, y as f64 / reach as f64 - 1.0, x as f64 / reach as f64 - 1.0];
        let beneath = plane.into_iter().chain(waves.iter().map(|[p, q]| cosines[p * side + y] * cosines[q * side + x]));
        beneath.enumerate().for_each(|(at, own)| design.add(row, first_plane + at, roots[row] * own));
    }
    let seen = own_light.iter().zip(&roots).filter(|(_, root)| **root > 0.0).map(|(light, _)| light).sum::<f64>();
    if count < side || seen < 0.01 {
        return None;
    }

    // The unknowns are changes: of each flux, and of each flux times its offset.
    let (mut gram, mut pulls) = (design.gram(), design.transposed_times(&data));
    let unit = (count as f64 / dot(&roots, &roots)).sqrt();
    let brightest = rests().fold(unit, |most, own| most.max((own - level).abs())) / stamp.peak;
    let loose = 100.0 * members.iter().fold(brightest, |most, own| most.max(own.0.flux.abs()));
    let (lowest, highest) = places
        .iter()
        .map(|&pixel| sky.data[sky.index(pixel)])
        .fold((f32::MAX, f32::MIN), |(low, high), own| (low.min(own), high.max(own)));
    // A core that is saturated or missing hides how bright it is.
    let most = (f64::from(highest - lowest) + unit) / stamp.peak * if seen < 0.9 { 1000.0 } else { 2.0 };
    let lever = |member: &Star| member.flux.max(1e-3 * unit);
    for (at, (member, (anchor, spread))) in members.iter().enumerate() {
        // Points that coincide would trade any amount of flux, but neither can have much more than the light there.
        let is_here = (0..2).all(|axis| (member.place[axis] - star.place[axis]).abs() < stamp.width);
        let (precision, change) = if is_here { (most.powi(-2), -member.flux) } else { (loose.powi(-2), 0.0) };
        gram.add(3 * at, 3 * at, precision);
        pulls[3 * at] += precision * change;
        let size = lever(member);
        for (axis, anchor) in anchor.iter().enumerate() {
            let (index, precision) = (3 * at + 1 + axis, (size * spread).powi(-2));
            gram.add(index, index, precision);
            pulls[index] += precision * size * (anchor - member.place[axis]);
        }
    }
    (first_plane..first_wave).for_each(|at| gram.add(at, at, loose.powi(-2)));
    let solve = |rung: i32| {
        let (mut gram, mut evidence) = (gram.clone(), 0.0);
        for (at, [p, q]) in waves.iter().enumerate() {
            let square = (p * p + q * q) as f64;
            let passed = (-square * (PI * stamp.width / side as f64).powi(2)).exp();
            let precision = count as f64 / (2.0 * unit * unit * RUNG.powi(rung) * square.powf(-POWER / 2.0) * passed);
            gram.add(first_wave + at, first_wave + at, precision);
            evidence += 0.5 * precision.ln();
        }
        let factor = gram.cholesky()?;
        let solution = factor.solve(pulls.clone());
        evidence += 0.5 * dot(&solution, &pulls) - (0..pulls.len()).map(|at| factor.0.at(at, at).ln()).sum::<f64>();
        Some(Solved { rung, evidence, factor, solution })
    };
    let Solved { rung, factor, solution, .. } = climb(star.rung, solve)?;

    let residuals: Vec<f64> = data.iter().zip(design.times(&solution)).map(|(datum, fitted)| datum - fitted).collect();
    let excess = (dot(&residuals, &residuals) / count.saturating_sub(first_wave).max(side) as f64).max(1.0);
    let variance =
        |index: usize| excess * factor.solve((0..pulls.len()).map(|at| f64::from(at == index)).collect())[index];
    let (flux, deviation) = (star.flux + solution[0], variance(0).sqrt());
    // The light is linear in an offset only within half a width.
    let size = flux.abs().max(deviation).copysign(flux);
    let step = |axis: usize| (solution[1 + axis] / lever(&star)).clamp(-stamp.width / 2.0, stamp.width / 2.0);
    let overlaps = design.transposed_times(&widening);
    let information =
        (dot(&widening, &widening) - dot(&overlaps, &factor.solve(overlaps.clone()))).max(f64::MIN_POSITIVE);

    let core =
        || (0..places.len()).filter(|&row| own_light[row] > CORE * stamp.peak).map(|row| (row, sky.index(places[row])));
    let sound = || core().filter(|&(row, _)| roots[row] > 0.0);
    // A flux and a place take three degrees of freedom.
    let kept = 1.0 - 3.0 / sound().count().max(4) as f64;
    let unexplained: f64 = sound().map(|(row, at)| (residuals[row] / roots[row]).powi(2) / kept - sky.noise[at]).sum();
    let others: f64 = core().map(|(row, at)| own_light[row] * (sky.light[at] - star.flux * own_light[row])).sum();
    let core_reach = stamp.width * (-2.0 * CORE.ln()).sqrt();
    let flags = [
        (SourceFlag::Saturated, core().any(|(_, at)| sky.is_saturated(at))),
        (SourceFlag::Blended, others > BLEND * size.abs() * dot(&own_light, &own_light)),
        (
            SourceFlag::Edge,
            (0..2).any(|axis| !(core_reach - 1.0..sky.sides[axis] as f64 - core_reach).contains(&star.place[axis])),
        ),
        (SourceFlag::Holes, core().any(|(_, at)| sky.data[at].is_nan() && !sky.is_saturated(at))),
    ];
    Some(Fit {
        star: Star {
            place: [0, 1].map(|axis| star.place[axis] + step(axis)),
            flux: flux.clamp(0.0, most),
            rung,
            ..star
        },
        flux,
        deviation,
        place_variance: variance(1).midpoint(variance(2)) / lever(&star).powi(2),
        stretch: [dot(&widening, &residuals) / information / size, (excess / information).sqrt() / size.abs()],
        misfit: unexplained / (size * size * stamp.peak * sound().map(|(row, _)| own_light[row]).sum::<f64>()),
        flags: flags.into_iter().filter(|own| own.1).map(|own| own.0).collect(),
    })
}

struct Solved {
    rung: i32,
    /// Its logarithm, up to a constant.
    evidence: f64,
    factor: Cholesky,
    solution: Vec<f64>,
}

/// From a `first` rung, up or down while the evidence rises.
fn climb(first: i32, solve: impl Fn(i32) -> Option<Solved>) -> Option<Solved> {
    let mut best = solve(first)?;
    for step in [1, -1] {
        while let Some(next) = Some(best.rung + step).filter(|rung| RUNGS.contains(rung)).and_then(&solve) {
            if next.evidence <= best.evidence {
                break;
            }
            best = next;
        }
        if best.rung != first {
            break;
        }
    }
    Some(best)
}
