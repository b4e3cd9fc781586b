//! A PSF that is fitted to the data.
//!
//! A scene's power falls by a power of the frequency, and a Gaussian blur bends that line. Whittle's likelihood of the
//! cosine spectrum, averaged over rings, gives the bend.

use std::f64::consts::PI;

use super::photometry;
use crate::api::failure::{self, ensure};
use crate::api::problem::Measurement;
use crate::api::shape;
use crate::model::fill;
use crate::model::forward::linear::fourier::Transform;
use crate::model::noise::level::two_digits;
use crate::model::space::Space;
use crate::{Array, Problem, Psf, PsfFit, Result, Settings, Task};

/// The side of a window, and the least. Up to so many lie along each axis.
const SIDE: usize = 192;
const LEAST_SIDE: usize = 32;
const WINDOWS: usize = 4;
/// The share of a window that may be filled in.
const MOST_HOLES: f64 = 0.05;
/// The lowest rings show the layout of the scene, and not its law.
const FIRST_RING: usize = 4;
/// How far a scene's rings stray from their law, in the logarithm.
const ROUGHNESS: f64 = 0.15;
/// The power of photographs, and its scatter.
const USUAL_POWER: [f64; 2] = [2.4, 0.3];
/// The rms error of the width on blurred photographs, as a share.
const DOUBT: f64 = 0.12;
/// The widths that are tried run from this one to a share of the window, in steps of a factor.
const NARROWEST: f64 = 0.3;
const WIDEST: f64 = 1.0 / 12.0;
const STEP: f64 = 1.03;

impl Problem {
    /// Undo a blur that is fitted to the `image` itself. The intervals include the uncertainty of its width.
    ///
    /// [`Posterior::psf`](crate::Posterior::psf) has the PSF that was found.
    pub fn deconvolve_blind(image: Array, fit: PsfFit) -> Result<Self> {
        let problem = match shape::is_volume(image.shape()) {
            true => Self::volume(Task::Deconvolve, image, Measurement::Identity)?,
            false => Self::imaging(Task::Deconvolve, image, Measurement::Identity)?,
        };
        Ok(problem.with_fitted_psf(fit, &Settings::default())?)
    }

    pub(crate) fn with_fitted_psf(self, fit: PsfFit, settings: &Settings) -> failure::Result<Self> {
        let ([width, doubt], upscale) = (gaussian_width(&self.observed)?, self.upscale());
        let gaussian = |width: f64| Psf::try_gaussian(width);
        let (psf, doubt) = match fit {
            PsfFit::Gaussian if shape::is_volume(self.shape()) => {
                (gaussian(width * upscale as f64)?.deepened_by(&gaussian(width)?)?, doubt)
            }
            PsfFit::Gaussian => (gaussian(width * upscale as f64)?, doubt),
            PsfFit::Stars => {
                let psf = photometry::of_stars(&self, gaussian(width.max(0.7))?, settings)?;
                (if upscale > 1 { psf.refined(upscale)? } else { psf.clone() }, psf.doubt.unwrap_or(doubt))
            }
        };
        Ok(Self { measurement: Measurement::Blur(psf.in_doubt(two_digits(doubt.max(1e-3)))), ..self })
    }
}

struct Ring {
    /// In radians a pixel.
    frequency: f64,
    power: f64,
    weight: f64,
}

/// In pixels, and its error as a share. It is rounded, so that shards on unlike processors find the same one.
fn gaussian_width(image: &Array) -> failure::Result<[f64; 2]> {
    let space = Space::of_image(image.shape());
    let side = space.sides[1].min(space.sides[2]).min(SIDE);
    ensure!(side >= LEAST_SIDE, Data, "a blur is fitted only to an image of at least {LEAST_SIDE}×{LEAST_SIDE} pixels");
    let rings = rings(image.values(), &space, side);
    ensure!(
        rings.iter().all(|ring| ring.power > 0.0),
        Data,
        "the image is too flat or too full of holes to fit a blur to"
    );
    let widths = std::iter::successors(Some(NARROWEST), |width| Some(width * STEP))
        .take_while(|width| *width < WIDEST * side as f64);
    let with_power = |width: f64, power: f64| {
        // The tails are Student's, since stars and textures have quite another power.
        misfit(&rings, width, power) + 2.5 * (((power - USUAL_POWER[0]) / USUAL_POWER[1]).powi(2) / 4.0).ln_1p()
    };
    let costs: Vec<(f64, f64)> = widths
        .flat_map(|width| (0..=40).map(move |tenths| (width.ln(), with_power(width, f64::from(tenths) / 10.0))))
        .collect();
    let least = costs.iter().map(|own| own.1).fold(f64::MAX, f64::min);
    let moment = |order: i32| costs.iter().map(|(log, cost)| log.powi(order) * (least - cost).exp()).sum::<f64>();
    let mean = moment(1) / moment(0);
    let variance = (moment(2) / moment(0) - mean * mean).max(0.0);
    Ok([(100.0 * mean.exp()).round() / 100.0, (DOUBT * DOUBT + variance).sqrt()])
}

/// Over some windows, each mirrored so that it has no edge.
fn rings(values: &[f32], space: &Space, side: usize) -> Vec<Ring> {
    let (transform, [depth, height, width]) = (Transform::new([2 * side; 2]), space.sides);
    let starts = |len: usize, side: usize| {
        let count = len.div_ceil(side).min(WINDOWS);
        (0..count).map(move |at| if count == 1 { (len - side) / 2 } else { at * (len - side) / (count - 1) })
    };
    let mut sums = vec![[0.0; 3]; 2 * side];
    for [z, top, left] in starts(depth, 1)
        .flat_map(|z| starts(height, side).flat_map(move |y| starts(width, side).map(move |x| [z, y, x])))
    {
        // Green, in a colour image.
        let datum = |at: usize| values[space.index([z, top + at / side, left + at % side]) + space.channels / 2];
        let mut window: Vec<f32> = (0..side * side).map(datum).collect();
        if window.iter().filter(|value| value.is_nan()).count() as f64 > MOST_HOLES * window.len() as f64 {
            continue;
        }
        fill::fill_holes(&mut window, &Space::of_image(&[side; 2]));
        let (level, fold) = (window[0], |at: usize| at.min(2 * side - 1 - at));
        let mirrored: Vec<f32> = (0..4 * side * side)
            .map(|at| window[fold(at / (2 * side)) * side + fold(at % (2 * side))] - level)
            .collect();
        let spectrum = transform.of_image(&mirrored);
        for (p, q) in (0..side * side).map(|at| (at / side, at % side)) {
            let (radius, value) = ((p as f64).hypot(q as f64), spectrum[2 * side * p + q]);
            // Along the axes, mirroring doubles the power.
            let power =
                (f64::from(value.re).powi(2) + f64::from(value.im).powi(2)) / if p * q == 0 { 2.0 } else { 1.0 };
            sums[radius.round() as usize].iter_mut().zip([1.0, radius, power]).for_each(|(sum, term)| *sum += term);
        }
    }
    let ring = |&[count, radius, power]: &[f64; 3]| Ring {
        frequency: PI * radius / count / side as f64,
        power: power / count,
        weight: (2.0 / count + ROUGHNESS * ROUGHNESS).recip(),
    };
    sums[FIRST_RING..side * 7 / 5].iter().map(ring).collect()
}

/// The negative log-likelihood of `scale · frequency^-power · gain² + noise`, at the best scale and noise.
fn misfit(rings: &[Ring], width: f64, power: f64) -> f64 {
    let shapes: Vec<f64> =
        rings.iter().map(|ring| ring.frequency.powf(-power) * (-(ring.frequency * width).powi(2)).exp()).collect();
    let quietest = rings.iter().map(|ring| ring.power).fold(f64::MAX, f64::min);
    let (mut scale, mut noise) = (rings[2].power / shapes[2], quietest);
    // Expectation and maximisation, in turns for both.
    for _ in 0..16 {
        let mut sums = [0.0; 4];
        for (shape, ring) in shapes.iter().zip(rings) {
            let inverse = (scale * shape + noise).recip();
            let (scene, rest, ratio) =
                (ring.weight * scale * shape * inverse, ring.weight * noise * inverse, ring.power * inverse);
            sums = [sums[0] + scene * ratio, sums[1] + scene, sums[2] + rest * ratio, sums[3] + rest];
        }
        (scale, noise) = (scale * sums[0] / sums[1], noise * sums[2] / sums[3]);
    }
    let cost = |(shape, ring): (&f64, &Ring)| {
        ring.weight * ((scale * shape + noise).ln() + ring.power / (scale * shape + noise))
    };
    shapes.iter().zip(rings).map(cost).sum()
}
