//! The scale of the prior in each band: from `--lambda`, or fitted by stochastic EM.
//!
//! The fit always runs on the CPU with chains of its own, so every sampler, device and shard gets the same posterior.

use rayon::prelude::*;

use crate::error::ensure;
use crate::model::operator::Operator;
use crate::model::patch::{Patch, PatchKey};
use crate::model::{Model, mode};
use crate::sampler::chain::{Chain, Stepper};
use crate::sampler::schedule::{Schedule, WINDOW};
use crate::sampler::{Scheme, State, noise};
use crate::simd::Level;
use crate::{Control, Error, Event, Result, Settings};

/// Coefficients that the fit samples, if the image has as many.
const SLOTS: usize = 1 << 18;
const ROUNDS: u32 = 36;
/// Rounds before the first update, and rounds at the end that are averaged.
const SETTLING: u32 = 3;
const AVERAGED: u32 = 12;
const STREAM: u32 = u32::MAX;
/// A band starts at no less than this share of the noise, nor of the next coarser band.
const LEAST_OF_NOISE: f64 = 0.1;
const LEAST_OF_COARSER: f64 = 0.3;

pub(super) fn scales(model: &mut Model, settings: &Settings, control: &Control) -> Result<Vec<f64>> {
    let bands = model.channels * model.bands_per_channel();
    if settings.lambda.is_some() {
        let scales: Vec<f64> =
            (0..bands).filter_map(|band| Some(model.invert(model.given_lambda(settings, band)?))).collect();
        let noise = noise_scale(model);
        ensure!(
            scales.iter().all(|scale| (1e-9..1e9).contains(&(scale / noise))),
            Setting,
            "--lambda and --lambda-ratio put the prior over a billion times from the noise, beyond single precision"
        );
        return Ok(scales);
    }
    if let Operator::Dense(dense) = &model.operator {
        // A regression has no picture to take moments from, but its mode under a weak prior serves.
        let weakest = dense.curvature.iter().filter(|c| **c > 0.0).fold(f32::MAX, |least, &c| least.min(c));
        let size = dense.response.iter().map(|y| f64::from(*y).powi(2)).sum::<f64>().max(1.0).sqrt();
        start_at_mode(model, &[size / f64::from(weakest).sqrt()], control);
    }
    let mut patches: Vec<Patch> = keys(model).into_par_iter().map(|key| model.patch(key, &vec![1.0; bands])).collect();
    let start = moment_estimate(model, &patches);
    patches.par_iter_mut().for_each(|patch| patch.set_scales(model, &start));
    maximise(model, patches, start, settings.seed, control)
}

/// Makes the mode the first guess of a regression.
pub(super) fn start_at_mode(model: &mut Model, scales: &[f64], control: &Control) {
    if let Operator::Dense(_) = model.operator {
        model.first_guess.fill(0.0);
        let mode =
            mode::find(model, &model.patch(PatchKey { shift: 0, tile: (0, 0) }, scales), &|| control.is_cancelled());
        model.first_guess = mode.coefficients[..model.values()].to_vec();
    }
}

/// The noise, as a size of coefficient.
fn noise_scale(model: &Model) -> f64 {
    (model.beta * model.lipschitz()).powf(-0.5)
}

/// One patch for each chain of the fit, spread over the image and the shifts.
fn keys(model: &Model) -> Vec<PatchKey> {
    let all: Vec<PatchKey> = (0..model.shifts.len()).flat_map(|shift| model.patches(shift, &model.whole())).collect();
    let least = if model.slots() > 4 * SLOTS { 1 } else { 2 };
    let count = (SLOTS / model.operator.plane()).min(all.len().max(16)).max(least);
    if count >= all.len() {
        return all.into_iter().cycle().take(count).collect();
    }
    // Steps of the golden ratio fall in step with no pattern of rows or shifts.
    (0..count).map(|i| all[((i as f64 * 0.618_033_988_75).fract() * all.len() as f64) as usize]).collect()
}

/// The sum of `value` and the count in each band, over the coefficients that some datum depends on.
fn by_band(model: &Model, patch: &Patch, value: impl Fn(usize) -> f32) -> Vec<(f64, f64)> {
    let mut sums = vec![(0.0, 0.0); model.channels * model.bands_per_channel()];
    let mut first = 0;
    for run in model.bands.chunk_by(|a, b| a == b) {
        let seen = (first..first + run.len()).filter(|&slot| patch.curvature[slot] > 0.0);
        let sums = &mut sums[usize::from(run[0])];
        *sums = seen.fold(*sums, |(sum, count), slot| (sum + f64::from(value(slot)), count + 1.0));
        first += run.len();
    }
    sums
}

/// The mean and the count in each band.
fn pool(parts: Vec<Vec<(f64, f64)>>) -> Vec<(f64, f64)> {
    let total =
        |band: usize| parts.iter().fold((0.0, 0.0), |(sum, count), part| (sum + part[band].0, count + part[band].1));
    (0..parts[0].len()).map(total).map(|(sum, count)| (sum / count.max(1.0), count)).collect()
}

/// The mean size of the first guess in each band, less what the noise explains.
fn moment_estimate(model: &Model, patches: &[Patch]) -> Vec<f64> {
    let sizes = pool(patches.iter().map(|patch| by_band(model, patch, |slot| patch.guess[slot].abs())).collect());
    let (noise, orientations) = (noise_scale(model), model.orientations());
    let mut scales: Vec<f64> = Vec::new();
    for (band, (size, _)) in sizes.into_iter().enumerate() {
        let excess = (size * size - std::f64::consts::FRAC_2_PI * noise * noise).max(0.0).sqrt();
        let coarser = if model.depth(band) > 1 { scales[band - orientations] } else { 0.0 };
        scales.push(excess.max(LEAST_OF_NOISE * noise).max(LEAST_OF_COARSER * coarser));
    }
    scales
}

fn maximise(
    model: &Model,
    patches: Vec<Patch>,
    mut scales: Vec<f64>,
    seed: u64,
    control: &Control,
) -> Result<Vec<f64>> {
    let (scheme, key) = (Scheme::pilot(model), noise::key(seed, STREAM));
    let schedule = Schedule { burn_in: ROUNDS * WINDOW, thin: 1, draws: 0, batch: 1, first_heat: 1.0, friction: 0.0 };
    let mut chains: Vec<(Patch, State)> = patches.into_iter().map(|patch| (patch, State::default())).collect();
    let (mut factors, mut log_average) = (Vec::new(), vec![0.0; scales.len()]);
    for round in 0..ROUNDS {
        control.emit(&Event::Progress { stage: "fitting the prior", fraction: 0.0 });
        let advance = |stepper: &mut Stepper, (index, (patch, state)): (usize, &mut (Patch, State))| {
            if !factors.is_empty() {
                patch.set_scales(model, &scales);
                state.rescale(&factors);
            }
            let chain = Chain { patch, schedule: &schedule, key, index: index as u32 };
            if round == 0 {
                *state = stepper.start(&chain);
            }
            for step in (round * WINDOW..(round + 1) * WINDOW).take_while(|_| !control.is_cancelled()) {
                stepper.step(&chain, state, step);
            }
            // This is |x| / s, and for a group each member's share of the norm. Under the prior its mean is 1.
            let norms = stepper.norms(&chain, state);
            by_band(model, patch, |slot| (state.x[slot] / patch.scale[slot]).powi(2) / norms[slot].max(1e-30))
        };
        let steppers = || Stepper::new(model, &scheme, Level::new());
        let ratios = pool(chains.par_iter_mut().enumerate().map_init(steppers, advance).collect());
        if control.is_cancelled() {
            return Err(Error::Interrupted);
        }
        ensure!(
            ratios.iter().all(|ratio| ratio.0.is_finite()),
            Diverged,
            "the fit of lambda diverged; give --lambda and a small --step"
        );
        if round >= SETTLING {
            let changes: Vec<f64> =
                ratios.iter().zip(&scales).map(|(&ratio, &scale)| change(model, ratio, scale)).collect();
            scales.iter_mut().zip(&changes).for_each(|(scale, change)| *scale *= change);
            factors = model.bands.iter().map(|&band| changes[usize::from(band)] as f32).collect();
        }
        if round >= ROUNDS - AVERAGED {
            log_average.iter_mut().zip(&scales).for_each(|(sum, scale)| *sum += scale.ln() / f64::from(AVERAGED));
        }
    }
    Ok(log_average.into_iter().map(f64::exp).collect())
}

/// The factor for a band's scale. Plain EM takes `ratio`, which crawls where the band is below the noise, so the step
/// is lengthened by the inverse of the share of information that the data hold, as far as the band's size allows.
fn change(model: &Model, (ratio, count): (f64, f64), scale: f64) -> f64 {
    let noise = noise_scale(model);
    let information = (1.0 + 0.5 * (noise / scale).powi(2)).powi(-2);
    let gain = information.recip().min(count.sqrt() / 30.0).clamp(1.0, 3.0);
    // A member's share of a norm is quadratic in its scale, so a full step would overshoot.
    let damping = if model.groups.is_some() { 0.6 } else { 1.0 };
    if count == 0.0 { 1.0 } else { ratio.powf(gain * damping).clamp(0.5, 2.0).max(1e-3 * noise / scale) }
}
