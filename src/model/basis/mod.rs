//! The orthonormal bases in which an unknown is sparse.

pub(crate) mod colour;
pub(crate) mod tile;
pub(crate) mod wavelet;

use wavelet::Pyramid;

use super::space::PerAxis;

/// An orthonormal transform of one channel. [`colour`] comes on top, for three channels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Basis {
    /// The values themselves, as in a regression.
    Identity,
    Wavelet(Pyramid),
}

impl Basis {
    pub fn levels(&self) -> u32 {
        match self {
            Self::Identity => 0,
            Self::Wavelet(pyramid) => pyramid.levels,
        }
    }

    /// Each side of the grid must be a multiple of this.
    pub fn block(&self) -> usize {
        1 << self.levels()
    }

    /// How far the functions of one block reach into others, in pixels, but for a thousandth of their energy.
    pub fn overlap(&self) -> usize {
        match self {
            Self::Identity => 0,
            Self::Wavelet(pyramid) if pyramid.taps() == 2 => 0,
            Self::Wavelet(pyramid) => pyramid.taps() / 2 * self.block(),
        }
    }

    /// About the width of the widest function, in pixels.
    pub fn reach(&self) -> usize {
        match self {
            Self::Identity => 1,
            Self::Wavelet(pyramid) => pyramid.taps().div_ceil(4) * self.block(),
        }
    }

    /// Whether no function of an image's basis leaves its [`tile`].
    pub fn fits_tiles(&self) -> bool {
        self.overlap() == 0 && (1..=tile::MAX_LEVELS).contains(&self.levels())
    }

    /// The band of each coefficient of a whole grid.
    pub fn bands_on(&self, sides: PerAxis) -> Vec<u8> {
        match self {
            Self::Identity => vec![0; sides.iter().product()],
            Self::Wavelet(pyramid) => pyramid.bands_on(sides),
        }
    }
}
