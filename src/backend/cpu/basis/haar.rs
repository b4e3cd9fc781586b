//! One level of the Haar transform of an image, two rows at a time. The shaders take it as any other wavelet.

use crate::numerics::simd::*;

/// From 2×2 pixels to their approximation and their vertical, horizontal and diagonal details, and back.
#[inline(always)]
pub(crate) fn butterfly<T>([a, b, c, d]: [T; 4]) -> [T; 4]
where
    T: Copy + std::ops::Add<Output = T> + std::ops::Sub<Output = T> + std::ops::Mul<f32, Output = T>,
{
    let (top, bottom, top_step, bottom_step) = (a + b, c + d, a - b, c - d);
    [(top + bottom) * 0.5, (top_step + bottom_step) * 0.5, (top - bottom) * 0.5, (top_step - bottom_step) * 0.5]
}

/// One row of each band of details, when a band has this shape.
#[inline(always)]
pub(super) fn rows_mut(coefficients: &mut [f32], (height, width): (usize, usize), row: usize) -> [&mut [f32]; 3] {
    let (vertical, rest) = coefficients[(height + row) * width..].split_at_mut(height * width);
    let (horizontal, diagonal) = rest.split_at_mut(height * width);
    [vertical, horizontal, diagonal]
}

/// The starts of vectors that cover `width` values, the last overlapping the one before. None if it is too short.
#[inline(always)]
fn vectors(width: usize) -> impl Iterator<Item = usize> {
    (0..if width < LANES { 0 } else { width }).step_by(LANES).map(move |at| at.min(width - LANES))
}

#[inline(always)]
fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> Vector<S> {
    Vector::from_slice(simd, &values[at..at + LANES])
}

#[inline(always)]
pub(super) fn analyse<S: Simd>(
    simd: S,
    lines: &[f32],
    approximation: &mut [f32],
    [vertical, horizontal, diagonal]: [&mut [f32]; 3],
) {
    let width = approximation.len();
    let (top, bottom) = lines.split_at(2 * width);
    let mut bands = [approximation, vertical, horizontal, diagonal];
    for at in vectors(width) {
        let (a, b) = load(simd, top, 2 * at).deinterleave(load(simd, top, 2 * at + LANES));
        let (c, d) = load(simd, bottom, 2 * at).deinterleave(load(simd, bottom, 2 * at + LANES));
        for (band, value) in bands.iter_mut().zip(butterfly([a, b, c, d])) {
            value.store_slice(&mut band[at..at + LANES]);
        }
    }
    for at in 0..if width < LANES { width } else { 0 } {
        let values = butterfly([top[2 * at], top[2 * at + 1], bottom[2 * at], bottom[2 * at + 1]]);
        bands.iter_mut().zip(values).for_each(|(band, value)| band[at] = value);
    }
}

#[inline(always)]
pub(super) fn synthesise<S: Simd>(simd: S, bands: [&[f32]; 4], lines: &mut [f32]) {
    let width = lines.len() / 4;
    let (top, bottom) = lines.split_at_mut(2 * width);
    for at in vectors(width) {
        let [a, b, c, d] = butterfly([
            load(simd, bands[0], at),
            load(simd, bands[1], at),
            load(simd, bands[2], at),
            load(simd, bands[3], at),
        ]);
        for (line, (first, second)) in [(&mut *top, a.interleave(b)), (&mut *bottom, c.interleave(d))] {
            first.store_slice(&mut line[2 * at..][..LANES]);
            second.store_slice(&mut line[2 * at + LANES..][..LANES]);
        }
    }
    for at in 0..if width < LANES { width } else { 0 } {
        [top[2 * at], top[2 * at + 1], bottom[2 * at], bottom[2 * at + 1]] = butterfly(bands.map(|band| band[at]));
    }
}
