//! The inputs of the `regress` command.

use std::path::PathBuf;

use clap::Args;

use super::flags::Common;

/// The settings that mean nothing without an image.
pub(super) const WAVELET_SETTINGS: [&str; 6] = ["lambda_ratio", "wavelet", "wavelets", "levels", "shifts", "boundary"];

#[derive(Debug, Args)]
#[command(next_help_heading = "Input")]
pub(super) struct Regress {
    /// The matrix, as .npy or CSV: a row for each observation and a column for each predictor. Text columns are categories
    #[arg(long, value_name = "FILE")]
    pub(super) design: PathBuf,
    /// A file with one value for each row of the design, or the name of one of the design's columns
    #[arg(long, value_name = "FILE|NAME")]
    pub(super) response: PathBuf,
    /// The columns to use as predictors [default: all but the response]
    #[arg(long, value_name = "NAME,...", allow_hyphen_values = true)]
    pub(super) columns: Vec<String>,
    /// Columns to leave out
    #[arg(long, value_name = "NAME,...", allow_hyphen_values = true)]
    pub(super) drop: Vec<String>,
    /// Fit an intercept, which is never penalised
    #[arg(long)]
    pub(super) intercept: bool,
    /// One group label for each column that is used, which selects the group prior
    #[arg(long, value_name = "FILE")]
    pub(super) groups: Option<PathBuf>,
    /// Score the result against these coefficients
    #[arg(long, value_name = "FILE")]
    pub(super) truth: Option<PathBuf>,
    #[command(flatten)]
    pub(super) common: Common,
}
