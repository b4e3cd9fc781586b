//! The sums over the finished chains of one patch, in double precision.

use super::tally::{Range, TOTALS, Tally};
use crate::model::target::{OUTSIDE, PatchKey};
use crate::scheme::schedule::Schedule;

/// All that has been recorded of a region.
pub(crate) struct RegionStatistics {
    pub tally: Tally,
    /// Patches of this pass with chains still to come, or with chains in other shards.
    pub unpooled: Vec<PatchSums>,
    /// What a GPU had pooled of this pass at a checkpoint, in the [layout of its sums](super::pending). Else empty.
    pub pending: Vec<f32>,
}

impl From<Tally> for RegionStatistics {
    fn from(tally: Tally) -> Self {
        Self { tally, unpooled: Vec::new(), pending: Vec::new() }
    }
}

/// The chains of one patch that have finished, as [`TOTALS`] sums for each recorded pixel.
#[derive(Clone, Debug)]
pub(crate) struct PatchSums {
    pub key: PatchKey,
    pub schedule: Schedule,
    /// The chains summed here.
    pub summed: u32,
    /// All that the patch has.
    pub chains: u32,
    /// The share of the patch's shift in the mixture.
    pub weight: f64,
    /// The index in the region of each recorded pixel.
    pub indices: Vec<u32>,
    pub sums: Vec<[f64; TOTALS]>,
    pub nesting: Option<Nesting>,
}

/// For nested R-hat (Margossian et al. 2024): the chains come in families that start from one state, and these take
/// the place of the half-chains. Where a family has several chains, its teams take the place of the batches.
#[derive(Clone, Debug, Default)]
pub(crate) struct Nesting {
    /// All that the patch has.
    pub families: u32,
    /// Those summed.
    pub teams: u32,
    /// The chains so far of a family that has more to come, and their sum for each recorded pixel.
    pub open_chains: u32,
    pub open_sums: Vec<f64>,
}

/// What a back end has summed of a team.
pub(crate) struct TeamTotals<'a> {
    pub chains: u32,
    pub ends_family: bool,
    /// [`TOTALS`] of them.
    pub planes: &'a [f32],
}

impl PatchSums {
    /// No chains yet, of a patch whose slots have these [`indices`](Tally::indices).
    pub fn new(key: PatchKey, schedule: Schedule, chains: u32, weight: f64, indices: &[u32]) -> Self {
        Self::in_room_of(Vec::new(), key, schedule, chains, weight, indices)
    }

    /// The same, in the memory of the `sums` of an earlier patch.
    pub fn in_room_of(
        mut sums: Vec<[f64; TOTALS]>,
        key: PatchKey,
        schedule: Schedule,
        chains: u32,
        weight: f64,
        indices: &[u32],
    ) -> Self {
        let indices: Vec<u32> = indices.iter().copied().filter(|&index| index != OUTSIDE).collect();
        sums.clear();
        sums.resize(indices.len(), [0.0; TOTALS]);
        Self { key, schedule, summed: 0, chains, weight, sums, indices, nesting: None }
    }

    /// Adds a team. Its totals are about the centres of the `ranges`, and these are not, so that any two can be joined.
    pub fn add(&mut self, ranges: &[Range], indices: &[u32], team: TeamTotals) {
        let TeamTotals { chains, ends_family, planes } = team;
        let slots = indices.len();
        let draws = f64::from(chains) * f64::from(self.schedule.draws);
        let (is_nested, by_teams) = (self.nesting.is_some(), self.has_teams_for_batches());
        let mut unnested = Nesting::default();
        let Nesting { teams, open_chains, open_sums, .. } = self.nesting.as_mut().unwrap_or(&mut unnested);
        if is_nested && !ends_family {
            open_sums.resize(self.sums.len(), 0.0);
        }
        let per_draw = draws.recip();
        let per_family_draw = (f64::from(*open_chains + chains) * f64::from(self.schedule.draws)).recip();
        let recorded = indices.iter().enumerate().filter(|(_, index)| **index != OUTSIDE);
        for (at, (sums, (slot, &index))) in self.sums.iter_mut().zip(recorded).enumerate() {
            let range = ranges[index as usize];
            let centre = f64::from(range.centre);
            let span = f64::from(range.inverse_span).recip();
            let about_centre = f64::from(planes[slot]) * span;
            let sum = about_centre + draws * centre;
            let quadratic = |plane: usize| {
                f64::from(planes[plane * slots + slot]) * span * span + centre * (2.0 * about_centre + draws * centre)
            };
            let of_family = open_sums.get_mut(at).map_or(sum, |open| {
                *open += sum;
                *open
            });
            sums[0] += sum;
            sums[1] += quadratic(1);
            sums[2] += match (is_nested, ends_family) {
                (false, _) => quadratic(2),
                (true, true) => of_family * of_family * per_family_draw,
                (true, false) => 0.0,
            };
            sums[3] += if by_teams { sum * sum * per_draw } else { quadratic(3) };
        }
        *teams += 1;
        *open_chains += chains;
        if ends_family {
            (*open_chains, *open_sums) = (0, Vec::new());
        }
        self.summed += chains;
    }

    fn has_teams_for_batches(&self) -> bool {
        self.nesting.as_ref().is_some_and(|nesting| nesting.families < self.chains)
    }

    /// The groups of draws whose means R-hat compares: half-chains or families.
    fn groups(&self) -> f64 {
        self.nesting.as_ref().map_or(2.0 * f64::from(self.chains), |nesting| nesting.families.into())
    }

    fn batches(&self) -> f64 {
        match self.nesting.as_ref().filter(|_| self.has_teams_for_batches()) {
            Some(nesting) => nesting.teams.into(),
            None => f64::from(self.chains) * f64::from(self.schedule.batches()),
        }
    }

    /// Adds the chains that another shard ran on the same patch.
    pub fn join(&mut self, other: &Self) {
        self.sums.as_flattened_mut().iter_mut().zip(other.sums.as_flattened()).for_each(|(sum, part)| *sum += part);
        self.summed += other.summed;
    }

    pub fn is_complete(&self) -> bool {
        self.summed == self.chains
    }

    /// Once its chains have all finished.
    pub fn pool_into(&self, tally: &mut Tally) {
        let (schedule, groups) = (self.schedule, self.groups());
        let draws = f64::from(self.chains) * f64::from(schedule.draws);
        // With under two draws in a group there are no diagnostics.
        let per = |freedom: f64| if draws < 2.0 * groups { f64::NAN } else { freedom.recip() };
        let per_batch = per(self.batches() - 1.0);
        let per_group = per(groups - 1.0);
        let per_draw = per(draws - groups);
        let (share, steps) = (draws.recip(), f64::from(schedule.thin) * schedule.transition.worth());
        for (&index, &[sum, squares, by_group, by_batch]) in self.indices.iter().zip(&self.sums) {
            let pooled = &mut tally.pooled[index as usize];
            let of_pass = tally.shares.get(index as usize).map_or(1.0, |&share| f64::from(share));
            let weight = self.weight * of_pass;
            let of_mean = sum * sum * share;
            // Each estimates the variance of a mean of n draws, times n.
            let asymptotic = [(by_batch - of_mean).max(0.0) * per_batch, (by_group - of_mean).max(0.0) * per_group];
            let within = (squares - by_group).max(0.0);
            pooled.mean += weight * sum * share;
            pooled.square += weight * squares * share;
            pooled.within += weight * within * per_draw;
            let total = (within + asymptotic[1] * groups) * share;
            pooled.total += weight * (of_pass * total + (1.0 - of_pass) * within * per_draw);
            for (kind, asymptotic) in asymptotic.into_iter().enumerate() {
                pooled.error[kind] += weight * weight * asymptotic * share;
                pooled.variance_time[kind] += weight * asymptotic * steps;
            }
        }
    }
}
