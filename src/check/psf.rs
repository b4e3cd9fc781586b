//! Tries the neighbours of the given PSF on a window of the data: narrower ones, and mirrored ones.
//!
//! A fit cannot refute a PSF, since some scene explains the data under nearly any. But that scene is unnatural. Under too
//! wide a PSF its spectrum is no power law, and under a mirrored one its edges have echoes.

use std::f64::consts::{PI, TAU};

use num_complex::{Complex32, Complex64};

use super::field::Field;
use super::misfit::Misfit;
use crate::Psf;
use crate::model::fill;
use crate::model::forward::linear::fourier::Transform;
use crate::model::space::Space;

/// The usual side of the window, the least, and the most for a wide PSF.
const SIDE: usize = 128;
const SIDES: [usize; 2] = [32, 256];
/// The share of a window that may be filled in.
const MOST_HOLES: f64 = 1e-3;
/// Those of the spectra of scenes, from a star field's on.
const POWERS: [f64; 8] = [0.0, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0];
/// A width that counts as the given one, and those that do not.
const ALIKE: f64 = 0.9;
const NARROWER: [f64; 3] = [0.8, 0.7, 0.55];
/// One of those must gain this log-likelihood on the given PSF, and the first must make the edges sparser by this factor.
/// Either alone takes one photograph in ten for a case.
const LEAST_GAIN: f64 = 5.0;
const SPARSER_IF_NARROWER: f64 = 0.97;
const SPARSER_IF_MIRRORED: f64 = 0.95;
/// The side of a window in deviations of the PSF: the least, and that which is wanted.
const DEVIATIONS: [f64; 2] = [20.0, 32.0];

/// The spectrum of a window, in deviations of its noise.
struct Window {
    sides: [usize; 2],
    spectrum: Vec<Complex32>,
}

/// The power `scale · radius^-power · |transfer|² + noise` that fits best, by Whittle's likelihood.
struct Fit {
    cost: f64,
    scale: f64,
    power: f64,
    noise: f64,
}

pub(super) fn misfit(field: &Field, psf: &Psf) -> Option<Misfit> {
    let window = Window::busiest(field, psf).filter(|_| field.spectrum.is_none())?;
    let transfer = window.transfer(psf, [1.0; 2]);
    let given = window.fit(&transfer);
    let own = window.spread_of_edges(&transfer, &given);
    let mirrored = [[-1.0, -1.0], [-1.0, 1.0], [1.0, -1.0]].map(|signs| window.transfer(psf, signs));
    let spreads = mirrored
        .into_iter()
        .chain([window.transfer(&transposed(psf), [1.0; 2])])
        .map(|other| window.spread_of_edges(&other, &given));
    let (which, least) = spreads.enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?;
    if least < SPARSER_IF_MIRRORED * own {
        return Some(Misfit::MirroredPsf {
            how: ["turned by 180°", "upside down", "mirrored left to right", "transposed"][which],
        });
    }
    let fit_of = |width: f64| window.fit(&window.transfer(psf, [width; 2]));
    let narrower = fit_of(NARROWER[0]);
    if window.spread_of_edges(&window.transfer(psf, [NARROWER[0]; 2]), &narrower) > SPARSER_IF_NARROWER * own {
        return None;
    }
    let (width, best) =
        NARROWER.into_iter().map(|width| (width, fit_of(width).cost)).min_by(|a, b| a.1.total_cmp(&b.1))?;
    (best < fit_of(ALIKE).cost && given.cost - best > LEAST_GAIN).then_some(Misfit::WidePsf { width })
}

fn transposed(psf: &Psf) -> Psf {
    let weight = |at: usize| psf.weights[at % psf.height * psf.width + at / psf.height];
    Psf::computed([1, psf.width, psf.height], (0..psf.weights.len()).map(weight).collect())
}

/// In cycles a pixel.
fn frequency(at: usize, side: usize) -> f64 {
    (at as f64 / side as f64 + 0.5).fract() - 0.5
}

impl Window {
    /// Among sixteen places, that whose data vary most. `None` if the image is too small, or no place is whole.
    fn busiest(field: &Field, psf: &Psf) -> Option<Self> {
        let moment = |axis: usize| psf.voxels().map(|(place, weight)| weight * place[axis].pow(2) as f64).sum::<f64>();
        let [least, wanted] = DEVIATIONS.map(|count| (count * moment(1).max(moment(2)).sqrt()) as usize);
        let sides @ [height, width] = [field.height, field.width].map(|side| side.min(wanted.clamp(SIDE, SIDES[1])));
        if height.min(width) < SIDES[0].max(least) {
            return None;
        }
        let taper = |at: usize, side: usize| (PI * (at as f64 + 0.5) / side as f64).sin().powi(2);
        let tapers: Vec<f64> =
            (0..height * width).map(|at| taper(at / width, height) * taper(at % width, width)).collect();
        let tapered = |place: usize| {
            let (top, left) = (place / 4 * (field.height - height) / 3, place % 4 * (field.width - width) / 3);
            // Green, in a colour image.
            let indices =
                || (0..tapers.len()).map(|at| field.index(top + at / width, left + at % width, field.channels / 2));
            let mut values: Vec<f32> = indices().map(|index| field.datum(index) as f32).collect();
            if values.iter().filter(|value| value.is_nan()).count() as f64 > MOST_HOLES * values.len() as f64 {
                return None;
            }
            fill::fill_holes(&mut values, &Space::of_image(&sides));
            let noise =
                indices().zip(&tapers).map(|(index, taper)| (f64::from(field.deviations[index]) * taper).powi(2));
            let unit = (noise.filter(|own| !own.is_nan()).sum::<f64>() / values.len() as f64).sqrt();
            let mean = values.iter().zip(&tapers).map(|(&value, taper)| f64::from(value) * taper).sum::<f64>()
                / tapers.iter().sum::<f64>();
            let values: Vec<f32> = values
                .iter()
                .zip(&tapers)
                .map(|(&value, taper)| ((f64::from(value) - mean) * taper / unit) as f32)
                .collect();
            Some((values.windows(2).map(|pair| f64::from(pair[1] - pair[0]).powi(2)).sum::<f64>(), values))
        };
        let (_, values) = (0..16).filter_map(tapered).max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Self { sides, spectrum: Transform::new(sides).of_image(&values) })
    }

    fn radius(&self, at: usize) -> f64 {
        frequency(at / self.sides[1], self.sides[0]).hypot(frequency(at % self.sides[1], self.sides[1]))
    }

    /// That of the `psf`, once it is stretched by these `factors` down and across.
    fn transfer(&self, psf: &Psf, factors: [f64; 2]) -> Vec<Complex64> {
        let [down, across] = [(0, psf.height), (1, psf.width)].map(|(axis, taps)| {
            let wave = |at: usize, tap: usize| {
                Complex64::cis(
                    -TAU * factors[axis] * frequency(at, self.sides[axis]) * (tap as f64 - (taps / 2) as f64),
                )
            };
            (0..self.sides[axis])
                .map(|at| (0..taps).map(|tap| wave(at, tap)).collect())
                .collect::<Vec<Vec<Complex64>>>()
        });
        let of_rows = |waves: &Vec<Complex64>| -> Vec<Complex64> {
            psf.weights
                .chunks(psf.width)
                .map(|row| row.iter().zip(waves).map(|(weight, wave)| wave * weight).sum())
                .collect()
        };
        let columns: Vec<_> = across.iter().map(of_rows).collect();
        down.iter()
            .flat_map(|waves| columns.iter().map(move |column| column.iter().zip(waves).map(|(a, b)| a * b).sum()))
            .collect()
    }

    fn fit(&self, transfer: &[Complex64]) -> Fit {
        // The other half mirrors this one, and the taper mixes the lowest frequencies with the mean.
        let lowest = 2.5 / self.sides[0].min(self.sides[1]) as f64;
        let used: Vec<usize> = (0..transfer.len() / 2).filter(|&at| self.radius(at) > lowest).collect();
        let powers: Vec<f32> = used.iter().map(|&at| self.spectrum[at].norm_sqr()).collect();
        let logarithms: Vec<f32> = used.iter().map(|&at| self.radius(at).ln() as f32).collect();
        let with_power = |power: f64| {
            let shape = |(&at, radius): (&usize, &f32)| {
                (transfer[at].norm_sqr() as f32 + 1e-12) * (-power as f32 * radius).exp()
            };
            let shapes: Vec<f32> = used.iter().zip(&logarithms).map(shape).collect();
            let (mut scale, mut noise) = (powers.iter().sum::<f32>() / shapes.iter().sum::<f32>(), 1.0);
            // Fisher's scoring, in the logarithms of the two.
            for _ in 0..8 {
                let mut sums = [0.0f32; 4];
                for (shape, power) in shapes.iter().zip(&powers) {
                    let inverse = (scale * shape + noise).recip();
                    let (scene, rest, misfit) = (scale * shape * inverse, noise * inverse, power * inverse - 1.0);
                    sums = [sums[0] + scene * misfit, sums[1] + scene, sums[2] + rest * misfit, sums[3] + rest];
                }
                let step = |score: f32, information: f32| (1.0 + score / information.max(1.0)).max(0.1);
                (scale, noise) = (scale * step(sums[0], sums[1]), (noise * step(sums[2], sums[3])).min(2.0));
            }
            let expected = || shapes.iter().map(|shape| scale * shape + noise);
            let cost = expected().zip(&powers).map(|(mean, power)| f64::from(mean.ln() + power / mean)).sum();
            Fit { cost, scale: scale.into(), power, noise: noise.into() }
        };
        POWERS.map(with_power).into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost)).expect("there are powers")
    }

    /// The mean slope of Wiener's estimate over its root mean square, which is the less the sparser its edges are.
    fn spread_of_edges(&self, transfer: &[Complex64], fit: &Fit) -> f64 {
        let restored = |at: usize| {
            let gain = transfer[at].conj()
                / (transfer[at].norm_sqr() + fit.noise * self.radius(at).max(1e-3).powf(fit.power) / fit.scale);
            self.spectrum[at] * Complex32::new(gain.re as f32, gain.im as f32)
        };
        let (image, width) = (
            Transform::new(self.sides).to_image(&(0..transfer.len()).map(restored).collect::<Vec<_>>()),
            self.sides[1],
        );
        // Diagonal differences, which every mirror maps onto each other.
        let slopes = || {
            (width + 1..image.len()).map(|at| {
                f64::from(image[at] - image[at - width - 1]).hypot((image[at - 1] - image[at - width]).into())
            })
        };
        slopes().sum::<f64>() / slopes().map(|slope| slope * slope).sum::<f64>().sqrt()
    }
}
