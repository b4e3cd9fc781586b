//! Filters a grid in Fourier space, in as few passes as workgroup memory allows.

use num_complex::Complex32;

use crate::api::failure::{Result, ensure};
use crate::backend::gpu::dispatch::{Dispatch, Extent};
use crate::backend::gpu::kernels::shaders;
use crate::backend::gpu::layout::Op;
use crate::backend::gpu::stages::{Stages, other};

/// Complex numbers in each half of the workgroup memory of an FFT: 16 KiB in all.
const FFT_POINTS: usize = 1024;

/// Multiplies the spectrum of plane `source` by the `gains`, and returns the plane that holds the real part.
///
/// If it `is_complex`, the gradient's plane holds the imaginary part of the input.
pub(super) fn filter(stages: &mut Stages, gains: Vec<Complex32>, source: u32, is_complex: bool) -> Result<u32> {
    let [_, height, width] = stages.target.layout.grid;
    let gains = stages
        .constants(gains.into_iter().flat_map(|gain| [gain.re, gain.im]).map(|part| part / (height * width) as f32));
    let passes = [passes(stages, width, height, false)?, passes(stages, height, width, true)?].concat();
    for (index, mut dispatch) in passes.iter().chain(&passes).cloned().enumerate() {
        let (is_first, is_last) = (index == 0, index + 1 == 2 * passes.len());
        let reads = if is_first { 2 + u32::from(is_complex) } else { u32::from(index == passes.len()) };
        dispatch.op.source = if is_first { source } else { (index as u32 + 1) % 2 };
        dispatch.op.destination = if is_last { other(source) } else { index as u32 % 2 };
        dispatch.op.extra = [reads, is_last.into(), gains, 0];
        stages.dispatches.push(dispatch);
    }
    stages.spectra = 4 * stages.target.space.channels * height * width;
    Ok(other(source))
}

/// The passes that transform `lines` lines of `length` points. Those down take at least two lines at a time.
fn passes(stages: &mut Stages, length: usize, lines: usize, down: bool) -> Result<Vec<Dispatch>> {
    if down && length == 1 {
        return Ok(Vec::new());
    }
    let angle = |k: usize| -std::f64::consts::TAU * k as f64 / length as f64;
    let table = stages.constants((0..length).flat_map(|k| [angle(k).cos() as f32, angle(k).sin() as f32]));
    let [_, height, width] = stages.target.layout.grid.map(|side| side as u32);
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
        let extent = Extent::Grid((lines * length / radix).div_ceil(batch), 1, stages.target.space.channels);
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
