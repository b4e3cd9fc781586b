//! The operators, one sum at a time.

use std::f64::consts::{PI, TAU};

use super::cases::Case;
use super::{noise, widen};
use crate::api::problem::Measurement;
use crate::api::sensing::{Sensed, Sensing};
use crate::backend::patch::Patch;
use crate::model::basis::Basis;
use crate::model::basis::wavelet::{self, Family};
use crate::model::forward::Forward;
use crate::{Loss, Psf};

/// Each `(output, input, weight)` of one level along one axis. The high-pass outputs follow the low-pass ones.
fn level_entries(wavelet: Family, len: usize) -> Vec<(usize, usize, f64)> {
    if len == 1 {
        return vec![(0, 0, 1.0)];
    }
    let (low, mut entries) = (wavelet::low_pass(wavelet), Vec::new());
    for (i, k) in (0..len / 2).flat_map(|i| (0..low.len()).map(move |k| (i, k))) {
        let input = ((2 * i + k + 1) as isize - low.len() as isize / 2).rem_euclid(len as isize) as usize;
        entries.extend([(i, input, low[k]), (len / 2 + i, input, (-1f64).powi(k as i32) * low[low.len() - 1 - k])]);
    }
    entries
}

/// The wavelet transform, or its transpose, with the bands one after another.
pub fn wavelet(
    wavelet: Family,
    (height, width): (usize, usize),
    levels: u32,
    values: &[f64],
    transposed: bool,
) -> Vec<f64> {
    let mut values = values.to_vec();
    for index in 0..levels {
        let level = if transposed { levels - 1 - index } else { index };
        let (height, width) = ((height >> level).max(1), width >> level);
        let (band_height, band_width) = ((height / 2).max(1), width / 2);
        let (mut result, across) = (vec![0.0; height * width], level_entries(wavelet, width));
        for (row, y, down) in level_entries(wavelet, height) {
            for &(column, x, across) in &across {
                let band = 2 * (row / band_height) + column / band_width;
                let (coefficient, pixel) =
                    ((band * band_height + row % band_height) * band_width + column % band_width, y * width + x);
                let (to, from) = if transposed { (pixel, coefficient) } else { (coefficient, pixel) };
                result[to] += down * across * values[from];
            }
        }
        values[..result.len()].copy_from_slice(&result);
    }
    values
}

/// Block cosines in place, with Haar over the corners of the blocks; or the transpose.
pub fn cosines(
    block: usize,
    (height, width): (usize, usize),
    levels: u32,
    values: &[f64],
    transposed: bool,
) -> Vec<f64> {
    let along = |values: Vec<f64>, size: usize, spacing: usize, is_down: bool| {
        let stride = spacing * if is_down { width } else { 1 };
        let entry = |k: usize, j: usize| {
            (if k == 0 { 1.0 } else { 2.0 } / size as f64).sqrt()
                * (PI * (k * (2 * j + 1)) as f64 / (2 * size) as f64).cos()
        };
        let matrix: Vec<f64> = (0..size * size)
            .map(|at| if transposed { entry(at % size, at / size) } else { entry(at / size, at % size) })
            .collect();
        let output = |at: usize| {
            let (y, x) = (at / width, at % width);
            let k = if is_down { y } else { x } / spacing % size;
            let takes_part = y < height && y % spacing == 0 && x % spacing == 0 && !(is_down && height == 1);
            if takes_part {
                (0..size).map(|j| matrix[k * size + j] * values[at - k * stride + j * stride]).sum()
            } else {
                values[at]
            }
        };
        (0..values.len()).map(output).collect::<Vec<f64>>()
    };
    // A level of Haar is a cosine transform of two values.
    let mut stages: Vec<(usize, usize)> =
        [(block, 1)].into_iter().chain((block.ilog2()..levels).map(|level| (2, 1 << level))).collect();
    if transposed {
        stages.reverse();
    }
    stages.into_iter().fold(values.to_vec(), |values, (size, spacing)| {
        along(along(values, size, spacing, false), size, spacing, true)
    })
}

/// Of one channel.
pub fn apply_basis(basis: Basis, shape: (usize, usize), values: &[f64], transposed: bool) -> Vec<f64> {
    match basis {
        Basis::Identity => values.to_vec(),
        Basis::Wavelet(pyramid) => wavelet(pyramid.wavelet, shape, pyramid.levels, values, transposed),
        Basis::Cosine(of) => cosines(of.block, shape, of.levels, values, transposed),
    }
}

/// From the colour basis to RGB or back, for three planes. One plane stays as it is.
pub fn rotate_colours(planes: Vec<f64>, channels: usize, to_rgb: bool) -> Vec<f64> {
    if channels == 1 {
        return planes;
    }
    let basis = [
        [1.0, 1.0, 1.0].map(|v| v / 3f64.sqrt()),
        [1.0, 0.0, -1.0].map(|v| v / 2f64.sqrt()),
        [1.0, -2.0, 1.0].map(|v| v / 6f64.sqrt()),
    ];
    let plane = planes.len() / 3;
    let weight = |out: usize, from: usize| if to_rgb { basis[from][out] } else { basis[out][from] };
    (0..3 * plane)
        .map(|slot| (0..3).map(|from| weight(slot / plane, from) * planes[from * plane + slot % plane]).sum())
        .collect()
}

/// Periodic convolution with the origin of the PSF at `(height / 2, width / 2)`, or its transpose.
pub fn convolve(psf: &Psf, (height, width): (usize, usize), values: &[f64], transposed: bool) -> Vec<f64> {
    convolve_volume(psf, [1, height, width], values, transposed)
}

fn place(index: usize, [_, height, width]: [usize; 3]) -> [usize; 3] {
    [index / width / height, index / width % height, index % width]
}

pub fn convolve_volume(psf: &Psf, sides: [usize; 3], values: &[f64], transposed: bool) -> Vec<f64> {
    let (mut result, kernel) = (vec![0.0; values.len()], psf.sides());
    for (output, (tap, weight)) in
        (0..sides.iter().product()).flat_map(|at| psf.weights.iter().enumerate().map(move |tap| (at, tap)))
    {
        let (at, tap) = (place(output, sides), place(tap, kernel));
        let along = |axis: usize| (at[axis] + kernel[axis] / 2 + kernel[axis] * sides[axis] - tap[axis]) % sides[axis];
        let input = (along(0) * sides[1] + along(1)) * sides[2] + along(2);
        let (to, from) = if transposed { (input, output) } else { (output, input) };
        result[to] += weight * values[from];
    }
    result
}

/// Multiplies by `sqrt(1 - HᵀH)`, through a discrete Fourier transform taken term by term.
fn complement(psf: &Psf, sides: [usize; 3], values: &[f64]) -> Vec<f64> {
    let (mut result, points) = (vec![0.0; values.len()], sides.iter().product::<usize>());
    for frequency in (0..points).map(|frequency| place(frequency, sides)) {
        let angle = |at: [usize; 3]| {
            TAU * (0..3).map(|axis| (frequency[axis] * at[axis]) as f64 / sides[axis] as f64).sum::<f64>()
        };
        let transform = |values: &[f64], sides: [usize; 3]| {
            let terms = values.iter().enumerate().map(|(at, value)| (value, angle(place(at, sides))));
            terms.fold((0.0, 0.0), |(re, im), (value, angle)| (re + value * angle.cos(), im + value * angle.sin()))
        };
        let (gain, (re, im)) = (transform(&psf.weights, psf.sides()), transform(&values[..points], sides));
        let gain = (1.0 - gain.0.powi(2) - gain.1.powi(2)).max(0.0).sqrt() / points as f64;
        for (at, sum) in result[..points].iter_mut().enumerate() {
            let angle = angle(place(at, sides));
            *sum += gain * (re * angle.cos() + im * angle.sin());
        }
    }
    result
}

/// Cosines along the depth in blocks of slices, or Haar with its coarsest functions first; or the transpose.
pub fn in_depth(block: usize, is_haar: bool, sides: [usize; 3], values: &[f64], transposed: bool) -> Vec<f64> {
    let (slice, mut result) = (sides[1] * sides[2], values.to_vec());
    for first in (0..sides[0] * slice).filter(|at| block > 1 && (at / slice).is_multiple_of(block)) {
        let column: Vec<f64> = (0..block).map(|z| values[first + z * slice]).collect();
        let column = match is_haar {
            true => wavelet(Family::Haar, (1, block), block.ilog2(), &column, transposed),
            false => cosines(block, (1, block), block.ilog2(), &column, transposed),
        };
        (0..block).for_each(|z| result[first + z * slice] = column[z]);
    }
    result
}

/// From coefficients to RGB pixels, or back, in the slots of a patch.
pub fn transform(case: &Case, patch: &Patch, values: &[f64], to_pixels: bool) -> Vec<f64> {
    let target = case.target();
    let plane = target.layout.plane();
    let (mut shape, mut pixel_at, mut coefficient_at): (_, Vec<usize>, Vec<usize>) =
        (case.grid(), (0..plane).collect(), (0..plane).collect());
    let basis = target.prior.bases[patch.data.basis];
    if target.layout.is_tiled() {
        shape = (32, 32);
    }
    if let Some(positions) = target.layout.order(basis) {
        for (slot, &(y, x)) in positions.iter().enumerate() {
            let (y, x, band) =
                (usize::from(y), usize::from(x), usize::from(target.prior.bands.of_slot[patch.data.basis][slot]));
            let level = basis.levels() as usize - band.saturating_sub(1) / 3;
            let orientation = if band == 0 { 0 } else { (band - 1) % 3 + 1 };
            pixel_at[slot] = 32 * y + x;
            coefficient_at[slot] = (orientation * (32 >> level) + (y >> level)) * (32 >> level) + (x >> level);
        }
    }
    let (from, to) = if to_pixels { (coefficient_at, pixel_at) } else { (pixel_at, coefficient_at) };
    let channel = |values: &[f64]| {
        let mut plain = vec![0.0; plane];
        from.iter().zip(values).filter(|(at, _)| **at < shape.0 * shape.1).for_each(|(&at, &value)| plain[at] = value);
        let plain = apply_basis(basis, shape, &plain, to_pixels);
        let is_haar = matches!(basis, Basis::Cosine(cosines) if cosines.block == 1);
        let plain = in_depth(
            target.prior.axial[patch.data.basis].block,
            is_haar,
            target.layout.patch_sides(),
            &plain,
            to_pixels,
        );
        to.iter().map(|&at| plain[at]).collect::<Vec<_>>()
    };
    rotate_colours(values.chunks(plane).flat_map(channel).collect(), target.space.channels, to_pixels)
}

/// If a regression has an intercept, which is then its last column: the mean of each other column.
fn column_means(case: &Case) -> Option<Vec<f64>> {
    let Measurement::Design { design, intercept: true, .. } = &case.problem.measurement else { return None };
    let (values, columns) = (widen(design.values()), design.shape()[1]);
    let mean = |column: usize| values[column..].iter().step_by(columns).sum::<f64>() / design.shape()[0] as f64;
    Some((0..columns - 1).map(mean).collect())
}

/// The image of the coefficients `x`. Those of a regression with an intercept are for centred data.
pub fn pixels(case: &Case, patch: &Patch, x: &[f64]) -> Vec<f64> {
    let mut pixels = transform(case, patch, x, true);
    if let Some(means) = column_means(case) {
        let response = widen(case.problem.observed.values());
        let mean = response.iter().sum::<f64>() / response.len() as f64 / case.target().units.unit;
        let level = if case.settings.loss == Loss::Logistic { 0.0 } else { mean };
        pixels[means.len()] += level - means.iter().zip(x).map(|(mean, x)| mean * x).sum::<f64>();
    }
    let centre = patch.data.centre.iter().flat_map(|centre| centre.iter());
    pixels.iter_mut().zip(centre).for_each(|(pixel, &centre)| *pixel += f64::from(centre));
    pixels
}

/// The operator of a linear instrument, written out.
pub fn rows_of(sensed: &Sensed) -> Vec<Vec<f64>> {
    let (pixels, [height, width]) = (sensed.pixels(), sensed.sides());
    let mut rows = vec![vec![0.0; pixels]; sensed.rows()];
    match &sensed.sensing {
        Sensing::Matrix(matrix) => {
            matrix.entries().for_each(|(row, column, value)| rows[row][column] += f64::from(value))
        }
        Sensing::Fourier => {
            for (frequency, pixel) in (0..pixels).flat_map(|frequency| (0..pixels).map(move |pixel| (frequency, pixel)))
            {
                let down = (frequency / width * (pixel / width)) as f64 / height as f64;
                let angle =
                    -std::f64::consts::TAU * (down + (frequency % width * (pixel % width)) as f64 / width as f64);
                rows[2 * frequency][pixel] = angle.cos() / (pixels as f64).sqrt();
                rows[2 * frequency + 1][pixel] = angle.sin() / (pixels as f64).sqrt();
            }
        }
        Sensing::Views(views) => rows = views.each.iter().flat_map(super::views::rows_of).collect(),
        Sensing::Foreign(_) => unreachable!("no case has such an operator"),
    }
    rows
}

/// `Aᵀ residual(A pixels)`, for pixels with these `sources`.
fn through_rows(sensed: &Sensed, sources: &[u32], pixels: &[f64], residual: impl Fn((usize, f64)) -> f64) -> Vec<f64> {
    let mut pulled = vec![0.0; pixels.len()];
    let (rows, channels) = (rows_of(sensed), sensed.channels());
    for (datum, row) in rows.iter().cycle().take(channels * rows.len()).enumerate() {
        let entry = |source: usize| row.get(source / channels).filter(|_| source % channels == datum / rows.len());
        let entries = || sources.iter().map(|&source| entry(source as usize).unwrap_or(&0.0));
        let residual = residual((datum, entries().zip(pixels).map(|(entry, pixel)| entry * pixel).sum()));
        pulled.iter_mut().zip(entries()).for_each(|(sum, entry)| *sum += entry * residual);
    }
    pulled
}

/// The gradient of the data term. `jitter` has two planes of white noise for each slot, or is empty.
pub fn gradient(case: &Case, patch: &Patch, x: &[f64], jitter: &[f64]) -> Vec<f64> {
    let target = case.target();
    let plane = target.layout.plane();
    let reach =
        if case.settings.loss == Loss::Huber { case.settings.huber_delta / target.noise.beta.sqrt() } else { f64::MAX };
    if let (Measurement::Design { design, .. }, Forward::Matrix(matrix)) = (&case.problem.measurement, &target.forward)
    {
        let (mut gradient, x) = (vec![0.0; plane], &pixels(case, patch, x));
        for (row, &y) in widen(design.values()).chunks(matrix.columns).zip(case.problem.observed.values()) {
            let mut prediction: f64 = row.iter().zip(x).map(|(a, x)| a * x).sum();
            if case.settings.loss == Loss::Logistic {
                prediction = 1.0 / (1.0 + (-prediction).exp());
            }
            let residual = (prediction - f64::from(y) / target.units.unit).clamp(-reach, reach);
            gradient.iter_mut().zip(row).for_each(|(sum, a)| *sum += a * residual);
        }
        if let Some(means) = column_means(case) {
            means.iter().enumerate().for_each(|(column, mean)| gradient[column] -= mean * gradient[means.len()]);
        }
        for (column, noise) in matrix.noise_root.chunks(matrix.columns).zip(jitter) {
            gradient.iter_mut().zip(column).for_each(|(sum, &root)| *sum += f64::from(root) * noise);
        }
        return gradient;
    }
    let psf = if let Measurement::Blur(psf) = &case.problem.measurement { Some(psf) } else { None };
    let blur = |values: Vec<f64>, transposed| match psf {
        Some(psf) => values
            .chunks(plane)
            .flat_map(|channel| convolve_volume(psf, target.layout.grid, channel, transposed))
            .collect(),
        None => values,
    };
    let residual = |(slot, prediction): (usize, f64)| {
        let (derivative, weight) = noise::derivative(case, patch, slot, prediction);
        derivative + jitter.get(slot).map_or(0.0, |jitter| jitter * (1.0 - weight).max(0.0).sqrt())
    };
    let pixels = pixels(case, patch, x);
    let mut pulled = match &case.problem.measurement {
        Measurement::Linear(sensed) => through_rows(sensed, &patch.data.sources, &pixels, residual),
        _ => blur(blur(pixels.clone(), false).into_iter().enumerate().map(residual).collect(), true),
    };
    if let Some(wall) = target.noise.wall {
        let push = |pixel: f64| f64::from(wall.weight) * (pixel - f64::from(wall.level)).min(0.0);
        pulled.iter_mut().zip(pixels).for_each(|(sum, pixel)| *sum += push(pixel));
    }
    if let Some(psf) = psf.filter(|_| !jitter.is_empty()) {
        let noise = jitter[x.len()..].chunks(plane).flat_map(|channel| complement(psf, target.layout.grid, channel));
        pulled.iter_mut().zip(noise).for_each(|(sum, noise)| *sum += noise);
    }
    transform(case, patch, &pulled, false)
}
