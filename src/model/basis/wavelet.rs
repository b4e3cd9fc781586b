//! Periodised orthonormal wavelets, equal to PyWavelets' in phase too.
//!
//! On a whole grid, coefficients are stored band after band: the approximation, then from the coarsest level to the
//! finest its vertical, horizontal and diagonal details. A signal has one band of details a level.

use crate::model::space::PerAxis;

/// The wavelets, by their filters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Family {
    Haar,
    Db2,
    Db4,
    Sym4,
}

/// The reconstruction low-pass filter.
pub(crate) fn low_pass(wavelet: Family) -> &'static [f64] {
    match wavelet {
        Family::Haar => &[std::f64::consts::FRAC_1_SQRT_2; 2],
        Family::Db2 => &[0.482962913145, 0.836516303738, 0.224143868042, -0.129409522551],
        Family::Db4 => &[
            0.230377813309,
            0.714846570553,
            0.630880767930,
            -0.027983769417,
            -0.187034811719,
            0.030841381836,
            0.032883011667,
            -0.010597401785,
        ],
        Family::Sym4 => &[
            0.032223100604,
            -0.012603967262,
            -0.099219543577,
            0.297857795605,
            0.803738751806,
            0.497618667632,
            -0.029635527646,
            -0.075765714789,
        ],
    }
}

/// A wavelet transform of so many levels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pyramid {
    pub wavelet: Family,
    pub levels: u32,
}

impl Pyramid {
    pub fn taps(&self) -> usize {
        low_pass(self.wavelet).len()
    }

    /// The low-pass and the high-pass filter.
    pub fn filters(&self) -> [Vec<f32>; 2] {
        let low: Vec<f32> = low_pass(self.wavelet).iter().map(|&tap| tap as f32).collect();
        let high = low.iter().rev().enumerate().map(|(k, &tap)| if k % 2 == 0 { tap } else { -tap }).collect();
        [low, high]
    }

    /// The [place](super::functions) of each coefficient of a whole grid.
    pub fn places_on(&self, height: usize, width: usize) -> Vec<u32> {
        let band = |level: u32, down: usize, across: usize| {
            let (rows, columns) = ((height >> level).max(1), width >> level);
            let offset = ((down * width + across) << level) / 2;
            (0..rows * columns).map(move |at| (((at / columns * width + at % columns) << level) + offset) as u32)
        };
        let mut places: Vec<u32> = band(self.levels, 0, 0).collect();
        for level in (1..=self.levels).rev() {
            (1..if height == 1 { 2 } else { 4 })
                .for_each(|orientation| places.extend(band(level, orientation / 2, orientation % 2)));
        }
        places
    }

    /// The band of each coefficient of a whole grid.
    pub fn bands_on(&self, sides: PerAxis) -> Vec<u8> {
        let size = |level: u32| sides.iter().map(|side| (side >> level).max(1)).product::<usize>();
        let mut bands = vec![0; size(self.levels)];
        let mut band = 0;
        for level in (1..=self.levels).rev() {
            while bands.len() < size(level - 1) {
                band += 1;
                bands.extend(std::iter::repeat_n(band, size(level)));
            }
        }
        bands
    }
}
