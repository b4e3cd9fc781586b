//! Completes the settings: the prior, the effort and the numbers of chains.

use crate::api::failure::{Result, ensure};
use crate::api::limits;
use crate::api::problem::Measurement;
use crate::model::prior::regime::Regime;
use crate::{Effort, Prior, Problem, Sampler, Settings};

/// A rarer quantile needs more draws than a normal run has.
const RAREST_QUANTILE: f64 = 0.02;
/// So many would spend a normal run on their warm-up.
const MANY_CHAINS: usize = 64;
/// The chains of a short run, beyond one for each shift. Their differences give the Monte Carlo error.
const LEAST_FREEDOM: usize = 4;

/// What a run has in common with others.
#[derive(Clone, Copy)]
pub(crate) struct Sharing {
    pub shards: Option<usize>,
    /// Whether its fitted model is in a file, which shards may then read.
    pub has_model: bool,
}

/// The prior that the settings stand for in this problem, which is never [`Prior::Auto`].
pub(crate) fn prior(problem: &Problem, settings: &Settings) -> Result<Prior> {
    let is_picture = match problem.measurement {
        Measurement::Identity | Measurement::Blur(_) | Measurement::Linear(_) => true,
        Measurement::Design { .. } | Measurement::Custom(_) => false,
    };
    let may_be_adaptive = matches!(settings.prior, Prior::Auto | Prior::Adaptive) && settings.lambda.is_none();
    ensure!(
        may_be_adaptive || !problem.brings_guide(),
        Setting,
        "{GUIDE} is for {PRIOR} adaptive, so leave out {PRIOR} and {LAMBDA}"
    );
    Ok(match settings.prior {
        Prior::Auto if is_picture && settings.lambda.is_none() => Prior::Adaptive,
        Prior::Auto | Prior::L1 => Prior::L1,
        Prior::Group => Prior::Group,
        Prior::Adaptive => {
            ensure!(
                is_picture,
                Setting,
                "{PRIOR} adaptive is for inpaint, deconvolve, denoise and reconstruct; use l1"
            );
            Prior::Adaptive
        }
    })
}

/// `Normal` is for those who want the maps, and whoever sets the chains' course wants their plain statistics.
fn effort(settings: &Settings, prior: Prior, sharing: Sharing) -> Effort {
    if sharing.shards.is_some() || settings.target_ess != Settings::default().target_ess {
        return Effort::Thorough;
    }
    let sets_the_course = settings.samples.or(settings.burn_in).is_some()
        || settings.sampler != Sampler::default()
        || settings.plain
        || settings.metropolis;
    let wants_draws = settings.chains >= Some(MANY_CHAINS)
        || settings.save_draws > 0
        || settings.quantiles.iter().any(|&p| p.min(1.0 - p) < RAREST_QUANTILE);
    let is_usual = prior == Prior::Adaptive && !sets_the_course && !wants_draws && !sharing.has_model;
    settings.effort.unwrap_or(if is_usual { Effort::Normal } else { Effort::Thorough })
}

/// For a device that likes `default_chains`.
pub(crate) fn complete(
    problem: &Problem,
    settings: &Settings,
    default_chains: usize,
    sharing: Sharing,
) -> Result<Settings> {
    let shards = sharing.shards.unwrap_or(1);
    let least = 2 * settings.shifts.unwrap_or(settings.wavelets.len()).max(1).max(shards.min(limits::CHAINS / 2));
    let prior = prior(problem, settings)?;
    let (regime, effort) = (Regime::of(problem, prior), effort(settings, prior, sharing));
    let usual = match effort {
        // Most of a short chain is warm-up, so more of them would only cost time, on any device.
        Effort::Quick | Effort::Normal if prior == Prior::Adaptive => {
            let shifts = regime.shifts(Some(effort));
            shifts + shifts.max(LEAST_FREEDOM)
        }
        Effort::Quick | Effort::Normal | Effort::Thorough => regime.chains(default_chains),
    };
    let chains = settings.chains.unwrap_or(usual.max(least));
    let save_chains = settings.save_chains.unwrap_or(if settings.chains.is_some() { 64 } else { 4 }).min(chains);
    let draws = chains as u64 * settings.samples.unwrap_or(settings.save_draws as u64);
    ensure!(shards <= chains, Setting, "{SHARD} has {shards} shares, but there are only {chains} {CHAINS}");
    ensure!(
        draws <= limits::DRAWS,
        Setting,
        "{CHAINS} and {SAMPLES} make {draws} draws; the limit is {}",
        limits::DRAWS
    );
    Ok(Settings {
        prior,
        effort: Some(effort),
        chains: Some(chains),
        save_chains: (settings.save_draws > 0).then_some(save_chains),
        ..settings.clone()
    })
}
