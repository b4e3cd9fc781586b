//! Point spread functions.

use super::failure::{self, ensure};
use super::limits;
use crate::{Array, Result};

/// A blur kernel, normalised to sum 1. It is convolved, not correlated, with its origin at `(height / 2, width / 2)`.
#[derive(Clone, Debug, PartialEq)]
pub struct Psf {
    pub(crate) height: usize,
    pub(crate) width: usize,
    pub(crate) weights: Vec<f64>,
    /// A Gaussian is isotropic, so it fits a signal as well as an image.
    isotropic: bool,
}

impl Psf {
    /// A kernel from a 2-D array, or from a 1-D one, which blurs along a signal or along the rows of an image.
    pub fn new(kernel: &Array) -> Result<Self> {
        let (height, width) = match *kernel.shape() {
            [width] => (1, width),
            [height, width] => (height, width),
            _ => return Err(crate::Error::Data(format!("a PSF has one or two axes, not shape {:?}", kernel.shape()))),
        };
        let most = limits::PSF_SIDE;
        ensure!(height.max(width) <= most, Data, "the PSF is {height}×{width}; the limit is {most} a side");
        ensure!(kernel.values().iter().all(|v| v.is_finite()), Data, "the PSF has NaN or infinite values");
        let weights = kernel.values().iter().map(|&v| f64::from(v));
        let (sum, mass) = weights.clone().fold((0.0, 0.0), |(sum, mass), v| (sum + v, mass + v.abs()));
        ensure!(sum > 1e-4 * mass, Data, "the PSF sums to {sum:.3}, so it cannot be normalised to 1");
        Ok(Self { height, width, weights: weights.map(|v| v / sum).collect(), isotropic: false })
    }

    /// A Gaussian with a deviation of `sigma` pixels, cut off at four deviations.
    pub fn gaussian(sigma: f64) -> Result<Self> {
        Ok(Self::try_gaussian(sigma)?)
    }

    pub(crate) fn try_gaussian(sigma: f64) -> failure::Result<Self> {
        let most = (limits::PSF_SIDE / 8) as f64;
        ensure!(sigma > 0.0 && sigma <= most, Setting, "{BLUR} must be above 0 and at most {most} pixels, not {sigma}");
        let radius = (4.0 * sigma).round() as i32;
        let profile: Vec<f64> = (-radius..=radius).map(|i| (-0.5 * (f64::from(i) / sigma).powi(2)).exp()).collect();
        let sum = profile.iter().sum::<f64>().powi(2);
        let weights = profile.iter().flat_map(|row| profile.iter().map(move |column| row * column / sum)).collect();
        Ok(Self { height: profile.len(), width: profile.len(), weights, isotropic: true })
    }

    /// `None` unless the weights have a positive sum.
    pub(crate) fn normalised(height: usize, width: usize, mut weights: Vec<f64>) -> Option<Self> {
        let sum: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= sum);
        (sum > 0.0).then_some(Self { height, width, weights, isotropic: false })
    }

    pub(crate) fn is_gaussian(&self) -> bool {
        self.isotropic
    }

    /// The offset of the weight at `index` from the origin, down and right.
    pub(crate) fn place(&self, index: usize) -> [isize; 2] {
        let offset = |index: usize, side: usize| index as isize - (side / 2) as isize;
        [offset(index / self.width, self.height), offset(index % self.width, self.width)]
    }

    /// The weight at such an offset, if the kernel reaches it.
    pub(crate) fn at(&self, [down, right]: [isize; 2]) -> Option<f64> {
        let index = |offset: isize, side: usize| (side / 2).checked_add_signed(offset).filter(|&index| index < side);
        Some(self.weights[index(down, self.height)? * self.width + index(right, self.width)?])
    }

    /// From the weight at `index` to a point, which is given by its offset from the origin.
    pub(crate) fn distance(&self, index: usize, point: [f64; 2]) -> f64 {
        let [down, right] = self.place(index);
        (down as f64 - point[0]).hypot(right as f64 - point[1])
    }

    /// The kernel as one row, for a signal.
    pub(crate) fn along_a_line(&self) -> Result<Self> {
        let (height, width) = (self.height, self.width);
        let fits = height == 1 || width == 1 || self.isotropic;
        ensure!(fits, Data, "a signal needs a PSF of one row or column, not {height}×{width}");
        Ok(self.marginal(width == 1))
    }

    /// The sums of the rows, or else of the columns, as one row.
    pub(crate) fn marginal(&self, of_rows: bool) -> Self {
        let weights: Vec<f64> = if of_rows {
            self.weights.chunks(self.width).map(|row| row.iter().sum()).collect()
        } else {
            (0..self.width).map(|x| self.weights[x..].iter().step_by(self.width).sum()).collect()
        };
        Self { height: 1, width: weights.len(), weights, isotropic: self.isotropic }
    }

    /// Each nonzero weight with its offset `(down, right)` from the origin.
    pub(crate) fn taps(&self) -> impl Iterator<Item = (isize, isize, f64)> + '_ {
        let nonzero = self.weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0);
        nonzero.map(|(index, &weight)| {
            let [down, right] = self.place(index);
            (down, right, weight)
        })
    }

    /// Whether most of the mass is in the corners, as in a kernel laid out for an FFT.
    pub(crate) fn sits_in_corners(&self) -> bool {
        let outer = |offset: isize, side: usize| side < 4 || 4 * offset.unsigned_abs() > side;
        let corners = self.taps().filter(|&(down, right, _)| outer(down, self.height) && outer(right, self.width));
        let mass: f64 = self.weights.iter().map(|weight| weight.abs()).sum();
        self.height.max(self.width) >= 4 && corners.map(|tap| tap.2.abs()).sum::<f64>() > 0.6 * mass
    }
}
