//! The functions of a basis: where each lies, and what it looks like.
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
}
