//! Builds the arrays of a patch, for either back end.

use super::cpu::basis::colour::rotate_planes;
use super::cpu::evaluator::Evaluator;
use super::exposure::Exposure;
use super::lowered::{Kernels, Lowered};
use super::patch::{HoleFactor, Patch, PatchData, Shortcut, Signals};
use crate::model::basis::colour::FROM_RGB;
use crate::model::guess::Guess;
use crate::model::prior::adaptive::ScaleRule;
use crate::model::target::{Data, PatchKey, Target};
use crate::numerics::simd::{Floats, Level, add_multiple};

/// What the data say of a patch.
pub(crate) fn data(lowered: &Lowered, key: PatchKey, guess: &Guess) -> PatchData {
    let target = &lowered.target;
    let sources = target.sources(key);
    let (mut values, weights) = read_data(target, &sources);
    let mut pixels = pixels_of(target, key, guess);
    if target.prior.is_centred {
        lowered.surroundings.take_off(target, key, guess, &pixels, &mut values);
    }
    let basis = target.prior.basis_of(key.shift);
    let Exposure { curvature, wall, pinned } =
        Exposure::new(target, &lowered.kernels[basis], &sources, &values, &weights);
    let shortcut = lowered.operator.shortcut(&target.noise, target.prior.shifts[key.shift], &values, &weights);
    let mut centre = target.points(key).map(|points| Floats::from_slice(&points.centre));
    centre.iter().for_each(|centre| add_multiple(Level::new(), &mut pixels, -1.0, centre));
    if target.prior.is_centred {
        centre = Some(pixels.clone());
    }
    PatchData {
        site: target.layout.site(key),
        channels: target.space.channels,
        basis,
        origin: target.prior.shifts[key.shift],
        guess: coefficients_of(target, &lowered.kernels[basis], pixels),
        centre,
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
    let guide = Guess { image: rule.extended_light().unwrap_or(&guide.image).clone(), ..*guide };
    let coefficients = coefficients_of(target, &lowered.kernels[basis], pixels_of(target, key, &guide));
    let scales = rule.scales(target, key, &coefficients, &sources);
    (sources, scales)
}

/// Makes the `data` of a patch about the guide those about the centre that the `rule` gives for these `scales`.
pub(crate) fn shift_centre(lowered: &Lowered, rule: &ScaleRule, scales: &[f32], data: &mut PatchData) {
    let (level, mut evaluator) = (Level::new(), Evaluator::without_wall(lowered));
    let [mut pixels, mut shift, mut gradient] = std::array::from_fn(|_| Floats::zeros(scales.len()));
    evaluator
        .evaluate(level, Signals { data, x: &data.guess, pixels: &mut pixels, gradient: &mut shift, jitter: None });
    rule.shift(&lowered.target, data.basis, scales, (&data.sources, &data.weights), &mut shift);
    evaluator.evaluate(level, Signals { data, x: &shift, pixels: &mut pixels, gradient: &mut gradient, jitter: None });
    add_multiple(level, &mut data.guess, -1.0, &shift);
    data.centre = Some(pixels);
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
                (values[slot], weights[slot]) =
                    (datum, target.forward.linear().map_or(1.0, |linear| linear.sensed.weight(slot)));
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

fn pixels_of(target: &Target, key: PatchKey, guess: &Guess) -> Floats {
    guess.on_patch(target, key, |value, channel| target.units.inward(value, channel))
}

fn coefficients_of(target: &Target, kernels: &Kernels, mut pixels: Floats) -> Floats {
    if target.space.channels == 3 {
        rotate_planes(&FROM_RGB, &mut pixels);
    }
    pixels.chunks_exact_mut(target.layout.plane()).for_each(|channel| analyse(kernels, channel));
    pixels
}

/// Turns one plane of pixels into coefficients.
fn analyse(kernels: &Kernels, plane: &mut [f32]) {
    match kernels {
        Kernels::Fused(tile) => tile.analyse(plane),
        Kernels::Staged(basis) => basis.transformer().analyse(Level::new(), &Floats::from_slice(plane), plane),
    }
}
