//! What random vectors have shown of an operator: its size, and what it sees.

use std::sync::Arc;

use crate::Array;

/// All of it is of the measured rows alone. A checkpoint keeps it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Probes {
    /// A bound on the largest eigenvalue of `AᵀA`, and a typical one among those that are not 0.
    pub norm_squared: f64,
    pub gain_squared: f64,
    /// The energy that passes of a wave of each frequency, over the gain.
    pub spectrum: Array,
    /// The same of each pixel, over that of the average pixel.
    pub coverage: Array,
    /// The regularised least-squares image.
    pub start: Arc<Array>,
    /// If the image stands on a constant that dwarfs it.
    pub pedestal: Option<Pedestal>,
}

/// A constant under the image. The model works on what the data hold beyond it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pedestal {
    pub level: f32,
    /// The data of an image of ones.
    pub of_ones: Vec<f32>,
}

impl Probes {
    pub fn level(&self) -> f32 {
        self.pedestal.as_ref().map_or(0.0, |pedestal| pedestal.level)
    }

    /// The least-squares image without the pedestal.
    pub fn relief(&self) -> impl Iterator<Item = f32> + Clone {
        self.start.values().iter().map(|value| value - self.level())
    }
}

/// The `data` without those of the `pedestal`, in this `unit`.
pub(crate) fn beyond(pedestal: Option<&Pedestal>, data: &[f32], unit: f64) -> Vec<f32> {
    let beneath = |row: usize| pedestal.map_or(0.0, |own| f64::from(own.level) * f64::from(own.of_ones[row]));
    data.iter().enumerate().map(|(row, &datum)| ((f64::from(datum) - beneath(row)) * unit.recip()) as f32).collect()
}
