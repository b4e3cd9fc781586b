//! The sums of labelled regions, draw by draw.
//!
//! Every chain gives the same number of *picks*, evenly spaced over its draws. The patches of one shift are independent,
//! so their sums at the same chain and pick add up to one draw of the whole, whatever the lengths of their chains.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::RegionSum;
use crate::api::regions::Labels;
use crate::model::target::PatchKey;

/// Picks over all chains: several for each independent draw that a run aims at.
const PICKS: usize = 2048;
/// With many labels there are fewer picks, so that there are about this many sums.
const MOST_SUMS: usize = 1 << 25;
/// Of each chain, for the ESS.
const BATCHES: usize = 4;
/// A pass with a larger share of all draws replaces the earlier ones, which may have been warm-up.
const MOST_SHARE_TO_KEEP: f64 = 0.5;

pub(crate) struct LabelSums {
    pub chains: usize,
    pub picks: usize,
    pub regions: usize,
    /// Over the patches that are finished, by chain, pick and region.
    pub totals: Vec<f64>,
    /// Those that a later pass may still add to.
    pub open: BTreeMap<PatchKey, PatchPicks>,
}

pub(crate) struct PatchPicks {
    /// Those of the patch's shift.
    pub chains: Range<usize>,
    /// The first pick that the present pass fills.
    pub first: usize,
    /// The regions that it holds any of.
    pub regions: Vec<u32>,
    /// By chain, pick and those regions.
    pub sums: Vec<f64>,
}

impl LabelSums {
    pub fn new(chains: usize, regions: usize) -> Self {
        let picks = Self::picks(chains, regions);
        Self { chains, picks, regions, totals: vec![0.0; chains * picks * regions], open: BTreeMap::new() }
    }

    fn picks(chains: usize, regions: usize) -> usize {
        PICKS.min(MOST_SUMS / regions).div_ceil(chains)
    }

    /// The totals, and as much again for the open patches.
    pub fn bytes(chains: usize, regions: usize) -> u64 {
        16 * (chains * Self::picks(chains, regions)) as u64 * regions as u64
    }

    /// Opens a patch, unless it is open, and returns the number of picks that the present pass fills.
    pub fn open(&mut self, key: PatchKey, chains: Range<usize>, regions: &[u32]) -> usize {
        let sums = || vec![0.0; chains.len() * self.picks * regions.len()];
        let new = || PatchPicks { first: 0, regions: regions.to_vec(), sums: sums(), chains: chains.clone() };
        self.picks - self.open.entry(key).or_insert_with(new).first
    }

    /// Thins the picks of a patch out, for a pass that will have this `share` of its draws.
    pub fn make_room(&mut self, key: PatchKey, share: f64) {
        let Some(patch) = self.open.get_mut(&key) else { return };
        let (picks, len) = (self.picks, patch.regions.len());
        patch.first =
            if share > MOST_SHARE_TO_KEEP { 0 } else { (((1.0 - share) * picks as f64) as usize).min(picks - 1) };
        for chain in patch.sums.chunks_exact_mut(picks * len) {
            for pick in 0..patch.first {
                let from = pick * picks / patch.first * len;
                chain.copy_within(from..from + len, pick * len);
            }
        }
    }

    /// Gives the `sums` of one draw to some `picks` of the present pass.
    pub fn record(&mut self, key: PatchKey, chain: usize, picks: Range<usize>, sums: &[f64]) {
        let Some(patch) = self.open.get_mut(&key) else { return };
        let first = (chain - patch.chains.start) * self.picks + patch.first;
        picks.for_each(|pick| patch.sums[(first + pick) * sums.len()..][..sums.len()].copy_from_slice(sums));
    }

    /// Adds the open patches to the totals.
    pub fn close(&mut self) {
        for patch in std::mem::take(&mut self.open).into_values() {
            let totals = self.totals.chunks_exact_mut(self.regions).skip(patch.chains.start * self.picks);
            for (totals, sums) in totals.zip(patch.sums.chunks_exact(patch.regions.len())) {
                patch.regions.iter().zip(sums).for_each(|(&region, sum)| totals[region as usize] += sum);
            }
        }
    }

    /// With the chains of each of the `shifts`, which have equal shares, and the map of means.
    pub fn summarise(&self, labels: &Labels, shifts: &[Range<usize>], mean: &[f32]) -> Vec<RegionSum> {
        let mut means = vec![0.0; self.regions];
        for (pixel, values) in mean.chunks(mean.len() / labels.pixels()).enumerate() {
            if let Some(region) = labels.region_of(pixel) {
                means[region] += values.iter().map(|&value| f64::from(value)).sum::<f64>();
            }
        }
        let describe = |(region, (&(label, pixels), mean)): (usize, (&(u32, u64), f64))| {
            let of_shift = |chains: &Range<usize>| -> Vec<f64> {
                let picks = chains.start * self.picks..chains.end * self.picks;
                picks.map(|pick| self.totals[pick * self.regions + region]).collect()
            };
            let draws: Vec<Vec<f64>> = shifts.iter().map(of_shift).collect();
            let (std, [q05, q50, q95]) = spread(&draws);
            RegionSum { label, pixels, mean, std, q05, q50, q95, ess: ess(&draws, self.picks) }
        };
        labels.regions.iter().zip(means).enumerate().map(describe).collect()
    }
}

/// The deviation and three quantiles of the equal mixture of some sets of draws.
fn spread(sets: &[Vec<f64>]) -> (f64, [f64; 3]) {
    let weighted =
        |set: &Vec<f64>| set.iter().map(|&draw| (draw, 1.0 / (sets.len() * set.len()) as f64)).collect::<Vec<_>>();
    let mut draws: Vec<(f64, f64)> = sets.iter().flat_map(weighted).collect();
    draws.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mean: f64 = draws.iter().map(|(draw, weight)| weight * draw).sum();
    let variance: f64 = draws.iter().map(|(draw, weight)| weight * (draw - mean).powi(2)).sum();
    let quantile = |probability: f64| {
        let mut below = 0.0;
        let passes = |(_, weight): &&(f64, f64)| {
            below += weight;
            below >= probability
        };
        draws.iter().find(passes).map_or(mean, |draw| draw.0)
    };
    (variance.sqrt(), [0.05, 0.5, 0.95].map(quantile))
}

/// The variance within the shifts over the squared error of the mean, from batches of each chain's `picks`.
fn ess(sets: &[Vec<f64>], picks: usize) -> f64 {
    let variance = |values: &[f64]| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() as f64 - 1.0)
    };
    let error = |set: &Vec<f64>| {
        let batches = set.chunks(picks).flat_map(|chain| chain.chunks(picks.div_ceil(BATCHES)));
        let means: Vec<f64> = batches.map(|batch| batch.iter().sum::<f64>() / batch.len() as f64).collect();
        variance(&means) / means.len() as f64
    };
    let within: f64 = sets.iter().map(|set| variance(set)).sum();
    Some(sets.len() as f64 * within / sets.iter().map(error).sum::<f64>()).filter(|ess| ess.is_finite()).unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{normals, widen};

    #[test]
    fn the_ess_counts_repeated_draws_once() {
        // Sixteen shifts of two chains, in which each draw fills four of 64 picks.
        let set =
            |shift: u64| widen(&normals(32, shift)).into_iter().flat_map(|draw| [draw + shift as f64; 4]).collect();
        let found = ess(&(0..16).map(set).collect::<Vec<_>>(), 64);
        // The variance of 112 degrees of freedom is good to 13%.
        assert!((found / 512.0 - 1.0).abs() < 0.4, "{found}");
    }

    #[test]
    fn an_extension_takes_its_share_of_the_picks() {
        let (mut sums, key) = (LabelSums::new(256, 2), PatchKey { shift: 0, tile: [0; 3] });
        assert_eq!(sums.open(key, 3..5, &[1]), 8);
        (0..8).for_each(|pick| sums.record(key, 4, pick..pick + 1, &[pick as f64]));
        sums.make_room(key, 0.5);
        assert_eq!(sums.open(key, 3..5, &[1]), 4);
        sums.record(key, 4, 0..4, &[9.0]);
        sums.close();
        let of_chain: Vec<f64> = sums.totals[4 * 8 * 2..5 * 8 * 2].chunks(2).map(|regions| regions[1]).collect();
        assert_eq!(of_chain, [0.0, 2.0, 4.0, 6.0, 9.0, 9.0, 9.0, 9.0]);
        assert_eq!(sums.totals.iter().sum::<f64>(), 48.0);
    }
}
