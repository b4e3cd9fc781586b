//! A blur, a shift by part of a pixel and the mean over blocks are all one [`Filter`].

use std::ops::Range;

use crate::api::views::Filter;
use crate::numerics::simd::*;

/// The output begins as zeros.
pub(super) fn apply(
    level: Level,
    (filter, taps): (Filter, &[f32]),
    is_adjoint: bool,
    (input, output): (&[f32], &mut [f32]),
) {
    let (Filter { from, stride, origin, .. }, to) = (filter, filter.to());
    // The outputs for which a tap lies inside the input, and its place for the first of them.
    let inside = |axis: usize, tap: usize| -> (Range<usize>, usize) {
        let offset = origin[axis] as isize + tap as isize;
        let count_before = |end: isize| ((end - offset).max(0) as usize).div_ceil(stride[axis]).min(to[axis]);
        let span = count_before(0)..count_before(from[axis] as isize);
        ((span.clone()), ((span.start * stride[axis]) as isize + offset).clamp(0, from[axis] as isize) as usize)
    };
    let columns: Vec<_> = (0..filter.taps[1]).map(|tap| inside(1, tap)).collect();
    let rows: Vec<_> = (0..filter.taps[0]).map(|tap| inside(0, tap)).collect();
    dispatch!(level, _simd => for y in 0..to[0] {
        for ((span, first), taps) in rows.iter().zip(taps.chunks(filter.taps[1])).filter(|((span, _), _)| span.contains(&y)) {
            let line = (first + (y - span.start) * stride[0]) * from[1];
            for ((span, first), &tap) in columns.iter().zip(taps) {
                let (fine, coarse) = (line + first..line + from[1], y * to[1] + span.start..y * to[1] + span.end);
                let add = |(sum, value): (&mut f32, &f32)| *sum += tap * value;
                match (is_adjoint, stride[1]) {
                    (false, 1) => output[coarse].iter_mut().zip(&input[fine]).for_each(add),
                    (true, 1) => output[fine].iter_mut().zip(&input[coarse]).for_each(add),
                    (false, step) => output[coarse].iter_mut().zip(input[fine].iter().step_by(step)).for_each(add),
                    (true, step) => output[fine].iter_mut().step_by(step).zip(&input[coarse]).for_each(add),
                }
            }
        }
    });
}
