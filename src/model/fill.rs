//! A smooth fill of the holes, from which the chains start.

use rayon::prelude::*;

use super::space::{self, PerAxis, Space};

/// Sweeps of averaging at each scale.
const SWEEPS: usize = 6;

/// Replaces the NaN values by a nearly harmonic interpolation. A channel with no data becomes 0.
pub(crate) fn fill_holes(values: &mut [f32], space: &Space) {
    match space.sides {
        [1, height, width] => fill_image(values, height, width, space.channels),
        _ => fill_volume(values, space),
    }
}

fn fill_volume(volume: &mut [f32], space: &Space) {
    let holes: Vec<u32> = (0..volume.len() as u32).filter(|&i| volume[i as usize].is_nan()).collect();
    if holes.is_empty() {
        return;
    }
    let half = Space { sides: space.sides.map(|side| side.div_ceil(2)), channels: 1 };
    let mean_of_cube = |corner: PerAxis| {
        let cube = space::places([0, 1, 2].map(|axis| 2 * corner[axis]..space.sides[axis].min(2 * corner[axis] + 2)));
        let known = cube.map(|place| f64::from(volume[space.index(place)])).filter(|value| !value.is_nan());
        let (sum, count) = known.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
        (sum / count) as f32
    };
    let mut coarse: Vec<f32> = space::places(half.whole().spans).map(mean_of_cube).collect();
    fill_holes(&mut coarse, &half);
    for &hole in &holes {
        volume[hole as usize] = coarse[half.index(space.place(hole as usize).map(|at| at / 2))];
    }
    for &hole in std::iter::repeat_n(&holes, SWEEPS).flatten() {
        let place = space.place(hole as usize);
        let beside = |side: usize| {
            let (mut other, axis) = (place, side / 2);
            other[axis] = (place[axis] + side % 2 * 2).clamp(1, space.sides[axis]) - 1;
            volume[space.index(other)] / 6.0
        };
        volume[hole as usize] = (0..6).map(beside).sum();
    }
}

fn fill_image(image: &mut [f32], height: usize, width: usize, channels: usize) {
    let holes: Vec<u32> = (0..image.len() as u32).filter(|&i| image[i as usize].is_nan()).collect();
    if holes.is_empty() || height * width == 1 {
        holes.iter().for_each(|&hole| image[hole as usize] = 0.0);
        return;
    }
    let at = |y: usize, x: usize, channel: usize| (y.min(height - 1) * width + x.min(width - 1)) * channels + channel;
    let place = |index: usize, width: usize| (index / channels / width, index / channels % width, index % channels);

    let (half_height, half_width) = (height.div_ceil(2), width.div_ceil(2));
    let mut coarse: Vec<f32> = (0..half_height * half_width * channels)
        .map(|index| {
            let (y, x, channel) = place(index, half_width);
            let block = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(dy, dx)| image[at(2 * y + dy, 2 * x + dx, channel)]);
            let known = block.iter().filter(|value| !value.is_nan());
            known.clone().map(|value| value / 4.0).sum::<f32>() * (4.0 / known.count() as f32)
        })
        .collect();
    fill_image(&mut coarse, half_height, half_width, channels);

    for sweep in 0..=SWEEPS {
        for &hole in &holes {
            let (y, x, channel) = place(hole as usize, width);
            image[hole as usize] = if sweep == 0 {
                coarse[(y / 2 * half_width + x / 2) * channels + channel]
            } else {
                let neighbours = [(y.saturating_sub(1), x), (y + 1, x), (y, x.saturating_sub(1)), (y, x + 1)];
                neighbours.iter().map(|&(y, x)| image[at(y, x, channel)] / 4.0).sum()
            };
        }
    }
}

/// Replaces each value of an image without holes by the mean of those within `reach` along every axis.
pub(crate) fn smooth(image: &mut [f32], space: &Space, reach: usize) {
    /// Lines that are summed side by side.
    const TOGETHER: usize = 256;
    for axis in (0..3).rev().filter(|&axis| space.sides[axis] > 1) {
        let (len, stride) = (space.sides[axis], space.channels * space.sides[axis + 1..].iter().product::<usize>());
        image[..space.values()].par_chunks_mut(len * stride).for_each_init(Vec::new, |sums: &mut Vec<f64>, slab| {
            for first in (0..stride).step_by(TOGETHER) {
                let lines = TOGETHER.min(stride - first);
                sums.clear();
                sums.resize((len + 1) * lines, 0.0);
                for at in 0..len {
                    let (before, after) = sums[at * lines..].split_at_mut(lines);
                    for ((after, before), &value) in after.iter_mut().zip(&*before).zip(&slab[at * stride + first..]) {
                        *after = before + f64::from(value);
                    }
                }
                for at in 0..len {
                    let (start, end) = (at.saturating_sub(reach), len.min(at + reach + 1));
                    let ends = sums[end * lines..][..lines].iter().zip(&sums[start * lines..]);
                    for (value, (after, before)) in slab[at * stride + first..].iter_mut().zip(ends) {
                        *value = ((after - before) / (end - start) as f64) as f32;
                    }
                }
            }
        });
    }
}

/// Whether more is missing than a few single pixels.
pub(crate) fn has_holes(image: &[f32], space: &Space) -> bool {
    const SCATTERED_HOLES: f64 = 0.05;
    let missing = image.iter().filter(|value| value.is_nan()).count();
    missing as f64 >= SCATTERED_HOLES * image.len() as f64
        || (missing > 0 && widest_hole(image, space.sides[2], space.channels) > 1)
}

/// The side of the largest square of pixels that are holes in the first channel; for a signal, the longest gap.
pub(crate) fn widest_hole(image: &[f32], width: usize, channels: usize) -> usize {
    let (is_signal, mut widest) = (image.len() == width * channels, 0);
    // The sides of the squares that end at each pixel of the row before.
    let mut sides = vec![0u32; width];
    for row in image.chunks(width * channels) {
        let (mut left, mut corner) = (0, 0);
        for (above, pixel) in sides.iter_mut().zip(row.iter().step_by(channels)) {
            left = if !pixel.is_nan() {
                0
            } else if is_signal {
                left + 1
            } else {
                left.min(*above).min(corner) + 1
            };
            corner = std::mem::replace(above, left);
            widest = widest.max(left);
        }
    }
    widest as usize
}

/// The image with NaN wherever a pixel is further than its `threshold` from the median of its observed neighbourhood.
pub(crate) fn without_outliers(
    image: &[f32],
    width: usize,
    channels: usize,
    threshold: impl Fn(usize) -> f32,
) -> Vec<f32> {
    let (height, mut around) = (image.len() / width / channels, Vec::new());
    let keep = |(index, &value): (usize, &f32)| {
        let (y, x) = (index / channels / width, index / channels % width);
        around.clear();
        for y in y.saturating_sub(1)..height.min(y + 2) {
            let row =
                (x.saturating_sub(1)..width.min(x + 2)).map(|x| image[(y * width + x) * channels + index % channels]);
            around.extend(row.filter(|value| !value.is_nan()));
        }
        around.sort_unstable_by(f32::total_cmp);
        if around.get(around.len() / 2).is_some_and(|median| (value - median).abs() <= threshold(index)) {
            value
        } else {
            f32::NAN
        }
    };
    image.iter().enumerate().map(keep).collect()
}
