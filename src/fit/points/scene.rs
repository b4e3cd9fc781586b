//! What the search is given, and what it finds.

use crate::Psf;
use crate::model::basis::colour;
use crate::model::space::{PerAxis, Space};

/// Blurred data that may show points on a smooth background.
pub(crate) struct Scene<'a> {
    /// With the channels fastest, and NaN in holes.
    pub data: &'a [f32],
    pub space: Space,
    /// One row for a signal.
    pub psf: &'a Psf,
    /// Of each datum. It is never asked for that of a hole.
    pub variance: &'a (dyn Fn(usize) -> f32 + Sync),
    pub is_periodic: bool,
}

/// The prior `image = background + Laplace(scales)`. Each map has the channels fastest and the data's units.
pub(crate) struct Field {
    /// The maps cover the image with this margin on every side, since a star just outside shines in.
    pub margin: PerAxis,
    pub background: Vec<f32>,
    /// The fitted excess over the background, where the chains start.
    pub points: Vec<f32>,
    /// Above 0. For a colour image, these alone are of the luminance and chroma channels.
    pub scales: Vec<f32>,
}

/// The points among extended light, in the data's units.
pub(crate) struct StarMaps {
    /// On the image with the margin of a [`Field`], and then blurred on the image alone. The channels are fastest.
    pub points: Vec<f64>,
    pub light: Vec<f64>,
    /// For each pixel, the mean square of what they leave in the data, and the variance that their prior gives it.
    pub misfits: Vec<f64>,
    pub doubts: Vec<f64>,
}

pub(crate) enum Finding {
    Field(Field),
    /// So many bright points, but among extended light that the prior of a field would not suit.
    Mixed(usize, StarMaps),
    None,
}

impl Scene<'_> {
    /// The share of each of the data's channels in a channel of the prior.
    pub(super) fn mixing(&self, channel: usize) -> &'static [f32] {
        if self.space.channels == 1 { &[1.0] } else { &colour::FROM_RGB[channel] }
    }

    /// A pixel in a channel of the prior, which is not finite if any of its colours is a hole.
    pub(super) fn value(&self, pixel: usize, channel: usize) -> f64 {
        let colours = &self.data[pixel * self.space.channels..];
        self.mixing(channel).iter().zip(colours).map(|(&share, &value)| f64::from(share) * f64::from(value)).sum()
    }

    /// One over the variance of that value, or 0 if there is nothing to learn from it.
    pub(super) fn weight(&self, pixel: usize, channel: usize) -> f64 {
        if !self.value(pixel, channel).is_finite() {
            return 0.0;
        }
        let shares = self.mixing(channel).iter().zip(pixel * self.space.channels..);
        let variance: f64 = shares.map(|(&share, at)| f64::from(share * share * (self.variance)(at))).sum();
        if variance > 0.0 { 1.0 / variance } else { 0.0 }
    }
}
