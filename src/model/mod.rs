//! The posterior: data, operators and prior. Nothing here knows of devices or files.

mod build;
mod fill;
pub(crate) mod geometry;
pub(crate) mod groups;
pub(crate) mod mode;
mod noise_level;
pub(crate) mod operator;
pub(crate) mod patch;
pub(crate) mod problem;
pub(crate) mod psf;
pub(crate) mod simulate;

use std::ops::Range;
use std::sync::Arc;

use geometry::{Axis, Region};
use operator::{Operator, colour};
use serde::{Deserialize, Serialize};

use crate::{Array, Settings};

/// The model works on `(value - offset) / unit`, with a unit near the noise, so that any data suit single precision.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Units {
    /// A power of two.
    pub unit: f64,
    pub offsets: [f32; 3],
}

impl Units {
    pub fn inward(&self, value: f32, channel: usize) -> f32 {
        ((f64::from(value) - f64::from(self.offsets[channel])) * self.unit.recip()) as f32
    }

    pub fn outward(&self, value: f64, channel: usize) -> f32 {
        (value * self.unit + f64::from(self.offsets[channel])) as f32
    }
}

/// A problem with every choice about the posterior made, apart from the scale of each band's prior.
pub(crate) struct Model {
    pub observed: Arc<Array>,
    /// The shape of the unknown.
    pub shape: Vec<usize>,
    /// Down and across. A signal and a regression are one row.
    pub axes: [Axis; 2],
    pub channels: usize,
    pub levels: u32,
    /// The offsets of the wavelet grid.
    pub shifts: Vec<(usize, usize)>,
    pub operator: Operator,
    pub groups: Option<groups::Groups>,
    /// The band of each slot of a patch, counted over all channels.
    pub bands: Vec<u8>,
    pub units: Units,
    /// The noise deviation, in the user's units.
    pub sigma: f64,
    /// In the model's units.
    pub beta: f64,
    /// The largest residual that the loss passes on.
    pub limit: f32,
    /// The image with its holes filled, or empty if that is the data themselves. For a regression, coefficients in the model's units.
    pub first_guess: Vec<f32>,
    /// Choices to tell the user of.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Model {
    /// The length of each array of a patch.
    pub fn slots(&self) -> usize {
        self.channels * self.operator.plane()
    }

    /// The rough cost of one step of one chain, in updates.
    pub fn work_per_step(&self) -> usize {
        self.slots() + if let Operator::Dense(dense) = &self.operator { dense.rows * dense.predictors / 16 } else { 0 }
    }

    /// The number of values in the unknown.
    pub fn values(&self) -> usize {
        self.shape.iter().product()
    }

    /// The data of the same shape as the unknown, NaN in the holes. A regression has none.
    pub fn image(&self) -> Option<&[f32]> {
        (!matches!(self.operator, Operator::Dense(_))).then(|| self.observed.values())
    }

    /// Whether the posterior falls apart into tiles.
    pub fn is_tiled(&self) -> bool {
        matches!(self.operator, Operator::Tile(_))
    }

    /// The first guess of one value, in the model's units.
    pub fn guess(&self, index: usize) -> f32 {
        match self.image() {
            Some(image) => {
                self.units.inward(*self.first_guess.get(index).unwrap_or(&image[index]), index % self.channels)
            }
            None => self.first_guess[index],
        }
    }

    /// Writes the pixels of a patch to their places in `image`, in the user's units.
    pub fn scatter(&self, source: &[u32], pixels: &[f32], image: &mut [f32]) {
        let plane = self.operator.plane();
        for (channel, (source, pixels)) in source.chunks(plane).zip(pixels.chunks(plane)).enumerate() {
            for (&source, &pixel) in source.iter().zip(pixels).filter(|(source, _)| **source != patch::OUTSIDE) {
                image[source as usize] = self.units.outward(pixel.into(), channel);
            }
        }
    }

    pub fn given_lambda(&self, settings: &Settings, band: usize) -> Option<f64> {
        settings.lambda.map(|lambda| lambda * settings.lambda_ratio.powi(self.depth(band) as i32))
    }

    pub fn whole(&self) -> Region {
        let [height, width] = self.axes.map(|axis| axis.len);
        Region { rows: 0..height, columns: 0..width, image_width: width, channels: self.channels }
    }

    /// The pieces in which the image is sampled, one after another. A tiled image has at most `values` in each.
    pub fn regions(&self, values: usize) -> Vec<Region> {
        let Operator::Tile(_) = self.operator else { return vec![self.whole()] };
        let (pixels, [height, width]) = (values / self.channels, self.axes.map(|axis| axis.len));
        let cut = |len: usize, most: usize| -> Vec<Range<usize>> {
            let pieces = len.div_ceil(most);
            (0..pieces).map(|piece| piece * len / pieces..(piece + 1) * len / pieces).collect()
        };
        let rows = cut(height, pixels.isqrt().max(pixels / width));
        let columns = cut(width, pixels / height.div_ceil(rows.len()));
        let region = |rows: &Range<usize>, columns: &Range<usize>| Region {
            rows: rows.clone(),
            columns: columns.clone(),
            ..self.whole()
        };
        rows.iter().flat_map(|rows| columns.iter().map(move |columns| region(rows, columns))).collect()
    }

    /// The bands of details at each level.
    pub fn orientations(&self) -> usize {
        if self.axes[0].grid == 1 { 1 } else { 3 }
    }

    pub fn bands_per_channel(&self) -> usize {
        1 + self.orientations() * self.levels as usize
    }

    /// 0 for the approximation, 1 for the coarsest details, and so on to the finest.
    pub fn depth(&self, band: usize) -> usize {
        (band % self.bands_per_channel()).div_ceil(self.orientations())
    }

    pub fn band_names(&self) -> Vec<String> {
        let name = |band: usize| {
            let (level, within) = (self.levels as usize + 1 - self.depth(band), band % self.bands_per_channel());
            let name = match (within, self.orientations()) {
                (0, _) if self.levels == 0 => "all".to_owned(),
                (0, _) => "approximation".to_owned(),
                (_, 1) => format!("level {level}"),
                _ => format!("level {level} {}", ["vertical", "horizontal", "diagonal"][(within - 1) % 3]),
            };
            if self.channels == 3 {
                format!("{}, {name}", colour::NAMES[band / self.bands_per_channel()])
            } else {
                name
            }
        };
        (0..self.channels * self.bands_per_channel()).map(name).collect()
    }

    /// Turns a user's `lambda` into a scale in the model's units, and back.
    pub fn invert(&self, lambda_or_scale: f64) -> f64 {
        self.units.unit / (self.beta * lambda_or_scale)
    }

    /// The largest curvature of the data term.
    pub fn lipschitz(&self) -> f64 {
        match &self.operator {
            Operator::Tile(_) => 1.0,
            Operator::Grid(grid) => match (&grid.blur, &grid.custom) {
                (Some(blur), _) => blur.lipschitz,
                (_, Some(custom)) => custom.likelihood.lipschitz(),
                _ => 1.0,
            },
            Operator::Dense(dense) => dense.lipschitz,
        }
    }
}
