//! The scale of the prior in each band: from `--lambda`, fitted by stochastic EM, or the mean of the adaptive prior's.
//!
//! EM always runs on the CPU with chains of its own, so every sampler, device and shard gets the same posterior.

use std::sync::Arc;

use rayon::prelude::*;

use super::fista;
use super::mode::{in_user_units, of_regression};
use crate::api::failure::{Result, ensure};
use crate::backend::cpu::device::Cpu;
use crate::backend::cpu::scheme::state::State;
use crate::backend::cpu::stepper::{self, Chain, Stepper};
use crate::backend::lowered::Lowered;
use crate::backend::patch::{Patch, PatchData};
use crate::backend::prepare;
use crate::model::guess::Guess;
use crate::model::prior::adaptive::ScaleRule;
use crate::model::regression::system::System;
use crate::model::regression::{standardisation_of, start, system_of};
use crate::model::target::{Data, PatchKey, Target};
use crate::numerics::simd::Level;
use crate::scheme::schedule::{Schedule, WINDOW};
use crate::scheme::{Scheme, stream};
use crate::{Array, Control, Error, Event, Settings};

/// Coefficients that the fit samples, if the image has as many.
const SLOTS: usize = 1 << 18;
/// Blocks that it samples. They take about the memory of one running chain of the run.
const LEAST_BLOCKS: usize = 2;
const ROUNDS: u32 = 36;
/// Rounds before the first update, and rounds at the end that are averaged.
const SETTLING: u32 = 3;
const AVERAGED: u32 = 12;
/// A band starts at no less than this share of the noise, nor of the next coarser band.
const LEAST_OF_NOISE: f64 = 0.1;
const LEAST_OF_COARSER: f64 = 0.3;

/// `first_guess` is `None` for a regression.
pub(super) fn scales(
    lowered: &Lowered,
    first_guess: Option<Guess>,
    settings: &Settings,
    control: &Control,
) -> Result<Vec<f64>> {
    let target = &lowered.target;
    if let Some(lambda) = settings.lambda {
        let lambdas = target.prior.bands.lambdas(lambda, settings.lambda_ratio);
        let scales: Vec<f64> = lambdas.into_iter().map(|lambda| target.invert(lambda)).collect();
        ensure!(
            scales.iter().all(|scale| (1e-9..1e9).contains(&(scale / noise_scale(target)))),
            Setting,
            "{LAMBDA} and {LAMBDA_RATIO} put the prior over a billion times from the noise, beyond single precision"
        );
        return Ok(scales);
    }
    let first_guess = first_guess.map_or_else(|| weak_mode(lowered, control), Ok)?;
    let prepare = |key: PatchKey| {
        let mut data = prepare::data(lowered, key, &first_guess);
        standardisation_of(target).iter().for_each(|standardisation| standardisation.inward(&mut data.guess));
        data
    };
    let data: Vec<PatchData> = keys(target).into_par_iter().map(prepare).collect();
    let start = moment_estimate(target, &data);
    maximise(lowered, data, start, settings.seed, control)
}

/// The mean scale of the adaptive prior in each band, over a sample of the patches.
pub(super) fn mean_scales(lowered: &Lowered, rule: &ScaleRule, guide: &Guess) -> Vec<f64> {
    let sums = |key: PatchKey| {
        let data = prepare::data(lowered, key, guide);
        let (_, scales) = prepare::scales_alone(lowered, key, guide, rule);
        by_band(&lowered.target, &data, |slot| scales[slot])
    };
    // A band that no datum sees has no scale of its own.
    let or_noise = |(mean, count): (f64, f64)| if count > 0.0 { mean } else { noise_scale(&lowered.target) };
    pool(keys(&lowered.target).into_par_iter().map(sums).collect()).into_iter().map(or_noise).collect()
}

/// The first guess of a problem that brings none, and is one patch.
pub(super) fn mode_from_zero(lowered: &Lowered, scales: &[f64], control: &Control) -> Result<Guess> {
    if let Some(system) = standard_system(&lowered.target) {
        let (mode, _) = of_regression(&lowered.target, system, scales[0], &|| control.is_cancelled());
        return Ok(Guess::without_margin(Arc::new(mode)));
    }
    let mut image = Array::zeros(&lowered.target.shape);
    let zero = Guess::without_margin(Arc::new(image.clone()));
    let patch =
        prepare::with_scales(lowered, prepare::data(lowered, PatchKey { shift: 0, tile: [0; 3] }, &zero), scales);
    let mode = fista::minimise(&Cpu::new(), lowered, std::slice::from_ref(&patch), &|| control.is_cancelled())?;
    lowered.target.scatter(&patch.data.sources, &mode.pixels, image.values_mut());
    Ok(Guess::without_margin(Arc::new(image)))
}

/// A regression has no picture to take moments from, but its mode under a weak prior serves.
fn weak_mode(lowered: &Lowered, control: &Control) -> Result<Guess> {
    let target = &lowered.target;
    let Some(system) = standard_system(target) else { return mode_from_zero(lowered, &[weak_scale(target)], control) };
    let x = start::find(system, &target.prior, weak_scale(target), &|| control.is_cancelled());
    Ok(Guess::without_margin(Arc::new(in_user_units(target, system, x))))
}

/// `None` also for a regression on the columns as they are, whose chains keep the start that stored runs had.
fn standard_system(target: &Target) -> Option<&System> {
    system_of(target).filter(|system| system.standardisation.is_some())
}

/// The size of coefficient with which the column of least norm would explain the whole response.
fn weak_scale(target: &Target) -> f64 {
    let bounds = target.forward.diagonal_bound().unwrap_or(&[1.0]).iter().filter(|bound| **bound > 0.0);
    let weakest = target.noise.loss.curvature() * f64::from(bounds.fold(f32::MAX, |least, &bound| least.min(bound)));
    let data = match &target.data {
        Data::Listed(values) => values,
        Data::OnGrid(image) => image.values(),
    };
    data.iter().filter(|y| !y.is_nan()).map(|&y| f64::from(y).powi(2)).sum::<f64>().max(1.0).sqrt() / weakest.sqrt()
}

/// The noise, as a size of coefficient.
fn noise_scale(target: &Target) -> f64 {
    target.typical_precision().powf(-0.5)
}

/// One patch for each chain of the fit, spread over the image and the shifts.
fn keys(target: &Target) -> Vec<PatchKey> {
    let all: Vec<PatchKey> =
        (0..target.prior.shifts.len()).flat_map(|shift| target.patches(shift, &target.space.whole())).collect();
    let least = match target.layout.blocks {
        Some(_) => LEAST_BLOCKS,
        None if target.slots() > 4 * SLOTS => 1,
        None => 2,
    };
    let count = (SLOTS / target.layout.plane()).min(all.len().max(16)).max(least);
    if count >= all.len() {
        return all.into_iter().cycle().take(count).collect();
    }
    // Steps of the golden ratio fall in step with no pattern of rows or shifts.
    (0..count).map(|i| all[((i as f64 * 0.618_033_988_75).fract() * all.len() as f64) as usize]).collect()
}

/// The sum of `value` and the count in each band, over the coefficients that some datum depends on.
fn by_band(target: &Target, patch: &PatchData, value: impl Fn(usize) -> f32) -> Vec<(f64, f64)> {
    let mut sums = vec![(0.0, 0.0); target.prior.bands.count()];
    let mut first = 0;
    for run in target.prior.bands.of_slot[patch.basis].chunk_by(|a, b| a == b) {
        let seen = (first..first + run.len()).filter(|&slot| patch.curvature[slot] > 0.0);
        let seen = seen.filter(|&slot| target.prior.bands.is_penalised(slot));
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
fn moment_estimate(target: &Target, patches: &[PatchData]) -> Vec<f64> {
    let sizes = pool(patches.iter().map(|patch| by_band(target, patch, |slot| patch.guess[slot].abs())).collect());
    let noise = noise_scale(target);
    let mut scales: Vec<f64> = Vec::new();
    for (band, (size, _)) in sizes.into_iter().enumerate() {
        let excess = (size * size - std::f64::consts::FRAC_2_PI * noise * noise).max(0.0).sqrt();
        let coarser =
            if target.prior.bands.depth(band) > 1 { scales[band - target.prior.bands.orientations] } else { 0.0 };
        scales.push(excess.max(LEAST_OF_NOISE * noise).max(LEAST_OF_COARSER * coarser));
    }
    scales
}

/// One chain of the fit. It has no state before its first round.
type FitChain = (Patch, Option<State>);

fn maximise(
    lowered: &Lowered,
    data: Vec<PatchData>,
    mut scales: Vec<f64>,
    seed: u64,
    control: &Control,
) -> Result<Vec<f64>> {
    let target = &lowered.target;
    let mut chains: Vec<FitChain> =
        data.into_par_iter().map(|data| (prepare::with_scales(lowered, data, &scales), None)).collect();
    let mut log_average = vec![0.0; scales.len()];
    for round in 0..ROUNDS {
        control.emit(&Event::Progress { stage: "fitting the prior", fraction: 0.0 });
        let ratios = run_round(lowered, &mut chains, round, seed, control)?;
        if round >= SETTLING {
            let changes: Vec<f64> =
                ratios.iter().zip(&scales).map(|(&ratio, &scale)| change(target, ratio, scale)).collect();
            scales.iter_mut().zip(&changes).for_each(|(scale, change)| *scale *= change);
            let of_slot = |(slot, &band): (usize, &u8)| {
                if target.prior.bands.is_penalised(slot) { changes[usize::from(band)] as f32 } else { 1.0 }
            };
            let of_slots = |bands: &Vec<u8>| bands.iter().enumerate().map(of_slot).collect();
            let factors: Vec<Vec<f32>> = target.prior.bands.of_slot.iter().map(of_slots).collect();
            let rescale = |(patch, mut state): FitChain| {
                state.iter_mut().for_each(|state| stepper::rescale_pilot(state, &factors[patch.data.basis]));
                (prepare::with_scales(lowered, patch.data, &scales), state)
            };
            chains = chains.into_par_iter().map(rescale).collect();
        }
        if round >= ROUNDS - AVERAGED {
            log_average.iter_mut().zip(&scales).for_each(|(sum, scale)| *sum += scale.ln() / f64::from(AVERAGED));
        }
    }
    Ok(log_average.into_iter().map(f64::exp).collect())
}

/// Advances every chain, and returns the mean of `|x| / s` in each band, which under the prior is 1, and its count.
fn run_round(
    lowered: &Lowered,
    chains: &mut [FitChain],
    round: u32,
    seed: u64,
    control: &Control,
) -> Result<Vec<(f64, f64)>> {
    let schedule = Schedule { burn_in: ROUNDS * WINDOW, ..Schedule::EMPTY };
    let advance = |stepper: &mut Stepper, (index, (patch, state)): (usize, &mut FitChain)| {
        let chain = Chain { patch, schedule: &schedule, key: stream::key(seed, stream::FIT), index: index as u32 };
        let state = state.get_or_insert_with(|| stepper.start(&chain));
        for step in (round * WINDOW..(round + 1) * WINDOW).take_while(|_| !control.is_cancelled()) {
            stepper.step(&chain, state, step);
        }
        // For a group, this is each member's share of the norm.
        let norms = stepper.norms(&chain, state);
        by_band(&lowered.target, &patch.data, |slot| {
            (state.x[slot] / patch.scale[slot]).powi(2) / norms[slot].max(1e-30)
        })
    };
    let pilot = Scheme::PILOT;
    let steppers = || Stepper::new(lowered, &pilot, Level::new());
    let ratios = pool(chains.par_iter_mut().enumerate().map_init(steppers, advance).collect());
    if control.is_cancelled() {
        return Err(Error::Interrupted.into());
    }
    let is_finite = ratios.iter().all(|ratio| ratio.0.is_finite());
    ensure!(is_finite, Diverged, "the fit of lambda diverged; give {LAMBDA} and a small {STEP}");
    Ok(ratios)
}

/// The factor for a band's scale. Plain EM multiplies by `ratio`, and converges at the rate of the missing information,
/// which is slow where the band is below the noise. So `ratio` is raised to the inverse of the observed share of the
/// information, up to 3, and less in a small band, where it is noisy.
fn change(target: &Target, (ratio, count): (f64, f64), scale: f64) -> f64 {
    let noise = noise_scale(target);
    let information = (1.0 + 0.5 * (noise / scale).powi(2)).powi(-2);
    let gain = information.recip().min(count.sqrt() / 30.0).clamp(1.0, 3.0);
    // Under the group prior the ratio goes with the square of the scale, so the full exponent would overshoot.
    let damping = if target.prior.groups.is_some() { 0.6 } else { 1.0 };
    if count == 0.0 { 1.0 } else { ratio.powf(gain * damping).clamp(0.5, 2.0).max(1e-3 * noise / scale) }
}
