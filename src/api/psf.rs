//! Point spread functions.

use serde::Deserialize;

use super::failure::{self, ensure};
use super::limits;
use crate::{Array, Result};

/// A blur kernel, normalised to sum 1. It is convolved, not correlated, with its origin at `(height / 2, width / 2)`.
///
/// That of a volume also has its origin in slice `depth / 2`.
#[derive(Clone, Debug, PartialEq)]
pub struct Psf {
    pub(crate) depth: usize,
    pub(crate) height: usize,
    pub(crate) width: usize,
    pub(crate) weights: Vec<f64>,
    provenance: Provenance,
    /// What releases up to e8fcbb0 made of the same request, if that was wrong. Their checkpoints go on with it.
    pub(crate) released: Option<Box<Psf>>,
    /// Of a computed one that was cut to the depth of a stack: all of it.
    pub(crate) whole: Option<Box<Psf>>,
    /// Of one that was fitted to the data: the standard error of its width, as a share of that width.
    pub(crate) doubt: Option<f64>,
}

/// How a PSF is fitted to the data, for [`Problem::deconvolve_blind`](crate::Problem::deconvolve_blind).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PsfFit {
    /// A Gaussian, whose width comes from the spectrum of the image.
    Gaussian,
    /// The mean of the image's own stars.
    Stars,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Provenance {
    /// It may have the faults of a measurement.
    Given,
    Computed,
    /// It is isotropic, so it fits a signal or a volume as well as an image.
    Gaussian,
}

impl Psf {
    /// A kernel from a 2-D array, from a 3-D one for a volume, or from a 1-D one, which blurs along a signal or along
    /// the rows of an image.
    pub fn new(kernel: &Array) -> Result<Self> {
        let [depth, height, width] = match *kernel.shape() {
            [width] => [1, 1, width],
            [height, width] => [1, height, width],
            [depth, height, width] => [depth, height, width],
            _ => {
                return Err(crate::Error::Data(format!("a PSF has one to three axes, not shape {:?}", kernel.shape())));
            }
        };
        let (most, shape) = (limits::PSF_SIDE, kernel.shape());
        ensure!(
            shape.iter().all(|&side| side <= most),
            Data,
            "the PSF has shape {shape:?}; the limit is {most} a side"
        );
        ensure!(kernel.values().iter().all(|v| v.is_finite()), Data, "the PSF has NaN or infinite values");
        let weights = kernel.values().iter().map(|&v| f64::from(v));
        let (sum, mass) = weights.clone().fold((0.0, 0.0), |(sum, mass), v| (sum + v, mass + v.abs()));
        ensure!(sum > 1e-4 * mass, Data, "the PSF sums to {sum:.3}, so it cannot be normalised to 1");
        Ok(Self {
            depth,
            height,
            width,
            weights: weights.map(|v| v / sum).collect(),
            provenance: Provenance::Given,
            released: None,
            whole: None,
            doubt: None,
        })
    }

    /// A Gaussian with a deviation of `sigma` pixels, cut off at four deviations.
    pub fn gaussian(sigma: f64) -> Result<Self> {
        Ok(Self::try_gaussian(sigma)?)
    }

    pub(crate) fn check_deviation(sigma: f64) -> failure::Result<()> {
        let most = (limits::PSF_SIDE / 8) as f64;
        ensure!(sigma > 0.0 && sigma <= most, Setting, "{BLUR} must be above 0 and at most {most} pixels, not {sigma}");
        Ok(())
    }

    pub(crate) fn try_gaussian(sigma: f64) -> failure::Result<Self> {
        Self::check_deviation(sigma)?;
        let radius = (4.0 * sigma).round() as i32;
        let profile: Vec<f64> = (-radius..=radius).map(|i| (-0.5 * (f64::from(i) / sigma).powi(2)).exp()).collect();
        let sum = profile.iter().sum::<f64>().powi(2);
        let weights = profile.iter().flat_map(|row| profile.iter().map(move |column| row * column / sum)).collect();
        Ok(Self {
            depth: 1,
            height: profile.len(),
            width: profile.len(),
            weights,
            provenance: Provenance::Gaussian,
            released: None,
            whole: None,
            doubt: None,
        })
    }

    /// The weights, with three axes if it is a volume's.
    pub fn to_array(&self) -> Array {
        let mut kernel = Array::zeros(&self.sides()[usize::from(self.depth == 1)..]);
        kernel.values_mut().iter_mut().zip(&self.weights).for_each(|(to, from)| *to = *from as f32);
        kernel
    }

    /// From weights that have a positive sum.
    pub(crate) fn computed([depth, height, width]: [usize; 3], mut weights: Vec<f64>) -> Self {
        let sum: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= sum);
        Self {
            depth,
            height,
            width,
            weights,
            provenance: Provenance::Computed,
            released: None,
            whole: None,
            doubt: None,
        }
    }

    /// The same as the result of a change to this kernel, which keeps any faults that it has.
    pub(crate) fn derived(&self, sides: [usize; 3], weights: Vec<f64>) -> Self {
        let provenance = if self.is_computed() { Provenance::Computed } else { Provenance::Given };
        Self { provenance, ..Self::computed(sides, weights) }
    }

    /// `None` unless the weights have a positive sum.
    pub(crate) fn normalised(height: usize, width: usize, mut weights: Vec<f64>) -> Option<Self> {
        let sum: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= sum);
        (sum > 0.0).then_some(Self {
            depth: 1,
            height,
            width,
            weights,
            provenance: Provenance::Given,
            released: None,
            whole: None,
            doubt: None,
        })
    }

    /// Along each axis, that of the Gaussian with the same sum of squares. Faint wings hardly count in it.
    pub(crate) fn widths(&self) -> [f64; 3] {
        let mut profiles = self.sides().map(|side| vec![0.0; side]);
        for (place, weight) in self.voxels() {
            (0..3)
                .for_each(|axis| profiles[axis][(place[axis] + (self.sides()[axis] / 2) as isize) as usize] += weight);
        }
        let energy = |profile: &[f64]| profile.iter().map(|weight| weight * weight).sum::<f64>();
        profiles.map(|own| if own.len() > 1 { 0.5 / std::f64::consts::PI.sqrt() / energy(&own) } else { 0.0 })
    }

    /// As one that was fitted, with this standard error of its width.
    pub(crate) fn in_doubt(self, doubt: f64) -> Self {
        Self { doubt: Some(doubt), ..self }
    }

    pub(crate) fn is_computed(&self) -> bool {
        self.provenance != Provenance::Given
    }

    pub(crate) fn sides(&self) -> [usize; 3] {
        [self.depth, self.height, self.width]
    }

    /// Each weight with its offset from the origin: deep, down and right. The other methods are for flat kernels.
    pub(crate) fn voxels(&self) -> impl Iterator<Item = ([isize; 3], f64)> + '_ {
        let slice = self.height * self.width;
        self.weights.iter().enumerate().map(move |(index, &weight)| {
            let [down, right] = self.place(index % slice);
            ([(index / slice) as isize - (self.depth / 2) as isize, down, right], weight)
        })
    }

    /// The slice that holds the peak.
    pub(crate) fn focal_slice(&self) -> Self {
        let peak = |slice: &&[f64]| slice.iter().copied().fold(f64::MIN, f64::max);
        let slices = self.weights.chunks(self.height * self.width);
        match slices.max_by(|a, b| peak(a).total_cmp(&peak(b))).filter(|_| self.depth > 1) {
            Some(slice) => self.derived([1, self.height, self.width], slice.iter().map(|w| w.max(0.0)).collect()),
            None => self.clone(),
        }
    }

    /// As it blurs a volume.
    pub(crate) fn in_a_volume(&self) -> failure::Result<Self> {
        if self.provenance == Provenance::Gaussian { self.deepened_by(self) } else { Ok(self.clone()) }
    }

    /// The product of this flat kernel and, in depth, the profile of another.
    pub(crate) fn deepened_by(&self, other: &Self) -> failure::Result<Self> {
        let deep = other.marginal(false).weights;
        ensure!(deep.len() * self.weights.len() <= limits::PIXELS / 8, Setting, "{BLUR} is too wide for a volume");
        let weights = deep.iter().flat_map(|slice| self.weights.iter().map(move |weight| slice * weight)).collect();
        Ok(Self::computed([deep.len(), self.height, self.width], weights))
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

    /// An image of one row or one column is a signal, blurred by the marginal.
    pub(crate) fn for_shape(&self, shape: &[usize]) -> Self {
        match shape {
            [_] | [1, ..] => self.marginal(false),
            [_, 1, ..] => self.marginal(true),
            _ => self.clone(),
        }
    }

    /// The kernel as one row, for a signal.
    pub(crate) fn along_a_line(&self) -> Result<Self> {
        let (height, width) = (self.height, self.width);
        let fits = height == 1 || width == 1 || self.provenance == Provenance::Gaussian;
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
        Self {
            depth: 1,
            height: 1,
            width: weights.len(),
            weights,
            provenance: self.provenance,
            released: None,
            whole: None,
            doubt: None,
        }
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
