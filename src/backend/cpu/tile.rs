//! The gradient of one tile, fused: synthesis, residual and analysis in one pass. `shaders/tile.wgsl` is the twin.

use super::basis::colour::rotate;
use super::basis::haar::butterfly;
use super::noise::WithLoss;
use super::noise::derivative::Derivative;
use crate::backend::patch::Signals;
use crate::model::basis::colour::{FROM_RGB, TO_RGB};
use crate::model::basis::tile::{SLOTS, STRIDES, level_of};
use crate::numerics::simd::*;

#[derive(Clone, Debug)]
pub(crate) struct Tile {
    levels: u32,
    /// The first slot and the stride of each butterfly, finest first.
    butterflies: Vec<(usize, usize)>,
    /// The columns of the matrices for levels 4 and 5.
    top_analysis: [Lanes; LANES],
    top_synthesis: [Lanes; LANES],
}

pub(crate) struct TileGradient<'a> {
    pub tile: &'a Tile,
    pub level: Level,
    pub signals: Signals<'a>,
}

impl WithLoss for TileGradient<'_> {
    fn run(self, loss: impl Derivative) {
        let Self { tile, level, signals } = self;
        if signals.data.channels == 1 {
            dispatch!(level, simd => tile.gradient::<_, 1>(simd, loss, signals))
        } else {
            dispatch!(level, simd => tile.gradient::<_, 3>(simd, loss, signals))
        }
    }
}

impl Tile {
    pub fn new(levels: u32) -> Self {
        let starts = |level| (0..SLOTS).filter(move |&slot| level_of(slot, levels).is_none_or(|own| own > level));
        let butterflies: Vec<_> =
            (0..levels as usize).flat_map(|l| starts(l).map(move |slot| (slot, STRIDES[l]))).collect();
        let top_analysis: [Lanes; LANES] = std::array::from_fn(|lane| {
            let mut column = Lanes::default();
            column.0[lane] = 1.0;
            apply(butterflies.iter().filter(|(_, stride)| *stride < LANES), &mut column.0, butterfly);
            column
        });
        let top_synthesis = std::array::from_fn(|i| Lanes(std::array::from_fn(|j| top_analysis[j].0[i])));
        Self { levels, butterflies, top_analysis, top_synthesis }
    }

    /// Turns pixels into coefficients, for set-up.
    pub fn analyse(&self, values: &mut [f32]) {
        apply(self.butterflies.iter(), values, butterfly);
    }

    /// Replaces each slot by the sum over the pixels of its coefficient.
    pub fn sum_supports(&self, values: &mut [f32]) {
        apply(self.butterflies.iter(), values, |[a, b, c, d]| [a + b + c + d; 4]);
    }

    /// Over `C` channels.
    #[inline(always)]
    fn gradient<S: Simd, const C: usize>(&self, simd: S, loss: impl Derivative, signals: Signals) {
        let Signals { data, x, pixels, gradient, jitter } = signals;
        let [x, values, weights] = [x, &data.values, &data.weights].map(|floats| &floats.lanes()[..C * VECTORS]);
        let (pixels, gradient) = (&mut pixels.lanes_mut()[..C * VECTORS], &mut gradient.lanes_mut()[..C * VECTORS]);
        let (zero, centre) = (splat(simd, 0.0), data.centre.as_ref().map(|centre| &centre.lanes()[..C * VECTORS]));
        let mut coarse = [[zero; 16]; C];
        for (channel, coarse) in coarse.iter_mut().enumerate() {
            for (chunk, value) in coarse.iter_mut().enumerate() {
                *value = x[channel * VECTORS + 4 * chunk].get(simd);
            }
            self.top(&self.top_synthesis, &mut coarse[0]);
            self.level(3, coarse);
            self.level(2, coarse);
        }
        for chunk in 0..16 {
            let mut quads = [[zero; 4]; C];
            for (channel, quad) in quads.iter_mut().enumerate() {
                let x = &x[channel * VECTORS + 4 * chunk..][..4];
                *quad = butterfly([coarse[channel][chunk], x[1].get(simd), x[2].get(simd), x[3].get(simd)]);
            }
            rotate_quads(&TO_RGB, &mut quads);
            for (channel, quad) in quads.iter_mut().enumerate() {
                for (k, value) in quad.iter_mut().enumerate() {
                    let at = channel * VECTORS + 4 * chunk + k;
                    if let Some(centre) = centre {
                        *value += centre[at].get(simd);
                    }
                    pixels[at].set(*value);
                    *value = loss.residual(*value, &values[at], &weights[at], jitter.map(|noise| &noise.lanes()[at]));
                }
            }
            rotate_quads(&FROM_RGB, &mut quads);
            for (channel, quad) in quads.into_iter().enumerate() {
                let quad = butterfly(quad);
                coarse[channel][chunk] = quad[0];
                for k in 1..4 {
                    gradient[channel * VECTORS + 4 * chunk + k].set(quad[k]);
                }
            }
        }
        for (channel, coarse) in coarse.iter_mut().enumerate() {
            self.level(2, coarse);
            self.level(3, coarse);
            self.top(&self.top_analysis, &mut coarse[0]);
            for (chunk, value) in coarse.iter().enumerate() {
                gradient[channel * VECTORS + 4 * chunk].set(*value);
            }
        }
    }

    /// Level 2 or 3, in either direction: a butterfly is its own inverse.
    #[inline(always)]
    fn level<S: Simd>(&self, level: u32, v: &mut [Vector<S>; 16]) {
        if level <= self.levels {
            let s = STRIDES[level as usize - 1] / CHUNK;
            for i in 0..s {
                [v[i], v[i + s], v[i + 2 * s], v[i + 3 * s]] = butterfly([v[i], v[i + s], v[i + 2 * s], v[i + 3 * s]]);
            }
        }
    }

    #[inline(always)]
    fn top<S: Simd>(&self, columns: &[Lanes; LANES], vector: &mut Vector<S>) {
        let (simd, values) = (vector.simd, vector.to_array());
        let mut sums = [splat(simd, 0.0); 4];
        for lane in 0..LANES {
            sums[lane % 4] = columns[lane].get(simd).mul_add(values[lane], sums[lane % 4]);
        }
        *vector = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
}

const VECTORS: usize = SLOTS / LANES;

fn apply<'a>(butterflies: impl Iterator<Item = &'a (usize, usize)>, v: &mut [f32], mix: impl Fn([f32; 4]) -> [f32; 4]) {
    for &(i, s) in butterflies {
        [v[i], v[i + s], v[i + 2 * s], v[i + 3 * s]] = mix([v[i], v[i + s], v[i + 2 * s], v[i + 3 * s]]);
    }
}

#[inline(always)]
fn rotate_quads<S: Simd>(matrix: &[[f32; 3]; 3], quads: &mut [[Vector<S>; 4]]) {
    if let [a, b, c] = quads {
        for k in 0..4 {
            [a[k], b[k], c[k]] = rotate(matrix, [a[k], b[k], c[k]]);
        }
    }
}
