//! What is known of an image's noise, beyond one level of white noise.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::curve::{Camera, Curve};
use super::spectrum::Spectrum;
use crate::{Array, Defect};

/// The default knows nothing, which is the paper's model.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct NoiseProfile {
    /// The noise deviation of each datum in the user's units, in the holes too. `None` if one level serves all.
    pub deviations: Option<Arc<Array>>,
    /// For each channel, if the deviations follow from the signal.
    pub curves: Option<Vec<Curve>>,
    pub camera: Option<Camera>,
    /// The data are that camera's photon counts, under the Poisson loss.
    pub is_counted: bool,
    /// Unless the noise is white.
    pub spectrum: Option<Spectrum>,
    /// Of each datum. Empty if all are plain.
    pub roles: Arc<Vec<Role>>,
    /// The level of saturation, if some datum reaches it.
    pub ceiling: Option<f32>,
    /// The three channels are copies of one, and everything else here describes that one.
    pub is_grey: bool,
    /// The data look cleaner than they can be known to be.
    pub at_floor: bool,
    /// How many times the variance of the noise the guide of a volume leaves in the data, if that is far too much.
    pub excess: Option<f64>,
    /// How many `deviations` were raised, because the bright points cannot meet those data.
    pub loosened: usize,
    /// The data are a colour mosaic, and everything else here describes its four planes side by side.
    pub is_mosaic: bool,
    /// What made the deviations, if neither a curve nor the user did.
    pub origin: Option<Origin>,
    /// Of rectified noise: what is added to each datum to take its bias out.
    pub corrections: Option<Arc<Array>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Origin {
    /// They were measured from place to place.
    Place,
    /// Normal noise of this deviation was clipped at 0.
    Clipping(f64),
    /// The data are the magnitudes of complex ones, whose parts have noise of this deviation.
    Magnitude(f64),
}

/// What a datum says of its prediction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Plain,
    /// Nothing.
    Aside(Defect),
    /// It lies in a constant border. Under a blur that says nothing, and else it is taken as it is.
    Border,
    /// That it is at least the ceiling.
    LowerBound,
    /// It is saturated, but taken as it is.
    Clipped,
    /// It is dark enough to need a correction, so its residual says nothing of the noise.
    Rectified,
}

impl Role {
    /// Why such a datum says nothing, if it does not.
    pub fn defect(self, is_blurred: bool) -> Option<Defect> {
        match self {
            Self::Aside(defect) => Some(defect),
            Self::Border => is_blurred.then_some(Defect::Border),
            Self::Plain | Self::LowerBound | Self::Clipped | Self::Rectified => None,
        }
    }
}

impl NoiseProfile {
    /// Whether the loss of a datum depends on more than its residual.
    pub fn has_levels(&self) -> bool {
        self.is_counted || self.roles.contains(&Role::LowerBound)
    }

    pub fn role(&self, index: usize) -> Role {
        self.roles.get(index).copied().unwrap_or(Role::Plain)
    }

    pub fn count(&self, role: Role) -> usize {
        self.roles.iter().filter(|own| **own == role).count()
    }

    /// The memory that it takes, with the copy of the data that lacks those set aside.
    pub fn bytes(&self) -> u64 {
        let maps = self.deviations.iter().chain(&self.corrections).map(|map| size_of_val(map.values()));
        (5 * self.roles.len() + maps.sum::<usize>()) as u64
    }

    /// The data with their corrections, and with NaN for those that say nothing.
    pub fn usable(&self, observed: &Arc<Array>, is_blurred: bool) -> Arc<Array> {
        let mut usable = observed.clone();
        for index in (0..self.roles.len()).filter(|&index| self.roles[index].defect(is_blurred).is_some()) {
            Arc::make_mut(&mut usable).values_mut()[index] = f32::NAN;
        }
        if let Some(corrections) = &self.corrections {
            let data = Arc::make_mut(&mut usable).values_mut();
            data.iter_mut().zip(corrections.values()).for_each(|(datum, correction)| *datum += correction);
        }
        usable
    }

    /// Takes the deviations from an estimate of the `signal`, if they depend on it.
    pub fn weigh_by(&mut self, mut signal: Array) {
        let Some(curves) = &self.curves else { return };
        for (index, value) in signal.values_mut().iter_mut().enumerate() {
            *value = curves[index % curves.len()].at(f64::from(*value)).sqrt() as f32;
        }
        self.deviations = Some(Arc::new(signal));
    }

    /// The variance that the likelihood gives a datum, over its own.
    pub fn inflation(&self) -> f64 {
        self.spectrum.as_ref().map_or(1.0, Spectrum::strongest) * self.excess.unwrap_or(1.0)
    }
}
