//! Where the time of a run went.

use serde::{Deserialize, Serialize};

/// The seconds of each phase of a run, since it was started or last resumed. They follow one another.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Timing {
    /// Estimating the noise and building the model.
    pub model: f64,
    /// Fitting the prior, while a GPU compiles its kernels.
    pub fit: f64,
    /// The surveys.
    pub survey: f64,
    /// The passes that record.
    pub sampling: f64,
    /// Planning those, and making the maps.
    pub statistics: f64,
    /// What the mode and the map of the prior took beyond the rest, beside which they run if they can.
    pub mode: f64,
    /// The share of all that time in which a GPU had work.
    pub device_busy: Option<f64>,
    /// The times that the host waited for a GPU with nothing else queued.
    pub round_trips: Option<u64>,
}

impl Timing {
    /// Adds the seconds of a later run.
    pub(crate) fn add(&mut self, other: &Self) {
        let Self { model, fit, survey, sampling, statistics, mode, device_busy: _, round_trips: _ } = self;
        [model, fit, survey, sampling, statistics, mode]
            .into_iter()
            .zip(other.phases())
            .for_each(|(sum, phase)| *sum += phase.1);
    }

    pub(crate) fn phases(&self) -> [(&'static str, f64); 6] {
        let Self { model, fit, survey, sampling, statistics, mode, device_busy: _, round_trips: _ } = *self;
        [
            ("model", model),
            ("fit", fit),
            ("survey", survey),
            ("sampling", sampling),
            ("statistics", statistics),
            ("mode", mode),
        ]
    }
}
