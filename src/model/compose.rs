//! What the targets of images and of regressions are both built with.

use std::sync::Arc;

use super::basis::axial::Axial;
use super::basis::{Basis, tile};
use super::choices::Choices;
use super::prior::SparsePrior;
use super::prior::bands::Bands;
use super::prior::groups::Groups;
use super::prior::regime::Regime;
use super::space::Space;
use super::target::{Layout, Target};
use super::units::Units;
use crate::Array;
use crate::api::failure::{Result, ensure};
use crate::api::message::Message;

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

pub(super) fn check_precision(values: impl Iterator<Item = f32>, units: &Units) -> Result<()> {
    ensure!((1e-36..1e36).contains(&units.unit), Setting, "{BETA} or {SIGMA} is beyond the range of single precision");
    let largest = f64::from(values.fold(0.0, |most: f32, value| most.max(value.abs())));
    ensure!(
        largest <= MOST_DEVIATIONS,
        Setting,
        "the data reach {largest:.1e} times the noise, which single precision cannot resolve; lower {BETA} or raise {SIGMA}"
    );
    Ok(())
}
