//! What is known of a tomographic scan beside its projections.

use crate::Array;

/// The geometry and the calibration of a parallel-beam scan, for [`Problem::tomography`](crate::Problem::tomography).
#[derive(Clone, Debug)]
pub struct Scan {
    pub(crate) angles: Angles,
    pub(crate) flats: Option<Array>,
    pub(crate) darks: Option<Array>,
    pub(crate) centre: Option<f64>,
}

/// In degrees.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(untagged)]
pub enum Angles {
    /// Even steps over so many.
    Over(f64),
    /// One for each projection.
    At(Vec<f64>),
}

impl Scan {
    /// With the angle of each projection, in degrees. Angles that all lie within 2π are taken for radians.
    pub fn at(angles: &[f64]) -> Self {
        Self::new(Angles::At(angles.to_vec()))
    }

    /// With even steps over 180 or 360 `degrees`. The data tell whether the last projection repeats the first.
    pub fn over(degrees: f64) -> Self {
        Self::new(Angles::Over(degrees))
    }

    pub(crate) fn new(angles: Angles) -> Self {
        Self { angles, flats: None, darks: None, centre: None }
    }

    /// Makes the projections raw counts. `flats` are one or more rows of the detector with nothing in the beam.
    pub fn with_flats(self, flats: Array) -> Self {
        Self { flats: Some(flats), ..self }
    }

    /// The same with the beam off.
    pub fn with_darks(self, darks: Array) -> Self {
        Self { darks: Some(darks), ..self }
    }

    /// The bin on the axis of rotation, from 0. Without this it is estimated.
    pub fn with_centre(self, centre: f64) -> Self {
        Self { centre: Some(centre), ..self }
    }
}
