//! Periodic convolution: by tiles, or with a dispatch for each pass of taps, or else by FFT.

use num_complex::Complex32;

use super::fft;
use super::gradient::PixelGradient;
use super::tile_blur::TileBlur;
use crate::api::failure::Result;
use crate::backend::gpu::dispatch::Extent;
use crate::backend::gpu::kernels::shaders;
use crate::backend::gpu::layout::{GRADIENT, Op};
use crate::backend::gpu::noise;
use crate::backend::gpu::stages::{Stages, other};
use crate::model::forward::blur::{self, Blur, Sliced, Tap};

pub(super) fn pixel_gradient(stages: &mut Stages, blur: &Blur, pixels: u32) -> Result<PixelGradient> {
    if stages.jitter {
        return jittered_gradient(stages, blur, pixels).map(PixelGradient::InPlane);
    }
    if let Some(sliced) = &blur.sliced {
        let predicted = convolve_volume(stages, sliced, pixels, false);
        noise::take_residuals(stages, predicted, predicted);
        return Ok(PixelGradient::InPlane(convolve_volume(stages, sliced, predicted, true)));
    }
    let Some(passes) = &blur.passes else {
        let transfer = blur::transfer(&blur.psf, blur.sides);
        if stages.measures {
            let residuals = filtered_residuals(stages, &transfer, pixels)?;
            let adjoint: Vec<Complex32> = transfer.iter().map(Complex32::conj).collect();
            return fft::filter(stages, &adjoint, residuals, false).map(PixelGradient::InPlane);
        }
        return fft::gradient(stages, &transfer, pixels).map(PixelGradient::InPlane);
    };
    let residuals = direct_residuals(stages, passes, pixels);
    let adjoint = mirrored(passes);
    Ok(match TileBlur::new(stages, &adjoint, residuals) {
        Some(blur) => PixelGradient::AfterBlur(blur),
        None => PixelGradient::InPlane(convolve(stages, &adjoint, residuals)),
    })
}

/// The blur of plane `source` alone, or its adjoint. Returns the plane of the result.
pub(super) fn product(stages: &mut Stages, blur: &Blur, source: u32, is_adjoint: bool) -> Result<u32> {
    if let Some(sliced) = &blur.sliced {
        return Ok(convolve_volume(stages, sliced, source, is_adjoint));
    }
    match &blur.passes {
        Some(passes) if is_adjoint => Ok(convolve(stages, &mirrored(passes), source)),
        Some(passes) => Ok(convolve(stages, passes, source)),
        None => {
            let mut gains = blur::transfer(&blur.psf, blur.sides);
            gains.iter_mut().filter(|_| is_adjoint).for_each(|gain| *gain = gain.conj());
            fft::filter(stages, &gains, source, false)
        }
    }
}

fn mirrored(passes: &[Vec<Tap>]) -> Vec<Vec<Tap>> {
    passes.iter().map(|taps| taps.iter().map(|&(down, right, weight)| (-down, -right, weight)).collect()).collect()
}

fn jittered_gradient(stages: &mut Stages, blur: &Blur, pixels: u32) -> Result<u32> {
    let mut gains = blur::transfer(&blur.psf, blur.sides);
    let residuals = match &blur.passes {
        Some(passes) => direct_residuals(stages, passes, pixels),
        None => filtered_residuals(stages, &gains, pixels)?,
    };
    // The jitter rides in the imaginary part: `Re((Hᵀ - iS)(r + i noise)) = Hᵀ r + S noise`.
    noise::draw_jitter(stages, 1, GRADIENT);
    gains.iter_mut().for_each(|gain| gain.im = -gain.im - blur.complement(*gain));
    fft::filter(stages, &gains, residuals, true)
}

/// Returns their plane, as does the next.
fn filtered_residuals(stages: &mut Stages, gains: &[Complex32], pixels: u32) -> Result<u32> {
    let predicted = fft::filter(stages, gains, pixels, false)?;
    noise::take_residuals(stages, predicted, predicted);
    Ok(predicted)
}

fn direct_residuals(stages: &mut Stages, passes: &[Vec<Tap>], pixels: u32) -> u32 {
    let predicted = match TileBlur::new(stages, passes, pixels) {
        // Jitter is drawn a quad at a time, as losses are measured, and tiles cut quads.
        Some(blur) if stages.jitter || stages.measures => blur.dispatch(stages, false),
        Some(blur) => return blur.dispatch(stages, true),
        None => convolve(stages, passes, pixels),
    };
    noise::take_residuals(stages, predicted, predicted);
    predicted
}

/// Returns the plane of the result.
fn convolve(stages: &mut Stages, passes: &[Vec<Tap>], mut source: u32) -> u32 {
    for taps in passes {
        let table =
            stages.constants(taps.iter().flat_map(|&(down, right, weight)| [down as f32, right as f32, weight]));
        let op = Op { source, destination: other(source), table, extra: [taps.len() as u32, 0, 0, 0], ..Op::default() };
        stages.over_grid(&stages.source(shaders!("forward/blur")), "convolve", 0, stages.space.channels, op);
        source = op.destination;
    }
    source
}

/// The same for a volume.
fn convolve_volume(stages: &mut Stages, Sliced { deep, passes }: &Sliced, mut source: u32, is_adjoint: bool) -> u32 {
    let (sign, [depth, height, width]) = (if is_adjoint { -1 } else { 1 }, stages.grid.map(|side| side as u32));
    let in_depth = deep.iter().map(|&(deep, weight)| ([deep, 0, 0], weight)).collect::<Vec<_>>();
    let in_slices =
        passes.iter().map(|taps| taps.iter().map(|&(down, right, weight)| ([0, down, right], weight)).collect());
    for taps in in_slices.chain([in_depth]) {
        let entry =
            |&(offsets, weight): &([isize; 3], f32)| offsets.map(|by| (sign * by) as f32).into_iter().chain([weight]);
        let (table, extra) = (stages.constants(taps.iter().flat_map(entry)), [taps.len() as u32, depth, 0, 0]);
        let op = Op { source, destination: other(source), table, height, width, extra, ..Op::default() };
        let extent = Extent::PerChain(stages.grid.iter().product());
        stages.push(&stages.source(shaders!("forward/blur")), "convolve_volume", extent, op);
        source = op.destination;
    }
    source
}
