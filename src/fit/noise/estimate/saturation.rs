//! Finds a pile-up of values at the maximum.

use rayon::prelude::*;

use super::picture::{CHUNK, Values};

/// The maximum is compared with so many of the next distinct values. Data with fewer have no ceiling.
pub(super) const RUNNERS_UP: usize = 16;
/// The chance at which a pile counts as no coincidence.
const CHANCE: f64 = 1e-4;
/// The same at the largest code of a converter, where a ceiling is to be expected.
const CHANCE_AT_FULL_CODE: f64 = 0.03;

/// Distinct values with their counts, the largest first.
type Top = Vec<(f32, usize)>;

pub(super) fn ceiling(image: &[f32], values: &Values, full_scale: f64) -> Option<f32> {
    let top = top(image, 1.0);
    if top.len() <= RUNNERS_UP {
        return None;
    }
    // Grey stored as colour, or an image enlarged by repetition, holds every value several times.
    let copies = top[1..].iter().fold(0, |divisor, entry| common_divisor(divisor, entry.1));
    let (maximum, pile) = (top[0].0, top[0].1 / copies);
    let below = top[1..].iter().map(|entry| entry.1 / copies).sum::<usize>() as f64;
    let step = values.step.max(f64::from(maximum.abs() * f32::EPSILON));
    let span = f64::from(maximum) - f64::from(top[RUNNERS_UP].0);
    // Ties by chance are as frequent as the values below are dense, or as they tie themselves.
    let expected = (below * step / span).max(below / RUNNERS_UP as f64 - 1.0);
    let chance = if is_full_code(maximum, full_scale) { CHANCE_AT_FULL_CODE } else { CHANCE };
    let ties = pile.saturating_sub(1) as f64;
    (ties > 2.0 * expected && poisson_tail(ties, expected) < chance).then_some(maximum)
}

/// Of the values times this `sign`.
pub(super) fn top(image: &[f32], sign: f32) -> Top {
    let of_chunk = |chunk: &[f32]| chunk.iter().fold(Top::new(), |top, &value| with(top, (sign * value, 1)));
    image.par_chunks(CHUNK).map(of_chunk).reduce(Top::new, |top, other| other.into_iter().fold(top, with))
}

/// Whether it is 1, or `2ⁿ - 1` counts.
pub(super) fn is_full_code(value: f32, full_scale: f64) -> bool {
    let counts = f64::from(value) * full_scale;
    value == 1.0 || (8..=16).any(|bits| (counts + 1.0 - f64::from(1 << bits)).abs() < 0.05)
}

fn with(mut top: Top, (value, count): (f32, usize)) -> Top {
    if value.is_nan() || top.get(RUNNERS_UP).is_some_and(|last| value < last.0) {
        return top;
    }
    let at = top.partition_point(|entry| entry.0 > value);
    match top.get_mut(at) {
        Some(entry) if entry.0 == value => entry.1 += count,
        _ => top.insert(at, (value, count)),
    }
    top.truncate(RUNNERS_UP + 1);
    top
}

fn common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

/// A close bound on the chance of at least `count`, which is above the mean.
fn poisson_tail(count: f64, mean: f64) -> f64 {
    (count * mean.ln() - mean - libm::lgamma(count + 1.0)).exp() / (1.0 - mean / (count + 1.0))
}
