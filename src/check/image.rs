//! The tests of an image or a signal. One fault sets off several, so those that name a cause most surely come first.

use super::assumptions::{Assumptions, Source};
use super::blocks::{self, Block, TOP};
use super::field::Field;
use super::marks::{self, Pile};
use super::misfit::Misfit;
use super::{floor, leftovers};
use crate::stats::significance::VarianceRatio;

/// Saturation matters by itself from this share of the data on. A blur spreads the error of far fewer.
const SATURATED: f64 = 0.03;
const SATURATED_UNDER_BLUR: f64 = 0.005;
/// Clipping at black moves each value by less than the noise, so it matters only from this share of the data on.
const CLIPPED: f64 = 0.1;
/// Hot pixels matter from this share of the data on.
const HOT: f64 = 1e-5;
/// A given noise is too large if residuals and leverage make up less than this share of its variance.
const LEAST_ACCOUNTED: f64 = 0.72;
/// Under this share of its deviation, it is so far off that no other test means anything.
const FAR_OFF: f64 = 0.1;
/// The quiet blocks of fewer photons a pixel are merely those that caught the fewest.
const LEAST_PHOTONS: f64 = 1.0;
/// Outliers are a seam's if this share of them lies along the edges.
const SEAM: f64 = 0.8;

pub(super) fn misfit(field: &Field, assumptions: &Assumptions) -> Option<Misfit> {
    let piles @ [top, bottom] = [1.0, -1.0].map(|sign| marks::pile(field, sign));
    let blocks = noisy_blocks(field, piles);
    let by_floor = floor::misfit(&blocks, field, assumptions);
    let size = leftovers::size(field);
    let by_size = unaccounted(size, field, assumptions);
    let is_far_off = |misfit: &Misfit| matches!(misfit, Misfit::Level { ratio } if *ratio < FAR_OFF);
    let in_residuals = in_residuals(size.0, &blocks, top, field, assumptions);
    (by_floor.filter(is_far_off).or(by_size.filter(is_far_off)))
        .or_else(|| clipping(top, bottom, field, assumptions))
        .or_else(|| hot_pixels(field, assumptions, in_residuals.is_some()))
        .or_else(|| marks::stripes(field))
        .or(in_residuals.filter(|misfit| matches!(misfit, Misfit::Seam | Misfit::Saturated { .. })))
        .or(by_floor)
        .or(in_residuals)
        .or(by_size)
}

/// The blocks of the data that can show their noise.
fn noisy_blocks(field: &Field, piles: [Option<Pile>; 2]) -> Vec<Block> {
    let mut blocks = blocks::of_data(field, |datum| piles.iter().flatten().all(|pile| pile.value != datum));
    blocks.retain(|block| block.variance >= LEAST_PHOTONS * field.gain * field.gain);
    blocks
}

fn clipping(top: Option<Pile>, bottom: Option<Pile>, field: &Field, assumptions: &Assumptions) -> Option<Misfit> {
    // A drawing is flat by nature, and counts end at 0.
    let is_clean = assumptions.source == Source::Floor;
    let may_end = field.gain > 0.0 || assumptions.sigma.is_none();
    let least_saturated = if assumptions.is_blurred { SATURATED_UNDER_BLUR } else { SATURATED };
    let top = top.filter(|pile| !is_clean && pile.share > if pile.is_clumped { least_saturated } else { SATURATED });
    let bottom = bottom.filter(|pile| !is_clean && !may_end && pile.share > CLIPPED);
    // A constant image is not reported as clipped: the test of the noise level finds it.
    let saturated = top.filter(|pile| pile.share < 1.0).map(|pile| Misfit::Saturated { share: pile.share });
    saturated.or(bottom.filter(|pile| pile.share < 1.0).map(|pile| Misfit::Clipped { share: pile.share }))
}

/// Where the program has screened the data, or points are expected, lone pixels are blamed only if the fit fails.
fn hot_pixels(field: &Field, assumptions: &Assumptions, has_failed: bool) -> Option<Misfit> {
    let are_allowed = assumptions.has_screened_the_data() || assumptions.expects_points;
    if assumptions.expects_outliers() || (are_allowed && !has_failed) {
        return None;
    }
    let count = marks::hot_pixels(field);
    (count as f64 > HOT * field.count as f64).then_some(Misfit::HotPixels { count })
}

fn in_residuals(
    size: VarianceRatio,
    blocks: &[Block],
    saturated: Option<Pile>,
    field: &Field,
    assumptions: &Assumptions,
) -> Option<Misfit> {
    let excess = leftovers::excess(field, assumptions);
    let outliers = leftovers::outliers(field, assumptions);
    let coarse = excess[..TOP].iter().flatten().copied().reduce(f64::max);
    let quiet = floor::top_power(blocks, field);
    let misfit = match (coarse, excess[TOP], outliers) {
        (_, _, Some(outliers)) if assumptions.is_periodic && outliers.at_edges > SEAM => return Some(Misfit::Seam),
        // A scene is strongest in the coarse bands, and only noise is in the quiet blocks too.
        (Some(coarse), top, _) if top.is_none_or(|top| coarse > top) => Misfit::Structure { ratio: coarse.sqrt() },
        (_, Some(_), _) if leftovers::is_excess(quiet, field, assumptions) => {
            Misfit::Level { ratio: quiet.ratio.sqrt() }
        }
        (_, _, Some(outliers)) => Misfit::Outliers { count: outliers.count, largest: outliers.largest },
        (_, Some(top), None) => Misfit::Structure { ratio: top.sqrt() },
        // Data too small for a block.
        (_, None, None) if leftovers::is_excess(size, field, assumptions) => Misfit::Level { ratio: size.ratio.sqrt() },
        (_, None, None) => return None,
    };
    Some(saturated.filter(|pile| pile.is_clumped).map_or(misfit, |pile| Misfit::Saturated { share: pile.share }))
}

/// Whether a given noise is more than residuals and leverage account for. This needs no whole block.
fn unaccounted((size, leverage): (VarianceRatio, f64), field: &Field, assumptions: &Assumptions) -> Option<Misfit> {
    let accounted = VarianceRatio { ratio: size.ratio + leverage, ..size };
    // Under a blur the pixels vary more than their prediction, which only makes this more lenient.
    let is_exact = assumptions.has_converged && assumptions.settings.lambda.is_none() && field.gain == 0.0;
    let least = if is_exact { LEAST_ACCOUNTED } else { FAR_OFF * FAR_OFF };
    let ratio = (size.ratio / (1.0 - leverage).max(size.ratio)).sqrt();
    (assumptions.noise_is_given() && accounted.is_below(least)).then_some(Misfit::Level { ratio })
}
