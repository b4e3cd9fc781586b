//! The experiments of the paper, and a race of all samplers to an accurate deviation map.

mod compare;
mod deconvolution;
mod ensemble;
mod ess;
mod inpainting;
mod lab;
mod ladder;
mod mixing;
mod numbers;
mod rate;
mod scalar;
mod scaled;
mod scene;
mod synthetic;
pub(crate) mod table;
mod tune;
mod walk;

pub(crate) use ess::Draws;
pub(crate) use lab::{Equipment, Lab};
pub(crate) use scene::Subject;
use table::Table;
pub(crate) use tune::{BEST, Tuning, Tunings};

use crate::report::chart::{Colour, Figure, PALETTE};
use crate::{Result, Sampler};

/// The version of an experiment's `summary.json` and of the folder around it.
pub(crate) const FORMAT_VERSION: u32 = 1;
/// The figure that every experiment draws.
pub(crate) const OVERVIEW: &str = "overview.png";
const MEANS: &str = "mean.png";
/// Every figure that an experiment may draw.
pub(crate) const FIGURES: [&str; 2] = [OVERVIEW, MEANS];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Experiment {
    /// Every sampler on one inpainting problem: speed, and error against time
    Compare,
    /// The search for the steps at which compare runs the baselines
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
    pub fn run(self, lab: &Lab, subject: &Subject) -> Result<Findings> {
        lab.install(|| match self {
            Self::Compare => compare::run(lab, subject),
            Self::Tune => tune::run(lab, subject),
            Self::Mixing => mixing::run(lab),
            Self::Rate => rate::run(lab),
            Self::Synthetic => synthetic::run(lab),
            Self::Deconvolution => deconvolution::run(lab),
            Self::Inpaint => inpainting::run(lab, subject),
        })
    }
}

/// What an experiment found with one seed.
#[derive(Default)]
pub(crate) struct Findings {
    /// The problem and the lengths of the runs.
    pub settings: serde_json::Value,
    pub tables: Vec<Table>,
    /// Numbers that are too many for a table.
    pub details: serde_json::Value,
    /// Each with its name among [`FIGURES`].
    pub figures: Vec<(&'static str, Figure)>,
    /// Draws with which anyone can check the ESS.
    pub draws: Vec<Draws>,
}

/// A sampler has one colour in every figure.
fn colour_of(sampler: Sampler) -> Colour {
    PALETTE[match sampler {
        Sampler::Hld => 0,
        Sampler::Myula => 1,
        Sampler::Gibbs => 2,
        Sampler::Skrock => 3,
        Sampler::Pgld => 4,
        Sampler::HldKinetic => 5,
    }]
}

/// The colour of `myula` at a second setting.
const OTHER_MYULA: Colour = [120, 50, 10];
