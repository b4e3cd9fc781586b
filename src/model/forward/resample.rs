//! A PSF on another grid.

use crate::api::failure::{self, ensure};
use crate::api::limits;
use crate::model::space::PerAxis;
use crate::{Psf, Result};

/// For each sample of the result along one axis, its weight on each sample of the kernel.
type Weights = Vec<Vec<(usize, f64)>>;

impl Psf {
    /// For a kernel that is sampled `factor` times finer than the image: the light that each of its pixels collects.
    pub fn binned(&self, factor: f64) -> Result<Self> {
        check_oversampling(factor)?;
        Ok(self.resampled([1.0, factor, factor])?)
    }

    /// With one sample for so many of its own along each axis, and the same origin.
    ///
    /// A finer kernel of even side that is centred between two samples, as simulators make them, has its origin there.
    pub(crate) fn resampled(&self, steps: PerAxis<f64>) -> failure::Result<Self> {
        let origin = |axis: usize| {
            let centre = || self.voxels().map(|(place, weight)| weight * place[axis] as f64).sum::<f64>();
            let is_between = steps[axis] > 1.0 && self.sides()[axis].is_multiple_of(2) && (centre() + 0.5).abs() < 0.25;
            if is_between { -0.5 } else { 0.0 }
        };
        let origins = [0, 1, 2].map(origin);
        let mut psf = self.resampled_about(origins, steps)?;
        if origins != [0.0; 3] {
            psf.released = Some(Box::new(self.resampled_about([0.0; 3], steps)?));
        }
        Ok(psf)
    }

    fn resampled_about(&self, origins: PerAxis<f64>, steps: PerAxis<f64>) -> failure::Result<Self> {
        let mut psf = self.clone();
        for axis in (0..3).filter(|&axis| steps[axis] != 1.0 && self.sides()[axis] > 1) {
            let (len, step) = (self.sides()[axis], steps[axis]);
            let size = (psf.weights.len() as f64 / step, len as f64 / step);
            let fits = size.0 <= limits::PIXELS as f64 && size.1 < (limits::PSF_SIDE - 2) as f64;
            ensure!(fits, Data, "on the grid of the maps, the PSF is over {} pixels wide", limits::PSF_SIDE);
            psf = psf.along(axis, &if step > 1.0 { areas(len, step, origins[axis]) } else { interpolation(len, step) });
        }
        Ok(psf)
    }

    /// For a kernel that was measured with the data's pixels: the one that, `factor` times finer and
    /// [with the box](Psf::with_box), blurs as much.
    pub(crate) fn refined(&self, factor: usize) -> failure::Result<Self> {
        let excess = (1.0 - (factor as f64).powi(-2)) / 24.0;
        let mut psf = self.clone();
        for axis in (1..3).filter(|&axis| self.sides()[axis] > 1) {
            let len = self.sides()[axis];
            let sharpen = |at: usize| {
                let beside = [at.wrapping_sub(1), at + 1].into_iter().filter(|&other| other < len);
                beside.map(|other| (other, -excess)).chain([(at, 1.0 + 2.0 * excess)]).collect()
            };
            psf = psf.along(axis, &(0..len).map(sharpen).collect());
        }
        let step = (factor as f64).recip();
        psf.resampled([1.0, step, step])
    }

    /// Followed by the mean over a block of `factor` pixels a side, whose pixel `(factor - 1) / 2` holds the result.
    pub(crate) fn with_box(&self, factor: usize) -> Self {
        let box_offsets = || (0..factor as isize).map(|at| at - (factor / 2) as isize);
        (1..3).fold(self.clone(), |psf, axis| {
            let (len, reach) = (psf.sides()[axis], (psf.sides()[axis] / 2 + factor / 2) as isize);
            let of = |offset: isize| box_offsets().filter_map(|by| Some((index(offset - by, len)?, 1.0))).collect();
            psf.along(axis, &(-reach..=reach).map(of).collect())
        })
    }

    /// A kernel without negative weights gets none.
    fn along(&self, axis: usize, weights: &Weights) -> Self {
        let mut sides = self.sides();
        let stride: usize = sides[axis + 1..].iter().product();
        let least = if self.weights.iter().any(|weight| *weight < 0.0) { f64::MIN } else { 0.0 };
        let mut values = Vec::new();
        for lines in self.weights.chunks(sides[axis] * stride) {
            for weights in weights {
                let sum =
                    |at: usize| weights.iter().map(|(from, weight)| weight * lines[from * stride + at]).sum::<f64>();
                values.extend((0..stride).map(|at| sum(at).max(least)));
            }
        }
        sides[axis] = weights.len();
        self.derived(sides, values)
    }
}

pub(crate) fn check_oversampling(factor: f64) -> failure::Result<()> {
    ensure!((1.0..=1e3).contains(&factor), Setting, "{PSF_OVERSAMPLING} must be from 1 to 1000, not {factor}");
    Ok(())
}

/// Of the sample at this offset from the origin.
fn index(offset: isize, len: usize) -> Option<usize> {
    (len / 2).checked_add_signed(offset).filter(|&index| index < len)
}

/// Each sample goes to the wider ones that it overlaps.
fn areas(len: usize, step: f64, origin: f64) -> Weights {
    let reach = (((len / 2) as f64 + 0.5) / step - 0.5).ceil() as isize;
    let of = |sample: isize| {
        let (start, end) = (origin + (sample as f64 - 0.5) * step, origin + (sample as f64 + 0.5) * step);
        let overlap = |offset: isize| (end.min(offset as f64 + 0.5) - start.max(offset as f64 - 0.5)).max(0.0);
        let near = start.floor() as isize..=end.ceil() as isize;
        near.filter_map(|offset| Some((index(offset, len)?, overlap(offset)))).collect()
    };
    (-reach..=reach).map(of).collect()
}

/// Keys's cubic convolution, which keeps the variance of a smooth kernel.
fn interpolation(len: usize, step: f64) -> Weights {
    let cubic = |distance: f64| match distance.abs() {
        near @ ..1.0 => (1.5 * near - 2.5) * near * near + 1.0,
        far @ ..2.0 => ((-0.5 * far + 2.5) * far - 4.0) * far + 2.0,
        _ => 0.0,
    };
    let reach = (((len / 2) as f64 + 0.5) / step).floor() as isize;
    let of = |sample: isize| {
        let place = sample as f64 * step;
        let near = place.floor() as isize - 1..=place.floor() as isize + 2;
        near.filter_map(|offset| Some((index(offset, len)?, cubic(offset as f64 - place)))).collect()
    };
    (-reach..=reach).map(of).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean and the variance across.
    fn moments(psf: &Psf) -> (f64, f64) {
        let moment = |power: i32| psf.taps().map(|(_, right, weight)| weight * (right as f64).powi(power)).sum::<f64>();
        (moment(1), moment(2) - moment(1).powi(2))
    }

    #[test]
    fn binning_gives_the_light_that_each_pixel_collects() {
        for factor in [2.0, 3.0, 3.96, 4.0] {
            let binned = Psf::gaussian(1.1 * factor).unwrap().binned(factor).unwrap();
            let below = |place: f64| 0.5 * libm::erfc(-place / 1.1 / 2f64.sqrt());
            let share = |at: isize| below(at as f64 + 0.5) - below(at as f64 - 0.5);
            // A fine sample that straddles two pixels is split evenly, which is right to second order.
            let most = 0.12 * share(0).powi(2) / factor.powi(2);
            assert!(binned.taps().all(|(y, x, weight)| (weight - share(y) * share(x)).abs() < most * 1.5), "{factor}");
        }
    }

    #[test]
    fn binning_moves_no_kernel_whether_its_centre_lies_on_a_sample_or_between_two() {
        for (side, centre, factor) in [(18, 8.5, 2.0), (18, 9.0, 2.0), (19, 9.0, 2.0), (32, 15.5, 4.0), (24, 11.5, 3.0)]
        {
            let weight = |at: usize| (-0.5 * ((at as f64 - centre) / factor).powi(2)).exp();
            let fine = Psf::normalised(1, side, (0..side).map(weight).collect()).unwrap();
            assert!(moments(&fine.binned(factor).unwrap()).0.abs() < 1e-3, "{side} {centre}");
        }
    }

    #[test]
    fn a_refined_kernel_with_its_box_blurs_as_much_as_the_measured_one() {
        let measured = Psf::gaussian(1.3).unwrap();
        for factor in [2, 3, 4] {
            let (mean, variance) = moments(&measured.refined(factor).unwrap().with_box(factor));
            assert!((mean + 0.5 * f64::from(factor % 2 == 0)).abs() < 1e-9, "{mean}");
            assert!((variance / (factor * factor) as f64 / moments(&measured).1 - 1.0).abs() < 0.01, "{variance}");
        }
    }
}
