//! A raw colour mosaic, whose pixels take turns in a pattern of 2×2. Neighbours then say little of each other.
//!
//! It is sampled as its four planes side by side, mirrored so that they join, and the maps are put back in its order.

use std::sync::Arc;

use super::noise::detect;
use crate::api::problem::{Hints, Measurement};
use crate::model::noise::level::median;
use crate::{Array, Posterior, Prior, Problem, Settings};

/// The side of the blocks in which the pattern is measured, and the least and the most of them along a side.
const BLOCK: usize = 8;
const BLOCKS: [usize; 2] = [3, 32];
/// The pattern's amplitude in most blocks, over the roughness of the planes. White noise gives 0.15.
const LEAST_PATTERN: f64 = 0.5;

/// Whether the program may take the data for one, and they are.
pub(super) fn is_found(problem: &Problem, settings: &Settings) -> bool {
    let is_plain =
        matches!(problem.measurement, Measurement::Identity) && problem.upscale() == 1 && !problem.brings_guide();
    is_plain && detect::is_free(settings) && settings.prior == Prior::Adaptive && has_pattern(&problem.observed)
}

fn has_pattern(image: &Array) -> bool {
    let &[height, width] = image.shape() else { return false };
    let at = |y: usize, x: usize| f64::from(image.values()[y * width + x]);
    let bends = |y: usize, x: usize, far: usize| {
        [2.0 * at(y, x) - at(y - far, x) - at(y + far, x), 2.0 * at(y, x) - at(y, x - far) - at(y, x + far)]
    };
    let pattern = |top: usize, left: usize| {
        let (mut waves, mut squares) = ([0.0f64; 3], 0.0);
        for (y, x) in (top..top + BLOCK).flat_map(|y| (left..left + BLOCK).map(move |x| (y, x))) {
            let ([down, across], sign) = (bends(y, x, 1), |at: usize| if at.is_multiple_of(2) { 0.25 } else { -0.25 });
            waves = [waves[0] + sign(y) * down, waves[1] + sign(x) * across, waves[2] + sign(y + x) * across];
            squares += bends(y, x, 2).iter().map(|bend| bend * bend / 12.0).sum::<f64>();
        }
        waves.iter().fold(0.0, |most, wave| wave.abs().max(most)) / BLOCK as f64 / squares.sqrt()
    };
    let [tops, lefts] = [height, width].map(|side| {
        let count = side.saturating_sub(4) / BLOCK;
        (0..count).step_by(count.div_ceil(BLOCKS[1]).max(1)).map(|block| 2 + block * BLOCK)
    });
    let patterns: Vec<f64> =
        tops.flat_map(|top| lefts.clone().map(move |left| pattern(top, left))).filter(|own| !own.is_nan()).collect();
    patterns.len() >= BLOCKS[0].pow(2) && median(patterns) > LEAST_PATTERN
}

/// For each pixel of the planes, its index in a mosaic of this `shape`.
pub(super) fn sources(shape: &[usize]) -> Vec<u32> {
    let source = |at: usize, side: usize| if 2 * at < side { 2 * at } else { 2 * (side - at) - 1 };
    (0..shape[0] * shape[1])
        .map(|at| (source(at / shape[1], shape[0]) * shape[1] + source(at % shape[1], shape[1])) as u32)
        .collect()
}

/// The problem of the planes.
pub(super) fn planes(problem: &Problem) -> Problem {
    let sources = sources(problem.shape());
    let split = |map: &Arc<Array>| {
        let mut planes = (**map).clone();
        planes
            .values_mut()
            .iter_mut()
            .zip(&sources)
            .for_each(|(value, &source)| *value = map.values()[source as usize]);
        Arc::new(planes)
    };
    let Hints { deviations, flagged, gain, .. } = &problem.hints;
    let flagged =
        (0..).zip(&sources).filter(|(_, source)| flagged.binary_search(source).is_ok()).map(|(index, _)| index);
    Problem {
        observed: split(&problem.observed),
        variance: problem.variance.as_ref().map(split),
        labels: problem.labels.as_ref().map(|labels| Arc::new(labels.gathered(&sources))),
        hints: Hints {
            deviations: deviations.as_ref().map(split),
            flagged: flagged.collect(),
            gain: *gain,
            ..Hints::default()
        },
        ..problem.clone()
    }
}

/// Puts a result of the planes back in the order of the mosaic.
pub(crate) fn interleave(posterior: &mut Posterior) {
    let &[height, width] = posterior.mean.shape() else { return };
    let sources = sources(&[height, width]);
    for image in posterior.maps_mut().flat_map(|map| map.values_mut().chunks_exact_mut(sources.len())) {
        let planes = image.to_vec();
        sources.iter().zip(planes).for_each(|(&source, value)| image[source as usize] = value);
    }
    for position in posterior.traces.iter_mut().map(|trace| &mut trace.position) {
        let source = sources[position[0] * width + position[1]] as usize;
        *position = vec![source / width, source % width];
    }
    posterior.set_aside.iter_mut().for_each(|datum| datum.index = sources[datum.index] as usize);
    posterior.set_aside.sort_by_key(|datum| datum.index);
}
