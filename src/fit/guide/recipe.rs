//! The rounds of the guide: the noise that each assumes, and its patches.
//!
//! With the denoiser's pilot near its values, the rounds descend `G / σ² + PENALTY · Σ log det(XᵀX + v)` over the groups,
//! while `v` falls. The constants were chosen together on photographs under noise, holes, blurs and spectra, and those of
//! signals and volumes on phantoms.

use crate::model::space::{PerAxis, Space};

const PENALTY: f32 = 0.65;
const PENALTY_IN_A_SIGNAL: f32 = 1.6;
const PENALTY_IN_A_BLURRED_VOLUME: f32 = 0.2;
/// A user's denoiser is taken to be made for the noise that it is told, as in DPIR (Zhang et al. 2021), whose weight this is.
const PENALTY_OF_A_FOREIGN_DENOISER: f32 = 0.23;
/// The first level of the noise is this many deviations of the image, and the last so many of the noise.
const FIRST_LEVEL: f32 = 1.6;
const LAST_LEVEL: f32 = 0.15;
/// The logarithm of the level, over the last, falls as this power of the rounds that are left.
const COOLING: f32 = 0.7;
const ROUNDS_OF_A_STAGE: usize = 4;
/// The share of a round's change that is added to the start of the next.
const MOMENTUM: f32 = 0.65;
/// With more, multiplicative steps turn smooth beads into spikes.
const MOMENTUM_IN_A_BLURRED_VOLUME: f32 = 0.4;
/// The momentum above the noise, where the denoiser alone must move what no datum sees.
const MOMENTUM_OF_THE_UNSEEN: f32 = 0.85;
/// The share of a step towards the data that goes into the pilot. All of it would pass the noise too.
pub(super) const STEP_IN_PILOT: f32 = 0.55;

/// What the data lack of the image.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Damage {
    Noise,
    Holes,
    Blur,
    Instrument,
}

#[derive(Clone, Copy)]
pub(super) struct Round {
    /// The deviation that the denoiser assumes, over that of the noise.
    pub level: f32,
    /// The weight of the last estimate in the step towards the data, over that of the data.
    pub stiffness: f32,
    pub momentum: f32,
    /// The groups are found anew in each stage.
    pub stage: usize,
    pub patch: PerAxis,
}

pub(super) struct Recipe {
    pub penalty: f32,
    /// Of each stage.
    patches: Vec<PerAxis>,
    /// Below the noise, and above it.
    momenta: [f32; 2],
    is_foreign: bool,
}

impl Recipe {
    pub fn new(space: &Space, damage: Damage, is_foreign: bool) -> Self {
        // Large patches carry structure across holes and clean flat areas, and small ones sharpen edges.
        let (sides, above_the_noise): (&[usize], f32) = match damage {
            Damage::Noise => (&[12, 8, 6, 6], MOMENTUM),
            Damage::Blur => (&[12, 6, 4, 6], MOMENTUM),
            Damage::Holes => (&[16, 16, 12, 8, 6, 6], MOMENTUM_OF_THE_UNSEEN),
            Damage::Instrument => (&[6, 4, 3, 3, 4, 6], MOMENTUM_OF_THE_UNSEEN),
        };
        let (patches, momenta, penalty) = match (space.dimensions(), damage) {
            (1, _) => ([16, 12, 8, 8].map(|len| [1, 1, len]).into(), [MOMENTUM; 2], PENALTY_IN_A_SIGNAL),
            (2, _) => (sides.iter().map(|&side| [1, side, side]).collect(), [MOMENTUM, above_the_noise], PENALTY),
            (_, Damage::Blur) => (vec![[4; 3]; 4], [MOMENTUM_IN_A_BLURRED_VOLUME; 2], PENALTY_IN_A_BLURRED_VOLUME),
            (_, Damage::Noise | Damage::Holes | Damage::Instrument) => (vec![[4; 3]; 4], [MOMENTUM; 2], PENALTY),
        };
        match is_foreign {
            true => Self { penalty: PENALTY_OF_A_FOREIGN_DENOISER, patches, momenta: [0.0; 2], is_foreign },
            false => Self { penalty, patches, momenta, is_foreign },
        }
    }

    /// Round `number` of so many, at this `level`.
    pub fn round(&self, number: usize, count: usize, level: f32) -> Round {
        let stage = number * self.patches.len() / count;
        let momentum = if number < 2 { 0.0 } else { self.momenta[0] };
        Round { level, stiffness: self.penalty / (level * level), momentum, stage, patch: self.patches[stage] }
    }

    /// For an image whose deviation is `contrast` times that of the noise.
    pub fn rounds(&self, contrast: f32) -> Vec<Round> {
        let (first, last) = ((FIRST_LEVEL * contrast).max(1.0), if self.is_foreign { 1.0 } else { LAST_LEVEL });
        let count = ROUNDS_OF_A_STAGE * self.patches.len();
        let round = |number: usize| {
            let level = last * (first / last).powf((1.0 - number as f32 / (count - 1) as f32).powf(COOLING));
            let round = self.round(number, count, level);
            if level > 1.0 && round.momentum > 0.0 { Round { momentum: self.momenta[1], ..round } } else { round }
        };
        (0..count).map(round).collect()
    }
}
