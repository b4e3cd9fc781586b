//! Plans the gradient of a grid or a regression as dispatches, and packs their constants.

use num_complex::Complex32;

use super::kernels::{self, Source};
use super::layout::{GRADIENT, Op, PIXELS, SPARE, X};
use super::program::{Dispatch, Extent, Program, WORKGROUP};
use crate::Result;
use crate::error::ensure;
use crate::model::operator::blur::{Spectra, Tap};
use crate::model::operator::dense::Dense;
use crate::model::operator::grid::Grid;
use crate::simd::LANES;

/// Complex numbers in each half of the workgroup memory of an FFT: 16 KiB in all.
const FFT_POINTS: usize = 1024;
/// Rows of a matrix that one dispatch sums over.
const SLICE: usize = 4096;

struct Planner<'a> {
    program: &'a mut Program,
    grid: &'a Grid,
    source: Source,
}

pub(super) fn add_grid(program: &mut Program, grid: &Grid, shared: Source, jitter: bool) -> Result<()> {
    let (transform, slots) = (&grid.transform, grid.channels * grid.plane());
    program.work = 5 * slots;
    program.table =
        transform.filters[0].iter().zip(&transform.filters[1]).flat_map(|(&low, &high)| [low, high]).collect();
    let mut planner = Planner { program, grid, source: shared.with(kernels::GRID).number("CHANNELS", grid.channels) };
    planner.synthesise();
    planner.rotate(PIXELS, true);
    let predicted = planner.blur(PIXELS, false, false)?;
    let misfit = if predicted == PIXELS { SPARE[0] } else { predicted };
    let op = Op {
        source: predicted,
        destination: misfit,
        extra: [u32::from(grid.blur.is_some()), 0, 0, 0],
        ..Op::default()
    };
    planner
        .program
        .gradient
        .push(Dispatch { op, ..Dispatch::new(&planner.source, "take_residual", Extent::PerChain(slots / 4)) });
    let pulled = planner.blur(misfit, true, jitter)?;
    planner.rotate(pulled, false);
    planner.analyse(pulled);
    Ok(())
}

/// A spare plane that is not `plane`.
fn other(plane: u32) -> u32 {
    SPARE[usize::from(plane == SPARE[0])]
}

impl Planner<'_> {
    /// A dispatch over the grid as it is at `level`.
    fn push(&mut self, source: &Source, entry: &'static str, level: u32, layers: usize, op: Op) {
        let (height, width) = self.grid.transform.shape_at(level);
        let op = Op { height: height as u32, width: width as u32, ..op };
        self.program.gradient.push(Dispatch {
            op,
            ..Dispatch::new(source, entry, Extent::Grid(width.div_ceil(WORKGROUP), height, layers))
        });
    }

    /// Appends to the table, and returns where.
    fn constants(&mut self, values: impl IntoIterator<Item = f32>) -> u32 {
        let first = self.program.table.len() as u32;
        self.program.table.extend(values);
        first
    }

    fn level(&mut self, entry: &'static str, level: u32, source: u32, destination: u32) {
        let transform = &self.grid.transform;
        let code = self
            .source
            .clone()
            .with(kernels::WAVELET)
            .number("TAPS", transform.taps())
            .flag("IS_SIGNAL", transform.height == 1);
        self.push(&code, entry, level, self.grid.channels, Op { source, destination, ..Op::default() });
    }

    fn synthesise(&mut self) {
        let mut source = X;
        for level in (1..=self.grid.transform.levels).rev() {
            let destination = if level == 1 { PIXELS } else { other(source) };
            self.level("synthesise", level, source, destination);
            source = destination;
        }
        if source == X {
            self.convolve(&[(0, 0, 1.0)], 1, X, PIXELS);
        }
    }

    fn analyse(&mut self, mut source: u32) {
        let levels = self.grid.transform.levels;
        for level in 1..=levels {
            let destination = if level == levels { GRADIENT } else { other(source) };
            self.level("analyse", level, source, destination);
            source = destination;
        }
        if levels == 0 {
            self.convolve(&[(0, 0, 1.0)], 1, source, GRADIENT);
        }
    }

    fn rotate(&mut self, source: u32, to_rgb: bool) {
        if self.grid.channels == 3 {
            self.push(
                &self.source.clone(),
                "rotate_colours",
                0,
                1,
                Op { source, extra: [to_rgb.into(), 0, 0, 0], ..Op::default() },
            );
        }
    }

    fn convolve(&mut self, taps: &[Tap], sign: isize, source: u32, destination: u32) {
        let table = self.constants(
            taps.iter().flat_map(|&(down, right, weight)| [(sign * down) as f32, (sign * right) as f32, weight]),
        );
        let op = Op { source, destination, table, extra: [taps.len() as u32, 0, 0, 0], ..Op::default() };
        self.push(&self.source.clone(), "convolve", 0, self.grid.channels, op);
    }

    /// Applies the blur, if there is one, and returns the plane of the result.
    fn blur(&mut self, mut plane: u32, adjoint: bool, jitter: bool) -> Result<u32> {
        let Some(blur) = &self.grid.blur else { return Ok(plane) };
        if let Some(passes) = blur.passes.as_ref().filter(|_| !jitter) {
            for taps in passes {
                self.convolve(taps, if adjoint { -1 } else { 1 }, plane, other(plane));
                plane = other(plane);
            }
        } else if let Some(spectra) = &blur.spectra {
            self.filter(spectra, (adjoint, jitter), plane, other(plane))?;
            plane = other(plane);
        }
        Ok(plane)
    }

    /// Filters by FFT. The jitter rides in the imaginary part: `Re((Hᵀ - iS)(r + i noise)) = Hᵀ r + S noise`.
    fn filter(
        &mut self,
        spectra: &Spectra,
        (adjoint, jitter): (bool, bool),
        source: u32,
        destination: u32,
    ) -> Result<()> {
        let (height, width) = (self.grid.transform.height, self.grid.transform.width);
        let full = |spectrum: &[Complex32], y, x| spectra.plan.at(spectrum, y, x) / (height * width) as f32;
        let gains = self.constants((0..height * width).flat_map(|at| {
            let (y, x) = (at / width, at % width);
            let gain = if adjoint { full(&spectra.transfer, y, x).conj() } else { full(&spectra.transfer, y, x) };
            [gain.re, gain.im - if jitter { full(&spectra.complement, y, x).re } else { 0.0 }]
        }));
        let passes = [self.fft_passes(width, height, false)?, self.fft_passes(height, width, true)?].concat();
        for (index, mut dispatch) in passes.iter().chain(&passes).cloned().enumerate() {
            let (is_first, is_last) = (index == 0, index + 1 == 2 * passes.len());
            let reads = if is_first { 2 + u32::from(jitter) } else { u32::from(index == passes.len()) };
            dispatch.op.source = if is_first { source } else { (index as u32 + 1) % 2 };
            dispatch.op.destination = if is_last { destination } else { index as u32 % 2 };
            dispatch.op.extra = [reads, is_last.into(), gains, 0];
            self.program.gradient.push(dispatch);
        }
        self.program.spectra = 4 * self.grid.channels * height * width;
        Ok(())
    }

    /// The passes that transform `lines` lines of `length` points. Those down take at least two lines at a time.
    fn fft_passes(&mut self, length: usize, lines: usize, down: bool) -> Result<Vec<Dispatch>> {
        if down && length == 1 {
            return Ok(Vec::new());
        }
        let angle = |k: usize| -std::f64::consts::TAU * k as f64 / length as f64;
        let table = self.constants((0..length).flat_map(|k| [angle(k).cos() as f32, angle(k).sin() as f32]));
        let (height, width) = (self.grid.transform.height as u32, self.grid.transform.width as u32);
        let (mut passes, mut span) = (Vec::new(), 1);
        for radix in split(length, if down { FFT_POINTS / 2 } else { FFT_POINTS }) {
            ensure!(radix <= FFT_POINTS, Unsupported, "the GPU's FFT cannot take a side with the prime factor {radix}");
            let (stages, batch) = (split(radix, 8), (FFT_POINTS / radix).min(lines * length / radix));
            let numbers =
                [("LENGTH", length), ("RADIX", radix), ("SPAN", span), ("BATCH", batch), ("STAGES", stages.len())];
            let mut source = self.source.clone().with(kernels::FFT).flag("DOWN", down);
            source = numbers.into_iter().fold(source, |source, (name, value)| source.number(name, value));
            source = (0..6).fold(source, |source, stage| {
                source.number(&format!("R{stage}"), stages.get(stage).copied().unwrap_or(1))
            });
            let extent = Extent::Grid((lines * length / radix).div_ceil(batch), 1, self.grid.channels);
            passes.push(Dispatch {
                op: Op { table, height, width, ..Op::default() },
                ..Dispatch::new(&source, "fft_pass", extent)
            });
            span *= radix;
        }
        Ok(passes)
    }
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

/// The last plane of `work` holds the misfit, and has a value for each row.
pub(super) fn add_dense(program: &mut Program, dense: &Dense, shared: Source) {
    let (slots, rows, predictors) = (dense.plane(), dense.rows, dense.predictors);
    let (noise, misfit) = (SPARE[0], SPARE[1]);
    let source = shared.clone().with(kernels::DENSE).flag("LOGISTIC", dense.logistic);
    program.work = 4 * slots + rows;
    program.table = [&[dense.limit], &dense.response[..rows]].concat();
    let mut pack = |lines: &[f32], stride: usize, len: usize| {
        let first = program.table.len();
        lines.chunks(stride).for_each(|line| program.table.extend_from_slice(&line[..len]));
        first
    };
    let by_column = pack(&dense.by_column, rows.next_multiple_of(LANES), rows);
    let (by_row, noise_root) = (pack(&dense.by_row, slots, predictors), pack(&dense.noise_root, slots, predictors));

    let stride = |plane: u32| if plane == misfit { rows } else { slots } as u32;
    let product =
        |entry, table: usize, lines: std::ops::Range<usize>, width: usize, (from, to): (u32, u32), adds: bool| {
            let extra = [stride(from), stride(to), adds.into(), lines.start as u32];
            let (table, height) = ((table + lines.start * width) as u32, lines.len() as u32);
            let op = Op { source: from, destination: to, table, height, width: width as u32, extra, ..Op::default() };
            Dispatch { op, ..Dispatch::new(&source, entry, Extent::PerChain(width)) }
        };
    program.gradient.push(product("predict", by_column, 0..predictors, rows, (X, misfit), false));
    for first in (0..rows).step_by(SLICE) {
        program.gradient.push(product(
            "multiply",
            by_row,
            first..rows.min(first + SLICE),
            predictors,
            (misfit, GRADIENT),
            first > 0,
        ));
    }
    if !dense.noise_root.is_empty() {
        // A regression has no observed pixels, so its residual is pure jitter.
        let residual = Dispatch::new(
            &shared.with(kernels::GRID).number("CHANNELS", 1),
            "take_residual",
            Extent::PerChain(slots / 4),
        );
        program.gradient.push(Dispatch { op: Op { source: X, destination: noise, ..Op::default() }, ..residual });
        program.gradient.push(product("multiply", noise_root, 0..predictors, predictors, (noise, GRADIENT), true));
    }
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
