//! The data, their noise, and the light of the points that have been fitted to them.

use std::ops::Range;

use super::stamp::Stamp;
use crate::api::failure::Result;
use crate::fit::noise::detect::{Detected, detect};
use crate::model::choices::given_sigma;
use crate::model::fill;
use crate::model::noise::profile::{NoiseProfile, Role};
use crate::model::space::Space;
use crate::{Problem, Psf, Settings};

/// The light beneath, which sets the photon noise, is averaged within this reach.
const SMOOTHING: usize = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Star {
    /// Down and across.
    pub place: [f64; 2],
    /// Its row of the catalogue, and its place there.
    pub listed: Option<(usize, [f64; 2])>,
    pub flux: f64,
    /// The rung of the prior on the light beneath that suits it best.
    pub rung: i32,
}

pub(super) struct Sky {
    pub sides: [usize; 2],
    /// NaN where they say nothing of a flux.
    pub data: Vec<f32>,
    profile: NoiseProfile,
    sigma: f64,
    /// Of all stars.
    pub light: Vec<f64>,
    /// The variance of each datum from noise alone, and with the error of the PSF.
    pub noise: Vec<f64>,
    pub variances: Vec<f64>,
}

impl Sky {
    /// The `psf` is on the grid of the data.
    pub fn new(problem: &Problem, psf: &Psf, settings: &Settings) -> Result<Self> {
        let Detected { profile, sigma, .. } = detect(problem, Some(psf), settings, given_sigma(settings))?;
        let (data, shape) = (profile.usable(&problem.observed, true).values().to_vec(), problem.observed.shape());
        let (light, noise, variances) = Default::default();
        let mut sky = Self { sides: [shape[0], shape[1]], data, profile, sigma, light, noise, variances };
        for at in 0..sky.data.len() {
            if sky.is_saturated(at) {
                sky.data[at] = f32::NAN;
            }
        }
        Ok(sky)
    }

    pub fn is_saturated(&self, at: usize) -> bool {
        matches!(self.profile.role(at), Role::LowerBound | Role::Clipped)
    }

    pub fn all(&self) -> [Range<usize>; 2] {
        self.sides.map(|side| 0..side)
    }

    pub fn index(&self, [y, x]: [usize; 2]) -> usize {
        y * self.sides[1] + x
    }

    /// The pixels within `reach` of the one nearest to a `place`.
    pub fn around(&self, place: [f64; 2], reach: usize) -> [Range<usize>; 2] {
        let within = |axis: usize, end: f64| ((place[axis].round() + end) as usize).min(self.sides[axis]);
        [0, 1].map(|axis| within(axis, -(reach as f64))..within(axis, reach as f64 + 1.0))
    }

    pub fn rest(&self, at: usize) -> f64 {
        f64::from(self.data[at]) - self.light[at]
    }

    /// Draws the `stars` anew. The PSF errs by the share `misfit` at its peak, and its variance falls with its light. So a
    /// bright star's flux comes near a plain sum, which does not depend on the shape of its core.
    pub fn draw(&mut self, stars: &[Star], stamp: &Stamp, misfit: f64) {
        let (mut light, mut glare) = (vec![0.0; self.data.len()], vec![0.0; self.data.len()]);
        for &Star { place, flux, .. } in stars {
            stamp.draw(place, &self.all(), |pixel, share, _| {
                light[self.index(pixel)] += flux * share;
                glare[self.index(pixel)] += (misfit * flux).powi(2) * stamp.peak * share.abs();
            });
        }
        self.light = light;
        let (profile, inflation) = (&self.profile, self.profile.inflation());
        self.noise = match (&profile.curves, &profile.deviations) {
            (Some(curves), _) => {
                let (mut beneath, space) =
                    (Vec::from_iter((0..glare.len()).map(|at| self.rest(at) as f32)), Space::of_image(&self.sides));
                fill::fill_holes(&mut beneath, &space);
                fill::smooth(&mut beneath, &space, SMOOTHING);
                beneath
                    .iter()
                    .zip(&self.light)
                    .map(|(&own, light)| inflation * curves[0].at(f64::from(own) + light))
                    .collect()
            }
            (None, Some(deviations)) => {
                deviations.values().iter().map(|&own| inflation * f64::from(own).powi(2)).collect()
            }
            (None, None) => vec![inflation * self.sigma * self.sigma; glare.len()],
        };
        glare.iter_mut().zip(&self.noise).for_each(|(own, noise)| *own += noise);
        self.variances = glare;
    }
}

/// Row after row.
pub(super) fn pixels([rows, columns]: &[Range<usize>; 2]) -> impl Iterator<Item = [usize; 2]> + Clone + use<> {
    let columns = columns.clone();
    rows.clone().flat_map(move |y| columns.clone().map(move |x| [y, x]))
}
