//! The functions of a basis: where each lies, what it looks like, and which are its neighbours.
//!
//! They are named by their *place*: the pixel that would hold their coefficient after a transform in place. Each is the
//! product of one profile down and one across.

use super::cosine::Cosines;
use super::wavelet::{Family, Pyramid};

/// The functions of one basis on a grid. A grid of one row is a signal.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Functions {
    pub cosines: Cosines,
    /// Of the pyramid.
    pub wavelet: Family,
    pub height: usize,
    pub width: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Function {
    /// Its numbers among the [`Functions::profiles`], down and across.
    pub profiles: [usize; 2],
    /// It belongs to a box of `2^box_level` pixels a side.
    pub box_level: u32,
    /// The wavelet level of about its frequency, from 1 for the finest. `None` for the approximation.
    pub level: Option<u32>,
    /// At that level: 1 if it varies across, 2 if down, and 3 if both.
    pub orientation: usize,
}

/// The functions around one, itself included: cosines of the next frequencies, or wavelets at the next positions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Neighbours {
    /// The distance between their places.
    pub stride: usize,
    /// Bit `3 (dy + 1) + dx + 1` is set if there is one at the offset `(dy, dx)`.
    pub present: u16,
}

impl Functions {
    #[inline(always)]
    pub fn at(&self, y: usize, x: usize) -> Function {
        let Cosines { block, levels } = self.cosines;
        let frequencies = [y & (block - 1), x & (block - 1)];
        let mut function = if frequencies == [0, 0] {
            let box_level = ((y | x).trailing_zeros() + 1).min(levels);
            let is_detail = (y | x).trailing_zeros() < levels;
            let [down, across] = [y, x].map(|at| if is_detail { (at >> (box_level - 1)) & 1 } else { 0 });
            let profiles = [down, across].map(|is_high| 1 + block + 2 * box_level as usize + is_high);
            Function { profiles, box_level, level: is_detail.then_some(box_level), orientation: 2 * down + across }
        } else {
            let octave = frequencies[0].max(frequencies[1]).ilog2();
            let [down, across] = frequencies.map(|frequency| frequency >> octave);
            let box_level = block.ilog2();
            Function {
                profiles: frequencies.map(|k| 1 + k),
                box_level,
                level: Some(box_level - octave),
                orientation: 2 * down + across,
            }
        };
        if self.height == 1 {
            function.profiles[0] = 0;
        }
        function
    }

    /// The band at each place, numbered as those of a wavelet are.
    pub fn bands(&self) -> Vec<u8> {
        let orientations = if self.height == 1 { 1 } else { 3 };
        let band = |Function { level, orientation, .. }| {
            level.map_or(0, |level| orientations * (self.cosines.levels - level) as usize + orientation) as u8
        };
        (0..self.height * self.width).map(|place| band(self.at(place / self.width, place % self.width))).collect()
    }

    /// Each of norm 1: that down a signal, then the cosines, then the low-pass and the high-pass one of each level.
    pub fn profiles(&self) -> Vec<Vec<f64>> {
        let mut profiles = vec![vec![1.0]];
        profiles.extend(self.cosines.matrix().chunks(self.cosines.block).map(Vec::from));
        profiles.extend([vec![1.0], vec![1.0]]);
        let filters = Pyramid { wavelet: self.wavelet, levels: 1 }.filters();
        for level in 0..self.cosines.levels {
            let finer = profiles[profiles.len() - 2].clone();
            for filter in &filters {
                let mut profile = vec![0.0; finer.len() + ((filter.len() - 1) << level)];
                for (k, &tap) in filter.iter().enumerate() {
                    profile[k << level..]
                        .iter_mut()
                        .zip(&finer)
                        .for_each(|(sum, value)| *sum += f64::from(tap) * value);
                }
                profiles.push(profile);
            }
        }
        profiles
    }

    /// For each profile, the sum of its squared differences. That of a function is the sum of its two.
    pub fn roughness(&self) -> Vec<f32> {
        let of = |profile: &Vec<f64>| 2.0 - 2.0 * profile.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>() as f32;
        std::iter::once(0.0).chain(self.profiles()[1..].iter().map(of)).collect()
    }

    pub fn neighbours(&self, y: usize, x: usize) -> Neighbours {
        let block = self.cosines.block;
        let function = self.at(y, x);
        let is_cosine = (y | x) & (block - 1) != 0;
        let stride = if is_cosine { 1 } else { 1 << function.box_level };
        let is_neighbour = |(there_y, there_x): (usize, usize)| match function.level {
            _ if there_y >= self.height || there_x >= self.width => false,
            Some(_) if is_cosine => (there_y ^ y) | (there_x ^ x) < block && (there_y | there_x) & (block - 1) != 0,
            Some(_) => true,
            None => (there_y, there_x) == (y, x),
        };
        let place =
            |bit: usize| ((y + bit / 3 * stride).wrapping_sub(stride), (x + bit % 3 * stride).wrapping_sub(stride));
        Neighbours { stride, present: (0..9).map(|bit| u16::from(is_neighbour(place(bit))) << bit).sum() }
    }
}

impl Neighbours {
    /// The offset of each from its own place, and its weight in their mean: (½, 1, ½) along each axis, up to a factor.
    pub fn weights(self, width: usize) -> impl Iterator<Item = (isize, f32)> {
        const WEIGHTS: [f32; 9] = [1.0, 2.0, 1.0, 2.0, 4.0, 2.0, 1.0, 2.0, 1.0];
        let from_corner = move |bit: usize| ((bit / 3 * width + bit % 3) * self.stride) as isize;
        let bits = (0..9).filter(move |bit| self.present >> bit & 1 == 1);
        bits.map(move |bit| (from_corner(bit) - from_corner(4), WEIGHTS[bit]))
    }

    /// The weighted mean of the squares of `values` round `place`.
    pub fn mean_square(self, values: &[f32], place: usize, width: usize) -> f32 {
        let (mut sum, mut total) = (0.0, 0.0);
        for (offset, weight) in self.weights(width) {
            let value = values[place.wrapping_add_signed(offset)];
            sum += weight * value * value;
            total += weight;
        }
        sum / total
    }
}
