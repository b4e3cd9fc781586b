//! The spectra of several coils: their layout, their noise, and a view for each.

use std::f64::consts::{PI, TAU};

use num_complex::{Complex32, Complex64};

use super::hermitian::{Square, inner};
use super::sensitivities;
use crate::api::failure::{self, ensure, failure};
use crate::api::limits;
use crate::api::message::message;
use crate::api::views::{Coils, Findings, Kind, Step, Views, digest};
use crate::model::forward::linear::fourier::Transform;
use crate::model::noise::level::two_digits;
use crate::{Array, Problem, Result};

/// The frequencies to either side of 0 that must be whole for the sensitivities, and the most that the phase takes.
const WHOLE: [usize; 2] = [4, 16];
/// By their distance from 0, the frequencies from the second share on show the noise, and those from the first on show
/// what is left of the signal in that.
const OUTER: [f64; 2] = [0.35, 0.75];
/// With fewer outer frequencies for each coil, their covariance errs by more than it could gain.
const FOR_EACH_COIL: usize = 20;
/// The shares of that signal that are tried, in steps of this, up to 1.
const SIGNAL_STEP: f64 = 0.02;
/// The least noise, as a share of the rms of the data.
const FLOOR: f64 = 1e-3;

struct Spectra {
    coils: usize,
    sides: [usize; 2],
    /// Of the image and of the frequencies alike.
    origin: [usize; 2],
    /// The coils of each frequency lie together. Empty where it was not measured.
    values: Vec<Vec<Complex64>>,
}

/// The coils of each place together, from an array `[coils, height, width, 2]`.
fn by_place(parts: &Array) -> Vec<Vec<Complex64>> {
    let (pairs, places) = (parts.values().as_chunks::<2>().0, parts.shape()[1] * parts.shape()[2]);
    let widen = |&[re, im]: &[f32; 2]| Complex64::new(re.into(), im.into());
    (0..places).map(|at| pairs[at..].iter().step_by(places).map(widen).collect()).collect()
}

fn parts(values: impl Iterator<Item = Complex64>) -> Vec<f32> {
    values.flat_map(|value| [value.re as f32, value.im as f32]).collect()
}

impl Problem {
    /// The complex image whose spectrum was measured in part by several coils, as in MRI. The maps are of its magnitude.
    ///
    /// `spectra` has shape `[coils, height, width, 2]`, with frequency 0 in the middle or first, and 0 or NaN where not
    /// measured. Without `sensitivities` of the same shape, they are estimated from the middle of the spectra.
    pub fn coils(spectra: Array, sensitivities: Option<Array>) -> Result<Self> {
        Ok(Self::try_coils(&spectra, sensitivities.as_ref())?)
    }

    pub(crate) fn try_coils(data: &Array, given: Option<&Array>) -> failure::Result<Self> {
        let mut spectra = Spectra::new(data)?;
        let Spectra { coils, sides: sides @ [height, width], origin, .. } = spectra;
        if let Some(given) = given {
            let [own, needed] = [given, data].map(|array| &array.shape()[..array.shape().len().saturating_sub(1)]);
            ensure!(given.shape() == data.shape(), Data, "{COILS} has shape {own:?}, but the data have {needed:?}");
            ensure!(
                given.values().iter().all(|part| part.is_finite()),
                Data,
                "{COILS} has NaN or infinite values; make them 0"
            );
        }
        let noise = spectra.noise();
        let mixing = noise
            .as_ref()
            .map_or_else(|| Square::from_fn(coils, |_, _| Complex64::ZERO).plus_identity(1.0), |own| own.1.clone());
        spectra.values.iter_mut().filter(|own| !own.is_empty()).for_each(|own| mixing.divide(own));
        let (sigma, whole) = (noise.map(|own| own.0), spectra.whole());

        let mut maps = match given {
            Some(given) => by_place(given),
            None => {
                let side = 2 * WHOLE[0];
                ensure!(
                    whole >= WHOLE[0],
                    Data,
                    "the middle {side}×{side} frequencies were not all measured, so give {COILS}"
                );
                let variance = 2.0 * sigma.unwrap_or(0.0).powi(2);
                let found = sensitivities::estimate(
                    (&|frequency| spectra.at(frequency), coils),
                    (sides, origin),
                    whole,
                    variance,
                );
                let found = found
                    .ok_or_else(|| failure!(Data, "the spectra do not show their sensitivities, so give {COILS}"))?;
                let unmix = |white: &[Complex64]| {
                    let own = mixing.times(white);
                    own.iter().map(|value| value / inner(&own, &own).re.sqrt()).collect()
                };
                found.chunks(coils).map(unmix).collect()
            }
        };
        let mut white = maps.clone();
        white.iter_mut().for_each(|own| mixing.divide(own));
        let mut phase = spectra.phase(&white, whole.max(WHOLE[0]));
        white.iter_mut().zip(&phase).for_each(|(own, phase)| own.iter_mut().for_each(|value| *value *= phase));
        if given.is_none() {
            for (own, phase) in maps.iter_mut().zip(&mut phase) {
                let turn = std::mem::replace(phase, Complex64::ONE);
                own.iter_mut().for_each(|value| *value *= turn);
            }
        }

        // The plain transform gives the centred one, if a wave multiplies its input and another its output.
        let wave = |place: [f64; 2]| {
            Complex64::cis(TAU * (0..2).map(|axis| place[axis] * origin[axis] as f64 / sides[axis] as f64).sum::<f64>())
        };
        let before: Vec<Complex64> =
            (0..height * width).map(|at| wave([at / width, at % width].map(|own| own as f64))).collect();
        let after = |at: usize| before[at].conj() * wave(origin.map(|own| own as f64));
        let wanted: Vec<f32> =
            spectra.values.chunks(width).map(|row| f32::from(row.iter().any(|own| !own.is_empty()))).collect();
        let view = |coil: usize| {
            vec![
                Step {
                    kind: Kind::Modulate,
                    table: parts(white.iter().zip(&before).map(|(own, wave)| own[coil] * wave)),
                },
                Step { kind: Kind::Fourier { sides }, table: wanted.clone() },
            ]
        };
        let of_each = |value: &dyn Fn(usize, usize) -> Complex64| {
            Array::new(
                data.shape(),
                parts((0..coils).flat_map(|coil| (0..height * width).map(move |at| value(coil, at)))),
            )
        };
        let missing = Complex64::new(f64::NAN, f64::NAN);
        let measured = of_each(&|coil, at| spectra.values[at].get(coil).map_or(missing, |value| value * after(at)))?;
        let share = 100.0 * spectra.measured().count() as f64 / (height * width) as f64;
        let layout = if origin == [0, 0] { "first" } else { "in the middle" };
        let source = if given.is_some() { "given" } else { "estimated" };
        let mut notes = vec![message!(
            "{coils} coils measured {share:.0}% of the spectrum, with frequency 0 {layout}. Their sensitivities are {source}."
        )];
        notes.extend(sigma.map(|sigma| {
            message!("The highest frequencies show noise of deviation {sigma}, and how the coils share it.")
        }));
        let views = Views {
            each: (0..coils).map(view).collect(),
            findings: Findings { sigma, ..Findings::default() },
            coils: Some(Coils {
                sensitivities: of_each(&|coil, at| maps[at][coil])?,
                phase: Array::new(&[height, width, 2], parts(phase.into_iter()))?,
            }),
            notes,
            warnings: Vec::new(),
            digest: digest([data].into_iter().chain(given), &"coils"),
        };
        Self::of_views(views, (measured, None), &[2 * height, width])
    }
}

impl Spectra {
    fn new(data: &Array) -> failure::Result<Self> {
        let shape = data.shape();
        let &[coils @ (1..), height @ (2..), width @ (2..), 2] = shape else {
            return Err(failure!(Data, "the spectra of coils are complex, with shape (coils, height, width)"));
        };
        let most = limits::COILS;
        ensure!(
            coils <= most,
            Data,
            "the first axis of {:?} must count the coils, and their limit is {most}",
            &shape[..3]
        );
        ensure!(coils <= height.min(width), Data, "the first axis of {:?} must count the coils", &shape[..3]);
        let most = limits::MATRIX_SIDE / 2;
        ensure!(height * width <= most, Data, "the image has {} pixels; the limit is {most}", height * width);
        ensure!(
            !data.values().iter().any(|part| part.is_infinite()),
            Data,
            "the data have infinite values; make them NaN"
        );
        let mut values = by_place(data);
        let is_missing = |own: &[Complex64]| {
            own.iter().any(|value| value.is_nan()) || own.iter().all(|value| *value == Complex64::ZERO)
        };
        values.iter_mut().filter(|own| is_missing(own)).for_each(Vec::clear);
        let mut spectra = Self { coils, sides: [height, width], origin: [0; 2], values };
        ensure!(spectra.measured().next().is_some(), Data, "nothing was measured: every frequency is 0 or NaN");
        // The power lies near frequency 0.
        let spread =
            |spectra: &Self| spectra.measured().map(|(at, own)| spectra.distance(at) * inner(own, own).re).sum::<f64>();
        let from_the_corner = spread(&spectra);
        spectra.origin = [height / 2, width / 2];
        if spread(&spectra) > from_the_corner {
            spectra.origin = [0; 2];
        }
        Ok(spectra)
    }

    fn measured(&self) -> impl Iterator<Item = (usize, &[Complex64])> {
        self.values.iter().map(Vec::as_slice).enumerate().filter(|own| !own.1.is_empty())
    }

    fn frequency(&self, at: usize) -> [isize; 2] {
        let place = [at / self.sides[1], at % self.sides[1]];
        [0, 1].map(|axis| {
            let side = self.sides[axis];
            ((place[axis] + side - self.origin[axis] + side / 2) % side) as isize - (side / 2) as isize
        })
    }

    /// From frequency 0, in cycles a pixel.
    fn distance(&self, at: usize) -> f64 {
        let [down, across] = self.frequency(at);
        (down as f64 / self.sides[0] as f64).hypot(across as f64 / self.sides[1] as f64)
    }

    fn at(&self, frequency: [isize; 2]) -> Option<&[Complex64]> {
        let [y, x] = [0, 1]
            .map(|axis| (frequency[axis] + self.origin[axis] as isize).rem_euclid(self.sides[axis] as isize) as usize);
        let at = y * self.sides[1] + x;
        Some(&self.values[at][..]).filter(|own| !own.is_empty() && self.frequency(at) == frequency)
    }

    /// Half the side of the largest whole square about frequency 0.
    fn whole(&self) -> usize {
        let is_whole =
            |&half: &isize| (-half..half).all(|down| (-half..half).all(|across| self.at([down, across]).is_some()));
        (1..=WHOLE[1] as isize).take_while(is_whole).count()
    }

    /// The deviation of one part, and the factor `L` of the covariance `deviation² L Lᴴ` between the coils.
    fn noise(&self) -> Option<(f64, Square)> {
        let mut all: Vec<(f64, &[Complex64])> = self.measured().map(|(at, own)| (self.distance(at), own)).collect();
        all.sort_by(|a, b| a.0.total_cmp(&b.0));
        let [first, second] = OUTER.map(|share| (share * all.len() as f64) as usize);
        if all.len() - second < FOR_EACH_COIL * self.coils {
            return None;
        }
        let [middle, outer] = [&all[first..second], &all[second..]]
            .map(|some| Square::covariance(self.coils, some.iter().map(|own| own.1)));
        let floor =
            FLOOR.powi(2) * all.iter().map(|own| inner(own.1, own.1).re).sum::<f64>() / (all.len() * self.coils) as f64;
        // The signal is alike in all coils. So much of it is taken off as leaves them most nearly independent.
        let without = |step: usize| {
            let share = SIGNAL_STEP * step as f64;
            let own = Square::from_fn(self.coils, |row, column| {
                outer.at(row, column) * (1.0 + share) - middle.at(row, column) * share
            });
            let own = own.plus_identity(floor);
            let factor = own.clone().cholesky()?;
            let independence: f64 =
                factor.diagonal().zip(own.diagonal()).map(|(pivot, variance)| (pivot * pivot / variance).ln()).sum();
            Some((independence, own.diagonal().sum::<f64>() / self.coils as f64, factor))
        };
        let steps = if self.coils > 1 { SIGNAL_STEP.recip() as usize } else { 0 };
        let (_, variance, mut factor) = (0..=steps).filter_map(without).max_by(|a, b| a.0.total_cmp(&b.0))?;
        factor.values.iter_mut().for_each(|entry| *entry /= variance.sqrt());
        Some((two_digits((variance / 2.0).sqrt()), factor))
    }

    /// That of the image which these sensitivities and the frequencies up to `half` give, under a Hann window.
    fn phase(&self, maps: &[Vec<Complex64>], half: usize) -> Vec<Complex64> {
        let ([height, width], transform) = (self.sides, Transform::new(self.sides));
        let mut sums = vec![Complex64::ZERO; height * width];
        for coil in 0..self.coils {
            let mut low = vec![Complex32::ZERO; height * width];
            for (at, own) in self.measured() {
                let frequency = self.frequency(at);
                let window: f64 = frequency
                    .iter()
                    .map(|&own| (PI / 2.0 * (own as f64 / (half + 1) as f64).clamp(-1.0, 1.0)).cos().powi(2))
                    .product();
                let [y, x] = [0, 1].map(|axis| frequency[axis].rem_euclid(self.sides[axis] as isize) as usize);
                low[y * width + x] = Complex32::new((window * own[coil].re) as f32, (window * own[coil].im) as f32);
            }
            for (at, value) in transform.apply(low, true).into_iter().enumerate() {
                let pixel = (at / width + self.origin[0]) % height * width + (at % width + self.origin[1]) % width;
                sums[pixel] += maps[pixel][coil].conj() * Complex64::new(value.re.into(), value.im.into());
            }
        }
        sums.into_iter().map(|sum| Complex64::cis(sum.arg())).collect()
    }
}
