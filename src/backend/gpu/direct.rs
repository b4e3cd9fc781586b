//! The direct draws of a tile, as dispatches of `shaders/direct/` and the tables of the move.

use super::basis;
use super::dispatch::{Dispatch, Extent};
use super::kernels::{Source, shaders};
use super::layout::{Holder, Op};
use super::stages::Stages;
use crate::backend::cpu::direct::factor::row_start;
use crate::backend::patch::Patch;
use crate::model::basis::Basis;
use crate::model::space::Space;
use crate::numerics::simd::LANES;

/// Those of one patch.
pub(super) const HOLDERS: usize = 256;

/// Adds what comes before the record of a step. True if that is the whole step, and false if the update of `gibbs`,
/// whose source is `scheme`, must follow.
pub(super) fn add_draw(stages: &mut Stages, scheme: &Source, basis: Basis, is_moved: bool) -> bool {
    let Stages { space, abilities, .. } = *stages;
    if basis.has_tile_order() {
        let source = scheme.clone().with(shaders!("basis/tile", "direct/tree"));
        let source = source.number("CHANNELS", space.channels).number("LEVELS", basis.levels() as usize);
        stages.push(&source, "draw_tree", Extent::Tiles, Op::default());
        return true;
    }
    // Without a move there is either no hole to invent data for, or no coefficient that would use them.
    stages.jitter = is_moved;
    add_tile_gradient(stages, basis);
    if is_moved {
        let one_channel = Space { channels: 1, ..space };
        let source =
            basis::with_tile(scheme.clone(), basis, &one_channel, abilities.subgroups).with(shaders!("direct/holes"));
        stages.dispatches.push(Dispatch::new(&source, "move_holes", Extent::Grid(1, 1, space.channels)));
    }
    false
}

/// The gradient of a tile in one dispatch, for an update that is not resident.
pub(super) fn add_tile_gradient(stages: &mut Stages, basis: Basis) {
    let source = stages.with_loss(Source::new(stages.jitter));
    let source = basis::with_tile(source, basis, &stages.space, stages.abilities.subgroups).with(shaders!("tile"));
    stages.push(&source, "tile_gradient", Extent::Tiles, Op::default());
}

pub(super) fn holders(patch: &Patch) -> Vec<Holder> {
    let mut holders = Vec::with_capacity(HOLDERS);
    let channel_stride = (patch.holes.rows.len() / patch.data.channels / 4) as u32;
    let mut factor = 0;
    for holes in &patch.holes.blocks {
        for (row, own) in (0..).step_by(4).zip(holes.chunks(4)) {
            let slots = std::array::from_fn(|k| own.get(k).copied().unwrap_or(0).into());
            holders.push(Holder { slots, row, rows: holes.len() as u32, factor, channel_stride });
        }
        factor += (row_start(holes.len()) * LANES / 4) as u32;
    }
    holders.resize(HOLDERS, Holder::default());
    holders
}
