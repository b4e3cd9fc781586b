//! What the program has chosen of the model, where the settings were silent.

use std::sync::Arc;

use super::blocks::Blocks;
use super::forward::linear::probes::Probes;
use super::noise::level::Estimate;
use super::noise::profile::NoiseProfile;
use super::prior::points::Points;
use super::prior::regime::Regime;
use super::space::PerAxis;
use crate::api::message::{Message, message};
use crate::{Settings, Wavelet};

/// With the problem and the settings, these fix the target. A checkpoint keeps them, so that it resumes as it began
/// even in a release that would choose otherwise.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Choices {
    /// The noise deviation that is reported, in the user's units.
    pub sigma: f64,
    pub profile: NoiseProfile,
    /// Those that the shifts take in turn. A regression has none.
    pub bases: Vec<Wavelet>,
    pub levels: u32,
    pub shifts: Vec<PerAxis>,
    /// The sides of the padded grid: of the whole, or of one of its `blocks`.
    pub grid: PerAxis,
    pub blocks: Option<Blocks>,
    /// How many times finer the maps are than the data.
    pub upscale: usize,
    /// The units in which the columns of a regression are sampled. Empty if all are 1.
    pub magnitudes: Vec<f64>,
    /// Whether the posterior is sampled tile by tile.
    pub tiled: bool,
    pub points: Points,
    /// Whether the prior lies about the guide.
    pub is_centred: bool,
    /// Of a linear instrument.
    pub probes: Option<Arc<Probes>>,
    /// [`Regime::flattening`]. It sets the lengths of the steps, and not the posterior.
    pub flattening: f32,
}

impl Choices {
    /// One whole `grid` under white noise, with no basis. A list of unknowns is a grid of one row.
    pub fn plain(grid: PerAxis, sigma: f64) -> Self {
        Self {
            sigma,
            profile: NoiseProfile::default(),
            points: Points::default(),
            is_centred: false,
            probes: None,
            flattening: Regime::Usual.flattening(),
            bases: Vec::new(),
            levels: 0,
            shifts: vec![[0; 3]],
            grid,
            blocks: None,
            upscale: 1,
            magnitudes: Vec::new(),
            tiled: false,
        }
    }
}

pub(crate) fn given_sigma(settings: &Settings) -> Option<f64> {
    settings.sigma.or(settings.beta.map(|beta| beta.powf(-0.5)))
}

pub(crate) fn note_on(&Estimate { sigma, at_floor }: &Estimate) -> Message {
    let how = if at_floor { "the data look clean, so the noise is set to its floor" } else { "estimated noise" };
    message!("{how}: sigma {sigma:.3e}, beta {:.3e}; {SIGMA} or {BETA} overrides it", sigma.powi(-2))
}
