//! The experiments of the paper, and a race of all samplers to an accurate deviation map.

mod compare;
mod curves;
mod deconvolution;
mod ensemble;
mod entrants;
mod ess;
mod findings;
mod inpainting;
mod lab;
mod ladder;
mod mixing;
mod normal;
mod numbers;
mod rate;
mod samplers;
mod scalar;
mod scaled;
mod scene;
mod synthetic;
pub(crate) mod table;
mod tune;
mod tuning;
mod walk;

pub(crate) use curves::Race;
pub(crate) use ess::Draws;
pub(crate) use findings::{FIGURES, FORMAT_VERSION, Findings, OVERVIEW};
pub(crate) use lab::{Equipment, Lab};
pub(crate) use scene::{Damage, ImageOptions};
pub(crate) use tuning::{Tuning, Tunings};

use crate::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Experiment {
    /// HLD against tuned proximal samplers: the time to an accurate map
    Compare,
    /// Only the search for the steps at which compare runs them
    Tune,
    /// One dimension: histograms, autocorrelation and KS distance
    Mixing,
    /// One dimension: bias against the step, and the decay of the error
    Rate,
    /// A lasso in 20 dimensions: running means and ESS
    Synthetic,
    /// A blurred signal: means, intervals and ESS
    #[value(name = "deconv-1d")]
    Deconvolution,
    /// An image with holes at beta 5, 100 and 500: means and interval widths
    Inpaint,
}

impl Experiment {
    pub fn run(self, lab: &Lab, options: &ImageOptions, metropolis: bool) -> Result<Findings> {
        lab.install(|| match self {
            Self::Compare => compare::run(lab, options),
            Self::Tune => tune::run(lab, options),
            Self::Mixing => mixing::run(lab),
            Self::Rate => rate::run(lab, metropolis),
            Self::Synthetic => synthetic::run(lab),
            Self::Deconvolution => deconvolution::run(lab),
            Self::Inpaint => inpainting::run(lab, options),
        })
    }
}
