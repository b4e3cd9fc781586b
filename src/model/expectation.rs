//! What the model expects of the data, against which a result is checked.

use super::noise::spectrum::Spectrum;
use crate::api::problem::Measurement;
use crate::{Array, Problem};

#[derive(Clone)]
pub(crate) struct Expectation {
    /// As the user gave it.
    pub measurement: Measurement,
    /// The noise deviation of each datum, in the user's units. NaN in the holes and for data that were set aside.
    pub deviations: Array,
    /// The indices of the data that say nothing of the noise: saturated ones, and those of a constant border.
    pub noiseless: Vec<u32>,
    /// Unless the noise is white.
    pub spectrum: Option<Spectrum>,
    /// Whether the deviation depends on the signal, or was given for each datum.
    pub is_varying: bool,
    /// The data looked cleaner than they can be known to be, so the deviation is a floor and not an estimate.
    pub at_floor: bool,
    /// The step from one photon to the next in the user's units, if the noise is that of counts.
    pub gain: Option<f64>,
    /// The camera's counts that a value of 1 stands for.
    pub full_scale: f64,
}

impl Expectation {
    /// Of white noise of one deviation.
    pub fn white(problem: &Problem, sigma: f64) -> Self {
        let mut deviations = (*problem.observed).clone();
        deviations.values_mut().iter_mut().filter(|value| !value.is_nan()).for_each(|value| *value = sigma as f32);
        Self {
            measurement: problem.measurement.clone(),
            deviations,
            noiseless: Vec::new(),
            spectrum: None,
            is_varying: false,
            at_floor: false,
            gain: None,
            full_scale: problem.full_scale,
        }
    }
}
