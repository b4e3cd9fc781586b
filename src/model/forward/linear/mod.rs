//! Any linear instrument: part of a spectrum, a matrix, or an operator from outside.

pub(crate) mod fourier;
pub(crate) mod probes;

use std::sync::Arc;

use probes::Probes;

use crate::api::message::{Message, message};
use crate::api::sensing::{Sensed, Sensing};
use crate::api::views::Kind;
use crate::model::fill;
use crate::model::space::Space;

/// The chains that one pass over a matrix serves, those of one pass of rays, and those in one call of an operator from outside.
pub(crate) const MATRIX_BATCH: usize = 16;
pub(crate) const RAYS_BATCH: usize = 8;
const FOREIGN_BATCH: usize = 64;
/// A frequency of which less than this passes is not seen.
const UNSEEN: f32 = 1e-6;
/// The probes know a pixel's coverage only to a quarter, so it is averaged within this reach.
const COVERAGE_REACH: usize = 3;
/// Parallel beams that span the grid still give its very corners half the coverage of its middle.
const HARDLY_SEEN: f32 = 0.55;
const MOST_HARDLY_SEEN: f64 = 0.15;

#[derive(Clone)]
pub(crate) struct Linear {
    pub sensed: Arc<Sensed>,
    pub probes: Arc<Probes>,
}

/// How an operator likes to be given its chains.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Batches {
    /// The most in one batch.
    pub chains: usize,
    /// The batches that it can serve side by side.
    pub at_once: usize,
}

impl Linear {
    pub fn sensing(&self) -> &Sensing {
        &self.sensed.sensing
    }

    /// Some `data` as the model takes them, in this `unit`.
    pub fn inward(&self, data: &[f32], unit: f64) -> Vec<f32> {
        probes::beyond(self.probes.pedestal.as_ref(), data, unit)
    }

    /// An operator from outside is called by one thread at a time, while another updates its own chains.
    pub(super) fn batches(&self, threads: usize) -> Option<Batches> {
        match self.sensing() {
            Sensing::Fourier => None,
            Sensing::Matrix(_) => Some(Batches { chains: MATRIX_BATCH, at_once: threads }),
            Sensing::Foreign(_) => Some(Batches { chains: FOREIGN_BATCH, at_once: threads.min(2) }),
            Sensing::Views(views) => {
                let has_rays = views.steps().any(|step| matches!(step.kind, Kind::Rays(_)));
                has_rays.then_some(Batches { chains: RAYS_BATCH, at_once: threads })
            }
        }
    }

    /// See [`Sensed::work`].
    pub fn entries(&self) -> usize {
        self.sensed.work()
    }

    pub fn warnings(&self) -> Vec<Message> {
        let mut warnings = match self.sensing() {
            Sensing::Fourier => fourier::warnings(&self.sensed),
            Sensing::Views(views) => views.warnings.clone(),
            Sensing::Matrix(_) | Sensing::Foreign(_) => Vec::new(),
        };
        warnings.extend((self.probes.spectrum.values()[0] < UNSEEN).then(|| {
            message!(
                "no datum depends on the mean of the image, so its level is arbitrary and the intervals ignore that"
            )
        }));
        // The weights of views would pass for coverage, so those look out for themselves.
        let share = if self.sensed.views().is_some() { 0.0 } else { self.light_hardly_seen() };
        warnings.extend((share > MOST_HARDLY_SEEN).then(|| {
            message!(
                "{:.0}% of the light lies where the data hardly see, as outside the field of view of a truncated scan; that \
                 can shift the level of the rest by more than its intervals",
                100.0 * share
            )
        }));
        warnings
    }

    /// The share of the first image that lies in pixels which far fewer data see than see the best.
    fn light_hardly_seen(&self) -> f64 {
        let mut coverage = self.probes.coverage.values().to_vec();
        fill::smooth(&mut coverage, &Space::of_image(&self.sensed.shape), COVERAGE_REACH);
        let least = HARDLY_SEEN * coverage.iter().copied().fold(0.0, f32::max);
        let sum = |below: f32| {
            self.probes
                .relief()
                .zip(&coverage)
                .filter(|pair| *pair.1 < below)
                .map(|pair| f64::from(pair.0.abs()))
                .sum::<f64>()
        };
        sum(least) / sum(f32::INFINITY)
    }
}
