//! The test of `--metropolis`: what it asks of a target, and how a chain tunes its step to it.
//!
//! A chain keeps the uniform number of its test, and moves it a little at each step (Neal 2020). Rejections then come
//! together, and between them a chain with momentum flies on.

use crate::Sampler;
use crate::api::failure::{Result, ensure, failure};
use crate::model::forward::Forward;
use crate::model::target::Target;

/// One test judges a whole patch, so the step shrinks as the patch grows. Here it is a tenth of the usual one.
const MOST_SLOTS: usize = 1 << 14;
/// The step takes about so many tests to settle.
pub(crate) const LEAST_WARM_UP: u64 = 200;

/// The constants of one sampler. `shaders/metropolis/test.wgsl` is the twin of its methods.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    /// The rate of acceptance that warm-up aims at.
    pub aim: f32,
    /// How far the uniform number moves at each step, round an interval of length 2.
    pub drift: f32,
    /// The logarithm of the factor on the steps that warm-up starts from.
    pub first: f32,
}

/// What a chain carries from one test to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Adjustment {
    /// The logarithm of the factor on all of its steps.
    pub factor: f32,
    /// Uniform from -1 to 1. A proposal passes if its ratio is over the size of this.
    pub level: f32,
}

impl Tuning {
    /// A rejection turns a chain with momentum round, so that one aims higher.
    pub fn new(sampler: Sampler, slots: usize) -> Self {
        let size = (slots as f32).ln();
        match sampler {
            Sampler::HldKinetic => Self { aim: 0.85, drift: 0.03, first: -size / 5.0 },
            Sampler::Hld => Self { aim: 0.6, drift: 0.31, first: 1.0 - size / 3.0 },
            Sampler::Gibbs | Sampler::Myula | Sampler::Pgld | Sampler::Skrock => {
                unreachable!("the settings allow the test only for the two samplers of HLD")
            }
        }
    }

    /// Whether a proposal with this logarithm of its ratio passes. `tuned_at` is the step, if it tunes.
    pub fn test(&self, adjustment: &mut Adjustment, log_ratio: f32, tuned_at: Option<u32>) -> bool {
        // This also takes NaN for a rejection.
        let ratio = if log_ratio > -80.0 { log_ratio.min(80.0).exp() } else { 0.0 };
        let passes = adjustment.level.abs() < ratio;
        let level = if passes { adjustment.level / ratio } else { adjustment.level } + self.drift;
        adjustment.level = if level > 1.0 { level - 2.0 } else { level };
        if let Some(step) = tuned_at {
            adjustment.factor =
                (adjustment.factor + 1.5 * (ratio.min(1.0) - self.aim) / (step as f32 + 9.0).sqrt()).clamp(-12.0, 3.0);
        }
        passes
    }
}

/// How many times as long as without the test a chain over so many `slots` takes to forget, roughly.
pub(crate) fn slowdown(slots: usize) -> f64 {
    0.6 * (slots as f64).powf(0.25)
}

/// Refuses a target that the test cannot take.
pub(super) fn require(target: &Target) -> Result<()> {
    match &target.forward {
        Forward::Matrix(_) => return Ok(()),
        Forward::Custom(likelihood) if likelihood.value(target.image().unwrap_or_default()).is_none() => {
            return Err(failure!(
                Setting,
                "{METROPOLIS} needs the value of the likelihood; implement `Likelihood::value`"
            ));
        }
        Forward::Identity | Forward::Blur(_) | Forward::Linear(_) | Forward::Custom(_) => {}
    }
    let slots = target.slots();
    ensure!(
        slots <= MOST_SLOTS,
        Setting,
        "{METROPOLIS} accepts or rejects a whole grid at once, and this one has {slots} values with its padding; beyond \
         {MOST_SLOTS} only uselessly short steps are accepted, so check a crop, or leave it out"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two states, of which one is three times as likely, and a proposal that always crosses.
    #[test]
    fn the_moving_level_keeps_the_law_and_rejects_what_is_no_number() {
        let tuning = Tuning::new(Sampler::HldKinetic, 64);
        // Without noise in its proposals one chain need not be ergodic, so many start from the law.
        let ends_likely = |chain: &u16| {
            let mut adjustment = Adjustment { factor: 0.0, level: (f32::from(*chain) + 0.5) / 20_000.0 - 1.0 };
            let step = |is_likely: bool, _| {
                is_likely ^ tuning.test(&mut adjustment, if is_likely { -3f32.ln() } else { 3f32.ln() }, None)
            };
            (0..200).fold(!chain.is_multiple_of(4), step)
        };
        let likely = (0..40_000).filter(ends_likely).count();
        // Four binomial errors.
        assert!(likely.abs_diff(30_000) < 346, "{likely}");
        let mut adjustment = Adjustment::default();
        assert!(
            !tuning.test(&mut adjustment, f32::NAN, Some(0)) && adjustment.level.is_finite() && adjustment.factor < 0.0
        );
    }
}
