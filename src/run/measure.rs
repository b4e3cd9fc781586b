//! What the planner is told of a region: its open patches, and how slowly they mixed.

use rayon::prelude::*;

use super::chains::ChainAllocation;
use super::planner::{Measured, OpenPatch};
use crate::model::target::{OUTSIDE, PatchKey, Target};
use crate::stats::tally::Tally;

/// The quantiles of the autocorrelation time, of all of a patch's values and of its holes, that stand for the patch.
/// They lie a little below the shares that must converge, since the estimates scatter.
const OF_ALL: f64 = 0.97;
const OF_HOLES: f64 = 0.85;

/// The open values of a patch, as indices in the region.
#[derive(Default)]
struct OpenValues {
    all: Vec<usize>,
    holes: Vec<usize>,
}

/// The patches of these chains that hold an open value.
pub(super) fn open_patches(target: &Target, chains: &ChainAllocation, tally: &Tally) -> Vec<OpenPatch> {
    for_open_patches(target, chains, tally, |patch, _| patch)
}

/// The same with their autocorrelation times, from a pass whose variance between chains has this `freedom`.
pub(super) fn autocorrelation_times(
    target: &Target,
    chains: &ChainAllocation,
    tally: &Tally,
    freedom: usize,
) -> Vec<Measured> {
    let quantile = |values: &[usize], share: f64| {
        let times = values.iter().map(|&index| tally.pooled[index].autocorrelation_time(freedom));
        let mut times: Vec<f64> = times.filter(|time| time.is_finite()).collect();
        let rank = (times.len() as f64 * share) as usize;
        if times.is_empty() { 0.0 } else { *times.select_nth_unstable_by(rank, f64::total_cmp).1 }
    };
    for_open_patches(target, chains, tally, |patch, open| Measured {
        patch,
        autocorrelation_time: quantile(&open.all, OF_ALL).max(quantile(&open.holes, OF_HOLES)),
    })
}

fn for_open_patches<T: Send>(
    target: &Target,
    chains: &ChainAllocation,
    tally: &Tally,
    describe: impl Fn(OpenPatch, &OpenValues) -> T + Sync,
) -> Vec<T> {
    let shifts = (0..chains.shifts as usize).filter(|&shift| !chains.own_of_shift(shift).is_empty());
    let keys: Vec<PatchKey> = shifts.flat_map(|shift| target.patches(shift, &tally.region)).collect();
    let look_at = |key: PatchKey| {
        let mut open = OpenValues::default();
        let mut has_holes = !target.layout.is_tiled();
        for source in target.sources(key).into_iter().filter(|&source| source != OUTSIDE) {
            let is_hole = target.is_hole(source as usize);
            has_holes |= is_hole;
            if let Some(index) = tally.region.locate(source).filter(|&index| tally.open[index]) {
                open.all.push(index);
                open.holes.extend(is_hole.then_some(index));
            }
        }
        (!open.all.is_empty()).then(|| describe(OpenPatch { key, has_holes }, &open))
    };
    keys.into_par_iter().filter_map(look_at).collect()
}
