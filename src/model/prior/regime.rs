//! Whether the prior is centred on the guide, and all that follows from that. It is decided here alone.

use crate::api::problem::Measurement;
use crate::model::space::Space;
use crate::{Prior, Problem};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Regime {
    /// The coefficients are those of the image, or of its points above their background.
    #[default]
    Uncentred,
    /// A blur erases most of a volume. Shrinking towards 0 would lose all that the guide has restored of that.
    BlurredVolume,
    /// The same holds of what a linear instrument does not see.
    Reconstruction,
}

impl Regime {
    pub fn of(problem: &Problem, prior: Prior) -> Self {
        match &problem.measurement {
            _ if prior != Prior::Adaptive => Self::Uncentred,
            Measurement::Blur(_) if Space::of_image(problem.shape()).is_volume() => Self::BlurredVolume,
            Measurement::Linear(_) => Self::Reconstruction,
            Measurement::Identity | Measurement::Blur(_) | Measurement::Design { .. } | Measurement::Custom(_) => {
                Self::Uncentred
            }
        }
    }

    /// Whether the coefficients are those of the difference from the guide.
    pub fn is_centred_on_guide(self) -> bool {
        match self {
            Self::Uncentred => false,
            Self::BlurredVolume | Self::Reconstruction => true,
        }
    }

    /// The default number of shifts. A blurred volume's mean hardly depends on the shift, and preparing one costs 30 steps.
    pub fn shifts(self) -> usize {
        match self {
            Self::Uncentred | Self::Reconstruction => 16,
            Self::BlurredVolume => 8,
        }
    }

    /// The default number of chains, from that of the device. R-hat has `chains - shifts` degrees of freedom, so the 32
    /// chains of 16 shifts can be 24 for 8.
    pub fn chains(self, of_device: usize) -> usize {
        match self {
            Self::Uncentred | Self::Reconstruction => of_device,
            Self::BlurredVolume => of_device / 4 * 3,
        }
    }

    /// Under a blur, a coefficient's curvature is this power of the share of its energy that passes. Fine functions leak
    /// coarse frequencies coherently, so with a power of 1 they would force a large factor on every curvature. In a
    /// blurred volume they mix slowest, and the slack below absorbs more of that factor.
    pub fn flattening(self) -> f32 {
        match self {
            Self::Uncentred | Self::Reconstruction => 0.45,
            Self::BlurredVolume => 0.65,
        }
    }

    /// The factor by which the chains' curvatures may fall short of a bound on the Hessian. `hld-kinetic` is stable at
    /// six times the curvature that its step is set for. About the guide the scales are narrow, and the coarse directions
    /// that set the bound are nearly Gaussian, which allows more.
    pub fn slack(self) -> f32 {
        if self.is_centred_on_guide() { 3.5 } else { 2.0 }
    }
}
