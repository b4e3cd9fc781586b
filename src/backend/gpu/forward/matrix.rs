//! A dense matrix, one dispatch a product.

use crate::backend::gpu::dispatch::Extent;
use crate::backend::gpu::kernels::{Source, shaders};
use crate::backend::gpu::layout::{Op, PIXELS, SPARE};
use crate::backend::gpu::noise;
use crate::backend::gpu::stages::Stages;
use crate::model::forward::matrix::Matrix;
use crate::model::regression::Standardisation;

/// Terms that one dispatch sums over, which keeps its loop short.
const SLICE: usize = 4096;

/// A plane of `work`, with the distance from one chain to the next in it.
#[derive(Clone, Copy)]
struct Vectors {
    plane: u32,
    stride: usize,
}

pub(super) fn pixel_gradient(stages: &mut Stages, matrix: &Matrix, pixels: u32, destination: u32) {
    let Matrix { rows, columns, .. } = *matrix;
    let of_unknown = |plane: u32| Vectors { plane, stride: stages.slots };
    let [pixels, gradient, white] = [pixels, destination, SPARE[1]].map(of_unknown);
    let residuals = Vectors { plane: SPARE[1], stride: stages.data_slots };
    let by_row: Vec<f32> = (0..rows * columns).map(|at| matrix.at(at / columns, at % columns)).collect();

    multiply(stages, &matrix.entries, rows, [pixels, residuals], false);
    noise::take_residuals(stages, residuals.plane, residuals.plane);
    multiply(stages, &by_row, columns, [residuals, gradient], false);
    if stages.jitter {
        noise::draw_jitter(stages, 0, white.plane);
        multiply(stages, &matrix.noise_root, columns, [white, gradient], true);
    }
}

/// Takes the standard coefficients of a regression in plane `pixels` to the user's. Returns the plane to record.
pub(in crate::backend::gpu) fn unstandardise(
    stages: &mut Stages,
    standardisation: &Standardisation,
    pixels: u32,
) -> u32 {
    let (slots, factors) = (stages.slots, &standardisation.factors);
    let table = stages.constants(factors.iter().map(|&factor| factor as f32).chain(std::iter::repeat(1.0)).take(slots));
    // Without an intercept, no slot has this number.
    let mut intercept_slot = slots;
    if let Some(intercept) = &standardisation.intercept {
        stages.constants(intercept.shares.iter().chain([&intercept.shift]).map(|&term| term as f32));
        intercept_slot = intercept.column;
    }
    let op = Op {
        source: pixels,
        destination: PIXELS,
        table,
        height: factors.len() as u32,
        width: slots as u32,
        extra: [intercept_slot as u32, 0, 0, 0],
        ..Op::default()
    };
    stages.push(&Source::new(false).with(shaders!("forward/matrix")), "unstandardise", Extent::PerChain(slots), op);
    PIXELS
}

/// `to = Σ from[i] · line i`, for `lines` of `width` entries. If it `adds`, what `to` held is kept.
fn multiply(stages: &mut Stages, lines: &[f32], width: usize, [from, to]: [Vectors; 2], adds: bool) {
    let source = Source::new(false).with(shaders!("forward/matrix"));
    for (slice, lines) in lines.chunks(SLICE * width).enumerate() {
        let op = Op {
            source: from.plane,
            destination: to.plane,
            table: stages.constants(lines.iter().copied()),
            height: (lines.len() / width) as u32,
            width: width as u32,
            extra: [from.stride as u32, to.stride as u32, (adds || slice > 0).into(), (slice * SLICE) as u32],
            ..Op::default()
        };
        stages.push(&source, "multiply", Extent::PerChain(width), op);
    }
}
