//! The orthonormal bases in which an unknown is sparse.

pub(crate) mod axial;
pub(crate) mod colour;
pub(crate) mod cosine;
pub(crate) mod functions;
pub(crate) mod tile;
pub(crate) mod wavelet;

use cosine::Cosines;
use functions::Functions;
use wavelet::{Family, Pyramid};

use super::space::PerAxis;
use crate::Wavelet;

/// An orthonormal transform of one channel of one slice. [`colour`] comes on top for three channels, and [`axial`] in a volume.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Basis {
    /// The values themselves, as in a regression.
    Identity,
    Wavelet(Pyramid),
    Cosine(Cosines),
}

impl Basis {
    /// With at least the levels that its blocks stand for.
    pub fn named(name: Wavelet, levels: u32) -> Self {
        let wavelet = |wavelet| Self::Wavelet(Pyramid { wavelet, levels });
        let cosine = |block: usize| Self::Cosine(Cosines { block, levels: levels.max(block.ilog2()) });
        match name {
            Wavelet::Haar => wavelet(Family::Haar),
            Wavelet::Db2 => wavelet(Family::Db2),
            Wavelet::Db4 => wavelet(Family::Db4),
            Wavelet::Sym4 => wavelet(Family::Sym4),
            Wavelet::Dct4 => cosine(4),
            Wavelet::Dct8 => cosine(8),
            Wavelet::Dct16 => cosine(16),
            Wavelet::Dct32 => cosine(32),
        }
    }

    /// The same functions with their coefficients in place, as the slices of a volume need them.
    pub fn in_place(self) -> Self {
        match self {
            Self::Wavelet(Pyramid { wavelet: Family::Haar, levels: levels @ 1.. }) => {
                Self::Cosine(Cosines { block: 1, levels })
            }
            Self::Identity | Self::Wavelet(_) | Self::Cosine(_) => self,
        }
    }

    pub fn levels(&self) -> u32 {
        match self {
            Self::Identity => 0,
            Self::Wavelet(pyramid) => pyramid.levels,
            Self::Cosine(cosines) => cosines.levels,
        }
    }

    /// Each side of the grid must be a multiple of this.
    pub fn block(&self) -> usize {
        1 << self.levels()
    }

    /// How far the functions of one block reach into others, in pixels, but for a thousandth of their energy.
    pub fn overlap(&self) -> usize {
        match self {
            Self::Identity | Self::Cosine(_) => 0,
            Self::Wavelet(pyramid) if pyramid.taps() == 2 => 0,
            Self::Wavelet(pyramid) => pyramid.taps() / 2 * self.block(),
        }
    }

    /// About the width of the widest function, in pixels.
    pub fn reach(&self) -> usize {
        match self {
            Self::Identity | Self::Cosine(_) => self.block(),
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
            Self::Cosine(_) => self.functions(sides).bands(),
        }
    }

    pub fn functions(&self, [_, height, width]: PerAxis) -> Functions {
        let (cosines, wavelet) = match *self {
            Self::Identity => (Cosines { block: 1, levels: 0 }, Family::Haar),
            Self::Wavelet(Pyramid { wavelet, levels }) => (Cosines { block: 1, levels }, wavelet),
            Self::Cosine(cosines) => (cosines, Family::Haar),
        };
        Functions { cosines, wavelet, height, width }
    }

    /// Whether a tile of it is laid out in the [order](tile) of the fused Haar kernel, and not row by row.
    pub fn has_tile_order(&self) -> bool {
        match self {
            Self::Wavelet(_) => true,
            Self::Identity | Self::Cosine(_) => false,
        }
    }
}
