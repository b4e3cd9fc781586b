//! What goes into a result folder.

use std::path::Path;

use serde_json::Value;

use super::export::Export;
use super::names::{self, Format};
use super::{Folder, Record, tables};
use crate::api::failure::{self, ensure};
use crate::api::shape;
use crate::report::Measures;
use crate::{Array, Posterior, Result, io, report};

impl Posterior {
    /// Writes the folder that the command line writes: the maps as `.npy`, the pictures, the report and the summary.
    ///
    /// The folder is created if need be. No file is ever overwritten, and a folder that holds a result is refused.
    pub fn save(&self, dir: impl AsRef<Path>) -> Result<()> {
        Ok(self.save_with(&report::Context::default(), &Export::default(), dir.as_ref())?)
    }

    pub(crate) fn save_with(&self, context: &report::Context, export: &Export, dir: &Path) -> failure::Result<()> {
        let mut folder = Folder::open_new(dir)?;
        folder.reserve(&self.file_names(export.format))?;
        folder.publish_result(self, context, export, Record::new())?;
        Ok(())
    }

    pub(crate) fn file_names(&self, format: Format) -> Vec<String> {
        let probabilities: Vec<f64> = self.quantiles.iter().map(|(probability, _)| *probability).collect();
        let optional = [
            (self.draws.is_some(), names::DRAWS),
            (!self.regions.is_empty(), names::REGIONS),
            (!self.contrasts.is_empty(), names::CONTRASTS),
            (!self.sources.is_empty(), names::SOURCES),
            (self.psf.is_some(), names::FITTED_PSF),
            (self.complex.is_some(), names::COMPLEX),
            (self.coils.is_some(), names::COILS),
        ];
        names::of_result(self.summary.task, &probabilities, self.prior.is_some(), &optional, format)
    }

    /// Each map that `--format` is for, with the stem of its file.
    pub(super) fn named_maps(&self) -> Vec<(String, &Array)> {
        let Self { mean, std, mode, ess, rhat, observed, quantiles, prior, noise, residual, .. } = self;
        let maps = names::MAPS.map(String::from).into_iter().zip([mean, std, mode, ess, rhat, observed]);
        let optional = [(names::PRIOR, prior), (names::NOISE, noise), (names::RESIDUAL, residual)];
        let maps = maps.chain(optional.into_iter().filter_map(|(stem, map)| Some((stem.into(), map.as_ref()?))));
        maps.chain(quantiles.iter().map(|(probability, map)| (names::quantile(*probability), map))).collect()
    }
}

impl Folder {
    /// Refuses a folder that holds a result.
    pub(crate) fn open_new(path: &Path) -> failure::Result<Self> {
        let folder = Self::open(path)?;
        ensure!(folder.own_files().is_empty(), Data, "{} already holds a result", path.display());
        Ok(folder)
    }

    /// Writes and publishes every file of `posterior`. Returns the content of `summary.json`, which includes `extra`.
    pub(crate) fn publish_result(
        self,
        posterior: &Posterior,
        context: &report::Context,
        export: &Export,
        extra: Record,
    ) -> Result<Record> {
        let (stage, data) = (self.stage(), posterior.observed.shape());
        // The data of combined frames are no map, so they do not show how much finer the maps are.
        let is_combined = |map: &Array| map.shape() == data && !posterior.summary.offsets.is_empty();
        let upscale = |map: &Array| {
            if is_combined(map) { export.upscale } else { shape::upscale(map.shape(), data) }.unwrap_or(1)
        };
        for (stem, map) in posterior.named_maps() {
            export.write(&stage, &stem, map, upscale(map))?;
        }
        for (name, parts) in [(names::COMPLEX, &posterior.complex), (names::COILS, &posterior.coils)] {
            parts.iter().try_for_each(|parts| io::write_complex_npy(&stage.join(name), parts))?;
        }
        for (name, array) in [(names::DRAWS, &posterior.draws), (names::FITTED_PSF, &posterior.psf)] {
            array.iter().try_for_each(|array| io::write_npy(&stage.join(name), array))?;
        }
        if report::has_predictors(posterior.summary.task) {
            let Coefficients { header, rows } = Coefficients::new(posterior, &context.names);
            let header: Vec<&str> = header.iter().map(String::as_str).collect();
            io::write_csv(&stage.join(names::COEFFICIENTS), &header, &rows)?;
        }
        tables::write_measures(&stage, &[Measures::of(posterior)], &context.unit_of_files)?;
        tables::write_set_aside(&stage, data, std::slice::from_ref(&posterior.set_aside), false)?;
        report::write_all(posterior, context, None, &stage)?;

        let mut summary = posterior.summary.clone();
        if export.original.is_some() {
            summary.warnings.extend(export.write_restored(&self, posterior.restored(), upscale(&posterior.mean))?);
        }
        let mut record = record_of(&summary);
        record.extend(extra);
        self.publish(names::SUMMARY, record)
    }
}

/// The fields of a struct as JSON.
pub(crate) fn record_of(fields: &impl serde::Serialize) -> Record {
    match serde_json::to_value(fields) {
        Ok(Value::Object(record)) => record,
        _ => unreachable!("only structs of numbers and text are recorded"),
    }
}

/// The table of a regression, with a row for each predictor.
pub(crate) struct Coefficients {
    pub(crate) header: Vec<String>,
    pub(crate) rows: Vec<(String, Vec<f64>)>,
}

impl Coefficients {
    pub(crate) fn new(posterior: &Posterior, predictors: &[String]) -> Self {
        let Posterior { mean, std, mode, ess, rhat, quantiles, .. } = posterior;
        let mut columns: Vec<(String, &Array)> = vec![("mean".into(), mean), ("std".into(), std)];
        columns.extend(quantiles.iter().map(|(probability, map)| (names::quantile(*probability), map)));
        columns.extend([("mode".into(), mode), ("ess".into(), ess), ("rhat".into(), rhat)]);
        // By way of text, so that 0.1 does not become 0.10000000149.
        let widen = |value: f32| value.to_string().parse().unwrap_or(f64::from(value));
        let row = |i: usize| {
            let name = predictors.get(i).cloned().unwrap_or_else(|| format!("x{}", i + 1));
            (name, columns.iter().map(|(_, map)| widen(map.values()[i])).collect())
        };
        Self {
            rows: (0..mean.values().len()).map(row).collect(),
            header: std::iter::once("name".into()).chain(columns.into_iter().map(|(title, _)| title)).collect(),
        }
    }
}
