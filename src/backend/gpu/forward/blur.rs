//! Periodic convolution: a dispatch for each pass of taps, or else by FFT.

use super::fft;
use crate::api::failure::Result;
use crate::backend::gpu::kernels::shaders;
use crate::backend::gpu::layout::{GRADIENT, Op};
use crate::backend::gpu::noise;
use crate::backend::gpu::stages::{Stages, other};
use crate::model::forward::blur::{self, Blur, Tap};

pub(super) fn pixel_gradient(stages: &mut Stages, blur: &Blur, pixels: u32) -> Result<u32> {
    let transfer = || blur::transfer(&blur.psf, blur.height, blur.width);
    let predicted = match &blur.passes {
        Some(passes) => convolve(stages, passes, 1, pixels),
        None => fft::filter(stages, transfer(), pixels, false)?,
    };
    noise::take_residuals(stages, predicted, predicted);
    if stages.jitter {
        // It rides in the imaginary part: `Re((Hᵀ - iS)(r + i noise)) = Hᵀ r + S noise`.
        noise::draw_jitter(stages, 1, GRADIENT);
        let mut gains = transfer();
        gains.iter_mut().for_each(|gain| gain.im = -gain.im - blur.complement(*gain));
        return fft::filter(stages, gains, predicted, true);
    }
    match &blur.passes {
        Some(passes) => Ok(convolve(stages, passes, -1, predicted)),
        None => fft::filter(stages, transfer().iter().map(|gain| gain.conj()).collect(), predicted, false),
    }
}

/// With a `sign` of -1 it is the adjoint. Returns the plane of the result.
fn convolve(stages: &mut Stages, passes: &[Vec<Tap>], sign: isize, mut source: u32) -> u32 {
    for taps in passes {
        let table = stages.constants(
            taps.iter().flat_map(|&(down, right, weight)| [(sign * down) as f32, (sign * right) as f32, weight]),
        );
        let op = Op { source, destination: other(source), table, extra: [taps.len() as u32, 0, 0, 0], ..Op::default() };
        stages.over_grid(&stages.source(shaders!("forward/blur")), "convolve", 0, stages.target.space.channels, op);
        source = op.destination;
    }
    source
}
