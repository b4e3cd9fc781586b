//! What the targets of images and of regressions are both built with.

use std::sync::Arc;

use super::basis::axial::Axial;
use super::basis::{Basis, tile};
use super::choices::{Choices, given_sigma};
use super::prior::SparsePrior;
use super::prior::bands::Bands;
use super::prior::groups::Groups;
use super::prior::regime::Regime;
use super::space::Space;
use super::target::{Layout, Target};
use super::units::Units;
use crate::api::failure::{Result, ensure};
use crate::api::message::Message;
use crate::{Array, Settings};

/// Data this many noise deviations from the origin leave single precision too few digits for the noise.
const MOST_DEVIATIONS: f64 = 2e6;

/// A target, with what came up on the way to it.
pub(crate) struct Built {
    pub target: Target,
    /// Where to start looking, in the user's units: the image with its holes filled. A regression has none.
    pub first_guess: Option<Arc<Array>>,
    pub warnings: Vec<Message>,
}

pub(super) fn prior(
    bases: Vec<Basis>,
    groups: Option<Groups>,
    (space, aspect): (&Space, f64),
    layout: &Layout,
    choices: &Choices,
) -> SparsePrior {
    let bands_of = |&basis: &Basis| {
        let mut bands =
            if layout.order(basis).is_some() { tile::bands(choices.levels) } else { basis.bands_on(layout.sheet()) };
        bands.resize(layout.plane(), 0);
        bands
    };
    let planes: Vec<Vec<u8>> = bases.iter().map(bands_of).collect();
    let axial: Vec<Axial> = bases.iter().map(|&basis| Axial::beside(basis, space.sides[0], aspect)).collect();
    let mut bands = Bands::new(space.channels, choices.levels, space.dimensions().min(2), &planes);
    if space.is_volume() {
        bands.part_in_depth(&axial, layout.grid);
    }
    SparsePrior {
        bases,
        axial,
        shifts: choices.shifts.clone(),
        groups,
        bands,
        points: None,
        regime: Regime::Usual,
        is_centred: choices.is_centred,
    }
}

pub(super) fn nearest_power_of_two(value: f64) -> f64 {
    value.log2().round().exp2()
}

/// It blames the noise level only if that was given.
pub(super) fn check_precision(values: impl Iterator<Item = f32>, units: &Units, settings: &Settings) -> Result<()> {
    let is_in_range = (1e-36..1e36).contains(&units.unit);
    let largest = f64::from(values.fold(0.0, |most: f32, value| most.max(value.abs())));
    let too_wide = format!("the data reach {largest:.1e} times the noise, which single precision cannot resolve");
    if given_sigma(settings).is_some() {
        ensure!(is_in_range, Setting, "{BETA} or {SIGMA} is beyond the range of single precision");
        ensure!(largest <= MOST_DEVIATIONS, Setting, "{too_wide}; lower {BETA} or raise {SIGMA}");
    }
    let size = if units.unit < 1.0 { "small" } else { "large" };
    ensure!(is_in_range, Data, "the data are too {size} for the maps, which are in single precision; rescale them");
    ensure!(largest <= MOST_DEVIATIONS, Data, "{too_wide}; subtract their offset, or mask the extreme ones");
    Ok(())
}
