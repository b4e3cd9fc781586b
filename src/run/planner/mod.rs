//! How long each patch runs in each pass: pure functions from measurements to a plan.
//!
//! A pass is planned whole from what the pass before measured. In [`fresh`] it starts its chains anew, and in
//! [`continued`] they go on from where they were.

mod continued;
mod fresh;
mod rules;
#[cfg(test)]
mod tests;

use rules::*;

use super::chains::ChainAllocation;
use crate::Settings;
use crate::api::goal::Goal;
use crate::api::limits;
use crate::model::target::PatchKey;
use crate::scheme::schedule::{Schedule, Transition};
use crate::scheme::{Scheme, TransitionPolicy, own_transition};

/// One patch of a pass.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PatchPlan {
    pub key: PatchKey,
    pub schedule: Schedule,
    pub earlier: Earlier,
}

/// The steps that a chain which goes on has behind it, and those of them that count in the statistics.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Earlier {
    pub steps: u64,
    pub recorded: u64,
}

/// A patch that holds values which are still to be recorded.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OpenPatch {
    pub key: PatchKey,
    /// Whether any pixel is missing or blurred.
    pub has_holes: bool,
    /// Its transition, if it is drawn directly.
    pub direct: Option<Transition>,
}

/// An open patch, with the autocorrelation time of its slow values in the last pass or survey.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measured {
    pub patch: OpenPatch,
    pub autocorrelation_time: f64,
    /// The one that their ESS is held to: the same, or under a goal for the error that of an average value.
    pub time_for_ess: f64,
    /// How many times as long their chains would have to be, to meet the targets.
    pub shortfall: f64,
}

/// What the planner knows of the posterior beforehand.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outline {
    /// Of one patch. Work is counted in steps of single chains, times this.
    pub slots: usize,
    /// The number of bases, which the shifts take in turn.
    pub bases: usize,
    pub lipschitz: f64,
    /// Of the finest level, and of level 3.
    pub fine_stiffness: f64,
    pub coarse_stiffness: f64,
    /// Whether chains start from a picture, which a tempered warm-up can improve on. A regression starts at its mode.
    pub is_image: bool,
    /// Whether they start at the centre of their prior, which is close to the posterior.
    pub starts_settled: bool,
}

pub(crate) struct Planner<'a> {
    pub settings: &'a Settings,
    pub goal: Goal,
    pub scheme: &'a Scheme,
    pub chains: &'a ChainAllocation,
    pub outline: Outline,
    /// [`Capacity::lockstep`](crate::backend::device::Capacity::lockstep).
    pub lockstep: bool,
}

/// A patch with the steps that it should record.
#[derive(Clone, Copy)]
struct Need {
    patch: OpenPatch,
    steps: f64,
    earlier: Earlier,
    /// The autocorrelation time that it is expected to have.
    time: f64,
}

impl Need {
    /// For chains that start afresh.
    fn afresh(patch: OpenPatch, steps: f64) -> Self {
        Self { patch, steps, earlier: Earlier::default(), time: 0.0 }
    }
}

#[derive(Clone, Copy)]
struct Length {
    burn_in: u64,
    thin: u64,
    draws: u64,
}

/// The steps that the longest chains of a plan record.
pub(crate) fn longest(plan: &[PatchPlan]) -> f64 {
    plan.iter().map(recorded_steps).fold(0.0, f64::max)
}

/// In the unit of the autocorrelation times, in which a direct draw counts for more.
fn longest_in_own_steps(plan: &[PatchPlan]) -> f64 {
    plan.iter().map(|patch| recorded_steps(patch) * patch.schedule.transition.worth()).fold(0.0, f64::max)
}

fn recorded_steps(plan: &PatchPlan) -> f64 {
    f64::from(plan.schedule.draws * plan.schedule.thin)
}

/// The work of this process on a plan, for patches of so many `slots`.
pub(crate) fn work(plan: &[PatchPlan], chains: &ChainAllocation, slots: usize) -> f64 {
    let of_patch = |patch: &PatchPlan| {
        f64::from(patch.schedule.steps())
            * step_cost(&patch.schedule)
            * chains.own_of_shift(patch.key.shift).len() as f64
    };
    plan.iter().map(of_patch).sum::<f64>() * slots as f64
}

pub(crate) fn step_cost(schedule: &Schedule) -> f64 {
    schedule.transition.gradients() as f64
}

/// The latest plan of a patch in a `history` that is sorted by key.
fn latest(history: &[PatchPlan], key: PatchKey) -> Option<&PatchPlan> {
    history.binary_search_by_key(&key, |plan| plan.key).ok().map(|at| &history[at])
}

impl Planner<'_> {
    /// A short pass that finds the range and the autocorrelation time of each value, within `work`.
    pub fn survey(&self, patches: &[OpenPatch], work: f64) -> Vec<PatchPlan> {
        if self.chains.families.is_some() {
            return self.first_warm_up(patches, work);
        }
        let with_holes = time_in_a_hole(self.outline.coarse_stiffness).min(AFFORDABLE_STEPS);
        self.survey_of(
            patches,
            |patch| if patch.has_holes && patch.direct.is_none() { with_holes } else { SURVEY_WITHOUT_HOLES },
            work,
        )
    }

    /// The longest autocorrelation time that the survey in `plan` can measure. `None` if the settings leave nothing
    /// to plan, so that it does not matter.
    pub fn measurable_time(&self, plan: &[PatchPlan]) -> Option<f64> {
        if self.chains.families.is_some() {
            return self.time_that_warm_up_covers(plan);
        }
        let is_planned = self.settings.samples.is_none() || self.settings.burn_in.is_none();
        is_planned.then(|| longest_in_own_steps(plan) / SURVEY_INDEPENDENT_DRAWS)
    }

    /// A survey of the patches that were too slow for the `last` one, which costs far less than a pass that turns out
    /// too short. `None` if it cannot be much longer.
    pub fn longer_survey(
        &self,
        patches: &[OpenPatch],
        last: &[PatchPlan],
        history: &[PatchPlan],
        work: f64,
    ) -> Option<Vec<PatchPlan>> {
        if self.chains.families.is_some() {
            return self.longer_warm_up(patches, history, work);
        }
        let length = (SURVEY_GROWTH * longest(last)).min(self.longest_warm_up()).min(LONGEST_SURVEY);
        Some(self.survey_of(patches, |_| length, work))
            .filter(|plan| longest(plan) > LEAST_SURVEY_GROWTH * longest(last))
    }

    fn on_a_rung(&self, steps: f64) -> f64 {
        let rungs = rungs(self.lockstep);
        ((steps.log2() * rungs).ceil() / rungs).exp2()
    }

    fn draws_for_ess(&self) -> f64 {
        // What families add to an ESS is less than R-hat asks for.
        ESS_MARGIN * Goal::of(self.settings, 0).ess() / f64::from(self.chains.chains)
    }

    /// The thinning given, or the least that the plan uses.
    fn thin(&self) -> u64 {
        self.settings.thin.unwrap_or(self.scheme.least_thinning())
    }

    /// The least friction of a pass that records so many steps. A pass longer than any pixel needs gets no less.
    fn friction(&self, steps: f64) -> f32 {
        let for_the_slowest = 0.5 / time_in_a_hole(self.outline.coarse_stiffness);
        (FRICTION_TIMES_LENGTH / steps).max(for_the_slowest).min(MOST_FRICTION) as f32
    }

    fn schedule(&self, chains: &ChainAllocation, scheme: &Scheme, patch: OpenPatch, length: Length) -> Schedule {
        let chains = u64::from(chains.chains);
        let thin = length.thin.min(limits::STEPS);
        let burn_in = length.burn_in.min(limits::STEPS - thin);
        let draws = length.draws.min((limits::STEPS - burn_in) / thin).min(limits::DRAWS / chains);
        let batches_per_half = (BATCHES / chains).clamp(4, 16).min(draws.isqrt() / 2).max(2);
        let own_transition = own_transition(scheme.sampler(), TransitionPolicy::of(self.settings));
        let is_slow = patch.has_holes && patch.direct.is_none();
        let is_tempered = is_slow && scheme.can_temper() && self.outline.is_image && burn_in >= LEAST_TEMPERED_WARM_UP;
        let tempering = (FIRST_STIFFNESS / self.outline.fine_stiffness).clamp(LEAST_TEMPERING, 1.0);
        Schedule {
            burn_in: burn_in as u32,
            thin: thin as u32,
            draws: draws as u32,
            batch: draws.div_ceil(2 * batches_per_half).clamp(1, LONGEST_BATCH) as u32,
            first_tempering: if is_tempered { tempering as f32 } else { 1.0 },
            friction: self.friction((draws * thin) as f64),
            transition: patch.direct.unwrap_or(own_transition),
        }
    }

    /// The plan, longest first and then by basis, cut to the greatest common length at which it takes no more than `allowed`; and that
    /// length.
    fn fit(
        &self,
        chains: &ChainAllocation,
        needs: &[Need],
        allowed: f64,
        schedule: impl Fn(Need) -> Schedule,
    ) -> (Vec<PatchPlan>, f64) {
        // The rest of the step counter is left for the warm-up.
        let most = (1.0 - WARM_UP) * limits::STEPS as f64;
        let mut longest = needs.iter().map(|need| need.steps).fold(LEAST_STEPS, f64::max).min(most);
        loop {
            let cut = |need: &Need| PatchPlan {
                key: need.patch.key,
                schedule: schedule(Need { steps: need.steps.min(longest), ..*need }),
                earlier: need.earlier,
            };
            let mut plan: Vec<PatchPlan> = needs.iter().map(cut).collect();
            if longest <= LEAST_STEPS || work(&plan, chains, self.outline.slots) <= allowed {
                plan.sort_by_key(|patch| {
                    (
                        std::cmp::Reverse(u64::from(patch.schedule.steps()) * patch.schedule.transition.gradients()),
                        patch.schedule.first_tempering.to_bits(),
                        (patch.schedule.transition, patch.schedule.burn_in),
                        patch.key.shift % self.outline.bases,
                    )
                });
                return (plan, longest);
            }
            longest = (SHORTENING * longest).max(LEAST_STEPS);
        }
    }
}
