//! What goes into a result folder.

use std::path::Path;

use serde_json::Value;

use super::names::{self, Format};
use super::{Folder, Record};
use crate::api::failure::{self, ensure};
use crate::api::shape;
use crate::io::Cell;
use crate::model::space::Space;
use crate::{Array, Posterior, RegionSum, Result, SetAside, io, report};

impl Posterior {
    /// Writes the folder that the command line writes: the maps as `.npy`, the pictures, the report and the summary.
    ///
    /// The folder is created if need be. No file is ever overwritten, and a folder that holds a result is refused.
    pub fn save(&self, dir: impl AsRef<Path>) -> Result<()> {
        Ok(self.save_with(&report::Context::default(), dir.as_ref())?)
    }

    pub(crate) fn save_with(&self, context: &report::Context, dir: &Path) -> failure::Result<()> {
        let mut folder = Folder::open(dir)?;
        ensure!(folder.own_files().is_empty(), Data, "{} already holds a result", dir.display());
        folder.reserve(&self.file_names(Format::Npy))?;
        folder.publish_result(self, context, &Export::default(), Record::new())?;
        Ok(())
    }

    pub(crate) fn file_names(&self, format: Format) -> Vec<String> {
        let probabilities: Vec<f64> = self.quantiles.iter().map(|(probability, _)| *probability).collect();
        let (has_draws, has_regions) = (self.draws.is_some(), !self.regions.is_empty());
        names::of_result(self.summary.task, &probabilities, has_draws, self.prior.is_some(), has_regions, format)
    }
}

/// How the maps are written.
#[derive(Default)]
pub(crate) struct Export<'a> {
    pub(crate) format: Format,
    /// The units of the input that a value of 1 stands for. Only FITS goes back to them.
    pub(crate) full_scale: Option<f64>,
    /// This and the sampling are those of the data.
    pub(crate) header: Option<&'a io::Header>,
    pub(crate) sampling: io::Sampling,
}

impl Export<'_> {
    fn write(&self, folder: &Path, stem: &str, map: &Array, data: &[usize]) -> Result<()> {
        let (format, full_scale) = (self.format, self.full_scale.unwrap_or(1.0));
        let upscale = shape::upscale(map.shape(), data).unwrap_or(1);
        let (header, sampling) = (self.header.map(|header| header.finer(upscale)), self.sampling.finer(upscale));
        let path = folder.join(format.file(stem));
        // The data of a reconstruction need be no image. Their other axes then lie along its rows.
        let flat;
        let map = match *map.shape() {
            [_] | [_, _] | [_, _, 3] => map,
            _ if format == Format::Npy || shape::is_volume(map.shape()) => map,
            ref sides => {
                let rows = sides.first().copied().unwrap_or(1);
                flat = map.clone().reshaped(&[rows, map.values().len() / rows])?;
                &flat
            }
        };
        match format {
            Format::Npy => io::write_npy(&path, map),
            Format::Tiff => io::write_tiff(&path, map, sampling),
            Format::Fits => {
                let is_ratio = names::RATIOS.contains(&stem);
                let quantity = if is_ratio { io::Quantity::Ratio } else { io::Quantity::Data { full_scale } };
                io::write_fits(&path, stem, map, quantity, header.as_ref(), sampling)
            }
        }
    }
}

impl Folder {
    /// Writes and publishes every file of `posterior`. Returns the content of `summary.json`, which includes `extra`.
    pub(crate) fn publish_result(
        self,
        posterior: &Posterior,
        context: &report::Context,
        export: &Export,
        extra: Record,
    ) -> Result<Record> {
        let stage = self.stage();
        let Posterior { mean, std, mode, ess, rhat, observed, quantiles, prior, noise, residual, .. } = posterior;
        let maps = names::MAPS.map(String::from).into_iter().zip([mean, std, mode, ess, rhat, observed]);
        let optional = [(names::PRIOR, prior), (names::NOISE, noise), (names::RESIDUAL, residual)];
        let maps = maps.chain(optional.into_iter().filter_map(|(stem, map)| Some((stem.into(), map.as_ref()?))));
        for (stem, map) in maps.chain(quantiles.iter().map(|(probability, map)| (names::quantile(*probability), map))) {
            export.write(&stage, &stem, map, observed.shape())?;
        }
        if let Some(draws) = &posterior.draws {
            io::write_npy(&stage.join(names::DRAWS), draws)?;
        }
        if report::has_predictors(posterior.summary.task) {
            let Coefficients { header, rows } = Coefficients::new(posterior, &context.names);
            let header: Vec<&str> = header.iter().map(String::as_str).collect();
            io::write_csv(&stage.join(names::COEFFICIENTS), &header, &rows)?;
        }
        if !posterior.regions.is_empty() {
            write_regions(&stage.join(names::REGIONS), &posterior.regions, &context.unit_of_files)?;
        }
        if !posterior.set_aside.is_empty() {
            write_set_aside(&stage.join(names::SET_ASIDE), posterior)?;
        }
        report::write_all(posterior, context, &stage)?;

        let mut summary = record_of(&posterior.summary);
        summary.extend(extra);
        self.publish(names::SUMMARY, summary)
    }
}

fn write_regions(path: &Path, regions: &[RegionSum], (unit, factor): &(String, f64)) -> Result<()> {
    let row = |sum: &RegionSum| {
        let RegionSum { label, pixels, mean, std, q05, q50, q95, ess } = sum.times(*factor);
        let figures = [mean, std, q05, q50, q95, ess].map(Cell::Number);
        [Cell::Count(label.into()), Cell::Count(pixels)].into_iter().chain(figures).chain([Cell::Text(unit)]).collect()
    };
    io::write_table(
        path,
        &["label", "pixels", "mean", "std", "q05", "q50", "q95", "ess", "unit"],
        regions.iter().map(row),
    )
}

/// Places count from 0, and channels from 1, as `--channel` does.
fn write_set_aside(path: &Path, Posterior { observed, set_aside, .. }: &Posterior) -> Result<()> {
    let space = Space::of_image(observed.shape());
    let row = |&SetAside { index, cause }: &SetAside| {
        let [z, y, x] = space.place(index);
        [x, y, z, index % space.channels + 1]
            .map(|at| Cell::Count(at as u64))
            .into_iter()
            .chain([Cell::Text(cause.name())])
            .collect()
    };
    io::write_table(path, &["x", "y", "z", "channel", "cause"], set_aside.iter().map(row))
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
