//! The size of a PSF, by which every distance of the search is measured.

use crate::Psf;

/// Down and across.
pub(super) type Place = [isize; 2];

/// Even the sharpest PSF leaves a point this wide, when it falls between pixels.
const LEAST_WIDTH: f64 = 2.5;
/// The share of the energy that lies beyond each side of the core.
const BEYOND_CORE: f64 = 0.002;

#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// Along each axis: 3.5 deviations of a Gaussian, and 0 down a signal.
    pub widths: [f64; 2],
    /// The first and the last corner of the box that holds nearly all of the energy.
    pub core: [Place; 2],
    /// The side of a square as large as the PSF, which is less than its widths if it is a streak.
    pub side: f64,
    /// The sum of the squared weights.
    pub energy: f64,
}

impl Shape {
    pub fn new(psf: &Psf, is_signal: bool) -> Self {
        let mut profiles = [vec![0.0; psf.height], vec![0.0; psf.width]];
        for (at, weight) in psf.weights.iter().enumerate() {
            profiles[0][at / psf.width] += weight * weight;
            profiles[1][at % psf.width] += weight * weight;
        }
        let energy: f64 = profiles[0].iter().sum();
        let mut widths = profiles.each_ref().map(|profile| {
            let concentration: f64 = profile.iter().map(|part| (part / energy).powi(2)).sum();
            (std::f64::consts::SQRT_2 / concentration).max(LEAST_WIDTH)
        });
        if is_signal {
            widths[0] = 0.0;
        }
        let quantile = |profile: &Vec<f64>, share: f64| {
            let mut sum = 0.0;
            let before = profile.iter().take_while(|&part| {
                sum += part;
                sum < share * energy
            });
            before.count() as isize - (profile.len() / 2) as isize
        };
        let core = [BEYOND_CORE, 1.0 - BEYOND_CORE].map(|share| profiles.each_ref().map(|p| quantile(p, share)));
        let side = if is_signal { 1.0 / energy } else { energy.powf(-0.5) };
        Self { widths, core, side, energy }
    }

    /// So many widths, in whole pixels along each axis.
    pub fn reach(&self, widths: f64) -> Place {
        self.widths.map(|width| (widths * width).ceil() as isize)
    }

    /// One pixel along each axis in use.
    pub fn unit(&self) -> Place {
        self.widths.map(|width| isize::from(width > 0.0))
    }

    /// The length of an offset, in widths.
    pub fn distance(&self, offset: Place) -> f64 {
        let [down, across] = [0, 1].map(|axis| offset[axis] as f64 / self.widths[axis].max(1.0));
        (down * down + across * across).sqrt()
    }
}

pub(super) fn plus(a: Place, b: Place) -> Place {
    [a[0] + b[0], a[1] + b[1]]
}

pub(super) fn minus(a: Place, b: Place) -> Place {
    [a[0] - b[0], a[1] - b[1]]
}

/// The places of a box, row after row.
pub(super) fn around(centre: Place, reach: Place) -> impl Iterator<Item = Place> {
    (-reach[0]..=reach[0]).flat_map(move |y| (-reach[1]..=reach[1]).map(move |x| plus(centre, [y, x])))
}
