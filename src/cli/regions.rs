//! The flags about regions.

use std::path::PathBuf;

use clap::Args;

use super::origin::Origin;
use crate::io::Measuring;

#[derive(Debug, Args)]
#[command(next_help_heading = "Regions")]
pub(super) struct Regions {
    /// Labels or Fiji's outlines, to measure
    ///
    /// Labels are shaped like the maps, with 0 for none. regions.csv gets the sum and the average of each region.
    #[arg(long = "regions", id = "regions", value_name = "FILE")]
    pub(super) file: Option<PathBuf>,
    /// Take this region's average off every average, or that of a ring round each region
    #[arg(long, value_name = "LABEL|ring", requires = "regions")]
    background: Option<String>,
    /// contrasts.csv gets the difference and the ratio of two regions' averages, by label or name. May be repeated
    #[arg(long, value_name = "A:B", requires = "regions")]
    compare: Vec<String>,
}

impl Regions {
    pub(super) fn measuring(&self) -> Measuring {
        Measuring { background: self.background.clone(), compare: self.compare.clone(), ..Measuring::default() }
    }

    /// Adds them to the command that repeats the run.
    pub(super) fn record(&self, origin: &mut Origin) {
        origin.add_file("regions", self.file.as_deref());
        origin.add_flag("background", self.background.as_deref());
        origin.add_repeated_flag("compare", &self.compare);
    }
}
