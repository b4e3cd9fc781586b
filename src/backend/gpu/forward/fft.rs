//! Filters a grid in Fourier space, in as few passes as workgroup memory allows.

use num_complex::Complex32;

use super::Place;
use crate::api::failure::{Result, ensure};
use crate::backend::gpu::dispatch::{Dispatch, Extent};
use crate::backend::gpu::kernels::{Source, shaders};
use crate::backend::gpu::layout::{Op, SPARE};
use crate::backend::gpu::noise;
use crate::backend::gpu::stages::{Stages, other};
use crate::model::space::PerAxis;

/// The complex numbers that give each invocation of a workgroup one of the largest butterflies. More are taken only where a
/// line needs them, since fewer workgroups then run at once.
const USUAL_POINTS: usize = 2048;
/// Lines that run down are taken so many at a time, whose neighbouring points fill 32 bytes.
const NEIGHBOURS: usize = 4;
const LARGEST_PRIME: usize = 1024;
/// Of `shaders/forward/butterflies.wgsl`.
const MOST_STAGES: usize = 8;

/// A grid, and how its spectrum is kept.
#[derive(Clone, Copy)]
struct Layout {
    grid: PerAxis,
    /// Whether two rows are transformed as one, and only half of their spectra kept.
    is_real: bool,
}

impl Layout {
    fn complex(grid: PerAxis) -> Self {
        Self { grid, is_real: false }
    }

    /// For real values under a real filter.
    fn real(stages: &Stages) -> Self {
        let grid @ [depth, height, width] = stages.grid;
        Self { grid, is_real: depth * height > 1 && width <= most_points(stages) }
    }

    fn spectrum(self) -> PerAxis {
        let [depth, height, width] = self.grid;
        [depth, height, if self.is_real { (width / 2 + 1).next_multiple_of(NEIGHBOURS) } else { width }]
    }
}

/// The complex numbers that workgroup memory holds.
fn most_points(stages: &Stages) -> usize {
    stages.abilities.workgroup_bytes / size_of::<Complex32>() / 16 * 16
}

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
    /// Those that the `layout` keeps of the `gains`, or if it `is_adjoint` their conjugates.
    fn gains(stages: &mut Stages, layout: Layout, gains: &[Complex32], is_adjoint: bool) -> Self {
        let (points, sign) = (gains.len() as f32, if is_adjoint { -1.0 } else { 1.0 });
        let kept = gains.chunks(layout.grid[2]).flat_map(|row| row.iter().cycle().take(layout.spectrum()[2]));
        Self::Gains(stages.constants(kept.flat_map(|gain| [gain.re / points, sign * gain.im / points])))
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
    let layout = if is_complex { Layout::complex(stages.grid) } else { Layout::real(stages) };
    let links = [Link::Nothing, Link::gains(stages, layout, gains, false)];
    add_transforms(stages, layout, &links, [Some(source), Some(other(source))], is_complex)
}

/// Adds `Hᵀ residual(H pixels)` for the blur with this `transfer`, and returns the plane of the result.
pub(super) fn gradient(stages: &mut Stages, transfer: &[Complex32], pixels: u32) -> Result<u32> {
    let layout = Layout::real(stages);
    let [forward, adjoint] = [false, true].map(|is_adjoint| Link::gains(stages, layout, transfer, is_adjoint));
    let links = [Link::Nothing, forward, Link::Residuals, adjoint];
    add_transforms(stages, layout, &links, [Some(pixels), Some(other(pixels))], false)
}

/// Replaces the image at the start of a `plane` by `Fᴴ residual(F image)`, for the unitary transform `F`.
pub(super) fn through_the_spectrum(stages: &mut Stages, [height, width]: [usize; 2], plane: u32) -> Result<()> {
    add_transforms(
        stages,
        Layout::complex([1, height, width]),
        &[Link::Nothing, Link::Spectrum],
        [Some(plane); 2],
        false,
    )?;
    noise::measure(stages, SPARE[1]);
    Ok(())
}

/// The unitary transform of the image in a `plane`, or if `is_adjoint` the way back. Returns the place of the spectrum.
pub(super) fn spectrum(stages: &mut Stages, plane: u32, is_adjoint: bool) -> Result<Place> {
    let points: usize = stages.grid.iter().product();
    let scale = (points as f32).sqrt().recip();
    if is_adjoint {
        // The real part of `Fᴴ data` is that of `F conj(data)`.
        add_transforms(stages, Layout::complex(stages.grid), &[Link::Nothing], [None, Some(plane)], false)?;
        return Ok(Place { buffer: "spectra", first: 2 * points, factors: [scale, -scale] });
    }
    let half = add_transforms(stages, Layout::complex(stages.grid), &[Link::Nothing], [Some(plane), None], false)?;
    Ok(Place { buffer: "spectra", first: 2 * points * half as usize, factors: [scale; 2] })
}

/// The plain transform of the second half of `spectra`, which holds an image with these sides. Returns the half of the result.
pub(super) fn of_complex(stages: &mut Stages, [height, width]: [usize; 2]) -> Result<u32> {
    add_transforms(stages, Layout::complex([1, height, width]), &[Link::Nothing], [None, None], false)
}

/// A transform of the grid after each of the `links`. Each starts along the axis on which the one before ended, so
/// that one pass can do both.
fn plan(stages: &mut Stages, layout: Layout, links: &[Link]) -> Result<Vec<Pass>> {
    let grid = layout.spectrum();
    let across = if layout.is_real { vec![of_real_rows(stages, layout)?] } else { passes(stages, grid, 2)? };
    let mut axes = vec![across, passes(stages, grid, 1)?, passes(stages, grid, 0)?];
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
    layout: Layout,
    links: &[Link],
    [source, destination]: [Option<u32>; 2],
    is_complex: bool,
) -> Result<u32> {
    let plan = plan(stages, layout, links)?;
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
    stages.spectra = stages.spectra.max(4 * stages.space.channels * layout.spectrum().iter().product::<usize>());
    Ok(destination.unwrap_or(last % 2))
}

/// The passes that transform the lines along one `axis`.
fn passes(stages: &mut Stages, grid: PerAxis, axis: usize) -> Result<Vec<Dispatch>> {
    let (points, length, down) = (grid.iter().product::<usize>(), grid[axis], axis < 2);
    if down && length == 1 {
        return Ok(Vec::new());
    }
    // To the lines that run in depth, a slice is one row.
    let width = if axis == 0 { grid[1] * grid[2] } else { grid[2] };
    let op = Op { table: roots(stages, length), height: (points / width) as u32, width: width as u32, ..Op::default() };
    let (together, mut passes, mut span) = (if down { NEIGHBOURS } else { 1 }, Vec::new(), 1);
    for radix in split(length, most_points(stages) / together) {
        let batch =
            ((USUAL_POINTS / radix / together).max(1) * together).min(most_points(stages) / radix).min(points / radix);
        let source = source(stages, [length, radix, span, batch])?.flag("DOWN", down);
        let extent = Extent::Grid((points / radix).div_ceil(batch), 1, stages.space.channels);
        passes.push(Dispatch { op, ..Dispatch::new(&source, "fft_pass", extent) });
        span *= radix;
    }
    Ok(passes)
}

fn of_real_rows(stages: &mut Stages, layout: Layout) -> Result<Dispatch> {
    let [depth, height, length] = layout.grid;
    let pairs = (depth * height).div_ceil(2);
    let batch = (USUAL_POINTS / length).clamp(1, pairs);
    let source = source(stages, [length, length, 1, batch])?.flag("DOWN", false);
    let (height, width) = ((depth * height) as u32, layout.spectrum()[2] as u32);
    let op = Op { table: roots(stages, length), height, width, ..Op::default() };
    let extent = Extent::Grid(pairs.div_ceil(batch), 1, stages.space.channels);
    Ok(Dispatch { op, ..Dispatch::new(&source, "fft_real_rows", extent) })
}

/// Puts the roots of unity into the table, and returns where.
fn roots(stages: &mut Stages, length: usize) -> u32 {
    let angle = |k: usize| -std::f64::consts::TAU * k as f64 / length as f64;
    stages.constants((0..length).flat_map(|k| [angle(k).cos() as f32, angle(k).sin() as f32]))
}

fn source(stages: &Stages, [length, radix, span, batch]: [usize; 4]) -> Result<Source> {
    let factors = butterflies(radix);
    let largest = factors.iter().copied().max().unwrap_or(1);
    ensure!(largest <= LARGEST_PRIME, Unsupported, "the GPU's FFT cannot take a side with the prime factor {largest}");
    let numbers = [("LENGTH", length), ("RADIX", radix), ("SPAN", span), ("BATCH", batch), ("STAGES", factors.len())];
    let source = stages.source(shaders!("forward/butterflies", "forward/fft"));
    let source = numbers.into_iter().fold(source, |source, (name, value)| source.number(name, value));
    let with_stage =
        |source: Source, stage| source.number(&format!("R{stage}"), factors.get(stage).copied().unwrap_or(1));
    Ok((0..MOST_STAGES).fold(source, with_stage))
}

/// The factors of `radix` that its stages take: eights, a four or a two, and odd primes.
fn butterflies(mut radix: usize) -> Vec<usize> {
    let mut factors = Vec::new();
    for factor in [8, 4, 2].into_iter().chain((3..=radix).step_by(2)) {
        while radix.is_multiple_of(factor) {
            factors.push(factor);
            radix /= factor;
        }
    }
    factors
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
    use crate::backend::gpu::stages::MOST_WORKGROUP_BYTES;

    #[test]
    fn every_radix_that_any_workgroup_holds_has_few_enough_stages() {
        for radix in 1..=MOST_WORKGROUP_BYTES / size_of::<Complex32>() {
            let stages = butterflies(radix);
            assert!(stages.len() <= MOST_STAGES && stages.iter().product::<usize>() == radix, "{radix}: {stages:?}");
        }
        assert_eq!(split(2100, USUAL_POINTS), [50, 42]);
    }
}
