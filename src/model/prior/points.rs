//! The prior of points on a smooth background: ℓ1 on the pixels, about that background, with a scale for each.

use std::ops::Range;
use std::sync::Arc;

use crate::Array;
use crate::api::message::{Message, message};
use crate::model::space::{PerAxis, Space};
use crate::model::units::Units;

/// Points ring if their fit has so much negative light for each unit of positive.
const RINGING: f64 = 0.05;

/// All three are in the user's units, and cover the image with the same margin.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PointPrior {
    pub background: Arc<Array>,
    /// For the channels of the colour basis.
    pub scales: Arc<Array>,
    /// The background with the points that were fitted.
    pub start: Arc<Array>,
    pub margin: PerAxis,
}

/// A prior of points for each slot of a patch, in the model's units.
pub(crate) struct PointSlots {
    /// What is added to the pixels that the coefficients make.
    pub centre: Vec<f32>,
    pub scales: Vec<f32>,
}

/// What a search for points has found.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Points {
    /// If the image is a field of them.
    pub prior: Option<PointPrior>,
    /// Else the number of bright ones among extended structure, if the prior leaves them to its wavelets.
    pub strays: usize,
    /// Or those that it takes apart. Only the fit needs them, so no file keeps them.
    pub stars: Option<Arc<Stars>>,
}

/// Points among extended light, in the user's units.
#[derive(Debug, PartialEq)]
pub(crate) struct Stars {
    /// On the image with the margin of its guide.
    pub points: Vec<f32>,
    /// The data without their light.
    pub rest: Array,
    /// For each pixel, the deviation by which they miss the data, and that of their prior.
    pub misfits: Vec<f32>,
    pub doubts: Vec<f32>,
}

impl Points {
    pub fn warning(&self, is_positive: bool) -> Option<Message> {
        match (&self.prior, self.strays) {
            (Some(prior), _) => (!is_positive && prior.rings()).then(|| {
                message!(
                    "bright points ring, and dip below the background: they lie between pixels, are saturated or differ \
                     from the PSF; trust their fluxes ({SOURCES} or {REGIONS}) and not single pixels, or add {POSITIVE}"
                )
            }),
            (None, 0) => None,
            (None, count) => Some(message!(
                "bright points lie among extended structure ({count} found); this prior suits the structure, so their \
                 peaks come out too low and ringed; a new run without {LEVELS} and {SHIFTS} suits both"
            )),
        }
    }
}

impl PointPrior {
    fn rings(&self) -> bool {
        let light = self.start.values().iter().zip(self.background.values()).map(|(start, sky)| f64::from(start - sky));
        let (below, above) = light.fold((0.0, 0.0), |(below, above), own| (below - own.min(0.0), above + own.max(0.0)));
        below > RINGING * above
    }

    pub fn describe(&self) -> Message {
        message!("the image is taken for points on a smooth background; any {WAVELET} overrides that")
    }

    /// For a `window` on an unshifted `grid`, round which the margin wraps. Slots beyond the margin repeat its edge.
    pub fn in_slots(
        &self,
        (unknown, window): (&Space, &PerAxis<Range<usize>>),
        (grid, plane): (PerAxis, usize),
        units: &Units,
    ) -> PointSlots {
        let (space, [_, height, width]) = (unknown.with_margin(self.margin), grid);
        let along = |axis: usize, at: usize| {
            let last = window[axis].len() + 2 * self.margin[axis] - 1;
            window[axis].start + ((at + self.margin[axis]) % grid[axis]).min(last)
        };
        let source = |slot: usize| {
            let pixel = (slot % plane).min(height * width - 1);
            space.index([0, along(1, pixel / width), along(2, pixel % width)]) + slot / plane
        };
        let sources = || (0..unknown.channels * plane).map(source);
        let centre = |(slot, at): (usize, usize)| match slot % plane < height * width {
            true => units.inward(self.background.values()[at], at % unknown.channels),
            // No transform overwrites these slots, so a centre would pile up in them.
            false => 0.0,
        };
        PointSlots {
            centre: sources().enumerate().map(centre).collect(),
            scales: sources().map(|at| (f64::from(self.scales.values()[at]) / units.unit) as f32).collect(),
        }
    }
}
