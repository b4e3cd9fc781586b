//! When a pixel has converged, and which pixels need another pass.

use crate::model::noise::profile::Role;
use crate::model::target::Target;
use crate::stats::tally::{Pooled, Tally};

pub(crate) const RHAT_LIMIT: f64 = 1.05;
/// The shares of all values, and of those in holes, that may miss the targets.
pub(crate) const MAY_FAIL: [f64; 2] = [0.01, 0.05];
/// A pass is repeated for squares of this many pixels a side.
const CELL: usize = 8;
/// A drift that all chains share does not show between families, but it holds the ESS to one for each batch, and a chain
/// has eight. R-hat itself needs about ten for each family, so this costs a sound run nothing.
const ESS_OF_A_FAMILY: f64 = 10.0;

/// The ESS that a value needs, with so many `families` or none.
pub(crate) fn least_ess(target_ess: f64, families: usize) -> f64 {
    target_ess.max(ESS_OF_A_FAMILY * families as f64)
}

pub(crate) fn has_converged(ess: f64, rhat: f64, target_ess: f64) -> bool {
    ess >= target_ess && rhat < RHAT_LIMIT
}

/// How many times as long the chains would have to be for [`has_converged`].
pub(crate) fn shortfall(ess: f64, rhat: f64, target_ess: f64) -> f64 {
    (target_ess / ess).max((rhat * rhat - 1.0) / (RHAT_LIMIT * RHAT_LIMIT - 1.0))
}

/// Whether a value counts among the holes that must converge. The verdict knows only those that the user's data have.
/// In a tile, waiting for a hot pixel too costs little; on a whole grid it would set the length of the run, and dilute
/// the share of the true holes.
pub(super) fn is_awaited_hole(target: &Target, index: usize) -> bool {
    target.is_hole(index) && (target.layout.is_tiled() || target.noise.weights.profile.role(index) == Role::Plain)
}

/// If more values fail than may, opens the worst cells, until those left have half the failures allowed.
/// False, with the tally unchanged, if few enough fail.
pub(super) fn open_failures(target: &Target, tally: &mut Tally, fails: impl Fn(&Pooled) -> bool) -> bool {
    let region = &tally.region;
    let (width, channels) = (region.spans[2].len(), region.space.channels);
    let cell = |i: usize| i / channels / width / CELL * width.div_ceil(CELL) + i / channels % width / CELL;
    let mut failures = vec![[0.0; 2]; cell(region.values() - 1) + 1];
    let mut allowed = [0.0; 2];
    for (index, pooled) in tally.pooled.iter().enumerate() {
        for kind in 0..1 + usize::from(is_awaited_hole(target, region.in_space(index))) {
            allowed[kind] += MAY_FAIL[kind];
            failures[cell(index)][kind] += f64::from(u8::from(fails(pooled)));
        }
    }
    let mut left = failures.iter().fold([0.0; 2], |sum, cell| [sum[0] + cell[0], sum[1] + cell[1]]);
    if left[0] <= allowed[0] && left[1] <= allowed[1] {
        return false;
    }
    let mut worst_first: Vec<usize> = (0..failures.len()).collect();
    worst_first.sort_by(|&a, &b| (failures[b][0] + failures[b][1]).total_cmp(&(failures[a][0] + failures[a][1])));
    let mut is_open = vec![!target.layout.is_tiled(); failures.len()];
    for cell in worst_first {
        if (0..2).any(|kind| left[kind] > 0.5 * allowed[kind] && failures[cell][kind] > 0.0) {
            is_open[cell] = true;
            left = [left[0] - failures[cell][0], left[1] - failures[cell][1]];
        }
    }
    tally.open.iter_mut().enumerate().for_each(|(index, open)| *open = is_open[cell(index)]);
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drift_that_leaves_one_draw_a_batch_fails_however_low_the_target() {
        let (families, batches) = (32, 8.0);
        assert!(!has_converged(batches * families as f64, 1.0, least_ess(50.0, families)));
        assert!(has_converged(50.0, 1.0, least_ess(50.0, 0)));
    }
}
