//! What the model takes for granted, and which of that the user chose. The tests and the advice both go by it.

use crate::api::problem::Measurement;
use crate::fit::noise::detect;
use crate::model::expectation::Expectation;
use crate::{Boundary, Loss, Settings, Summary, Task};

/// Where the size of the noise came from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Source {
    Estimate,
    /// The floor that clean data get. Their true noise may well be less.
    Floor,
    Sigma(f64),
    Beta(f64),
    /// The gain.
    Camera,
    /// A variance for each datum.
    Map,
}

/// How the data scatter about their prediction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Scatter {
    Normal,
    /// With outliers beyond so many deviations.
    Heavy {
        from: f64,
    },
    /// They are 0 or 1.
    Binary,
}

pub(super) struct Assumptions<'a> {
    pub settings: &'a Settings,
    pub source: Source,
    pub scatter: Scatter,
    /// The one deviation of all data, unless it varies.
    pub sigma: Option<f64>,
    pub full_scale: f64,
    pub is_blurred: bool,
    /// How many pixels the blur reaches.
    pub reach: usize,
    pub is_regression: bool,
    pub has_free_constant: bool,
    pub is_reconstruction: bool,
    /// Whether that combines frames, and whether it is of coils.
    pub is_of_frames: bool,
    pub is_of_coils: bool,
    /// Whether the blur carries each edge over to the opposite one.
    pub is_periodic: bool,
    /// Whether the prior is on the pixels, so that points are what it expects.
    pub expects_points: bool,
    pub has_converged: bool,
}

impl<'a> Assumptions<'a> {
    pub fn new(summary: &'a Summary, expectation: &Expectation) -> Self {
        let settings = &summary.settings;
        let (psf, is_regression) = match &expectation.measurement {
            Measurement::Blur(psf) => (Some(psf), false),
            Measurement::Design { .. } => (None, true),
            Measurement::Identity | Measurement::Custom(_) | Measurement::Linear(_) => (None, false),
        };
        let is_blurred = psf.is_some();
        let is_given_for_each = summary.noise.iter().any(|sentence| sentence.contains("given for each datum"));
        let source = match (settings.sigma, settings.beta) {
            _ if settings.gain.is_some() => Source::Camera,
            // Those two only temper the Poisson loss.
            (Some(sigma), _) if !expectation.is_varying => Source::Sigma(sigma),
            (None, Some(beta)) if !expectation.is_varying => Source::Beta(beta),
            _ if is_given_for_each => Source::Map,
            _ if expectation.at_floor => Source::Floor,
            _ => Source::Estimate,
        };
        let scatter = match settings.loss {
            Loss::Squared | Loss::Poisson => Scatter::Normal,
            Loss::Huber => Scatter::Heavy { from: settings.huber_delta },
            Loss::Logistic => Scatter::Binary,
        };
        Self {
            settings,
            source,
            scatter,
            sigma: (!expectation.is_varying).then(|| summary.beta.sqrt().recip()),
            full_scale: expectation.full_scale,
            is_blurred,
            reach: psf.map_or(0, |psf| psf.height.max(psf.width) / 2),
            is_regression,
            has_free_constant: matches!(expectation.measurement, Measurement::Design { intercept: true, .. }),
            is_reconstruction: summary.task == Task::Reconstruct,
            is_of_frames: expectation.views().is_some_and(|views| !views.findings.offsets.is_empty()),
            is_of_coils: expectation.views().is_some_and(|views| views.coils.is_some()),
            is_periodic: is_blurred && settings.boundary == Boundary::Periodic,
            expects_points: summary.levels == 0,
            has_converged: summary.converged,
        }
    }

    pub fn noise_is_given(&self) -> bool {
        match self.source {
            Source::Sigma(_) | Source::Beta(_) | Source::Camera | Source::Map => true,
            Source::Estimate | Source::Floor => false,
        }
    }

    /// Whether the program was free to look for hot pixels and saturation, and to set them aside.
    pub fn has_screened_the_data(&self) -> bool {
        detect::is_free(self.settings)
    }

    /// Whether the prior allows for a signal that looks like noise. A fitted one is meant for scenes.
    pub fn expects_rough_signal(&self) -> bool {
        self.expects_points || self.settings.lambda.is_some()
    }

    pub fn expects_outliers(&self) -> bool {
        match self.scatter {
            Scatter::Heavy { .. } => true,
            Scatter::Normal | Scatter::Binary => false,
        }
    }

    /// The variance of the noise over the square of its nominal deviation, at most.
    pub fn widening(&self) -> f64 {
        match self.scatter {
            // Within a tenth of the variance of Huber's density.
            Scatter::Heavy { from } => (0.5 + 2.0 / (from * from)).max(1.0),
            Scatter::Normal | Scatter::Binary => 1.0,
        }
    }
}
