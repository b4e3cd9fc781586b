//! The non-local denoiser of the guide, as a description. Each back end has kernels for its two steps.
//!
//! Here a *patch* is a small box of pixels. *Matching* gives each patch of a lattice a group of those nearby that are most
//! like it in a pilot image. *Shrinking* replaces each member by an affine combination of its group: the ridge regression
//! of Herbreteau and Kervrann (NL-Ridge, 2022). With the pilot's patches as the columns of `X`, the values' as those of
//! `Y`, and `r` the roots of the members' weights:
//!
//! ```text
//! M = (I + diag(r) XᵀX diag(r) / v)⁻¹        v = pixels of a patch · variance of the noise
//! P = M - M r rᵀ M / (rᵀ M r)
//! estimate = Y - Y diag(r) P diag(r)⁻¹
//! ```
//!
//! A pixel is the weighted mean of its estimates. A member's weight falls to 0 before it leaves its group, so the
//! result is a continuous function of the pilot.

use super::space::PerAxis;

/// The patches of a group.
pub(crate) const MEMBERS: usize = 16;
/// The floats that describe a group: each member's number among the [candidates](Matching::candidates), and then its `r`.
pub(crate) const GROUP_FLOATS: usize = 2 * MEMBERS;
/// What each pixel of the way to a candidate adds to its squared distance, as a share of `v`. It also breaks ties.
pub(crate) const NEARNESS: f32 = 0.05;
/// A member's weight rises from 0 to 1 over this share of the distance of the best candidate that is left out.
pub(crate) const RAMP: f32 = 0.01;
/// This share of the trace of `XᵀX` is added to `v`, so that single precision can invert the matrix.
pub(crate) const LEAST_RIDGE: f32 = 1e-6;
/// An estimate that passes the share `e` of the noise's variance has the weight `r² / (1 + e / LEAST_NOISE_SHARE)`.
pub(crate) const LEAST_NOISE_SHARE: f32 = 0.01;
/// The most candidates of a patch.
pub(crate) const MOST_CANDIDATES: usize = 1152;

/// Which patches are matched. They lie wholly inside the image, and are named by their first corners.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Matching {
    pub sides: PerAxis,
    pub patch: PerAxis,
    /// Of the lattice, which starts so far before the image.
    pub stride: PerAxis,
    pub offset: PerAxis,
    /// How far a candidate may lie from its patch.
    pub reach: PerAxis,
}

impl Matching {
    /// Patches that overlap by a third or so, and are at most half as long as the image. Each `turn` takes another lattice.
    pub fn new(sides: PerAxis, patch: PerAxis, turn: usize) -> Self {
        let reach: PerAxis = match sides {
            [1, 1, _] => [0, 0, 255],
            [1, _, _] => [0, 15, 15],
            [_, _, _] => [2, 7, 7],
        };
        let patch = [0, 1, 2].map(|axis| patch[axis].min(sides[axis].div_ceil(2)));
        let stride = patch.map(|side| (3 * side).div_ceil(5));
        let reach = [0, 1, 2].map(|axis| reach[axis].min(sides[axis] - patch[axis]));
        let offset = [0, 1, 2].map(|axis| if reach[axis] == 0 { 0 } else { turn % stride[axis] });
        Self { sides, patch, stride, offset, reach }
    }

    /// The last corner along an axis.
    pub fn last(&self, axis: usize) -> usize {
        self.sides[axis] - self.patch[axis]
    }

    /// The points of the lattice along each axis.
    pub fn counts(&self) -> PerAxis {
        [0, 1, 2].map(|axis| (self.last(axis) + self.offset[axis]).div_ceil(self.stride[axis]) + 1)
    }

    pub fn groups(&self) -> usize {
        self.counts().iter().product()
    }

    /// Of the patch at a point of the lattice. Its noise is that of the pixel in its middle.
    pub fn corner(&self, point: PerAxis) -> PerAxis {
        [0, 1, 2].map(|axis| (point[axis] * self.stride[axis]).saturating_sub(self.offset[axis]).min(self.last(axis)))
    }

    /// The sides of the box of candidates round a patch, which are numbered in the order of its values.
    pub fn candidates(&self) -> PerAxis {
        self.reach.map(|reach| 2 * reach + 1)
    }

    pub fn pixels(&self) -> usize {
        self.patch.iter().product()
    }
}
