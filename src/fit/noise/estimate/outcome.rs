//! What the estimation of the noise finds.

use crate::model::noise::curve::{Camera, Curve};
use crate::model::noise::level::Estimate;
use crate::model::noise::spectrum::Spectrum;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NoiseFindings {
    /// The deviation of a typical pixel.
    pub level: Estimate,
    /// For each of red, green and blue, the variance of a pixel. `None` if one level serves all values.
    pub curves: Option<Vec<Curve>>,
    /// If the curves are one rising straight line, or the user has said that there is a camera.
    pub camera: Option<Camera>,
    /// Of the noise over its deviation. `None` if that is white.
    pub spectrum: Option<Spectrum>,
    /// Values from here up are saturated.
    pub ceiling: Option<f32>,
    /// The sorted indices of the values in constant borders.
    pub border: Vec<u32>,
}
