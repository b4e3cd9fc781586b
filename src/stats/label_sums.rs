//! The sums of the parts of regions, draw by draw. Here each part counts as a region.
//!
//! Every chain gives the same number of *picks*, evenly spaced over its draws. The patches of one shift are independent,
//! so their sums at the same chain and pick add up to one draw of the whole, whatever the lengths of their chains.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::api::labels::Labels;
use crate::model::target::PatchKey;

/// Picks over all chains: several for each independent draw that a run aims at.
const PICKS: usize = 2048;
/// With many labels there are fewer picks, so that there are about this many sums.
const MOST_SUMS: usize = 1 << 25;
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

    /// Adds to each draw the sums of a map of `values`, times one of the `numbers`.
    pub fn disturb(&mut self, labels: &Labels, values: &[f32], numbers: &[f32]) {
        let sums = labels.sums(values);
        for (totals, &number) in self.totals.chunks_exact_mut(self.regions).zip(numbers) {
            totals.iter_mut().zip(&sums).for_each(|(total, sum)| *total += f64::from(number) * sum);
        }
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
}

#[cfg(test)]
mod tests {
    use super::*;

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
