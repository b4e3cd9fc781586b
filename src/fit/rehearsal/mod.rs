//! Calibrates the widths of the prior: fits and samples a stand-in, and scores its intervals against its truth.

mod stand_in;

use std::sync::Arc;

use stand_in::StandIn;

use super::curvature::Curvature;
use super::guide::GuideFit;
use super::model::FittedModel;
use super::{scales, widths};
use crate::api::failure::Result;
use crate::backend::cpu::device::Cpu;
use crate::backend::device::Device;
use crate::backend::lowered::Lowered;
use crate::model::choices::Choices;
use crate::model::guess::Guess;
use crate::model::prior::adaptive::ScaleRule;
use crate::model::prior::regime::Regime;
use crate::model::prior::widths::Widths;
use crate::scheme::direct::DirectDraws;
use crate::{Calibration, Effort, Problem, Settings};

/// With fewer pixels, the coverage would be mostly chance.
const LEAST_PIXELS: usize = 48 * 48;
/// Enough to know a width to a tenth. Chains start at the mean, and need little warm-up.
const CHAINS: usize = 8;
const DRAWS: u64 = 24;
/// The steps of warm-up and those from one draw to the next: the sampler's own, and direct ones.
const OWN_STEPS: [u64; 2] = [16, 3];
const DIRECT_STEPS: [u64; 2] = [6, 1];
/// The least and the largest factor on the variances.
const FACTORS: [f64; 2] = [0.25, 4.0];
/// At half their size, the small objects of a volume are much harder to restore than they really are.
const FACTORS_IN_A_BLURRED_VOLUME: [f64; 2] = [0.4, 1.3];
/// The share of the truth that an interval may miss.
const MISSED: f64 = 0.1;

/// What a short run gives: the mean, and the ends of the 90% intervals.
pub(crate) type Intervals = [Vec<f32>; 3];
/// Samples a model of a problem on a device, under some settings.
pub(crate) type Sample<'a> = &'a dyn Fn(&dyn Device, (&Problem, &Settings), Arc<FittedModel>) -> Result<Intervals>;

/// For the `guide` that this `fit` has made under these `choices`. `None` if the data are too few, or the time is out.
pub(super) fn calibrate(
    fit: &GuideFit,
    choices: &Choices,
    guide: &Guess,
    sample: Sample,
) -> Result<Option<Calibration>> {
    let GuideFit { target, control, .. } = *fit;
    if target.space.values() / target.space.channels < LEAST_PIXELS || control.is_late() {
        return Ok(None);
    }
    // A window is too small to fill a GPU, whose kernels would have to be compiled for its size.
    let cpu = Cpu::new();
    let device = if target.image().is_some() { &cpu } else { fit.device };
    let chains = Some(CHAINS.max(2 * choices.bases.len()));
    let draws = if fit.settings.effort == Some(Effort::Quick) { DRAWS / 2 } else { DRAWS };
    let settings = Settings { chains, samples: Some(draws), ..Settings::default() };
    let stand_in @ StandIn { truth, problem, settings, choices, .. } =
        &StandIn::new(device, (fit.problem, choices, target), guide, settings)?;

    let built = stand_in.build()?;
    let start = built.first_guess.expect("an image has a first guess");
    let guide = GuideFit { device, control, problem, target: &built.target, settings }.run(&start)?;
    let (widths, mut factors) = (widths::of_guide(&built.target, problem.aspect(), &guide, None), Default::default());
    let mut run = |factor: f64| {
        let lowered = Lowered::new(stand_in.build()?.target);
        let rule = ScaleRule::new(&lowered.target, &guide, Some(Widths { factor: factor as f32, ..widths.clone() }));
        let curvature = Curvature::new(&lowered.target, choices.flattening);
        curvature.iter().for_each(|curvature| curvature.factors().append(&mut factors));
        let (scales, description, warnings) = (scales::mean_scales(&lowered, &rule, &guide), Vec::new(), Vec::new());
        let (choices, guess) = (choices.clone(), guide.clone());
        let model = Arc::new(FittedModel {
            lowered,
            choices,
            guess,
            scales,
            rule: Some(rule),
            curvature,
            description,
            warnings,
        });
        let [burn_in, thin] = match model.direct_draws(settings) {
            DirectDraws::All => DIRECT_STEPS,
            DirectDraws::WithoutMove | DirectDraws::None => OWN_STEPS,
        };
        let settings = Settings { burn_in: Some(burn_in), thin: Some(thin), ..settings.clone() };
        let intervals = sample(device, (problem, &settings), model.clone());
        factors = model.to_stored().factors;
        intervals
    };
    let before = run(1.0)?;
    let stretch = best_stretch(truth, &before);
    let [least, largest] = match target.prior.regime {
        Regime::Usual => FACTORS,
        Regime::BlurredVolume => FACTORS_IN_A_BLURRED_VOLUME,
    };
    // Intervals grow at most with the root of the prior's variance.
    let factor = stretch.powi(2).clamp(least, largest);
    let factor = f64::from(factor as f32);
    Ok(Some(Calibration {
        coverage_before: coverage(truth, &before),
        coverage_after: coverage(truth, &run(factor)?),
        factor,
    }))
}

fn coverage(truth: &[f32], [_, low, high]: &Intervals) -> f64 {
    (0..truth.len()).filter(|&at| (low[at]..=high[at]).contains(&truth[at])).count() as f64 / truth.len() as f64
}

/// The factor on all intervals that minimises their score: the width, plus `2 / MISSED` times the distance by which the
/// truth lies outside (Gneiting and Raftery 2007). There the sides that are missed make up `MISSED / 2` of the widths.
fn best_stretch(truth: &[f32], [mean, low, high]: &Intervals) -> f64 {
    let miss = |at: usize| {
        let side = f64::from(if truth[at] > mean[at] { high[at] - mean[at] } else { mean[at] - low[at] });
        (side > 0.0).then(|| (f64::from((truth[at] - mean[at]).abs()) / side, side))
    };
    let mut misses: Vec<(f64, f64)> = (0..truth.len()).filter_map(miss).collect();
    misses.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let mut left = MISSED / 2.0 * high.iter().zip(low).map(|(high, low)| f64::from(high - low)).sum::<f64>();
    let mut is_last = |side: f64| {
        left -= side;
        left <= 0.0
    };
    misses.into_iter().find(|&(_, side)| is_last(side)).map_or(1.0, |(stretch, _)| stretch)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::linalg::normals;

    #[test]
    fn intervals_of_half_the_right_width_are_stretched_to_twice_that() {
        const COUNT: usize = 40_000;
        let deviation = |at: usize| 1.0 + (at % 3) as f32;
        let truth: Vec<f32> =
            normals(COUNT, 1).into_iter().enumerate().map(|(at, error)| 5.0 + deviation(at) * error).collect();
        let intervals = [0.0, -0.5, 0.5].map(|side| (0..COUNT).map(|at| 5.0 + side * 1.645 * deviation(at)).collect());
        // Four standard errors of a quantile of so many draws, and of a share.
        assert!((best_stretch(&truth, &intervals) - 2.0).abs() < 0.04);
        assert!((coverage(&truth, &intervals) - 0.589).abs() < 0.01);
    }
}
