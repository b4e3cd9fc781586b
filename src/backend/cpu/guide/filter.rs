//! The mean of many members' Wiener estimates. `shaders/guide/filter.wgsl` is the twin.

use std::sync::{Mutex, OnceLock, PoisonError};

use rayon::prelude::*;

use super::neighbours::Stencil;
use crate::backend::cpu::basis::{GridBasis, Transformer};
use crate::model::basis::functions::Neighbours;
use crate::model::basis::tile::{MAX_LEVELS, SLOTS};
use crate::model::grid::reflect;
use crate::model::guide::{self, BORROWED, CHROMA_THRESHOLD, Filter, FilterInput, LEAST_VARIANCE, Member};
use crate::model::space::Space;
use crate::numerics::simd::*;

pub(crate) fn apply(level: Level, filter: &Filter, input: FilterInput) -> Vec<f32> {
    let sum = Mutex::new(vec![0.0; input.guide.len()]);
    // One member after another, so that each pixel is summed in the same order every time.
    for members in filter.members.chunk_by(|a, b| a.block == b.block) {
        let Tables { basis, roughness, stencil } = Tables::of(&members[0], &input.space);
        let noises = filter.noise_shares(&members[0], &input.space).into_iter().map(|share| share * filter.noise);
        let noises: Vec<f32> = noises.collect();
        let factors: Vec<f32> =
            roughness.iter().map(|roughness| (roughness + filter.axial_roughness).powf(filter.exponent)).collect();
        let threshold = |(noise, factor): (&f32, &f32)| filter.threshold * noise * factor;
        let thresholds = noises.iter().zip(factors.iter().cycle()).map(threshold).collect();
        let levels = Levels { noises, thresholds };
        let stencil = (filter.near > 0.0).then_some(stencil);
        let worker = || Worker::new(level, filter, input, basis.transformer(), &levels, stencil);
        for member in members {
            let [rows, columns] = member.tiles(&input.space);
            (0..rows * columns).into_par_iter().with_min_len(4).for_each_init(worker, |worker, tile| {
                let window = Window::new(&input, member, [tile / columns, tile % columns]);
                let pixels = worker.estimate(&window);
                window.add(pixels, &mut sum.lock().unwrap_or_else(PoisonError::into_inner));
            });
        }
    }
    let mut mean = sum.into_inner().unwrap_or_else(PoisonError::into_inner);
    mean.iter_mut().for_each(|sum| *sum /= filter.members.len() as f32);
    mean
}

/// What depends on a member's basis alone. A volume asks for it at every slice.
struct Tables {
    basis: GridBasis,
    roughness: Vec<f32>,
    stencil: Stencil,
}

impl Tables {
    fn of(member: &Member, space: &Space) -> &'static Self {
        const BLOCKS: usize = MAX_LEVELS as usize + 1;
        static KNOWN: [[OnceLock<Tables>; BLOCKS]; 2] = [const { [const { OnceLock::new() }; BLOCKS] }; 2];
        let sides = guide::tile_sides(space);
        KNOWN[usize::from(sides[1] == 1)][member.block.ilog2() as usize].get_or_init(|| {
            let (roughness, neighbours): (Vec<f32>, Vec<Neighbours>) = member.coefficients(space).into_iter().unzip();
            Self {
                basis: GridBasis::new(member.basis(), sides),
                roughness,
                stencil: Stencil::new(&neighbours, sides[2]),
            }
        })
    }
}

/// For each coefficient of each channel of a tile.
struct Levels {
    noises: Vec<f32>,
    thresholds: Vec<f32>,
}

/// Where a tile lies in the image.
struct Window {
    corner: [isize; 2],
    /// Of the tile, and of the image.
    tile: [usize; 2],
    image: [usize; 2],
    plane: usize,
}

impl Window {
    fn new(input: &FilterInput, member: &Member, place: [usize; 2]) -> Self {
        let ([_, tile @ ..], [_, image @ ..]) = (guide::tile_sides(&input.space), input.space.sides);
        let corner = [0, 1].map(|axis| (place[axis] * tile[axis]) as isize - member.shift[axis] as isize);
        Self { corner, tile, image, plane: guide::plane(&input.space) }
    }

    /// Calls `visit` with the start in the tile and in the image, and the length, of each row that they share.
    fn for_each_row(&self, channels: usize, mut visit: impl FnMut(usize, usize, usize)) {
        let [rows, columns] = [0, 1].map(|axis| {
            self.corner[axis].max(0)..(self.corner[axis] + self.tile[axis] as isize).min(self.image[axis] as isize)
        });
        for (channel, y) in (0..channels).flat_map(|channel| rows.clone().map(move |y| (channel, y))) {
            let in_tile = (y - self.corner[0]) as usize * self.tile[1] + (columns.start - self.corner[1]) as usize;
            let in_image = y as usize * self.image[1] + columns.start as usize;
            visit(channel * SLOTS + in_tile, channel * self.plane + in_image, columns.len());
        }
    }

    /// With zeros beyond the image.
    fn read(&self, image: &[f32], tile: &mut [f32]) {
        tile.fill(0.0);
        self.for_each_row(tile.len() / SLOTS, |to, from, len| {
            tile[to..to + len].copy_from_slice(&image[from..from + len])
        });
    }

    fn read_mirrored(&self, image: &[f32], tile: &mut [f32]) {
        let is_inside =
            |axis: usize| self.corner[axis] >= 0 && self.corner[axis] as usize + self.tile[axis] <= self.image[axis];
        if is_inside(0) && is_inside(1) {
            return self.read(image, tile);
        }
        let along = |axis: usize, at: usize| reflect(self.corner[axis] + at as isize, self.image[axis]);
        let columns: Vec<usize> = (0..self.tile[1]).map(|x| along(1, x)).collect();
        for (row, values) in tile.chunks_mut(self.tile[1]).enumerate() {
            let line = &image[row / self.tile[0] * self.plane + along(0, row % self.tile[0]) * self.image[1]..];
            values.iter_mut().zip(&columns).for_each(|(value, &x)| *value = line[x]);
        }
    }

    fn add(&self, tile: &[f32], image: &mut [f32]) {
        self.for_each_row(tile.len() / SLOTS, |from, to, len| {
            image[to..to + len].iter_mut().zip(&tile[from..]).for_each(|(sum, value)| *sum += value);
        });
    }
}

/// The working memory for one tile.
struct Worker<'a> {
    level: Level,
    filter: &'a Filter,
    input: FilterInput<'a>,
    basis: Transformer<'a>,
    levels: &'a Levels,
    /// If the neighbours count.
    stencil: Option<&'a Stencil>,
    squares: Vec<f32>,
    arrays: [Floats; 7],
}

impl<'a> Worker<'a> {
    fn new(
        level: Level,
        filter: &'a Filter,
        input: FilterInput<'a>,
        basis: Transformer<'a>,
        levels: &'a Levels,
        stencil: Option<&'a Stencil>,
    ) -> Self {
        let arrays = std::array::from_fn(|_| Floats::zeros(input.space.channels * SLOTS));
        Self { level, filter, input, basis, levels, stencil, squares: Vec::new(), arrays }
    }

    /// The pixels of the estimate.
    fn estimate(&mut self, window: &Window) -> &[f32] {
        let Self { level, filter, input, basis, .. } = self;
        let (level, channels) = (*level, input.space.channels);
        let [pixels, values, weights, gains, x, ahead, gradient] = &mut self.arrays;
        window.read_mirrored(input.guide, pixels);
        window.read(input.values, values);
        window.read(input.weights, weights);
        // The first residual is that of the guide itself.
        gradient.copy_from_slice(pixels);
        basis.analyse_all(level, channels, gradient, x);
        ahead.copy_from_slice(x);
        match self.stencil {
            Some(stencil) => {
                for (means, x) in gains.lanes_mut().chunks_mut(SLOTS / LANES).zip(x.chunks(SLOTS)) {
                    stencil.apply(level, x, &mut self.squares, means);
                }
            }
            None => gains.fill(0.0),
        }
        dispatch!(level, _simd => find_gains(filter, self.levels, x, gains));

        for step in 0..filter.steps {
            if step > 0 {
                basis.synthesise_all(level, channels, ahead, pixels);
            }
            dispatch!(level, _simd => for ((pixel, value), weight) in pixels.iter_mut().zip(values.iter()).zip(weights.iter()) {
                *pixel = weight * (*pixel - value);
            });
            basis.analyse_all(level, channels, pixels, gradient);
            let momentum = guide::momentum(step);
            dispatch!(level, _simd => for ((x, ahead), (gain, gradient)) in x.iter_mut().zip(ahead.iter_mut()).zip(gains.iter().zip(gradient.iter())) {
                let next = gain * (*ahead - gradient);
                *ahead = next + momentum * (next - *x);
                *x = next;
            });
        }
        basis.synthesise_all(level, channels, x, pixels);
        pixels
    }
}

/// `energies` holds the mean square of the neighbours, and is turned into the Wiener gains.
#[inline(always)]
fn find_gains(filter: &Filter, levels: &Levels, x: &[f32], energies: &mut [f32]) {
    energies.iter_mut().zip(x).for_each(|(energy, x)| *energy = filter.near * *energy + filter.own * x * x);
    let of_channel =
        |channel: usize| levels.thresholds[channel * SLOTS..].iter().zip(&levels.noises[channel * SLOTS..]);
    let (luminance, chromas) = energies.split_at_mut(SLOTS);
    for (channel, chroma) in (1..).zip(chromas.chunks_exact_mut(SLOTS)) {
        for ((energy, luminance), (threshold, &noise)) in chroma.iter_mut().zip(&*luminance).zip(of_channel(channel)) {
            *energy = gain(*energy + BORROWED * luminance, CHROMA_THRESHOLD * threshold, noise);
        }
    }
    for (energy, (&threshold, &noise)) in luminance.iter_mut().zip(of_channel(0)) {
        *energy = gain(*energy, threshold, noise);
    }
}

#[inline(always)]
fn gain(energy: f32, threshold: f32, noise: f32) -> f32 {
    // The bounds keep the ratio and its power within single precision.
    let ratio = (threshold / energy.max(1e-12)).min(1e4);
    let variance = energy / (1.0 + (ratio * ratio) * (ratio * ratio)) + LEAST_VARIANCE * noise;
    variance / (variance + noise)
}
