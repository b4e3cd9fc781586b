//! Plans for chains that go on from pass to pass. The survey is their warm-up, and each pass adds to the one before.
//!
//! So a pass may aim at the length that is likely to do: one that falls short wastes nothing.

use super::rules::*;
use super::{Earlier, Length, Measured, Need, OpenPatch, PatchPlan, Planner, latest, recorded_steps};
use crate::api::goal::Goal;
use crate::model::target::PatchKey;
use crate::run::chains::EXTENSIBLE_COUNTS;
use crate::scheme::Scheme;
use crate::scheme::schedule::Schedule;

impl PatchPlan {
    /// The share of this pass in all that its chains will have recorded.
    pub fn share(&self) -> f64 {
        recorded_steps(self) / (recorded_steps(self) + self.earlier.recorded as f64)
    }
}

/// What the chains of a patch have behind them. A survey's draws do not count.
fn behind(history: &[PatchPlan], key: PatchKey, after_survey: bool) -> Earlier {
    latest(history, key).map_or_else(Earlier::default, |plan| Earlier {
        steps: plan.earlier.steps + u64::from(plan.schedule.steps()),
        recorded: if after_survey { 0 } else { plan.earlier.recorded + recorded_steps(plan) as u64 },
    })
}

impl Planner<'_> {
    pub(super) fn first_warm_up(&self, patches: &[OpenPatch], work: f64) -> Vec<PatchPlan> {
        let steps = |patch: &OpenPatch| match patch.direct {
            Some(_) => DIRECT_SURVEY,
            None if patch.has_holes && !self.outline.starts_settled => survey_with_holes(self.outline.coarse_stiffness),
            None => SHORTEST_SURVEY,
        };
        let needs: Vec<Need> = patches.iter().map(|patch| Need::afresh(*patch, steps(patch))).collect();
        self.warm_up(&needs, work)
    }

    /// Nested R-hat sees a chain that is too short only if the families have spread out before. Where each is one
    /// chain, the first pass does that for itself.
    pub(super) fn time_that_warm_up_covers(&self, plan: &[PatchPlan]) -> Option<f64> {
        self.has_siblings().then(|| super::longest_in_own_steps(plan) / FOUNDERS_INDEPENDENT_DRAWS)
    }

    pub(super) fn longer_warm_up(
        &self,
        patches: &[OpenPatch],
        history: &[PatchPlan],
        work: f64,
    ) -> Option<Vec<PatchPlan>> {
        let last = |patch: OpenPatch| latest(history, patch.key).map_or(0.0, recorded_steps);
        let need = |&patch: &OpenPatch| Need {
            earlier: behind(history, patch.key, true),
            ..Need::afresh(patch, (SURVEY_GROWTH * last(patch)).min(LONGEST_SURVEY))
        };
        let plan = self.warm_up(&patches.iter().map(need).collect::<Vec<_>>(), work);
        let before = patches.iter().map(|&patch| last(patch)).fold(0.0, f64::max);
        (super::longest(&plan) > LEAST_SURVEY_GROWTH * before).then_some(plan)
    }

    fn warm_up(&self, needs: &[Need], work: f64) -> Vec<PatchPlan> {
        let founders = self.chains.survey();
        let schedule = |Need { patch, steps, earlier, .. }| {
            let (least_thinning, burn_in) = match (patch.direct, earlier.steps) {
                (Some(_), 0) => (1.0, DIRECT_WARM_UP),
                (Some(_), _) => (1.0, 0.0),
                (None, 0) if self.outline.starts_settled => (2.0, steps.min(self.least_warm_up().0)),
                (None, 0) => (2.0, steps),
                (None, _) => (2.0, self.least_warm_up().0),
            };
            let thin = (steps / SURVEY_DRAWS).max(least_thinning) as u64;
            let length = Length { burn_in: burn_in as u64, thin, draws: steps as u64 / thin };
            let friction = self.friction(WARM_UP_FRICTION * steps);
            Schedule { friction, ..self.schedule(&founders, &Scheme::PILOT, patch, length) }
        };
        self.fit(&founders, needs, work, schedule).0
    }

    /// The first pass after the survey, or more steps for the patches that fell short. `None` if `work` allows too few
    /// more to matter.
    pub fn continuation(
        &self,
        measured: &[Measured],
        history: &[PatchPlan],
        after_survey: bool,
        work: f64,
    ) -> Option<Vec<PatchPlan>> {
        let need = |&Measured { patch, autocorrelation_time, time_for_ess, shortfall }: &Measured| {
            let earlier = behind(history, patch.key, after_survey);
            let [time, time_for_ess] = [autocorrelation_time, time_for_ess].map(|time| {
                let own =
                    if after_survey { self.scheme.autocorrelation_time(time, self.outline.lipschitz) } else { time };
                own.max(self.thin_of(patch) as f64)
            });
            let steps = match after_survey {
                true => (time * self.draws_for_rhat()).max(time_for_ess * self.draws_for_ess()),
                false => {
                    earlier.recorded as f64
                        * (EXTENSION_MARGIN * shortfall - 1.0).clamp(LEAST_EXTENSION, MOST_EXTENSION)
                }
            };
            Need { patch, steps: self.on_a_rung(steps), earlier, time: self.on_a_rung(time) }
        };
        let needs: Vec<Need> = measured.iter().map(need).collect();
        let (plan, _) = self.fit(self.chains, &needs, work, |need| self.continued_schedule(need));
        let fits = after_survey || super::work(&plan, self.chains, self.outline.slots) <= work;
        (fits && plan.iter().all(|patch| patch.share() >= LEAST_SHARE)).then_some(plan)
    }

    /// The steps of warm-up in each pass, and the autocorrelation times that a chain has behind it before it records.
    fn least_warm_up(&self) -> (f64, f64) {
        match self.goal {
            Goal::Ess(_) => (LEAST_WARM_UP, SETTLING_TIMES),
            Goal::Error(_) => (BRIEF_WARM_UP, BRIEF_SETTLING_TIMES),
        }
    }

    fn has_siblings(&self) -> bool {
        self.chains.families.is_some_and(|families| families < self.chains.chains)
    }

    /// The independent draws that each chain needs for it.
    fn draws_for_rhat(&self) -> f64 {
        // R-hat² - 1 is the autocorrelation time over a family's steps, times a chi-squared variable over its freedom.
        let scatter = (2.0 / self.chains.freedom() as f64).sqrt();
        let of_family = (1.0 + RHAT_DEVIATIONS * scatter) / (self.goal.rhat().powi(2) - 1.0);
        let members = f64::from(self.chains.chains) / f64::from(self.chains.survey().chains);
        (of_family / members).max(SIBLING_DRAWS)
    }

    /// A direct draw is nearly independent of the last, so each is recorded.
    fn thin_of(&self, patch: OpenPatch) -> u64 {
        self.settings.thin.unwrap_or(if patch.direct.is_some() { 1 } else { self.scheme.least_thinning() })
    }

    fn continued_schedule(&self, Need { patch, steps, earlier, time }: Need) -> Schedule {
        let least_draws = if self.has_siblings() { 2 } else { LEAST_DRAWS };
        let thin = self.settings.thin.unwrap_or_else(|| {
            let most_draws = MOST_DRAWS.max(DRAWS_PER_INDEPENDENT * self.draws_for_ess());
            let for_cost = (steps / most_draws).max(time / DRAWS_IN_A_SLOW_TIME).ceil() as u64;
            self.thin_of(patch).max(for_cost).min(steps as u64 / least_draws).max(1)
        });
        let draws = ((steps / thin as f64).ceil() as u64).max(self.settings.save_draws as u64).max(least_draws);
        let draws = draws.min(u64::from(EXTENSIBLE_COUNTS / self.chains.chains));

        let (least_warm_up, settling_times) = self.least_warm_up();
        let to_settle = (settling_times * time - earlier.steps as f64).min(steps);
        let to_part = if self.has_siblings() { (PARTING_TIMES * time).min(steps) } else { 0.0 };
        let to_tune = if patch.direct.is_some() { 0.0 } else { least_warm_up.min(steps * 4.0) };
        let length = Length { burn_in: to_settle.max(to_part).max(to_tune).ceil() as u64, thin, draws };
        let friction = if patch.direct.is_some() {
            0.0
        } else {
            self.friction(FRICTION_TIMES_LENGTH * time / FRICTION_TIMES_TIME)
        };
        Schedule { first_tempering: 1.0, friction, ..self.schedule(self.chains, self.scheme, patch, length) }
    }
}
