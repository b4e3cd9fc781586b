//! How far the scene of a film moves, which outlines that stay in place would take for a change of light.

use std::f32::consts::PI;

use crate::Array;
use crate::model::forward::linear::fourier::Transform;
use crate::model::space::Space;

/// Frames are summed over blocks, down to about this side.
const SIDE: usize = 512;

/// From the `first` frame to an `other`, in pixels: the peak of their correlation.
pub(super) fn distance(first: &Array, other: &Array) -> f64 {
    let space = Space::of_image(first.shape());
    let block = space.sides[1].max(space.sides[2]).div_ceil(SIDE);
    let sides @ [height, width] = [1, 2].map(|axis| space.sides[axis].div_ceil(block));
    let transform = Transform::new(sides);
    let [first, other] = [first, other].map(|frame| {
        let (mut flat, values) = (vec![0.0; height * width], frame.values());
        let mean = values.iter().map(|&own| f64::from(own)).sum::<f64>() / values.len() as f64;
        let size = values.iter().fold(f64::MIN_POSITIVE, |most, &own| most.max((f64::from(own) - mean).abs()));
        for (index, &value) in values.iter().enumerate() {
            let [_, y, x] = space.place(index).map(|at| at / block);
            // The edges of the frame do not move.
            let taper = (PI * (y as f32 + 0.5) / height as f32).sin() * (PI * (x as f32 + 0.5) / width as f32).sin();
            flat[y * width + x] += taper.sqrt() * ((f64::from(value) - mean) / size) as f32;
        }
        transform.of_image(&flat)
    });
    let correlation = transform.to_image(&first.iter().zip(&other).map(|(a, b)| a.conj() * b).collect::<Vec<_>>());
    let peak = (0..correlation.len()).rev().max_by(|&a, &b| correlation[a].total_cmp(&correlation[b])).unwrap_or(0);
    let [down, across] =
        [(peak / width, height), (peak % width, width)].map(|(at, side)| (block * at.min(side - at)) as f64);
    down.hypot(across)
}
