//! Plans for chains that start each pass afresh, so that their length does not depend on their own draws.

use super::rules::*;
use super::{Length, Measured, Need, OpenPatch, PatchPlan, Planner, latest, recorded_steps};
use crate::Settings;
use crate::scheme::schedule::Schedule;
use crate::scheme::{Scheme, TransitionPolicy, metropolis, own_transition};

impl Planner<'_> {
    pub(super) fn survey_of(
        &self,
        patches: &[OpenPatch],
        length: impl Fn(&OpenPatch) -> f64,
        work: f64,
    ) -> Vec<PatchPlan> {
        let chains = self.chains.survey();
        let given =
            self.settings.samples.zip(self.settings.burn_in).map(|(draws, burn_in)| draws * self.thin() + burn_in);
        let most = given.map_or(f64::MAX, |steps| (steps as f64 / 2.0).max(SHORTEST_SURVEY));
        let needs: Vec<Need> = patches.iter().map(|&patch| Need::afresh(patch, length(&patch).min(most))).collect();
        let schedule = |Need { patch, steps, .. }| {
            let thin = (steps / SURVEY_DRAWS).max(2.0) as u64;
            let length = Length { burn_in: (steps * SURVEY_WARM_UP) as u64, thin, draws: steps as u64 / thin };
            let friction = self.friction(SURVEY_GROWTH * steps);
            let transition = patch
                .direct
                .unwrap_or(own_transition(Scheme::PILOT.sampler(), TransitionPolicy::of(self.settings).of_survey()));
            Schedule { friction, transition, ..self.schedule(&chains, &Scheme::PILOT, patch, length) }
        };
        self.fit(&chains, &needs, work, schedule).0
    }

    /// The pass that follows the survey, or that repeats some patches of the passes in `history`, which is sorted by
    /// key. `None` if `work` does not allow a repeat that is worth making.
    pub fn pass(&self, measured: &[Measured], history: &[PatchPlan], work: f64) -> Option<Vec<PatchPlan>> {
        let before = |patch: OpenPatch| latest(history, patch.key).map_or(0.0, recorded_steps);
        let need = |&Measured { patch, autocorrelation_time, time_for_ess, .. }: &Measured| {
            let [time, time_for_ess] = [autocorrelation_time, time_for_ess].map(|time| {
                if history.is_empty() { self.time_after_survey(time) } else { time }.max(self.thin() as f64)
            });
            let for_ess = if self.settings.samples.is_some() { 0.0 } else { time_for_ess * self.draws_for_ess() };
            let steps = (time * self.draws_for_split_rhat()).max(for_ess).max(GROWTH * before(patch));
            Need::afresh(patch, self.on_a_rung(steps))
        };
        let needs: Vec<Need> = measured.iter().map(need).collect();
        let schedule = |need: Need| self.schedule(self.chains, self.scheme, need.patch, self.length(need.steps));
        let (plan, longest) = self.fit(self.chains, &needs, work, schedule);
        needs.iter().all(|need| need.steps.min(longest) >= LEAST_GROWTH * before(need.patch)).then_some(plan)
    }

    /// The sampler's autocorrelation time, from what the survey's pilot showed.
    fn time_after_survey(&self, surveyed: f64) -> f64 {
        let slowdown = if self.settings.metropolis { metropolis::slowdown(self.outline.slots) } else { 1.0 };
        slowdown * self.scheme.autocorrelation_time(surveyed * underrating(surveyed), self.outline.lipschitz)
    }

    /// The independent draws that each chain needs for it.
    fn draws_for_split_rhat(&self) -> f64 {
        // R-hat² - 1 is the autocorrelation time over half the length, times a chi-squared variable over its freedom.
        let scatter = (2.0 / self.chains.freedom() as f64).sqrt();
        2.0 / (self.goal.rhat().powi(2) - 1.0) * (1.0 + RHAT_DEVIATIONS * scatter)
    }

    /// A chain that records about so many steps, but for what the settings fix.
    fn length(&self, steps: f64) -> Length {
        let Settings { thin, samples, burn_in, save_draws, .. } = *self.settings;
        let thin = if thin.is_none() && samples.is_none() {
            let most_draws = MOST_DRAWS.max(DRAWS_PER_INDEPENDENT * self.draws_for_ess());
            self.thin().max((steps / most_draws).ceil() as u64).min((steps / LEAST_DRAWS as f64) as u64).max(1)
        } else {
            self.thin()
        };
        let warm_up = (WARM_UP * steps).max(steps.min(LEAST_WARM_UP)).min(self.longest_warm_up());
        let least = if self.settings.metropolis { metropolis::LEAST_WARM_UP } else { 0 };
        Length {
            burn_in: burn_in.unwrap_or((warm_up as u64).max(least)),
            thin,
            draws: samples.unwrap_or(((steps / thin as f64).ceil() as u64).max(save_draws as u64).max(LEAST_DRAWS)),
        }
    }

    pub(super) fn longest_warm_up(&self) -> f64 {
        self.settings
            .samples
            .map_or(f64::MAX, |draws| ((MOST_WARM_UP * draws * self.thin()) as f64).max(AFFORDABLE_STEPS))
    }
}
