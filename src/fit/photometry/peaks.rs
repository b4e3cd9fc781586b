//! Finds the points that are not fitted yet.

use rayon::prelude::*;

use super::sky::{Sky, Star, pixels};
use super::stamp::Stamp;
use crate::model::noise::level::{NORMAL_MEDIAN, median};

/// The filter reaches so many widths of the PSF.
const WIDTHS: f64 = 2.5;
/// In deviations. Noise passes it once in some hundred thousand independent places.
const THRESHOLD: f64 = 4.5;
/// A peak under this share of the light that other stars put there may be an error of their PSF.
const LEAST_CONTRAST: f64 = 0.5;

/// The PSF less its mean, which no plane passes.
pub(super) struct Filter {
    reach: usize,
    shape: Vec<f64>,
}

impl Filter {
    pub fn new(stamp: &Stamp) -> Self {
        let reach = (WIDTHS * stamp.width).ceil().max(2.0) as usize;
        let side = 2 * reach + 1;
        let mut shape = vec![0.0; side * side];
        stamp.draw([reach as f64; 2], &[0..side, 0..side], |[y, x], light, _| shape[y * side + x] = light);
        Self { reach, shape }
    }

    /// The flux of a point at a pixel, over a constant, and its significance.
    pub fn at(&self, sky: &Sky, centre: [usize; 2]) -> [f64; 2] {
        let mut sums = [0.0; 5];
        for pixel in pixels(&sky.around(centre.map(|own| own as f64), self.reach)) {
            let [y, x] = [0, 1].map(|axis| pixel[axis] + self.reach - centre[axis]);
            let (at, light) = (sky.index(pixel), self.shape[y * (2 * self.reach + 1) + x]);
            if !sky.data[at].is_nan() {
                let (weight, rest) = (sky.variances[at].recip(), sky.rest(at));
                let terms = [1.0, light, light * light, rest, light * rest];
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
            }
        }
        let [weights, lights, squares, rests, products] = sums;
        let precision = squares - lights * lights / weights;
        let flux = (products - lights * rests / weights) / precision;
        if precision > 1e-9 * squares { [flux, flux * precision.sqrt()] } else { [0.0; 2] }
    }
}

/// The new stars at pixels that `is_wanted` takes, brightest first. Their light is added to the `sky`.
pub(super) fn find(sky: &mut Sky, stamp: &Stamp, is_wanted: &[bool]) -> Vec<Star> {
    let (filter, width) = (Filter::new(stamp), sky.sides[1]);
    let significance = |at: usize| if is_wanted[at] { filter.at(sky, [at / width, at % width])[1] } else { 0.0 };
    let significances: Vec<f64> = (0..sky.data.len()).into_par_iter().map(significance).collect();
    // Faint stars and fine structure add to the noise.
    let sizes = significances.iter().filter(|own| **own != 0.0).map(|own| own.abs()).chain([0.0]);
    let least = THRESHOLD * (median(sizes.collect()) / NORMAL_MEDIAN).max(1.0);
    let place = |pixel: [usize; 2]| pixel.map(|own| own as f64);
    let of = |pixel: [usize; 2]| significances[pixel[0] * width + pixel[1]];
    let is_peak = |&pixel: &[usize; 2]| {
        of(pixel) > least && pixels(&sky.around(place(pixel), 1)).all(|other| of(other) <= of(pixel))
    };
    let mut peaks: Vec<_> = pixels(&sky.all()).filter(is_peak).map(|pixel| (pixel, filter.at(sky, pixel)[0])).collect();
    peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut stars = Vec::new();
    for (pixel, _) in peaks {
        // A side lobe of a brighter one has gone by now.
        let [flux, significance] = filter.at(sky, pixel);
        if significance > least && flux * stamp.peak > LEAST_CONTRAST * sky.light[sky.index(pixel)] {
            stamp.draw(place(pixel), &sky.all(), |[y, x], share, _| sky.light[y * width + x] += flux * share);
            stars.push(Star { place: place(pixel), listed: None, flux, rung: 2 });
        }
    }
    stars
}
