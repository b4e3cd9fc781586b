//! What an experiment hands back, and the files that it may fill.

use hld_gpu_chart::Figure;

use super::curves::Race;
use super::ess::Draws;
use super::table::Table;

/// The version of an experiment's `summary.json` and of the folder around it.
pub(crate) const FORMAT_VERSION: u32 = 1;
/// The figure that every experiment draws.
pub(crate) const OVERVIEW: &str = "overview.png";
pub(super) const MEANS: &str = "mean.png";
/// Every figure that an experiment may draw.
pub(crate) const FIGURES: [&str; 2] = [OVERVIEW, MEANS];

/// What an experiment found with one seed.
#[derive(Default)]
pub(crate) struct Findings {
    /// Lines above the tables, which hold for every seed.
    pub caption: Vec<String>,
    /// The problem and the lengths of the runs.
    pub settings: serde_json::Value,
    pub tables: Vec<Table>,
    /// Numbers that are too many for a table.
    pub details: serde_json::Value,
    /// Each with its name among [`FIGURES`].
    pub figures: Vec<(&'static str, Figure)>,
    /// What a comparison draws, once it has every seed.
    pub race: Option<Race>,
    /// Draws with which anyone can check the ESS.
    pub draws: Vec<Draws>,
}
