//! The defaults of a blurred volume under the adaptive prior, whose steps are dear. They are decided here alone.

use crate::api::problem::Measurement;
use crate::model::space::Space;
use crate::{Effort, Prior, Problem};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Regime {
    #[default]
    Usual,
    BlurredVolume,
}

impl Regime {
    pub fn of(problem: &Problem, prior: Prior) -> Self {
        let is_blurred = matches!(problem.measurement, Measurement::Blur(_));
        if prior == Prior::Adaptive && is_blurred && Space::of_image(problem.shape()).is_volume() {
            Self::BlurredVolume
        } else {
            Self::Usual
        }
    }

    /// The default number of shifts. A blurred volume's mean hardly depends on the shift, and preparing one costs 30 steps.
    pub fn shifts(self, effort: Option<Effort>) -> usize {
        let thorough = match self {
            Self::Usual => 16,
            Self::BlurredVolume => 8,
        };
        match effort {
            Some(Effort::Thorough) | None => thorough,
            Some(Effort::Normal) => thorough / 2,
            Some(Effort::Quick) => thorough / 4,
        }
    }

    /// The default number of chains, from that of the device. R-hat has `chains - shifts` degrees of freedom, so the 32
    /// chains of 16 shifts can be 24 for 8.
    pub fn chains(self, of_device: usize) -> usize {
        match self {
            Self::Usual => of_device,
            Self::BlurredVolume => of_device / 4 * 3,
        }
    }

    /// Under a blur, a coefficient's curvature is this power of the share of its energy that passes. Fine functions leak
    /// coarse frequencies coherently, so with a power of 1 they would force a large factor on every curvature. In a
    /// blurred volume they mix slowest, and the slack below absorbs more of that factor.
    pub fn flattening(self) -> f32 {
        match self {
            Self::Usual => 0.45,
            Self::BlurredVolume => 0.65,
        }
    }
}
