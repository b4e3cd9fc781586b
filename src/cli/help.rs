//! What each command's help shows. `-h` fits two screens, and `--help` has every flag that applies.

use clap::Arg;

use super::regress_args::WAVELET_SETTINGS;

pub(super) const EXAMPLES: &str = "\
Examples:
  hld-gpu inpaint photo.jpg --mask scratches.png
  hld-gpu deconvolve cells.tif --psf bead.tif --format tiff
  hld-gpu denoise frames/ --out results
  hld-gpu reconstruct kspace.npy --fourier
  hld-gpu regress --design x.csv --response y.csv

`hld-gpu COMMAND -h` lists the usual flags, and `--help` all of them.
Exit status: 0 done, 1 failed, 2 wrong usage, 130 interrupted.";

pub(super) const MERGE_EXAMPLES: &str = "\
Examples:
  hld-gpu denoise a.png --chains 64 --samples 500 --shard 0/2
  hld-gpu denoise a.png --chains 64 --samples 500 --shard 1/2
  hld-gpu merge a.shard-*.hld --out a.hld";

pub(super) const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  hld-gpu completions bash > ~/.local/share/bash-completion/completions/hld-gpu
  hld-gpu completions fish > ~/.config/fish/completions/hld-gpu.fish";

/// Flags go by their long names.
pub(super) struct Page {
    pub examples: &'static str,
    /// Those of `-h`.
    usual: &'static [&'static [&'static str]],
    /// Those that it parses with the rest, but has no use for or refuses by name.
    foreign: &'static [&'static [&'static str]],
}

const OF_EVERY_RUN: &[&str] = &["sigma", "effort", "out", "force"];
const OF_A_CAMERA: &[&str] = &["gain", "offset", "read-noise", "saturation"];
const OF_A_REGRESSION: &[&str] = &["unscaled"];

pub(super) const INPAINT: Page = Page {
    examples: "\
Examples:
  hld-gpu inpaint photo.jpg --mask scratches.png    Fill what is white in the mask
  hld-gpu inpaint sky.fits --format fits            Fill the NaN pixels
  hld-gpu inpaint whole.png --simulate --beta 100   Cut holes, and score the fill",
    usual: &[OF_EVERY_RUN, &["mask", "invert-mask", "grow-mask", "simulate", "beta", "guide", "format"]],
    foreign: &[OF_A_REGRESSION],
};

pub(super) const DECONVOLVE: Page = Page {
    examples: "\
Examples:
  hld-gpu deconvolve cells.tif --psf bead.tif --format tiff
  hld-gpu deconvolve z.tif --psf widefield --na 1.4 --wavelength 520
  hld-gpu deconvolve m31.fits --psf stars --sources auto --format fits
  hld-gpu deconvolve sharp.png --blur 1.5 --simulate",
    usual: &[OF_EVERY_RUN, &["psf", "blur", "na", "wavelength", "sources", "regions", "format"]],
    foreign: &[OF_A_REGRESSION],
};

pub(super) const DENOISE: Page = Page {
    examples: "\
Examples:
  hld-gpu denoise night.png                      Estimate the noise and remove it
  hld-gpu denoise burst/ --combine               One picture from several
  hld-gpu denoise film.tif --series --regions RoiSet.zip",
    usual: &[OF_EVERY_RUN, &["volume", "series", "combine", "mosaic", "guide", "regions", "format"]],
    foreign: &[OF_A_REGRESSION],
};

pub(super) const RECONSTRUCT: Page = Page {
    examples: "\
Examples:
  hld-gpu reconstruct kspace.npy --fourier
  hld-gpu reconstruct scan.h5
  hld-gpu reconstruct counts.tif --angles 180 --flats white.tif
  hld-gpu reconstruct sinogram.npy --matrix rays.npz --shape 128,128",
    usual: &[OF_EVERY_RUN, &["fourier", "angles", "flats", "darks", "matrix", "shape"]],
    foreign: &[OF_A_REGRESSION, OF_A_CAMERA],
};

pub(super) const REGRESS: Page = Page {
    examples: "\
Examples:
  hld-gpu regress --design x.csv --response y.csv
  hld-gpu regress --design patients.csv --response weight --drop id --intercept
  hld-gpu regress --design x.csv --response passed.csv --loss logistic
  hld-gpu regress --design x.npy --response y.npy --groups groups.csv",
    usual: &[&["design", "response", "columns", "drop", "intercept", "groups", "loss", "lambda", "out", "force"]],
    foreign: &[OF_A_CAMERA, &["positive"], &WAVELET_SETTINGS],
};

pub(super) const BENCH: Page = Page {
    examples: "\
Examples:
  hld-gpu bench
  hld-gpu bench compare cells.tif --task deconvolve --beta 1000
  hld-gpu bench synthetic --full --seeds 5",
    usual: &[&["task", "beta", "full", "seeds", "backend", "out", "force"]],
    foreign: &[],
};

impl Page {
    pub fn place(&self, arg: Arg) -> Arg {
        let Some(name) = arg.get_long().map(String::from) else { return arg };
        let is_among = |lists: &[&[&str]]| lists.concat().iter().any(|own| own.replace('_', "-") == name);
        arg.hide(is_among(self.foreign)).hide_short_help(!is_among(self.usual))
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::super::args::Cli;
    use super::*;

    #[test]
    fn the_short_help_fits_two_screens_and_names_flags_that_exist() {
        let mut cli = Cli::command().term_width(80);
        cli.build();
        let pages = [INPAINT, DECONVOLVE, DENOISE, RECONSTRUCT, REGRESS, BENCH];
        for (name, page) in
            ["inpaint", "deconvolve", "denoise", "reconstruct", "regress", "bench"].into_iter().zip(pages)
        {
            let command = cli.find_subcommand_mut(name).unwrap();
            let (short, long) = (command.render_help().to_string(), command.render_long_help().to_string());
            assert!(short.lines().count() <= 2 * 24 && short.lines().all(|line| line.chars().count() <= 80), "{short}");
            assert!(page.usual.concat().iter().all(|flag| short.contains(&format!("  --{flag}"))), "{short}");
            assert!(long.contains("--threads") && !short.contains("--threads"), "{name}");
            assert_eq!(long.contains("--unscaled"), name == "regress");
        }
    }
}
