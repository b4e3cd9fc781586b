//! Filters a grid in Fourier space, in as few passes as workgroup memory allows.

use num_complex::Complex32;

use super::Place;
use crate::api::failure::{Result, ensure};
use crate::backend::gpu::dispatch::{Dispatch, Extent};
use crate::backend::gpu::kernels::shaders;
use crate::backend::gpu::layout::{Op, SPARE};
use crate::backend::gpu::noise;
use crate::backend::gpu::stages::{Stages, other};
use crate::model::space::PerAxis;

/// Complex numbers in each half of the workgroup memory of an FFT: 16 KiB in all.
const FFT_POINTS: usize = 1024;

/// What happens to each point between two transforms.
#[derive(Clone, Copy, PartialEq)]
enum Link {
    Nothing,
    /// Those at this place in the table.
    Gains(u32),
    Residuals,
    /// Those of the real and the imaginary parts of a spectrum.
    Spectrum,
}

impl Link {
    fn gains(stages: &mut Stages, gains: impl Iterator<Item = Complex32>) -> Self {
        let points = stages.grid.iter().product::<usize>() as f32;
        Self::Gains(stages.constants(gains.flat_map(|gain| [gain.re / points, gain.im / points])))
    }

    /// Its number in the shader, and the place of its gains.
    fn lower(self) -> (usize, Option<u32>) {
        match self {
            Self::Nothing => (0, None),
            Self::Gains(table) => (1, Some(table)),
            Self::Residuals => (2, None),
            Self::Spectrum => (3, None),
        }
    }
}

/// One dispatch. Unless nothing lies `between`, it transforms its lines twice.
struct Pass {
    dispatch: Dispatch,
    before: Link,
    between: Link,
}

/// Multiplies the spectrum of plane `source` by the `gains`, and returns the plane that holds the real part.
///
/// If it `is_complex`, the gradient's plane holds the imaginary part of the input.
pub(super) fn filter(stages: &mut Stages, gains: &[Complex32], source: u32, is_complex: bool) -> Result<u32> {
    let links = [Link::Nothing, Link::gains(stages, gains.iter().copied())];
    add_transforms(stages, stages.grid, &links, [Some(source), Some(other(source))], is_complex)
}

/// Adds `Hᵀ residual(H pixels)` for the blur with this `transfer`, and returns the plane of the result.
pub(super) fn gradient(stages: &mut Stages, transfer: &[Complex32], pixels: u32) -> Result<u32> {
    let forward = Link::gains(stages, transfer.iter().copied());
    let adjoint = Link::gains(stages, transfer.iter().map(Complex32::conj));
    let links = [Link::Nothing, forward, Link::Residuals, adjoint];
    add_transforms(stages, stages.grid, &links, [Some(pixels), Some(other(pixels))], false)
}

/// Replaces the image at the start of a `plane` by `Fᴴ residual(F image)`, for the unitary transform `F`.
pub(super) fn through_the_spectrum(stages: &mut Stages, [height, width]: [usize; 2], plane: u32) -> Result<()> {
    add_transforms(stages, [1, height, width], &[Link::Nothing, Link::Spectrum], [Some(plane); 2], false)?;
    noise::measure(stages, SPARE[1]);
    Ok(())
}

/// The unitary transform of the image in a `plane`, or if `is_adjoint` the way back. Returns the place of the spectrum.
pub(super) fn spectrum(stages: &mut Stages, plane: u32, is_adjoint: bool) -> Result<Place> {
    let points: usize = stages.grid.iter().product();
    let scale = (points as f32).sqrt().recip();
    if is_adjoint {
        // The real part of `Fᴴ data` is that of `F conj(data)`.
        add_transforms(stages, stages.grid, &[Link::Nothing], [None, Some(plane)], false)?;
        return Ok(Place { buffer: "spectra", first: 2 * points, factors: [scale, -scale] });
    }
    let half = add_transforms(stages, stages.grid, &[Link::Nothing], [Some(plane), None], false)?;
    Ok(Place { buffer: "spectra", first: 2 * points * half as usize, factors: [scale; 2] })
}

/// A transform of the grid after each of the `links`. Each starts along the axis on which the one before ended, so
/// that one pass can do both.
fn plan(stages: &mut Stages, grid: PerAxis, links: &[Link]) -> Result<Vec<Pass>> {
    let mut axes = vec![passes(stages, grid, 2)?, passes(stages, grid, 1)?, passes(stages, grid, 0)?];
    axes.retain(|axis| !axis.is_empty());
    let mut plan: Vec<Pass> = Vec::new();
    for &link in links {
        let mut passes = axes.iter().flatten().enumerate();
        if let Some(last) = plan.last_mut().filter(|last| axes[0].len() == 1 && last.between == Link::Nothing) {
            last.between = link;
            passes.next();
        }
        plan.extend(passes.map(|(index, dispatch)| Pass {
            dispatch: dispatch.clone(),
            before: if index == 0 { link } else { Link::Nothing },
            between: Link::Nothing,
        }));
        axes.reverse();
    }
    Ok(plan)
}

/// From one plane to another, whose number is returned. In place of a plane that is `None`, the input is the second half
/// of `spectra`, and the output either half.
fn add_transforms(
    stages: &mut Stages,
    grid: PerAxis,
    links: &[Link],
    [source, destination]: [Option<u32>; 2],
    is_complex: bool,
) -> Result<u32> {
    let plan = plan(stages, grid, links)?;
    let last = plan.len() as u32 - 1;
    for (index, Pass { dispatch, before, between }) in (0..).zip(plan) {
        let (source, destination) = (source.filter(|_| index == 0), destination.filter(|_| index == last));
        let ((before, gains_before), (between, gains_between)) = (before.lower(), between.lower());
        let code = stages
            .with_loss(dispatch.source)
            .flag("IS_FIRST", source.is_some())
            .flag("IS_COMPLEX", index == 0 && is_complex)
            .flag("IS_LAST", destination.is_some())
            .flag("KEEPS_SPECTRUM", stages.measures)
            .number("BEFORE", before)
            .number("BETWEEN", between);
        let op = Op {
            source: source.unwrap_or((index + 1) % 2),
            destination: destination.unwrap_or(index % 2),
            // No two links in a row have gains.
            extra: [gains_before.or(gains_between).unwrap_or(0), 0, 0, 0],
            ..dispatch.op
        };
        stages.push(&code, dispatch.entry, dispatch.extent, op);
    }
    stages.spectra = 4 * stages.space.channels * grid.iter().product::<usize>();
    Ok(destination.unwrap_or(last % 2))
}

/// The passes that transform the lines along one `axis`. Those down or deep take at least two lines at a time.
fn passes(stages: &mut Stages, grid: PerAxis, axis: usize) -> Result<Vec<Dispatch>> {
    let (points, length, down) = (grid.iter().product::<usize>(), grid[axis], axis < 2);
    let lines = points / length;
    if down && length == 1 {
        return Ok(Vec::new());
    }
    let angle = |k: usize| -std::f64::consts::TAU * k as f64 / length as f64;
    let table = stages.constants((0..length).flat_map(|k| [angle(k).cos() as f32, angle(k).sin() as f32]));
    // To the lines that run in depth, a slice is one row.
    let width = if axis == 0 { grid[1] * grid[2] } else { grid[2] };
    let (height, width) = ((points / width) as u32, width as u32);
    let mut passes = Vec::new();
    let mut span = 1;
    for radix in split(length, if down { FFT_POINTS / 2 } else { FFT_POINTS }) {
        ensure!(radix <= FFT_POINTS, Unsupported, "the GPU's FFT cannot take a side with the prime factor {radix}");
        let factors = split(radix, 8);
        let batch = (FFT_POINTS / radix).min(lines * length / radix);
        let numbers =
            [("LENGTH", length), ("RADIX", radix), ("SPAN", span), ("BATCH", batch), ("STAGES", factors.len())];
        let mut source = stages.source(shaders!("forward/fft")).flag("DOWN", down);
        source = numbers.into_iter().fold(source, |source, (name, value)| source.number(name, value));
        source = (0..6).fold(source, |source, stage| {
            source.number(&format!("R{stage}"), factors.get(stage).copied().unwrap_or(1))
        });
        let extent = Extent::Grid((lines * length / radix).div_ceil(batch), 1, stages.space.channels);
        passes.push(Dispatch {
            op: Op { table, height, width, ..Op::default() },
            ..Dispatch::new(&source, "fft_pass", extent)
        });
        span *= radix;
    }
    Ok(passes)
}

/// Few and even factors of `number`, none above `most` unless it is prime.
fn split(number: usize, most: usize) -> Vec<usize> {
    if number <= most {
        return vec![number];
    }
    let parts = (number as f64).log(most as f64).ceil();
    let even = (number as f64).powf(parts.recip()).round() as usize;
    let factor = (even..=most)
        .chain((2..even).rev())
        .chain(most..=number)
        .find(|&factor| number.is_multiple_of(factor))
        .unwrap_or(number);
    if factor == number { vec![number] } else { [vec![factor], split(number / factor, most)].concat() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_radix_splits_into_at_most_six_stages() {
        for radix in 1..=FFT_POINTS {
            let stages = split(radix, 8);
            assert!(stages.len() <= 6 && stages.iter().product::<usize>() == radix, "{radix}: {stages:?}");
        }
        assert_eq!(split(2100, FFT_POINTS), [50, 42]);
    }
}
