//! The numbers of the guide's fit: which members filter it in each round, and how hard.
//!
//! They were chosen on scikit-image's photographs. `noise` is always a variance in the model's units.

use crate::model::guide::{Filter, Member};
use crate::model::noise::spectrum::Spectrum;
use crate::model::space::Space;

const HAAR: usize = 1;
/// Only wide cosines carry an edge or a texture across a hole.
const FILLING: [usize; 4] = [8, 16, 16, 32];
const CLEANING: [usize; 4] = [HAAR, 4, 8, 16];
/// Wider ones gain nothing in a blurred volume.
const NARROW: [usize; 3] = [HAAR, 4, 8];
/// Mostly Haar, without which total variation would win on flat regions with sharp edges.
const RECONSTRUCTING: [usize; 6] = [HAAR, HAAR, HAAR, HAAR, 4, 8];
/// Steps of descent in which a member's estimate spreads into a hole.
const STEPS_WITH_HOLES: u32 = 8;
const FILLING_ROUNDS: usize = 20;
const LEAST_DEBLURRING_ROUNDS: usize = 28;
/// The most by which the noise deviation falls from one round of deblurring to the next.
const COOLING: f32 = 1.25;

/// The share of a round's change that is added to the start of the next.
pub(super) const MOMENTUM: f32 = 0.7;
/// The deviation that the last round takes, over that of the data.
pub(super) const LAST_OF_A_RECONSTRUCTION: f32 = 1.4;
pub(super) const DATA_STEPS: u32 = 12;
/// The share of a data step that goes into the guide of the filter after it. All of it would pass the noise too.
pub(super) const STEP_IN_GUIDE: f32 = 0.7;
/// For the non-local means, over the noise.
pub(super) const SHARPNESS: f32 = 4.0;
/// A deblurred guide errs by many times the noise, so the non-local means must accept larger differences between patches.
pub(super) const SHARPNESS_UNDER_BLUR: f32 = 0.04;
/// The weight of the guide in the data step that restores detail before the non-local means.
pub(super) const LAST_STIFFNESS: f32 = 0.05;

/// The sequences of filters. Each basis walks through its shifts, so that every round sees new ones.
pub(super) struct Recipe {
    is_signal: bool,
    is_volume: bool,
    noise: f32,
    spectrum: Option<Spectrum>,
    /// The members handed out so far, by the logarithm of their block.
    used: [usize; 6],
}

/// `count` variances whose deviations fall geometrically from `first` to `last`.
fn cooling(first: f32, last: f32, count: usize) -> Vec<f32> {
    (0..count).map(|round| (first * (last / first).powf(round as f32 / (count - 1) as f32)).powi(2)).collect()
}

impl Recipe {
    pub fn new(space: &Space, noise: f32, spectrum: Option<&Spectrum>) -> Self {
        Self {
            is_signal: space.dimensions() == 1,
            is_volume: space.is_volume(),
            noise,
            spectrum: spectrum.cloned(),
            used: [0; 6],
        }
    }

    /// Fills holes from coarse to fine: it takes the data to be very noisy at first, so that only what is strong and
    /// therefore wide is carried in. The data have this `deviation`.
    pub fn filling(&mut self, deviation: f32) -> Vec<Filter> {
        let sigma = self.noise.sqrt();
        let round = |noise| Filter {
            members: self.members(&FILLING, 1),
            noise,
            own: 0.0,
            near: 3.0,
            threshold: 0.0,
            exponent: 0.0,
            axial_roughness: 0.0,
            steps: STEPS_WITH_HOLES,
            spectrum: None,
        };
        cooling((3.0 * sigma).max(deviation / 2.0), sigma, FILLING_ROUNDS).into_iter().map(round).collect()
    }

    /// Removes noise. The first round thresholds the data themselves, and the next ones what it left.
    pub fn cleaning(&mut self, has_holes: bool) -> Vec<Filter> {
        let (each, steps) = if has_holes { (4, STEPS_WITH_HOLES) } else { (8, 1) };
        let (harder, exponent) = if self.is_signal { (3.0, 0.25) } else { (1.0, 0.5) };
        let round = |threshold: f32| Filter {
            members: self.members(&CLEANING, each),
            noise: self.noise,
            own: 4.0,
            near: 0.0,
            threshold: harder * threshold,
            exponent,
            axial_roughness: 0.0,
            steps,
            spectrum: self.spectrum.clone(),
        };
        [14.0, 6.0, 4.0].map(round).into()
    }

    /// The filters between the data steps, for ever less noise. The first takes it to be near the `largest` datum, or a
    /// bright point would ring.
    pub fn deblurring(&mut self, largest: f32) -> Vec<Filter> {
        let last = if self.is_volume { 1.3 } else { 2.0 } * self.noise.sqrt();
        let first = (10.0 * last).max(largest / 4.0);
        let rounds = ((first / last).log(COOLING).ceil() as usize).max(LEAST_DEBLURRING_ROUNDS);
        let (blocks, each) = if self.is_volume { (&NARROW[..], 1) } else { (&CLEANING[..], 2) };
        let round = |noise| Filter {
            members: self.members(blocks, each),
            noise,
            own: 1.0,
            near: 1.5,
            threshold: 1.2,
            exponent: 0.25,
            axial_roughness: 0.0,
            steps: 1,
            spectrum: None,
        };
        cooling(first, last, rounds).into_iter().map(round).collect()
    }

    /// The same under a linear instrument, for an image of this `range`.
    pub fn reconstructing(&mut self, range: f32) -> Vec<Filter> {
        let last = LAST_OF_A_RECONSTRUCTION * self.noise.sqrt();
        let first = (4.0 * last).max(range / 4.0);
        let rounds = ((first / last).log(COOLING).ceil() as usize).max(LEAST_DEBLURRING_ROUNDS);
        let round = |noise| Filter {
            members: self.members(&RECONSTRUCTING, 2),
            noise,
            own: 2.0,
            near: 0.0,
            threshold: 3.0,
            exponent: 0.0,
            axial_roughness: 0.0,
            steps: 1,
            spectrum: None,
        };
        cooling(first, last, rounds).into_iter().map(round).collect()
    }

    /// A light filter for the square roots of photon counts, whose noise has one level.
    pub fn calming(&mut self) -> Filter {
        Filter {
            members: self.members(&NARROW, 1),
            noise: 0.018,
            own: 1.0,
            near: 0.0,
            threshold: 3.0,
            exponent: 0.0,
            axial_roughness: 0.0,
            steps: 1,
            spectrum: None,
        }
    }

    /// So many members for `each` of the blocks.
    fn members(&mut self, blocks: &[usize], each: usize) -> Vec<Member> {
        let member = |block: usize| {
            let order = block.ilog2() as usize;
            let turn = self.used[order];
            self.used[order] += 1;
            let start = [[0, 0], [0, 0], [1, 2], [2, 5], [7, 1], [12, 20]][order];
            let shift = [5 * turn + start[0], 7 * turn + turn / 8 * 4 + turn / 16 + start[1]].map(|shift| shift % 32);
            Member { block, shift: if self.is_signal { [0, shift[0]] } else { shift } }
        };
        blocks.iter().flat_map(|&block| std::iter::repeat_n(block, each)).map(member).collect()
    }
}
