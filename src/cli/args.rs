//! The commands and their inputs.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{ArgAction, ArgGroup, Args, Parser, Subcommand, ValueHint, value_parser};

use super::flags::{Common, Device, Publishing};
use super::geometry::{Grid, Objective};
use super::help;
use super::origin::PROGRAM;
use super::regions::Regions;
use super::regress_args::Regress;
use super::values::{self, Width};
use crate::bench::{Damage, Experiment};
use crate::folder::Format;
use crate::io::{Crop, Units};

/// Posterior means and uncertainty maps for imaging problems, on GPUs and CPUs
#[derive(Debug, Parser)]
#[command(name = PROGRAM, bin_name = PROGRAM, version, after_help = help::EXAMPLES, max_term_width = 120)]
// Scripts append flags to a standard set, so the last of a repeated flag counts.
#[command(args_override_self = true)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub(super) command: Command,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Fill holes: the pixels of a mask, NaN pixels and transparent ones
    #[command(after_help = help::INPAINT.examples, mut_args = |arg| help::INPAINT.place(arg))]
    Inpaint(Inpaint),
    /// Undo a blur, and measure stars
    #[command(after_help = help::DECONVOLVE.examples, mut_args = |arg| help::DECONVOLVE.place(arg))]
    Deconvolve(Deconvolve),
    /// Remove noise
    #[command(after_help = help::DENOISE.examples, mut_args = |arg| help::DENOISE.place(arg))]
    Denoise(Images),
    /// Invert a linear instrument: MRI, tomography, part of a spectrum, or any matrix
    #[command(after_help = help::RECONSTRUCT.examples, mut_args = |arg| help::RECONSTRUCT.place(arg))]
    Reconstruct(Reconstruct),
    /// Fit the Bayesian lasso to a table
    #[command(after_help = help::REGRESS.examples, mut_args = |arg| help::REGRESS.place(arg))]
    Regress(Regress),
    /// Compare the samplers, or redo an experiment of the paper
    #[command(after_help = help::BENCH.examples, mut_args = |arg| help::BENCH.place(arg))]
    Bench(Bench),
    /// Join the shares of a run made with --shard
    #[command(after_help = help::MERGE_EXAMPLES)]
    Merge(Merge),
    /// List the GPUs and the CPU
    Devices {
        /// Print JSON
        #[arg(long)]
        json: bool,
        /// Check each GPU's kernels against the CPU's, and time both
        #[arg(long)]
        check: bool,
    },
    /// Print the completion script for a shell
    #[command(after_help = help::COMPLETIONS_EXAMPLES)]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Debug, Args)]
pub(super) struct Inpaint {
    #[command(flatten)]
    pub(super) holes: Holes,
    #[command(flatten)]
    pub(super) images: Images,
}

#[derive(Debug, Args)]
pub(super) struct Deconvolve {
    #[command(flatten)]
    pub(super) blur: Blur,
    /// Take the offset and the noisy skirt off a measured PSF, and centre it
    #[arg(long, conflicts_with = "blur", help_heading = "Input")]
    pub(super) mend_psf: bool,
    /// A catalogue of points to measure, or auto
    ///
    /// It has the columns x and y, ra and dec, or l and b. sources.csv gets the flux of each point.
    #[arg(long, value_name = "FILE|auto", help_heading = "Input")]
    pub(super) sources: Option<PathBuf>,
    #[command(flatten)]
    pub(super) objective: Objective,
    #[command(flatten)]
    pub(super) holes: Holes,
    #[command(flatten)]
    pub(super) images: Images,
}

#[derive(Debug, Default, Args)]
#[group(required = true, multiple = false, id = "kernel")]
#[command(next_help_heading = "Input")]
pub(super) struct Blur {
    /// The point spread function: a file, widefield, confocal or stars
    ///
    /// A file has its origin at pixel (height / 2, width / 2). stars takes the PSF from the image's own stars.
    #[arg(long, value_name = "FILE")]
    pub(super) psf: Option<PathBuf>,
    /// A Gaussian blur of this deviation, in pixels; or auto, to fit it
    #[arg(long, value_name = "SIGMA_PX", allow_negative_numbers = true, value_parser = values::width)]
    pub(super) blur: Option<Width>,
}

#[derive(Debug, Default, Args)]
#[command(next_help_heading = "Input")]
pub(super) struct Holes {
    /// An image whose non-zero pixels are the holes
    #[arg(long, value_name = "FILE", conflicts_with = "missing")]
    pub(super) mask: Option<PathBuf>,
    /// The zero pixels of the mask are the holes
    #[arg(long, requires = "mask")]
    pub(super) invert_mask: bool,
    /// Cut the mask at this share of its range [default: every pixel that a soft edge touches is a hole]
    #[arg(long, value_name = "SHARE", requires = "mask", allow_negative_numbers = true)]
    pub(super) mask_threshold: Option<f64>,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Input")]
pub(super) struct Images {
    /// Images, signals, or folders of them
    #[arg(value_name = "IMAGE", required = true, help_heading = None::<&str>)]
    pub(super) paths: Vec<PathBuf>,
    /// Only this page of a stack, or the volume that holds it, from 1
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub(super) page: Option<NonZeroUsize>,
    /// Only this channel of a stack or of a colour image, from 1
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub(super) channel: Option<NonZeroUsize>,
    /// The image of a FITS file, by its number from 0 or its name [default: the first]
    #[arg(long, value_name = "N|NAME")]
    pub(super) hdu: Option<String>,
    /// The array of an HDF5, .npz or Zarr file, or the stage position of an ND2 [default: the only one]
    #[arg(long, value_name = "NAME")]
    pub(super) dataset: Option<String>,
    /// Only this part, as Python slices it. Masks, regions and coordinates follow
    #[arg(long, value_name = "[Z0:Z1,]Y0:Y1,X0:X1", allow_hyphen_values = true, value_parser = values::crop)]
    pub(super) crop: Option<(String, Crop)>,
    /// The inputs, or a file's time points, are a film
    ///
    /// It has one camera, one result folder, and maps with time as their first axis.
    #[arg(long, conflicts_with_all = ["page", "simulate", "missing"])]
    pub(super) series: bool,
    /// The inputs, or a file's pages, show one scene
    ///
    /// They give one result, on the grid of the first.
    #[arg(long, conflicts_with_all = ["series", "page", "simulate", "missing", "volume"])]
    pub(super) combine: bool,
    /// A row for each frame: how far down and across it shows the scene, in its pixels [default: estimated]
    #[arg(long, value_name = "FILE", requires = "combine")]
    pub(super) offsets: Option<PathBuf>,
    /// Another program's result, to put error bars on
    ///
    /// It may be a network's picture, and is shaped like the maps.
    #[arg(long, value_name = "FILE")]
    pub(super) guide: Option<PathBuf>,
    /// The scale of an integer file in --sigma, --truth and the maps
    #[arg(long, value_enum, default_value_t)]
    pub(super) units: Units,
    /// The noise variance of each pixel, in the squared counts of the image's file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["simulate", "missing"])]
    pub(super) variance: Option<PathBuf>,
    /// A fill value that marks holes, in the counts of the image's file [default: found, if it is far from the data]
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub(super) nodata: Option<f64>,
    /// Widen every hole by so many pixels
    #[arg(long, value_name = "PIXELS", allow_negative_numbers = true, conflicts_with_all = ["simulate", "missing"])]
    pub(super) grow_mask: Option<usize>,
    /// Decode sRGB values first, since a lens or a shake blurs linear light. The maps are then of that light
    #[arg(long, alias = "linearize")]
    pub(super) linearise: bool,
    /// Take the input as the truth, degrade it, and score the result
    #[arg(long)]
    pub(super) simulate: bool,
    /// The share of pixels that --simulate loses [default: 0.3 for inpaint, else 0]
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    pub(super) missing: Option<f64>,
    /// Score the result against this image
    #[arg(long, value_name = "FILE", conflicts_with_all = ["simulate", "missing"])]
    pub(super) truth: Option<PathBuf>,
    #[command(flatten)]
    pub(super) regions: Regions,
    #[command(flatten)]
    pub(super) grid: Grid,
    #[command(flatten)]
    pub(super) common: Common,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Input", group = ArgGroup::new("operator").args(["fourier", "matrix", "angles"]))]
pub(super) struct Reconstruct {
    /// The measurements, NaN where there is none
    #[arg(value_name = "DATA", help_heading = None::<&str>)]
    pub(super) data: PathBuf,
    /// The array of an HDF5, .npz or Zarr file [default: the only one]
    #[arg(long, value_name = "NAME")]
    pub(super) dataset: Option<String>,
    /// The data are complex: coils × height × width as a scanner stores them, or the spectrum of a real image as
    /// numpy.fft.fft2(image, norm="ortho") gives it
    #[arg(long)]
    pub(super) fourier: bool,
    /// The sensitivities of the coils, shaped like the data [default: estimated]
    #[arg(long, value_name = "FILE", requires = "fourier")]
    pub(super) coils: Option<PathBuf>,
    /// The data are parallel projections, angles × bins or angles × slices × bins, at these angles in degrees
    #[arg(long, value_name = "FILE|180|360")]
    pub(super) angles: Option<PathBuf>,
    /// Projections with nothing in the beam. The data are then raw counts
    #[arg(long, value_name = "FILE", conflicts_with_all = ["fourier", "matrix"])]
    pub(super) flats: Option<PathBuf>,
    /// Projections with the beam off
    #[arg(long, value_name = "FILE", conflicts_with_all = ["fourier", "matrix"])]
    pub(super) darks: Option<PathBuf>,
    /// The bin on the axis of rotation, from 0 [default: estimated]
    #[arg(long, alias = "center", value_name = "BIN", allow_negative_numbers = true, conflicts_with_all = ["fourier", "matrix"])]
    pub(super) centre: Option<f64>,
    /// Only this part of a scan's data, as Python slices it
    #[arg(long, value_name = "[A0:A1,]Y0:Y1,X0:X1", allow_hyphen_values = true, value_parser = values::crop)]
    #[arg(conflicts_with_all = ["fourier", "matrix"])]
    pub(super) crop: Option<(String, Crop)>,
    /// A dense .npy or a SciPy sparse .npz, with a row for each datum and a column for each pixel
    #[arg(long, value_name = "FILE", requires = "shape")]
    pub(super) matrix: Option<PathBuf>,
    /// The sides of the image that the matrix acts on, or the length of a signal
    #[arg(long, value_name = "H,W", action = ArgAction::Set, value_delimiter = ',', requires = "matrix")]
    pub(super) shape: Vec<usize>,
    /// Another program's result, to put error bars on
    ///
    /// It may be a network's picture, and is shaped like the maps.
    #[arg(long, value_name = "FILE")]
    pub(super) guide: Option<PathBuf>,
    /// Score the result against this image
    #[arg(long, value_name = "FILE")]
    pub(super) truth: Option<PathBuf>,
    #[command(flatten)]
    pub(super) regions: Regions,
    #[command(flatten)]
    pub(super) common: Common,
}

#[derive(Debug, Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct Bench {
    /// What to run
    #[arg(value_enum, default_value_t = Experiment::Compare)]
    pub(super) experiment: Experiment,
    /// For compare and tune: a clean image, which is damaged [default: a built-in photograph]
    pub(super) image: Option<PathBuf>,
    /// For compare and tune: the problem [default: inpaint]
    #[arg(long, value_enum)]
    pub(super) task: Option<Damage>,
    /// For compare and tune: the inverse variance of the noise that is added [default: 100, or 2500 under a blur]
    #[arg(long, value_name = "B")]
    pub(super) beta: Option<f64>,
    /// The full sizes and a stricter goal, which take minutes
    #[arg(long)]
    pub(super) full: bool,
    /// The first seed of the data and the noise
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(super) seed: u64,
    /// The number of seeds. Tables give the median and the range [default: 3 for a quick compare, else 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1000))]
    pub(super) seeds: Option<u16>,
    /// For compare, tune and inpaint: the side of the central square of the image that is used
    #[arg(long, value_name = "PIXELS", value_parser = value_parser!(u16).range(8..=1024))]
    pub(super) size: Option<u16>,
    /// For compare and tune: gradient steps, over all chains, of the longest run
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(8192..=1 << 30))]
    pub(super) max_steps: Option<u64>,
    /// For compare: a result of `bench tune`, which saves the search
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(super) tuned: Option<PathBuf>,
    /// For inpaint: the weight of the penalty [default: 0.001]
    #[arg(long, value_name = "L")]
    pub(super) lambda: Option<f64>,
    /// For rate: accept or reject each step of hld
    #[arg(long)]
    pub(super) metropolis: bool,
    #[command(flatten)]
    pub(super) device: Device,
    /// The result folder [default: bench-EXPERIMENT]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, help_heading = "Output")]
    pub(super) out: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Output")]
    pub(super) publishing: Publishing,
}

#[derive(Debug, Args)]
pub(super) struct Merge {
    /// The folder of every share, in any order
    #[arg(value_name = "DIR", required = true, value_hint = ValueHint::DirPath)]
    pub(super) shares: Vec<PathBuf>,
    /// The result folder
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(super) out: PathBuf,
    /// The file type of the maps [default: that given to the shares]
    #[arg(long)]
    pub(super) format: Option<Format>,
    #[command(flatten)]
    pub(super) publishing: Publishing,
}

/// The cause and the tips of a usage error, without the usage text that follows them.
pub(super) fn one_line(error: &clap::Error) -> String {
    let text = error.to_string();
    let paragraphs = text.trim_start_matches("error: ").split("\n\n");
    let is_closing = |text: &&str| text.starts_with("Usage:") || text.starts_with("For more information");
    let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    paragraphs.filter(|text| !is_closing(text)).map(words).collect::<Vec<_>>().join("; ")
}
