//! Whether the numbers in a header can be those of a run. The hash catches damage, and this a file that was put together.

use super::records::v1::{self, PatchPlan};
use super::records::v2::{Setup, ShareHeader};
use super::records::v3::{CheckpointHeader, Motion};
use crate::api::{limits, shape};
use crate::model::basis::Basis;
use crate::model::basis::axial::Axial;
use crate::model::blocks::Blocks;
use crate::model::space::Space;
use crate::model::target::Target;
use crate::{Problem, Task};

/// Each pass is longer than the one before, so no run comes near this.
const MOST_PASSES: u32 = 1 << 16;

fn product(sides: &[usize]) -> usize {
    sides.iter().copied().fold(1, usize::saturating_mul)
}

/// What the target is built from.
pub(super) fn of_model(setup: &Setup, chosen: v1::Choices, blocks: Option<Blocks>, problem: &Problem) -> bool {
    let Setup { bases, guide_margin, shifts, grid, tiled, .. } = setup;
    let v1::Choices { sigma, levels, .. } = chosen;
    let space = Space::of_image(problem.shape());
    let are_in_range = sigma.is_normal()
        && levels <= limits::LEVELS
        && (1..=limits::SHIFTS).contains(&shifts.len())
        && bases.len() <= shifts.len()
        && bases.is_empty() == (problem.task == Task::Regress)
        && product(grid) <= 64 * limits::PIXELS
        && guide_margin.iter().all(|&margin| margin <= limits::PSF_SIDE)
        && shifts.as_flattened().iter().all(|&shift| shift < 1 << limits::LEVELS)
        && blocks.iter().all(|blocks| {
            !tiled
                && (0..3).all(|axis| {
                    (1..=2 * limits::PIXELS).contains(&blocks.core[axis]) && blocks.overlap[axis] <= limits::PIXELS
                })
        });
    let suits = |basis: Basis| {
        let deep = Axial::beside(basis, space.sides[0], problem.aspect()).block;
        let is_whole = |axis: usize| match axis {
            _ if space.sides[axis] == 1 && axis < 2 => grid[axis] == 1,
            0 => grid[0].is_multiple_of(deep),
            _ => grid[axis].is_multiple_of(basis.block()),
        };
        basis.levels() == levels && (0..3).all(is_whole) && (!tiled || (basis.fits_tiles() && space.dimensions() == 2))
    };
    let window = || blocks.map_or(space.sides, |blocks| blocks.window_sides());
    are_in_range
        && window().iter().zip(grid).all(|(side, of_grid)| side <= of_grid)
        && bases.iter().all(|&name| suits(Basis::named(name, levels)))
}

/// What the run goes on from.
pub(super) fn of_state(header: &CheckpointHeader, target: &Target) -> bool {
    let state = &header.state.base;
    let sides = target.layout.patch_sides();
    let tiles = [0, 1, 2].map(|axis| target.layout.grid[axis].div_ceil(sides[axis]));
    let counts = target.layout.blocks.map_or(tiles, |blocks| blocks.counts());
    let is_sound = |PatchPlan { key, schedule }: &PatchPlan| {
        let is_inside = [key.slice, key.tile.0, key.tile.1].iter().zip(counts).all(|(&at, count)| at < count);
        is_inside && key.shift < target.prior.shifts.len() && of_schedule(schedule)
    };
    let is_adjusted = state.pass > 0 && header.identity.settings.get("metropolis").is_some_and(|value| value == true);
    header.identity.choices.slots == target.slots()
        && state.region <= target.space.values()
        && (state.region == 0 || header.has_maps || header.identity.shard.is_some())
        && state.pass <= MOST_PASSES
        && of_totals(&state.totals)
        && state.next.0 <= state.plan.len()
        && [header.state.plan.len(), header.state.history.len()] == [state.plan.len(), state.history.len()]
        && header.state.plan.iter().all(|course| matches!(course.motion, Motion::Tested) == is_adjusted)
        && state.plan.iter().chain(&state.history).all(is_sound)
}

/// They are still to be added to.
fn of_totals(&v1::WorkTotals { updates, longest, guarded, overflowed, .. }: &v1::WorkTotals) -> bool {
    [updates, longest, guarded.0, guarded.1, overflowed].iter().all(|&count| count < 1 << 62)
}

pub(super) fn of_schedule(&v1::Schedule { burn_in, thin, draws, batch, .. }: &v1::Schedule) -> bool {
    thin.min(draws).min(batch) > 0 && u64::from(burn_in) + u64::from(thin) * u64::from(draws) <= limits::STEPS
}

pub(super) fn of_share(ShareHeader { identity, summary, totals, .. }: &ShareHeader) -> bool {
    let is_image = matches!(summary.shape[..], [_] | [_, _] | [_, _, 3]) || shape::is_volume(&summary.shape);
    is_image
        && (1..=3 * limits::PIXELS).contains(&product(&summary.shape))
        && (1..=limits::CHAINS).contains(&summary.chains)
        && (1..=summary.chains).contains(&summary.shifts)
        && summary.levels <= limits::LEVELS
        && of_totals(totals)
        && summary.updates < 1 << 62
        && summary.settings.validate().is_ok()
        && identity.shard.is_none_or(|shard| shard.index < shard.count && shard.count <= limits::CHAINS)
}
