//! The steps of the guide's fit, from the formulas in `model/guide.rs`.

use super::operator::{convolve, cosines, rotate_colours};
use crate::Psf;
use crate::model::guide::{self, Averaging, Filter, FilterInput};
use crate::model::space::Space;

fn mirror(index: isize, len: usize) -> usize {
    match index {
        ..0 => mirror(-1 - index, len),
        _ if index as usize >= len => mirror(2 * len as isize - 1 - index, len),
        _ => index as usize,
    }
}

fn mirrored(space: &Space, channel: usize, y: isize, x: isize) -> usize {
    channel * guide::plane(space) + mirror(y, space.sides[1]) * space.sides[2] + mirror(x, space.sides[2])
}

/// It takes each coefficient's roughness, neighbours and noise from the model, whose own tests check them.
pub fn filter(filter: &Filter, input: FilterInput) -> Vec<f64> {
    let Space { sides: [_, height, width], channels } = input.space;
    let [_, rows, columns] = guide::tile_sides(&input.space);
    let mut mean = vec![0.0; input.guide.len()];
    for member in &filter.members {
        let described = member.coefficients(&input.space);
        let shares = filter.noise_shares(member, &input.space);
        let transform = |values: &[f64], to_pixels: bool| {
            let planes =
                values.chunks(1024).flat_map(|plane| cosines(member.block, (rows, columns), 5, plane, to_pixels));
            rotate_colours(planes.collect(), channels, to_pixels)
        };
        let starts = |shift: usize, len: usize, side: usize| (-(shift as isize)..len as isize).step_by(side);
        for (top, left) in starts(member.shift[0], height, rows)
            .flat_map(|y| starts(member.shift[1], width, columns).map(move |x| (y, x)))
        {
            let place = |slot: usize| (top + (slot % 1024 / columns) as isize, left + (slot % columns) as isize);
            let is_inside = |slot: usize| {
                (0..height as isize).contains(&place(slot).0) && (0..width as isize).contains(&place(slot).1)
            };
            let at = |slot: usize| mirrored(&input.space, slot / 1024, place(slot).0, place(slot).1);
            let slots = || 0..channels * 1024;

            let start = transform(&slots().map(|slot| input.guide[at(slot)].into()).collect::<Vec<f64>>(), false);
            let single: Vec<f32> = start.iter().map(|&c| c as f32).collect();
            let energy = |slot: usize| {
                let near = described[slot % 1024].1.mean_square(&single[slot / 1024 * 1024..], slot % 1024, columns);
                f64::from(filter.own) * start[slot].powi(2) + f64::from(filter.near * near)
            };
            let gain = |slot: usize| {
                let noise = f64::from(filter.noise * shares[slot]);
                let (energy, harder) =
                    if slot < 1024 { (energy(slot), 1.0) } else { (energy(slot) + 0.01 * energy(slot % 1024), 1.5) };
                let threshold =
                    harder * noise * f64::from(filter.threshold * described[slot % 1024].0.powf(filter.exponent));
                let variance = energy / (1.0 + (threshold / energy.max(1e-30)).powi(4)) + 0.001 * noise;
                variance / (variance + noise)
            };
            let gains: Vec<f64> = slots().map(gain).collect();
            let (mut x, mut ahead) = (start.clone(), start.clone());
            for step in (0..filter.steps).map(f64::from) {
                let pixels = transform(&ahead, true);
                let weight = |slot: usize| if is_inside(slot) { f64::from(input.weights[at(slot)]) } else { 0.0 };
                let residual: Vec<f64> =
                    slots().map(|slot| weight(slot) * (pixels[slot] - f64::from(input.values[at(slot)]))).collect();
                let gradient = transform(&residual, false);
                let next: Vec<f64> = slots().map(|slot| gains[slot] * (ahead[slot] - gradient[slot])).collect();
                ahead = slots().map(|slot| next[slot] + (step + 1.0) / (step + 4.0) * (next[slot] - x[slot])).collect();
                x = next;
            }
            let pixels = transform(&x, true);
            slots()
                .filter(|&slot| is_inside(slot))
                .for_each(|slot| mean[at(slot)] += pixels[slot] / filter.members.len() as f64);
        }
    }
    mean
}

pub fn average(Averaging { space, guide, values, sharpness }: Averaging) -> Vec<f64> {
    let square = |reach: isize| (-reach..=reach).flat_map(move |y| (-reach..=reach).map(move |x| (y, x)));
    let mut means = vec![0.0; guide.len()];
    for (y, x) in (0..space.sides[1] as isize).flat_map(|y| (0..space.sides[2] as isize).map(move |x| (y, x))) {
        let weight = |(dy, dx): (isize, isize)| {
            let difference = |c, (i, j)| {
                guide[mirrored(&space, c, y + i, x + j)] - guide[mirrored(&space, c, y + dy + i, x + dx + j)]
            };
            let squares =
                (0..space.channels).flat_map(|c| square(1).map(move |at| f64::from(difference(c, at)).powi(2)));
            (-f64::from(sharpness) * squares.sum::<f64>() / (9 * space.channels) as f64).exp()
        };
        let weights: Vec<f64> = square(5).map(weight).collect();
        for c in 0..space.channels {
            let terms = square(5)
                .zip(&weights)
                .map(|((dy, dx), weight)| weight * f64::from(values[mirrored(&space, c, y + dy, x + dx)]));
            means[mirrored(&space, c, y, x)] = terms.sum::<f64>() / weights.iter().sum::<f64>();
        }
    }
    means
}

/// The gradient in `moves` of what a data step minimises, for one channel under a blur.
pub fn data_step_gradient(
    psf: &Psf,
    grid: (usize, usize),
    [image, moves, values, weights]: [&[f32]; 4],
    stiffness: f32,
) -> Vec<f64> {
    let moved: Vec<f64> = image.iter().zip(moves).map(|(&pixel, &moved)| f64::from(pixel) + f64::from(moved)).collect();
    let predicted = convolve(psf, grid, &moved, false);
    let residual: Vec<f64> =
        (0..moved.len()).map(|at| f64::from(weights[at]) * (predicted[at] - f64::from(values[at]))).collect();
    convolve(psf, grid, &residual, true)
        .iter()
        .zip(moves)
        .map(|(pull, &moved)| pull + f64::from(stiffness * moved))
        .collect()
}
