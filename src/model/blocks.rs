//! Overlapping blocks, for data whose whole grid does not fit.
//!
//! A block samples the posterior of the data in its *window*, with the unknown boundary that an image has, and keeps only
//! its *core*. Windows start at multiples of the bases' blocks, so each has the functions and the prior of the whole.

use std::ops::Range;

use super::padding::Padding;
use super::prior::cells;
use super::space::{self, PerAxis, Space};
use crate::api::message::{Message, message};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Blocks {
    /// Of the unknown.
    pub sides: PerAxis,
    pub core: PerAxis,
    /// How far a window reaches beyond its core.
    pub overlap: PerAxis,
}

/// How many chains of a grid of so many slots can run at once, beside the statistics of so many values.
pub(crate) type Room<'a> = &'a dyn Fn(usize, usize) -> usize;

/// More chains at once than this are not worth smaller blocks.
const USEFUL_CHAINS: usize = 8;

/// One way to cut one axis.
#[derive(Clone, Copy)]
struct Cut {
    core: usize,
    overlap: usize,
    count: usize,
    grid: usize,
}

impl Blocks {
    /// For the user.
    pub fn describe(&self) -> Message {
        let sides = self.window_sides().into_iter().skip_while(|&side| side == 1).map(|side| side.to_string());
        message!(
            "the data are too large to sample whole, so they are cut into {} overlapping blocks of up to {}; more {MEMORY} \
         wastes less on the overlaps",
            self.count(),
            sides.collect::<Vec<_>>().join("×")
        )
    }

    /// The blocks that fit the `room` and take the least time, and their grid. The `padding` comes with whether the prior
    /// lies about the guide.
    pub(crate) fn plan(
        space: &Space,
        padding: (&Padding, bool),
        shifts: &[PerAxis],
        room: Room,
    ) -> Option<(Self, PerAxis)> {
        let cuts = [0, 1, 2].map(|axis| cuts(space, padding, shifts, axis));
        let with_cost = |choice: PerAxis| {
            let cuts = [0, 1, 2].map(|axis| cuts[axis][choice[axis]]);
            let product = |of: fn(&Cut) -> usize| cuts.iter().map(of).product::<usize>();
            let slots = space.channels * product(|cut| cut.grid);
            let chains = room(slots, space.channels * product(|cut| cut.core)).min(USEFUL_CHAINS);
            // The root is a compromise between few cores and many, whose number must not shape the result.
            (chains > 0).then(|| (cuts, slots as f64 * product(|cut| cut.count) as f64 / (chains as f64).sqrt()))
        };
        let choices = space::places(cuts.each_ref().map(|cuts| 0..cuts.len()));
        let (best, _) = choices.filter_map(with_cost).min_by(|a, b| a.1.total_cmp(&b.1))?;
        let blocks = Self { sides: space.sides, core: best.map(|cut| cut.core), overlap: best.map(|cut| cut.overlap) };
        Some((blocks, best.map(|cut| cut.grid)))
    }

    /// As few as still have windows that `fit`, and that start at multiples of `step`.
    pub fn widened(&self, step: usize, fit: impl Fn(PerAxis) -> bool) -> Self {
        let core = |axis: usize| match self.core[axis] {
            whole if whole >= self.sides[axis] => whole,
            core => (core / step * step).max(step),
        };
        let overlap = self.overlap.map(|overlap| overlap.next_multiple_of(step));
        let mut widest = Self { core: [0, 1, 2].map(core), overlap, ..*self };
        while let Some(axis) = (0..3).filter(|&axis| widest.counts()[axis] > 1).min_by_key(|&axis| widest.core[axis]) {
            let mut wider = widest;
            wider.core[axis] += step;
            if !fit(wider.window_sides()) {
                break;
            }
            widest = wider;
        }
        let even = |axis: usize| self.sides[axis].div_ceil(widest.counts()[axis]).next_multiple_of(step);
        Self { core: [0, 1, 2].map(even), ..widest }
    }

    pub fn counts(&self) -> PerAxis {
        [0, 1, 2].map(|axis| self.sides[axis].div_ceil(self.core[axis]))
    }

    pub fn count(&self) -> usize {
        self.counts().iter().product()
    }

    /// The core of a block, widened by `margin` within the unknown.
    pub fn around(&self, block: PerAxis, margin: PerAxis) -> PerAxis<Range<usize>> {
        [0, 1, 2].map(|axis| {
            let first = block[axis] * self.core[axis];
            first.saturating_sub(margin[axis])..self.sides[axis].min(first + self.core[axis] + margin[axis])
        })
    }

    pub fn window(&self, block: PerAxis) -> PerAxis<Range<usize>> {
        self.around(block, self.overlap)
    }

    /// The sides of the largest window.
    pub fn window_sides(&self) -> PerAxis {
        [0, 1, 2].map(|axis| longest_window(self.sides[axis], self.core[axis], self.overlap[axis]))
    }

    /// Those whose cores hold any of a box.
    pub fn within(&self, spans: &PerAxis<Range<usize>>) -> impl Iterator<Item = PerAxis> + use<> {
        space::places(
            [0, 1, 2].map(|axis| spans[axis].start / self.core[axis]..spans[axis].end.div_ceil(self.core[axis])),
        )
    }
}

fn longest_window(len: usize, core: usize, overlap: usize) -> usize {
    let of = |block: usize| len.min((block + 1) * core + overlap) - (block * core).saturating_sub(overlap);
    (0..len.div_ceil(core)).map(of).max().unwrap_or(len)
}

/// The whole axis, and then ever smaller even cores.
fn cuts(space: &Space, (padding, is_centred): (&Padding, bool), shifts: &[PerAxis], axis: usize) -> Vec<Cut> {
    let len = space.sides[axis];
    let step = if axis == 0 || is_centred { padding.block[axis] } else { padding.block[axis].max(cells::side(space)) };
    // About the guide, the prior knows what lies beyond a window, so the two reaches need not add up.
    let [of_blur, of_basis] = [padding.blur_reach[axis], padding.basis_reach[axis] / 2];
    let overlap = if is_centred { of_blur.max(of_basis) } else { of_blur + of_basis }.next_multiple_of(step);
    let cut = |core: usize, overlap: usize| Cut {
        core,
        overlap,
        count: len.div_ceil(core),
        grid: padding.side(longest_window(len, core, overlap), shifts, axis),
    };
    let mut cuts = vec![cut(len, 0)];
    let mut count = 2;
    while count <= len.div_ceil(step) {
        let core = len.div_ceil(count).next_multiple_of(step);
        // With less, nearly all the work would go into the overlaps.
        if 2 * core >= overlap && cuts.last().is_some_and(|last| core < last.core) {
            cuts.push(cut(core, overlap));
        }
        count += count.div_ceil(8);
    }
    cuts
}
