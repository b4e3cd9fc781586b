//! Format 4: the noise profile, the prior of points, blocks, the sums of regions, and what the check of a merged result
//! needs. Each is a section of its own, and the headers are those of format 3.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::v1::PatchKey;
use crate::Defect;

/// For each channel, down and across.
pub(crate) type Spectrum = Vec<[[f32; 8]; 8]>;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Instrument {
    /// For each channel, the knots and the last slope.
    pub curves: Option<Vec<Curve>>,
    /// Gain, offset and read noise.
    pub camera: Option<[f64; 3]>,
    pub is_counted: bool,
    pub spectrum: Option<Spectrum>,
    pub ceiling: Option<f32>,
    pub is_grey: bool,
    pub at_floor: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Curve {
    pub knots: Vec<(f64, f64)>,
    pub slope: f64,
}

/// What is done to the maps once they are whole. The default, which is nothing, is that of earlier formats.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Finish {
    /// They get three equal channels.
    pub is_grey: bool,
    /// No value stays below this.
    pub floor: Option<f32>,
    /// How many times finer they are than the data, unless as fine.
    pub upscale: Option<usize>,
    /// The shards have divided the blocks among them, and not the chains.
    pub is_by_blocks: bool,
    /// From format 8 on: they are of the planes of a mosaic.
    #[serde(default)]
    pub is_mosaic: bool,
    /// From format 8 on: the units in which the columns of a regression were sampled.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub magnitudes: Vec<f64>,
    /// From format 8 on: the regions that the labelled parts make, and their contrasts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub plan: Option<crate::api::labels::Plan>,
    /// From format 8 on, as the next. Only the first share has them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<crate::Source>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub psf: Option<super::v8::FittedPsf>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Expectation {
    pub operator: Operator,
    pub spectrum: Option<Spectrum>,
    pub is_varying: bool,
    pub at_floor: bool,
    pub gain: Option<f64>,
    pub full_scale: f64,
    /// From format 8 on: the index of each datum that was set aside, and why.
    #[serde(default)]
    pub set_aside: Vec<(usize, Defect)>,
}

/// The PSF or the design follows as an array.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Operator {
    Identity,
    Blur,
    Design,
    /// From format 5 on. The array is the data, and the matrix comes last.
    Linear,
    /// From format 8 on. The same with views in place of the matrix.
    Views,
}

/// Both are deep, down and across.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Blocks {
    pub core: [usize; 3],
    pub overlap: [usize; 3],
}

/// The totals follow, and then the regions and the sums of each open patch.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LabelSums {
    pub chains: usize,
    pub picks: usize,
    pub regions: usize,
    /// With its chains, and the first pick of the present pass.
    pub open: Vec<(PatchKey, Range<usize>, usize)>,
}
