//! Points whose fluxes are asked for, and the posterior of each.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};

use super::failure::{self, ensure};
use super::problem::{Measurement, Sources};
use super::{limits, shape};
use crate::{Problem, Result};

/// The 95% quantile of a standard normal number.
const END_OF_AN_INTERVAL: f64 = 1.644_853_626_951_472;

/// The posterior of the flux of one point, apart from its neighbours and the light beneath. It is normal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Source {
    /// Across, in the data's pixels from the middle of the first: as listed, or as fitted if it was detected.
    #[serde(deserialize_with = "or_nan")]
    pub x: f64,
    /// Down.
    #[serde(deserialize_with = "or_nan")]
    pub y: f64,
    /// Right ascension and declination in degrees, if a header gives the image a place on the sky.
    pub sky: Option<[f64; 2]>,
    /// Its light summed over the data's pixels, in their units. NaN if it is [outside](SourceFlag::Outside).
    #[serde(deserialize_with = "or_nan")]
    pub mean: f64,
    /// The standard deviation of that flux.
    #[serde(deserialize_with = "or_nan")]
    pub std: f64,
    /// What makes it less sure than that.
    pub flags: Vec<SourceFlag>,
}

/// JSON spells NaN as null.
fn or_nan<'de, D: Deserializer<'de>>(from: D) -> std::result::Result<f64, D::Error> {
    Ok(Option::deserialize(from)?.unwrap_or(f64::NAN))
}

impl Source {
    /// The 5% and the 95% quantile of its flux.
    pub fn interval(&self) -> [f64; 2] {
        [-1.0, 1.0].map(|sign| self.mean + sign * END_OF_AN_INTERVAL * self.std)
    }

    pub(crate) fn times(&self, factor: f64) -> Self {
        Self { mean: self.mean * factor, std: self.std * factor, ..self.clone() }
    }

    pub(crate) fn flag_names(&self) -> String {
        let name = |flag: &SourceFlag| match flag {
            SourceFlag::Saturated => "saturated",
            SourceFlag::Blended => "blended",
            SourceFlag::Edge => "edge",
            SourceFlag::Holes => "holes",
            SourceFlag::Extended => "extended",
            SourceFlag::Outside => "outside",
        };
        self.flags.iter().map(name).collect::<Vec<_>>().join(" ")
    }
}

/// A caution about a [`Source`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SourceFlag {
    /// Its core has saturated data, so its flux comes from its wings.
    Saturated,
    /// Other points add over a twentieth to the light in its core.
    Blended,
    /// Part of its core lies beyond the edge.
    Edge,
    /// Its core has holes.
    Holes,
    /// It is clearly wider than a point, so its flux is too low.
    Extended,
    /// No datum sees it.
    Outside,
}

impl Problem {
    /// Asks for the flux of a point at each place, across and down, in [`Posterior::sources`](crate::Posterior::sources).
    ///
    /// The problem must be the deconvolution of a grey image.
    pub fn with_sources(self, places: &[[f64; 2]]) -> Result<Self> {
        Ok(self.try_with_sources(Sources { places: Some(places.into()), finer: None })?)
    }

    /// The same for every point that stands out by five deviations, the brightest first.
    pub fn with_detected_sources(self) -> Result<Self> {
        Ok(self.try_with_sources(Sources::default())?)
    }

    pub(crate) fn try_with_sources(self, sources: Sources) -> failure::Result<Self> {
        ensure!(
            matches!(self.measurement, Measurement::Blur(_)),
            Setting,
            "{SOURCES} needs a PSF, so it is for deconvolve"
        );
        require_grey_image(self.observed.shape(), "sources")?;
        let count = sources.places.as_ref().map_or(1, Vec::len);
        ensure!((1..=limits::SOURCES).contains(&count), Data, "{SOURCES} takes from 1 to {} places", limits::SOURCES);
        Ok(Self { sources: Some(Arc::new(sources)), ..self })
    }
}

pub(crate) fn require_grey_image(sides: &[usize], purpose: &str) -> failure::Result<()> {
    let advice = if shape::is_colour(sides) { "; choose one channel" } else { "" };
    ensure!(
        sides.len() == 2 && !sides.contains(&1),
        Setting,
        "{purpose} are measured in a grey image, not in shape {sides:?}{advice}"
    );
    Ok(())
}
