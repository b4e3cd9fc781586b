//! The names of the files in a result folder.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::{Settings, Task, report};

/// Marks a whole result, and lists its files.
pub(crate) const SUMMARY: &str = "summary.json";
/// Marks a whole share, and lists its files.
pub(crate) const SHARE_RECORD: &str = "share.json";
pub(crate) const SHARE: &str = "share.hlds";
pub(crate) const TRUTH: &str = "truth.npy";
pub(crate) const CHECKPOINT: &str = "checkpoint.hldc";
/// What a kill leaves of a checkpoint that is being written.
pub(super) const PARTIAL_CHECKPOINT: &str = "checkpoint.hldc.partial";
/// What a run keeps of an unfinished fit.
pub(super) const DRAFT: &str = "checkpoint.hldc.fit";
pub(super) const SET_ASIDE: &str = "set_aside.csv";
pub(crate) const DRAWS: &str = "draws.npy";
pub(super) const COEFFICIENTS: &str = "coefficients.csv";
pub(crate) const REGIONS: &str = "regions.csv";
pub(crate) const CONTRASTS: &str = "contrasts.csv";
pub(crate) const SOURCES: &str = "sources.csv";
pub(crate) const FITTED_PSF: &str = "psf.npy";
pub(crate) const COMPLEX: &str = "complex.npy";
pub(crate) const COILS: &str = "coils.npy";
pub(super) const PSF: &str = "psf";
/// A folder of the finished frames or pieces of a run, or of a share of them.
pub(crate) const PARTS: &str = "parts.hldp";
/// What only `bench` writes: its table, its curves and its vector figure.
pub(crate) const OF_BENCH: [&str; 3] = ["table.txt", "curves.csv", "overview.svg"];
/// What a film may have though its first frame has not.
pub(crate) const OF_A_FILM: [&str; 3] = [report::COURSE, REGIONS, CONTRASTS];
/// Those of `restored`.
const ENDINGS: [&str; 13] =
    ["bmp", "csv", "fits", "jpg", "mrc", "nii.gz", "npy", "ome.zarr", "pgm", "png", "ppm", "tif", "webp"];
/// The map that only the adaptive prior has.
pub(super) const PRIOR: &str = "prior";
/// The two maps that are shaped like the data.
pub(super) const NOISE: &str = "noise";
pub(super) const RESIDUAL: &str = "residual";
pub(super) const MARKERS: [&str; 2] = [SUMMARY, SHARE_RECORD];
pub(super) const MAPS: [&str; 6] = ["mean", "std", "map", "ess", "rhat", "observed"];

/// The maps of pure numbers, which are not on the scale of the data.
pub(super) const RATIOS: [&str; 3] = ["ess", "rhat", RESIDUAL];

/// The file type of the float maps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Format {
    #[default]
    Npy,
    Tiff,
    Fits,
    Nifti,
    Mrc,
    Zarr,
}

impl Format {
    pub(super) fn all() -> impl Iterator<Item = Self> {
        Self::value_variants().iter().copied()
    }

    pub(super) fn file(self, stem: &str) -> String {
        match self {
            Self::Npy => format!("{stem}.npy"),
            Self::Tiff => format!("{stem}.tif"),
            Self::Fits => format!("{stem}.fits"),
            Self::Nifti => format!("{stem}.nii.gz"),
            Self::Mrc => format!("{stem}.mrc"),
            Self::Zarr => format!("{stem}.ome.zarr"),
        }
    }

    /// Those in which a map is written. Each reader of an instrument's format has its own order of axes, so scripts also
    /// get a `.npy`.
    pub(super) fn written(self) -> impl Iterator<Item = Self> {
        let beside = match self {
            Self::Npy | Self::Tiff | Self::Fits => None,
            Self::Nifti | Self::Mrc | Self::Zarr => Some(Self::Npy),
        };
        [self].into_iter().chain(beside)
    }
}

/// `q` and the percentage. Moving the point in the shortest decimal form is exact, so no two names collide.
pub(super) fn quantile(probability: f64) -> String {
    let digits = format!("{:0<2}", probability.to_string().trim_start_matches("0."));
    match digits.split_at(2) {
        (whole, "") => format!("q{whole}"),
        (whole, fraction) => format!("q{whole}.{fraction}"),
    }
}

/// Every file that a result with these settings may hold, but for `restored`. Each `optional` one says if it is there.
pub(crate) fn of_result(
    task: Task,
    quantiles: &[f64],
    has_prior: bool,
    optional: &[(bool, &str)],
    format: Format,
) -> Vec<String> {
    let quantiles = quantiles.iter().chain(&[0.05, 0.95]).map(|&probability| quantile(probability));
    let maps = MAPS
        .into_iter()
        .chain([NOISE, RESIDUAL])
        .chain(has_prior.then_some(PRIOR))
        .map(String::from)
        .chain(quantiles)
        .flat_map(|stem| format.written().map(move |own| own.file(&stem)));
    let others = [Some(SUMMARY), Some(SET_ASIDE), report::has_predictors(task).then_some(COEFFICIENTS)];
    let optional = optional.iter().filter(|own| own.0).map(|own| own.1);
    maps.chain(others.into_iter().flatten().chain(optional).chain(report::FILES.iter().copied()).map(String::from))
        .collect()
}

/// Every file that a result may hold if no flag asked for more.
pub(super) fn without_flags(format: Format) -> Vec<String> {
    of_result(Task::Regress, &Settings::default().quantiles, true, &[], format)
}

/// Whether this program ever writes a file of this name.
pub(super) fn is_known(name: &str) -> bool {
    let is_quantile = |stem: &str| {
        let percent = stem.strip_prefix('q').unwrap_or_default();
        format!("0.{}", percent.replacen('.', "", 1)).parse().is_ok_and(|probability| quantile(probability) == stem)
    };
    let stem = Format::all().find_map(|format| name.strip_suffix(&format.file("")));
    stem.is_some_and(|stem| MAPS.contains(&stem) || [PRIOR, NOISE, RESIDUAL].contains(&stem) || is_quantile(stem))
        || [SUMMARY, SHARE_RECORD, SHARE, TRUTH, CHECKPOINT, DRAWS, COEFFICIENTS, REGIONS, CONTRASTS, SET_ASIDE]
            .contains(&name)
        || [SOURCES, FITTED_PSF, COMPLEX, COILS, PARTS, report::COURSE].contains(&name)
        || name.strip_prefix("restored.").is_some_and(|ending| ENDINGS.contains(&ending))
        || report::FILES.contains(&name)
        || OF_BENCH.contains(&name)
}

/// Whether what this program writes under this name is a folder.
pub(super) fn is_of_a_folder(name: &str) -> bool {
    name == PARTS || name.ends_with(&Format::Zarr.file(""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_named_by_their_exact_percentage() {
        let names = [0.05, 0.5, 0.95, 0.025, 0.07, 0.005, 0.999, 0.0501, 1e-7].map(quantile);
        assert_eq!(names, ["q05", "q50", "q95", "q02.5", "q07", "q00.5", "q99.9", "q05.01", "q00.00001"]);
        assert!(names.iter().all(|name| is_known(&format!("{name}.tif"))));
    }

    #[test]
    fn names_that_only_resemble_ours_are_unknown() {
        for name in ["q5.npy", "q100.npy", "q.npy", "quux.npy", "q05.txt", "q1e9.npy", "../mean.npy", "mean", ".npy"] {
            assert!(!is_known(name), "{name}");
        }
    }
}
