//! Moves an image towards its data. `shaders/guide/data_step.wgsl` is the twin.

use crate::backend::cpu::forward::operands::Operands;
use crate::backend::lowered::Lowered;
use crate::backend::patch::PatchData;
use crate::model::guide::{self, DataStep};
use crate::model::noise::Noise;
use crate::numerics::simd::*;

pub(crate) fn apply(level: Level, lowered: &Lowered, data: &PatchData, step: DataStep) -> Vec<f32> {
    let lipschitz = lowered.target.lipschitz() as f32;
    let Noise { loss, bounds, .. } = lowered.target.noise;
    let mut operator = lowered.operator.worker();
    let mut pixels = Floats::from_slice(step.image);
    let mut gradient = Floats::zeros(pixels.len());
    let mut moves = vec![0.0; pixels.len()];
    for index in 0..step.steps {
        operator
            .evaluate(Operands { level, loss, bounds, data, pixels: &pixels, jitter: None, term: None }, &mut gradient);
        let momentum = guide::momentum(index);
        let slots = pixels.iter_mut().zip(&mut moves).zip(step.image.iter().zip(gradient.iter()));
        dispatch!(level, _simd => for ((pixel, last), (start, gradient)) in slots {
            let next = (lipschitz * (*pixel - start) - gradient) / (lipschitz + step.stiffness);
            *pixel = start + next + momentum * (next - *last);
            *last = next;
        });
    }
    moves
}
