//! When a pixel has converged, and which pixels need another pass.

use super::Run;
use crate::stats::tally::{Pooled, Tally};

pub(crate) const RHAT_LIMIT: f64 = 1.05;
/// The shares of all values, and of those in holes, that may miss the targets.
pub(crate) const MAY_FAIL: [f64; 2] = [0.01, 0.05];
/// A pass is repeated for squares of this many pixels a side.
const CELL: usize = 8;

pub(crate) fn has_converged(ess: f64, rhat: f64, target_ess: f64) -> bool {
    ess >= target_ess && rhat < RHAT_LIMIT
}

impl Run<'_> {
    /// Opens the values that need another pass. False if the region has converged.
    pub(super) fn open_unconverged(&self, tally: &mut Tally) -> bool {
        let (freedom, target) = (self.crew.freedom(), self.settings.target_ess);
        self.open_where(tally, |pooled| !has_converged(pooled.ess(freedom), pooled.rhat(), target))
    }

    /// If more values fail than may, opens the worst cells, until those left have half the failures allowed.
    pub(super) fn open_where(&self, tally: &mut Tally, fails: impl Fn(&Pooled) -> bool) -> bool {
        let region = tally.region.clone();
        let line = region.columns.len() * region.channels;
        let cell = |i: usize| i / line / CELL * region.columns.len().div_ceil(CELL) + i % line / region.channels / CELL;
        let (mut failures, mut allowed) = (vec![[0.0; 2]; cell(region.values() - 1) + 1], [0.0; 2]);
        for (index, pooled) in tally.pooled.iter().enumerate() {
            for kind in 0..1 + usize::from(self.is_hole(region.in_image(index))) {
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
        let mut is_open = vec![!self.model.is_tiled(); failures.len()];
        for cell in worst_first {
            if (0..2).any(|kind| left[kind] > 0.5 * allowed[kind] && failures[cell][kind] > 0.0) {
                is_open[cell] = true;
                left = [left[0] - failures[cell][0], left[1] - failures[cell][1]];
            }
        }
        tally.open.iter_mut().enumerate().for_each(|(index, open)| *open = is_open[cell(index)]);
        true
    }
}
