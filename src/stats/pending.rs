//! The sums over the shifts of one pass, as a GPU pools them: in single precision, about each value's centre and in its spans.
//!
//! They are [`PLANES`] planes of the region's values, and then [`CARRIED`] planes of the slots of a patch that has teams
//! still to come. `shaders/pool.wgsl` makes them, and checkpoints hold them.

use rayon::prelude::*;

use super::tally::Tally;

pub(crate) const PLANES: usize = 10;
pub(crate) const CARRIED: usize = 7;

/// Does for all patches what [`PatchSums::pool_into`](super::sums::PatchSums::pool_into) does for one of this `weight`.
pub(crate) fn pool_into(tally: &mut Tally, planes: &[f32], weight: f64) {
    let Tally { pooled, ranges, shares, .. } = tally;
    pooled.par_iter_mut().zip(&*ranges).enumerate().for_each(|(index, (pooled, range))| {
        let [patches, undiagnosed, mean, square, within, total, errors @ ..]: [f64; PLANES] =
            std::array::from_fn(|plane| planes[plane * ranges.len() + index].into());
        let (centre, span) = (f64::from(range.centre), f64::from(range.inverse_span).recip());
        let of_pass = shares.get(index).map_or(1.0, |&share| f64::from(share));
        let weight = weight * of_pass;
        pooled.mean += weight * (patches * centre + span * mean);
        pooled.square += weight * (centre * (patches * centre + 2.0 * span * mean) + span * span * square);
        let of_variance = if undiagnosed > 0.0 { f64::NAN } else { weight * span * span };
        pooled.within += of_variance * within;
        pooled.total += of_variance * (of_pass * total + (1.0 - of_pass) * within);
        for kind in 0..2 {
            pooled.error[kind] += weight * of_variance * errors[kind];
            pooled.variance_time[kind] += of_variance * errors[2 + kind];
        }
    });
}
