//! Where the fit of a regression's penalty starts.
//!
//! The evidence can have two peaks. Columns that nearly cancel, as a year and its square do, explain the data only
//! with coefficients far larger than any column would need alone, and a fit that starts small never finds those.

use super::mode;
use super::penalty::Block;
use super::system::System;
use crate::model::prior::SparsePrior;

/// How much wider than the weak prior the nearly flat one is.
const WIDENING: f64 = 1e5;

/// The mode under a prior of the `weak` scale, or under a nearly flat one if that has more evidence.
pub(crate) fn find(system: &System, prior: &SparsePrior, weak: f64, should_stop: &dyn Fn() -> bool) -> Vec<f64> {
    let mode_at = |scale: f64| mode::find(system, &Block::all(system, prior, scale), should_stop).x;
    let near = mode_at(weak);
    // With fewer rows than columns, any data can be explained.
    if system.design.rows() < system.design.count() {
        return near;
    }
    let far = mode_at(WIDENING * weak);
    let penalised = || (0..near.len()).filter(|&slot| prior.bands.is_penalised(slot));
    let size = |x: &[f64]| (penalised().map(|slot| x[slot].abs()).sum::<f64>() / near.len() as f64).max(weak);
    let misfit = |x: &[f64]| system.value(&system.design.times(x));
    // Each coefficient pays for the room that its prior takes up, and 1 more for the noise that it fits.
    let price = penalised().count() as f64 * (1.0 + (size(&far) / size(&near)).ln());
    if misfit(&near) - misfit(&far) > price { far } else { near }
}
