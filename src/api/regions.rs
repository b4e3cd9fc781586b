//! The posterior of the light in regions, and of contrasts between them.

use serde::{Deserialize, Serialize};

/// The posterior of the sum over one region's pixels, and over their channels, in the units of the maps.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct RegionSum {
    /// The region's number in the map of labels, or among the outlines from 1.
    pub label: u32,
    /// Its size.
    pub pixels: u64,
    /// The sum of the map of means.
    pub mean: f64,
    /// The standard deviation of the sum. This and the rest are from the sums of whole draws.
    pub std: f64,
    /// Its 5% quantile.
    pub q05: f64,
    /// Its median.
    pub q50: f64,
    /// Its 95% quantile.
    pub q95: f64,
    /// The effective number of those draws, or 0 if there were too few to tell.
    pub ess: f64,
    /// That of its outline, or else its label.
    pub name: String,
    /// The mean of its average value, less that of any [background](crate::Problem::with_background).
    pub average: f64,
    /// The standard deviation of that average.
    pub average_std: f64,
    /// Its 5% quantile.
    pub average_q05: f64,
    /// Its 95% quantile.
    pub average_q95: f64,
    /// For the report: an SVG path round its pixels, seen along the depth. Empty if there would be too much to draw.
    #[doc(hidden)]
    pub outline: String,
}

impl RegionSum {
    /// With its sums and its averages multiplied by these.
    pub(crate) fn times(&self, sums: f64, averages: f64) -> Self {
        let [mean, std, q05, q50, q95] = [self.mean, self.std, self.q05, self.q50, self.q95].map(|own| own * sums);
        let [average, average_std, average_q05, average_q95] =
            [self.average, self.average_std, self.average_q05, self.average_q95].map(|own| own * averages);
        Self { mean, std, q05, q50, q95, average, average_std, average_q05, average_q95, ..self.clone() }
    }
}

/// How a [`Contrast`] compares two averages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ContrastKind {
    /// `a - b`, in the units of the maps.
    Difference,
    /// `a / b`.
    Ratio,
}

impl ContrastKind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Difference => "difference",
            Self::Ratio => "ratio",
        }
    }
}

/// The posterior of a comparison of two regions' averages, each less any background.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contrast {
    /// The name of the first region.
    pub a: String,
    /// That of the second.
    pub b: String,
    /// What the figures are of.
    pub kind: ContrastKind,
    /// Its mean. Like the deviation, that of a ratio says little where the second average may be near 0.
    pub mean: f64,
    /// Its standard deviation.
    pub std: f64,
    /// Its 5% quantile.
    pub q05: f64,
    /// Its median.
    pub q50: f64,
    /// Its 95% quantile.
    pub q95: f64,
    /// The share of the draws in which the first average is the greater.
    pub p_greater: f64,
}

impl Contrast {
    /// For maps that are multiplied by this `factor`.
    pub(crate) fn times(&self, factor: f64) -> Self {
        let factor = match self.kind {
            ContrastKind::Difference => factor,
            ContrastKind::Ratio => 1.0,
        };
        let [mean, std, q05, q50, q95] = [self.mean, self.std, self.q05, self.q50, self.q95].map(|own| own * factor);
        Self { mean, std, q05, q50, q95, ..self.clone() }
    }
}

/// What is taken off the average of each region, in each draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Background<'a> {
    /// The average of the region with this name or label.
    Region(&'a str),
    /// That of a ring round each region, in its own slices, which leaves out all regions and their rims.
    Ring,
}
