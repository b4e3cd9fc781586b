//! The finished parts of a [`Cut`], on disk until all are there. Each has a `.npy` for every map, and last a record.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::cut::Cut;
use super::names;
use crate::api::failure::{self, ensure};
use crate::api::shape;
use crate::model::space::Space;
use crate::report::Measures;
use crate::{Array, Error, Posterior, Result, SetAside, Summary, Trace, io};

const FORMAT_VERSION: u32 = 1;
pub(super) const RESTORED: &str = "restored";

#[derive(Serialize, Deserialize)]
pub(crate) struct Part {
    format_version: u32,
    cut: Cut,
    /// A hash of its data alone, and one with its settings too.
    pub data: String,
    pub fingerprint: String,
    pub summary: Summary,
    pub(super) measures: Measures,
    traces: Vec<Trace>,
    pub(super) set_aside: Vec<SetAside>,
    probabilities: Vec<f64>,
    /// The name, the shape and the hash of each. Those of a piece are of its core.
    pub(super) maps: Vec<(String, Vec<usize>, String)>,
}

/// The parts of one result.
pub struct Parts {
    pub(crate) cut: Cut,
    /// Part `i` lies in folder `i` modulo their number, as shards leave them.
    folders: Vec<PathBuf>,
}

fn hash(map: &Array) -> String {
    blake3::hash(bytemuck::cast_slice(map.values())).to_hex().to_string()
}

impl Parts {
    pub(crate) fn new(cut: Cut, folders: Vec<PathBuf>) -> Self {
        Self { cut, folders }
    }

    fn path(&self, part: usize, ending: &str) -> PathBuf {
        self.folders[part % self.folders.len()].join(format!("{part:07}.{ending}"))
    }

    /// Where the run of a part keeps its checkpoint.
    pub fn checkpoint(&self, part: usize) -> PathBuf {
        self.path(part, "hldc")
    }

    /// Whether a part is finished. One of another `fingerprint` is an error.
    pub fn has(&self, part: usize, fingerprint: &str) -> failure::Result<bool> {
        let path = self.path(part, "json");
        let folder = path.parent().unwrap_or(Path::new(""));
        fs::create_dir_all(folder).map_err(Error::file(folder))?;
        let is_there = path.exists();
        ensure!(
            !is_there || self.record(part)?.fingerprint == fingerprint,
            Data,
            "{} holds a run of other data or settings",
            folder.display()
        );
        Ok(is_there)
    }

    pub(crate) fn record(&self, part: usize) -> Result<Part> {
        let path = self.path(part, "json");
        let damaged = |cause| Error::Data(format!("{} is damaged: {cause}", path.display()));
        let record: serde_json::Value =
            serde_json::from_slice(&fs::read(&path).map_err(Error::file(&path))?).map_err(damaged)?;
        ensure!(record["format_version"] == FORMAT_VERSION, Data, "{} needs a newer hld-gpu", path.display());
        let record: Part = serde_json::from_value(record).map_err(damaged)?;
        ensure!(
            record.cut == self.cut,
            Data,
            "{} is of other frames or pieces; give the data and the {MEMORY} of that run",
            path.display()
        );
        Ok(record)
    }

    /// With a hash of its data alone, and one with its settings too.
    pub fn store(&self, part: usize, [data, fingerprint]: [String; 2], posterior: &Posterior) -> Result<()> {
        let restored = self.cut.pieces.is_none().then(|| posterior.restored());
        let others = [(RESTORED, restored.as_ref()), (names::PSF, posterior.psf.as_ref())];
        let others = others.into_iter().filter_map(|(stem, map)| Some((stem.into(), map?)));
        let (mut maps, mut set_aside, mut traces) = (Vec::new(), posterior.set_aside.clone(), posterior.traces.clone());
        let piece = part % self.cut.in_a_frame();
        for (stem, map) in posterior.named_maps().into_iter().chain(others) {
            let core = self.cut.pieces.as_ref().map(|pieces| {
                let kept = pieces.kept(piece, shape::upscale(map.shape(), posterior.observed.shape()).unwrap_or(1));
                let channels = Space::of_image(map.shape()).channels;
                Array::new(&[&kept.sides()[..], &[channels]].concat(), kept.cut(map.values(), channels))
            });
            let (core, path) = (core.transpose()?, self.path(part, &format!("{stem}.npy")));
            let map = core.as_ref().unwrap_or(map);
            io::write_npy(&path, map)?;
            maps.push((stem, map.shape().to_vec(), hash(map)));
        }
        if let Some(pieces) = &self.cut.pieces {
            let (space, window, core) =
                (Space::of_image(posterior.observed.shape()), pieces.window_of(piece), pieces.core_of(piece));
            set_aside.retain_mut(|own| {
                let place = [0, 1, 2].map(|axis| window[axis].start + space.place(own.index)[axis]);
                let pixel = (place[0] * pieces.sides[1] + place[1]) * pieces.sides[2] + place[2];
                own.index = pixel * space.channels + own.index % space.channels;
                (0..3).all(|axis| core[axis].contains(&place[axis]))
            });
            traces.clear();
        }
        let record = Part {
            format_version: FORMAT_VERSION,
            cut: self.cut.clone(),
            data,
            fingerprint,
            summary: posterior.summary.clone(),
            measures: Measures::of(posterior),
            traces,
            set_aside,
            probabilities: posterior.quantiles.iter().map(|own| own.0).collect(),
            maps,
        };
        let (partial, path) = (self.path(part, "partial"), self.path(part, "json"));
        let write = || {
            let file = fs::File::create(&partial)?;
            (&file).write_all(&serde_json::to_vec(&record)?)?;
            file.sync_all().and_then(|()| fs::rename(&partial, &path))
        };
        write().map_err(Error::file(&path))?;
        let _ = fs::remove_file(self.checkpoint(part));
        Ok(())
    }

    /// One map of a part with this `record`. That of a piece has four axes: deep, down, across and the channels.
    pub(super) fn map(&self, part: usize, record: &Part, stem: &str) -> Result<Option<Array>> {
        let Some((_, _, expected)) = record.maps.iter().find(|own| own.0 == stem) else { return Ok(None) };
        let path = self.path(part, &format!("{stem}.npy"));
        let map = io::read_data(&path, None)?.parts;
        ensure!(hash(&map) == *expected, Data, "{} has changed since it was written", path.display());
        Ok(Some(map))
    }

    /// The result of a frame, or of the core of a piece.
    pub fn load(&self, part: usize) -> Result<Posterior> {
        let record = self.record(part)?;
        let optional = |stem: &str| -> Result<Option<Array>> {
            let in_shape = |map: Array| match *map.shape() {
                [depth, height, width, 1] if shape::is_volume(&[depth, height, width]) && depth > 1 => {
                    map.reshaped(&[depth, height, width])
                }
                [depth, height, width, 1] => map.reshaped(&[depth * height, width]),
                [_, height, width, channels] => map.reshaped(&[height, width, channels]),
                _ => Ok(map),
            };
            self.map(part, &record, stem)?.map(in_shape).transpose()
        };
        let needed = |stem: &str| {
            optional(stem)?.ok_or_else(|| Error::Data(format!("{} lacks a map", self.path(part, "json").display())))
        };
        let [mean, std, mode, ess, rhat, observed] = names::MAPS.map(needed);
        let quantiles = record.probabilities.iter().map(|&share| Ok((share, needed(&names::quantile(share))?)));
        let Measures { regions, contrasts, sources } = record.measures.clone();
        Ok(Posterior {
            quantiles: quantiles.collect::<Result<_>>()?,
            prior: optional(names::PRIOR)?,
            noise: optional(names::NOISE)?,
            residual: optional(names::RESIDUAL)?,
            psf: optional(names::PSF)?,
            traces: record.traces.clone(),
            set_aside: if self.cut.pieces.is_none() { record.set_aside.clone() } else { Vec::new() },
            regions,
            contrasts,
            sources,
            ..Posterior::of_maps([mean?, std?, mode?, ess?, rhat?, observed?], record.summary.clone())
        })
    }
}
