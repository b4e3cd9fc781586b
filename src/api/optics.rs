//! The PSF of a microscope, computed from its optics.
//!
//! This is the scalar Debye integral for an objective without aberrations, whose immersion matches the specimen.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::failure::{self, ensure};
use super::{limits, volume};
use crate::{Psf, Result};

/// The first dark ring of the Airy pattern, in wavelengths over the aperture.
const AIRY_RADIUS: f64 = 0.609_835;
/// How far a PSF is kept: in distances to the first dark point on the axis, and in Airy radii.
const WIDEFIELD_REACH: [f64; 2] = [6.0, 12.0];
const CONFOCAL_REACH: [f64; 2] = [3.0, 4.0];
/// Slices to each side of the focus. Only a stack that is deeper than this gets a PSF that is.
const USUAL_DEPTH: usize = 64;
/// Points of the radial profile in an Airy radius.
const PROFILE_POINTS: f64 = 48.0;
/// The rings of the pinhole, and the points on each.
const PINHOLE_POINTS: usize = 16;

/// An objective and its light.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Optics {
    aperture: f64,
    /// In µm.
    wavelength: f64,
    index: f64,
    /// Of a confocal microscope, in Airy units.
    pinhole: Option<f64>,
    /// The wavelength of its laser in µm, unless that of the emission stands for it.
    excitation: Option<f64>,
}

impl Optics {
    /// From the numerical aperture, the wavelength of the emission in nm, and the refractive index of the immersion.
    pub fn widefield(aperture: f64, wavelength: f64, index: f64) -> Self {
        Self { aperture, wavelength: wavelength / 1e3, index, pinhole: None, excitation: None }
    }

    /// The same behind a pinhole of this diameter in Airy units, where 0 is a closed one.
    pub fn confocal(aperture: f64, wavelength: f64, index: f64, pinhole: f64) -> Self {
        Self { pinhole: Some(pinhole), ..Self::widefield(aperture, wavelength, index) }
    }

    /// Gives a confocal microscope the wavelength of its laser, in nm. Without it, the PSF is up to 13% too wide.
    pub fn with_excitation(self, wavelength: f64) -> Self {
        Self { excitation: Some(wavelength / 1e3), ..self }
    }

    /// The light that each pixel collects, for voxels of this depth, height and width in µm.
    ///
    /// It reaches no further than a volume of so many `slices` can show. For 1 it is the PSF of the focal plane.
    /// Under the adaptive prior a run takes its whole depth, so that a point has the same flux in any stack.
    pub fn psf(&self, voxel: [f64; 3], slices: usize) -> Result<Psf> {
        Ok(self.try_psf(voxel, slices)?)
    }

    pub(crate) fn try_psf(&self, voxel: [f64; 3], slices: usize) -> failure::Result<Psf> {
        self.validate()?;
        volume::check_voxel(&voxel)?;
        let shown = slices.saturating_sub(1);
        let mut psf = self.up_to(voxel, shown)?;
        if (1..USUAL_DEPTH).contains(&shown) && psf.depth / 2 == shown {
            psf.whole = self.up_to(voxel, USUAL_DEPTH).ok().map(Box::new);
        }
        Ok(psf)
    }

    /// The width of the Airy disc, in µm.
    pub(crate) fn core(&self) -> failure::Result<f64> {
        self.validate().map(|()| 2.0 * self.airy_radius())
    }

    /// With at most so many slices to each side of the focus.
    fn up_to(&self, voxel: [f64; 3], slices: usize) -> failure::Result<Psf> {
        let [along, across] = if self.pinhole.is_some() { CONFOCAL_REACH } else { WIDEFIELD_REACH };
        let across = (across + self.pinhole.unwrap_or(0.0)) * self.airy_radius();
        let deep = (along * self.axial_zero() / voxel[0]).ceil().min(slices as f64);
        let reach = [deep, (across / voxel[1]).ceil(), (across / voxel[2]).ceil()];
        let sides = reach.map(|reach| 2.0 * reach + 1.0);
        ensure!(
            sides.iter().all(|&side| side <= limits::PSF_SIDE as f64)
                && sides.iter().product::<f64>() <= (limits::PIXELS / 8) as f64
                && voxel[1].max(voxel[2]) <= 20.0 * self.airy_radius(),
            Setting,
            "the PSF is {:.3} µm wide, which is out of all proportion to {VOXEL}; give that in µm, and {WAVELENGTH} in nm",
            2.0 * self.airy_radius()
        );
        let reach = reach.map(|reach| reach as isize);
        let corner = ((reach[1] + 1) as f64 * voxel[1]).hypot((reach[2] + 1) as f64 * voxel[2]);
        let of_slice = |z: isize| self.collect(&self.profile(z as f64 * voxel[0], corner), voxel, reach);
        let halves: Vec<Vec<f64>> = (0..=reach[0]).map(of_slice).collect();
        let weights = (-reach[0]..=reach[0]).flat_map(|z| &halves[z.unsigned_abs()]).copied().collect();
        Ok(Psf::computed(sides.map(|side| side as usize), weights))
    }

    fn validate(&self) -> failure::Result<()> {
        let Self { aperture, wavelength, index, pinhole, excitation } = *self;
        ensure!((1.0..=4.0).contains(&index), Setting, "{INDEX} must be from 1 to 4, not {index}");
        ensure!(
            aperture >= 0.01 && aperture < index,
            Setting,
            "{NA} must be at least 0.01 and under the {INDEX} of the immersion, {index}, not {aperture}"
        );
        let nanometres = 1e3 * wavelength;
        ensure!(
            (0.1..=20.0).contains(&wavelength),
            Setting,
            "{WAVELENGTH} is in nm, from 100 to 20000, not {nanometres}"
        );
        if let Some(laser) = excitation.map(|laser| 1e3 * laser) {
            ensure!(pinhole.is_some(), Setting, "{EXCITATION} is for {PSF} confocal");
            ensure!(
                (100.0..=nanometres).contains(&laser),
                Setting,
                "{EXCITATION} is in nm, from 100 up to the {WAVELENGTH} of the emission, not {laser}"
            );
        }
        let pinhole = pinhole.unwrap_or(0.0);
        ensure!((0.0..=10.0).contains(&pinhole), Setting, "{PINHOLE} is in Airy units, from 0 to 10, not {pinhole}");
        Ok(())
    }

    fn airy_radius(&self) -> f64 {
        AIRY_RADIUS * self.wavelength / self.aperture
    }

    /// About the first dark point on the axis.
    fn axial_zero(&self) -> f64 {
        self.wavelength / (self.index - (self.index.powi(2) - self.aperture.powi(2)).sqrt())
    }

    /// The widefield intensity at this distance from the axis and from the focal plane, in µm. It is 1 in the focus.
    fn intensity(&self, radius: f64, defocus: f64) -> f64 {
        let wavenumber = TAU / self.wavelength;
        let turns = radius / self.airy_radius() + defocus.abs() / self.axial_zero();
        let points = 100 + (40.0 * turns).min(1e4) as usize;
        let of_ring = |point: usize| {
            let share = (point as f64 + 0.5) / points as f64;
            let sine = self.aperture * share;
            let phase = wavenumber * defocus * (self.index.powi(2) - sine * sine).sqrt();
            Complex64::cis(phase) * libm::j0(wavenumber * sine * radius) * share
        };
        ((0..points).map(of_ring).sum::<Complex64>() * 2.0 / points as f64).norm_sqr()
    }

    /// The image of a point at this `defocus`, up to `radius`.
    fn profile(&self, defocus: f64, radius: f64) -> Profile {
        let step = self.airy_radius() / PROFILE_POINTS;
        let opening = self.pinhole.unwrap_or(0.0) * self.airy_radius();
        let points = |radius: f64| (0..(radius / step) as usize + 2).map(|point| point as f64 * step);
        let values = points(radius + opening + 2.0 * step).map(|radius| self.intensity(radius, defocus)).collect();
        let widefield = Profile { step, values };
        if self.pinhole.is_none() {
            return widefield;
        }
        let through_pinhole = |radius: f64| {
            let of_point = |point: usize| {
                let [ring, turn] = [point / PINHOLE_POINTS, point % PINHOLE_POINTS]
                    .map(|at| (at as f64 + 0.5) / PINHOLE_POINTS as f64);
                ring * widefield.at((Complex64::from_polar(ring * opening, turn * TAU / 2.0) + radius).norm())
            };
            (0..PINHOLE_POINTS * PINHOLE_POINTS).map(of_point).sum::<f64>()
        };
        let laser = self.excitation.map(|wavelength| Self { wavelength, ..*self });
        let excited =
            |radius: f64| laser.map_or_else(|| widefield.at(radius), |laser| laser.intensity(radius, defocus));
        Profile { step, values: points(radius).map(|radius| excited(radius) * through_pinhole(radius)).collect() }
    }

    /// The mean of a profile over each pixel of a slice.
    fn collect(&self, profile: &Profile, voxel: [f64; 3], reach: [isize; 3]) -> Vec<f64> {
        let points = |axis: usize, pixel: isize| {
            let count = (12.0 * voxel[axis] / self.airy_radius()).ceil();
            (0..count as usize).map(move |point| (pixel as f64 + (point as f64 + 0.5) / count - 0.5) * voxel[axis])
        };
        let of_pixel = |y: isize, x: isize| -> f64 {
            points(1, y).flat_map(|down| points(2, x).map(move |across| profile.at(down.hypot(across)))).sum()
        };
        (-reach[1]..=reach[1])
            .flat_map(|y| (-reach[2]..=reach[2]).map(move |x| (y, x)))
            .map(|(y, x)| of_pixel(y, x))
            .collect()
    }
}

/// A function of the distance from the axis.
struct Profile {
    step: f64,
    values: Vec<f64>,
}

impl Profile {
    fn at(&self, radius: f64) -> f64 {
        let place = radius / self.step;
        let below = self.values[place as usize];
        below + place.fract() * (self.values[place as usize + 1] - below)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_focal_plane_is_the_airy_pattern() {
        let optics = Optics::widefield(1.2, 520.0, 1.33);
        for radius in [0.03, 0.11, 0.2643, 0.35, 0.9, 2.5] {
            let v = TAU * 1.2 * radius / 0.52;
            assert!((optics.intensity(radius, 0.0) - (2.0 * libm::j1(v) / v).powi(2)).abs() < 1e-4, "{radius}");
        }
        // Pixels of 5 nm are all but points, and a closed pinhole squares the pattern.
        let v = TAU * 1.2 * 0.1 / 0.52;
        for (optics, power) in [(optics, 2), (Optics::confocal(1.2, 520.0, 1.33, 0.0), 4)] {
            let psf = optics.psf([1.0, 0.01, 0.01], 1).unwrap();
            let share = psf.at([6, -8]).unwrap() / psf.at([0, 0]).unwrap();
            assert!((share - (2.0 * libm::j1(v) / v).powi(power)).abs() < 2e-3, "{share}");
        }
    }

    #[test]
    fn a_closed_pinhole_multiplies_the_airy_patterns_of_both_wavelengths() {
        let airy = |wavelength: f64| (2.0 * libm::j1(TAU * 0.12 / wavelength) / (TAU * 0.12 / wavelength)).powi(2);
        let psf = Optics::confocal(1.2, 520.0, 1.33, 0.0).with_excitation(405.0).psf([1.0, 0.01, 0.01], 1).unwrap();
        assert!((psf.at([6, -8]).unwrap() / psf.at([0, 0]).unwrap() - airy(0.52) * airy(0.405)).abs() < 2e-3);
    }

    #[test]
    fn the_depth_of_a_stack_does_not_change_the_whole_psf() {
        let [thin, deep] =
            [3, 40].map(|slices| Optics::widefield(1.2, 520.0, 1.33).psf([0.5, 0.25, 0.25], slices).unwrap());
        assert_eq!((thin.depth, thin.whole.unwrap().weights, deep.whole), (5, deep.weights, None));
    }

    #[test]
    fn defocus_gives_the_values_of_psfmodels() {
        // Its version 0.3, by `make_psf(model="scalar")` with all indices equal and no depth, over the peak.
        let optics = Optics::widefield(1.4, 500.0, 1.515);
        for (defocus, published) in [
            (0.2, [0.63915, 0.11317, 0.00528, 0.00035]),
            (0.4, [0.12757, 0.08069, 0.02084, 0.00087]),
            (0.8, [0.04559, 0.02003, 0.01524, 0.00442]),
            (1.5, [0.00616, 0.00697, 0.00455, 0.00308]),
        ] {
            for (radius, published) in [0.0, 0.15, 0.4, 0.9].into_iter().zip(published) {
                let found = optics.intensity(radius, defocus);
                assert!((found - published).abs() < 2e-4 + 0.01 * published, "{radius}, {defocus}: {found}");
            }
        }
    }

    #[test]
    fn an_open_pinhole_lies_between_a_closed_one_and_none() {
        let out_of_focus = |optics: Optics| {
            let psf = optics.psf([0.5, 0.1, 0.1], 3).unwrap();
            let slices: Vec<f64> = psf.weights.chunks(psf.height * psf.width).map(|slice| slice.iter().sum()).collect();
            slices[psf.depth / 2 - 2] / slices[psf.depth / 2]
        };
        let [closed, open] = [0.0, 2.0].map(|pinhole| out_of_focus(Optics::confocal(1.0, 500.0, 1.33, pinhole)));
        let widefield = out_of_focus(Optics::widefield(1.0, 500.0, 1.33));
        // A widefield slice holds all of a point's light, but for what passes the edge of the kernel.
        assert!(1.5 * closed < open && open < 0.6 && (0.95..1.0).contains(&widefield), "{closed} {open} {widefield}");
    }
}
