//! What the planner is told of a region: its open patches, and how slowly they mixed.

use rayon::prelude::*;

use super::chains::ChainAllocation;
use super::convergence::is_awaited_hole;
use super::planner::{Measured, OpenPatch, PatchPlan};
use crate::api::goal::{Goal, squared_error};
use crate::model::noise::profile::Role;
use crate::model::target::{OUTSIDE, PatchKey, Target};
use crate::scheme::direct::{DirectDraws, PixelCounts};
use crate::scheme::schedule::Transition;
use crate::stats::tally::{Estimate, Tally};

/// The quantiles, of all of a patch's values and of its holes, that stand for the patch.
/// They lie a little below the shares that must converge, since the estimates scatter.
const OF_ALL: f64 = 0.97;
const OF_HOLES: f64 = 0.85;
/// Those of the shortfall, which is measured after the fact.
const SHORTFALL_OF_ALL: f64 = 0.99;
const SHORTFALL_OF_HOLES: f64 = 0.95;

/// Looks at the patches of some chains that hold an open value.
#[derive(Clone, Copy)]
pub(super) struct Inspector<'a> {
    pub target: &'a Target,
    pub chains: &'a ChainAllocation,
    pub tally: &'a Tally,
    pub direct_draws: DirectDraws,
}

/// The open values of a patch, as indices in the region.
#[derive(Default)]
struct OpenValues {
    all: Vec<usize>,
    holes: Vec<usize>,
}

impl OpenValues {
    /// Of the finite figures: over all values, or over the holes if that is more.
    fn mean(&self, figure: impl Fn(usize) -> f64) -> f64 {
        let over = |values: &[usize]| {
            values.iter().map(|&index| figure(index)).filter(|it| it.is_finite()).sum::<f64>()
                / values.len().max(1) as f64
        };
        over(&self.all).max(over(&self.holes))
    }
}

impl Inspector<'_> {
    pub fn open_patches(&self) -> Vec<OpenPatch> {
        self.for_open_patches(|patch, _| patch)
    }

    pub fn measure(&self, goal: Goal, estimate: Estimate) -> Vec<Measured> {
        let figures =
            self.tally.pooled.par_iter().map(|pooled| {
                (pooled.autocorrelation_time(estimate), goal.shortfall(pooled.ess(estimate), pooled.rhat()))
            });
        let (times, shortfalls): (Vec<f64>, Vec<f64>) = figures.unzip();
        let quantile = |figures: &[f64], values: &[usize], share: f64| {
            let mut own: Vec<f64> = values.iter().map(|&index| figures[index]).filter(|it| it.is_finite()).collect();
            let rank = (own.len() as f64 * share) as usize;
            if own.is_empty() { 0.0 } else { *own.select_nth_unstable_by(rank, f64::total_cmp).1 }
        };
        self.for_open_patches(|patch, open @ OpenValues { all, holes }| {
            let slow = quantile(&times, all, OF_ALL).max(quantile(&times, holes, OF_HOLES));
            let of_the_worst =
                quantile(&shortfalls, all, SHORTFALL_OF_ALL).max(quantile(&shortfalls, holes, SHORTFALL_OF_HOLES));
            let (for_ess, shortfall) = match goal {
                Goal::Ess(_) => (slow, of_the_worst),
                Goal::Error(_) => {
                    let error = open.mean(|index| squared_error(self.tally.pooled[index].ess(estimate)));
                    (open.mean(|index| times[index]), of_the_worst.max(error * goal.ess()))
                }
            };
            let worth = patch.direct.map_or(1.0, Transition::worth);
            Measured { patch, autocorrelation_time: slow / worth, time_for_ess: for_ess / worth, shortfall }
        })
    }

    /// For each open value, the share of the pass in all that its chains will have recorded.
    pub fn shares(&self, plan: &[PatchPlan]) -> Vec<f32> {
        let mut shares = vec![0.0; self.tally.open.len()];
        for patch in plan {
            let part = (patch.share() / f64::from(self.chains.shifts)) as f32;
            let indices = self.tally.indices(&self.target.sources(patch.key));
            indices.into_iter().filter(|&index| index != OUTSIDE).for_each(|index| shares[index as usize] += part);
        }
        shares.iter_mut().for_each(|share| *share = share.min(1.0));
        shares
    }

    fn for_open_patches<T: Send>(&self, describe: impl Fn(OpenPatch, &OpenValues) -> T + Sync) -> Vec<T> {
        let Self { target, chains, tally, direct_draws } = *self;
        let shifts = (0..chains.shifts as usize).filter(|&shift| !chains.own_of_shift(shift).is_empty());
        let keys: Vec<PatchKey> = shifts.flat_map(|shift| target.patches(shift, &tally.region)).collect();
        let look_at = |key: PatchKey| {
            let sources = target.sources(key);
            let mut open = OpenValues::default();
            for (&source, index) in sources.iter().zip(tally.indices(&sources)).filter(|pair| pair.1 != OUTSIDE) {
                open.all.push(index as usize);
                open.holes.extend(is_awaited_hole(target, source as usize).then_some(index as usize));
            }
            (!open.all.is_empty()).then(|| {
                let pixel_counts = pixel_counts(target, &sources);
                let basis = target.prior.bases[target.prior.basis_of(key.shift)];
                let direct = direct_draws.transition(basis, pixel_counts);
                let has_holes = pixel_counts.holes > 0 || pixel_counts.is_bounded || !target.layout.is_tiled();
                describe(OpenPatch { key, has_holes, direct }, &open)
            })
        };
        keys.into_par_iter().filter_map(look_at).collect()
    }
}

fn pixel_counts(target: &Target, sources: &[u32]) -> PixelCounts {
    let plane = target.layout.plane();
    let weights = &target.noise.weights;
    let is_bounded =
        |&source: &u32| weights.profile.role(source as usize) == Role::LowerBound || target.may_meet_wall(source);
    let mut pixel_counts = PixelCounts {
        is_weighted: !weights.are_even(),
        is_uneven: !weights.are_even() && target.space.channels > 1,
        is_bounded: !target.noise.is_plain() && sources.iter().any(is_bounded),
        ..PixelCounts::default()
    };
    for (slot, &first) in sources[..plane].iter().enumerate() {
        if first == OUTSIDE {
            pixel_counts.padding += 1;
            continue;
        }
        let missing = sources[slot..].iter().step_by(plane).filter(|&&source| target.is_hole(source as usize)).count();
        pixel_counts.observed += usize::from(missing == 0);
        pixel_counts.holes += usize::from(missing > 0);
        pixel_counts.is_uneven |= missing > 0 && missing < target.space.channels;
    }
    pixel_counts
}
