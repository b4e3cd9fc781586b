//! How long each patch runs in each pass.
//!
//! A pass is planned whole from what the pass before measured, and starts its chains afresh. So the length of a
//! chain does not depend on its own draws, and no chain need be kept between passes.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Run;
use super::convergence::RHAT_LIMIT;
use super::crew::Crew;
use crate::model::patch::PatchKey;
use crate::sampler::Scheme;
use crate::sampler::schedule::{Schedule, WINDOW};
use crate::stats::tally::Tally;
use crate::{Sampler, limits};

/// The least by which a repeated pass is longer.
const GROWTH: f64 = 1.6;
/// Draws that a chain records at most when the thinning is left to the plan, unless the target ESS needs more.
const DRAWS: f64 = 250.0;
/// The quantiles of the slowness, of all of a patch's values and of its holes, that its length is planned for.
const PLANNED_FOR: [f64; 2] = [0.97, 0.85];
/// Steps of warm-up for each recorded one: some six times the slowness.
const WARM_UP: f64 = 0.25;
/// The independent draws that a chain of the survey needs for its slowness to be believed.
const SURVEY_DRAWS: f64 = 7.0;
const LONGEST_SURVEY: f64 = 1e5;
/// The fewest steps that a pass records when time is short.
const LEAST_STEPS: f64 = 8.0;

/// One patch of a pass.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Job {
    pub key: PatchKey,
    pub schedule: Schedule,
}

/// What the plan knows of a patch.
#[derive(Clone, Copy)]
struct Need {
    key: PatchKey,
    /// Steps to record.
    steps: f64,
    /// Steps that the last pass recorded.
    before: f64,
    has_holes: bool,
}

/// A survey underrates slow pixels, the more the slower they are: it is short, and misses the worst of the shifts.
fn underrating(slowness: f64) -> f64 {
    (slowness / 10.0).powf(0.17).clamp(1.0, 1.8)
}

impl Run<'_> {
    /// `beta L s²` at `level` of the stiffest channel, or at the coarsest level if there are fewer.
    pub(super) fn stiffness_at(model: &crate::model::Model, scales: &[f64], level: u32) -> f64 {
        let depth = (model.levels + 1).saturating_sub(level).max(model.levels.min(1)) as usize;
        let scale =
            (0..scales.len()).filter(|&band| model.depth(band) == depth).map(|band| scales[band]).fold(0.0, f64::max);
        model.beta * model.lipschitz() * scale * scale
    }

    /// About the slowness of the middle of a wide hole, which grows as the ratio of the prior's scale to the noise.
    /// The constants are fitted to photographs.
    fn slowness_bound(&self, scales: &[f64]) -> f64 {
        50.0 + 30.0 * Self::stiffness_at(&self.model, scales, 3).sqrt()
    }

    /// The least friction of a pass that records so many steps. It is then about half the inverse slowness of the
    /// pixels that set the length, which is where they mix fastest. A pass longer than any pixel needs gets no less.
    fn friction(&self, scales: &[f64], steps: f64) -> f32 {
        (12.0 / steps).max(0.5 / self.slowness_bound(scales)).min(0.05) as f32
    }

    pub(super) fn is_hole(&self, index: usize) -> bool {
        self.model.image().is_some_and(|image| image[index].is_nan())
    }

    /// The patches that hold an open value, each with the steps that `steps` asks for its open values and holes.
    fn needs(&self, crew: &Crew, tally: &Tally, steps: impl Fn(&[usize], &[usize]) -> f64 + Sync) -> Vec<Need> {
        let shifts = (0..crew.shifts as usize).filter(|&shift| !crew.own_of_shift(shift).is_empty());
        let keys: Vec<PatchKey> = shifts.flat_map(|shift| self.model.patches(shift, &tally.region)).collect();
        let need = |key: PatchKey| {
            let (mut open, mut holes, mut has_holes) = (Vec::new(), Vec::new(), !self.model.is_tiled());
            for source in self.model.sources(key).into_iter().filter(|&source| (source as usize) < self.model.values())
            {
                let is_hole = self.is_hole(source as usize);
                has_holes |= is_hole;
                if let Some(index) = tally.region.locate(source).filter(|&index| tally.open[index]) {
                    open.push(index);
                    holes.extend(is_hole.then_some(index));
                }
            }
            (!open.is_empty()).then(|| Need { key, steps: steps(&open, &holes), before: 0.0, has_holes })
        };
        keys.into_par_iter().filter_map(need).collect()
    }

    /// A short pass that finds the range and the slowness of each open value. A repeat gives its `length`.
    pub(super) fn plan_survey(&self, tally: &Tally, scales: &[f64], length: Option<f64>, work: f64) -> Vec<Job> {
        let crew = self.crew.survey();
        let slow = self.slowness_bound(scales).min(2000.0);
        let mut needs = self.needs(&crew, tally, |_, _| 0.0);
        let given =
            self.settings.samples.zip(self.settings.burn_in).map(|(draws, burn_in)| draws * self.thin() + burn_in);
        let most = given.map_or(f64::MAX, |steps| (steps as f64 / 2.0).max(16.0));
        needs
            .iter_mut()
            .for_each(|need| need.steps = length.unwrap_or(if need.has_holes { slow } else { 32.0 }).min(most));
        let schedule = |need: &Need, steps: f64| {
            let thin = (steps / 64.0).max(2.0) as u64;
            let schedule = self.schedule(
                &crew,
                &self.pilot,
                scales,
                need.has_holes,
                [(steps * 0.5) as u64, thin, steps as u64 / thin],
            );
            // A survey is about a third as long as a pass over the same pixels.
            Schedule { friction: self.friction(scales, 3.0 * steps), ..schedule }
        };
        self.fit(&crew, &needs, work, schedule).0
    }

    /// A longer survey of the values that were too slow for the one in `plan` to measure, if there are enough of them.
    /// It costs far less than a pass that turns out too short.
    pub(super) fn plan_longer_survey(
        &self,
        tally: &mut Tally,
        scales: &[f64],
        plan: &[Job],
        work: f64,
    ) -> Option<Vec<Job>> {
        let longest =
            |plan: &[Job]| plan.iter().map(|job| f64::from(job.schedule.draws * job.schedule.thin)).fold(0.0, f64::max);
        let (length, freedom) = (longest(plan), self.crew.survey().freedom());
        let is_planned = self.settings.samples.is_none() || self.settings.burn_in.is_none();
        if !is_planned || !self.open_where(tally, |pooled| SURVEY_DRAWS * pooled.slowness(freedom) > length) {
            return None;
        }
        Some(self.plan_survey(
            tally,
            scales,
            Some((3.0 * length).min(self.longest_warm_up()).min(LONGEST_SURVEY)),
            work,
        ))
        .filter(|plan| longest(plan) > 1.5 * length)
    }

    /// The pass that follows the survey, or that repeats the open values of the passes in `history`.
    /// `None` if `work` does not allow a repeat that is worth making.
    pub(super) fn plan_pass(&self, tally: &Tally, scales: &[f64], history: &[Job], work: f64) -> Option<Vec<Job>> {
        let (crew, settings, after_survey) = (&self.crew, &self.settings, history.is_empty());
        let freedom = if after_survey { crew.survey().freedom() } else { crew.freedom() };
        // R-hat² - 1 is the slowness over half the length, times a chi-squared variable over its freedom.
        let for_rhat = 2.0 / (RHAT_LIMIT * RHAT_LIMIT - 1.0) * (1.0 + 1.5 * (2.0 / crew.freedom() as f64).sqrt());
        let for_ess = 1.3 * settings.target_ess / f64::from(crew.chains);
        let steps = |open: &[usize], holes: &[usize]| {
            let slowness = |values: &[usize], share: f64| {
                let mut found: Vec<f64> =
                    values.iter().map(|&i| tally.pooled[i].slowness(freedom)).filter(|s| s.is_finite()).collect();
                let rank = (found.len() as f64 * share) as usize;
                if found.is_empty() { 0.0 } else { *found.select_nth_unstable_by(rank, f64::total_cmp).1 }
            };
            let slowness = slowness(open, PLANNED_FOR[0]).max(slowness(holes, PLANNED_FOR[1]));
            let slowness =
                if after_survey { self.slowness_of_sampler(slowness * underrating(slowness)) } else { slowness };
            slowness.max(self.thin() as f64) * if settings.samples.is_some() { for_rhat } else { for_rhat.max(for_ess) }
        };
        let mut needs = self.needs(crew, tally, steps);
        for need in &mut needs {
            if let Ok(at) = history.binary_search_by_key(&need.key, |job| job.key) {
                need.before = f64::from(history[at].schedule.draws * history[at].schedule.thin);
            }
            // Few distinct lengths keep the waves of a GPU large.
            let rungs = if self.lockstep { 2.0 } else { 8.0 };
            need.steps = ((need.steps.max(GROWTH * need.before).log2() * rungs).ceil() / rungs).exp2();
        }
        let schedule = |need: &Need, steps: f64| {
            let thin = match (settings.thin, settings.samples) {
                (None, None) => {
                    self.thin().max((steps / DRAWS.max(3.0 * for_ess)).ceil() as u64).min((steps / 4.0) as u64).max(1)
                }
                _ => self.thin(),
            };
            let draws = settings
                .samples
                .unwrap_or(((steps / thin as f64).ceil() as u64).max(settings.save_draws as u64).max(4));
            let burn_in =
                settings.burn_in.unwrap_or((WARM_UP * steps).max(steps.min(24.0)).min(self.longest_warm_up()) as u64);
            self.schedule(crew, &self.scheme, scales, need.has_holes, [burn_in, thin, draws])
        };
        let (jobs, longest) = self.fit(crew, &needs, work, schedule);
        needs.iter().all(|need| need.steps.min(longest) >= 1.25 * need.before).then_some(jobs)
    }

    /// With `--samples` no time limit holds, so what the plan adds must stay in proportion to what was asked for.
    fn longest_warm_up(&self) -> f64 {
        self.settings.samples.map_or(f64::MAX, |draws| (4 * draws * self.thin()).max(2000) as f64)
    }

    /// The thinning given, or the least that the plan uses.
    pub(super) fn thin(&self) -> u64 {
        self.settings.thin.unwrap_or(match self.scheme.sampler {
            Sampler::HldKinetic | Sampler::Gibbs | Sampler::Skrock => 3,
            _ => 10,
        })
    }

    /// A first guess, from the slowness of the pilot. Without momentum, a chain diffuses where the pilot flies.
    fn slowness_of_sampler(&self, pilot: f64) -> f64 {
        let diffusing = pilot * (pilot + 10.0);
        match self.scheme.sampler {
            Sampler::HldKinetic | Sampler::Gibbs => pilot,
            Sampler::Hld => diffusing,
            _ => diffusing * 0.1 / (f64::from(self.scheme.step) * self.model.lipschitz()).min(1.0),
        }
    }

    fn schedule(
        &self,
        crew: &Crew,
        scheme: &Scheme,
        scales: &[f64],
        has_holes: bool,
        [burn_in, thin, draws]: [u64; 3],
    ) -> Schedule {
        let thin = thin.min(limits::STEPS);
        let burn_in = burn_in.min(limits::STEPS - thin);
        let draws = draws.min((limits::STEPS - burn_in) / thin).min(limits::DRAWS / u64::from(crew.chains));
        // Enough batches for a steady variance of their means, and few enough draws in each for single precision.
        let batches = (64 / u64::from(crew.chains)).clamp(4, 16).min(draws.isqrt() / 2).max(2);
        // The warm-up starts where the data are a little softer than the prior of the finest band.
        let can_anneal =
            has_holes && scheme.can_anneal() && self.model.image().is_some() && burn_in >= 8 * u64::from(WINDOW);
        let first_heat =
            if can_anneal { (0.3 / Self::stiffness_at(&self.model, scales, 1)).clamp(1e-6, 1.0) } else { 1.0 };
        Schedule {
            burn_in: burn_in as u32,
            thin: thin as u32,
            draws: draws as u32,
            batch: draws.div_ceil(2 * batches).clamp(1, 1 << 14) as u32,
            first_heat: first_heat as f32,
            friction: self.friction(scales, (draws * thin) as f64),
        }
    }

    /// The jobs, longest first, cut to the greatest common length at which they take no more than `work`; and that length.
    fn fit(
        &self,
        crew: &Crew,
        needs: &[Need],
        work: f64,
        schedule: impl Fn(&Need, f64) -> Schedule,
    ) -> (Vec<Job>, f64) {
        let mut longest =
            needs.iter().map(|need| need.steps).fold(LEAST_STEPS, f64::max).min(0.75 * limits::STEPS as f64);
        loop {
            let mut jobs: Vec<Job> = needs
                .iter()
                .map(|need| Job { key: need.key, schedule: schedule(need, need.steps.min(longest)) })
                .collect();
            if longest <= LEAST_STEPS || self.work(crew, &jobs) <= work {
                jobs.sort_by_key(|job| (std::cmp::Reverse(job.schedule.steps()), job.schedule.first_heat.to_bits()));
                return (jobs, longest);
            }
            longest = (0.9 * longest).max(LEAST_STEPS);
        }
    }

    /// Steps of single chains, times the slots of a patch.
    pub(super) fn work(&self, crew: &Crew, jobs: &[Job]) -> f64 {
        let steps =
            jobs.iter().map(|job| f64::from(job.schedule.steps()) * crew.own_of_shift(job.key.shift).len() as f64);
        steps.sum::<f64>() * self.model.slots() as f64
    }
}
