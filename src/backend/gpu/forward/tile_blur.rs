//! Both passes of a blur by one workgroup a tile, as a dispatch of its own or as the start of another.

use crate::backend::gpu::kernels::{Source, shaders};
use crate::backend::gpu::layout::Op;
use crate::backend::gpu::stages::{Stages, other};
use crate::model::basis::tile::SIDE;
use crate::model::forward::blur::Tap;

/// The floats of workgroup memory at the default limits.
const WORKGROUP_FLOATS: usize = 4096;

pub(in crate::backend::gpu) struct TileBlur {
    /// The height and the width of a tile with the margin that the last pass reads.
    apron: [usize; 2],
    /// Of the first pass and of the last.
    taps: [usize; 2],
    pub op: Op,
}

impl TileBlur {
    /// Of plane `source`, by one pass or by a pass down and another. `None` for a signal, or if the apron is too large.
    pub(super) fn new(stages: &mut Stages, passes: &[Vec<Tap>], source: u32) -> Option<Self> {
        let (first, last) = match passes {
            [last] => (&[(0, 0, 1.0)][..], last),
            [first, last] => (&first[..], last),
            _ => return None,
        };
        let (above, rows) = extent(last, |tap| tap.0);
        let (left, columns) = extent(last, |tap| tap.1);
        let apron = [(SIDE + rows - 1).next_multiple_of(4), SIDE + columns - 1];
        if stages.space.dimensions() == 1 || apron[0] * apron[1] > WORKGROUP_FLOATS {
            return None;
        }

        let (first_above, first_taps) = extent(first, |tap| tap.0);
        let mut weights = vec![0.0; first_taps];
        first.iter().for_each(|&(down, _, weight)| weights[(first_above - down) as usize] = weight);
        let entry = |&(down, right, weight): &Tap| [((above - down) * apron[1] as isize + left - right) as f32, weight];
        let table = stages.constants(weights.into_iter().chain(last.iter().flat_map(entry)));
        let [_, height, width] = stages.grid;
        let back = |distance: isize, side: usize| (-distance).rem_euclid(side as isize) as u32;
        let extra = [back(left, width), back(above + first_above, height), 0, 0];
        Some(Self { apron, taps: [first_taps, last.len()], op: Op { source, table, extra, ..Op::default() } })
    }

    /// Whether a kernel that takes so many `floats` of workgroup memory for itself has room for it.
    pub fn fits_beside(&self, floats: usize) -> bool {
        self.apron[0] * self.apron[1] + floats <= WORKGROUP_FLOATS
    }

    /// Adds a `read_tile` that blurs.
    pub fn with_reader(&self, source: Source) -> Source {
        source
            .with(shaders!("forward/blurred_tile"))
            .number("APRON_HEIGHT", self.apron[0])
            .number("APRON_WIDTH", self.apron[1])
            .number("FIRST_TAPS", self.taps[0])
            .number("LAST_TAPS", self.taps[1])
    }

    /// Adds it as a dispatch, and returns the plane of the result.
    pub(super) fn dispatch(&self, stages: &mut Stages, takes_residuals: bool) -> u32 {
        let source = self.with_reader(stages.source(shaders!("forward/blur_tiles")));
        let source = stages.with_loss(source).flag("TAKES_RESIDUALS", takes_residuals);
        let op = Op { destination: other(self.op.source), ..self.op };
        stages.over_tiles(&source, "blur_tiles", stages.space.channels, op);
        op.destination
    }
}

/// The largest offset of the taps along one axis, and how many pixels they span.
fn extent(taps: &[Tap], offset: impl Fn(&Tap) -> isize) -> (isize, usize) {
    let most = taps.iter().map(&offset).max().unwrap_or(0);
    let least = taps.iter().map(&offset).min().unwrap_or(0);
    (most, most.abs_diff(least) + 1)
}
