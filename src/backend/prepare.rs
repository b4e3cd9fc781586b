//! Builds the arrays of a patch, for either back end.

use super::cpu::basis::colour::rotate_planes;
use super::exposure::Exposure;
use super::lowered::{Kernels, Lowered};
use super::patch::{HoleFactor, Patch, PatchData, Shortcut};
use crate::model::basis::colour::FROM_RGB;
use crate::model::grid::Place;
use crate::model::guess::Guess;
use crate::model::prior::adaptive::ScaleRule;
use crate::model::prior::points::PointSlots;
use crate::model::space::PerAxis;
use crate::model::target::{Data, PatchKey, Target};
use crate::numerics::simd::{Floats, Level, add_multiple};

/// What the data say of a patch.
pub(crate) fn data(lowered: &Lowered, key: PatchKey, guess: &Guess) -> PatchData {
    let target = &lowered.target;
    let sources = target.sources(key);
    let (mut values, weights) = read_data(target, &sources);
    let mut pixels = pixels_of(target, key, guess);
    if target.prior.regime.is_centred_on_guide() {
        lowered.surroundings.take_off(target, key, guess, &pixels, &mut values);
    }
    let basis = target.prior.basis_of(key.shift);
    let Exposure { curvature, wall, pinned } =
        Exposure::new(target, &lowered.kernels[basis], &sources, &values, &weights);
    let shortcut = lowered.operator.shortcut(&target.noise, target.prior.shifts[key.shift], &values, &weights);
    let (mut centre, scales_of_points) =
        points_of(target, key).map(|points| (Floats::from_slice(&points.centre), points.scales)).unzip();
    centre.iter().for_each(|centre| add_multiple(Level::new(), &mut pixels, -1.0, centre));
    if target.prior.regime.is_centred_on_guide() {
        centre = Some(pixels.clone());
    }
    PatchData {
        site: target.layout.site(key),
        channels: target.space.channels,
        basis,
        origin: target.prior.shifts[key.shift],
        guess: coefficients_of(target, &lowered.kernels[basis], pixels),
        centre,
        scales_of_points,
        sources,
        values,
        weights,
        shortcut,
        curvature,
        wall,
        pinned,
    }
}

/// Where a patch lies, without any of its arrays.
pub(crate) fn outline(target: &Target, key: PatchKey) -> Patch {
    let [values, weights, guess, curvature, wall, pinned, scale, stiffness] = Default::default();
    let data = PatchData {
        site: target.layout.site(key),
        channels: target.space.channels,
        basis: target.prior.basis_of(key.shift),
        origin: target.prior.shifts[key.shift],
        sources: target.sources(key),
        shortcut: Shortcut::None,
        centre: None,
        scales_of_points: None,
        values,
        weights,
        guess,
        curvature,
        wall,
        pinned,
    };
    Patch { data, scale, stiffness, holes: HoleFactor::default() }
}

/// The sources of a patch and its scales under the adaptive prior, for which its data need not be read.
pub(crate) fn scales_alone(lowered: &Lowered, key: PatchKey, guide: &Guess, rule: &ScaleRule) -> (Vec<u32>, Vec<f32>) {
    let (target, sources) = (&lowered.target, lowered.target.sources(key));
    let basis = target.prior.basis_of(key.shift);
    let scales = points_of(target, key).map(|points| points.scales).unwrap_or_else(|| {
        let coefficients = coefficients_of(target, &lowered.kernels[basis], pixels_of(target, key, guide));
        rule.scales(target, basis, &coefficients, &sources)
    });
    (sources, scales)
}

fn points_of(target: &Target, key: PatchKey) -> Option<PointSlots> {
    let grid = (target.layout.grid, target.layout.plane());
    Some(target.prior.points.as_ref()?.in_slots((&target.space, &target.window(key)), grid, &target.units))
}

/// The patch in which each band has its scale.
pub(crate) fn with_scales(lowered: &Lowered, data: PatchData, scales: &[f64]) -> Patch {
    let bands = &lowered.target.prior.bands;
    let scale = |(slot, &band): (usize, &u8)| match bands.unpenalised {
        Some(free) if free.slot == slot => free.scale,
        Some(_) | None => scales[usize::from(band)],
    };
    let of_slots = bands.of_slot[data.basis].iter().enumerate().map(scale);
    with_slot_scales(lowered, data, of_slots)
}

/// The patch in which each slot has its scale.
pub(crate) fn with_slot_scales(lowered: &Lowered, data: PatchData, scales: impl Iterator<Item = f64>) -> Patch {
    let target = &lowered.target;
    let mut scale = Floats::zeros(target.slots());
    let mut stiffness = Floats::zeros(target.slots());
    for (slot, own) in scales.enumerate() {
        scale[slot] = own as f32;
        let curvature = data.curvature[slot] + data.wall.get(slot).unwrap_or(&0.0);
        stiffness[slot] = (target.noise.beta * f64::from(curvature) * own * own) as f32;
    }
    if let Some(groups) = &lowered.groups {
        groups.spread(&mut stiffness, f32::max);
    }
    Patch { data, scale, stiffness, holes: HoleFactor::default() }
}

/// The data and their weights.
fn read_data(target: &Target, sources: &[u32]) -> (Floats, Floats) {
    let mut values = Floats::zeros(target.data_slots());
    let mut weights = Floats::zeros(target.data_slots());
    match &target.data {
        Data::Listed(listed) => {
            for (slot, &datum) in listed.iter().enumerate().filter(|(_, datum)| !datum.is_nan()) {
                (values[slot], weights[slot]) = (datum, 1.0);
            }
        }
        Data::OnGrid(image) => {
            let plane = target.layout.plane();
            for channel in 0..target.space.channels {
                for slot in channel * plane..(channel + 1) * plane {
                    if let Some(&value) = image.values().get(sources[slot] as usize).filter(|value| !value.is_nan()) {
                        let value = target.units.inward(value, channel);
                        (values[slot], weights[slot]) = target.noise.datum(sources[slot] as usize, value);
                    }
                }
            }
        }
    }
    (values, weights)
}

/// The guess, continued into the padding.
fn pixels_of(target: &Target, key: PatchKey, guess: &Guess) -> Floats {
    let [slices, rows, columns] = continuation(target, key, guess.margin);
    let (space, image) = (guess.space(&target.space), guess.image.values());
    let plane = target.layout.plane();
    let mut pixels = Floats::zeros(target.slots());
    let firsts = target.window(key).map(|span| span.start);
    let blend = |axis: usize, (index, share): (usize, f32), at: &dyn Fn(usize) -> f32| {
        if share == 0.0 { at(index) } else { at(index) * (1.0 - share) + at(firsts[axis]) * share }
    };
    for (channel, pixels) in pixels.chunks_exact_mut(plane).enumerate() {
        let at = |place: PerAxis| target.units.inward(image[space.index(place) + channel], channel);
        if [&slices, &rows, &columns].iter().all(|axis| axis.iter().all(|index| index.1 == 0.0)) {
            target.for_each_slot(key, |slot, [z, y, x]| pixels[slot] = at([slices[z].0, rows[y].0, columns[x].0]));
        } else {
            target.for_each_slot(key, |slot, [z, y, x]| {
                pixels[slot] =
                    blend(0, slices[z], &|z| blend(1, rows[y], &|y| blend(2, columns[x], &|x| at([z, y, x]))));
            });
        }
    }
    pixels
}

fn coefficients_of(target: &Target, kernels: &Kernels, mut pixels: Floats) -> Floats {
    if target.space.channels == 3 {
        rotate_planes(&FROM_RGB, &mut pixels);
    }
    pixels.chunks_exact_mut(target.layout.plane()).for_each(|channel| analyse(kernels, channel));
    pixels
}

/// For each index of a patch along each axis: the index to take of a guess with this `margin`, and the share to mix in
/// of the first that the patch's window takes.
///
/// A tile never joins the two edges. A grid does, across the padding, and a ramp suits it best. Padding that is
/// narrower than both margins holds the nearer one.
fn continuation(target: &Target, key: PatchKey, margin: PerAxis) -> PerAxis<Vec<(usize, f32)>> {
    let (places, window) = (target.places(key), target.window(key));
    [0, 1, 2].map(|axis| {
        let (first, len, margin) = (window[axis].start, window[axis].len(), margin[axis]);
        let last = first + len + 2 * margin - 1;
        // The steps from the last index of the unknown round to its first.
        let gap = target.layout.grid[axis] + 1 - len;
        let is_before = |at: usize| key.tile[axis] == 0 && at < target.prior.shifts[key.shift][axis];
        let take = |(at, &place): (usize, &Place)| match place {
            Place::Inside(index) => (margin + index, 0.0),
            Place::Padding(_) if target.layout.is_tiled() => (if is_before(at) { 0 } else { last }, 0.0),
            Place::Padding(steps) if steps <= margin.min(gap / 2) => (first + margin + len - 1 + steps, 0.0),
            Place::Padding(steps) if gap - steps <= margin => (first + margin - (gap - steps), 0.0),
            Place::Padding(steps) => (last, (steps - margin) as f32 / (gap - 2 * margin) as f32),
        };
        places[axis].iter().enumerate().map(take).collect()
    })
}

/// Turns one plane of pixels into coefficients.
fn analyse(kernels: &Kernels, plane: &mut [f32]) {
    match kernels {
        Kernels::Fused(tile) => tile.analyse(plane),
        Kernels::Staged(basis) => basis.transformer().analyse(Level::new(), &Floats::from_slice(plane), plane),
    }
}
