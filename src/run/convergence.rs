//! Which pixels need another pass.

use crate::api::goal::{Goal, MAY_FAIL, squared_error};
use crate::model::noise::profile::Role;
use crate::model::target::Target;
use crate::stats::tally::{Estimate, Pooled, Tally};

/// A pass is repeated for squares of this many pixels a side.
const CELL: usize = 8;

/// How the ESS is found for a `goal`, from chains with this [`freedom`](super::chains::ChainAllocation::freedom).
pub(super) fn estimate(goal: Goal, freedom: usize) -> Estimate {
    match goal {
        Goal::Ess(_) => Estimate::Cautious { freedom },
        Goal::Error(_) => Estimate::Unbiased,
    }
}

/// Whether a value counts among the holes that must converge. The verdict knows only those that the user's data have.
/// In a tile, waiting for a hot pixel too costs little; on a whole grid it would set the length of the run, and dilute
/// the share of the true holes.
pub(super) fn is_awaited_hole(target: &Target, index: usize) -> bool {
    is_true_hole(target, index) || (target.layout.is_tiled() && target.is_hole(index))
}

fn is_true_hole(target: &Target, index: usize) -> bool {
    target.is_hole(index) && target.noise.weights.profile.role(index) == Role::Plain
}

/// Opens the values that must go on to meet the `goal`. False, with the tally unchanged, if it is met.
pub(super) fn open_unfinished(target: &Target, tally: &mut Tally, goal: Goal, estimate: Estimate) -> bool {
    open_failures(target, tally, |pooled| !goal.is_met_by(pooled.ess(estimate), pooled.rhat()))
        || match goal {
            Goal::Ess(_) => false,
            Goal::Error(_) => {
                open_inaccurate(target, tally, |pooled| squared_error(pooled.ess(estimate)) * goal.ess() - 1.0)
            }
        }
}

/// The number of the cell of each value.
fn cells(tally: &Tally) -> impl Fn(usize) -> usize + use<> {
    let (width, channels) = (tally.region.spans[2].len(), tally.region.space.channels);
    move |i: usize| i / channels / width / CELL * width.div_ceil(CELL) + i / channels % width / CELL
}

/// If the `excess` is positive on average, over all values or over the holes, opens the cells in which it is so too.
fn open_inaccurate(target: &Target, tally: &mut Tally, excess: impl Fn(&Pooled) -> f64) -> bool {
    let (region, cell) = (&tally.region, cells(tally));
    let mut excesses = vec![[0.0; 2]; cell(region.values() - 1) + 1];
    for (index, pooled) in tally.pooled.iter().enumerate() {
        let kinds = 1 + usize::from(is_true_hole(target, region.in_space(index)));
        excesses[cell(index)][..kinds].iter_mut().for_each(|sum| *sum += excess(pooled));
    }
    let fails = [0, 1].map(|kind| excesses.iter().map(|cell| cell[kind]).sum::<f64>() > 0.0);
    let is_open =
        |cell: usize| !target.layout.is_tiled() || (0..2).any(|kind| fails[kind] && excesses[cell][kind] > 0.0);
    if fails.contains(&true) {
        tally.open.iter_mut().enumerate().for_each(|(index, open)| *open = is_open(cell(index)));
    }
    fails.contains(&true)
}

/// If more values fail than may, opens the worst cells, until those left have half the failures allowed.
/// False, with the tally unchanged, if few enough fail.
pub(super) fn open_failures(target: &Target, tally: &mut Tally, fails: impl Fn(&Pooled) -> bool) -> bool {
    let (region, cell) = (&tally.region, cells(tally));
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
