//! Labelled regions, and the posterior of their sums.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::failure::{self, ensure};
use super::limits;

/// The posterior of the sum over one region's pixels, and over their channels, in the units of the maps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RegionSum {
    /// The region's number in the map of labels.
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
}

impl RegionSum {
    pub(crate) fn times(&self, factor: f64) -> Self {
        let [mean, std, q05, q50, q95] =
            [self.mean, self.std, self.q05, self.q50, self.q95].map(|figure| figure * factor);
        Self { mean, std, q05, q50, q95, ..*self }
    }
}

/// A map of labels.
pub(crate) struct Labels {
    /// Those in use, in rising order, each with its number of pixels.
    pub regions: Vec<(u32, u64)>,
    /// For each pixel, its place among them from 1, or 0.
    numbers: Vec<u32>,
}

impl Labels {
    pub fn new(labels: &[u32]) -> failure::Result<Self> {
        let mut sizes = BTreeMap::new();
        for run in labels.chunk_by(|a, b| a == b).filter(|run| run[0] != 0) {
            *sizes.entry(run[0]).or_insert(0) += run.len() as u64;
            ensure!(sizes.len() <= limits::REGIONS, Data, "{REGIONS} has over {} labels", limits::REGIONS);
        }
        ensure!(!sizes.is_empty(), Data, "{REGIONS} has no label but 0, which marks the pixels of no region");
        let regions: Vec<(u32, u64)> = sizes.into_iter().collect();
        let number = |label: &u32| regions.partition_point(|region| region.0 <= *label) as u32;
        Ok(Self { numbers: labels.iter().map(number).collect(), regions })
    }

    pub fn pixels(&self) -> usize {
        self.numbers.len()
    }

    /// The place among the regions of a pixel's, if it has one.
    pub fn region_of(&self, pixel: usize) -> Option<usize> {
        (*self.numbers.get(pixel)? as usize).checked_sub(1)
    }

    pub fn hash_into(&self, hasher: &mut blake3::Hasher) {
        hasher.update(format!("{:?}", self.regions).as_bytes()).update(bytemuck::cast_slice(&self.numbers));
    }

    pub fn label_of(&self, pixel: usize) -> u32 {
        self.region_of(pixel).map_or(0, |region| self.regions[region].0)
    }
}
