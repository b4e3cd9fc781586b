//! Format 8: the adaptive prior as data. The headers stay as they were.

use serde::{Deserialize, Serialize};

use crate::model::noise::profile::Origin;

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Prior {
    pub is_centred: bool,
    /// The data that count as noisier beside bright points.
    pub loosened: usize,
    /// Their three maps follow. A run that began before this format has none, and goes on under its own rule.
    pub widths: Option<Widths>,
    pub is_mosaic: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub magnitudes: Vec<f64>,
    /// Of the noise's deviations. If there is one, the corrections to the data come before those maps.
    pub origin: Option<Origin>,
    /// The constant under a reconstruction. If there is one, the data of an image of ones come next.
    pub pedestal: Option<f32>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Widths {
    pub factor: f32,
    pub own: f32,
    pub own_in_holes: f32,
    pub power: f32,
    /// In the rehearsal, before its correction and after.
    pub coverage: Option<[f64; 2]>,
}

/// A PSF that was fitted to the data.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FittedPsf {
    pub shape: Vec<usize>,
    pub weights: Vec<f32>,
    /// Of a like Gaussian: deep, down and across.
    pub widths: [f64; 3],
    /// Their standard error, as a share.
    pub doubt: f64,
}
